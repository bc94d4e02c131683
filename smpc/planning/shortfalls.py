"""What is still violated where a local search has ended without a plan. That proves nothing."""

import numpy as np

from smpc.errors import InfeasibleError, SolverError
from smpc.linalg import Array, Mask, whitening
from smpc.models.faults import refuse_jumps
from smpc.models.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.problem.statement import Problem, bounded_states, pinned_states
from smpc.units import Units

# A miss of less than this much of a range is not worth a word.
SLIGHT = 1e-4
MOST_NAMED = 4


def no_path(problem: Problem, inputs: Array, sizes: Array, starts: int) -> InfeasibleError:
    """For a `problem` that is linearised along the nearest path, which has these `inputs`."""
    model, rows = problem.model, problem.halfspaces
    assert isinstance(model, NonlinearModel)
    assert model.nominal is not None
    (states, acting), n = model.nominal, model.n_states
    refuse_jumps(model, np.hstack([states[:-1], acting]), 0.1 * sizes)
    excess = rows.values(states, inputs) - rows.b
    reach = rows.support @ rows.signals.sizes(Units(sizes[:n], sizes[n:]))
    passed = np.isinf(rows.penalty) & (excess > SLIGHT * reach)
    faults = missed_targets(problem, states[-1], sizes) + [
        f"{rows.label(j)} is passed by {excess[j]:.3g}" for j in _worst(problem, passed, excess)
    ]
    drifts = np.array(
        [model.drift(k, *at) for k, at in enumerate(zip(states, acting, strict=False))]
    )
    gaps = np.abs(states[1:] - drifts)
    if not faults or (gaps > 10 * SLIGHT * sizes[:n]).any():
        k, i = np.unravel_index((gaps / sizes[:n]).argmax(), gaps.shape)
        faults.append(
            f"`{model.state_names[i]}` leaves the dynamics by {gaps[k, i]:.3g} at step {k}"
        )
    return InfeasibleError(
        f"No plan was found from {starts} starts, even without noise. On the path that came "
        f"nearest, {_listed(faults)}. If a plan exists, a `guess` or a `state_guess` may lead to "
        "it. Otherwise, allow more steps or looser limits."
    )


def no_room(problem: Problem, plan: Plan, sizes: Array) -> InfeasibleError:
    """For the least-violation `plan` of a problem that has a path without noise."""
    rows, bounded = problem.halfspaces, bounded_states(problem)
    over = np.isinf(rows.penalty) & (plan.risks > 1.01 * plan.budgets)
    faults = missed_targets(problem, plan.means[-1], sizes) + [
        f"{rows.label(j)} has risk {plan.risks[j]:.3g}, against {plan.budgets[j]:.3g}"
        for j in _worst(problem, over, plan.risks / plan.budgets)
    ]
    if problem.terminal_cov is not None:
        T = whitening(problem.terminal_cov, sizes[bounded], 1e-8)
        times = np.linalg.eigvalsh(T @ plan.covariances[-1][np.ix_(bounded, bounded)] @ T.T)[-1]
        if times > 1 and not faults:
            faults.append("the terminal covariance cannot be brought under its bound")
    return InfeasibleError(
        "No plan was found that allows for the noise, though there is a path without it. Near "
        f"that path, {_listed(faults or ['no policy passes verification'])}. Allow more risk or "
        "more spread, or try another `guess`."
    )


def no_end(move: float, rounds: int) -> SolverError:
    return SolverError(
        f"No plan was found: the linearisations did not converge in {rounds} rounds. With its "
        f"margins and gains, the plan still moves by {move:.2g} of its range. Try another `guess`, "
        "or less noise."
    )


def missed_targets(problem: Problem, final: Array, sizes: Array) -> list[str]:
    names, target = problem.model.state_names, problem.terminal_mean
    return [
        f"`{names[i]}` ends at {final[i]:.4g}, and not at its terminal mean of {target[i]:.4g}"
        for i in pinned_states(problem)
        if target is not None and abs(final[i] - target[i]) > SLIGHT * sizes[i]
    ]


def _worst(problem: Problem, among: Mask, by: Array) -> list[int]:
    """One row for each constraint or obstacle."""
    names = problem.halfspaces.name
    owned = (among & (names == name) for name in dict.fromkeys(names[among]))
    return [int(np.where(own, by, -np.inf).argmax()) for own in owned]


def _listed(faults: list[str]) -> str:
    more = len(faults) - MOST_NAMED
    return "; ".join(faults[:MOST_NAMED]) + f"; and {more} more" * (more > 0)
