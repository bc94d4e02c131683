"""Imports point one way, and the mathematics has no side effects."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "smpc": {"smpc"},
    "plants": {"plants", "smpc"},
    "controllers": {"controllers", "smpc"},
    "experiments": {"experiments", "controllers", "plants", "smpc"},
}


def nodes(package):
    files = sorted((ROOT / package).rglob("*.py"))
    assert files
    return [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]


def imported(package):
    names = set()
    for node in nodes(package):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    assert imported(package) & MAY_IMPORT.keys() == MAY_IMPORT[package]


def test_the_mathematics_neither_prints_nor_plots_nor_opens_files():
    assert not imported("smpc") & {"matplotlib", "tqdm", "json", "csv", "tomllib"}
    calls = [node.func for node in nodes("smpc") if isinstance(node, ast.Call)]
    assert not {call.id for call in calls if isinstance(call, ast.Name)} & {"print", "open"}
