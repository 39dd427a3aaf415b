"""The file of saved runs and of checkpoints: JSON Lines, a header and then a line a run.

The format is described in the guide. Every later release must read versions 1, 2 and 3.

A flipped bit in a number leaves good JSON and a wrong estimate. So since version 3 each line ends
in a CRC-32 of itself, and says which run it is. A damaged line then costs only its own block of
runs. Damage does not depend on a run's results, so leaving that block out biases nothing.

Arrays in a trace are little-endian 32-bit floats, in base 64.
"""

from __future__ import annotations

import base64
import json
import math
import os
import re
import zlib
from bisect import bisect_left
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from cvreg.arrays.digests import Digest, compact
from cvreg.arrays.traces import Positions, Timeline, Trace
from cvreg.design import Probe
from cvreg.errors import CvregError, check_count
from cvreg.experiments.outcomes import Columns, Outcome
from cvreg.experiments.record import Probing, Record
from cvreg.experiments.systems import Settings
from cvreg.recording.sums import Input
from cvreg.streams.plans import plan_as_dict, plan_from_dict

FORMAT, VERSION = "cvreg-runs", 3
_encode = json.JSONEncoder(allow_nan=False).encode
_OPENING = _encode({"format": FORMAT})[:-1].encode()
_CHECK = b', "check": "%08x"}'
_CHECK_LENGTH = len(_CHECK % 0)
_ANY_CHECK = re.compile(rb', "check": "[0-9a-f]{8}"}')
# What a record may have to say besides its settings. The header has those that are set.
_EXTRAS = ("about", "files", "sequential", "seeds", "notes", "edited", "filtered", "hidden")
_MOST_LISTED = 5
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)

_FLOAT = np.dtype("<f4")
_ARRAYS = ("sums", "edges", "areas")


def header_line(record: Record) -> bytes:
    settings = record.settings
    levels = [[_level_entry(level) for level in system] for system in settings.levels]
    return _line(
        {
            "format": FORMAT,
            "version": VERSION,
            "seed": settings.seed,
            "sampling": plan_as_dict(settings.sampling),
            "systems": settings.systems,
            **({"factors": settings.factors, "levels": levels} if levels else {}),
            "common": settings.common,
            "mirror": settings.mirror,
            "vectorized": settings.vectorized,
            "models": record.fingerprints,
            **{name: value for name in _EXTRAS if (value := getattr(record, name))},
            **({} if is_resumable(record) else {"rows": len(record)}),
        }
    )


def is_resumable(record: Record) -> bool:
    """Whether these are an experiment's runs as it made them, so that it can go on from them."""
    changed = record.seeds or record.edited or record.filtered or record.hidden
    return (record.complete or record.sequential) and not changed


def all_lines(record: Record) -> Iterator[bytes]:
    """The whole file, as a checkpoint would have it."""
    yield header_line(record)
    outcomes, done = record.outcomes, 0
    starts = [outcome.runs.start for outcome in outcomes]
    for probing in sorted(record.probings, key=lambda probing: probing.after):
        due = bisect_left(starts, probing.after)
        yield from run_lines(record.settings, outcomes[done:due])
        yield probes_line(record.settings, probing)
        done = due
    yield from run_lines(record.settings, outcomes[done:])
    if record.converged is not None:
        yield verdict_line(record.converged)


def _level_entry(level: Any) -> Any:
    """An unlimited capacity is a common level. Bare text would be another level."""
    return {"number": str(level)} if isinstance(level, float) and math.isinf(level) else level


def _parse_level(entry: Any) -> Any:
    return float(entry["number"]) if isinstance(entry, dict) else entry


def run_lines(settings: Settings, outcomes: Iterable[Outcome]) -> Iterator[bytes]:
    for _, systems in groupby(outcomes, key=lambda outcome: outcome.run):
        for same_run in zip(*(outcome.singly() for outcome in systems), strict=True):
            for outcome in same_run:
                yield _line(_entry(settings, outcome))


def verdict_line(converged: bool | None) -> bytes:
    return _line({"converged": converged})


def probes_line(settings: Settings, probing: Probing) -> bytes:
    probes = [
        probe._asdict()
        | {
            "responses": {name: _plain(value) for name, value in probe.responses.items()},
            "misses": {name: _plain(value) for name, value in probe.misses.items()},
        }
        for probe in probing.probes
    ]
    system = settings.systems[probing.system]
    return _line({"probes": probes, "system": system, "after": probing.after})


def replaced_line(damaged: list[int]) -> bytes:
    """Says that the runs of these damaged lines have been made again."""
    return _line({"replaced": damaged})


def _line(entry: dict[str, Any]) -> bytes:
    text = _encode(entry).encode("ascii")[:-1]
    return text + _CHECK % zlib.crc32(text) + b"\n"


def _is_sound(line: bytes) -> bool:
    return line[-_CHECK_LENGTH:] == _CHECK % zlib.crc32(line[:-_CHECK_LENGTH])


def _cell_entry(cell: Any) -> Any:
    """A cell of a column of the user's. What JSON has no type for goes as text."""
    import pandas as pd

    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    if pd.isna(cell) is True:
        return None
    return _level_entry(cell) if isinstance(cell, int | float) else str(cell)


def _entry(settings: Settings, outcome: Outcome) -> dict[str, Any]:
    entry: dict[str, Any] = {"run": outcome.run}
    if settings.named:
        entry["system"] = settings.systems[outcome.system]
    entry["responses"] = {name: _plain(value) for name, value in outcome.responses.items()}
    if outcome.sequences:
        entry["sequences"] = {
            name: _digest_entry(own, outcome.responses[name])
            for name, own in outcome.sequences.items()
        }
    entry["streams"] = {
        name: {"n": n, "sum": _plain(added), "cv": _plain(total), "mu": _plain(mean)}
        for name, (n, added, total, mean) in outcome.streams.items()
    }
    if outcome.log_ratio is not None:
        entry["log_ratio"] = _plain(outcome.log_ratio)
    if outcome.uncovered:
        entry["uncovered"] = True
    if outcome.trace is not None:
        entry["trace"] = _trace_entry(outcome.trace)
    if outcome.inputs:
        entry["inputs"] = [source._asdict() for source in outcome.inputs]
    if outcome.rare:
        entry["rare"] = {
            name: {value: [rate, bool(runs)] for value, (rate, runs) in listed.items()}
            for name, listed in outcome.rare.items()
        }
    if outcome.distributions:
        entry["distributions"] = outcome.distributions
    if outcome.repeated:
        entry["repeated"] = outcome.repeated
    if outcome.added:
        entry["added"] = {name: _cell_entry(cell) for name, cell in outcome.added.items()}
    return entry


def _plain(value: float) -> float | str:
    """JSON has no NaN or infinity, so they go as text, which `float` reads back."""
    return float(value) if math.isfinite(value) else str(float(value))


def holds_runs(path: str) -> bool:
    """Whether `path` is a file of saved runs. A pipe is not looked into, which would drain it."""
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return file.read(len(_OPENING)) == _OPENING
    except OSError:
        return False


def is_torn_header(first_line: bytes) -> bool:
    """Whether a file that opens with this line was cut off before its header was whole."""
    return not first_line.endswith(b"\n") and _OPENING.startswith(first_line[: len(_OPENING)])


class Contents(NamedTuple):
    """What could be read from a file.

    Attributes
    ----------
    intact
        The number of bytes up to the end of the last line that is of use.
    damaged
        The numbers of the damaged lines within those bytes.
    loss
        What is damaged or missing, in words; empty if nothing is.
    resumable
        Whether it is a whole experiment's file, and not one of runs that were picked or edited.
    """

    record: Record
    intact: int
    damaged: list[int]
    loss: str
    resumable: bool


def parse(lines: Iterable[bytes], name: str) -> Contents:
    """The sound, whole blocks of runs in a file."""
    lines = iter(lines)
    first = next(lines, b"")
    record, header = _parse_header(first, name)
    reader = _Reader(record, checked=header["version"] >= 3, position=len(first))
    for number, line in enumerate(lines, start=2):
        try:
            reader.read(line)
        except _DAMAGE as error:
            if not reader.checked and any(rest.strip() for rest in lines):
                raise CvregError(
                    f"Line {number} of {name} is damaged. Delete it and the lines after it to keep "
                    "the runs before."
                ) from error
            # A stopped writer leaves a line without its end; anything else is worth a word.
            if line.endswith(b"\n") or _ANY_CHECK.search(line):
                reader.damaged[number] = reader.position
    return reader.contents(name, header.get("rows"))


class _Reader:
    """Collects the lines after the header. Before version 3 they have to be in order."""

    def __init__(self, record: Record, checked: bool, position: int) -> None:
        self.checked, self.position = checked, position
        self.damaged: dict[int, int] = {}  # Where each such line ends, by its number.
        self._record, self._columns = record, Columns(record.settings)
        self._systems = {name: index for index, name in enumerate(record.settings.systems)}
        self._runs: dict[tuple[int, int], tuple[Outcome, int]] = {}
        self._probings: list[Probing] = []
        self._verdict: tuple[bool | None, int] = (None, 0)
        self._intact = position

    def read(self, line: bytes) -> None:
        self.position += len(line)
        if not (line := line.strip()):
            return
        entry = json.loads(line)
        if (self.checked or "check" in entry) and not _is_sound(line):
            raise ValueError("the line does not match its check")
        if "run" in entry:
            key = entry["run"], self._systems[entry.get("system")]
            if not self.checked and key != divmod(len(self._runs), len(self._systems)):
                raise ValueError("expected the next run")
            outcome = _parse_run(entry, int(key[0]), key[1])
            self._columns.admit(outcome)
            self._runs[key] = outcome, self.position
            return
        if "probes" in entry:
            probes = tuple(map(_parse_probe, entry["probes"]))
            self._probings.append(Probing(entry["after"], self._systems[entry["system"]], probes))
        elif "replaced" in entry:
            for number in entry["replaced"]:
                self.damaged.pop(number, None)
        else:
            self._verdict = entry["converged"], self.position
        self._intact = self.position

    def contents(self, name: str, rows: int | None) -> Contents:
        """`rows` is how many runs the header promises, if it does."""
        runs = self._runs if len(self._runs) == rows else self._whole_blocks()
        last_run = max((end for _, end in runs.values()), default=0)
        record = self._record.holding(
            (outcome for outcome, _ in runs.values()), probings=tuple(self._probings)
        )
        loss = self._loss(name, record, rows)
        if not loss and self._verdict[1] > last_run:  # It holds unless more runs follow.
            record.converged = self._verdict[0]
        intact = max(self._intact, last_run)
        damaged = [number for number, end in self.damaged.items() if end <= intact]
        return Contents(record, intact, damaged, loss, rows is None)

    def _whole_blocks(self) -> dict[tuple[int, int], tuple[Outcome, int]]:
        if self._record.sequential:
            return self._runs
        size = self._record.settings.sampling.block_size
        found, whole = Counter(run // size for run, _ in self._runs), size * len(self._systems)
        return {key: own for key, own in self._runs.items() if found[key[0] // size] == whole}

    def _loss(self, name: str, record: Record, rows: int | None) -> str:
        gaps: set[int] = set()
        if rows is None and not record.complete:
            for outcomes in record.by_system().values():
                gaps |= set(range(outcomes[-1].run)) - {outcome.run for outcome in outcomes}
        if self.damaged and not self.checked:
            return f"The last line of {name} is damaged"
        if self.damaged:
            verb = "was" if len(self.damaged) == 1 else "were"
            loss = f"{_numbered('Line', self.damaged)} of {name} {verb} damaged or edited"
        elif gaps or len(record) < (rows or 0):
            loss = f"{name} is damaged: some of its lines are missing"
        else:
            return ""
        return f"{loss}, which loses {_numbered('run', gaps)}" if gaps else loss


def _numbered(noun: str, numbers: Iterable[int]) -> str:
    """``run 3``, ``runs 3, 4``."""
    listed = sorted(numbers)
    rest = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return f"{noun}{'s' * (len(listed) > 1)} {', '.join(map(str, listed[:_MOST_LISTED]))}{rest}"


def _parse_probe(entry: dict[str, Any]) -> Probe:
    numbers: dict[str, Any] = {
        part: {name: float(value) for name, value in entry[part].items()}
        for part in ("responses", "misses")
    }
    return Probe(**entry | numbers)


def damaged_header(name: object) -> CvregError:
    return CvregError(
        f"The first line of {name} is damaged. To recover the runs after it, repeat the call that "
        "made them with fewer runs and another file, and put that file's first line in its place."
    )


def _parse_header(line: bytes, name: str) -> tuple[Record, dict[str, Any]]:
    line = line.removeprefix(BOM_UTF8).strip()
    spoilt = _ANY_CHECK.search(line) and not _is_sound(line)
    try:
        header = json.loads(line)
        version = header["version"] if header["format"] == FORMAT else None
    except _DAMAGE:
        version = None
    if not isinstance(version, int):
        if spoilt or line.startswith(_OPENING):
            raise damaged_header(name)
        raise CvregError(f"{name} is not a file of cvreg runs: its first line is not their header.")
    if version > VERSION:
        doubt = ", unless its first line is damaged" if spoilt else ""
        raise CvregError(f"{name} is in format version {version}{doubt}. Upgrade cvreg to open it.")
    if spoilt or (version >= 3 and not _is_sound(line)):
        raise damaged_header(name)
    try:
        settings = Settings(
            seed=check_count("seed", header["seed"], minimum=0),
            sampling=plan_from_dict(header["sampling"]),
            systems=tuple(header["systems"]),
            common=header["common"],
            mirror=tuple(header["mirror"]),
            vectorized=header["vectorized"],
            factors=tuple(header.get("factors", ())),
            levels=tuple(tuple(map(_parse_level, system)) for system in header.get("levels", ())),
        )
        expected = [len(settings.factors)] * len(settings.systems) if settings.factors else []
        if list(map(len, settings.levels)) != expected:
            raise ValueError("expected a level of each factor for each system")
        models = zip(header["models"], settings.systems, strict=True)
        extras = {name: _as_tuples(header[name]) for name in _EXTRAS if name in header}
        return Record(settings, [dict(fingerprint) for fingerprint, _ in models], **extras), header
    except _DAMAGE as error:
        raise damaged_header(name) from error


def _as_tuples(entry: Any) -> Any:
    return tuple(map(_as_tuples, entry)) if isinstance(entry, list) else entry


def _parse_run(entry: dict[str, Any], run: int, system: int) -> Outcome:
    added = {
        name: math.nan if cell is None else _parse_level(cell)
        for name, cell in entry.get("added", {}).items()
    }
    rare = {
        name: {value: (float(rate), (run,) * bool(seen)) for value, (rate, seen) in listed.items()}
        for name, listed in entry.get("rare", {}).items()
    }
    responses = {name: float(value) for name, value in entry["responses"].items()}
    sequences = {
        name: _parse_digest(own, responses[name])
        for name, own in entry.get("sequences", {}).items()
    }
    return Outcome(
        run,
        system,
        responses,
        {
            name: (int(sums["n"]), float(sums["sum"]), float(sums["cv"]), float(sums["mu"]))
            for name, sums in entry["streams"].items()
        },
        float(entry["log_ratio"]) if "log_ratio" in entry else None,
        bool(entry.get("uncovered")),
        _parse_trace(entry["trace"]) if "trace" in entry else None,
        tuple(Input(**source) for source in entry.get("inputs", ())),
        rare or None,
        tuple(map(str, entry.get("repeated", ()))),
        dict(entry.get("distributions", {})) or None,
        sequences=sequences or None,
        added=added or None,
    )


def _digest_entry(digest: Digest, response: float) -> dict[str, Any]:
    """A sequence's mean is the run's response, and is stored as that unless it was edited."""
    entry: dict[str, Any] = {"values": digest.values.tolist()}
    if _plain(digest.mean) != _plain(response):
        entry["mean"] = _plain(digest.mean)
    if (digest.counts > 1).any():
        entry["counts"] = digest.counts.tolist()
    if len(digest.between):
        entry["between"] = digest.between.tolist()
    return entry


def _parse_digest(entry: dict[str, Any], mean: float) -> Digest:
    values = np.array(entry["values"], dtype=float)
    counts = np.array(entry.get("counts", [1] * len(values)), dtype=np.int64)
    between = np.array(entry.get("between", ()), dtype=np.int64)
    shaped = values.shape == counts.shape and between.shape in ((0,), (len(values) - 1,))
    ordered = np.isfinite(values).all() and (values[1:] >= values[:-1]).all()
    if not (shaped and values.ndim == 1 and ordered) or (counts < 1).any() or (between < 0).any():
        raise ValueError("expected values in order, and their counts")
    return Digest(values, compact(counts), compact(between), float(entry.get("mean", mean)))


def _trace_entry(trace: Trace) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "positions": {
            name: {"width": stream.width, "sums": _encode_array(stream.sums)}
            for name, stream in trace.positions.items()
        }
    }
    if (timeline := trace.timeline) is not None:
        arrays = {name: _encode_array(getattr(timeline, name)) for name in _ARRAYS}
        entry["timeline"] = timeline._asdict() | arrays
    if trace.heavy:
        entry["heavy"] = trace.heavy
    return entry


def _parse_trace(entry: dict[str, Any]) -> Trace:
    positions = {
        name: Positions(int(stream["width"]), _decode_array(stream["sums"]))
        for name, stream in entry["positions"].items()
    }
    timeline = None
    if timed := entry.get("timeline"):
        timeline = Timeline(
            float(timed["width"]),
            float(timed["warmup"]),
            tuple(timed["streams"]),
            tuple(timed["states"]),
            *(_decode_array(timed[name]) for name in _ARRAYS),
        )
    return Trace(positions, timeline, tuple(entry.get("heavy", ())))


def _encode_array(values: np.ndarray) -> dict[str, Any]:
    data = base64.b64encode(values.astype(_FLOAT).tobytes()).decode("ascii")
    return {"shape": values.shape, "data": data}


def _decode_array(entry: dict[str, Any]) -> np.ndarray:
    data = base64.b64decode(entry["data"], validate=True)
    return np.frombuffer(data, _FLOAT).astype(np.float32).reshape(entry["shape"])
