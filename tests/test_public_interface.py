"""Programs are written against these names, so a line may be added but never changed or lost.

After adding to the interface, run ``python -m tests.test_public_interface``.
"""

import dataclasses
import inspect
from pathlib import Path

import cvreg
from cvreg.cli import build_parser

PINNED = Path(__file__).with_name("public_interface.txt")


def parameters(name, function):
    yield f"{name}()"
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        where = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else f" = {each.default!r}"
        if each.name != "self":
            yield f"{name}({where}: {each.name}{default})"


def members(name, cls, made_by_users):
    if made_by_users:
        yield from parameters(name, cls)
    fields = (
        [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    own = (base for base in cls.__mro__ if base.__module__.startswith("cvreg"))
    for member in {*fields, *(key for base in own for key in vars(base))}:
        if member.startswith(("_", "set_")):  # scikit-learn writes its set_..._request methods
            continue
        if inspect.isroutine(value := getattr(cls, member, None)):
            yield from parameters(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def interface():
    from cvreg.results import Best
    from cvreg.results.document import Summary
    from cvreg.results.records import Selection
    from cvreg.streams.stream import Stream

    returned = [
        cvreg.Fit,
        cvreg.FitSet,
        Best,
        cvreg.Regression,
        cvreg.Runs,
        cvreg.io.Reading,
        cvreg.batching.Batching,
        Selection,
        Summary,
        Stream,
    ]
    returned += [
        getattr(cvreg.sim, name) for name in ("Accumulator", "Queue", "Station", "Tally", "Visit")
    ]
    lines = [line for cls in returned for line in members(cls.__name__, cls, False)]
    for module in (cvreg, cvreg.datasets, cvreg.io, cvreg.models, cvreg.sim):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            lines.append(name)
            if inspect.isfunction(value):
                lines += parameters(name, value)
            elif (
                inspect.isclass(value)
                and value not in returned
                and not issubclass(value, Exception)
            ):
                lines += members(name, value, True)
    for name, command in build_parser("")._subparsers._group_actions[0].choices.items():
        lines += [f"$ cvreg {name} {flag}" for flag in command._option_string_actions]
    return sorted(set(lines))


def test_nothing_public_was_changed_lost_or_added_unnoticed():
    pinned, now = set(PINNED.read_text(encoding="utf-8").splitlines()), set(interface())
    assert not pinned - now, "These break users' programs"
    assert not now - pinned, "These are new promises; pin them if they are meant"


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
