"""`Target.enter` hides what a model prints and plots."""

from cvreg.adoption.hooks.patches import Patches


def install(patches: Patches) -> None:
    """There is nothing left to do."""
