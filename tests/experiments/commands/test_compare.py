import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from experiments.cli import main
from tests.experiments.helpers import run, scenario

pytestmark = pytest.mark.usefixtures("no_report")

STORED = Path(__file__).parents[1] / "storage" / "format-1"


@pytest.fixture
def compare(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)

    def second_of(*folders):
        assert main(["compare", *map(str, folders), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["studies"][1]

    return second_of


def test_studies_on_one_noise_are_paired_over_the_trials_that_they_share(compare, capsys):
    a = run(scenario(), out="a", trials=1500, controllers=["solve-once"], confidence=0.9)
    b = run(scenario(risk=0.1), out="b", trials=1200)
    found = compare("a", "b")
    assert (found["noise"], found["differs_in"]) == ("paired", ["constraints"])
    less = found["controllers"]["solve-once"]["difference"]
    base, other = (study["solve-once"].per_trial(1200) for study in (a, b))
    expected = stats.ttest_rel(other.costs, base.costs).confidence_interval(0.9)
    assert (less["cost"]["low"], less["cost"]["high"]) == pytest.approx(expected)
    more = other.violated.any(axis=1).mean() - base.violated.any(axis=1).mean()
    assert less["joint"]["mean"] == pytest.approx(more)
    truth = b["solve-once"].exact.joint - a["solve-once"].exact.joint
    assert 0 < less["joint"]["low"] < truth < less["joint"]["high"]
    assert found["controllers"]["open-loop"]["difference"]["against"] == "solve-once"
    assert main(["compare", "a", "b"]) == 0
    assert "trial by trial, over the first 1,200" in " ".join(capsys.readouterr().out.split())


def test_another_seed_gives_welchs_interval(compare):
    a, b = run(out="a"), run(out="b", seed=1)
    found = compare("a", "b")
    costs = [study["solve-once"].per_trial().costs for study in (b, a)]
    expected = stats.ttest_ind(*costs, equal_var=False).confidence_interval()
    cost = found["controllers"]["solve-once"]["difference"]["cost"]
    assert found["noise"] == "independent"
    assert cost["high"] - cost["low"] == pytest.approx(expected.high - expected.low, rel=0.01)


class Quiet:
    """Takes one number of noise a step, where the model takes two."""

    n_noises = 1

    def step(self, k, x, u, w):
        return np.array([x[0] + x[1], x[1] + u[0] + 0.01 * w[0]])


@pytest.mark.parametrize(
    ("change", "noise"),
    [
        (lambda: {"given": scenario(risk=0.05).with_value("horizon", 11)}, "overlapping"),
        (lambda: {"importance": True}, "overlapping"),
        (lambda: {"plant": Quiet}, "overlapping"),
        (lambda: {"plant": lambda k, x, u, w: x + w}, "paired"),
    ],
)
def test_one_seed_pairs_studies_only_if_they_draw_alike(compare, change, noise):
    run(out="a", trials=20), run(out="b", trials=20, **change())
    assert compare("a", "b")["noise"] == noise


def test_a_folder_of_format_1_is_paired_with_a_new_one(compare):
    run(out="new", trials=40, seed=7)
    stored = json.loads((STORED / "study.json").read_text())
    found = compare(STORED, "new")
    assert (found["noise"] == "paired") == (stored["versions"]["numpy"] == np.__version__)
    assert abs(found["controllers"]["open-loop"]["difference"]["cost"]["mean"]) < 1e-6


def test_what_is_no_study_is_named(compare, capsys):
    assert main(["compare", str(STORED), "nowhere"]) == 2
    assert "nowhere: is not a folder" in capsys.readouterr().err
