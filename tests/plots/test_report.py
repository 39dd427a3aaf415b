import base64
import errno
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import cvreg
from cvreg import CvregError
from cvreg.fitting import best
from cvreg.plots import FIT_KINDS, SET_KINDS, write_report
from cvreg.plots import report as page_module
from cvreg.plots.report import SECTIONS
from tests.results.test_best import staffing

pytestmark = pytest.mark.filterwarnings("ignore::cvreg.CvregWarning")

QUEUE = cvreg.datasets.load("queue")
FORMULA = "wait ~ cv(service, mu=1.5)"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data))

    def under(self, tag):
        return [text for own, text in self.texts if own == tag]

    @property
    def images(self):
        return [attributes for tag, attributes in self.tags if tag == "img"]

    @property
    def drawings(self):
        return [base64.b64decode(each["src"].partition(",")[2]) for each in self.images]


def written(result, path, formula=FORMULA, source="runs.csv"):
    write_report(result, path, formula=formula, source=source)
    return path


@pytest.fixture(scope="module")
def small():
    """It kept no rows, so it has one plot."""
    return cvreg.fit(FORMULA, iter([QUEUE]))


def test_a_page_has_the_summary_notes_and_every_plot_and_needs_nothing_else(tmp_path):
    fit = cvreg.fit(FORMULA, cvreg.datasets.load("long_run"), batch=300, select="auto")
    page = Page(written(fit, tmp_path / "out.html"))
    assert page.under("h2") == ["Notes", *(SECTIONS[kind][0] for kind in FIT_KINDS)]
    assert page.under("li") == list(fit.notes)
    assert page.under("title") == ["Mean of wait, 300 batches, 1 control"]
    assert f"{fit.estimate:.3f}" in page.under("td")
    assert f"{fit.estimate:.3f}" in page.images[0]["alt"]
    assert len(page.images) == 10
    assert all("wait" in each["alt"] for each in page.images)
    links = [each[name] for _, each in page.tags for name in ("src", "href") if name in each]
    assert all(link.startswith("data:") for link in links)
    assert "script" not in dict(page.tags)
    for drawing in page.drawings:
        assert not re.search(rb'href="(?!#|data:)|url\((?!#)', drawing)
    assert not plt.get_fignums()


def test_every_kind_has_a_section():
    assert set(SECTIONS) == {*FIT_KINDS, *SET_KINDS, "standings", "effects", "factors"}


def test_the_command_needs_no_display_and_gives_the_same_bytes_under_any_settings(tmp_path):
    source = str(cvreg.datasets.path("queue"))
    command = [sys.executable, "-m", "cvreg", "fit", FORMULA, source, "--report", "a.html"]
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    subprocess.run(command, cwd=tmp_path, env=headless | {"MPLBACKEND": "TkAgg"}, check=True)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        ours = written(cvreg.fit(FORMULA, source), tmp_path / "b.html", source=source)
        assert dict(matplotlib.rcParams) == before
    assert ours.read_bytes() == (tmp_path / "a.html").read_bytes()


@pytest.mark.filterwarnings("error:Glyph")
def test_a_set_has_a_section_a_fit_and_users_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_MOST_DIAGNOSED", 1)
    name, groups = '<i>"$a^$" & 待', ["</summary><b>", "two\x01"]
    data = pd.DataFrame({name: QUEUE["wait"], "g": groups * 50})
    formula = f"`{name}` ~ 1"
    fits = cvreg.fit(formula, data, by="g")
    page = Page(written(fits, tmp_path / "out.html", formula, "<u>\udcff.csv"))
    assert not {"i", "b", "u"} & set(dict(page.tags))
    assert (page.under("code"), page.under("summary")) == ([formula], ["Diagnostics", *groups])
    assert "The first 1 of 2 have plots." in page.under("p")
    assert page.under("h3").count("Histogram") == 1
    assert name in page.images[0]["alt"]
    texts = [" ".join(ElementTree.fromstring(each).itertext()) for each in page.drawings]
    assert name in texts[0]
    assert groups[0] in texts[0]


@pytest.mark.parametrize("target", ["missing/out.html", ".", "file/out.html", "x" * 300])
def test_an_unwritable_path_is_one_error_and_leaves_nothing(small, tmp_path, target):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(CvregError, match="Cannot write the report to .* Name a file"):
        written(small, tmp_path / target)
    assert [each.name for each in tmp_path.iterdir()] == ["file"]


def test_a_full_disk_leaves_the_old_report_whole(small, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "out.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CvregError, match="No space left"):
        written(small, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@posix
def test_a_link_and_its_files_mode_survive(small, tmp_path):
    real, link = tmp_path / "real.html", tmp_path / "link.html"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    written(small, link, source="-")
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert "standard input" in Page(real).under("dd")


@posix
def test_a_pipe_is_written_to_and_not_replaced(small, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with subprocess.Popen(["cat", pipe], stdout=subprocess.PIPE) as reader:
        try:
            written(small, pipe)
            assert reader.communicate(timeout=20)[0].endswith(b"</html>\n")
        finally:
            reader.kill()
    assert pipe.is_fifo()


def test_a_choice_leads_with_its_verdict_and_keeps_within_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_MOST_BYTES", 110_000)
    choice = best(FORMULA, QUEUE.assign(system=["<a>", "b"] * 50), goal="min")
    choice.report(path := tmp_path / "out.html")
    page = Page(path)
    shown = [text for tag, text in page.texts if tag not in ("title", "style")]
    assert " ".join(" ".join(shown[:2]).split()) in " ".join(str(choice).split())
    assert shown[0].startswith(f"The winner is {choice.winner}")
    assert page.under("h3").count("Controls") == 2
    assert any("left out to keep the page small: residuals" in text for text in shown)
    assert path.stat().st_size < 115_000


def test_a_report_needs_a_file_name(small):
    with pytest.raises(CvregError, match="needs the name of a file"):
        small.report(None)


def test_very_many_fits_lose_their_sections_before_the_page_grows(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_MOST_BYTES", 40_000)
    monkeypatch.setattr(page_module, "image_of", lambda panel: "")
    cvreg.fit(FORMULA, QUEUE.assign(g=[*range(25)] * 4), by="g").report(path := tmp_path / "a.html")
    count = len(Page(path).under("summary")) - 1
    assert f"The first {count} of 25 have a section." in Page(path).under("p")
    assert path.stat().st_size < 45_000


def unfolded(path):
    """The part of a page that a client sees."""
    text = path.read_text(encoding="utf-8")
    assert text.count('<details class="diagnostics">') == 1
    (shown := path.with_name("shown.html")).write_text(text.partition("<details")[0], "utf-8")
    return Page(shown)


@pytest.fixture(scope="module")
def decision(tmp_path_factory):
    staffing().report(path := tmp_path_factory.mktemp("client") / "answer.html")
    return path


def test_a_client_gets_the_decision_one_table_a_figure_a_measure_and_the_settings(decision):
    page = unfolded(decision)
    assert page.under("h1")[0].startswith("The best system shown to meet the target is staff 4")
    assert [tag for tag, _ in page.tags].count("table") == 1
    marks = [text for text in page.under("span") if not text.startswith("(")]
    assert marks == ["✗ missed", "? undecided", "✓ met", "✓ met"]
    assert [image["alt"].split(",")[0] for image in page.images] == ["mean cost", "mean wait"]
    assert page.under("dd") == [
        "<clinic>.py",
        "12 runs of each of 4 scenarios",
        page.under("dd")[2],
    ]
    assert cvreg.__version__ in page.under("dd")[2]


def test_a_target_is_a_line_in_its_measures_figure():
    _, wait = staffing().plot()
    (target,) = (line for line in wait.lines if line.get_label() == "target")
    assert list(target.get_xdata()) == [5, 5]
    plt.close("all")


def test_a_comparison_without_a_goal_gets_the_same_table(tmp_path):
    data = QUEUE.assign(system=["old", "new"] * 50, seed=[j // 2 for j in range(100)])
    fits = cvreg.compare("wait + service ~ 1", data, pair="seed")
    page = unfolded(written(fits, tmp_path / "out.html"))
    assert [tag for tag, _ in page.tags].count("table") == 1
    assert len(page.images) == 2
    low, high = fits["new", "wait"].conf_int()
    assert any(f"({low:.4f} to {high:.4f})" == text for text in page.under("span"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_clients_page_prints_on_two_pages_at_most(decision):
    pdf = decision.with_suffix(".pdf")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={decision.parent / 'profile'}", f"--print-to-pdf={pdf}"]
    subprocess.run(["chromium", *flags, decision.as_uri()], check=True, capture_output=True)
    assert len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) in (1, 2)
