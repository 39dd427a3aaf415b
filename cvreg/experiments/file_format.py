"""The file of saved runs and of checkpoints: JSON Lines, a header and then a line a run.

The format is described in the guide. Every later release must read versions 1 and 2.
"""

from __future__ import annotations

import base64
import dataclasses
import json
import math
import os
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from cvreg.arrays.digests import Digest, compact
from cvreg.arrays.traces import Positions, Timeline, Trace
from cvreg.errors import CvregError, check_count, warn
from cvreg.experiments.outcomes import Columns, Outcome
from cvreg.experiments.record import Record
from cvreg.experiments.systems import Settings
from cvreg.streams.inputs import Input
from cvreg.streams.plans import PLANS

FORMAT, VERSION = "cvreg-runs", 2
_encode = json.JSONEncoder(allow_nan=False).encode
_OPENING = _encode({"format": FORMAT})[:-1].encode()
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)

_FLOAT = np.dtype("<f4")
_ARRAYS = ("sums", "edges", "areas")


def header_line(record: Record) -> bytes:
    settings = record.settings
    plan: Any = settings.sampling
    kind = next(name for name, known in PLANS.items() if isinstance(plan, known))
    levels = [[_level_entry(level) for level in system] for system in settings.levels]
    return _line(
        {
            "format": FORMAT,
            "version": VERSION,
            "seed": settings.seed,
            "sampling": {"plan": kind, **dataclasses.asdict(plan)},
            "systems": settings.systems,
            **({"factors": settings.factors, "levels": levels} if levels else {}),
            "common": settings.common,
            "mirror": settings.mirror,
            "vectorized": settings.vectorized,
            "models": record.fingerprints,
        }
    )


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


def _line(entry: dict[str, Any]) -> bytes:
    return _encode(entry).encode("ascii") + b"\n"


def _entry(settings: Settings, outcome: Outcome) -> dict[str, Any]:
    entry: dict[str, Any] = {"run": outcome.run}
    if settings.named:
        entry["system"] = settings.systems[outcome.system]
    entry["responses"] = {name: _plain(value) for name, value in outcome.responses.items()}
    if outcome.sequences:
        entry["sequences"] = {name: digest_entry(own) for name, own in outcome.sequences.items()}
    entry["streams"] = {
        name: {"n": n, "sum": _plain(added), "cv": _plain(total), "mu": _plain(mean)}
        for name, (n, added, total, mean) in outcome.streams.items()
    }
    if outcome.log_ratio is not None:
        entry["log_ratio"] = _plain(outcome.log_ratio)
    if outcome.uncovered:
        entry["uncovered"] = True
    if outcome.trace is not None:
        entry["trace"] = trace_entry(outcome.trace)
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


def parse(lines: Iterable[bytes], name: str) -> tuple[Record, int]:
    """The whole blocks in a file, and the number of bytes up to the end of the last one."""
    lines = iter(lines)
    first = next(lines, b"")
    record = _parse_header(first, name)
    block_lines = record.settings.sampling.block_size * len(record.settings.systems)
    columns = Columns(record.settings)
    block: list[Outcome] = []
    position = intact = len(first)
    for number, line in enumerate(lines, start=2):
        position += len(line)
        if not line.strip():
            continue
        try:
            entry = json.loads(line)
            if "run" in entry:
                block.append(_parse_run(entry, record, len(block)))
                columns.admit(block[-1])
            else:
                record.converged = entry["converged"]
        except _DAMAGE as error:
            if not any(rest.strip() for rest in lines):
                # A stopped writer leaves a line without its end; anything else is worth a word.
                if line.endswith(b"\n"):
                    warn(f"The last line of {name} is damaged, so its block of runs is left out.")
                break
            raise CvregError(
                f"Line {number} of {name} is damaged. Delete it and the lines after it to keep "
                "the runs before."
            ) from error
        if len(block) == block_lines:
            record.add(block)
            block = []
        if not block:
            intact = position
    return record, intact


def _parse_header(line: bytes, name: str) -> Record:
    try:
        header = json.loads(line)
        version = header["version"] if header["format"] == FORMAT else None
    except _DAMAGE:
        version = None
    if not isinstance(version, int):
        raise CvregError(f"{name} is not a file of cvreg runs: its first line is not their header.")
    if version > VERSION:
        raise CvregError(f"{name} is in format version {version}. Upgrade cvreg to open it.")
    try:
        options = dict(header["sampling"])
        settings = Settings(
            seed=check_count("seed", header["seed"], minimum=0),
            sampling=PLANS[options.pop("plan")](**options),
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
        return Record(settings, [dict(fingerprint) for fingerprint, _ in models])
    except _DAMAGE as error:
        raise CvregError(f"The first line of {name} is damaged. Restore the file.") from error


def _parse_run(entry: dict[str, Any], record: Record, pending: int) -> Outcome:
    systems = record.settings.systems
    ahead, system = divmod(pending, len(systems))
    run = record.count + ahead
    if (entry["run"], entry.get("system")) != (run, systems[system]):
        raise ValueError(f"expected run {run}")
    rare = {
        name: {value: (float(rate), (run,) * bool(seen)) for value, (rate, seen) in listed.items()}
        for name, listed in entry.get("rare", {}).items()
    }
    responses = {name: float(value) for name, value in entry["responses"].items()}
    sequences = {
        name: parse_digest(own, responses[name]) for name, own in entry.get("sequences", {}).items()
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
        parse_trace(entry["trace"]) if "trace" in entry else None,
        tuple(Input(**source) for source in entry.get("inputs", ())),
        rare or None,
        tuple(map(str, entry.get("repeated", ()))),
        dict(entry.get("distributions", {})) or None,
        sequences=sequences or None,
    )


def digest_entry(digest: Digest) -> dict[str, Any]:
    entry = {"values": digest.values.tolist()}
    if (digest.counts > 1).any():
        entry["counts"] = digest.counts.tolist()
    if len(digest.between):
        entry["between"] = digest.between.tolist()
    return entry


def parse_digest(entry: dict[str, Any], mean: float) -> Digest:
    values = np.array(entry["values"], dtype=float)
    counts = np.array(entry.get("counts", [1] * len(values)), dtype=np.int64)
    between = np.array(entry.get("between", ()), dtype=np.int64)
    shaped = values.shape == counts.shape and between.shape in ((0,), (len(values) - 1,))
    ordered = np.isfinite(values).all() and (values[1:] > values[:-1]).all()
    if not (shaped and values.ndim == 1 and ordered) or (counts < 1).any() or (between < 0).any():
        raise ValueError("expected values in order, and their counts")
    return Digest(values, compact(counts), compact(between), mean)


def trace_entry(trace: Trace) -> dict[str, Any]:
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


def parse_trace(entry: dict[str, Any]) -> Trace:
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
