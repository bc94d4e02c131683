"""Forecasts that change and recorded disturbances, in studies."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from controllers import ShrinkingReset
from experiments import load_scenario, load_study, run_study
from experiments.report import write_report
from experiments.scenario import scenario_from_document
from smpc import InputError, Model

pytestmark = pytest.mark.usefixtures("no_report")
QUIET = {"progress": False, "jobs": 1}
HOURS = np.arange(40)
MILD, TRUE = 5 + np.sin(HOURS / 4).round(2), (5 + np.sin(HOURS / 4).round(2)) - 15 * (HOURS >= 20)
HOUSE = """
horizon = 40
plant = { A = 0.9, B = 0.5, D = 0.05, state_names = ["air"] }
disturbance = { names = ["outside"], E = 0.1, mean = "measured.csv" }
initial = { mean = 21 }
cost = { input_price = 0.3, R = 0.01 }
constraints = [{ name = "comfort", lower = 20, risk = 0.05 }]
"""


def when(hour, form="%Y-%m-%d %H:%M"):
    return (datetime(2026, 1, 1) + timedelta(hours=int(hour))).strftime(form)


def scenario(folder, issues, more='forecasts = { file = "issued.csv" }', form="%Y-%m-%d %H:%M"):
    """`issues` are the hour of each, the hours that it covers, and its values at all hours."""
    rows = [
        f"{when(k, form)},{when(h, form)},{values[h]}" for k, hours, values in issues for h in hours
    ]
    (folder / "issued.csv").write_text("\n".join(["Issued,Time,Outside (°C)", *rows]), "utf-8")
    measured = [f"{when(h, form)},{TRUE[h]}" for h in HOURS]
    (folder / "measured.csv").write_text("\n".join(["Time,Outside", *measured]))
    (folder / "house.toml").write_text(HOUSE + more)
    return load_scenario(folder / "house.toml")


# The cold front is first foreseen at half past eleven, which counts from step 12.
ISSUES = [(-3, range(24), MILD), (12, range(12, 36), TRUE), (24, range(24, 40), TRUE)]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_no_controller_sees_a_value_before_it_is_issued(tmp_path, form):
    heard = []

    class Listener(ShrinkingReset):
        def update(self, **news):
            heard.append((self._k + 1, news["disturbance"]["outside"]))
            super().update(**news)

    built = []
    controllers = {"mine": lambda problem: built.append(problem) or Listener(problem)}
    run_study(scenario(tmp_path, ISSUES, form=form), controllers=controllers, trials=2, **QUIET)
    assert_allclose(built[0].model.disturbance.mean[:, 0], MILD[HOURS.clip(0, 23)])
    assert heard == [(12, TRUE[12:36].tolist()), (24, TRUE[24:].tolist())]


def test_solving_again_gets_through_the_front_and_the_study_says_what_is_void(tmp_path):
    options = {"controllers": ["solve-once", "shrinking-reset", "tube"], "window": 8, **QUIET}
    for trials in (30, 60):
        run_study(scenario(tmp_path, ISSUES), trials=trials, out=tmp_path / "s", **options)
    study = load_study(tmp_path / "s")
    cold = {name: result.metrics["comfort.summed"].mean for name, result in study.results.items()}
    assert max(cold["shrinking-reset"], cold["tube"]) < 0.5 < 5 < cold["solve-once"]
    assert "forecasts of outside are not what happens. That voids every" in study.mismatch[0]
    assert_allclose(study.replay("tube", 45).states, study["tube"].states[45], atol=1e-6)
    assert "Forecasts over what happened" in write_report(study, tmp_path / "s").read_text()
    assert study.plot_signal().get_xlabel() == "date, from 2026-01-01"


def test_perfect_forecasts_change_nothing(tmp_path):
    perfect = [(k, range(k, 40), TRUE) for k in (0, 12, 24)]
    options = {
        "controllers": ["solve-once", "shrinking", "shrinking-reset", "tube"],
        "trials": 5,
        **QUIET,
    }
    plain, told = scenario(tmp_path, perfect, ""), scenario(tmp_path, perfect)
    studies = [run_study(each, **options) for each in (plain, told)]
    studies.append(run_study(plain, forecasts=lambda k: {"disturbance": TRUE[k:]}, **options))
    for study in studies[1:]:
        assert not study.mismatch
        for name, result in study.results.items():
            assert_array_equal(result.inputs, studies[0][name].inputs)


def test_prices_and_limits_by_column(tmp_path):
    more = '[forecasts]\nfile = "issued.csv"\ninput_price = "Outside"\n'
    study = run_study(
        scenario(tmp_path, [(0, range(40), MILD)], more),
        controllers=["solve-once"],
        trials=3,
        **QUIET,
    )
    assert not study.mismatch
    assert "price of u0 are not what happens. That voids no guarantee" in study.warnings[0]
    more = more.replace("input_price", "limits.comfort.lower.air")
    study = run_study(
        scenario(tmp_path, [(0, range(40), MILD)], more),
        controllers=["solve-once"],
        trials=3,
        **QUIET,
    )
    assert study["solve-once"].joint.rate == 1
    assert "lower air" in study.mismatch[0]


@pytest.mark.parametrize(
    ("issues", "message"),
    [
        ([(2, range(40), TRUE)], "no forecast for step 0 that had been issued"),
        ([(0, range(10), TRUE), (12, range(12, 40), TRUE)], "no forecast for step 10 that"),
        ([(0, range(40), TRUE)] * 2, "two rows with the same times"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, issues, message):
    with pytest.raises(InputError, match=f"forecasts: .*{message}"):
        scenario(tmp_path, issues)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda k: {"disturbance": 1} if k == 3 else None, "none had been issued for step 0"),
        (lambda k: {"disturbance": [1, np.nan][: k + 1]}, "at step 1, disturbance"),
        (lambda k: [1], "at step 0 it must return a dictionary"),
    ],
)
def test_a_bad_function_is_refused(tmp_path, function, message):
    with pytest.raises(InputError, match=f"forecasts: .*{message}"):
        run_study(scenario(tmp_path, ISSUES, ""), forecasts=function, trials=2, **QUIET)


def test_the_inventorys_stock_outs_are_those_of_a_plain_loop():
    inventory = load_scenario("inventory")
    record = np.ravel(inventory.document["true_plant"]["disturbance"])

    def topping_up(k, stock):
        return np.column_stack([np.full(len(stock), 14), (30 - stock[:, 0]).clip(0) / 3])

    result = run_study(inventory, controllers=[topping_up], trials=3000, **QUIET)["topping_up"]
    demand = sliding_window_view(record, 60)
    stock, orders = [np.full(len(demand), 80.0)], [np.tile([20.0, 0], (len(demand), 1))] * 3
    for k in range(60):
        orders.append(topping_up(k, stock[-1][:, None]))
        stock.append(stock[-1] + orders[-4][:, 0] + orders[-2][:, 1] - demand[:, k])
    pooled = result.pooled["stock-out"]
    assert pooled.low < (np.array(stock) < -1e-9).mean() < pooled.high < 1.2 * pooled.low
    for path in result.states[:20, :, 0]:
        assert np.abs(np.transpose(stock) - path).max(axis=1).min() < 1e-9
    with pytest.raises(
        InputError, match=r"true_plant\.disturbance: has 59 rows, and a trial replays 60"
    ):
        inventory.with_value("true_plant.disturbance", record[:59].tolist())


def test_fit_recovers_a_known_process():
    rng, decay, W = np.random.default_rng(0), np.array([0.9, -0.3]), np.array([[1, 0.5], [0.5, 2]])
    record = rng.multivariate_normal([0, 0], W, 20_000)
    for k in range(1, len(record)):
        record[k] += decay * record[k - 1]
    stated = {"E": np.eye(2), "mean": [10, 0], "fit": record + np.array([1, -4])}
    found = Model(np.eye(2), [1, 0], horizon=3, disturbance=stated).replace(horizon=4).disturbance
    assert_allclose(found.decay, decay, atol=0.02)
    assert_allclose(found.W, W, atol=0.06)
    assert_allclose(found.cov, W / (1 - np.outer(decay, decay)), rtol=0.1)
    assert_allclose(found.mean[-1], [11, -4], atol=0.2)


def test_pooled_intervals_allow_for_steps_that_go_together():
    document = {"horizon": 50, "plant": {"A": 0.98, "B": 1, "W": 1 - 0.98**2}, "cost": {"R": 1}}
    document |= {
        "initial": {"mean": 0, "cov": 1},
        "constraints": [{"name": "c", "upper": 1.2816, "risk": 0.1}],
    }
    slow = scenario_from_document(document)
    studies = (
        run_study(slow, controllers=["open-loop"], trials=60, seed=seed, **QUIET)
        for seed in range(60)
    )
    rates = [study["open-loop"].pooled["c"] for study in studies]
    assert sum(rate.low < 0.1 < rate.high for rate in rates) >= 55
