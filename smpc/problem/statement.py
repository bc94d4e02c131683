"""The chance-constrained covariance-steering problem."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpc.arguments import checks, limits, named
from smpc.arguments.checks import PerStep
from smpc.arguments.named import Named
from smpc.errors import InputError
from smpc.linalg import Array, Indices, apply, read_only
from smpc.models.angles import continuous, nearest
from smpc.models.linear import Model
from smpc.models.linearisation import along_guess
from smpc.models.nonlinear import NonlinearModel
from smpc.models.uncertain import as_planned
from smpc.problem.constraints import ChanceConstraint
from smpc.problem.costs import Term, checked_costs, cost_fuel, cost_terms, step_factor
from smpc.problem.decomposition import Entry, decompose
from smpc.problem.fixed import Fixed
from smpc.problem.frame import frame_of
from smpc.problem.fuel import Fuel, Groups
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.input_ranges import input_range
from smpc.problem.obstacles import Obstacle
from smpc.problem.signals import Signals, delayed, hidden_counts
from smpc.units import Units

# The arguments that hold one value per step.
PER_STEP = (
    *("Q", "R", "R_rate", "Q_output"),
    *("reference", "input_reference", "output_reference", "input_price", "state_price"),
    "fuel",
)
ROUTE_SOLVES = 1000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Minimise E[Σ_{k<N} (x−r_k)ᵀQ_k(x−r_k) + uᵀR_k u + (x_N−r_N)ᵀQN(x_N−r_N)].

    A scalar or a flat list stands for a diagonal weight or covariance. A vector may be a table by
    name, such as `{"air": 20}`, whose other entries are zero. Weights, references and prices may
    also be a list of one per step, or a function of k.

    Parameters
    ----------
    model : Model or NonlinearModel
    initial_mean : (n,)
    initial_cov : (n, n)
        Zero for a known initial state.
    initial_input : (m,), optional
        The input before step 0, which also fills the model's delay. By default zero.
    Q, QN : (n, n)
        Positive semidefinite, like all weights.
    R, R_rate : (m, m)
        On u − `input_reference`, and on u_k − u_{k−1}. With `fuel`, they must weigh every input.
    Q_output : (q, q), optional
        On the model's outputs less `output_reference`, at steps 0..N−1.
    reference : (n,) or (N+1, n), optional
    input_reference, output_reference : (m,), (q,), optional
    input_price : (m,), optional
        Adds priceᵀu at each step.
    state_price : (n,) or (N+1, n), optional
        Adds priceᵀx at steps 0..N.
    fuel : float, or one for each group, optional
        Adds price ‖u‖ at each step. Plans minimise price √E‖u‖², which bounds its mean.
    fuel_of : list of names, or list of such lists, optional
        The inputs in that norm, or the groups that each have their own. By default all form one.
    per_time : bool
        Whether the prices and all weights but `QN` are per unit of time, and so multiplied by `dt`.
    spread : dict, optional
        Other weights `Q`, `R` and `QN` for the covariance than for the mean.
    terminal_mean : (n,), optional
        Requires E x_N to equal it. A table by name leaves the other states free, and the
        attribute is NaN for them.
    terminal_cov : (n, n), optional
        Requires Cov x_N ⪯ it.
    terminal_cov_of : list of names, optional
        The states that `terminal_cov` bounds, if not all.
    constraints : list of ChanceConstraint
    obstacles : list of Obstacle
    route_solves : int
        The most solves that the search for a route past them may take.
    name : str

    Attributes
    ----------
    halfspaces : HalfSpaces
        The constraints, one per row and step. Plans and studies list risks in this order.

    Examples
    --------
    >>> from smpc import ChanceConstraint, Model, Problem
    >>> model = Model(A=[[1, 1], [0, 1]], B=[0.5, 1], D=0.01, horizon=10)
    >>> speed = ChanceConstraint("speed", a=[0, 1], b=1.3, risk=0.01)
    >>> ends = {"initial_mean": [0, 0], "terminal_mean": [9, 0]}
    >>> problem = Problem(model, R=1, constraints=[speed], **ends)
    >>> len(problem.halfspaces)  # one for each of the steps 0 to 10
    11
    """

    model: Model
    initial_mean: Array
    initial_cov: Array
    Q: Array
    R: Array
    QN: Array
    reference: Array
    terminal_mean: Array | None
    terminal_cov: Array | None
    constraints: tuple[ChanceConstraint, ...]
    name: str
    initial_input: Array | None
    R_rate: Array | None
    Q_output: Array | None
    input_reference: Array | None
    output_reference: Array | None
    input_price: Array | None
    state_price: Array | None
    fuel: Array | None
    fuel_of: Groups | None
    per_time: bool
    spread: Mapping[str, Array] | None
    terminal_cov_of: tuple[str, ...] | None
    obstacles: tuple[Obstacle, ...]
    route_solves: int
    halfspaces: HalfSpaces = field(init=False)
    # What `allocate_risk` settled. With it, the problem is solved as it stands.
    fixed: Fixed | None = field(init=False)

    def __init__(
        self,
        model: Model,
        *,
        initial_mean: Named,
        initial_cov: ArrayLike = 0.0,
        initial_input: Named | None = None,
        Q: PerStep = 0.0,
        R: PerStep = 0.0,
        QN: ArrayLike = 0.0,
        R_rate: PerStep | None = None,
        Q_output: PerStep | None = None,
        reference: Named | None = None,
        input_reference: Named | None = None,
        output_reference: Named | None = None,
        input_price: Named | None = None,
        state_price: Named | None = None,
        fuel: PerStep | None = None,
        fuel_of: Sequence[str] | Sequence[Sequence[str]] | None = None,
        per_time: bool = False,
        spread: Mapping[str, PerStep] | None = None,
        terminal_mean: Named | None = None,
        terminal_cov: ArrayLike | None = None,
        terminal_cov_of: Sequence[str] | None = None,
        constraints: Sequence[ChanceConstraint] = (),
        obstacles: Sequence[Obstacle] = (),
        route_solves: int = ROUTE_SOLVES,
        name: str = "problem",
    ) -> None:
        if not isinstance(model, Model):
            raise InputError("model", f"must be a Model, got {type(model).__name__}")
        if not isinstance(name, str):
            raise InputError("name", f"must be a string, got {name!r}")
        model, n, states = as_planned(model), model.n_states, model.state_names
        if initial_input is not None:
            initial_input = named.vector("initial_input", initial_input, model.input_names)
        mean = checks.vector("initial_mean", named.table("initial_mean", initial_mean, states), n)
        constraints = _listed("constraints", constraints, ChanceConstraint)
        entries = [Entry(constraint, model) for constraint in constraints]
        if isinstance(model, NonlinearModel) and model.nominal is None:
            before = np.zeros(model.n_inputs) if initial_input is None else initial_input
            middle = input_range(entries, model.guess)[0]
            acting, spare = (delayed(u, model.delay, before) for u in (model.guess, middle))
            model = along_guess(model, mean, acting, spare)
        given = {"Q": Q, "R": R, "QN": QN, "R_rate": R_rate, "Q_output": Q_output, "spread": spread}
        given |= {"reference": reference, "output_reference": output_reference}
        given |= {"input_reference": input_reference, "input_price": input_price}
        given |= {
            "state_price": state_price,
            "fuel": fuel,
            "fuel_of": fuel_of,
            "per_time": per_time,
        }
        vars(self).update(
            _terminal(states, terminal_mean, terminal_cov, terminal_cov_of),
            model=model,
            initial_mean=mean,
            initial_cov=checks.symmetric("initial_cov", initial_cov, n)[0],
            initial_input=initial_input,
            name=name,
            obstacles=_listed("obstacles", obstacles, Obstacle),
            route_solves=checks.whole_number("route_solves", route_solves, 1),
            fixed=None,
        )
        vars(self).update(checked_costs(model, given))
        vars(self).update(_nearest_turns(self) if model.angles else {})
        names = [entry.name for entry in (*constraints, *self.obstacles)]
        for name in names:
            if names.count(name) > 1:
                raise InputError("constraints", f"two are named {name!r}; give each its own name")
        vars(self).update(
            constraints=tuple(entry.given for entry in entries),
            halfspaces=_halfspaces(self, entries),
        )

    @property
    def horizon(self) -> int:
        """N, the model's number of steps."""
        return self.model.horizon

    def replace(self, **changes: Any) -> Problem:
        """A copy with some arguments changed, such as `problem.replace(constraints=[])`.

        A `model` may bring another horizon where the weights are the same at all steps.
        """
        pinned = pinned_states(self)
        if 0 < len(pinned) < self.model.n_states and self.terminal_mean is not None:
            names, mean = self.model.state_names, self.terminal_mean
            changes.setdefault("terminal_mean", {names[i]: mean[i] for i in pinned})
        if changes.get("terminal_cov", 0) is None:
            changes.setdefault("terminal_cov_of", None)
        if changes.get("fuel", 0) is None:
            changes.setdefault("fuel_of", None)
        if getattr(changes.get("model"), "horizon", self.horizon) != self.horizon:
            for key in set(PER_STEP) - changes.keys():
                changes[key] = checks.constant(key, getattr(self, key))
            if self.spread and "spread" not in changes:
                changes["spread"] = {
                    key: weight if key == "QN" else checks.constant(f"spread.{key}", weight)
                    for key, weight in self.spread.items()
                }
        return dataclasses.replace(self, **changes)

    def cost(self, states: Array, inputs: Array) -> Array:
        """The cost, `(...)`, along `states (..., N+1, n)` and `inputs (..., N, m)`.

        It is under the mean's weights, and without the penalties of soft constraints.
        """
        total: Any = 0
        for kind, weight, _, reference in terms_of(self):
            path = self.halfspaces.signals.path(kind, states, inputs)
            errors = path[..., : len(weight), :] - reference
            total = total + (errors * apply(weight, errors)).sum(axis=-1).sum(axis=-1)
        for price, path in ((self.input_price, inputs), (self.state_price, states)):
            if price is not None:
                total = total + step_of(self) * (price * path).sum(axis=-1).sum(axis=-1)
        if fuel := fuel_of(self):
            total = total + (fuel.price * fuel.norms(inputs**2)).sum(axis=-1).sum(axis=-1)
        return total

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.model!r}, {len(self.halfspaces)} half-spaces)"


def entries_of(problem: Problem) -> list[ChanceConstraint | Obstacle]:
    """All that has a risk."""
    return [*problem.constraints, *problem.obstacles]


def terms_of(problem: Problem) -> list[Term]:
    """The quadratic terms of its cost: the state's, the input's, and then any others."""
    return cost_terms(problem.model, vars(problem))


def fuel_of(problem: Problem) -> Fuel | None:
    return cost_fuel(problem.model, vars(problem))


def step_of(problem: Problem) -> float:
    """What its prices are multiplied by."""
    return step_factor(problem.model, vars(problem))


def pinned_states(problem: Problem) -> Indices:
    """Those that have a terminal mean."""
    return np.flatnonzero(() if problem.terminal_mean is None else ~np.isnan(problem.terminal_mean))


def bounded_states(problem: Problem) -> Indices:
    """Those under the terminal covariance bound, in its order."""
    names = problem.model.state_names
    bounded = () if problem.terminal_cov is None else problem.terminal_cov_of or names
    return np.array([names.index(name) for name in bounded], np.int64)


def carrying(problem: Problem, fixed: Fixed | None) -> Problem:
    """A copy with that record. `replace` drops it, as it may no longer apply."""
    carrier = copy.copy(problem)
    vars(carrier).update(fixed=fixed)
    return carrier


def _halfspaces(problem: Problem, entries: list[Entry]) -> HalfSpaces:
    model, before, terms = problem.model, problem.initial_input, terms_of(problem)
    used = [term.kind for term in terms] + [entry.given.on for entry in entries]
    totals = [total for entry in entries for total in entry.sums()[0]]
    before = np.zeros(model.n_inputs) if before is None else before
    signals = Signals.of(model, before, used, totals)
    width = max(len(signals.names), model.n_states + sum(hidden_counts(signals)))
    faces = sum(entry.faces for entry in entries) + 2 * len(problem.obstacles) * model.horizon
    limits.check_constraints(len(entries), faces, width)

    end, spread = problem.initial_mean, np.zeros(model.n_states)
    if problem.terminal_mean is not None:
        end = np.where(np.isnan(problem.terminal_mean), end, problem.terminal_mean)
    if problem.terminal_cov is not None:
        spread[bounded_states(problem)] = np.sqrt(np.abs(np.diag(problem.terminal_cov)))
    start = Units(problem.initial_mean, before)
    frame = frame_of(model, terms, fuel_of(problem), start, end, problem.initial_cov, spread)
    return decompose(entries, problem.obstacles, signals, problem.initial_cov, frame)


def _nearest_turns(problem: Problem) -> dict[str, Array]:
    """The reference and the target, with each angle the short way round from the start.

    A reference that goes round and round takes the target with it.
    """
    start, angles = problem.initial_mean, problem.model.turning
    moved = {"reference": continuous(problem.reference, start, angles)}
    if problem.terminal_mean is not None:
        end = start + moved["reference"][-1] - moved["reference"][0]
        moved["terminal_mean"] = nearest(problem.terminal_mean, end, angles)
    return {key: read_only(value) for key, value in moved.items()}


def _terminal(states: tuple[str, ...], mean: Any, cov: Any, cov_of: Any) -> dict[str, Any]:
    if isinstance(mean, Mapping):
        given = named.table("terminal_mean", mean, states)
        free = [mean.get(name) is None for name in states]
        given = checks.vector("terminal_mean", given, len(states))
        mean = None if all(free) else read_only(np.where(free, np.nan, given))
    elif mean is not None:
        mean = checks.vector("terminal_mean", mean, len(states))
    if cov_of is not None:
        if cov is None:
            raise InputError("terminal_cov_of", "has no effect without a terminal covariance")
        cov_of = named.selection("terminal_cov_of", cov_of, states)
    if cov is not None:
        cov = checks.symmetric("terminal_cov", cov, len(cov_of or states))[0]
    return {"terminal_mean": mean, "terminal_cov": cov, "terminal_cov_of": cov_of}


def _listed(field: str, entries: Any, kind: type) -> tuple[Any, ...]:
    if not isinstance(entries, list | tuple) or not all(isinstance(e, kind) for e in entries):
        raise InputError(field, f"must be a list of {kind.__name__}")
    limits.check_constraints(len(entries), 0, 0)
    return tuple(entries)
