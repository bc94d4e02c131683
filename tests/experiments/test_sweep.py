import csv

import numpy as np
import pytest

from experiments import load_study, run_sweep
from smpc import InfeasibleError, InputError
from tests.experiments.helpers import contents, outcome, run, scenario

pytestmark = pytest.mark.usefixtures("no_report")

OPTIONS = {"controllers": ["solve-once"], "trials": 2000, "jobs": 1, "progress": False}


def test_more_risk_buys_a_lower_cost_and_values_can_be_added(tmp_path):
    run_sweep(scenario(), "constraints.wall.risk", [0.05], out=tmp_path, **OPTIONS)
    first = contents(tmp_path / "at-0.05" / "chunks")
    risks = np.array([0.001, 0.01, 0.05])
    sweep = run_sweep(scenario(), "constraints.wall.risk", risks, out=tmp_path, **OPTIONS)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(row["value"]) for row in rows] == risks.tolist()
    assert (np.diff([float(row["rate"]) for row in rows]) > 0).all()
    assert (np.diff([float(row["cost_mean"]) for row in rows]) < 0).all()
    assert outcome(load_study(tmp_path / "at-0.05")) == outcome(run(**OPTIONS))
    assert contents(tmp_path / "at-0.05" / "chunks") == first
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert str(sweep).count("solve-once") == 3
    with pytest.raises(InputError, match="another scenario or parameter"):
        run_sweep(scenario(), "plant.noise_scale", [0.05], out=tmp_path, **OPTIONS)


def test_an_infeasible_value_is_a_row_of_the_table():
    sweep = run_sweep(scenario(), "constraints.wall.b", [8, 20], **OPTIONS)
    assert [row["verdict"] for row in sweep.summary()["rows"]] == ["infeasible", "consistent"]
    assert "infeasible" in str(sweep)
    with pytest.raises(InfeasibleError, match="every value"):
        run_sweep(scenario(), "constraints.wall.b", [8], **OPTIONS)


def test_the_table_says_at_which_values_the_plant_departs():
    sweep = run_sweep(scenario(), "true_plant.noise_scale", [1, 30], **OPTIONS)
    assert "At 30: The plant's noise is scaled by 30." in str(sweep)
    assert [study["solve-once"].verdict for study in sweep.studies] == ["consistent", "exceeds"]


@pytest.mark.parametrize("values", [[], 0.1, [0.1, 0.1], [0.1, 0.7]])
def test_every_value_is_checked_before_the_first_runs(tmp_path, values):
    with pytest.raises(InputError):
        run_sweep(scenario(), "constraints.wall.risk", values, out=tmp_path / "sweep", **OPTIONS)
    assert not list(tmp_path.iterdir())


def test_the_window_can_be_swept(tmp_path):
    options = {"controllers": ["shrinking-reset"], "trials": 30, "progress": False}
    sweep = run_sweep("building", "window", [4, 8], out=tmp_path, **options)
    costs = [study["shrinking-reset"].cost for study in sweep.studies]
    assert costs[0] != costs[1] == run("building", window=8, **options)["shrinking-reset"].cost
    for more, values in (({"window": 3}, [4]), ({}, [4, 0])):
        with pytest.raises(InputError, match="window: "):
            run_sweep("building", "window", values, **options, **more)


def test_labels_keep_off_each_other_and_the_curves():
    options = {"controllers": {"a": "solve-once", "b": "solve-once"}, "progress": False}
    ax = run_sweep(
        scenario(), "constraints.wall.risk", [0.01, 0.05, 0.2], trials=500, **options
    ).plot()
    ax.figure.draw_without_rendering()
    shown = [label for label in ax.texts if label.get_visible() and label.get_text()[0] == "0"]
    assert [label.get_text() for label in shown] == ["0.01", "0.05", "0.2"]
    curve = ax.transData.transform_path(ax.lines[0].get_path())
    assert not any(curve.intersects_bbox(label.get_window_extent(), False) for label in shown)
