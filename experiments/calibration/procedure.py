"""Search on common noise, then validate on trials that the search never saw."""

import logging
import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from experiments.calibration.margins import LEAST_FACTOR, Margins
from experiments.calibration.outcome import Calibration
from experiments.calibration.search import FactorSearch
from experiments.findings import Estimate, Result
from experiments.runner import ScenarioLike, as_scenario, run_study
from experiments.scenario import Scenario
from experiments.statistics.intervals import Moments, clopper_pearson
from experiments.study import CONFIDENCE, check_confidence
from experiments.user_code import controller_forms
from smpc import InfeasibleError, InputError, SolverError, allocate_risk
from smpc.arguments.checks import positive, whole_number

# By default there are enough trials for this many violations at the target, within these bounds.
VIOLATIONS = 1000
LEAST_TRIALS, MOST_TRIALS = 2000, 200_000
MOST_VALIDATIONS = 4


def calibrate(
    scenario: ScenarioLike,
    controller: Any,
    target: float,
    *,
    trials: int | None = None,
    seed: int = 0,
    confidence: float = CONFIDENCE,
    **options: Any,
) -> Calibration:
    """Scale the margins until the rate of violating any state constraint just meets `target`.

    Boole's bound is loose on the model, and is no bound on a plant that differs. This finds one
    factor on all the margins z of the states, outputs and obstacles. Inputs keep their risks.

    Parameters
    ----------
    scenario : Problem, Scenario, path or bundled name
    controller : a built-in name, or a class or function that makes one from the problem
    target : float
    trials : int, optional
        For each try and each validation. By default enough for a thousand violations.
    seed : int
    confidence : float
        That the true rate is at most the result's `upper`.
    **options
        `plant`, `solver`, `window`, `jobs`, `scheduler` and `progress`, as for `run_study`.

    Raises
    ------
    InfeasibleError
        If no margin reaches the target. The message has the best rate found.

    Examples
    --------
    >>> from experiments import calibrate
    >>> found = calibrate("double-integrator", "solve-once", target=0.02)
    >>> problem = found.scenario.problem  # with the calibrated risks
    """
    if (target := positive("target", target)) >= 0.5:
        raise InputError(
            "target", f"is the chance of a violation, and must be under 0.5; got {target:g}"
        )
    alpha, seed = 1 - check_confidence("confidence", confidence), whole_number("seed", seed, 0)
    default = min(max(math.ceil(VIOLATIONS / target), LEAST_TRIALS), MOST_TRIALS)
    trials = whole_number("trials", default if trials is None else trials, 1)
    runs = _Runs(as_scenario(scenario), controller, options)

    exact = FactorSearch(runs.exact_rate, LEAST_FACTOR, runs.margins.most_factor)
    try:
        factor = _reached(exact, target, 0.01, target)
        result = runs.result(factor, trials, seed)
        assert result
        assert result.exact
        found = {"rate": result.exact.joint, "upper": exact.rates[factor], "validations": 0}
        return runs.outcome(
            factor, result, seed, target=target, confidence=confidence, exact=True, **found
        )
    except _NotExact:
        pass

    # The aim leaves room for the sampling error of the search, and for that of the validation.
    error = 1 / math.sqrt(trials * target)
    if (aim := target * (1 - (1.8 - ndtri(alpha / 2)) * error)) < target / 4:
        needed = math.ceil(((1.8 - ndtri(alpha / 2)) / 0.75) ** 2 / target)
        raise InputError(
            "trials",
            f"{trials:,} cannot validate a risk of {target:g}; it takes at least {needed:,}",
        )
    search = FactorSearch(
        lambda f: runs.rate(f, trials, seed), LEAST_FACTOR, runs.margins.most_factor
    )
    for validation in range(1, MOST_VALIDATIONS + 1):
        factor = _reached(search, aim, error, target)
        fresh = int(np.random.SeedSequence([seed, validation]).generate_state(1, np.uint64)[0])
        result = runs.result(factor, trials, fresh)
        assert result
        upper = upper_bound(result.joint.violations, trials, alpha, validation)
        logging.getLogger("smpc").info("Validation %d: at most %.3g.", validation, upper)
        if upper <= target:
            found = {"rate": result.joint.rate, "upper": upper, "validations": validation}
            return runs.outcome(
                factor, result, fresh, target=target, confidence=confidence, exact=False, **found
            )
        aim = min(aim, search.rates[factor]) * target / upper * (1 - error)
    raise SolverError(
        f"{MOST_VALIDATIONS} validations in a row could not show a rate of at most {target:g}; the "
        f"last gave {upper:.3g}. More trials would settle it."
    )


def upper_bound(violations: int, trials: int, alpha: float, validation: int) -> float:
    """Clopper-Pearson's one-sided bound. Each validation spends half of the `alpha` left."""
    both_sides = np.array(2 * alpha / 2**validation)
    return float(clopper_pearson(np.array(violations), trials, both_sides)[1])


def _reached(search: FactorSearch, aim: float, tolerance: float, target: float) -> float:
    if (factor := search.find(aim, tolerance)) is not None:
        return factor
    feasible = {f: rate for f, rate in search.rates.items() if not math.isnan(rate)}
    if not feasible:
        raise InfeasibleError("Infeasible at every margin. `smpc check` says why.")
    best = min(feasible, key=feasible.__getitem__)
    wider = " Wider margins are infeasible." * (len(feasible) < len(search.rates))
    close = " That is too near the target to validate; try more trials." * (
        feasible[best] <= target
    )
    raise InfeasibleError(
        f"No margin reaches a joint risk of {target:g}. The best rate found is "
        f"{feasible[best]:.3g}, with margins {best:.3g} times the scenario's.{close}{wider}"
    )


class _NotExact(Exception):
    """This controller's joint probability on this plant is not known."""


class _Runs:
    """Studies of one controller, at any factor on the margins."""

    def __init__(self, scenario: Scenario, controller: Any, options: dict[str, Any]) -> None:
        self._controllers = controller_forms.by_name(controller)
        if len(self._controllers) != 1:
            raise InputError("controller", f"must be one, got {', '.join(self._controllers)}")
        ((self._name, maker),) = self._controllers.items()
        if not isinstance(maker, str | type) and hasattr(maker, "step"):
            raise InputError(
                "controller",
                "is already built for its margins; give its class, or a function of the problem",
            )
        self._own, self._options = scenario, options
        try:
            allocated = allocate_risk(scenario.problem, solver=options.get("solver", "auto"))
        except InfeasibleError:
            allocated = scenario.problem
        self.margins = Margins(scenario, allocated)

    def result(self, factor: float | None, trials: int, seed: int) -> Result | None:
        """None if it is infeasible. Without a `factor`, the risks are the scenario's own."""
        scenario = self._own if factor is None else self.margins.scaled(factor)
        options: dict[str, Any] = {
            "trials": trials,
            "seed": seed,
            "trajectories": 1,
            "diagnose": False,
        }
        try:
            study = run_study(scenario, controllers=self._controllers, **options, **self._options)
        except (InfeasibleError, SolverError) as error:
            logging.getLogger("smpc").info("Margins × %.4g: %s", factor or 1, error)
            return None
        return study[self._name]

    def rate(self, factor: float, trials: int, seed: int) -> float:
        if (result := self.result(factor, trials, seed)) is None:
            return math.nan
        logging.getLogger("smpc").info(
            "Margins × %.4g: a joint rate of %.3g.", factor, result.joint.rate
        )
        return result.joint.rate

    def exact_rate(self, factor: float) -> float:
        """The exact joint probability, plus its error."""
        if (result := self.result(factor, 2, 0)) is None:
            return math.nan
        if result.exact is None or math.isnan(result.exact.joint):
            raise _NotExact
        return result.exact.joint + result.exact.joint_error

    def outcome(self, factor: float, result: Result, seed: int, **facts: Any) -> Calibration:
        """Set `result` beside the scenario's own risks, on the same noise."""
        own, change, own_rate = self.result(None, result.trials, seed), None, None
        if own:
            change = _paired(result, own, 1 - facts["confidence"])
            known = own.exact and math.isfinite(own.exact.joint)
            own_rate = own.exact.joint if own.exact and known else own.joint.rate
        return Calibration(
            scenario=self.margins.scaled(factor),
            controller=self._name,
            factor=factor,
            trials=result.trials,
            violations=result.joint.violations,
            cost=result.cost,
            cost_change=change,
            own_rate=own_rate,
            own_bound=self._own.problem.halfspaces.boole_bound(),
            **facts,
        )


def _paired(result: Result, own: Result, alpha: float) -> Estimate:
    differences = Moments(1)
    differences.add(
        (result.per_trial().costs - own.per_trial().costs)[:, None], np.ones(result.trials)
    )
    return differences.estimate(alpha)
