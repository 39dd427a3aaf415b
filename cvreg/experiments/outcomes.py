"""What a run leaves behind: the model's responses as named floats, and its streams' sums.

A vectorized call leaves one `Outcome` for a whole range of runs, with arrays in place of numbers,
so that a million cheap runs never become a million objects.
"""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from cvreg.arrays.digests import Digest, MeanWithValues
from cvreg.arrays.traces import Trace
from cvreg.arrays.values import NotANumberError, as_float, as_floats
from cvreg.errors import CvregError
from cvreg.experiments.systems import Settings
from cvreg.recording.rare import rare_within
from cvreg.recording.sums import Input
from cvreg.streams.named import RESERVED

LIKELIHOOD_RATIO = "likelihood_ratio"
DESCRIBED_RUNS = 16

_PLAIN = (float, bool, np.bool_, np.int64)


class Outcome(NamedTuple):
    """One run of one system; or a range of runs, with arrays in place of numbers.

    Attributes
    ----------
    system
        The system's position in the experiment.
    streams
        For each stream: the count of draws, their sum, the sum of ``value - mean``, and
        the mean of one draw. The count and that mean are never arrays.
    log_ratio
        The logarithm of the likelihood ratio; None without importance draws.
    uncovered
        Whether a proposal left out values that its target can take.
    trace
        What ``auto()`` learns from; None if it was not recorded.
    inputs
        What an adopted model drew from its own generators.
    rare
        For each discrete stream and each of its unlikely outcomes: how often a run is expected
        to draw it, and the first runs that did.
    repeated
        The generators, other than the streams, that gave this run an earlier run's numbers.
    distributions
        The name of each stream's distribution; only the first `DESCRIBED_RUNS` runs have it.
    signatures
        What `repeated` is worked out from, on its way from the worker.
    sequences
        A `Digest` of each response that was a sequence; `responses` has its mean.
    added
        Its cells in the columns that the user added to ``runs.data``, or wrote over.
    """

    run: Any
    system: int
    responses: dict[str, Any]
    streams: dict[str, tuple[int, Any, Any, float]]
    log_ratio: Any = None
    uncovered: bool = False
    trace: Trace | None = None
    inputs: tuple[Input, ...] = ()
    rare: dict[str, dict[str, tuple[float, tuple[int, ...]]]] | None = None
    repeated: tuple[str, ...] = ()
    distributions: dict[str, str] | None = None
    signatures: tuple[tuple[str, str], ...] = ()
    sequences: dict[str, Any] | None = None
    added: dict[str, Any] | None = None

    @property
    def runs(self) -> range:
        return self.run if isinstance(self.run, range) else range(self.run, self.run + 1)

    def part(self, start: int, stop: int) -> Outcome:
        """Those of a range's runs that lie from `start` up to `stop`."""
        within = slice(max(start - self.run.start, 0), stop - self.run.start)
        return self._indexed(within)

    def where(self, kept: np.ndarray) -> list[Outcome]:
        """Those of its runs for which `kept` is true, in as few outcomes as hold them."""
        if kept.all():
            return [self]
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)) + self.runs.start
        return [self.part(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]

    def renumbered(self, shift: int) -> Outcome:
        runs = range(self.runs.start + shift, self.runs.stop + shift)
        rare = self.rare and {
            name: {
                value: (rate, tuple(run + shift for run in seen))
                for value, (rate, seen) in listed.items()
            }
            for name, listed in self.rare.items()
        }
        return self._replace(run=runs if isinstance(self.run, range) else runs.start, rare=rare)

    def differences(self, other: Outcome) -> list[str]:
        """The responses and streams in which two outcomes differ by more than rounding."""
        mine, theirs = self._figures(), other._figures()
        return [
            name
            for name in mine | theirs
            if name not in mine
            or name not in theirs
            or not all(map(_is_close, mine[name], theirs[name]))
        ]

    def _figures(self) -> dict[str, tuple[Any, ...]]:
        figures: dict[str, tuple[Any, ...]] = {
            f"rng[{name!r}]": (count, added, mean)
            for name, (count, added, _, mean) in self.streams.items()
        }
        figures[LIKELIHOOD_RATIO] = (0.0 if self.log_ratio is None else self.log_ratio,)
        return {name: (value,) for name, value in self.responses.items()} | figures

    def singly(self) -> Iterator[Outcome]:
        """One outcome for each run."""
        if isinstance(self.run, range):
            yield from map(self._indexed, range(len(self.run)))
        else:
            yield self

    def arrays(self) -> list[np.ndarray]:
        """A range's figures that differ from run to run."""
        sums = [array for stream in self.streams.values() for array in stream[1:3]]
        ratio = [] if self.log_ratio is None else [self.log_ratio]
        return [
            *self.responses.values(),
            *sums,
            *ratio,
            *(self.trace.arrays() if self.trace else ()),
            *(self.sequences or {}).values(),
        ]

    def layout(self) -> str:
        """All but `run` and `arrays`. Ranges that agree in this can be joined."""
        streams = [(name, stream[0], stream[3]) for name, stream in self.streams.items()]
        trace = self.trace and self.trace.layout()
        rare = [
            (name, outcome, rate)
            for name, listed in (self.rare or {}).items()
            for outcome, (rate, _) in listed.items()
        ]
        flags = self.log_ratio is None, self.uncovered, self.repeated, list(self.sequences or ())
        return repr((list(self.responses), streams, flags, trace, rare))

    def remade(self, run: Any, change: Callable[[np.ndarray], Any]) -> Outcome:
        """An outcome for other runs, with `change` applied to each of `arrays`."""
        first = run.start if isinstance(run, range) else run
        return Outcome(
            run,
            self.system,
            {name: change(values) for name, values in self.responses.items()},
            {name: (n, change(s), change(t), mu) for name, (n, s, t, mu) in self.streams.items()},
            None if self.log_ratio is None else change(self.log_ratio),
            self.uncovered,
            self.trace and self.trace.remade(change),
            self.inputs,
            self.rare and rare_within(self.rare, run),
            self.repeated,
            self.distributions if first < DESCRIBED_RUNS else None,
            (),
            self.sequences and {name: change(own) for name, own in self.sequences.items()},
            self.added and {name: change(own) for name, own in self.added.items()},
        )

    def _indexed(self, index: int | slice) -> Outcome:
        return self.remade(self.run[index], itemgetter(index))


def _is_close(first: Any, second: Any) -> bool:
    """Another machine may round otherwise."""
    return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))


def count_runs(outcomes: Iterable[Outcome]) -> int:
    return sum(len(outcome.runs) for outcome in outcomes)


class Columns:
    """The column names that the outcomes so far have claimed."""

    def __init__(self, settings: Settings) -> None:
        self.factors, self.levels = settings.factors, settings.levels
        self.responses: dict[int, dict[str, None]] = {}
        self.streams: dict[str, None] = {}
        self.weighted = False

    def admit(self, outcome: Outcome) -> None:
        """Raise an error unless the outcome fits in one table with those before it."""
        known = self.responses.get(outcome.system)
        if known is not None and known.keys() != outcome.responses.keys():
            raise CvregError(
                f"It returned {list(outcome.responses)}, but earlier runs returned {list(known)}. "
                "Return the same names every time, with NaN where there is no value."
            )
        newly_weighted = outcome.log_ratio is not None and not self.weighted
        if known is None or newly_weighted or not outcome.streams.keys() <= self.streams.keys():
            self.responses[outcome.system] = dict.fromkeys(outcome.responses)
            self.streams.update(dict.fromkeys(outcome.streams))
            self.weighted = self.weighted or newly_weighted
            self._check_names(outcome)
        if self.factors:
            self._check_factors(outcome)

    def _check_factors(self, outcome: Outcome) -> None:
        """A model may return a factor's value under its name; the column is then the factor's."""
        for factor, level in zip(self.factors, self.levels[outcome.system], strict=True):
            if factor in outcome.responses and not np.all(outcome.responses[factor] == level):
                raise CvregError(f"{factor!r} names a factor and a response. Rename the response.")

    def _check_names(self, outcome: Outcome) -> None:
        if not outcome.responses:
            raise CvregError("It returned no responses. Return some, as in {'wait': 1.5}.")
        taken = {*RESERVED, *(f"{name}_{end}" for name in self.streams for end in ("n", "cv"))}
        if self.weighted:
            taken.add(LIKELIHOOD_RATIO)
        for names in (*self.responses.values(), self.streams, self.factors):
            for name in names:
                if not isinstance(name, str) or not name:
                    raise CvregError(f"A response's name must be text; got {name!r}.")
                if name in taken:
                    kind = "stream" if names is self.streams else "response"
                    kind = "factor" if names is self.factors else kind
                    raise CvregError(f"The table has its own column {name!r}. Rename that {kind}.")


def responses_of(result: object, shape: tuple[int, ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The responses of one run, or arrays of `shape` for the runs of a vectorized call.

    A response that is a sequence is given as its mean, and again as a digest in the second dict.
    """
    named = result if type(result) is dict else _as_mapping(result)
    sequences: dict[str, Any] = {}
    if shape:
        responses = {name: _array(name, value, shape, sequences) for name, value in named.items()}
        return responses, sequences
    numbers = {
        name: value if type(value) is float else _number(name, value, sequences)
        for name, value in named.items()
    }
    return numbers, sequences


def _as_mapping(result: Any) -> Mapping[Any, Any]:
    if isinstance(result, Mapping):
        return result
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return dict(zip(result._fields, result, strict=True))
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if hasattr(result, "to_dict") and np.ndim(result) == 1:
        return dict(result.to_dict())
    raise CvregError(
        f"A model must return named numbers, such as {{'wait': 1.5}}; got {reprlib.repr(result)}."
    )


def _number(name: str, value: Any, sequences: dict[str, Any]) -> float:
    if isinstance(value, MeanWithValues):
        sequences[name] = dataclasses.replace(value.values.digest(), mean=float(value))
        return float(value)
    if isinstance(value, _PLAIN) or (type(value) is int and value.bit_length() < 1000):
        return float(value)
    if value is None or isinstance(value, str | bytes):
        # None is mostly a function that forgot to return, and text a label that is no response.
        remedy = "Return NaN if there is none."
    elif isinstance(value, Sequence) or len(getattr(value, "shape", ())):
        sequences[name] = _digest(name, as_floats(value, f"Response {name!r}"))
        return sequences[name].mean
    else:
        try:
            return as_float(value, "It")
        except NotANumberError as error:
            remedy = "Return a list." if isinstance(value, Iterable) else str(error)
    raise CvregError(f"Response {name!r} must be a number; got {reprlib.repr(value)}. {remedy}")


def _digest(name: str, values: np.ndarray) -> Digest:
    """A blank stands for no value, so that runs of unequal length can share an array."""
    if values.ndim != 1:
        raise CvregError(
            f"Response {name!r} must be a number or a flat sequence; got shape {values.shape}. "
            "Return each column under a name of its own."
        )
    if np.isinf(values).any():
        raise CvregError(f"Response {name!r} holds an infinite value. Give NaN if there is none.")
    return Digest.of(values[~np.isnan(values)])


def _array(name: str, value: Any, shape: tuple[int, ...], sequences: dict[str, Any]) -> np.ndarray:
    array = as_floats(value, f"Response {name!r}")
    if array.shape == shape:
        return array.copy()  # The model may write to its array again.
    if array.shape[:-1] != shape:
        raise CvregError(
            f"With vectorized=True, response {name!r} must hold one number for each run, in shape "
            f"{shape}, or a row of them; got shape {array.shape}. "
            + _axis_advice(array.shape, shape[0])
        )
    sequences[name] = np.array([_digest(name, row) for row in array], dtype=object)
    return np.array([digest.mean for digest in sequences[name]])


def _axis_advice(shape: tuple[int, ...], runs: int) -> str:
    if not shape or shape[0] == runs:  # A lone number is nearly always a sum that lacks its axis.
        return "Sum or average with axis=-1."
    if runs in shape:
        return (
            f"The runs lie along axis {shape.index(runs)} of it, but belong on the first axis, as "
            "in every draw. Stack arrays with axis=-1, then sum or average with axis=-1."
        )
    return (
        "The runs lie along the first axis of every draw, and that axis is gone. Sum or average "
        "with axis=-1, not axis=0, and write x[..., 0] for x[0]."
    )
