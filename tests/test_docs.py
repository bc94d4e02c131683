"""Run the code of every page, in order, in an empty folder.

A comment on the line before a block changes what happens to it:

    <!-- not run -->       skip this Python block
    <!-- file: NAME -->    save the block as NAME
    <!-- run -->           run this shell block's `smpc` commands
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from controllers import registry
from experiments import load_study

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n+)?```(\w*)\n(.*?)^```", re.M | re.S)


def script(page):
    """The page's blocks as one Python program."""
    lines = []
    for mark, language, code in BLOCK.findall(page.read_text("utf-8")):
        if mark.startswith("file: "):
            lines.append(f"__import__('pathlib').Path({mark[6:]!r}).write_text({code!r}, 'utf-8')")
        elif mark == "run":
            commands = (shlex.split(c, comments=True) for c in code.replace("\\\n", "").split("\n"))
            main = "__import__('experiments.cli').cli.main"
            lines += [f"assert {main}({c[1:]}) == 0" for c in commands if c[:1] == ["smpc"]]
        elif language == "python" and mark != "not run":
            lines.append(code)
    return "\n".join(lines)


def run_python(file, folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, file, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if script(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    (tmp_path / "page.py").write_text(script(page), "utf-8")
    run_python("page.py", tmp_path)


@pytest.mark.parametrize(
    ("example", "study"), [("python_control", "crane"), ("unicycle", "unicycle")]
)
def test_example_reaches_a_report(example, study, tmp_path):
    out = run_python(ROOT / "examples" / f"{example}.py", tmp_path)
    assert "No risk bound exceeded: solve-once" in out
    report = (tmp_path / "studies" / study / "report.html").read_text("utf-8")
    assert ("linearisations of a nonlinear model" in report) == (study == "unicycle")


def test_matlab_example_reaches_a_report(tmp_path):
    from experiments.cli import main

    options = ["--controllers", "solve-once", "--trials", "200", "--out", str(tmp_path / "out")]
    assert main(["run", str(ROOT / "examples/tanks.toml"), *options]) == 0
    assert "overflow" in (tmp_path / "out/report.html").read_text("utf-8")


def test_heavy_tails_break_only_the_gaussian_tightening(tmp_path):
    rows = [
        line.split()
        for line in run_python(ROOT / "examples/heavy_tails.py", tmp_path).splitlines()[1:]
    ]
    verdicts = {(row[0], row[1]): row[3] for row in rows}
    for controller in ("solve-once", "shrinking"):
        assert verdicts["gaussian", controller] == "exceeds"
        assert verdicts["cantelli", controller] == "below"


def test_the_comparison_runs_every_controller(tmp_path):
    run_python(ROOT / "examples/compare_controllers.py", tmp_path, "100")
    for name in ("converter", "vehicle"):
        study = load_study(tmp_path / "studies" / f"all-{name}")
        assert {*study.results, *study.infeasible} == set(registry.NAMES)
        assert study["tube"].verdict != "exceeds"


def test_fixed_inputs_pay_the_most_for_safety(tmp_path):
    out = run_python(ROOT / "examples/price_of_safety.py", tmp_path, "500")
    rows = {tuple(row[:2]): row[2:] for row in map(str.split, out.splitlines())}
    assert rows["0.05", "open-loop-safe"] == ["infeasible"]
    assert float(rows["0.14", "open-loop-safe"][1]) == pytest.approx(0.13, abs=0.05)
    fixed, fed = (rows["0.14", name] for name in ("open-loop-safe", "solve-once"))
    assert float(fixed[6]) > 1.5 * float(fed[6])  # the mean cost
    assert (tmp_path / "price-of-safety.png").exists()


def test_the_demo_shows_who_recovers_from_a_drift(tmp_path):
    rows = run_python(ROOT / "examples/demo.py", tmp_path, "200").splitlines()[2:-1]
    rates = {name: (float(model), float(drift)) for name, model, drift in map(str.split, rows)}
    assert rates["open-loop"][0] > 0.5
    assert rates["solve-once"][0] < 0.021 < rates["solve-once"][1]
    assert max(rates["shrinking-recover"]) < 0.021
    assert (tmp_path / "studies/drift/report.html").exists()


def test_a_scheme_of_ones_own_runs_on_two_workers_and_is_counted(tmp_path):
    example = ROOT / "examples/own_scheme.py"
    assert len(example.read_text("utf-8").splitlines()) < 40
    # Steps 0, 3, ..., 18 of 1,000 trials, all adopted.
    assert re.search(r"EveryThirdStep .* 7,000 +0 +0 ", run_python(example, tmp_path))
