"""Each line of ``imports.txt`` is a module of a release, and the names it exported."""

import re
from importlib import import_module
from pathlib import Path

import pytest

from cvreg.aliases import MOVED

LINES = Path(__file__).with_name("imports.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_released_names_still_import(line):
    module, *names = line.split()
    assert [name for name in names if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_very_objects_of_the_new(old):
    first, *_ = [import_module(f"cvreg.{new}") for new in MOVED[old].split()]
    names = [name for name in vars(first) if not name.startswith("_")]
    assert all(
        getattr(import_module(f"cvreg.{old}"), name) is getattr(first, name) for name in names
    )


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_replaces_no_name_of_its_package(old):
    package, _, name = f"cvreg.{old}".rpartition(".")
    code = getattr(import_module(package), "__file__", None)
    source = Path(code).read_text(encoding="utf-8") if code else ""
    module = import_module(f"cvreg.{old}")
    if re.search(rf"\b{name}\(", source):
        assert getattr(import_module(package), name, None) is not module
