"""The manual leaves out no public name, no record that one hands back, and no bundled scenario."""

import doctest
import importlib
import inspect
import pkgutil
import re
import sys
from functools import cached_property
from pathlib import Path

import pytest

import controllers
from experiments.scenario import BUNDLED

PUBLIC = ("smpc", "plants", "controllers", "experiments", "experiments.plots", "experiments.report")
DOCS = Path(__file__).parents[1] / "docs"
TEXT = "\n".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.rst"))


def listed(directive):
    return re.findall(rf"^\.\. {directive}:: (\S+)", TEXT, re.M)


def returned(thing):
    """The project's classes that a function returns, or a class's public methods do."""
    if inspect.isclass(thing):
        members = (m for name, m in inspect.getmembers_static(thing) if not name.startswith("_"))
        return set().union(*(returned(member) for member in members if not inspect.isclass(member)))
    for wrapper, inner in (
        (property, "fget"),
        (cached_property, "func"),
        (classmethod, "__func__"),
    ):
        thing = getattr(thing, inner) if isinstance(thing, wrapper) else thing
    if not inspect.isfunction(thing):
        return set()
    # As text, since an annotation may name what is imported only for type checkers.
    words = re.findall(r"\w+", str(thing.__annotations__.get("return")))
    named = (getattr(sys.modules[thing.__module__], word, None) for word in words)
    return {c for c in named if inspect.isclass(c) and c.__module__.split(".")[0] in PUBLIC}


def test_every_public_module_is_in_the_reference():
    assert sorted(listed("automodule")) == sorted(PUBLIC)


def test_every_record_that_is_returned_is_in_the_reference():
    modules = map(importlib.import_module, PUBLIC)
    documented = [getattr(module, name) for module in modules for name in module.__all__]
    documented += map(pkgutil.resolve_name, listed("autoclass"))
    wanted = set().union(*map(returned, documented))
    assert {"Outlook", "Proposal", "PerTrial"} <= {kind.__name__ for kind in wanted}
    assert [kind for kind in wanted if kind not in documented] == []


def test_the_gallery_shows_every_bundled_scenario():
    pictures = re.findall(
        r"\]\((images/gallery-(.*?)\.png)\)", (DOCS / "gallery.md").read_text("utf-8")
    )
    assert [name for path, name in pictures if (DOCS / path).exists()] == list(BUNDLED)


def public_docstrings():
    finder = doctest.DocTestFinder()
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            yield from (t for t in finder.find(getattr(module, name), globs={}) if t.examples)


@pytest.mark.parametrize("example", list(public_docstrings()), ids=lambda example: example.name)
def test_the_example_in_a_docstring(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, report


def test_the_main_names_have_examples():
    main = {"Model", "NonlinearModel", "ChanceConstraint", "Obstacle", "Problem", "solve"}
    main |= {"Replanner", "run_study", "run_sweep", "calibrate", "load_scenario", "load_study"}
    assert main | {*controllers.__all__} <= {example.name for example in public_docstrings()}
