import re

import pytest

import cvreg
from tests.benchmarks.__main__ import GUIDE, STUDIES, write
from tests.benchmarks.measuring import DETAILS
from tests.pages import ROOT, refreshed

PAGES = [ROOT / "README.md", *sorted(GUIDE.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_the_page_shows(page):
    assert refreshed(page) == page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings}


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "data" / "README.md"],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.is_file(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"guide/{page.name})" not in readme] == []


def manual():
    return "".join(page.read_text(encoding="utf-8") for page in PAGES)


def public_objects():
    for module in (cvreg, cvreg.datasets, cvreg.io, cvreg.models, cvreg.sim):
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                yield pytest.param(module.__name__, name, member, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize(("module", "name", "member"), list(public_objects()))
def test_a_public_name_has_an_example_and_is_in_the_reference(module, name, member):
    assert ">>> " in member.__doc__  # pytest runs it
    entries = re.findall(
        r":: (\S+?)(?:\(\))?$", (ROOT / "vignettes/api.rst").read_text("utf-8"), re.M
    )
    assert {f"{module}.{name}", f"cvreg.{name}", module} & set(entries)


def test_the_architecture_page_has_every_folder_and_no_path_that_is_gone():
    named = re.findall(r"`([\w/]+(?:/|\.py))`", (GUIDE / "architecture.md").read_text("utf-8"))
    package = ROOT / "cvreg"
    assert {f"{init.parent.name}/" for init in package.glob("*/__init__.py")} <= set(named)
    gone = [
        path
        for path in named
        if not (ROOT / path).exists() and not any(package.rglob(path.rstrip("/")))
    ]
    assert gone == []


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_is_named_and_has_its_figures_in_one_place(study):
    assert re.search(rf"\b{study}\b", re.sub("<!--.*?-->", "", manual()))
    blocks = re.findall(rf"<!-- begin {study} -->(.*?)<!-- end {study} -->", manual(), re.DOTALL)
    assert len(blocks) == 1
    assert all("| --- |" in figures for figures in blocks)


def test_every_block_of_figures_has_a_study():
    assert set(re.findall(r"<!-- begin (\w+) -->", manual())) <= set(STUDIES)


def test_a_study_rewrites_its_own_block_without_the_details_and_nothing_else(tmp_path):
    page, text = tmp_path / "page.md", "Text\n<!-- begin a -->\n{}\n<!-- end a -->\nMore\n"
    page.write_text(text.format("old"))
    assert write("a", f"new \\1\n\n{DETAILS}\n\nonly printed", tmp_path)
    assert not write("b", "no page has this", tmp_path)
    assert page.read_text() == text.format("new \\1")
    assert list(tmp_path.iterdir()) == [page]
