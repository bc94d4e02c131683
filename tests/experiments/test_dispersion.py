"""Studies with parameters and metrics, against closed forms and plain NumPy."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest, norm

from experiments import calibrate, load_scenario, load_study, run_study, run_sweep
from experiments.cli import main
from experiments.report import write_report
from experiments.scenario import scenario_from_document
from smpc import ChanceConstraint, InputError, Model, NonlinearModel, Problem

pytestmark = pytest.mark.usefixtures("no_report")
QUIET = {"progress": False, "jobs": 1}
# With its inputs of zero, x_N is 4 (wind − 1) plus noise of variance 4 · 0.1².
DRIFT = {
    "horizon": 4,
    "plant": {"A": 1, "B": 1, "D": 0.1, "dt": 0.5, "continuous": False},
    "parameters": {"wind": {"mean": 1, "std": 0.2, "c": 1}},
    "initial": {"mean": 0},
    "cost": {"R": 1},
    "constraints": [{"name": "wall", "upper": 3, "risk": 0.01}],
    "metrics": [{"name": "end", "reduce": "final"}],
}
SIGMA = np.sqrt(0.8**2 + 4 * 0.1**2)


def study_of(document=DRIFT, controllers=("open-loop",), **options):
    return run_study(
        scenario_from_document(document), controllers=list(controllers), **QUIET | options
    )


def test_draws_follow_their_law_and_leave_the_other_noise_alone():
    study = study_of(trials=2000)
    plain = study_of(
        {key: value for key, value in DRIFT.items() if key != "parameters"}, trials=2000
    )
    wind, end = study.parameters["wind"], study["open-loop"].metrics["end"]
    assert kstest(wind, norm(1, 0.2).cdf).pvalue > 0.01
    assert_allclose(
        end.values - 4 * (wind - 1), plain["open-loop"].metrics["end"].values, atol=1e-9
    )
    _, low, high = end.quantile(0.9)
    assert low < SIGMA * norm.ppf(0.9) < high
    assert end.low < 0 < end.high
    assert_array_equal(study_of(trials=600, jobs=2).parameters["wind"], wind[:600])


def test_importance_sampling_shifts_the_parameters_too():
    study = study_of(trials=4000, importance=True)
    result = study["open-loop"]
    assert result.constraints.rate[-1] == pytest.approx(norm.sf(3 / SIGMA), rel=0.1)
    _, low, high = result.metrics["end"].quantile(0.9999)
    assert low < SIGMA * norm.isf(1e-4) < high < low + 0.1
    assert study.drivers("open-loop", "end")[0].share == pytest.approx(0.64 / SIGMA**2, abs=0.1)


def test_the_plant_alone_may_be_dispersed():
    study = study_of(
        DRIFT | {"true_plant": {"parameters": {"wind": {"lower": 2, "upper": 3}}}}, trials=200
    )
    ends = study["open-loop"].metrics["end"].values
    assert np.std(ends - 4 * (study.parameters["wind"] - 1)) == pytest.approx(0.2, rel=0.2)
    assert ends.mean() == pytest.approx(6, abs=0.3)
    assert "draws `wind` in a way that the model does not know" in study.mismatch[0]


def pulled(t, x, u, p):
    return (u.T + p["pull"]).T


def test_a_function_gets_the_mean_of_what_only_the_plant_draws(tmp_path):
    plant = {"model": "own:pulled", "dt": 1, "state_names": ["x"], "input_names": ["u"]}
    document = DRIFT | {
        "plant": plant,
        "true_plant": {"parameters": {"pull": {"mean": -1, "std": 0.1}}},
    }
    document = {key: value for key, value in document.items() if key != "parameters"}
    scenario = scenario_from_document(document | {"terminal": {"mean": 0}}, pulled)
    run_study(scenario, controllers=["solve-once"], trials=40, out=tmp_path, **QUIET)
    study = load_study(tmp_path)
    assert not study["solve-once"].plan.hidden_names
    assert_allclose(
        study["solve-once"].metrics["end"].values, 4 * (study.parameters["pull"] + 1), atol=1e-8
    )


@pytest.mark.parametrize("batched", [False, None])
def test_a_users_plant_brings_its_own_laws_and_a_bad_draw_diverges(batched):
    class Plant:
        def __init__(self):
            self.parameters, self.batched = {"mass": {"mean": 1, "std": 1}}, batched

        def step(self, k, x, u, w, p):
            return (x.T + p["wind"] * np.sqrt(p["mass"])).T

    study = study_of(trials=100, plant=Plant)
    wind, mass = study.parameters["wind"], study.parameters["mass"]
    assert study["open-loop"].diverged == (mass < 0).sum() > 5
    with np.errstate(invalid="ignore"):
        assert_allclose(study["open-loop"].metrics["end"].values, 4 * wind * np.sqrt(mass))


def test_metrics_agree_with_numpy_on_the_trajectories():
    stated = [
        {"name": "effort", "on": "input", "of": ["ax", "ay"], "reduce": "sum"},
        {"name": "miss", "of": ["x", "y"], "center": [1, 2], "reduce": "min"},
        {"name": "cold", "a": {"x": 1, "vx": 2}, "below": -3, "above": 5, "reduce": "integral"},
        {"name": "jerk", "on": "input_rate", "a": [1, 0], "reduce": "max"},
    ]
    scenario = load_scenario("drag").with_value("metrics", stated)
    own = {"top": lambda states, inputs: states[..., 1].max(axis=1)}
    study = run_study(
        scenario, controllers=["open-loop", "solve-once"], trials=300, metrics=own, **QUIET
    )
    result = study["open-loop"]
    x, u, row = result.states, result.inputs, result.states @ [1, 0, 2, 0]
    over = (np.abs(x[..., 0]) - 6).clip(0)
    expected = {
        "effort": np.linalg.norm(u, axis=2).sum(axis=1),
        "miss": np.linalg.norm(x[..., :2] - [1, 2], axis=2).min(axis=1),
        "cold": 0.6 * ((-3 - row).clip(0) + (row - 5).clip(0)).sum(axis=1),
        "jerk": np.diff(u[..., 0], prepend=0).max(axis=1),
        "top": x[..., 1].max(axis=1),
        "walls.deepest": over.max(axis=1),
        "walls.summed": over.sum(axis=1),
        "walls.share": (over > 0).mean(axis=1),
    }
    assert list(result.metrics) == list(expected)
    for name, values in expected.items():
        assert values.any()
        assert_allclose(result.metrics[name].values, values, atol=1e-6)
    paired = expected["top"] - study["solve-once"].metrics["top"].values
    assert result.metrics["top"].difference.mean == pytest.approx(paired.mean())
    assert (
        study.to_pandas("trials")["miss"][:300].tolist() == result.metrics["miss"].values.tolist()
    )
    assert study.to_pandas("metrics")["p50"][1] == result.metrics["miss"].quantile(0.5).value


def test_a_study_resumes_replays_and_opens_without_the_code(tmp_path):
    options = {
        "controllers": ["shrinking-reset"],
        "metrics": {"mine": lambda x, u: u.sum(axis=(1, 2))},
    }
    document = DRIFT | {"cost": {"Q": 1, "R": 1}}
    study_of(document, trials=30, out=tmp_path, **options)
    study_of(document, trials=70, out=tmp_path, **options)
    whole, stored = study_of(document, trials=70, **options), load_study(tmp_path)
    assert (
        stored.summary()["controllers"]["shrinking-reset"]["metrics"]
        == whole.summary()["controllers"]["shrinking-reset"]["metrics"]
    )
    result = stored["shrinking-reset"]
    assert_allclose(stored.replay("shrinking-reset", 50).states, result.states[50])
    assert np.std(result.parameter_estimates["wind"][:, -1] - stored.parameters["wind"]) < 0.08
    with pytest.raises(InputError, match="different code for the metric `mine`"):
        study_of(
            document,
            trials=90,
            out=tmp_path,
            **options | {"metrics": {"mine": lambda x, u: x[:, 0, 0]}},
        )


@pytest.mark.parametrize("kind", ["discrete", "continuous", "coded"])
def test_a_problem_from_python_is_swept_and_stored(kind, tmp_path):
    law, shared = (
        {"mean": 1, "std": 0.2},
        {"horizon": 4, "dt": 1, "disturbance": {"E": 1, "cov": 1e-6}},
    )
    if kind == "coded":
        sensor = {"measure": lambda k, x: x + 0.1 * x**3, "V": 0.1, "n_states": 1, "n_inputs": 1}
        model = NonlinearModel.from_continuous(pulled, parameters={"pull": law}, **sensor, **shared)
    else:
        make, A = (Model, 1) if kind == "discrete" else (Model.from_continuous, 0)
        model = make(A, 1, parameters={"pull": law | {"c": 1}}, **shared)
    problem = Problem(
        model, initial_mean=0, R=1, constraints=[ChanceConstraint("wall", upper=9, risk=0.1)]
    )
    square = {"square": lambda x, u: (x[:, -1, 0] - 4 * (kind == "coded")) ** 2}
    options = {"controllers": ["open-loop"], "trials": 400, "metrics": square, **QUIET}
    sweep = run_sweep(
        problem, "parameters.pull.std", [0.1, 0.2], out=tmp_path, plot="square", **options
    )
    assert_allclose(sweep.to_pandas()["square_mean"], [0.16, 0.64], rtol=0.15)
    assert sweep.plot(metric="square").get_ylabel() == "mean square"
    stored = load_study(tmp_path / "at-0.2")
    assert (
        stored["open-loop"].metrics["square"].mean
        == sweep.studies[1]["open-loop"].metrics["square"].mean
    )
    assert "against pull" in write_report(stored, tmp_path / "page").read_text()


def test_compare_pairs_the_metrics(tmp_path, capsys):
    study_of(trials=100, out=tmp_path / "a")
    study_of(DRIFT | {"initial": {"mean": 0.25}}, trials=100, out=tmp_path / "b")
    assert main(["compare", str(tmp_path / "a"), str(tmp_path / "b"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["studies"][1]["controllers"]["open-loop"]
    assert_allclose(list(found["difference"]["metrics"]["end"].values()), 0.25)


def test_calibration_meets_its_target_under_a_law_that_is_not_normal():
    skewed = {"wind": {"samples": np.random.default_rng(0).exponential(0.3, 500).tolist(), "c": 1}}
    document = DRIFT | {"parameters": skewed, "cost": {"Q": 1, "R": 5, "reference": 5}}
    found = calibrate(scenario_from_document(document), "solve-once", 0.02, trials=3000, **QUIET)
    assert 0.005 < found.rate < found.upper <= 0.02


def test_the_report_links_the_worst_trials_to_their_replays(tmp_path):
    study = study_of(
        DRIFT | {"constraints": [{"upper": 1, "risk": 0.1}]}, trials=200, trajectories=5
    )
    page = write_report(study, tmp_path).read_text()
    links = re.findall(r'href="#(replay-\d)">(\d+)<', page)
    assert len(links) == 2
    for anchor, trial in links:
        assert re.search(f'id="{anchor}"[^>]*trial {trial}\\)', page)
        assert study.parameters["wind"][int(trial)] > 1.3


@pytest.mark.parametrize(
    ("changes", "metrics", "message"),
    [
        ({"metrics": [{"name": "m"}]}, {}, "metrics.m.reduce: is missing"),
        (
            {"metrics": [{"name": "m", "of": ["y"], "reduce": "sum"}]},
            {},
            "metrics.m.of: must be one of",
        ),
        (
            {"metrics": [{"name": "m", "above": [1, 2], "reduce": "sum"}]},
            {},
            "metrics.m.above: must",
        ),
        ({"parameters": {"wind": {"sd": 1}}}, {}, "parameters.wind.sd: is not a known key"),
        (
            {"true_plant": {"parameters": {"m": {"mean": 1}}}},
            {},
            "true_plant.parameters.m.std: is missing",
        ),
        ({}, {"m": lambda x, u: x[-1, 0]}, "metrics.m: must return one number for each trial"),
        ({}, {"m": lambda x: x}, "metrics.m: it raised TypeError"),
        ({}, {"end": np.add}, "metrics.end: is in the scenario too"),
    ],
)
def test_bad_input_names_the_key(changes, metrics, message):
    with pytest.raises(InputError, match=message):
        study_of(DRIFT | changes, trials=5, metrics=metrics)
