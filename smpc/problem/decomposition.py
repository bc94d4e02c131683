"""The Boole decomposition: from constraints as users write them to the table of half-spaces."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from smpc.arguments import checks, limits
from smpc.errors import InputError
from smpc.linalg import Array, Indices, Mask, read_only
from smpc.models.linear import Model
from smpc.problem import formulas
from smpc.problem.ball_polytopes import MOST_ENTRIES, polytope
from smpc.problem.constraints import ChanceConstraint
from smpc.problem.frame import Frame
from smpc.problem.halfspaces import HalfSpaces
from smpc.problem.obstacle_shapes import Shape
from smpc.problem.obstacles import Obstacle, shape_of
from smpc.problem.resolution import resolutions
from smpc.problem.signals import INPUT_KINDS, Signals, Total, names_of, steps_of


class Entry:
    """A constraint fitted to a model: its steps, and its rows `a (steps, rows, size)`."""

    def __init__(self, given: ChanceConstraint, model: Model) -> None:
        self.at = f"constraints[{given.name!r}]."
        self.names, self.count = names_of(model, given.on), steps_of(model, given.on)
        if not self.names:
            cause = "is output, but the model has no outputs; give it `outputs` with a matrix C"
            raise InputError(self.at + "on", cause)
        self.given = given = given._for_signals(self.names, self.count)
        self.steps = np.arange(self.count) if given.steps is None else np.array(given.steps)
        if self.steps.max() >= self.count:
            cause = f"{given.on}s have steps 0..{self.count - 1}, got {self.steps.max()}"
            raise InputError(self.at + "steps", cause)
        a = given.a
        if given.of:
            a = np.zeros((1, len(self.names))) - (0 if given.slope is None else given.slope)
        self.rows, size = a.shape[-2:]
        if size != len(self.names):
            cause = f"needs {len(self.names)} entries a row, one per {given.on}; got {size}"
            raise InputError(self.at + "a", f"{cause} (a box needs as many in `lower` or `upper`)")
        self.a = self.per_step("a", a, (self.rows, size))

    @property
    def faces(self) -> int:
        """How many half-spaces the solvers get for it."""
        each = len(polytope(len(self.given.of))[0]) if self.given.of else self.rows
        return each * (1 if self.given.total else len(self.steps))

    def per_step(self, field: str, value: Array, shape: tuple[int, ...]) -> Array:
        """Broadcast a value given once, per listed step, or for every step of the horizon."""
        steps = self.steps
        if shape == (1,) and value.ndim == 1 and value.size > 1:
            value = value[:, None]
        if value.shape == (self.count, *shape) and len(value) != len(steps):
            value = value[steps]
        if value.shape not in [(), shape, (len(steps), *shape)]:
            forms = f"must be given once, for each of {shape[0]} row(s), or for {len(steps)} steps"
            cause = f"{forms} as [step][row]; got {checks.describe(value)}"
            raise InputError(self.at + field, cause)
        return np.broadcast_to(value, (len(steps), *shape))

    def per_row(self, field: str, value: Array) -> Array:
        """A limit or a risk, `(steps, rows)`. A total has one step."""
        if not self.given.total:
            return self.per_step(field, value, (self.rows,))
        if value.shape not in [(), (self.rows,), (1, self.rows)]:
            cause = f"a total is constrained once, so it takes one number or {self.rows}"
            raise InputError(self.at + field, f"{cause}, one a row; got {checks.describe(value)}")
        return np.broadcast_to(value, (1, self.rows))

    def sums(self) -> tuple[list[Total], Array]:
        """The running sums that a total needs, and its rows on them. Opposite rows share one."""
        if not self.given.total:
            return [], np.empty((self.rows, 0))
        limits.check_dimension(self.at + "total", self.rows // 2)
        limits.check_entries(self.at + "total", self.rows, self.count, len(self.names))
        weights = np.zeros((self.rows, self.count, len(self.names)))
        weights[:, self.steps] = self.a.transpose(1, 0, 2)
        signs = np.array([np.sign(w[w != 0][0]) for w in weights])
        distinct, which = np.unique(
            weights * signs[:, None, None] + 0.0, axis=0, return_inverse=True
        )
        totals = [Total(self._sum_name(w[self.steps]), self.given.on, w) for w in distinct]
        return totals, signs[:, None] * np.eye(len(totals))[which.ravel()]

    def _sum_name(self, weights: Array) -> str:
        names = ["Δ" * (self.given.on == "input_rate") + name for name in self.names]
        if (weights != weights[0]).any():
            return f"Σ weighted {', '.join(np.array(names)[weights.any(axis=0)])}"
        summed = formulas.linear(weights[0], names)
        return f"Σ {summed}" if np.count_nonzero(weights[0]) == 1 else f"Σ ({summed})"


def decompose(
    entries: Sequence[Entry],
    obstacles: Sequence[Obstacle],
    signals: Signals,
    initial_cov: Array,
    frame: Frame,
) -> HalfSpaces:
    """Expand `entries`, whose running sums are those of `signals`, over the horizon."""
    first_sum, tables = len(signals.names) - len(signals.totals), []
    for entry in entries if entries or obstacles else [_placeholder(signals.model)]:
        sums = entry.sums()[1]
        tables.append(_expand(entry, sums, first_sum, signals))
        first_sum += sums.shape[1]
    shapes = tuple(shape_of(obstacle, signals.model) for obstacle in obstacles)
    for i, (obstacle, shape) in enumerate(zip(obstacles, shapes, strict=True)):
        tables.append(_avoid(obstacle, shape, i, signals))
    columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    order = np.lexsort((columns.pop("listed_late"), columns["on_input"], columns["step"]))
    pending = dict.fromkeys(("bound", "resolution", "sharpness"), columns["risk"])
    columns |= pending | {"decided": columns["step"]}
    rows = HalfSpaces(**columns, signals=signals, shapes=shapes, frame=frame)
    rows = dataclasses.replace(rows, decided=_decided(rows))[order]
    sharpness, grain = resolutions(rows, initial_cov)
    rows = dataclasses.replace(
        rows, bound=_bounds(rows), resolution=sharpness + grain, sharpness=sharpness
    )
    rows = rows[: None if entries or obstacles else 0]
    frozen: dict[str, Any] = {key: read_only(column) for key, column in rows.columns().items()}
    return dataclasses.replace(rows, **frozen)


def _placeholder(model: Model) -> Entry:
    """Gives an empty table its shapes and types."""
    return Entry(ChanceConstraint("none", np.ones(model.n_states), 0, risk=0.1, steps=[0]), model)


def _expand(entry: Entry, sums: Array, first_sum: int, signals: Signals) -> dict[str, np.ndarray]:
    given, steps, a, model = entry.given, entry.steps, entry.a, signals.model
    columns = signals.columns[given.on]
    b = (
        entry.per_row("b", given.b)
        if given.radius is None
        else entry.per_row("radius", given.radius)
    )
    if given.risk is not None:
        risk = entry.per_row("risk", given.risk)
    else:
        risk = np.full(b.shape, given.joint_risk) / b.size

    of, center = np.full(MOST_ENTRIES, -1), np.zeros((len(b), MOST_ENTRIES))
    reach = np.abs(a)
    if given.of:
        count, local = len(given.of), [entry.names.index(name) for name in given.of]
        of[:count] = columns.start + np.array(local)
        if given.center is not None:
            center[:, :count] = entry.per_step("center", given.center, (count,))
        reach[..., local] += 1
    late = _listed_late(entry, reach, model)
    if given.total:
        steps, a, late = steps.max(keepdims=True), sums[None], late[steps.argmax()]
        columns = slice(first_sum, first_sum + sums.shape[1])

    wide = np.zeros((b.size, len(signals.names)))
    wide[:, columns] = a.reshape(b.size, -1)
    alike = {
        "name": given.name,
        "on": given.on,
        "on_input": given.on in INPUT_KINDS,
        "tightening": given.tightening,
        "penalty": np.inf if given.penalty is None else given.penalty,
        "hard": given.hard,
        "shape": -1,
    }
    return {key: np.full(b.size, value) for key, value in alike.items()} | {
        "row": np.tile(np.arange(entry.rows), len(steps)),
        "step": np.repeat(steps, entry.rows),
        "a": wide,
        "b": b.ravel(),
        "risk": risk.ravel(),
        "listed_late": late.ravel(),
        "of": np.tile(of, (b.size, 1)),
        "center": np.repeat(center, entry.rows, axis=0),
    }


def _avoid(obstacle: Obstacle, shape: Shape, i: int, signals: Signals) -> dict[str, np.ndarray]:
    """An obstacle's rows. On the way to a step, either end may leave its half-space."""
    steps = np.arange(shape.between_steps, signals.model.horizon + 1)
    if obstacle.risk is None:
        risk = np.full(len(steps), obstacle.joint_risk) / len(steps)
    else:
        each = checks.vectors(f"obstacles[{shape.name!r}].risk", obstacle.risk, 1, len(steps))
        risk = each[:, 0] * (1 + shape.between_steps)
    alike = {
        "name": shape.name,
        "on": "state",
        "on_input": False,
        "tightening": obstacle.tightening,
        "penalty": np.inf,
        "hard": False,
        "shape": i,
        "row": 0,
        "b": 0.0,
        "listed_late": False,
    }
    return {key: np.full(len(steps), value) for key, value in alike.items()} | {
        "step": steps,
        "a": np.zeros((len(steps), len(signals.names))),
        "risk": risk,
        "of": np.tile(np.append(shape.of, -1)[:MOST_ENTRIES], (len(steps), 1)),
        "center": np.zeros((len(steps), MOST_ENTRIES)),
    }


def _listed_late(entry: Entry, reach: Array, model: Model) -> Mask:
    """The rows that name an output with feedthrough, `(steps, rows)`, which end their step's list.

    Stored studies depend on that order, and nothing else does.
    """
    D = model.outputs.D if entry.given.on == "output" and model.outputs else None
    if D is None:
        return np.zeros(reach.shape[:2], bool)
    return np.any(reach @ np.abs(D[entry.steps] * (model.delays == 0)), axis=-1)


def _decided(rows: HalfSpaces) -> Indices:
    """A ball or an obstacle is decided with the last of its entries."""
    decided, axes = rows.signals.decided(rows.step, rows.a), np.arange(rows.a.shape[1])
    for column in rows.of.T[(rows.of >= 0).any(axis=0)]:
        decided = np.maximum(
            decided, rows.signals.decided(rows.step, 1.0 * (column[:, None] == axes))
        )
    return decided


def _bounds(rows: HalfSpaces) -> Array:
    """A run is the planned one until a hard limit first acts, which Boole's inequality covers.

    A hard limit itself can be passed only if it is on a rate, and gives way to one on a level.
    """
    reached = np.append(0, np.cumsum(rows.risk * rows.hard))
    before = reached[np.searchsorted(rows.step, rows.decided, side="right")]
    levels = rows.step[rows.hard & (rows.on == "input")]
    yields = (rows.on == "input_rate") & np.isin(rows.step, levels)
    bounds = np.where(rows.hard, np.where(yields, before, rows.risk), rows.risk + before)
    return bounds.clip(rows.risk, 1)
