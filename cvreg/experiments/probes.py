"""Probes: extra calls of a model with one input forced to a rare value.

Twenty runs seldom show an outcome that strikes 2% of them, and no statistic of those runs can tell
that it exists. But the inputs' distributions are known, so we can go and look. A probe repeats a
run with some of one input's uniforms replaced, in one of three ways:

- *one*: the first of its k draws lies at the chance q / k in a tail, which finds a breakdown;
- *sum*: all k are shifted, until their normal scores add up to the point q of their sum's tail,
  which finds a penalty on a total;
- *start*: the first few all lie in one tail, which finds an early end, and counts only then.

A probe's *miss* is its response less what the runs' regression on the inputs' sums predicts, if
that is more than four standard errors. Each probe starts at q = 0.001, and only after a miss is it
repeated at 0.01 and 0.03, to bound how likely the outcome is. A probe is no sample of the model.
It never moves an estimate, and only widens the interval of ``auto()``.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from cvreg.arrays import ROUNDING, Array
from cvreg.auto.unseen import CHANCES, FEW_DRAWS, MANY_DRAWS
from cvreg.design import Probe
from cvreg.experiments import hooks
from cvreg.experiments.inputs import input_rows, scarce_events
from cvreg.experiments.outcomes import Outcome, responses_of
from cvreg.experiments.systems import Settings
from cvreg.streams.named import drawn, forced

_MOST_PRESSING, _MOST_FOLLOWING = 24, 8  # first probes of a system, and repeats after a miss
_FEWEST_RUNS, _MOST_RUNS = 5, 500  # that the prediction is fitted to
_CLEAR = 4  # standard errors of a prediction
# For each of `CHANCES`, how many first draws are forced, and how far into the tail. How many an
# early end needs is not known, so the chance of these is only roughly that.
_STARTS = ((8, 0.05), (8, 0.15), (2, 0.17))
_UNIFORM = ("random", "event")  # draws that usually decide an event


def make_probes(
    model: hooks.Model,
    settings: Settings,
    system: int,
    outcomes: Sequence[Outcome],
    earlier: Sequence[Probe] = (),
) -> list[Probe]:
    """The probes of one system, given its runs. It is probed once, so `earlier` ones stand."""
    weighted = any(outcome.log_ratio is not None for outcome in outcomes)
    if earlier or settings.vectorized or weighted or len(outcomes) < _FEWEST_RUNS:
        return list(earlier)
    prober = _Prober(model, settings, system, outcomes)
    probes, following = [], _MOST_FOLLOWING
    for name, kind in prober.wanted():
        for side in (-1, 1):
            for rung, chance in enumerate(CHANCES):
                if rung and (following := following - 1) < 0:
                    break
                if (probe := prober.probe(name, kind, side, chance)) is None:
                    break
                probes.append(probe)
                if not any(probe.misses.values()):
                    break
    return probes


class _Prober:
    """A system's model, and what its runs lead one to expect of it."""

    def __init__(
        self, model: hooks.Model, settings: Settings, system: int, outcomes: Sequence[Outcome]
    ) -> None:
        self._model, self._settings, self._system = model, settings, system
        self._runs = runs = outcomes[:_MOST_RUNS]
        events = scarce_events(outcomes, len(outcomes))
        self._unseen = {(event.stream, event.outcome) for event in events if not event.sightings}
        rows = input_rows(runs, len(runs))
        self._draws = {name: draws for name, _, _, draws, reason in rows if not reason}
        self._discrete = {name for name, law, *_ in rows if law in _UNIFORM}
        self._discrete |= {name for run in runs for name in run.rare or ()}
        counts = {name: {run.streams.get(name, [0])[0] for run in runs} for name in self._draws}
        self._fewest = {name: min(own) for name, own in counts.items()}
        self._ending = {name for name in counts if len(counts[name]) > 1}  # may end a run early
        sums = np.array([self._sums(run.streams) for run in runs])
        self._lines = {
            name: _Line(sums, np.array([run.responses[name] for run in runs], dtype=float))
            for name in runs[0].responses
        }

    def wanted(self) -> Iterator[tuple[str, str]]:
        """The inputs to probe, and how.

        Unseen events and inputs with few draws come first. The other probes are less likely to
        find anything, and there are 6 to 12 of them.
        """
        draws = dict(sorted(self._draws.items(), key=lambda item: item[1]))
        unseen = {name for name, _ in self._unseen}
        first = [name for name in draws if name in unseen]
        first += [name for name in draws if draws[name] <= FEW_DRAWS and name not in unseen]
        yield from ((name, "one") for name in first[: _MOST_PRESSING // 2])
        rest = [name for name in draws if name not in first]
        others = [(name, "start") for name in rest if name in self._discrete]
        others += [
            (name, "sum") for name in draws if 1 < draws[name] <= MANY_DRAWS and name not in unseen
        ]
        others += [
            (name, "one") for name in rest if name in self._discrete or draws[name] <= MANY_DRAWS
        ]
        others += [(name, "start") for name in rest if name in self._ending - self._discrete]
        # The first draws fall in a warm-up, which the sums leave out and so cannot predict.
        if any(
            run.trace and run.trace.timeline and run.trace.timeline.warmup for run in self._runs
        ):
            others = [(name, kind) for name, kind in others if kind == "start"]
        yield from others[: min(max(len(self._runs) // 10, 3), 6)]

    def probe(self, name: str, kind: str, side: int, chance: float) -> Probe | None:
        """None if the model fails on such a value."""
        base = self._base(name)
        uniforms = self._uniforms(base, name, kind, chance, side)
        rng = forced(
            self._settings.streams(base.run, self._system), {name: dict(enumerate(uniforms))}
        )
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                responses = responses_of(self._model(rng), ())[0]
        except Exception:
            return None
        record = drawn(rng)
        sums = self._sums(record.streams)
        responses = {key: value for key, value in responses.items() if np.isfinite(value)}
        misses = {
            key: self._lines[key].miss(sums, responses[key])
            for key in self._lines
            if key in responses
        }
        if kind == "start" and not self._ended_early(record.streams):
            misses = dict.fromkeys(misses, 0.0)  # a queue's bad start is no more than a bad day
        events = [
            stream
            for stream, outcome in sorted(self._unseen)
            if record.rare.get(stream, {}).get(outcome, (0, ()))[1]
        ]
        return Probe(name, kind, side, chance, responses, misses, events)

    def _ended_early(self, streams: dict[str, tuple[int, float, float, float]]) -> bool:
        """Whether some input was drawn under half as often as in any run."""
        return any(streams.get(name, [0])[0] < fewest / 2 for name, fewest in self._fewest.items())

    def _base(self, name: str) -> Outcome:
        """The first ordinary run that drew from the input, or the nearest to one."""
        odd = np.sum([line.odd for line in self._lines.values()], axis=0)
        absent = [name not in run.streams for run in self._runs]
        return self._runs[int(np.lexsort((odd, absent))[0])]

    def _uniforms(
        self, base: Outcome, name: str, kind: str, chance: float, side: int
    ) -> list[float]:
        count = max(round(self._draws[name]), 1)
        if kind == "sum":
            scores = special.ndtri(
                self._settings.streams(base.run, self._system)[name].random(count)
            )
            scores += -side * special.ndtri(chance) / np.sqrt(count) - scores.mean()
            return special.ndtr(scores).clip(1e-15, 1 - 1e-15).tolist()
        draws, tail = (1, chance / count) if kind == "one" else _STARTS[CHANCES.index(chance)]
        return [tail if side < 0 else 1 - tail] * draws

    def _sums(self, streams: dict[str, tuple[int, float, float, float]]) -> list[float]:
        return [streams[name][2] if name in streams else 0.0 for name in self._draws]


class _Line:
    """One response's least-squares regression on the inputs' `sums`, which are (runs, inputs).

    `odd` marks the runs that lie more than two standard deviations from it.
    """

    def __init__(self, sums: Array, y: Array) -> None:
        known = np.isfinite(y)
        self.odd, self._sigma = ~known, np.inf
        n = int(known.sum())
        if n < _FEWEST_RUNS:
            return
        sums, y = sums[known], y[known]
        self._used = [j for j, own in enumerate(sums.T) if np.isfinite(own).all() and np.ptp(own)]
        if len(self._used) > n - _FEWEST_RUNS:  # too few runs for that, so predict their mean
            self._used = []
        x = sums[:, self._used]
        self._centre, self._scale, self._mean = x.mean(axis=0), np.ptp(x, axis=0), y.mean()
        x = (x - self._centre) / self._scale
        self._inverse, self._y = np.linalg.pinv(x, rcond=1e-9), y - self._mean
        residuals = self._y - x @ (self._inverse @ self._y)
        self._sigma = float(np.hypot.reduce(residuals)) / np.sqrt(n - 1 - x.shape[1])
        self._sigma += 1e3 * ROUNDING * np.abs(y).max()
        self.odd[known] = np.abs(residuals) > 2 * self._sigma

    def miss(self, sums: Sequence[float], response: float) -> float:
        """The response less its prediction; 0 unless that is clearly more than chance."""
        if self._sigma == np.inf:
            return 0.0
        weights = (np.array(sums)[self._used] - self._centre) / self._scale @ self._inverse
        miss = float(response - self._mean - weights @ self._y)
        error = self._sigma * np.sqrt(1 + 1 / len(self._y) + weights @ weights)
        return miss if abs(miss) > _CLEAR * error else 0.0
