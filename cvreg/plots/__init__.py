"""Figures and reports of results. matplotlib is loaded only to make a figure."""

from cvreg.plots.kinds import FIT_KINDS, SET_KINDS, draw
from cvreg.plots.report import write_report

__all__ = ["FIT_KINDS", "SET_KINDS", "draw", "write_report"]
