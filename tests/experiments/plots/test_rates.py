import itertools

import numpy as np
import pytest

from experiments import plots, run_sweep
from experiments.plots import style
from tests.experiments.plots import cases
from tests.experiments.plots.reading import legend, lines, notes, pieces, pixels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def markers(ax, index):
    """The points of the study's controller number `index`, from left to right."""
    look = style.series(index)
    marked = [line for line in lines(ax, look["color"]) if line.get_marker() == look["marker"]]
    points = np.concatenate([line.get_xydata() for line in marked])
    return points[np.argsort(points[:, 0])]


def test_each_step_shows_its_counted_rate_interval_and_bound():
    study = cases.bundled("vehicle")
    result, rows = study["open-loop"], study.problem.halfspaces.name == "upper"
    ax = plots.plot_rates(study, constraint="upper")
    counted = (result.states[..., 1] + 0.2 * result.states[..., 0] > 0.2).mean(axis=0)
    assert markers(ax, 0)[:, 1] == pytest.approx(counted)
    assert np.round(markers(ax, 0)[:, 0]).tolist() == list(range(21))
    solid = [line for line in lines(ax, style.VERMILION) if line.get_linestyle() == "-"]
    bars = sorted((bar for line in solid for bar in pieces(line)), key=lambda bar: bar[0, 0])
    expected = np.column_stack([result.constraints.low, result.constraints.high])[rows]
    assert np.array(bars)[..., 1] == pytest.approx(expected)
    assert lines(ax, style.INK)[0].get_ydata() == pytest.approx(0.0005)


def test_of_several_half_spaces_the_worst_against_its_own_bound_is_shown():
    study = cases.scalar()
    ax, rates = plots.plot_rates(study, constraint="drive"), study["solve-once"].constraints
    by_side = rates.rate[study.problem.halfspaces.on_input].reshape(-1, 2)
    worst = (by_side / [0.01, 0.1]).argmax(axis=1)
    assert markers(ax, 1)[:, 1] == pytest.approx(by_side[np.arange(120), worst])
    assert "bound of the one drawn" in legend(ax)


def test_zero_the_bound_and_one_are_all_in_view_and_apart():
    ax = plots.plot_rates(cases.diverging())
    assert {0, 1} <= set(markers(ax, 0)[:, 1]) | set(markers(ax, 1)[:, 1])
    pixels(ax.figure)
    heights = ax.transData.transform([[0, 0], [0, 0.001], [0, 1]])[:, 1]
    assert (np.diff([ax.bbox.y0, *heights, ax.bbox.y1]) > [2, 15, 15, 2]).all()


def test_joint_rates_stand_beside_the_boole_bound_and_the_exact_probability():
    study = cases.bundled("vehicle")
    ax = plots.plot_joint_rates(study)
    bound, *crosses = (line.get_xdata()[0] for line in lines(ax, style.INK))
    assert bound == pytest.approx(0.021)
    assert crosses[1] == pytest.approx(0.00222, rel=0.03)
    assert markers(ax, 0)[0, 0] == study["open-loop"].per_trial().violated.any(axis=1).mean()


def test_without_constraints_the_rate_plots_say_so():
    assert "no chance constraints" in notes(plots.plot_rates(cases.free()))
    assert "no input constraints" in notes(plots.plot_joint_rates(cases.rare(), on="input"))


def test_cost_differences_are_paired_with_the_baseline():
    study = cases.resolving()
    costs = {name: result.per_trial().costs for name, result in study.results.items()}
    ax = plots.plot_costs(study)
    for index, name in enumerate(study.results):
        assert markers(ax, index)[0, 0] == pytest.approx((costs[name] - costs["solve-once"]).mean())


def test_a_sweep_draws_cost_against_rate_with_labels_that_do_not_overlap():
    risks = [0.001, 0.02, 0.021, 0.022, 0.023, 0.024]
    options = {"controllers": ["solve-once"], "trials": 500, "jobs": 1, "progress": False}
    sweep = run_sweep("double-integrator", "constraints.wall.risk", risks, **options)
    ax = sweep.plot()
    results = [study["solve-once"] for study in sweep.studies]
    expected = [(result.joint.rate, result.cost.mean) for result in results]
    assert ax.lines[0].get_xydata() == pytest.approx(np.array(expected))
    pixels(ax.figure)
    boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
    assert len(boxes) >= 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
