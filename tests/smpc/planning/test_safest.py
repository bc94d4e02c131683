"""Fixed inputs that keep the risks, and the least risk, against an NLP solver and sampling."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import smpc
from controllers import SafeOpenLoop
from experiments import load_scenario, load_study, run_study, run_sweep
from experiments.cli import main
from experiments.scenario import problem_document
from smpc import ChanceConstraint, InfeasibleError, InputError, Model, Problem, least_risk, solve

QUIET = {"jobs": 1, "progress": False}
THREE = ["open-loop-safe", "solve-once", "shrinking"]


def funnel(seed, joint_risk=0.3, allocation="iterative"):
    """A lane that narrows, which bounded inputs barely reach."""
    rng = np.random.default_rng(seed)
    A = [[1, 1], [0, rng.uniform(0.6, 1)]]
    model = Model(A, [[0.5], [1]], np.diag(rng.uniform(0.01, 0.03, 2)), horizon=6)
    widths = np.array([3, 2, 1.2, 0.8, 0.5, 0.4])[:, None] * rng.uniform(0.9, 1.2, (6, 2))
    shares = {"joint_risk": joint_risk, "allocation": allocation}
    lane = ChanceConstraint("lane", a=[[1, 0], [-1, 0]], b=widths, steps=range(1, 7), **shares)
    push = ChanceConstraint("push", on="input", lower=-0.25, upper=0.25, risk=0.01)
    return Problem(model, initial_mean=[-1.8, 0], R=1, constraints=[lane, push])


def lane_risks(problem, inputs):
    model, mean, cov, risks = problem.model, problem.initial_mean, np.zeros((2, 2)), []
    for A, B, D, u, b in zip(
        model.A, model.B, model.D, inputs, problem.constraints[0].b, strict=True
    ):
        mean, cov = A @ mean + B[:, 0] * u, A @ cov @ A.T + D @ D.T
        risks += [*norm.sf((b - [mean[0], -mean[0]]) / np.sqrt(cov[0, 0]))]
    return np.array(risks)


def least_by_nlp(problem):
    start = solve(problem, feedback=False).feedforward[:, 0]
    found = minimize(
        lambda u: np.log(lane_risks(problem, u).sum()),
        start,
        method="SLSQP",
        bounds=[(-0.25, 0.25)] * 6,
        tol=1e-12,
    )
    return np.exp(found.fun)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_risk_of_fixed_inputs_is_that_of_an_nlp_solver(seed):
    problem = funnel(seed)
    safest = least_risk(problem, "lane", feedback=False)
    least, plan = safest.halfspaces.joint_risk("state"), solve(safest, feedback=False)
    # The rows that run no risk still share 1e-9.
    assert -1e-4 * least < least - least_by_nlp(problem) < 0.01 * least + 1e-9
    assert lane_risks(problem, plan.feedforward[:, 0]).sum() <= least * (1 + 1e-4)
    assert not plan.gains.any()


def test_feedback_lowers_the_least_risk():
    fixed, fed = (least_risk(funnel(0), "lane", feedback) for feedback in (False, True))
    assert fed.halfspaces.joint_risk("state") < fixed.halfspaces.joint_risk("state") / 10
    assert (solve(fed).risks <= fed.halfspaces.risk * (1 + 1e-6)).all()


def test_allocation_finds_a_plan_where_the_even_split_has_none():
    least = least_by_nlp(funnel(1))
    with pytest.raises(InfeasibleError):
        solve(funnel(1, 1.05 * least, "even"), feedback=False)
    plan = solve(funnel(1, 1.05 * least), feedback=False)
    assert lane_risks(funnel(1), plan.feedforward[:, 0]).sum() <= 1.05 * least * (1 + 1e-4)
    with pytest.raises(InfeasibleError, match="least risk found for `lane`"):
        solve(funnel(1, 0.9 * least), feedback=False)


def test_a_problem_that_allocation_solves_has_no_diagnosis():
    def docking(allocation):
        scenario = load_scenario("docking").with_value("constraints.approach.joint_risk", 1e-4)
        return scenario.with_value("constraints.approach.allocation", allocation).problem

    assert smpc.diagnose(docking("even"))
    assert smpc.diagnose(docking("iterative")) is None


def test_a_study_holds_fixed_inputs_to_their_own_shares(tmp_path):
    problem = funnel(1, 1.05 * least_by_nlp(funnel(1)))
    run_study(problem, controllers=THREE[:2], trials=5000, out=tmp_path / "s", **QUIET)
    study = load_study(tmp_path / "s")
    result = study["open-loop-safe"]
    assert result.constraints.risk == pytest.approx(result.plan.budgets)
    assert result.constraints.bound == pytest.approx(result.plan.budgets)
    assert result.verdict != "exceeds"
    assert result.joint.low < result.exact.joint < result.joint.high
    on_states = result.exact.constraints[~problem.halfspaces.on_input]
    assert on_states == pytest.approx(lane_risks(problem, result.inputs[0, :, 0]), abs=1e-9)
    assert study.replay("open-loop-safe", 3).states == pytest.approx(result.states[3])


def test_where_no_fixed_inputs_do_a_study_says_so_and_runs_the_others(tmp_path):
    problem = funnel(1, 0.5 * least_by_nlp(funnel(1)))
    for trials in (10, 20):
        run_study(problem, controllers=THREE, trials=trials, out=tmp_path / "s", **QUIET)
    study = load_study(tmp_path / "s")
    assert list(study.results) == THREE[1:]
    assert "least risk found" in study.summary()["infeasible"]["open-loop-safe"]
    assert ["open-loop-safe", "infeasible"] in [line.split() for line in str(study).splitlines()]
    assert "no fixed inputs keep the risks" in (tmp_path / "s" / "report.html").read_text()
    with pytest.raises(InfeasibleError, match="No fixed inputs"):
        run_study(problem, controllers=THREE[:1], **QUIET)


def test_a_sweep_goes_on_past_the_last_value_that_fixed_inputs_meet():
    values = [0.5 * least_by_nlp(funnel(1)), 0.3]
    sweep = run_sweep(
        funnel(1), "constraints.lane.joint_risk", values, controllers=THREE[:2], trials=50, **QUIET
    )
    refused = [
        (r["value"], r["controller"])
        for r in sweep.summary()["rows"]
        if r["verdict"] == "infeasible"
    ]
    assert refused == [(values[0], "open-loop-safe")]
    assert set(THREE[:2]) == set(sweep.controllers)
    assert sweep.plot().lines


def test_fixed_inputs_on_a_nonlinear_model_keep_their_risks():
    problem = load_scenario("drag").problem
    wide = [
        dataclasses.replace(c, risk=0.2, joint_risk=None, allocation="even")
        for c in problem.constraints
    ]
    problem = problem.replace(constraints=wide, initial_cov=1e-4)
    result = run_study(problem, controllers=[SafeOpenLoop], trials=2000, **QUIET)["SafeOpenLoop"]
    assert np.ptp(result.inputs, axis=0).max() == 0
    assert result.constraints.rate.max() < 0.24


def test_the_command_gives_the_least_risk(tmp_path, capsys):
    (path := tmp_path / "funnel.json").write_text(json.dumps(problem_document(funnel(2))))
    assert main(["solve", str(path), "--least-risk", "lane", "--no-feedback", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["least_risk"]
    assert found == pytest.approx(least_by_nlp(funnel(2)), rel=0.01)


@pytest.mark.parametrize(("name", "message"), [("push", "no joint_risk"), ("lame", "lane")])
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        least_risk(funnel(0), name)


@pytest.mark.parametrize("find", [solve, lambda problem: least_risk(problem, "lane")])
def test_another_limit_that_the_start_breaks_is_named(find):
    lane = ChanceConstraint("lane", upper=5, joint_risk=0.1, allocation="iterative")
    floor = ChanceConstraint("floor", lower=1, risk=0.1)
    problem = Problem(Model(1, 1, 0.1, horizon=3), initial_mean=0, R=1, constraints=[lane, floor])
    with pytest.raises(InfeasibleError, match=r"`floor` .* at step 0 has risk 1 under the"):
        find(problem)
