import numpy as np
import pytest

import smpc
from experiments import load_scenario, plots
from experiments.plots import choose, style
from experiments.plots.forecast import draw_forecast, forecast_view
from experiments.report.figures import charts
from tests.experiments.plots import cases
from tests.experiments.plots.reading import legend, lines, notes, pieces, shaded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def trials(ax):
    return np.array(pieces(lines(ax, style.GREY)[0]))


def test_an_output_a_rate_and_a_total_are_drawn_in_time_with_their_limits():
    study = cases.signals()
    states, inputs = study["solve-once"].states[:100], study["solve-once"].inputs[:100, :, 0]
    expected = {
        "nose": (states @ [1, 0.5], 1.2),
        "Δpush": (np.diff(inputs, prepend=0), 0.6),
        "Σ push": (np.cumsum(inputs, axis=1), 0.5),
    }
    for name, (values, limit) in expected.items():
        ax = plots.plot_signal(study, signal=name)
        drawn = trials(ax)[:, : values.shape[1]]
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", name)
        assert drawn[0, :, 0] == pytest.approx(0.5 * np.arange(values.shape[1]))
        assert drawn[..., 1] == pytest.approx(values)
        assert np.nanmax(lines(ax, style.VERMILION)[-1].get_ydata()) == pytest.approx(limit)
    assert "beyond a hard limit" in legend(plots.plot_signal(study, signal="Δpush"))
    assert "beyond a soft limit" in legend(study.plot_signal())


def test_the_planned_band_of_an_output_is_the_sampled_one():
    study = cases.signals()
    planned = plots.plot_plan(study.problem, study["solve-once"].plan, signal="nose")
    means = [lines(ax, style.NAVY)[0].get_ydata() for ax in (planned, study.plot_signal())]
    assert means[0] == pytest.approx(means[1], abs=0.03)
    corners = planned.collections[0].get_paths()[0].vertices
    width = np.ptp(corners[corners[:, 0] == 4, 1])
    assert width == pytest.approx(6 * (study["solve-once"].states[:, 8] @ [1, 0.5]).std(), rel=0.15)


def test_the_released_plots_keep_their_plane_and_their_steps():
    study = cases.signals()
    assert plots.plot_trajectories(study).get_ylabel() == "speed"
    for ax in (plots.plot_inputs(study), plots.plot_trajectories(study, states=[0])):
        assert ax.get_xlabel() == "step"
        assert trials(ax)[0, :3, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "scenes"),
    [
        ("vehicle", [[0, 1]]),
        ("dubins", [[0, 1]]),
        ("landing", [[0, 1]]),
        ("rendezvous", [[0, 1], [1, 2]]),
        ("converter", ["current", "voltage"]),
        ("building", ["air", "walls"]),
        ("lane-keeping", ["nose", "offset", "heading"]),
    ],
)
def test_only_constraints_that_span_a_plane_get_one(name, scenes):
    found = choose.state_scenes(load_scenario(name).problem)
    assert [getattr(scene, "name", scene) for scene in found] == scenes


def test_a_ball_is_shaded_outside_its_circle_and_its_margin_is_on_the_norm():
    model = smpc.Model(np.eye(2), np.eye(2), 0.1, horizon=4)
    ball = smpc.ChanceConstraint("near", radius=1, center=[0.2, 0], risk=0.1)
    problem = smpc.Problem(model, initial_mean=[0, 0], initial_cov=0.2, R=1, constraints=[ball])
    study = cases.run(problem, ["open-loop"])
    ax = plots.plot_trajectories(study, paths=0)
    for line in ax.lines:
        line.set_visible(False)
    around = np.column_stack([np.cos(np.arange(6)), np.sin(np.arange(6))])
    assert shaded(ax, [0.2, 0] + 1.06 * around).all()
    assert not shaded(ax, [0.2, 0] + 0.94 * around).any()
    norms = np.linalg.norm(study["open-loop"].states[:100] - [0.2, 0], axis=2)
    assert trials(plots.plot_margins(study))[..., 1] == pytest.approx(1 - norms)
    assert not charts(study, None)["margins"]


def test_a_target_for_one_state_is_a_line_across_the_plane():
    study = cases.signals()
    assert plots.plot_terminal(study).get_xlabel() == "place"
    ax = plots.plot_terminal(study, states=["speed", "place"])
    levels = [line.get_ydata()[0] for line in lines(ax, style.INK)]
    assert levels == pytest.approx([0.5, 0.5 - 3 * 0.3, 0.5 + 3 * 0.3])


def test_the_estimate_of_a_disturbance_is_drawn_against_the_truth():
    study = cases.signals()
    result, ax = study["solve-once"], plots.plot_disturbance(study, disturbance="wind")
    truth, estimate = (line.get_ydata() for line in ax.lines[:2])
    assert truth == pytest.approx(result.disturbances[0, 0, 0])
    assert estimate == pytest.approx(result.estimates[0, :, 0])
    # Nine steps each measure the wind to 0.02, and its prior has 0.03.
    error = (0.03**-2 + 9 * 0.02**-2) ** -0.5
    assert float(notes(ax).split()[3].rstrip(",")) == pytest.approx(error, rel=0.15)


def test_a_frame_of_an_output_goes_on_from_the_trial():
    wall = smpc.ChanceConstraint("wall", upper=2, on="output", risk=0.05)
    problem = cases.cart().replace(constraints=[wall])
    study = cases.run(problem, ["shrinking-reset"], trials=2, solver="riccati")
    replay, ax, nose = (
        study.replay("shrinking-reset"),
        style.axes(None),
        choose.signal(problem, None),
    )
    draw_forecast(ax, problem, replay, 4, nose, forecast_view(problem, replay, nose), "reset")
    assert ax.lines[-1].get_xydata()[-1] == pytest.approx([2, replay.states[4] @ [1, 0.5]])
    assert lines(ax, style.NAVY)[0].get_xydata()[4] == pytest.approx(ax.lines[-1].get_xydata()[-1])


def test_an_unknown_signal_is_refused_with_the_names():
    with pytest.raises(smpc.InputError, match=r"signal: must be one of nose, .*Δpush"):
        plots.plot_signal(cases.signals(), signal="tail")
