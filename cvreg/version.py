"""The version, below every module that prints it."""

__version__ = "0.3.0"
