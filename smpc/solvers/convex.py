"""Solve a CVXPY formulation with Clarabel, then reduce its answer to gains and verify it."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from smpc.linalg import Array
from smpc.solvers.mean import MeanMap
from smpc.solvers.scaling import Scaled, scale
from smpc.standard.feasibility import verify, violated
from smpc.standard.program import Answers, Instances, Program, Status, empty_answers, pick

# Clarabel's tolerance, and how far inside each scaled limit to aim. Its default comes first, and
# the others only if that answer fails verification, as it may when an input saturates.
ATTEMPTS = ((1e-8, 0.0), (1e-10, 1e-8), (1e-12, 0.0), (1e-9, 3e-7))


class Formulation(NamedTuple):
    """A convex program, and the expressions that its answer is read from.

    A response holds the deviation from the mean, with one column per unit noise source so far.
    """

    problem: cp.Problem
    means: Any
    inputs: Any
    state_responses: Sequence[Any]
    input_responses: Sequence[Any]


class ConvexSolver:
    """Solves instances of one program, one at a time, in the form that `formulate` gives."""

    def __init__(
        self, program: Program, law: MeanMap, formulate: Callable[[Scaled], Formulation]
    ) -> None:
        self.program = program
        self.formulate = formulate
        self.law = law
        self.clarabel_seconds = 0.0  # as it reports them, for first tries only
        self.last: tuple[Scaled, Formulation] | None = None

    def solve(self, instances: Instances) -> Answers:
        answers = empty_answers(self.program, len(instances.mean))
        for i in range(len(instances.mean)):
            if np.isfinite(instances.mean[i]).all():
                one = slice(i, i + 1)
                reply = Answers(
                    pick(answers.policies, one), answers.status[one], answers.iterations[one]
                )
                answers.status[i] = self._solve_one(pick(instances, one), reply)
        return answers

    def _solve_one(self, instance: Instances, answer: Answers) -> Status:
        scaled = scale(self.program, self.law, instance)
        rows, fixed = scaled.program.rows, self.law.control.fixed
        # A row that no input can change leaves no interior, so it is checked here and dropped.
        missed = violated(rows.b, scaled.z, scaled.sigma, rows.resolution)
        if (missed & fixed & np.isinf(scaled.cap)).any():
            return Status.INFEASIBLE
        kept = ~fixed & (scaled.cap > 0)
        free, z, cap = pick(rows, kept), scaled.z[kept], scaled.cap[kept]
        rays = 0
        for attempt, (tolerance, clearance) in enumerate(ATTEMPTS):
            aimed = scaled.program._replace(rows=free._replace(b=free.b - clearance))
            form = self.formulate(scaled._replace(program=aimed, z=z, cap=cap))
            self.last = scaled, form
            status = _run(form.problem, tolerance)
            if status == cp.SOLVER_ERROR:
                continue
            answer.iterations[0] += form.problem.solver_stats.num_iters or 0
            if attempt == 0:
                self.clarabel_seconds += form.problem.solver_stats.solve_time or 0.0
            if status == cp.INFEASIBLE and not clearance:
                return Status.INFEASIBLE
            rays += status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
            # An inaccurate answer counts only when it was held to a tighter tolerance.
            if status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and attempt > 0):
                _reduce(scaled, form, answer)
                if verify(self.program, self.law.reachable, instance, answer.policies):
                    return Status.SOLVED
        # Rounding decides whether Clarabel calls a ray accurate. One in every attempt will do.
        return Status.INFEASIBLE if rays == len(ATTEMPTS) else Status.FAILED


def softened(scaled: Scaled) -> tuple[Any, Any]:
    """Each row's limit, which a soft row may move outward, and what that costs."""
    limits, soft = scaled.program.rows.b, np.flatnonzero(np.isfinite(scaled.cap))
    if not len(soft):
        return limits, 0
    excess = cp.Variable(len(soft), nonneg=True)
    spread = sparse.eye(len(limits), format="csc")[:, soft]
    return limits + spread @ excess, scaled.cap[soft] @ excess


def _run(problem: cp.Problem, tolerance: float) -> str:
    """Clarabel's status."""
    settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    settings |= dict.fromkeys(["reduced_" + name for name in settings], 1e-7)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", ".*too many subexpressions")
        try:
            problem.solve(solver=cp.CLARABEL, max_threads=1, **settings)
        except (cp.SolverError, ValueError):  # The second is for data that overflowed.
            return cp.SOLVER_ERROR
    return problem.status


def _reduce(scaled: Scaled, form: Formulation, answer: Answers) -> None:
    """Keep K_k = Cov(u_k, x_k) Σ_k⁺ of a policy with history. No variance and no cost rises."""
    x, u = scaled.units
    policy = answer.policies
    policy.means[0] = scaled.means + x * form.means.value
    policy.feedforward[0] = scaled.inputs + u * form.inputs.value
    for k, (X, U) in enumerate(zip(form.state_responses, form.input_responses, strict=True)):
        policy.gains[0, k] = u[:, None] * (U.value @ _pseudo_inverse(X.value)) / x


def _pseudo_inverse(X: Array) -> Array:
    """Directions below Clarabel's accuracy are noise, and would give enormous gains."""
    left, values, right = np.linalg.svd(X, full_matrices=False)
    kept = values > 1e-9 * max(1.0, values[0])
    return (right[kept].T / values[kept]) @ left[:, kept].T


def noise_sources(root: Array) -> Array:
    """A root of the same covariance with independent columns, or one column of zeros."""
    left, values, _ = np.linalg.svd(root)
    rank = max(1, int(np.count_nonzero(values > 1e-12 * values[0])))
    return root if rank == len(root) else left[:, :rank] * values[:rank]
