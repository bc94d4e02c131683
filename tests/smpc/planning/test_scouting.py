"""Nonlinear problems from no guess, against IPOPT's optima, SLSQP and sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from controllers import ShrinkingReset, SolveOnce
from smpc import (
    ChanceConstraint,
    InfeasibleError,
    NonlinearModel,
    Obstacle,
    Problem,
    allocate_risk,
    solve,
)
from tests.problems import closed_loop, rates, within_bounds
from tests.textbook import CLASSICS, flight


# A car at rest, a saddle, a redundant target, a stiff coil, and a guess of zero that runs dry.
@pytest.mark.parametrize("name", ["parking", "sideways", "slew", "motor", "tanks"])
def test_a_classic_reaches_its_known_optimum(name):
    plan = solve(CLASSICS[name].problem())
    assert CLASSICS[name].excess(plan) < 1e-3
    assert CLASSICS[name].error(plan) < 1e-4


def brockett(k, x, u, w):
    (a, b, _), (p, q) = x.T, u.T
    return x + 0.1 * np.stack([p, q, a * q - b * p], axis=-1) + 1e-4 * w


def loop(horizon=10, **options):
    """Its third state changes by the area that the other two enclose."""
    sizes = {"n_states": 3, "n_inputs": 2, "n_noises": 3, "horizon": horizon}
    model = NonlinearModel(brockett, **sizes, **options)
    return Problem(model, initial_mean=[0, 0, 0], R=1, terminal_mean=[0, 0, 1])


@pytest.mark.parametrize("delay", [0, 2])
def test_the_shortest_way_round_an_area_is_a_regular_polygon(delay):
    assert solve(loop(10 + delay, delay=delay)).cost == pytest.approx(
        200 * np.tan(np.pi / 10), 1e-4
    )


def test_rates_and_totals_agree_with_a_nonlinear_program():
    limits = [
        ChanceConstraint("rate", on="input_rate", lower=-1.7, upper=1.7, risk=0.4),
        ChanceConstraint("sum", upper={"x0": 1}, total=True, risk=0.4),
    ]
    plan = solve(loop().replace(constraints=limits, R_rate=0.1))

    def run(flat):
        inputs, states = flat.reshape(-1, 2), [np.zeros(3)]
        for u in inputs:
            states.append(brockett(0, states[-1], u, 0))
        return np.array(states), np.diff(inputs, axis=0, prepend=0).ravel()

    best = minimize(
        lambda u: u @ u + 0.1 * (run(u)[1] ** 2).sum(),
        plan.feedforward.ravel() * 1.1,
        constraints=[
            {"type": "eq", "fun": lambda u: run(u)[0][-1] - [0, 0, 1]},
            {
                "type": "ineq",
                "fun": lambda u: np.append(1.7**2 - run(u)[1] ** 2, 1 - run(u)[0][:, 0].sum()),
            },
        ],
    )
    assert plan.cost == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_a_state_guess_chooses_the_optimum(side):
    turn = np.linspace(0, 2 * np.pi, 11)
    guess = {"x0": 0.4 * side * np.sin(turn), "x1": 0.4 * side * (1 - np.cos(turn))}
    assert side * solve(loop(state_guess=guess)).means[5, 1] > 0.5


def test_parking_in_closed_loop():
    problem = CLASSICS["parking"].problem([0.02, 0.02, 0.01, 0.02], terminal_cov=0.01)
    problem = allocate_risk(problem)
    for controller in (SolveOnce(problem), reset := ShrinkingReset(problem)):
        states, inputs = closed_loop(problem, controller, 100)
        assert_allclose(states[:, -1].mean(axis=0), [0, 2.5, 0, 0], atol=0.05)
        assert within_bounds(problem, states, inputs)
    assert not reset.solves["kept_failed"].any()


def test_a_parked_robot_steps_aside():
    walker = Obstacle(
        "walker", of=[0, 1], center=np.linspace([3, 0], [-3, 0], 26), radius=0.4, risk=0.01
    )
    parked = CLASSICS["sideways"].problem(0.005, reference=None, obstacles=[walker])
    problem = allocate_risk(parked)
    controller = SolveOnce(problem)
    assert (controller.plan.gap, np.abs(controller.plan.means[:, 1]).max() > 0.4) == (None, True)
    assert 0 < rates(problem, *closed_loop(problem, controller, 2000)).max() < 0.03


def test_a_crowd_of_obstacles_in_three_dimensions():
    crowded = flight(14, horizon=16)
    problem = allocate_risk(crowded)
    controller = SolveOnce(problem)
    assert controller.plan.cost > 1.02 * solve(crowded.replace(obstacles=[])).cost
    assert within_bounds(problem, *closed_loop(problem, controller, 1000))


def test_what_is_still_violated_is_named():
    fence = ChanceConstraint("fence", lower=-0.05, upper=0.05, steps=[3], risk=0.1)
    away = ChanceConstraint("away", lower={"x0": 1}, steps=[3], risk=0.1)
    with pytest.raises(InfeasibleError, match=r"No plan was found.*at step 3 is passed by 0\.\d"):
        solve(loop().replace(constraints=[fence, away]))
    at_once = ChanceConstraint("away", lower={"x0": 1}, risk=0.1)
    with pytest.raises(
        InfeasibleError, match=r"Infeasible: `away`.* under the initial distribution"
    ):
        solve(loop().replace(constraints=[at_once]))
