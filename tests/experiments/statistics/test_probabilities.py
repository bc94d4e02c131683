"""Exact probabilities and importance sampling, against each other and against plain sampling."""

import numpy as np
import pytest
from scipy import stats

from experiments.simulation.chunk import Record
from experiments.simulation.noise import draw
from experiments.simulation.response import Pushes, flatten, gradients
from experiments.statistics.exact import exact_probabilities
from experiments.statistics.tally import Tally
from smpc import ChanceConstraint, InputError, Model, Problem, solve, steer_mean
from smpc.lowering.lowered import lower
from tests.experiments.helpers import covers, run, scenario


@pytest.mark.parametrize(
    ("name", "sampled", "standard_error"),
    [("double-integrator", 0.00101, 1e-5), ("vehicle", 0.00222, 2e-5)],
)
def test_the_joint_probability_is_that_of_ten_million_samples(name, sampled, standard_error):
    problem = scenario(name).problem
    exact = exact_probabilities(lower(problem), solve(problem))
    assert exact.joint == pytest.approx(sampled, abs=2 * standard_error)
    assert exact.joint_error < standard_error


@pytest.mark.parametrize(("steps", "limit"), [(5, 1.0), (30, 1.5), (12, 5.0)])
@pytest.mark.parametrize("rows", [[[1]], [[1], [1]], [[1], [-1]]])
def test_independent_steps_have_a_closed_form(steps, limit, rows):
    """Repeated and opposed rows make the covariance singular."""
    constraint = ChanceConstraint("limit", rows, limit, risk=0.4)
    problem = Problem(Model(0, 1, 1, horizon=steps), initial_mean=0, R=1, constraints=[constraint])
    exact = exact_probabilities(lower(problem), steer_mean(problem))
    truth = 1 - (1 - len(np.unique(rows)) * stats.norm.sf(limit)) ** steps
    assert exact.joint == pytest.approx(truth, rel=2e-3, abs=exact.joint_error)
    assert exact.joint_error < 0.03 * truth


def test_a_joint_probability_of_too_many_constraints_is_left_out():
    limit = ChanceConstraint("limit", [1], 3.5, risk=0.4)
    problem = Problem(Model(0, 1, 1, horizon=300), initial_mean=0, R=1, constraints=[limit])
    study = run(problem, controllers=["open-loop"], trials=20)
    assert study.summary()["controllers"]["open-loop"]["joint"]["exact"] is None
    assert study["open-loop"].exact.constraints[1:] == pytest.approx(stats.norm.sf(3.5), rel=1e-4)
    assert "nan" not in str(study)


def with_sensor():
    model = Model([[1, 1], [0, 1]], [0, 1], 0.1, horizon=8, C=[[1, 0]], V=0.2)
    constraints = [
        ChanceConstraint("wall", [1, 0], 1.5, risk=0.1, steps=range(2, 9)),
        ChanceConstraint("brake", [-1], 0.8, risk=0.1, on="input"),
    ]
    start = {"initial_mean": [-3, 1], "initial_cov": [0.3, 0.1]}
    return Problem(model, **start, Q=1, R=0.3, reference=[2, 0], constraints=constraints)


@pytest.mark.parametrize("make", [with_sensor, lambda: scenario("converter").problem])
def test_exact_probabilities_match_the_simulation(make):
    problem = make()
    result = run(problem, controllers=["solve-once"], trials=20_000, confidence=0.999)["solve-once"]
    assert covers(result.constraints, result.exact.constraints)
    assert covers(result.joint, result.exact.joint)
    assert covers(result.joint_input, result.exact.joint_input)
    assert min(result.joint.violations, result.joint_input.violations) > 20

    rows, plan, model = problem.halfspaces, result.plan, problem.model
    slopes = flatten(gradients(lower(problem), plan, rows, Pushes.of(model)))
    noise = flatten(draw(0, range(500), model, model.n_noises)[0])
    predicted = rows.values(plan.means, plan.feedforward) + noise @ slopes.T
    np.testing.assert_allclose(rows.values(result.states, result.inputs), predicted, atol=1e-8)


def test_importance_sampling_measures_a_risk_of_one_in_a_million():
    study = run(scenario(risk=1e-6), controllers=["solve-once"], trials=20_000, importance=True)
    result = study["solve-once"]
    active = result.exact.constraints > 1e-7
    assert active.sum() >= 2
    np.testing.assert_allclose(
        result.constraints.rate[active], result.exact.constraints[active], rtol=0.2
    )
    assert covers(result.constraints, result.exact.constraints)
    assert covers(result.cost, result.plan.cost)
    weights = result.per_trial().weights
    assert weights.mean() == pytest.approx(1, abs=0.04)
    assert study.effective_trials == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert not study.warnings


def test_importance_sampling_works_under_output_feedback():
    result = run(with_sensor(), controllers=["solve-once"], trials=5000, importance=True)[
        "solve-once"
    ]
    assert covers(result.constraints, result.exact.constraints)


def test_importance_sampling_agrees_with_plain_sampling_for_shrinking():
    options = {"given": scenario(risk=0.01), "controllers": ["shrinking"]}
    plain = run(**options, trials=12_000)["shrinking"]
    weighted = run(**options, trials=3000, seed=1, importance=True)["shrinking"]
    assert covers(plain.constraints, weighted.constraints.rate)
    assert weighted.joint.rate == pytest.approx(plain.joint.rate, rel=0.25)


def test_a_rate_that_the_shifts_never_reach_is_not_called_safe():
    study = run(scenario(risk=1e-6), controllers=["shrinking-reset"], trials=200, importance=True)
    assert study["shrinking-reset"].joint[:2] == (0, 0)
    assert study["shrinking-reset"].verdict == "consistent"
    assert "next to no violations" in str(study)


def test_importance_sampling_without_a_rare_event_is_refused():
    with pytest.raises(InputError, match="use plain sampling"):
        run(scenario().problem.replace(constraints=[]), importance=True)


def test_degenerate_weights_are_noticed():
    def labels(weights):
        tally, zeros = Tally(scenario().problem, 0.95, weighted=True), np.zeros(100)
        violated = np.packbits(np.tile(np.arange(11) == 3, (100, 1)), axis=1)
        final, solves = np.zeros((100, 2)), np.zeros((100, 6), int)
        record = Record(zeros, final, violated, zeros - 1, solves, zeros, zeros, zeros)
        tally.add(record, record, weights)
        return tally.degenerate()

    assert not labels(np.full(100, 1e-3))
    assert labels(np.append(np.full(99, 1e-3), 1)) == ["`wall` at step 3", "any state constraint"]


@pytest.mark.parametrize("name", ["landing", "lane-keeping"])
def test_exact_probabilities_of_balls_rates_and_outputs_match_the_simulation(name):
    risky = scenario(name, risk=0.3)
    result = run(risky, controllers=["solve-once"], trials=20_000, confidence=0.999)["solve-once"]
    assert covers(result.constraints, result.exact.constraints)
    assert result.joint.violations > 50


def test_a_centred_ball_has_the_chi_square_tail():
    ball = ChanceConstraint("ball", radius=5, risk=0.01, steps=[0])
    model = Model(np.eye(3), np.eye(3), horizon=1)
    problem = Problem(model, initial_mean=[1, 0, 0], initial_cov=0.5, R=1, constraints=[ball])
    exact = exact_probabilities(lower(problem), solve(problem))
    assert exact.constraints[0] == pytest.approx(stats.ncx2.sf(50, 3, 2), rel=0.01)
