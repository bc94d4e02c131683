"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so a relative link means the same on the site as on a
code host.
"""

import re
import shutil
import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

ROOT = Path(__file__).parents[2]
sys.path[:0] = [str(ROOT), str(Path(__file__).parent)]

# A page that is not named here goes at the end of the guide.
NAVIGATION = {
    "Start": ["tutorial", "gallery"],
    "Problems": [
        "scenarios",
        "data",
        "signals",
        "obstacles",
        "nonlinear",
        "dispersion",
        "rolling",
        "objectives",
        "plants",
    ],
    "Guide": ["controllers", "studies", "mismatch", "calibration", "report", "exports", "cluster"],
    "Reference": [
        *("commands", "study-format", "reference/smpc", "reference/plants"),
        *("reference/controllers", "reference/experiments", "reference/plots"),
    ],
    "Inside": ["method", "solver", "performance", "architecture"],
}

project = html_title = "smpc"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "source_pages"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst"]
exclude_patterns = [".*", "build", "studies"]
myst_heading_anchors = 4
default_role = "code"
smartquotes_action = "D"  # dashes only, so that quoted values can be copied

autodoc_default_options = {"members": True, "member-order": "bysource"}
# The docstrings give each argument's shape, which says more than its annotation.
autodoc_typehints = "none"
napoleon_use_param = False
# Its own style for attributes cannot take several names on one line.
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_copy_source = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name != root_doc:
        return
    pages = {page.removeprefix("docs/") for page in app.env.found_docs - {root_doc}}
    unnamed = sorted(pages.difference(*NAVIGATION.values()))
    for caption, named in NAVIGATION.items():
        listed = [page for page in named if page in pages] + unnamed * (caption == "Guide")
        lines = ["```{toctree}", ":hidden:", f":caption: {caption}"]
        source[0] += "\n".join(["", *lines, *(f"docs/{page}" for page in listed), "```", ""])


def add_return_type(
    app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """It links to the record that comes back. NumPy's types are cut short."""
    returned = getattr(thing, "__annotations__", {}).get("return")
    if lines and kind in ("function", "method") and returned not in (None, "None"):
        written = stringify_annotation(returned, "smart")
        lines += ["", ":rtype: " + re.sub(r"[~\w.]*ndarray\[.*?dtype\[.*?\]\]", "Array", written)]


def skip_fields(app: Sphinx, kind: str, name: str, thing: Any, *_: Any) -> bool | None:
    """A named tuple's docstring describes its fields, whose own say only their number."""
    return True if str(thing.__doc__).startswith("Alias for field number") else None


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", add_return_type)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("build-finished", add_index)
