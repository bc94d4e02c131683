"""Tables for papers hold the study's numbers, and users' names as text."""

import re
import shutil
import subprocess

import pytest

from experiments import run_sweep
from experiments.cli import main
from experiments.tables.tex import figures, text
from smpc import InputError
from tests.experiments.helpers import run, scenario

NAMES = ["a_b 5% & \\θ", "[x] {#} $~^ Δ<µ ẋ θ̇ x₁² é °C ≤ --", "\\input{secret}"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    named = scenario(risk=0.05).with_value("constraints.wall.name", NAMES[2])
    options = {"controllers": dict(zip(NAMES, ["open-loop", "solve-once"], strict=False))}
    options["metrics"] = {"end_x": lambda states, inputs: states[:, -1, 0]}
    return run(named, out=tmp_path_factory.mktemp("study"), **options)


def cells(table):
    return [line[2:-3].split(" & ") for line in table.splitlines() if line.endswith("\\\\")]


def numbers(cell):
    return [float(n) for n in re.findall(r"[\d.]+(?:e-\d+)?", cell.replace(r"{\times}10^{", "e"))]


def test_the_rates_are_the_studys(study):
    header, *rows = cells(study.to_latex())
    assert header == [
        "Controller",
        "Rate",
        r"95\% interval",
        "Risk",
        "Verdict",
        "Mean cost",
        "Misses",
    ]
    for row, result in zip(rows, study.results.values(), strict=True):
        joint, cost = result.joint, result.cost
        assert numbers(" ".join(row[1:4])) == pytest.approx([*joint[1:4], joint.risk], rel=5e-3)
        assert row[4] == joint.verdict
        half = (cost.high - cost.low) / 2
        assert [*numbers(row[5]), 0][:2] == pytest.approx([cost.mean, half], abs=0.05 * half + 1e-5)
    assert [row[6] for row in rows] == ["a step's risk, the target", ""]
    assert rows[0][4] == "below"
    assert rows[0][0] == r"a\_b 5\% \& \textbackslash{}$\theta$"


def test_the_other_tables(study):
    result = study[NAMES[1]]
    *_, step, rate, _, _, _ = cells(study.to_latex("constraints"))[2]
    assert int(step) == study.problem.halfspaces.step[result.worst]
    assert numbers(rate) == pytest.approx([result.constraints.rate.max()], rel=5e-3)
    assert [row[0] for row in cells(study.to_latex("metrics"))[1::2]] == ["cost", r"end\_x"]
    assert cells(study.to_latex("terminal"))[2][1] == result.terminal.mean_verdict
    assert "\\caption{$x$}\n\\label{t:x}" in study.to_latex(caption="$x$", label="t:x")
    with pytest.raises(InputError, match="nothing for that table"):
        run(scenario().with_value("terminal", None), trials=5).to_latex("terminal")


def test_numbers_are_set_as_mathematics():
    assert figures("-1.5e+03 +/- 2e-05") == r"$-1.5{\times}10^{3} \pm 2{\times}10^{-5}$"
    assert figures("2 (1 to 3)") == "$2$ ($1$--$3$)"
    assert text("two\nlines") == r"two\textbackslash{}nlines"


def test_a_sweep_shows_its_infeasible_values(tmp_path):
    options = {"controllers": ["solve-once"], "trials": 20, "progress": False, "out": tmp_path}
    sweep = run_sweep(scenario(), "constraints.wall.b", [-50, 20], **options)
    rows = cells(sweep.to_latex())
    assert [row[:2] for row in rows[1:]] == [["$-50$", "infeasible"], ["$20$", "solve-once"]]
    assert (tmp_path / "sweep.tex").read_text() == sweep.to_latex()


@pytest.mark.parametrize("engine", [None, "pdflatex"])
def test_the_reports_tables(study, engine):
    if engine and not shutil.which(engine):
        pytest.skip("needs LaTeX")
    assert main(["report", str(study.folder), "--format", "tex"]) == 0
    tables = (study.folder / "tables.tex").read_text("utf-8")
    body = [line for line in tables.splitlines() if not line.startswith("%")]
    assert body.count("\\begin{table}") == 4
    assert all(line.isascii() and "\\input" not in line for line in body)
    if engine:
        page = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables}"
        (study.folder / "paper.tex").write_text(page + r"\end{document}")
        subprocess.run([engine, "-halt-on-error", "paper"], cwd=study.folder, check=True)
