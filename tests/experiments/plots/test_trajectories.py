import numpy as np
import pytest
from matplotlib.figure import Figure

import smpc
from experiments import load_scenario, plots
from experiments.plots import choose, style
from tests.experiments.plots import cases
from tests.experiments.plots.reading import legend, lines, notes, pieces, pixels, shaded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def ellipses(ax):
    return pieces(lines(ax, style.BLUE)[0])


def sigmas(outline, mean, cov):
    errors = outline - mean
    return np.sqrt(np.einsum("ti,ij,tj->t", errors, np.linalg.inv(cov), errors))


def mean_plan(problem, **options):
    return plots.plot_plan(problem, smpc.steer_mean(problem), **options)


def test_planned_ellipses_are_three_sigma_contours_of_the_chosen_states():
    study = cases.bundled("vehicle")
    plan, plane = study["solve-once"].plan, [3, 1]
    ax = plots.plot_plan(study.problem, plan, states=["vy", 1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("vy", "y")
    for outline, mean, cov in zip(ellipses(ax), plan.means, plan.covariances, strict=True):
        assert sigmas(outline, mean[plane], cov[np.ix_(plane, plane)]) == pytest.approx(3)


def test_sampled_ellipses_are_those_of_the_closed_loop():
    study = cases.resolving()
    ax = plots.plot_trajectories(study)
    assert ax.get_title(loc="left") == "shrinking"
    assert "3σ, sampled from 100" in legend(ax)
    by_step = study["shrinking"].states.swapaxes(0, 1)
    for outline, states in zip(ellipses(ax), by_step, strict=True):
        assert sigmas(outline, states.mean(axis=0), np.cov(states.T)) == pytest.approx(3)


def test_planned_ellipses_of_a_resolving_controller_say_so():
    study = cases.resolving()
    assert "3σ, first plan" in legend(plots.plot_trajectories(study, moments="planned"))
    assert "3σ, planned" in legend(plots.plot_trajectories(study, "solve-once", moments="planned"))


def test_importance_weights_undo_the_shift_of_the_noise():
    study = cases.rare()
    result, ax = study["solve-once"], plots.plot_trajectories(study)
    mean, cov = result.plan.means[2], result.plan.covariances[2]
    assert sigmas(result.states[:, 2].mean(axis=0)[None], mean, cov) > 1.5
    assert sigmas(ellipses(ax)[2], mean, cov) == pytest.approx(3, abs=0.5)
    assert "shifted" in notes(ax)


def test_exactly_the_forbidden_side_is_shaded():
    ax = mean_plan(load_scenario("vehicle").problem)
    for line in ax.lines:
        line.set_visible(False)
    x, y = np.random.default_rng(0).uniform([-10, -1.4], [1.5, 1.8], (400, 2)).T
    excess = np.abs(y) + 0.2 * (x - 1)
    clear = np.abs(excess) > 0.06
    assert (shaded(ax, np.column_stack([x, y]))[clear] == (excess > 0)[clear]).all()
    assert 50 < (excess > 0).sum() < 350


def test_a_constraint_on_one_step_is_outlined_and_not_shaded():
    gate = smpc.ChanceConstraint("gate", [1, 1], 20, risk=0.01, steps=[3])
    ax = mean_plan(cases.integrator().replace(constraints=[gate]))
    assert "gate at step 3" in legend(ax)
    assert not shaded(ax, [[25, 8]])


def test_moving_limits_are_outlined_at_the_steps_of_the_ellipses():
    study = cases.bundled("dubins")
    ax, rows = plots.plot_trajectories(study), study.problem.halfspaces
    assert "tube at steps 0, 5, …, 50" in legend(ax)
    assert len(ellipses(ax)) == 11
    for k, corners in zip(range(0, 51, 5), ax.collections[0].get_segments(), strict=True):
        here = rows[(rows.step == k) & ~rows.on_input]
        assert (corners @ here.a[:, :2].T).max(axis=0) == pytest.approx(here.b)


def test_limits_that_the_mean_misses_come_into_view():
    study = cases.bundled("dubins")
    assert study["open-loop"].states[..., 1].max() < 4
    assert plots.plot_trajectories(study, "open-loop").get_ylim()[1] > 20


def test_half_spaces_outside_the_plane_are_named_and_not_drawn():
    study = cases.bundled("rendezvous")
    assert choose.planes(study.problem) == [[0, 1], [1, 2]]
    assert "part of approach" in notes(plots.plot_trajectories(study))
    velocities = plots.plot_trajectories(study, states=[3, 4])
    assert "Not in this view: approach" in notes(velocities)
    assert not velocities.patches


def test_a_margin_is_negative_exactly_when_the_trial_violates():
    study = cases.bundled("rendezvous")
    ax = plots.plot_margins(study, "open-loop", constraint="approach", paths=300)
    margins = np.array([curve[:, 1] for curve in pieces(lines(ax, style.GREY)[0])])
    rows, violated = study.problem.halfspaces, study["open-loop"].per_trial().violated
    by_step = [violated[:, (rows.step == k) & ~rows.on_input].any(axis=1) for k in range(1, 16)]
    assert np.any(by_step)
    assert ((margins < 0) == np.transpose(by_step)).all()


def test_a_margin_that_closes_from_far_away_stays_visible():
    model = smpc.Model(1, 1, 0.01, horizon=10)
    wall = smpc.ChanceConstraint("wall", [1], 0.05, risk=0.1)
    ends = {"initial_mean": [-500], "terminal_mean": [0]}
    problem = smpc.Problem(model, R=1, constraints=[wall], **ends)
    ax = plots.plot_margins(cases.run(problem, ["open-loop"]))
    pixels(ax.figure)
    zero, near, far = ax.transData.transform([[10, 0], [10, 0.05], [0, 500]])[:, 1]
    assert near - zero > 10
    assert far < ax.bbox.y1


def test_one_state_and_inputs_are_drawn_against_the_step_with_their_limits():
    study = cases.scalar()
    ax = plots.plot_trajectories(study, paths=0)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("step", "level")
    assert lines(ax, style.VERMILION)[0].get_ydata() == pytest.approx(1.5)
    assert shaded(ax, [[60, 1.8], [60, 0.5]]).tolist() == [True, False]
    ax = plots.plot_inputs(study, input="flow")
    levels = [np.unique(line.get_ydata()).item() for line in lines(ax, style.VERMILION)]
    assert levels == [-0.4, 0.5]


def test_diverged_trials_are_counted_and_do_not_set_the_view():
    study = cases.diverging()
    assert np.nanmax(study["some"].states) > 1e29
    for name in ("some", "every"):
        for plot in (plots.plot_trajectories, plots.plot_inputs, plots.plot_terminal):
            ax = plot(study, name)
            assert f"{study[name].diverged} of 300 trials diverged" in notes(ax)
            assert np.abs(ax.viewLim.get_points()).max() < 100


def test_controllers_of_a_similar_reach_share_their_view():
    study = cases.bundled("vehicle")
    views = [plots.plot_trajectories(study, name).viewLim.bounds for name in study.results]
    assert views[0] == views[1]


def test_the_terminal_plot_shows_the_cloud_its_ellipse_and_the_bound():
    study = cases.bundled("vehicle")
    final = study["open-loop"].states[:, -1, :2]
    ax = plots.plot_terminal(study, "open-loop")
    assert lines(ax, style.GREY)[0].get_xydata() == pytest.approx(final)
    assert sigmas(ellipses(ax)[0], final.mean(axis=0), np.cov(final.T)) == pytest.approx(3)
    bound = pieces(lines(ax, style.INK)[1])[0]
    assert np.hypot(*bound.T) == pytest.approx(3 * np.sqrt(0.05))


def test_a_problem_without_constraints_or_target_shows_neither():
    ax = plots.plot_trajectories(cases.free())
    assert legend(ax) == ["100 trials", "mean, sampled", "start", "3σ, sampled from 300"]


def test_the_given_axes_are_used_and_returned():
    ax = Figure().add_subplot()
    assert cases.free().plot_trajectories(ax=ax) is ax
    assert ax.lines


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"controller": "sum"}, "controller"),
        ({"states": ["position", "speed"]}, "states"),
        ({"states": [0, 2]}, "states"),
        ({"states": [0, "position"]}, "states"),
        ({"states": "position"}, "states"),
        ({"moments": "exact"}, "moments"),
        ({"moments": "planned"}, "moments"),
        ({"paths": -1}, "paths"),
    ],
)
def test_bad_options_name_their_field(options, field):
    with pytest.raises(smpc.InputError) as error:
        plots.plot_trajectories(cases.diverging(), **options)
    assert error.value.field == field


def test_a_plan_of_another_problem_is_refused():
    with pytest.raises(smpc.InputError, match="plan: has means of shape"):
        plots.plot_plan(cases.integrator(), cases.scalar()["open-loop"].plan)


def test_a_descent_shows_its_path_and_not_its_mass():
    A, B = np.eye(5), np.array([[0, -0.1], [0.5, 0], [1, 0], [0, 0.5], [0, 1]])
    A[1, 2] = A[3, 4] = 1
    model = smpc.Model(A, B, 0.01, horizon=8, state_names=["mass", "x", "vx", "z", "vz"])
    dry = smpc.ChanceConstraint("dry", lower={"mass": 1}, risk=0.01)
    ends = {
        "initial_mean": [9, 5, 0, 8, 0],
        "terminal_mean": dict.fromkeys(model.state_names[1:], 0),
    }
    problem = smpc.Problem(model, R=1, constraints=[dry], **ends)
    assert choose.states(problem, None) == [1, 3]
    path, mass, *_ = choose.state_scenes(problem)
    assert (path, mass.name) == ([1, 3], "mass")
    assert not choose.path(load_scenario("swing-up").problem)  # one input moves both its positions
