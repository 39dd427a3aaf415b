"""The result of `replicate`: a record of runs, and the table that the user sees and may edit."""

from __future__ import annotations

import os
import reprlib
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvreg.errors import CvregError, counted, warn
from cvreg.experiments import file_format
from cvreg.experiments.checkpoint import locked
from cvreg.experiments.outcomes import count_runs
from cvreg.experiments.record import Record
from cvreg.streams.plans import is_planned

if TYPE_CHECKING:
    import pandas as pd

    from cvreg.design import Design
    from cvreg.experiments.table import Edited


class Runs:
    """The runs of an experiment, with the design that `fit` and `compare` need.

    Pass this object to them, not its `data`: a bare table does not say which runs depend
    on each other. ``len(runs)`` counts the runs of all systems together.

    ``runs[:10]`` has the first ten runs of each system, and ``runs + more`` joins runs of one
    model, such as those of two seeds. Both keep what ``auto()`` learns from.

    Examples
    --------
    >>> import cvreg
    >>> runs = cvreg.replicate(lambda rng: {"y": rng["x"].normal() ** 2}, 10)
    >>> len(runs), list(runs.data)
    (10, ['run', 'unit', 'y', 'x', 'x_n', 'x_cv'])
    >>> runs[2:4].data["run"].tolist()
    [2, 3]
    >>> runs[:4] + runs[6:]
    <Runs: 8 runs, seed 0>
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._made: tuple[pd.DataFrame, Design] | None = None
        self._data: pd.DataFrame | None = None  # The user's own copy.
        self._edits: tuple[pd.DataFrame, Edited] | None = None  # As that copy was last seen.

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._record, "_data": self._data}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Runs.__init__(self, state["_record"])
        # Before version 0.3 there was one table, kept with its design.
        self._data = state["_table"][0] if state.get("_table") else state.get("_data")

    def __cvreg_record__(self) -> Record:
        """The record, with any edits to `data`."""
        if (edited := self._edited()) is None:
            return self._record
        if edited.record is None:
            from cvreg.experiments.table import unlinked

            raise unlinked()
        return edited.record

    def __cvreg_table__(self) -> tuple[pd.DataFrame, Design]:
        edited = self._edited()
        return self._as_made() if edited is None else (edited.table, edited.design)

    def _as_made(self) -> tuple[pd.DataFrame, Design]:
        if self._made is None:
            from cvreg.experiments.table import tabulate

            self._made = tabulate(self._record)
        return self._made

    def _edited(self) -> Edited | None:
        if self._data is None or self._data.equals(self._as_made()[0]):
            return None
        if self._edits is None or not self._data.equals(self._edits[0]):
            from cvreg.experiments.table import follow_edits, twin

            data = twin(self._data)
            self._edits = data, follow_edits(self._record, *self._as_made(), data)
        return self._edits[1]

    def _linked_record(self) -> Record:
        """The record as edited, or as made if the edits cannot be followed."""
        edited = self._edited()
        return self._record if edited is None or edited.record is None else edited.record

    @property
    def data(self) -> pd.DataFrame:
        """One row for each run of each system.

        The columns are ``run``, ``unit`` (the block), ``system`` if there are several, any
        factors, and the responses. Then, for a stream ``x``, the average draw ``x``, the
        number of draws ``x_n`` and the control ``x_cv``. Importance sampling adds
        ``likelihood_ratio``.

        You may edit it. Fits, slices and `save` follow changed values, new columns, and rows that
        were sorted or removed.
        """
        if self._data is None:
            from cvreg.experiments.table import twin

            self._data = twin(self._as_made()[0])
        return self._data

    @data.setter
    def data(self, table: pd.DataFrame) -> None:
        if not isinstance(table, type(self.data)):
            raise CvregError(f"runs.data must stay a DataFrame; got a {type(table).__name__}.")
        self._data = table

    @property
    def inputs(self) -> pd.DataFrame:
        """One row for each random input of each system.

        The columns are ``system`` if there are several, ``name``, ``distribution``, ``place``
        in the code, ``draws`` (the mean number a run) and ``reason``, which is empty unless
        the input gave no control. Only an adopted model reports places.
        """
        from cvreg.experiments.table import tabulate_inputs

        return tabulate_inputs(self._linked_record())

    @property
    def converged(self) -> bool | None:
        """Whether the precision asked for with ``until=`` was reached; None without it."""
        return self._linked_record().converged

    @property
    def overhead(self) -> float | None:
        """For an adopted model, the time of a recorded run over that of a plain one; else None.

        It is measured, so it differs from one experiment to the next, and is not saved.
        """
        return self._record.overhead

    def __len__(self) -> int:
        return len(self._record if self._data is None else self._data)

    __iter__ = None  # Or Python would try runs[0], runs[1] and so on.

    def __getitem__(self, positions: slice) -> Runs:
        ends = (
            (positions.start, positions.stop, positions.step)
            if isinstance(positions, slice)
            else ()
        )
        if not ends or ends[2] == 0 or not all(isinstance(end, Integral | None) for end in ends):
            raise CvregError(
                f"Runs take a slice, as in runs[:10]; got {reprlib.repr(positions)}. For a column "
                "or some rows of the table, use runs.data."
            )
        return Runs(self.__cvreg_record__().sliced(positions))

    def __add__(self, other: Runs) -> Runs:
        if not isinstance(other, Runs):
            return NotImplemented
        return Runs(self.__cvreg_record__().joined(other.__cvreg_record__()))

    def __radd__(self, other: object) -> Runs:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs, with any edits to `data`, for `load` or ``checkpoint=``."""
        record, target = self.__cvreg_record__(), as_path("path", path).resolve()
        # A failure half-way must not cost the file that was there.
        draft = target.with_name(f"{target.name}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                file.writelines(file_format.all_lines(record))
            with locked(target, "save to another path"):
                draft.replace(target)
        except OSError as error:
            raise CvregError(f"Cannot write {path}: {error.strerror}. Try another path.") from error
        finally:
            if draft.exists():
                draft.unlink()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Runs:
        """Read saved runs, or the finished blocks of a checkpoint.

        Of a damaged file it gives the sound runs, with a warning that names the others.
        """
        try:
            with as_path("path", path).open("rb") as file:
                contents = file_format.parse(file, str(path))
        except OSError as error:
            raise CvregError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        record = contents.record
        if contents.loss:
            note = f"{contents.loss}. Only what is sound was read: {counted(len(record), 'run')}."
            record = replace(record, notes=(*record.notes, note))
            warn(note)
        return cls(record)

    def __repr__(self) -> str:
        record = self._linked_record()
        settings, counts = record.settings, {record.count}
        systems = len(settings.systems)
        if not record.complete:
            groups = record.by_system().values()
            counts, systems = set(map(count_runs, groups)), len(groups)
        parts = [f"{min(counts):,} to " * (len(counts) > 1) + counted(max(counts), "run")]
        if settings.named:
            parts[0] += f" of {counted(systems, 'system')}"
        if is_planned(settings.sampling):
            parts.append(repr(settings.sampling))
        seeds = " and ".join(str(seed) for seed, _ in record.seeds)
        parts.append(f"seeds {seeds}" if seeds else f"seed {settings.seed}")
        if record.converged is not None and not record.sequential:
            parts.append("precision reached" if record.converged else "precision not reached")
        return f"<Runs: {', '.join(parts)}>"


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise CvregError(f"{name} must name a file, such as 'runs.jsonl'; got {path!r}.")
    return Path(path).expanduser()
