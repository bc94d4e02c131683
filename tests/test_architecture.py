"""Imports point one way, and the mathematics has no side effects."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "smpc": {"smpc"},
    "plants": {"plants", "smpc"},
    "controllers": {"controllers", "smpc"},
    "experiments": {"experiments", "controllers", "plants", "smpc"},
}


# Within a package, each layer may import those after it.
LAYERS = {
    "smpc": [
        {"feedback"},
        {"planning"},
        {"lowering"},
        {"problem", "solvers"},
        {"models", "standard"},
        {"arguments"},
        {"errors", "linalg", "plan", "protocols", "threads", "units"},
    ],
    "experiments": [
        {"cli", "commands"},
        {"calibration"},
        {"sweep", "runner"},
        {"study"},
        {"report", "plots", "tables"},
        {"storage"},
        {"preparation"},
        {"statistics", "workers"},
        {"simulation"},
        {"scenario", "user_code"},
        {"findings"},
    ],
}
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for package in MAY_IMPORT
    for file in (ROOT / package).rglob("*.py")
}


def imports_of(tree):
    """Every module that a file imports, inside functions and under TYPE_CHECKING too."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else node.module for name in inner}
    return names


IMPORTS = {module: imports_of(tree) for module, tree in MODULES.items()}


def within(package):
    found = [module for module in MODULES if f"{module}.".startswith(f"{package}.")]
    assert found
    return found


def nodes(package):
    return [node for module in within(package) for node in ast.walk(MODULES[module])]


def imported(package, depth=0):
    names = {name for module in within(package) for name in IMPORTS[module]}
    return {".".join(name.split(".")[: depth + 1]) for name in names}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    assert imported(package) & MAY_IMPORT.keys() == MAY_IMPORT[package]


def test_no_files_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("experiments.plots") < order.index("experiments.study")


@pytest.mark.parametrize("package", LAYERS)
def test_the_stages_import_downwards(package):
    rank = {f"{package}.{name}": i for i, layer in enumerate(LAYERS[package]) for name in layer}
    assert {".".join(m.split(".")[:2]) for m in within(package)} == {package, *rank}
    for stage, own in rank.items():
        above = {name for name in imported(stage, 1) if rank.get(name, own) < own}
        assert not above, stage


def test_the_solvers_know_nothing_of_what_users_state():
    known = imported("smpc.solvers", 1) | imported("smpc.standard", 1)
    assert not known & {"smpc.problem", "smpc.models"}


def test_few_files_lie_loose():
    assert len([path for path in (ROOT / "smpc").iterdir() if path.is_file()]) <= 8


def private_attributes(package):
    """Those that it defines, and those that it reads from objects other than its own."""
    defined, read = set(), set()
    for node in nodes(package):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined.add(node.attr)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()"):
            read.add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            read.add(str(getattr(node.args[1], "value", "")))
        elif isinstance(node, ast.ClassDef):
            defined |= {getattr(part, "name", "") for part in node.body}
            defined |= {part.target.id for part in node.body if isinstance(part, ast.AnnAssign)}
    return [{name for name in names if re.match("_[a-z]", name)} for names in (defined, read)]


FOLDERS = [f"smpc.{path.parent.name}" for path in sorted(ROOT.glob("smpc/*/__init__.py"))]


@pytest.mark.parametrize("package", [*FOLDERS, "plants", "controllers", "experiments"])
def test_no_package_reads_the_private_attributes_of_another(package):
    own, read = private_attributes(package)
    ours = set().union(*(private_attributes(each)[0] for each in MAY_IMPORT))
    assert read & ours <= own


@pytest.mark.parametrize("package", ["plants", "controllers", "experiments"])
def test_the_solvers_are_private(package):
    assert "smpc.solvers" not in imported(package, 1)


def test_the_mathematics_neither_prints_nor_plots_nor_opens_files():
    assert not imported("smpc") & {"matplotlib", "tqdm", "json", "csv", "tomllib"}
    calls = [node.func for node in nodes("smpc") if isinstance(node, ast.Call)]
    assert not {call.id for call in calls if isinstance(call, ast.Name)} & {"print", "open"}
