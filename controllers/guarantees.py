"""Why a plan's bounds may not hold in closed loop, on the noise that the plant really has."""

import numpy as np

from smpc import NonlinearModel, Plan, Problem
from smpc.arguments.checks import choice
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_plan import given_way
from smpc.models.uncertain import as_stated
from smpc.problem.statement import entries_of

# From the narrowest class of noise to the widest. All are white with the model's covariance.
NOISE_CLASSES = ("gaussian", "unimodal", "any")
_WIDEST = {"gaussian": "gaussian", "unimodal": "unimodal", "cantelli": "any"}
WITHOUT_FEEDBACK = (
    "runs in open loop: the cost gives it no cause for feedback, so every trial gets the same "
    "inputs. For feedback, weigh the state's spread, as with spread = { Q = 1 } in the cost."
)


def lacks_feedback(problem: Problem, plan: Plan) -> bool:
    """Whether there is noise, and `plan` does nothing about it."""
    noise, variances = (
        problem.halfspaces.frame.noise,
        np.diagonal(plan.input_covariances, axis1=1, axis2=2),
    )
    return bool(noise.states.any() and (variances <= (1e-12 * noise.inputs) ** 2).all())


def plan_caveats(problem: Problem, plan: Plan | None, noise: str) -> list[str]:
    """A sentence for each constraint that assumes more than `noise` gives, or has given way."""
    width = NOISE_CLASSES.index(choice("noise", noise, NOISE_CLASSES))
    missed = dict.fromkeys(
        problem.halfspaces.name[given_way(problem, plan)].tolist() if plan else ()
    )
    model = problem.model
    return (
        ["it plans on linearisations of a nonlinear model"]
        * isinstance(as_stated(model), NonlinearModel)
        + ["it allows for the parameters to first order only"]
        * any(p.std for p in model.parameters.values())
        + [
            f"`{entry.name}` is tightened for {entry.tightening} noise, which this noise is not"
            for entry in entries_of(problem)
            if NOISE_CLASSES.index(_WIDEST[entry.tightening]) < width
        ]
        + [f"its first plan gives way on the soft limit `{name}`" for name in missed]
    )


def budget_caveats(lowered: Lowered, plan: Plan, noise: str) -> list[str]:
    """The same for a controller that carries its budgets by conditioning."""
    problem = lowered.problem
    reasons = plan_caveats(problem, plan, noise) + [
        f"`{entry.name}` has unimodal tightening, which is not proven to survive conditioning"
        for entry in entries_of(problem)
        if entry.tightening == "unimodal"
    ]
    if noise != "gaussian" and lowered.long.kalman:
        reasons.append("the Kalman filter gives conditional moments for Gaussian noise only")
    return reasons
