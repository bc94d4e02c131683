"""Seeded random programs that mix all that the standard form can hold.

The state is [x; the last input; a running total], and the last two have no noise. Limits are set
around the moments of a policy that is far from optimal, so they bite.
"""

import numpy as np
from scipy.linalg import block_diag

from smpc import InfeasibleError
from smpc.linalg import triangular_root, whitening
from smpc.solvers.first import BeyondControl, solve_first
from smpc.solvers.riccati.cold.solver import solve_from_nothing
from smpc.standard.lq import riccati
from smpc.standard.program import Instances, Program, Rows, feedback_only, penalty, pick
from smpc.standard.propagation import forecast
from smpc.units import Units


def random_program(seed, max_horizon=12, max_faces=200):
    rng = np.random.default_rng(seed)
    program = _without_limits(rng, max_horizon)
    (N, n, m), (rows, which) = program.B.shape, _rows(rng, program, max_faces)
    program = program._replace(rows=rows)
    start = np.r_[2 * rng.normal(size=n - m - 1), np.zeros(m + 1)]

    weights = np.diag(
        np.r_[np.full(m, 10 ** rng.uniform(-0.5, 1)), np.ones(n - m - 1), [0] * (m + 1)]
    )
    policy = feedback_only(program, riccati(program, np.array([weights] * (N + 1))).gains)
    policy.feedforward[0] = 0.3 * rng.normal(size=(N, m))
    means, covariances = forecast(program, start, policy)

    z = rng.uniform(0.8, 3.7, which.max() + 1)[which]
    needed, squeeze = z * policy.sigma[0] - policy.slack[0], rng.random() < 0.2
    b, cap = np.empty((2, len(z)))
    for i in range(which.max() + 1):
        soft = rng.random() < 0.3
        cap[which == i] = (rng.random() < 0.9) * 10 ** rng.uniform(-1, 4) if soft else np.inf
        peak = needed[which == i].max()
        b[which == i] = peak + (abs(peak) + 0.1) * rng.uniform(-0.6 * (soft or squeeze), 0.05)
        b[which == i] += 1e-3

    pinned = np.flatnonzero(rng.random(n - m - 1) < rng.choice([0, 0.6]))
    bounded = np.flatnonzero(rng.random(n - m - 1) < rng.choice([0, 0.6]))
    bound = covariances[-1][np.ix_(bounded, bounded)] + 1e-4 * np.eye(len(bounded))
    bound *= rng.uniform(0.5 if squeeze else 1.01, 1.5)
    program = program._replace(
        rows=rows._replace(b=b, resolution=(fine := 1e-8 * (1 + np.abs(b))), sharpness=fine),
        pinned=pinned,
        target=means[-1, pinned],
        whitening=whitening(bound, np.ones(len(bounded)), 1e-8) @ np.eye(n)[bounded],
    )
    data = start, z, cap, program.target, np.eye(len(bounded))
    return program, Instances(*(np.array([value]) for value in data))


def _without_limits(rng, max_horizon):
    d, m = int(rng.integers(1, 5)), int(rng.integers(1, 4))
    N, n = int(rng.integers(d + 1, max_horizon + 1)), d + m + 1
    A, B = np.zeros((N, n, n)), np.zeros((N, n, m))
    plant, effect = rng.normal(size=(d, d)), rng.normal(size=(d, m))
    A[:, :d, :d] = plant * rng.uniform(0.6, 1.3) / np.abs(np.linalg.eigvals(plant)).max()
    if rng.random() < 0.25:  # a delay
        A[:, :d, d:-1] = effect
    else:
        B[:, :d] = effect
    B[:, d:-1], B[:, -1], A[:, -1, -1] = np.eye(m), rng.random(m), 1

    def factor(size, scale):
        rank = size if rng.random() < 0.5 else rng.integers(0, size)
        return scale * rng.normal(size=(size, size)) * (np.arange(size) < rank) / np.sqrt(size)

    def weights():
        """On an output of [u; x], on the input's rate, and sometimes on the input."""
        lines = np.zeros((m + n, 3 * m + d))
        lines[: m + d, : m + d] = factor(m + d, 10 ** rng.uniform(-0.5, 0.5))
        rate = np.vstack([np.eye(m), np.zeros((d, m)), -np.eye(m), np.zeros(m)])
        lines[:, m + d : -m] = 10 ** rng.uniform(-1, 0.5) * rate
        lines[:m, -m:] = rng.choice([0, 1]) * np.eye(m)
        last = block_diag(np.zeros((m, m)), factor(d, 1), np.zeros((m + 1, m + 1)))
        return triangular_root(np.array([lines @ lines.T] * N + [last @ last.T]))

    noise = np.zeros((N + 1, n, n))
    noise[:, :d, :d], noise[0, :d, :d] = factor(d, 10 ** rng.uniform(-2, -0.5)), factor(d, 0.3)
    mean_root, price = weights(), np.zeros((N + 1, m + n))
    price[:N, :m] = rng.choice([0, 3]) * rng.normal(size=(N, m))
    return Program(
        A=A,
        B=B,
        c=0.1 * rng.normal(size=(N, n)) * (np.arange(n) < d),
        noise=triangular_root(noise @ noise.swapaxes(1, 2)),
        mean_root=mean_root,
        spread_root=weights() if rng.random() < 0.3 else mean_root,
        centre=rng.normal(size=m + n) @ mean_root,
        price=price,
        extra_cost=np.zeros(N + 1),
        rows=None,
        pinned=np.arange(0),
        target=np.empty(0),
        whitening=np.empty((0, n)),
        units=Units(np.ones(n), np.ones(m)),
        origin=Units(np.zeros((N + 1, n)), np.zeros(m)),
        grain=np.zeros(n),
    )


def _rows(rng, program, max_faces):
    """Rows without their bounds, and the limit that each belongs to."""
    N, n, m = program.B.shape
    d, eye = n - m - 1, np.eye(n + m)
    x, last, total, u = eye[:d], eye[d : n - 1], eye[n - 1 : n], eye[n:]
    faces = rng.normal(size=(min(max_faces, 32 if m == 2 else 200), m))
    output = rng.normal(size=(1, d)) @ x + rng.normal(size=(1, m)) @ u
    limits = [
        (0.7, rng.normal(size=(2, d)) @ x, range(1, N + 1)),
        (0.3, total, [N]),
        (0.6, np.vstack([u, -u]), range(N)),
        (0.6, np.vstack([u - last, last - u]), range(N)),
        (0.3, np.vstack([output, -output]), range(N)),
        (0.3 * (m > 1), faces / np.linalg.norm(faces, axis=1)[:, None] @ u, range(N)),
    ]
    chosen = [limit for limit in limits if rng.random() < limit[0]] or limits[:1]
    table = [(k, i, a) for i, (_, rows, steps) in enumerate(chosen) for k in steps for a in rows]
    step, limit, a = map(np.array, zip(*sorted(table, key=lambda row: row[:2]), strict=True))
    return Rows(step, a, *np.zeros((4, len(a))), a[:, n:].any(axis=1)), limit


def optimum(program, instance, solver):
    """The least cost and penalty, infinite if there is none, and the size of its terms."""
    try:
        policy = solve_first(program, instance, solver).policy
    except (InfeasibleError, BeyondControl):
        return np.inf, 0.0
    paid = penalty(policy, instance.z, instance.cap)[0]
    return policy.cost[0] + paid, policy.magnitude[0] + paid


def nearby(law, instance, trials, spread=0.03):
    """Instances with other starts and margins, and the multipliers of `instance` for each."""
    rng, each = np.random.default_rng(0), np.zeros(trials, int)
    instances = pick(instance, each)
    instances.mean[:] += spread * rng.normal(size=instances.mean.shape)
    instances.z[:] *= np.exp(spread * rng.normal(size=instances.z.shape))
    return instances, pick(solve_from_nothing(law, instance)[1], each)
