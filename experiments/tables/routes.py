"""What obstacles and a nonlinear model add to a plan or a study, in words."""

import numpy as np

from experiments.findings import Findings
from smpc import Obstacle, Plan, Problem
from smpc.problem.obstacle_shapes import Shape

_KINDS = {"center": ("disc", "sphere"), "lower": ("box", "box")}
_KINDS |= {"vertices": ("polygon", "polyhedron")}


def describe_obstacle(problem: Problem, obstacle: Obstacle, shape: Shape) -> str:
    """Such as "rock: outside a moving disc in x, y (at and between steps)"."""
    kind = next(kinds for key, kinds in _KINDS.items() if getattr(obstacle, key) is not None)
    states = ", ".join(np.array(problem.model.state_names)[shape.of])
    what = f"{'moving ' * moves(shape)}{kind[len(shape.of) - 2]} in {states}"
    when = "at and between steps" if shape.between_steps else "at the steps only"
    return f"{shape.name}: outside a {what} ({when})"


def moves(shape: Shape) -> bool:
    return bool(np.ptp(shape.corners, axis=0).any() or np.ptp(shape.radius))


def search_sentences(plan: Plan) -> list[str]:
    """How the route was found, and how the linearisations ended."""
    found = []
    if plan.gap is not None:
        took = f"The search for a route took {plan.solves:,} solve{'s' * (plan.solves != 1)}"
        took += " of one linearisation" * bool(plan.linearizations)
        rest = "%: another route may cost that much less. More `route_solves` may close it"
        found.append(f"{took}, and left a gap of {100 * plan.gap:.3g}{rest * bool(plan.gap)}.")
    elif plan.solves:
        found.append("The route is a local one: nothing bounds what another may save.")
    if count := plan.linearizations:
        found.append(
            f"The plan settled after {count:,} "
            f"linearisation{'s' * (count != 1)}, and is a local optimum."
        )
    return found


def search_notes(study: Findings) -> list[str]:
    """The same for a study's first plans, which share one search."""
    # A plan of the mean alone takes no route.
    plans = (r.plan for r in study.results.values() if r.plan and r.plan.status == "optimal")
    return list(dict.fromkeys(s for plan in plans for s in search_sentences(plan)))


def collision_note(problem: Problem) -> list[str]:
    """Why an obstacle's bound is not the risk that was stated."""
    if not any(each.between_steps and each.risk is not None for each in problem.obstacles):
        return []
    return [
        "A collision counts on the straight way between two steps too. Each end takes the "
        "obstacle's stated risk, so a step's bound is twice that."
    ]
