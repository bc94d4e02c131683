"""What the trials share at each step: the program that remains, and its solver."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smpc.arguments import checks
from smpc.errors import InputError
from smpc.feedback.receding import Schedule
from smpc.linalg import Array, Mask
from smpc.lowering.lowered import Lowered
from smpc.lowering.to_program import program_of
from smpc.models.nonlinear import NonlinearModel, copy_with
from smpc.problem.statement import bounded_states
from smpc.problem.tightening import margin
from smpc.solvers.mean import MeanMap
from smpc.solvers.resolver import Resolver
from smpc.standard.feasibility import FEASIBILITY
from smpc.standard.program import Instances, Program
from smpc.standard.relaxation import relaxed
from smpc.standard.window import Window, frozen

# A Gaussian budget of ½ or more is not convex. Demanding this margin instead is safe.
LEAST_MARGIN = 1e-3
# No budget falls below this fraction of the half-space's risk, so every margin stays finite.
LEAST_BUDGET = 1e-9


class Setting(NamedTuple):
    """What all stages have in common. `gave_way` are the soft rows that the first plan misses."""

    lowered: Lowered
    gave_way: Mask
    solver: str


class Stage:
    """The program from step `start` on, with the problem's own demands on it.

    Attributes
    ----------
    rows : slice
        Which of the whole program's rows it has.
    end : (t,)
        The origin of the terminal mean.
    colouring : (r, r)
        Undoes the whitening of the terminal covariance.
    """

    def __init__(self, setting: Setting, start: int, program: Program, rows: slice) -> None:
        (lowered, gave_way, self.solver), self.start = setting, start
        self.program, self.rows = program, rows
        self.resolver = Resolver(program, self.solver)
        (faces, _, repeated), nominal, r = lowered.faces, lowered.instance, len(program.whitening)
        self.end, self.origin_cost = program.origin.states[-1, program.pinned], program.origin_cost
        self.budgets, self._on_input = faces.risk[rows], faces.on_input[rows]
        self.tightening = faces.tightening[rows] if (faces.tightening != "gaussian").any() else None
        self.z, self.bound = nominal.z[0, rows], nominal.bound[0, :r, :r]
        # Like the measured state, one that the inputs under way have decided is not constrained.
        void = (faces.decided[rows] < start) | repeated[rows]
        self.cap, self._stays_soft = np.where(void, 0, nominal.cap[0, rows]), gave_way[rows] | void
        self._firm_cap = np.where(self._stays_soft, self.cap, np.inf)
        self.pays = bool((np.isfinite(self.cap) & (self.cap > 0)).any())
        self._least = LEAST_BUDGET * self.budgets
        self.bounded = bounded_states(lowered.problem)[:r]
        self._whitening = program.whitening[:, self.bounded]
        self.colouring = np.asarray(np.linalg.inv(self._whitening))
        # It gives the bound an interior in directions that no input can still influence.
        self._slack = FEASIBILITY * np.eye(r)

    def instances(
        self, starts: Array, budgets: Any = None, mean: Any = None, cov: Any = None
    ) -> tuple[Instances, Array]:
        """What `Replanner.solve` is asked for, in standard form. And the budgets that apply."""
        trials, z, cap, bound = len(starts), self.z, self.cap, self.bound
        if budgets is None:
            budgets = self.budgets
        else:
            budgets = np.maximum(_each("budgets", budgets, trials, z.shape), self._least)
            z, cap = self._margins(budgets, np.isfinite(starts[:, 0])), self._firm_cap
            if self.pays:
                z = np.where(self._stays_soft, self.z, z)
        if cov is not None:
            cov = _each("terminal_cov", cov, trials, bound.shape)
            bound = self._whitening @ cov @ self._whitening.T + self._slack
        target = _each(
            "terminal_mean", self.program.target if mean is None else mean, trials, self.end.shape
        )
        return Instances(
            starts,
            _each("budgets", z, trials, self.z.shape),
            _each("budgets", cap, trials, cap.shape),
            target if mean is None else target - self.end,
            _each("terminal_cov", bound, trials, self.bound.shape),
        ), budgets

    def _margins(self, budgets: Array, asked: Mask) -> Array:
        """Quantiles are dear, and a second attempt is for few trials. The others get zeros."""
        if asked.all():
            return np.maximum(margin(np.minimum(budgets, 1), self.tightening), LEAST_MARGIN)
        z = np.zeros(budgets.shape)
        z[asked] = self._margins(budgets[asked], asked[asked])
        return z

    @property
    def nbytes(self) -> int:
        return self.resolver.nbytes

    @cached_property
    def reachable(self) -> Array:
        """The part of a given vector by which the inputs can move the terminal mean."""
        return MeanMap(self.program).reachable

    @cached_property
    def relaxation(self) -> tuple[Program, Resolver, Array, Array]:
        """The least-violation program, which keeps to the limits on inputs, with z and caps."""
        program, z, cap = relaxed(self.program, self.z, self.cap, self._on_input)
        return program, Resolver(program, self.solver), z, cap


class Stages(Schedule[Stage]):
    def __init__(self, setting: Setting, window: Window) -> None:
        super().__init__(window)
        self.setting = setting

    def build(self, k: int, program: Program, rows: slice) -> Stage:
        return Stage(self.setting, self.window.start(k), program, rows)

    def past_horizon(self) -> "Stages":
        return Stages(
            self.setting,
            window_of(self.setting.lowered, self.window.whole, self.window.length, True),
        )


def window_of(lowered: Lowered, whole: Program, length: int | None, endless: bool) -> Window:
    """Beyond an endless window, a nonlinear model stays as it is halfway along its first plan."""
    model = lowered.problem.model
    if not (endless and isinstance(model, NonlinearModel)):
        return Window(whole, length, endless)
    if model.curvature:  # It would hold the run to the first plan's path.
        free = lowered.problem.replace(model=copy_with(model, curvature=None))
        whole = program_of(free, lowered.long, lowered.faces.rows)
    return Window(whole, length, True, frozen(whole, model.horizon // 2))


def _each(field: str, value: Any, trials: int, shape: tuple[int, ...]) -> Array:
    """`value` once for each trial."""
    if type(value) is np.ndarray and value.shape == (trials, *shape) and value.dtype == float:
        return value
    out = np.empty((trials, *shape))
    try:
        out[...] = value
    except (TypeError, ValueError):
        got = checks.describe(value) if isinstance(value, np.ndarray) else checks.abridged(value)
        raise InputError(field, f"must have shape {shape} or {out.shape}, got {got}") from None
    return out
