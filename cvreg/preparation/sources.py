"""Whatever was passed as ``data``, as pandas tables, and the arguments that arrange its rows.

A plain table says nothing of how it was sampled, so ``unit=``, ``batch=`` and their like must.
`Runs` and `BatchMeans` bring a `Design` that does, and an argument that contradicts it is refused.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from cvreg.batching import Batches
from cvreg.design import Design, Designed
from cvreg.errors import CvregError, listing
from cvreg.formula.columns import named_column
from cvreg.preparation.labels import LONGEST_EXACT, as_labels

if TYPE_CHECKING:
    from cvreg.io import Reading

_MAY_HAVE_BLANKS = (list, tuple, np.ma.MaskedArray)
_KINDS = "a DataFrame, a mapping of arrays, a path, Runs, BatchMeans or an iterator of DataFrames"


@dataclass(frozen=True)
class Source:
    """A `table`, and after it `more` if the data come in chunks. `reading` is its file's."""

    table: pd.DataFrame
    design: Design | None = None
    more: Iterator[pd.DataFrame] | None = None
    notes: list[str] = field(default_factory=list)
    reading: "Reading | None" = None

    @property
    def names(self) -> Iterable[Hashable]:
        """What a formula may name."""
        recording = self.design and self.design.recording
        return recording.series if recording else self.table.columns

    def notes_for(self, options: "Arrangement") -> list[str]:
        """The notes, but for those on a file whose advice these `options` follow."""
        if self.reading is None:
            return self.notes
        from cvreg.io.findings import unanswered

        given = options.given("by", "unit", "batch", "time")
        return unanswered(self.reading, given, options.by, options.unit)

    def labels(self, name: Any, argument: str, notes: list[str]) -> pd.Series:
        """The column that an argument such as ``by=`` names. Any caution is added to `notes`."""
        column = named_column(self.table, name, argument)
        if self.design is not None:  # its own columns, which are in order
            return column
        if self.reading is not None and column.name in self.reading.table.columns:
            from cvreg.io.reader import labels_of

            column = labels_of(self.reading, column.name)
        column, cautions = as_labels(column)
        notes += cautions
        return column


def open_data(data: Any) -> Source:
    if isinstance(data, pd.DataFrame):
        return Source(data)
    if isinstance(data, Source):
        return data
    if isinstance(data, Designed):
        return Source(*data.__cvreg_table__())
    if isinstance(data, str | os.PathLike) or hasattr(data, "readline"):
        from cvreg.io.reader import inspect_for_fit

        return source_of(inspect_for_fit(data))
    if (table := _as_table(data)) is not None:
        return Source(table)
    if not isinstance(data, Iterable) or isinstance(data, np.ndarray | bytes):
        raise _not_a_table(data)
    chunks = map(_as_chunk, data)
    first = next(chunks, None)
    if first is None:
        raise CvregError("The data hold no table. An iterator can be read only once; make it anew.")
    if isinstance(data, list | tuple):
        return Source(_stack([first, *chunks]))
    return Source(first, more=chunks)


def source_of(reading: "Reading") -> Source:
    """A file that has been read."""
    return Source(reading.table, notes=list(reading.notes), reading=reading)


def _not_a_table(data: Any) -> CvregError:
    return CvregError(f"data must be {_KINDS}; got a {type(data).__name__}.")


def _as_chunk(data: Any) -> pd.DataFrame:
    if (table := _as_table(data)) is None:
        raise _not_a_table(data)
    return table


def _as_table(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        # Polars' own to_pandas would need pyarrow.
        columns = data.lazy().collect().get_columns()
        return _from_mapping({column.name: _from_polars(column) for column in columns})
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return _with_long_integers(data.to_pandas(), lambda name: data[name].to_pylist())
    if hasattr(data, "to_pandas"):
        return _as_table(data.to_pandas())
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if isinstance(data, list | tuple) and data and _is_record(data[0]):
        return _with_long_integers(pd.DataFrame(list(data)), partial(_field, data))
    return None


def _from_polars(column: Any) -> Any:
    # NumPy's integers have no blank, and floats would round long ones.
    if column.dtype.is_integer() and column.null_count():
        return column.to_list()
    return column.to_numpy()


def _field(records: Sequence[Any], name: Any) -> list[Any]:
    return [row.get(name) if isinstance(row, Mapping) else getattr(row, name) for row in records]


def _stack(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    def cells(name: Hashable) -> list[Any]:
        parts = (chunk[name].tolist() if name in chunk else [None] * len(chunk) for chunk in chunks)
        return [cell for part in parts for cell in part]

    return _with_long_integers(pd.concat(chunks, ignore_index=True), cells)


def _with_long_integers(
    table: pd.DataFrame, cells: Callable[[Any], Any], names: Iterable[Hashable] | None = None
) -> pd.DataFrame:
    """Put back the `cells` of any column whose long integers pandas has rounded to floats.

    One blank is enough for that, and would make neighbouring seeds one label.
    """
    for name in table.columns if names is None else names:
        column = table[name]
        if column.ndim == 1 and _is_long(column.to_numpy()):
            exact = cells(name)
            exact = exact.tolist() if isinstance(exact, np.ndarray) else exact
            if isinstance(exact, list | tuple) and any(isinstance(c, Integral) for c in exact):
                table[name] = pd.Series(exact, table.index, dtype=object)
    return table


def _is_long(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and bool((np.abs(values) >= LONGEST_EXACT).any())


def _is_record(row: Any) -> bool:
    if isinstance(row, Mapping):
        return not any(np.ndim(value) for value in row.values())
    return hasattr(row, "_fields")


def _from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    try:
        table = pd.DataFrame(dict(columns), copy=False)
    except (ValueError, TypeError) as error:
        shapes = ", ".join(
            f"{name!r} has {getattr(column, 'shape', None) or len(column)}"
            for name, column in columns.items()
            if hasattr(column, "__len__")
        )
        raise CvregError(
            f"Each column must be a flat array, and all of one length; {shapes or 'none is'}."
        ) from error
    guessed = [name for name in columns if isinstance(columns[name], _MAY_HAVE_BLANKS)]
    return _with_long_integers(table, columns.__getitem__, guessed)


@dataclass(frozen=True)
class Arrangement:
    """Those arguments of `fit` that preparation reads."""

    means: Mapping[str, float]
    batch: int | Batches | None
    warmup: float | str | None
    time: Any
    unit: Any
    by: tuple[Any, ...]
    likelihood_ratio: Any
    missing: str | None

    def given(self, *names: str) -> list[str]:
        """Those of the named arguments that were set."""
        return [name for name in names if getattr(self, name) not in (None, ())]

    def needing_all_rows(self) -> list[str]:
        """The arguments that rule out reading the data in chunks."""
        return self.given("batch", "warmup", "time", "unit", "likelihood_ratio")


Given = TypeVar("Given", bound=Arrangement)


def for_table(options: Given, *, held: bool) -> Given:
    """Check the arguments that concern time; `held` says that the formula has a level."""
    timed, by_unit = options.time is not None, options.unit is not None
    if held and not timed:
        raise CvregError("time_average() needs a clock. Name its column with time=.")
    if timed and options.batch is None and not (by_unit and (held or options.warmup is not None)):
        raise CvregError(
            'time= has nothing to measure here. For one long run add batch="auto"; for the rows '
            "of several runs add unit=, with a warmup= or a time_average() response."
        )
    if by_unit and options.warmup == "auto":
        raise CvregError(
            'warmup="auto" cannot go with unit=: it judges one long run. Give the length to '
            "delete from each run as a number."
        )
    if not timed and isinstance(options.warmup, float) and not options.warmup.is_integer():
        raise CvregError(
            f"Without time=, warmup counts rows, so it must be whole; got {options.warmup}."
        )
    return options


def for_chunks(options: Given) -> Given:
    if refused := options.needing_all_rows():
        raise CvregError(
            f"{refused[0]}= needs all the rows at once, and an iterator of chunks allows plain "
            "least squares only. Join the chunks first: pandas.concat(chunks)."
        )
    return options


def for_runs(options: Given, design: Design, table: pd.DataFrame, *, held: bool) -> Given:
    """Take the design's own columns, refusing any that would contradict it."""
    if held:
        raise CvregError(
            "time_average() is for the rows of a log, and these are whole runs. Leave it out, and "
            "have the model return the level's mean over time."
        )
    if refused := options.given("batch", "warmup", "time"):
        raise CvregError(
            f"{refused[0]}= is for the rows of one long run, and these are independent runs. "
            "Leave it out; a warm-up belongs inside the model."
        )
    own: dict[str, Any] = {
        "unit": design.unit,
        "by": _system_columns(options.by, design, table),
        "likelihood_ratio": design.likelihood_ratio,
    }
    if design.likelihood_ratio is None:
        del own["likelihood_ratio"]  # a model may return weights of its own
    for name in options.given(*own):
        if getattr(options, name) != own[name]:
            raise CvregError(
                f"These runs supply {name}= from their own design, and another would give a wrong "
                "answer. Leave it out."
            )
    return replace(options, missing=options.missing or "raise", **own)


def _system_columns(by: tuple[Any, ...], design: Design, table: pd.DataFrame) -> tuple[Any, ...]:
    """The columns that tell the systems apart: those asked for, if they do."""
    if design.by is None:
        return ()
    if not design.factors:
        return (design.by,)
    if not by or len(set(by)) < len(by) or not set(by) <= {design.by, *design.factors}:
        return design.factors
    systems = table.drop_duplicates(design.by)
    if systems[list(by)].astype(str).duplicated().any():
        raise CvregError(
            f"by={listing(by)} would pool systems that differ in "
            f"{listing(name for name in design.factors if name not in by)}, and their runs do not "
            "share one mean. Leave it out for one fit a system, or use compare(..., between=)."
        )
    return by


def for_recording(options: Given, max_batches: int) -> Given:
    if refused := options.given("time", "unit", "by", "likelihood_ratio"):
        raise CvregError(
            f"{refused[0]}= names a column, and a recorded run has none: it is one run, with its "
            "own clock. Leave it out."
        )
    if options.batch is None or options.batch == Batches():
        return replace(options, batch=Batches(max_batches))
    return options
