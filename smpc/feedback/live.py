"""What a window allows, and when it may slide for ever."""

from typing import Any

import numpy as np

from smpc.arguments import checks
from smpc.errors import InputError
from smpc.models.nonlinear import NonlinearModel
from smpc.problem.series import KEYS
from smpc.problem.statement import PER_STEP, Problem, fuel_of

# Over more steps than this, the whole plan costs a window more than it saves.
LONGEST_PLAN = 1000


def checked_window(
    problem: Problem, window: int | None, endless: bool = False, slides: bool = False
) -> int | None:
    """`window`, which must make sense for `problem`."""
    if checks.flag("endless", endless) and (reason := why_it_ends(problem, window, slides)):
        raise InputError("endless", f"needs a window on a time-invariant problem, but {reason}")
    if window is None or checks.whole_number("window", window, 1) >= problem.horizon:
        return window
    if totals := [entry.name for entry in problem.constraints if entry.total]:
        cause = f"`{totals[0]}` is a total over the run, which a window would spend without seeing"
        raise InputError("window", f"{cause}; leave the window out")
    if window <= (delay := problem.model.delays.max()):
        cause = f"must be longer than the delay of {delay} steps"
        raise InputError("window", f"{cause}, or it holds no state that its inputs change")
    return window


def plans_whole(problem: Problem, window: int | None) -> bool:
    """Whether a controller begins from a plan over the whole horizon, if there is one."""
    return window is None or problem.horizon <= max(window, LONGEST_PLAN)


def require_endless(problem: Problem, window: int | None, k: int, slides: bool) -> None:
    """Refuse step `k`, which lies outside the horizon, unless the window can slide on."""
    steps = f"the steps are 0..{problem.horizon - 1}, got {k}"
    if k < 0:
        raise InputError("k", steps)
    if reason := why_it_ends(problem, window, slides):
        raise InputError("k", f"{steps}. The run cannot go on, because {reason}")


def why_it_ends(problem: Problem, window: int | None, slides: bool = False) -> str | None:
    """Why a run must end with the horizon. None if it need not.

    Series may vary, since their last values are held. A linearisation must be one that `slides`.
    """
    model = problem.model
    if window is None or checks.whole_number("window", window, 1) >= problem.horizon:
        return "there is no window that is shorter than the horizon"
    if problem.terminal_mean is not None or problem.terminal_cov is not None:
        return "the problem has a terminal target"
    if fuel_of(problem):
        return "its fuel is weighed by the thrusts of a plan for the horizon only"
    if problem.obstacles or ((nonlinear := isinstance(model, NonlinearModel)) and not slides):
        return "its route or its linearisation is planned for the horizon only"
    arrays: dict[str, Any] = {key: getattr(problem, key) for key in PER_STEP if key not in KEYS}
    arrays |= {key: getattr(model, key) for key in ("V",) + tuple("ABcDC") * (not nonlinear)}
    arrays |= {f"spread.{key}": (problem.spread or {}).get(key) for key in ("Q", "R")}
    for part, keys in (("outputs", ("C", "D")), ("disturbance", ("E",))):
        arrays |= {f"{part}.{key}": getattr(getattr(model, part), key, None) for key in keys}
    for key, steps in arrays.items():
        if steps is not None and (steps != steps[0]).any():
            return f"{key} varies with time"
    for entry in problem.constraints:
        rows = problem.halfspaces[problem.halfspaces.name == entry.name]
        rows = rows[rows.step < problem.horizon]
        table = np.column_stack([rows.a, rows.risk, rows.center])
        # The longest window stays at step 0, so all that its first input bears on must be there.
        direct = (rows.decided == rows.step).any() and window == problem.horizon - 1
        first = 0 if rows.on_input.any() or direct else 1
        always = np.isin(np.arange(first, problem.horizon), rows.step).all()
        if (
            not always
            or len(np.unique(np.column_stack([rows.row, table]), axis=0)) > rows.row.max() + 1
        ):
            return f"`{entry.name}` varies with time"
    return None
