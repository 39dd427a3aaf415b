"""Sphinx's settings for the manual. From the top of a checkout, with the extra ``docs``:

    sphinx-build -W -c vignettes . build/site

The site is made from the very Markdown files that the repository shows, with the README as its
front page. Its menu is read from the README's table of pages, so that there is one list to keep.
"""

import re
import shutil
from pathlib import Path

import cvreg

project = "cvreg"
release = cvreg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "data/README.md", "vignettes/*/*.md", "vignettes/api.rst"]
exclude_patterns = [".*", "build", "cvreg", "tests"]
myst_heading_anchors = 3

default_role = "literal"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"cvreg {release}"
html_show_copyright = html_show_sphinx = html_copy_source = False


def toctree(pages, caption=None):
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *(f"/{page}" for page in pages), "```", ""])


def add_menus(app, name, source):
    """Append hidden tables of contents, which would be noise in the Markdown itself."""
    if name == root_doc:
        table = source[0].partition("\n## Manual\n")[2]
        for caption, rows in re.findall(r"\| \*\*(.+)\*\* \|.*\n((?:\| \[.*\n)+)", table):
            source[0] += toctree(re.findall(r"\]\(([\w/-]+)\.(?:md|rst)\)", rows), caption)
    elif name == "vignettes/papers/README":
        papers = re.findall(r"^\| \[.*?\]\((\w+)\.md\)", source[0], re.MULTILINE)
        source[0] += toctree(f"vignettes/papers/{paper}" for paper in papers)


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menus)
    app.connect("build-finished", add_front_page)
