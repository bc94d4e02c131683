"""Calibration, against rates that are known."""

import json

import numpy as np
import pytest
from scipy.stats import binom, norm

from controllers import SolveOnce
from experiments import calibrate, load_scenario, run_study
from experiments.calibration.procedure import upper_bound
from experiments.cli import main
from smpc import ChanceConstraint, InfeasibleError, InputError, Model, Problem, solve
from tests.problems import bundled

QUIET = {"progress": False, "jobs": 1}
# One step, against a wall that the cost pulls at: x = u + w.
WALL = ChanceConstraint("wall", 1, 0, risk=0.01, steps=[1])
STEP = Problem(
    Model(1, 1, 1, horizon=1), initial_mean=0, QN=1, R=0.01, reference=5, constraints=[WALL]
)
BIASED = STEP.model.replace(c=0.8)


def true_rate(calibration):
    return norm.cdf(solve(calibration.scenario.problem).feedforward[0, 0] + 0.8)


def test_the_vehicle_is_calibrated_by_its_exact_probability():
    found = calibrate("vehicle", "solve-once", 0.021, trials=40_000, **QUIET)
    assert found.exact
    assert 0.018 < found.rate <= found.upper <= 0.021
    assert found.violations / found.trials == pytest.approx(found.rate, abs=0.003)
    assert found.summary()["risks"]["lower"][0] == pytest.approx(0.0078, rel=0.1)
    saving = solve(found.scenario.problem).cost - solve(bundled("vehicle")).cost
    assert found.cost_change.low < saving < found.cost_change.high < 0
    assert "it saves" in str(found)


def test_a_plant_that_differs_gets_wider_margins():
    found = calibrate(STEP, "solve-once", 0.05, plant=BIASED, **QUIET)
    assert 0.7 * 0.05 < true_rate(found) < found.upper <= 0.05
    assert (found.factor > 1, found.exact, found.cost_change.low > 0) == (True, False, True)
    assert found.own_rate == pytest.approx(norm.sf(norm.isf(0.01) - 0.8), abs=0.006)


def test_heavy_tails_and_a_bias_on_the_converter():
    true_plant = {"noise": "student-t", "dof": 4, "c": [0.02, 0]}
    scenario = load_scenario("converter").with_value("true_plant", true_plant)
    found = calibrate(scenario, "shrinking", 0.05, trials=8000, **QUIET)
    check = run_study(found.scenario, controllers="shrinking", trials=20_000, seed=7, **QUIET)
    assert 0.7 * 0.05 < check["shrinking"].joint.rate < 0.05


def test_validations_together_are_wrong_no_more_often_than_allowed():
    """At a true rate that is just too high, every pass is a wrong claim."""
    counts, chance = np.arange(201), binom.pmf(np.arange(201), 2000, 0.05)
    wrong = [
        chance[np.array([upper_bound(k, 2000, 0.1, validation) for k in counts]) <= 0.05].sum()
        for validation in range(1, 5)
    ]
    assert 0.07 < sum(wrong) <= 0.1


def test_over_many_seeds_the_claim_is_as_good_as_its_confidence():
    options = {"plant": BIASED, "trials": 400, "confidence": 0.6, **QUIET}
    found = [calibrate(STEP, "solve-once", 0.1, seed=seed, **options) for seed in range(15)]
    assert np.mean([true_rate(each) > each.upper for each in found]) <= 0.4
    assert len({each.factor for each in found}) > 5


def test_a_target_out_of_reach_gets_the_best_rate():
    brakes = ChanceConstraint("brakes", on="input", lower=-2.5, risk=0.01)
    with pytest.raises(
        InfeasibleError, match=r"best rate found is 0\.04\d+, .* Wider margins are inf"
    ):
        calibrate(
            STEP.replace(constraints=[WALL, brakes]), "solve-once", 0.02, plant=BIASED, **QUIET
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((STEP, "solve-once", 0.95), "target: is the chance of a violation"),
        ((STEP, "solve-once,tube", 0.1), "controller: must be one"),
        ((STEP, SolveOnce(STEP), 0.1), "controller: is already built"),
        ((STEP.replace(constraints=[]), "tube", 0.1), "has no constraint on a state"),
        ((STEP, "shrinking", 0.001), "trials: 1,000 cannot validate"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrate(*arguments, trials=1000, **QUIET)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_the_command_writes_what_it_validated(suffix, tmp_path, capsys):
    file = str(tmp_path / f"calibrated.{suffix}")
    command = ["calibrate", "lane-keeping", "--controller", "solve-once", "--target", "0.05"]
    assert main([*command, "--trials", "500", "--json", "--write", file]) == 0
    printed = json.loads(capsys.readouterr().out)
    result = run_study(file, controllers="solve-once", trials=2, **QUIET)["solve-once"]
    assert result.exact.joint == printed["rate"]
    assert main([*command, "--write", file]) == 2
    assert "exists already" in capsys.readouterr().err
