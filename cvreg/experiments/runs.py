"""The result of `replicate`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from cvreg.errors import CvregError, counted
from cvreg.experiments import file_format
from cvreg.experiments.checkpoint import locked
from cvreg.experiments.record import Record

if TYPE_CHECKING:
    import pandas as pd

    from cvreg.design import Design


class Runs:
    """The runs of an experiment, with the design that `fit` and `compare` need.

    Pass this object to them, not its `data`: a bare table does not say which runs depend
    on each other. ``len(runs)`` counts the runs of all systems together.

    Examples
    --------
    >>> import cvreg
    >>> runs = cvreg.replicate(lambda rng: {"y": rng["x"].normal() ** 2}, 10)
    >>> len(runs), list(runs.data)
    (10, ['run', 'unit', 'y', 'x', 'x_n', 'x_cv'])
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._table: tuple[pd.DataFrame, Design] | None = None

    def __cvreg_record__(self) -> Record:
        return self._record

    def __cvreg_table__(self) -> tuple[pd.DataFrame, Design]:
        if self._table is None:
            from cvreg.experiments.table import tabulate

            self._table = tabulate(self._record)
        return self._table

    @property
    def data(self) -> pd.DataFrame:
        """One row for each run of each system.

        The columns are ``run``, ``unit`` (the block), ``system`` if there are several, any
        factors, and the responses. Then, for a stream ``x``, the average draw ``x``, the
        number of draws ``x_n`` and the control ``x_cv``. Importance sampling adds
        ``likelihood_ratio``.
        """
        return self.__cvreg_table__()[0]

    @property
    def inputs(self) -> pd.DataFrame:
        """One row for each random input of each system.

        The columns are ``system`` if there are several, ``name``, ``distribution``, ``place``
        in the code, ``draws`` (the mean number a run) and ``reason``, which is empty unless
        the input gave no control. Only an adopted model reports places.
        """
        from cvreg.experiments.table import tabulate_inputs

        return tabulate_inputs(self._record)

    @property
    def converged(self) -> bool | None:
        """Whether the precision asked for with ``until=`` was reached; None without it."""
        return self._record.converged

    def __len__(self) -> int:
        return self._record.count * len(self._record.settings.systems)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs, for `load` or ``checkpoint=``. Columns added to `data` are left out."""
        record, target = self._record, as_path("path", path).resolve()
        # A failure half-way must not cost the file that was there.
        draft = target.with_name(f"{target.name}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                file.write(file_format.header_line(record))
                file.writelines(file_format.run_lines(record.settings, record.outcomes))
                if record.converged is not None:
                    file.write(file_format.verdict_line(record.converged))
            with locked(target, "save to another path"):
                draft.replace(target)
        except OSError as error:
            raise CvregError(f"Cannot write {path}: {error.strerror}. Try another path.") from error
        finally:
            if draft.exists():
                draft.unlink()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Runs:
        """Read saved runs, or the finished blocks of a checkpoint."""
        try:
            with as_path("path", path).open("rb") as file:
                return cls(file_format.parse(file, str(path))[0])
        except OSError as error:
            raise CvregError(f"Cannot read {path}: {error.strerror}. Check the path.") from error

    def __repr__(self) -> str:
        settings = self._record.settings
        parts = [counted(self._record.count, "run")]
        if settings.named:
            parts[0] += f" of {counted(len(settings.systems), 'system')}"
        if settings.sampling.block_size > 1:
            parts.append(repr(settings.sampling))
        parts.append(f"seed {settings.seed}")
        if self.converged is not None:
            parts.append("precision reached" if self.converged else "precision not reached")
        return f"<Runs: {', '.join(parts)}>"


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise CvregError(f"{name} must name a file, such as 'runs.jsonl'; got {path!r}.")
    return Path(path).expanduser()
