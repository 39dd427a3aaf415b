"""Stepwise regression by partial F tests, one response at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cvreg.arrays import Array, Indices, Mask
from cvreg.arrays.moments import SINGULAR, Replicas, reciprocal, sweep
from cvreg.errors import CvregError, check_count, check_fraction
from cvreg.selection.problem import EXACT_FIT, Candidates, Choice, limit_notes, size_limit

_DEFAULT_MOST = 5


@dataclass(frozen=True)
class Stepwise:
    """Add the most significant control, and drop any that has stopped being so, in turn.

    A control whose mean was estimated enters only if it still lowers the variance.

    Parameters
    ----------
    enter, remove
        A control enters with a p-value below `enter`, and leaves with one above `remove`.
    max_controls
        The most to keep; None for as many as the runs allow.

    Examples
    --------
    >>> import cvreg
    >>> formula = "wait ~ cv(service, mu=1.5) + cv(interarrival, mu=5)"
    >>> fit = cvreg.fit(formula, cvreg.datasets.load("queue"), select=cvreg.Stepwise(enter=0.01))
    >>> fit.selection.table["control"].tolist()
    ['service', 'interarrival']
    """

    enter: float = 0.05
    remove: float = 0.10
    max_controls: int | None = _DEFAULT_MOST

    def __post_init__(self) -> None:
        check_fraction("enter", self.enter, example=0.05)
        check_fraction("remove", self.remove, example=0.1)
        if self.enter > self.remove:
            raise CvregError(
                f"enter ({self.enter}) is above remove ({self.remove}), so a control could enter "
                "and leave for ever. Make remove at least as large."
            )
        if self.max_controls is not None:
            check_count("max_controls", self.max_controls, minimum=0)


@dataclass(frozen=True)
class StepwiseSearch:
    """The `Selector` that carries out a `Stepwise`, by Efroymson's (1960) algorithm."""

    rule: Stepwise

    def choose(self, candidates: Candidates, replicas: Replicas) -> Mask:
        responses = range(len(candidates.responses))
        return np.stack(
            [self._walk(candidates, replicas, response)[0] for response in responses], axis=1
        )

    def explain(self, candidates: Candidates, sample: Replicas) -> Choice:
        responses = range(len(candidates.responses))
        walks = [self._walk(candidates, sample, response) for response in responses]
        notes = (
            []
            if self.rule.max_controls == _DEFAULT_MOST
            else limit_notes(candidates, self.rule.max_controls)
        )
        chosen = np.concatenate([inside for inside, _ in walks])
        return Choice("stepwise", chosen, tuple(steps for _, steps in walks), False, notes=notes)

    def cost(self, candidates: Candidates) -> int:
        steps = size_limit(candidates, self.rule.max_controls) + 1
        return len(candidates.responses) * steps * (len(candidates.controls) + 1) ** 2

    def _walk(
        self, candidates: Candidates, replicas: Replicas, response: int
    ) -> tuple[Mask, dict[str, Any]]:
        """Each copy's final set, and the first copy's steps."""
        q = len(candidates.controls)
        used = [*range(q), q + response]
        matrices = np.concatenate(
            [replicas.correlation[:, used], candidates.error_rows(replicas)], axis=1
        )[:, :, used]
        limits = np.minimum(size_limit(candidates, self.rule.max_controls), replicas.distinct - 3)
        inside = np.zeros((len(matrices), q), dtype=bool)
        moving = np.arange(len(matrices))
        steps: dict[str, Any] = {name: [] for name in ("step", "action", "control", "F", "p")}
        for step in range(1, 4 * q + 1):
            moves, control, f, p = self._next(
                matrices[moving], inside[moving], replicas.n[moving], limits[moving]
            )
            moving, control = moving[moves], control[moves]
            if not len(moving):
                break
            if moving[0] == 0:
                action = "remove" if inside[0, control[0]] else "enter"
                row = (step, action, candidates.controls[control[0]], f[0], p[0])
                for column, value in zip(steps.values(), row, strict=True):
                    column.append(value)
            inside[moving, control] ^= True
            sweep(matrices, moving, control)
        return inside, steps

    def _next(
        self, matrices: Array, inside: Mask, n: Array, limits: Indices
    ) -> tuple[Mask, Indices, Array, Array]:
        """For each copy: whether it moves, which control, and that test's F and p.

        Partial F = (the change in the residual sum of squares) / (the larger model's residual
        mean square), with 1 and that model's degrees of freedom.
        """
        copy, q = np.arange(len(inside)), inside.shape[1]
        size = inside.sum(axis=1)
        df = n - size - 1
        left = np.maximum(matrices[:, q, q], EXACT_FIT)
        slopes = matrices[:, :q, q] * reciprocal(
            np.einsum("bjj->bj", matrices[:, :q, :q]), above=SINGULAR
        )
        change = slopes * matrices[:, :q, q]

        weakest = np.where(inside, change, np.inf).argmin(axis=1)
        f_out = change[copy, weakest] / left * df
        p_out = special.fdtrc(1, df, f_out)
        leaves = (size > 0) & (p_out > self.rule.remove)

        errors = matrices[:, q + 1 :, q, None]
        new_errors = errors - matrices[:, q + 1 :, :q] * slopes[:, None, :]
        gain = change - (new_errors**2 - errors**2).sum(axis=1)
        gain[inside] = -np.inf
        strongest = gain.argmax(axis=1)
        net, df_in = np.maximum(gain[copy, strongest], 0.0), np.maximum(df - 1, 1)
        f_in = np.minimum(net, change[copy, strongest]) * df_in
        f_in /= np.maximum(left - change[copy, strongest], EXACT_FIT)
        p_in = special.fdtrc(1, df_in, f_in)
        enters = (size < limits) & (left > EXACT_FIT) & (p_in < self.rule.enter)

        return (
            leaves | enters,
            np.where(leaves, weakest, strongest),
            np.where(leaves, f_out, f_in),
            np.where(leaves, p_out, p_in),
        )
