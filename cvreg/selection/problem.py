"""What a selection rule is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from cvreg.arrays import Array, Mask
from cvreg.arrays.moments import Replicas, reciprocal
from cvreg.errors import counted

EXACT_FIT = 1e-13  # an unexplained share below this is round-off, and favours no set


@dataclass(frozen=True)
class Candidates:
    """The controls to choose from, and the responses to choose for.

    `mean_errors` (errors, controls) carries the standard errors of estimated means.
    """

    controls: tuple[str, ...]
    responses: tuple[str, ...]
    n: int
    mean_errors: Array
    noun: str = "run"

    def error_rows(self, replicas: Replicas) -> Array:
        """Rows to put under each correlation matrix, as (B, errors, variables).

        Swept along with it, their entries under a response become the ratio of
        ``beta * se`` to the plain mean's standard error, so a search sees what an
        estimated mean costs without solving for beta.
        """
        q, n = len(self.controls), replicas.n
        rows = np.zeros((len(n), len(self.mean_errors), replicas.mean.shape[1]))
        scale = np.sqrt(n * (n - 1))[:, None] * reciprocal(replicas.length[:, :q])
        rows[:, :, :q] = self.mean_errors * scale[:, None, :]
        return rows


@dataclass(frozen=True)
class Choice:
    """A rule's decision on the whole sample.

    Attributes
    ----------
    chosen : (responses, controls)
    tables
        For each response, the columns of the table that shows how it was decided.
    weights
        The responses' weights, if the rule has any.
    """

    rule: str
    chosen: Mask
    tables: tuple[dict[str, Any], ...]
    exact: bool
    weights: Array | None = None
    notes: list[str] = field(default_factory=list)


class Selector(Protocol):
    """A rule for choosing controls. The interval repeats it on copies of the sample."""

    def choose(self, candidates: Candidates, replicas: Replicas) -> Mask:
        """The choice in each copy, as (B, responses, controls)."""

    def explain(self, candidates: Candidates, sample: Replicas) -> Choice:
        """The choice in a single copy, with its reasons."""

    def cost(self, candidates: Candidates) -> int:
        """Roughly how many array elements one copy's choice works through."""


def size_limit(candidates: Candidates, max_controls: int | None) -> int:
    """The loss factor is finite only up to n - 3 controls."""
    wanted = len(candidates.controls) if max_controls is None else max_controls
    return max(0, min(wanted, len(candidates.controls), candidates.n - 3))


def limit_notes(candidates: Candidates, max_controls: int | None) -> list[str]:
    limit = size_limit(candidates, max_controls)
    if max_controls is None or min(max_controls, len(candidates.controls)) <= limit:
        return []
    return [
        f"max_controls={max_controls} is more than {counted(candidates.n, candidates.noun)} "
        f"allow, so sets of at most {limit} were considered. Each further control needs one more "
        f"{candidates.noun}."
    ]
