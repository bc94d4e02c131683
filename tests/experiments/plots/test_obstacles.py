import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import smpc
from experiments import plots
from experiments.cli import main
from experiments.plots import obstacles
from experiments.plots.forecast import draw_forecast, forecast_view
from experiments.report.figures import charts
from experiments.report.page import fill
from experiments.tables.plans import plan_record, plan_table, problem_lines
from tests.experiments.plots import cases
from tests.experiments.plots.reading import legend, notes, pixels, shaded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def units(ax):
    """The pixels that one unit takes along x and along y."""
    pixels(ax.figure)
    return np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)[0]


@pytest.mark.parametrize("plane", [[0, 1], [1, 0]])
def test_an_outline_holds_the_points_that_collide(plane):
    points = np.random.default_rng(0).uniform([1, -3], [10, 3], (400, 2))
    for shape in cases.obstructed().problem.halfspaces.shapes:
        hits = [shape.contains(4, point) for point in points]
        drawn = Path(obstacles.outline(shape, plane, 4)).contains_points(points[:, plane])
        assert sum(hits) > 5
        assert drawn.tolist() == hits


def test_obstacles_are_filled_named_and_to_scale():
    ax = plots.plot_trajectories(cases.obstructed())
    inside, outside = [[3, -1.5], [8, 3.5]], [[1.5, -1.5], [5, 2]]
    assert shaded(ax, inside + outside).tolist() == [True, True, False, False]
    assert notes(ax).split("\n") == ["wedge", "_ferry $^$"]
    assert "obstacle at each ellipse's step" in legend(ax)
    assert units(ax)[0] == pytest.approx(units(ax)[1])


def test_a_disc_that_cannot_be_to_scale_says_so():
    problem = cases.among(smpc.Obstacle("stone", center=[500, 0], radius=1, risk=0.02))
    problem = problem.replace(terminal_mean=[1000, 0])
    ax = plots.plot_plan(problem, smpc.solve(problem))
    assert "Not to scale" in notes(ax)
    assert units(ax)[1] > 10 * units(ax)[0]


def test_a_forecast_shows_a_moving_obstacle_where_it_is_now():
    study, ax = cases.obstructed(), Figure().add_subplot()
    replay = study.replay("shrinking")
    view = forecast_view(study.problem, replay, [0, 1])
    draw_forecast(ax, study.problem, replay, 10, [0, 1], view, "shrinking")
    assert shaded(ax, [[8, 3.5], [8, -2.5]]).tolist() == [False, True]


def test_solids_show_as_silhouettes_and_get_their_margins():
    study = cases.solids()
    ax = plots.plot_trajectories(study, states=["y", "z"], paths=0)
    assert shaded(ax, [[1.4, -0.9], [1.6, 0.8]]).tolist() == [True, False]
    assert "obstacle's silhouette" in legend(ax)
    assert "other states" not in notes(ax)
    margins = [chart.description for chart in charts(study, None)["margins"]]
    assert margins == ["Margins: ball", "Margins: tent"]
    assert "2 obstacles also involve" in notes(plots.plot_trajectories(study, states=["x"]))


def test_a_problem_of_obstacles_alone_is_judged_and_listed():
    study = cases.obstructed()
    sections = charts(study, None)
    assert (len(sections["rates"][0].panels), sections["margins"]) == (2, [])
    blocks = {key: [] for key in sections}
    page = fill("page.html", study, blocks=blocks, animation=None, left_out=[])
    assert "open-loop exceeds a risk bound; shrinking does not." in page
    assert "no chance constraints" not in page
    for text in (page, str(study)):
        assert "Runs that hit any obstacle" in text
        assert f"took {study['shrinking'].plan.solves} solves, and left a gap of 0." in text
    trials = study.to_pandas("trials").groupby("controller")["violated wedge"].mean()
    assert trials["open-loop"] > 0.9 > 0.2 > trials["shrinking"]
    lines = "\n".join(problem_lines(study.problem))
    assert "wedge: outside a polygon in y, x" in lines
    assert "outside a moving disc in x, y" in lines


def test_a_search_that_was_cut_short_says_what_it_may_have_missed():
    rocks = [
        smpc.Obstacle(f"rock {x}", center=[x, 0.1 * (-1) ** x], radius=0.7, risk=0.02)
        for x in (2, 5, 8)
    ]
    problem = cases.among(*rocks).replace(route_solves=7)
    plan = smpc.solve(problem)
    table = " ".join(plan_table(problem, plan).split())
    assert plan.gap > 0
    assert f"a gap of {100 * plan.gap:.3g}%: another route may cost that much less" in table
    assert "outside rock 5" in table


def test_solve_prints_and_writes_the_search(capsys, tmp_path):
    assert main(["solve", "double-slit", "--json", "--out", str(tmp_path / "plan.npz")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["gap"], record["linearizations"]) == (0, 0)
    assert np.load(tmp_path / "plan.npz")["solves"] == record["solves"] > 1


def test_a_nonlinear_plan_exports_the_linearisation_that_it_was_made_for():
    def step(k, x, u, w):
        return x - 0.1 * x**3 + u + 0.01 * w

    model = smpc.NonlinearModel(step, n_states=1, n_inputs=1, n_noises=1, horizon=5)
    problem = smpc.Problem(model, initial_mean=[0], terminal_mean=[1], R=1, R_rate=1)
    plan = smpc.solve(problem)
    slopes = plan_record(problem, plan)["augmented_A"][:, 0, 0]
    assert slopes == pytest.approx(1 - 0.3 * plan.means[:-1, 0] ** 2, abs=1e-6)
    assert f"settled after {plan.linearizations} linearisations" in plan_table(problem, plan)
