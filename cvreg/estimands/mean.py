"""The mean, which is its own linearisation.

A formula of plain means skips `estimands/` altogether. This serves a mean that stands beside
another estimand, or that a constant scales.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvreg.arrays import Array
from cvreg.arrays.units import Control
from cvreg.estimands.estimand import Arguments, Estimand


@dataclass(frozen=True)
class Mean(Estimand):
    """The mean of ``mix @ arguments``."""

    wording = ""
    pooled = False

    mix: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, data: Arguments) -> Mean:
        return cls()

    def weights(self) -> tuple[Array, float]:
        return np.array(self.mix), 0.0

    def check(self, method: str, controls: Sequence[Control]) -> None:
        """Every method can estimate a mean."""
