"""A problem written straight in CVXPY, with no hidden states, and random problems to try on it.

The variables are each input's mean and its response to all the noise so far. Every signal is then
a pair (mean, response), and rates, delays and totals are plain differences and sums of those.
"""

import itertools

import cvxpy as cp
import numpy as np
from scipy.stats import norm

from smpc import ChanceConstraint, Model, Problem, solve
from smpc.lowering.lowered import lower
from smpc.lowering.to_plan import signal_moments
from smpc.problem.ball_polytopes import polytope


def _root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0))


def _signals(problem):
    """Each kind's list of [mean, response] matrices, and the dynamics as constraints."""
    model, (N, n, m), d = problem.model, problem.model.B.shape, problem.model.n_noises
    width = 1 + n + N * d

    def padded(columns):
        return columns @ np.eye(columns.shape[1], width)

    before = np.zeros(m) if problem.initial_input is None else problem.initial_input
    u = {k: padded(before[:, None]) for k in range(-1 - model.delay, 0)}
    x, constraints = [padded(np.c_[problem.initial_mean, _root(problem.initial_cov)])], []
    for k in range(N):
        u[k] = padded(cp.Variable((m, 1 + n + k * d)))
        added = padded(np.c_[model.offset[k], np.zeros((n, n + k * d)), model.D[k]])
        x.append(cp.Variable((n, width)))
        constraints.append(x[-1] == model.A[k] @ x[k] + model.B[k] @ u[k - model.delay] + added)
    x[0] = cp.Constant(x[0])
    C, D, _ = model.outputs or ((), None, ())
    return constraints, {
        "state": x,
        "input": [u[k] for k in range(N)],
        "input_rate": [u[k] - u[k - 1] for k in range(N)],
        "output": [
            C[k] @ x[k] + (0 if D is None else D[k] @ u[k - model.delay]) for k in range(len(C))
        ],
    }


def _cost(problem, signals):
    N, cost = problem.horizon, 0
    spread = {"Q": problem.Q, "R": problem.R, "QN": problem.QN} | (problem.spread or {})
    terms = [
        ("state", [*problem.Q, problem.QN], [*spread["Q"], spread["QN"]], problem.reference),
        ("input", problem.R, spread["R"], problem.input_reference),
        ("input_rate", problem.R_rate, problem.R_rate, None),
        ("output", problem.Q_output, problem.Q_output, problem.output_reference),
    ]
    for kind, weights, spread_weights, reference in terms:
        for k, weight in enumerate(() if weights is None else weights):
            s, centre = signals[kind][k], 0 if reference is None else reference[k]
            cost += cp.sum_squares(_root(weight).T @ (s[:, 0] - centre))
            cost += cp.sum_squares(_root(spread_weights[k]).T @ s[:, 1:])
    if problem.input_price is not None:
        cost += sum(problem.input_price[k] @ signals["input"][k][:, 0] for k in range(N))
    return cost


def _rows(entry, signal, names):
    """The values, limits and risks of one constraint's half-spaces, a step at a time."""
    steps = list(entry.steps or range(len(signal)))
    if entry.total:
        yield sum(entry.a @ signal[k] for k in steps), entry.b, entry.risk
    elif entry.radius is None:
        limits = np.broadcast_to(entry.b, (len(steps), len(entry.a)))
        yield from (
            (entry.a @ signal[k], b, entry.risk) for k, b in zip(steps, limits, strict=True)
        )
    else:
        normals, distance = polytope(len(entry.of))
        a = normals @ np.eye(len(names))[[names.index(name) for name in entry.of]] / distance
        b = entry.radius + (0 if entry.center is None else normals @ entry.center / distance)
        a -= 0 if entry.slope is None else entry.slope
        yield from ((a @ signal[k], b, entry.risk / len(a)) for k in steps)


def direct_cost(problem):
    """The optimal cost with its penalties: infinite if there is none, NaN if Clarabel fails."""
    model, (constraints, signals) = problem.model, _signals(problem)
    cost, last = _cost(problem, signals), signals["state"][-1]
    for entry in problem.constraints:
        names = {"state": model.state_names, "output": model.outputs and model.outputs.names}
        for value, b, risk in _rows(
            entry, signals[entry.on], names.get(entry.on, model.input_names)
        ):
            excess = value[:, 0] + norm.isf(risk) * cp.norm(value[:, 1:], axis=1) - b
            if entry.penalty is None:
                constraints.append(excess <= 0)
            else:
                cost += entry.penalty * cp.sum(cp.pos(excess))
    if problem.terminal_mean is not None:
        pinned = np.flatnonzero(~np.isnan(problem.terminal_mean))
        constraints.append(last[pinned, 0] == problem.terminal_mean[pinned])
    if problem.terminal_cov is not None:
        of = [
            model.state_names.index(name) for name in problem.terminal_cov_of or model.state_names
        ]
        constraints.append(
            cp.sigma_max(np.linalg.inv(_root(problem.terminal_cov)) @ last[of, 1:]) <= 1
        )
    program = cp.Problem(cp.Minimize(cost), constraints)
    # Whether Clarabel's factorisation breaks down depends on the processor's rounding.
    remedies = {}, {"static_regularization_constant": 1e-7}, {"equilibrate_enable": False}
    for remedy, tolerance in itertools.product(remedies, (1e-10, 1e-9, 1e-8)):
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            program.solve(cp.CLARABEL, warm_start=False, max_threads=1, **settings, **remedy)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.INFEASIBLE):
            return program.value
    return np.nan


def mixed_problem(seed):
    """A random mix of all the kinds of signals, costs, constraints and targets.

    Limits lie around the moments of a plan for another cost, so they bite. About one problem in
    six has them pulled inside those moments, and may be infeasible.
    """
    rng = np.random.default_rng(seed)
    n, m, q = (int(rng.integers(1, most + 1)) for most in (3, 2, 2))
    delay = int(rng.choice([0, 0, 1, 2]))
    N = int(rng.integers(n + delay + 2, 10))

    def maybe(value, chance=0.5):
        return value if rng.random() < chance else None

    def weight(size):
        F = rng.normal(size=(size, size))
        return 10 ** rng.uniform(-1, 0.5) * (F @ F.T + 0.2 * np.eye(size))

    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    model = Model(
        A + 0.05 * rng.normal(size=(N, n, n)),
        rng.normal(size=(n, m)),
        0.1 * rng.normal(size=(n, rng.integers(1, n + 1))),
        horizon=N,
        delay=delay,
        outputs={"C": rng.normal(size=(q, n)), "D": maybe(rng.normal(size=(q, m)))},
        disturbance=maybe({"E": rng.normal(size=(n, 1)), "mean": 0.2 * rng.normal(size=N)}, 0.3),
    )
    start = {"initial_mean": rng.normal(size=n), "initial_cov": 0.05 * weight(n)}
    start["initial_input"] = maybe(0.3 * rng.normal(size=m))
    every = {
        "Q": 1,
        "R": 3,
        "R_rate": 1,
        "Q_output": 0.1,
        "input_reference": rng.normal(size=(N, m)),
    }
    pilot = Problem(model, **start, **every)
    plan, columns = solve(pilot), pilot.halfspaces.signals.columns
    means, covariances = signal_moments(lower(pilot), plan)
    squeeze = rng.random() < 1 / 6

    def constraint(on):
        own, steps = (
            columns[on],
            range(pilot.halfspaces.signals.defined[:, columns[on].start].sum()),
        )
        mean, cov, size = means[steps, own], covariances[steps, own, own], own.stop - own.start
        risk, room = 10 ** rng.uniform(-3, -1), rng.uniform(-0.4 if squeeze else 0.01, 0.3)
        options = {"on": on, "risk": risk, "penalty": maybe(10 ** rng.uniform(-1, 1.5), 0.25)}
        kind, a = rng.choice(["rows", "rows", "box", "total", "ball"]), rng.normal(size=(1, size))
        if kind == "ball":
            of = list(range(min(size, 2)))
            center, slope = 0.3 * rng.normal(size=len(of)), maybe(0.1 * rng.normal(size=size))
            reach = np.linalg.norm(mean[:, of] - center, axis=1) + 4 * np.sqrt(
                np.trace(cov, 0, 1, 2)
            )
            reach -= 0 if slope is None else mean @ slope
            shape = {"radius": max(0.1, reach.max() * (1 + room)), "center": center, "slope": slope}
            return ChanceConstraint(on, of=of, **shape, **options)
        a = np.vstack([np.eye(size), -np.eye(size)]) if kind == "box" else a
        sigma = np.sqrt(np.einsum("ri,kij,rj->kr", a, cov, a).clip(0))
        b = mean @ a.T + norm.isf(risk) * sigma + room * (sigma + 0.1)
        if kind == "total":
            return ChanceConstraint(on, a, b.sum(axis=0) - sigma.sum(), total=True, **options)
        return ChanceConstraint(on, a, b.max(axis=0) if kind == "box" else b, **options)

    rate, output = maybe(weight(m)), maybe(weight(q))
    some = [model.state_names[i] for i in rng.permutation(n)[: rng.integers(1, n + 1)]]
    bounded = rng.permutation(n)[: rng.integers(1, n + 1)]
    bound = maybe(
        1.2 * plan.covariances[-1][np.ix_(bounded, bounded)] + 1e-4 * np.eye(len(bounded)), 0.4
    )
    return Problem(
        model,
        **start,
        Q=weight(n) * (rng.random() < 0.6),
        R=weight(m) * (rate is None or rng.random() < 0.5),
        QN=weight(n),
        R_rate=rate,
        Q_output=output,
        reference=rng.normal(size=n),
        input_reference=maybe(rng.normal(size=m)),
        output_reference=None if output is None else rng.normal(size=(N, q)),
        input_price=maybe(rng.normal(size=(N, m))),
        spread=maybe({"Q": weight(n), "R": weight(m)}, 0.3),
        terminal_mean=maybe({name: plan.means[-1, int(name[1:])] for name in some}),
        terminal_cov=bound,
        terminal_cov_of=None if bound is None else bounded,
        constraints=[constraint(on) for on in columns if rng.random() < 0.6],
    )
