"""Arrays in, a choice of controls out."""

from cvreg.errors import CvregError, suggest
from cvreg.selection.best_subset import Automatic, BestSubset, Criterion, criterion, loss_factor
from cvreg.selection.problem import Candidates, Choice, Selector
from cvreg.selection.stepwise import Stepwise, StepwiseSearch

__all__ = [
    "SELECTORS",
    "Candidates",
    "Choice",
    "Criterion",
    "Selector",
    "Stepwise",
    "criterion",
    "loss_factor",
    "selector",
]

SELECTORS: dict[str, Selector] = {
    "auto": Automatic(),
    "criterion": BestSubset(Criterion()),
    "stepwise": StepwiseSearch(Stepwise()),
}


def selector(select: object) -> Selector:
    """The rule that a ``select=`` argument stands for."""
    if isinstance(select, Criterion):
        return BestSubset(select)
    if isinstance(select, Stepwise):
        return StepwiseSearch(select)
    if isinstance(select, BestSubset | StepwiseSearch):
        return select
    if isinstance(select, str) and select in SELECTORS:
        return SELECTORS[select]
    raise CvregError(
        f"select={select!r} is not a rule. {suggest(select, SELECTORS)} "
        "Criterion(...) and Stepwise(...) take settings."
    )
