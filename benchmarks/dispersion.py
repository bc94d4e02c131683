"""A reactor with uncertain kinetics, against do-mpc's multi-stage controller."""

import importlib.util
import warnings
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.measure import at_least, at_most
from experiments import load_scenario, run_study
from smpc.linalg import Array
from tests.problems import closed_loop

WINDOW, PEER_TRIALS = 20, 4


class MultiStage:
    """do-mpc's controller for one trial, as in its example: nine scenarios, one branching."""

    def __init__(self, problem: Any) -> None:
        import casadi
        import do_mpc

        model = do_mpc.model.Model("continuous")
        a, b, T, K = (model.set_variable("_x", name) for name in "abTK")
        flow, cooling = (model.set_variable("_u", name) for name in "FQ")
        alpha, beta = (model.set_variable("_p", name) for name in ("alpha", "beta"))
        decay, exchanged = 1.287e12 * casadi.exp(-9758.3 / (T + 273.15)), 866.88 * (K - T)
        main, side = beta * decay * a, 9.043e9 * casadi.exp(-8560 * alpha / (T + 273.15)) * a**2
        warming = (11 * decay * b + 41.85 * side - 4.2 * main + exchanged / 10.01) / 2.811942
        model.set_rhs("a", flow * (5.1 - a) - main - side)
        model.set_rhs("b", main - (flow + decay) * b)
        model.set_rhs("T", flow * (130 - T) + warming)
        model.set_rhs("K", (cooling - exchanged) / 10)
        model.setup()

        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=WINDOW, n_robust=1, t_step=problem.model.dt, collocation_ni=2)
        mpc.settings.supress_ipopt_output()
        for kind, name, low, high, scale in [
            *(("_x", name, 0.1, 2, 1) for name in "ab"),
            ("_x", "T", 50, np.inf, 100),
            ("_x", "K", 50, 140, 100),
            ("_u", "F", 5, 100, 100),
            ("_u", "Q", -8500, 0, 2000),
        ]:
            mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = low, high
            mpc.scaling[kind, name] = scale
        mpc.set_objective(mterm=(model.x["b"] - 0.6) ** 2, lterm=(model.x["b"] - 0.6) ** 2)
        mpc.set_rterm(F=0.1, Q=1e-3)
        mpc.set_nl_cons("hot", model.x["T"], ub=140, soft_constraint=True, penalty_term_cons=100)
        mpc.set_uncertainty_values(alpha=[1, 1.05, 0.95], beta=[1, 1.1, 0.9])
        mpc.setup()

    def step(self, k: int, states: Array) -> Array:
        if k == 0:
            self.mpc.reset_history()
            self.mpc.x0, self.mpc.u0 = states[0], np.zeros(2)
            self.mpc.set_initial_guess()
        return self.mpc.make_step(states.T).T


def run() -> list[bool]:
    """`shrinking-reset` on `reactor` with a window of 20, beside do-mpc's multi-stage controller"""
    problem = load_scenario("reactor").problem
    options = {"controllers": ["shrinking-reset"], "window": WINDOW, "jobs": 1, "progress": False}
    ours = run_study(problem, trials=2000, **options)["shrinking-reset"]
    met = [
        at_most(
            "share of runs that overheat", (ours.metrics["hot.deepest"].values > 0).mean(), 0.01
        ),
        at_most("mean cost", ours.cost.mean, 0.019),
    ]
    if importlib.util.find_spec("do_mpc") is None:
        print("  MISSED do-mpc is not installed; `make bench` installs it")
        return [*met, False]
    warnings.filterwarnings("ignore", module="casadi|do_mpc")
    peer, start = MultiStage(problem), perf_counter()
    runs = [closed_loop(problem, peer, range(i, i + 1)) for i in range(PEER_TRIALS)]
    seconds, each = (perf_counter() - start) / PEER_TRIALS, ours.seconds / ours.trials
    theirs, same = np.mean([problem.cost(*run) for run in runs]), ours.per_trial(PEER_TRIALS).costs
    hot = sum(states[..., 2].max() > 140 for states, _ in runs)
    print(f"  a trial: {1e3 * each:.1f} ms, against {seconds:.1f} s")
    print(f"  on {PEER_TRIALS} trials: cost {same.mean():.4f}, against {theirs:.4f} with {hot} hot")
    return [*met, at_least("times faster than do-mpc", seconds / each, 300)]
