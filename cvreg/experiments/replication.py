"""`replicate`: run a model many times."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from cvreg.errors import CvregError, check_count, listing, suggest, warn
from cvreg.experiments import hooks
from cvreg.experiments.hooks import Model
from cvreg.experiments.job import Job, Progress
from cvreg.experiments.record import Record
from cvreg.experiments.runs import Runs
from cvreg.experiments.stopping import Expecting, Precision, Stages
from cvreg.experiments.systems import checked_settings
from cvreg.streams.plans import Plan, is_planned, named_streams

# One fault shows in every system of a grid. Each system's fit still has its own note.
_MOST_WARNINGS = 3


def replicate(
    model: Model | Mapping[Any, Model],
    n: int = 100,
    *,
    seed: int = 0,
    sampling: str | Plan = "independent",
    common: bool = True,
    mirror: Iterable[Any] = (),
    until: Precision | None = None,
    vectorized: bool = False,
    n_jobs: int | None = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | str = "auto",
    trace: bool | str = "auto",
    probe: bool | None = None,
) -> Runs:
    """Run a model many times, and keep what `fit` needs to analyse the runs correctly.

    The table depends only on the model, `seed`, `sampling`, `common`, `mirror` and
    `vectorized`. A smaller `n` gives its first rows.

    Parameters
    ----------
    model
        A function that takes `Streams` and returns a dict of numbers; or a dict of such
        functions, one for each system to compare, such as `grid` makes. A response may be a
        sequence, one value a customer: the table has its mean, and ``quantile()`` pools them.
    n
        The number of runs of each system: a whole number of the plan's blocks.
    seed
        Any whole number from 0 up.
    sampling
        ``"independent"``, ``"antithetic"``, ``"sobol"``, or an `Antithetic`, `Dagger`,
        `Stratified`, `LatinHypercube` or `Sobol` plan.
    common
        Whether all systems get the same uniforms.
    mirror
        Systems that get ``1 - u`` where the others get ``u``.
    until
        A `Precision` to reach. `n` is then the first stage.
    vectorized
        Whether one call makes many runs. Every draw and response then has a leading axis
        of runs.
    n_jobs
        The number of joblib workers: -1 for all, None for the `joblib.parallel_config`.
    checkpoint
        A file that keeps finished runs. The same call carries on from it.
    progress
        Whether to show a bar; ``"auto"`` does at a terminal and in a notebook.
    trace
        Whether to record what ``auto()`` learns from. With False it has only each stream's sum.
    probe
        Whether to call the model a few more times, each with one input forced to a rare value, so
        that ``auto()`` can allow for what the runs have not shown. Probes never enter the table.
        None probes adopted models, and with `until`. Vectorized and weighted runs have no probes.

    Raises
    ------
    CvregError
        If a run fails. The message says how to replay it, and the error's ``runs``
        attribute holds the finished `Runs`. So does that of a `KeyboardInterrupt`.

    Warns
    -----
    CvregWarning
        If the runs are not independent: they share random numbers, or are serially correlated.

    Examples
    --------
    >>> def model(rng):
    ...     return {"longest": rng["task"].exponential(2.0, size=5).max()}
    >>> replicate(model, 200, sampling="antithetic")
    <Runs: 200 runs, Antithetic(swap=None), seed 0>
    """
    n = check_count("n", n)
    settings, models = checked_settings(model, n, seed, sampling, common, mirror, vectorized)
    n = _whole_blocks(n, settings.sampling)
    if not isinstance(trace, bool) and not (isinstance(trace, str) and trace == "auto"):
        raise CvregError(f'trace must be "auto", True or False; got {trace!r}.')
    if probe is not None and not isinstance(probe, bool):
        raise CvregError(f"probe must be True, False or None; got {probe!r}.")
    if probe and settings.vectorized:
        raise CvregError(
            "A probe forces one run, and vectorized=True makes many at once. Leave out probe=."
        )
    if until is not None and not isinstance(until, Precision | Expecting):
        raise CvregError(f"until must be a target such as Precision(relative=0.05); got {until!r}.")
    stages = None
    if isinstance(until, Precision):
        stages = Stages(until, n, settings.sampling.block_size, models)
    if probe is None:
        probe = stages is not None or any(map(hooks.has_pilots, models))
    job = Job(settings, n_jobs=n_jobs, formulas=[until.formula] if until and until.formula else [])
    with job.started(models, Progress(progress, n * len(models)), checkpoint, trace):
        count: int | None = n if stages is None else stages.first
        while count is not None:
            runs = job.probed(job.run(count)) if probe else job.run(count)
            count = None if stages is None else stages.after(runs)
            job.bar.report("" if stages is None else stages.status())
        job.bar.close()
        if stages is not None:
            job.conclude(runs, stages.converged)
        _warn_of_design(runs.__cvreg_record__())
        told = warn_of_dependence(runs.__cvreg_record__())
        if stages is not None:
            stages.warn(told)
    return runs


def _whole_blocks(n: int, plan: Plan) -> int:
    size = plan.block_size
    if n % size:
        nearest = " or ".join(f"n={k}" for k in (n - n % size, n - n % size + size) if k)
        raise CvregError(
            f"{plan!r} makes runs in blocks of {size}, and n={n} is not a whole number of blocks. "
            f"Use {nearest}."
        )
    return n


def warn_of_dependence(record: Record) -> list[str]:
    """The faults that were found."""
    systems_by_fault: dict[str, list[Any]] = {}
    for name, faults in record.dependence.items():
        for fault in faults:
            systems_by_fault.setdefault(fault, []).append(name)
    for fault, names in islice(systems_by_fault.items(), _MOST_WARNINGS):
        warn(f"For {listing(names, most=3)}: {fault}" if record.settings.named else fault)
    return list(systems_by_fault)


def _warn_of_design(record: Record) -> None:
    """Point out what was asked for but could not take effect."""
    plan = record.settings.sampling
    if is_planned(plan):
        drawn = sorted({name for outcome in record.outcomes for name in outcome.streams})
        if not drawn:
            warn(f"{plan!r} had no effect: the model drew nothing from rng's named streams.")
        for name in named_streams(plan) if drawn else ():
            # A vector's parts are streams of their own, such as w[1].
            if not any(name in (own, own.rpartition("[")[0]) for own in drawn):
                warn(f"{plan!r} names {name!r}, which no run drew from. {suggest(name, drawn)}")
    if any(outcome.uncovered for outcome in record.outcomes):
        warn(
            "A proposal cannot draw some values that its target can. Estimates are right only "
            "if the response is zero for those values, and the streams give no controls."
        )
