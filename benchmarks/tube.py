"""The tube controller against ampyc's, on ampyc's own example."""

import importlib.util
from time import perf_counter
from unittest import mock

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

from benchmarks.measure import Timed, at_least, at_most
from controllers import Tube
from controllers.tube.qp import Terminal
from controllers.tube.stages import Stages
from smpc import ChanceConstraint, Model, Problem
from tests.problems import closed_loop

RISK = 0.1


def _at_rest(*_) -> Terminal:
    """ampyc's terminal constraint, a nominal state of zero, so that the QPs are the same."""
    return Terminal(np.eye(2), np.zeros(2), np.zeros(2))


class Ampyc:
    """ampyc's controller for a single trial, with the same gain and tightening."""

    def __init__(self, params, P, K) -> None:
        from ampyc.controllers import IndirectFeedbackSMPC
        from ampyc.systems import LinearSystem

        system = LinearSystem(params.sys)
        self.controller = IndirectFeedbackSMPC(system, params.ctrl, P, K)
        self.window, closed = params.ctrl.N, system.A + system.B @ K
        spread = [np.zeros((2, 2))]
        for _ in range(params.sim.num_steps + self.window):
            spread.append(closed @ spread[-1] @ closed.T + params.sys.covariance)
        self.margins = {
            name: norm.isf(RISK) * np.sqrt(np.einsum("ri,kij,rj->rk", a, spread, a))
            for name, a in (("x_tight", system.X.A), ("u_tight", system.U.A @ K))
        }

    def run(self, states: np.ndarray) -> tuple[np.ndarray, float]:
        """The inputs for these measurements, and the seconds that its `solve` calls took."""
        inputs, seconds, nominal = [], 0.0, states[0]
        for k, state in enumerate(states):
            given = {name: value[:, k : k + self.window] for name, value in self.margins.items()}
            start = perf_counter()
            planned, path, error = self.controller.solve(state, given | {"z_0": nominal})
            seconds += perf_counter() - start
            if error:
                raise RuntimeError(error)
            inputs.append(planned[:, 0])
            nominal = path[:, 1]
        return np.array(inputs), seconds


@mock.patch.object(Stages, "_terminal", _at_rest)
def run() -> list[bool]:
    """a step of tube, against ampyc 0.0.3's IndirectFeedbackSMPC on its default example"""
    if importlib.util.find_spec("ampyc") is None:
        print("  MISSED: ampyc is not installed; `make bench` installs it apart from smpc")
        return [False]
    from ampyc.params import SMPCParams

    params = SMPCParams()
    system, cost, steps = params.sys, params.ctrl, params.sim.num_steps
    P = solve_discrete_are(system.A, system.B, cost.Q, cost.R)
    K = -np.linalg.solve(cost.R + system.B.T @ P @ system.B, system.B.T @ P @ system.A)
    # The run is a window longer than what is timed, so that every timed QP has the full length.
    problem = Problem(
        Model(system.A, system.B, W=system.covariance, horizon=steps + cost.N),
        initial_mean=params.sim.x_0,
        Q=cost.Q,
        R=cost.R,
        QN=P,
        constraints=[
            ChanceConstraint("x", system.A_x, system.b_x.ravel(), risk=RISK),
            ChanceConstraint("u", system.A_u, system.b_u.ravel(), risk=RISK, on="input"),
        ],
    )
    ours, theirs = Timed(Tube(problem, window=cost.N)), Ampyc(params, P, K)
    theirs.run(closed_loop(problem, ours, 1)[0][0, :steps])

    # The two take turns, so that a change in the machine's speed meets both.
    rounds, batch, times, gap = 20, 40, [], 0.0
    for first in range(0, rounds * batch, batch):
        ours.seconds.clear()
        states, inputs = closed_loop(problem, ours, range(first, first + batch))
        closed_loop(problem, ours, range(first, first + 1))
        together, alone = np.reshape(ours.seconds, (2, -1))[:, :steps].sum(axis=1)
        expected, seconds = theirs.run(states[0, :steps])
        times.append([seconds, together / batch, alone])
        gap = max(gap, np.abs(inputs[0, :steps] - expected).max())
    baseline, together, alone = 1e6 * np.mean(times, axis=0) / steps
    print(f"  ampyc {baseline:.0f} µs; tube {together:.0f} µs in a batch, {alone:.0f} µs alone")
    return [
        at_least("times faster in a batch", baseline / together, 20),
        at_least("times faster for one trial alone", baseline / alone, 20),
        at_most("largest difference in an input", gap, 1e-3),
    ]
