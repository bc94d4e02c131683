import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from controllers import SolveOnce
from experiments import load_study, runner
from experiments.simulation.chunk import batch_size, missing
from experiments.simulation.noise import draw
from plants import LinearPlant
from smpc import ChanceConstraint, InputError, Model, Problem
from smpc.lowering.lowered import lower
from tests.experiments.helpers import counts, outcome, run, scenario

pytestmark = pytest.mark.usefixtures("no_report")


def test_a_trials_noise_depends_on_the_seed_and_its_index_alone():
    model = scenario().problem.model
    (whole, uniform), (part, some) = (draw(3, r, model, 2) for r in (range(100), range(33, 47)))
    np.testing.assert_array_equal(whole.process[33:47], part.process)
    np.testing.assert_array_equal(whole.initial[33:47], part.initial)
    np.testing.assert_array_equal(uniform[33:47], some)
    other = draw(4, range(100), model, 2)[0]
    assert len(np.unique([whole.process, other.process])) == 2 * whole.process.size
    assert stats.kstest(whole.process.ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize("importance", [False, True])
def test_results_do_not_depend_on_chunking_or_the_number_of_trials(monkeypatch, importance):
    options = {"controllers": ["solve-once", "shrinking"], "importance": importance}
    plain, short = (run(scenario(), trials=trials, **options) for trials in (1100, 77))
    monkeypatch.setattr(runner, "batch_size", lambda *_: 37)
    assert outcome(run(scenario(), trials=1100, **options)) == outcome(plain)
    for first, alone in zip(
        plain["shrinking"].per_trial(77), short["shrinking"].per_trial(), strict=True
    ):
        np.testing.assert_array_equal(first, alone)


def test_missing_chunks_fill_exactly_the_gaps():
    done = [range(500, 730), range(20), range(900, 2000)]
    chunks = missing(done, 1200, 500)
    assert [i for chunk in chunks for i in chunk] == [*range(20, 500), *range(730, 900)]
    assert max(map(len, missing([], 5000, 7))) == 7


def test_a_large_problem_gets_small_batches():
    model = Model(np.eye(30), np.eye(30, 10), horizon=1000)
    assert 1 <= batch_size(lower(Problem(model, initial_mean=np.zeros(30), R=1)), True) <= 10


def test_the_statistics_are_those_of_the_trajectories():
    study = run(trajectories="all", trials=1300)
    result, other = study["solve-once"], study["open-loop"]
    violated = result.states.sum(axis=2) > 20
    costs = (result.inputs**2).sum(axis=(1, 2))
    assert result.constraints.violations.tolist() == violated.sum(axis=0).tolist()
    assert result.joint.violations == violated.any(axis=1).sum() > 0
    assert result.cost.mean == pytest.approx(costs.mean())
    np.testing.assert_allclose(result.terminal.cov, np.cov(result.states[:, -1].T))
    np.testing.assert_array_equal(result.per_trial().violated, violated)
    np.testing.assert_array_equal(result.states[:, 0], other.states[:, 0])
    paired = stats.ttest_rel(other.per_trial().costs, costs).confidence_interval()
    assert other.cost_difference[1:] == pytest.approx(paired)
    worst = result.constraints[result.worst]
    family = stats.binomtest(worst.violations, 1300).proportion_ci(1 - 0.05 / 11)
    assert (worst.low, worst.high) == pytest.approx(family)


def test_only_a_sample_of_trajectories_is_kept():
    assert run(trials=1100)["open-loop"].states.shape == (500, 11, 2)
    assert run(trajectories=30)["open-loop"].inputs.shape == (30, 10, 1)


def test_a_replay_repeats_its_trial_with_forecasts(tmp_path):
    study = run(controllers=["shrinking"], trials=30, out=tmp_path)
    for replay in (study.replay("shrinking", 25), load_study(tmp_path).replay("shrinking", 25)):
        np.testing.assert_array_equal(replay.states, study["shrinking"].states[25])
        assert [len(means) for means, _ in replay.forecasts] == list(range(11, 1, -1))
        np.testing.assert_allclose([means[0] for means, _ in replay.forecasts], replay.states[:-1])


def test_a_window_reaches_the_controllers_that_take_one():
    study = run(scenario("converter"), controllers="shrinking,shrinking-reset", window=4, trials=2)
    ahead = [len(study.replay(name).forecasts[0][0]) - 1 for name in study.results]
    assert ahead == [study.problem.horizon, 4]


def test_a_study_draws_itself():
    study, (left, right) = run(trials=100), Figure().subplots(1, 2)
    assert study.plot_trajectories("solve-once", ax=left).has_data()
    assert study.plot_rates(ax=right).has_data()
    assert "solve-once" in study._repr_html_()


class Breaking:
    """The model, until at step 5 the trials with a large noise take `value`."""

    batched = True

    def __init__(self, value):
        self.value = value

    def step(self, k, x, u, w):
        assert np.isfinite(x).all()
        moved = LinearPlant(scenario().problem.model).step(k, x, u, w)
        return np.where((k == 5) & (w[:, :1] > 1), [self.value, 0], moved)


@pytest.mark.parametrize("value", [np.nan, -np.inf, -1e200])
def test_a_diverged_trial_violates_from_that_step_on(value):
    names = ["solve-once", "shrinking"]
    study, sound = (run(controllers=names, trials=200, plant=p) for p in (Breaking(value), None))
    struck = draw(0, range(200), study.problem.model, 2)[0].process[:, 5, 0] > 1
    for name in names:
        trials, expected = study[name].per_trial(), sound[name].per_trial().violated
        expected[struck, 6:] = True
        np.testing.assert_array_equal(trials.violated, expected)
        np.testing.assert_array_equal(trials.diverged_at, np.where(struck, 6, -1))
        assert (study[name].verdict, study[name].terminal.cov_verdict) == ("exceeds", "exceeds")
        assert f"`{name}` diverged in {struck.sum()} trials" in str(study)


def test_a_study_in_which_every_trial_diverges_is_still_reported(tmp_path):
    study = run(controllers={"lost": lambda k, x: np.full(len(x), np.nan)}, out=tmp_path)
    assert study["lost"].joint.rate == 1
    assert load_study(tmp_path).summary()["controllers"]["lost"]["cost_mean"] is None
    assert "nan" not in str(study)


def test_a_single_trial_has_no_intervals_on_its_moments():
    study = run(trials=1)
    assert study.summary()["controllers"]["solve-once"]["cost_low"] is None
    assert "nan" not in str(study)


def test_divergence_counts_even_without_constraints():
    free = scenario().problem.replace(constraints=[])
    assert run(free)["solve-once"].verdict == "below"
    assert run(free, plant=Breaking(np.nan))["solve-once"].verdict == "exceeds"


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda k, x: x[:, :1] * (1 // (3 - k)), r"step 3 it raised ZeroDivisionError.*test_simul"),
        (lambda k, x: x if k == 2 else x[:, :1], "step 2 it must return .*20×1; got shape 20×2"),
        (lambda k, x: None, "step 0 it must return real numbers, but returned NoneType"),
        (lambda k, x: 1j * x[:, :1], "real numbers, but returned complex"),
    ],
)
def test_a_faulty_controller_is_reported_with_its_step(law, message):
    with pytest.raises(InputError, match=f"controller `mine`: .*{message}"):
        run(controllers={"mine": law})


def test_a_plant_of_the_wrong_shape_is_reported_with_its_step():
    with pytest.raises(InputError, match="plant: at step 7"):
        run(plant=lambda k, x, u, w: x[..., :1] if k == 7 else x)


def test_code_that_overwrites_its_arguments_harms_no_other_controller():
    def vandal(k, x):
        x[:] = 1e3
        return np.zeros(len(x))

    study = run(controllers=[vandal, "solve-once"])
    assert counts(study)["solve-once"] == counts(run())["solve-once"]
    assert study["vandal"].states[:, 1, 1].max() < 12


def test_every_form_of_controller_gives_the_same_trials():
    problem = scenario(risk=0.05).problem
    plan = SolveOnce(problem).plan

    class Own:
        def step(self, k, x):
            return plan.inputs(k, x)

    forms = {
        "name": "solve-once",
        "object": SolveOnce(problem),
        "class of the problem": SolveOnce,
        "class": Own,
        "function": lambda k, x: plan.inputs(k, x),
        "factory": lambda problem: SolveOnce(problem).step,
    }
    study = run(controllers=forms)
    assert all(found == counts(study)["name"] for found in counts(study).values())
    assert study["function"].caveats == ("it states no guarantee",)


def test_rows_are_judged_against_their_allocated_risks(tmp_path):
    wall = ChanceConstraint("wall", [1, 1], 20, joint_risk=0.011, allocation="iterative")
    study = run(scenario().problem.replace(constraints=[wall]), out=tmp_path)
    bounds = study["solve-once"].constraints.bound
    assert 0.005 < bounds.max() < bounds.sum() <= 0.011
    np.testing.assert_array_equal(load_study(tmp_path).problem.halfspaces.risk, bounds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials: must be at least 1"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"confidence": 95}, "confidence"),
        ({"trajectories": "some"}, "trajectories"),
        ({"controllers": []}, "at least one"),
        ({"controllers": "open-loop,open-loop"}, "two are named"),
        ({"controllers": ["shrinkng"]}, "shrinking-reset"),
        ({"controllers": [3]}, "must have a method step"),
        ({"window": 5}, "window: none of the chosen controllers takes one"),
        ({"jobs": 2, "scheduler": object()}, "does not go with a scheduler"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(out=tmp_path / "study", **options)
    assert not list(tmp_path.iterdir())
