"""Parameters: their laws against SciPy's, their plants against closed forms, and their errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import eigvalsh, expm

from controllers import SolveOnce
from plants import as_plant
from smpc import InputError, Model, NonlinearModel, Problem
from tests.problems import bundled, closed_loop

LAWS = [
    ({"mean": 2, "std": 3}, stats.norm(2, 3)),
    ({"lower": 1, "upper": 4}, stats.uniform(1, 3)),
    ({"mean": 2, "std": 3, "lower": 0}, stats.truncnorm(-2 / 3, np.inf, 2, 3)),
    ({"mean": 0, "std": 1, "lower": 5, "upper": 5.5}, stats.truncnorm(5, 5.5)),
    ({"samples": [7, 1, 1, 3]}, stats.rv_discrete(values=([1, 3, 7], [0.5, 0.25, 0.25]))),
]


@pytest.mark.parametrize(("law", "truth"), LAWS)
def test_a_draw_is_the_quantile_of_its_normal_number(law, truth):
    entry = Model(1, 1, horizon=1, parameters={"a": law | {"c": 1}}).parameters["a"]
    normal = np.linspace(-4, 4, 40)
    assert_allclose(entry.draw(normal), truth.ppf(stats.norm.cdf(normal)), rtol=1e-8)
    assert_allclose([entry.mean, entry.std], [truth.mean(), truth.std()], rtol=1e-8)


def test_continuous_slopes_are_sampled_exactly():
    A, slope = np.array([[0, 1], [-4, -1]]), np.array([[0, 0], [-1, 0]])
    spring = {"mean": 4, "std": 1, "A": slope, "B": [0, 0.5]}
    model = Model.from_continuous(A, [0, 1], dt=0.7, horizon=3, parameters={"k": spring})
    plant = as_plant(model.replace(horizon=5), model)
    found = plant.step(4, np.ones((2, 2)), [[2]], np.zeros((1, 2)), {"k": np.array([4, 6.5])})
    for following, more in zip(found, (0, 2.5), strict=True):
        whole = np.zeros((3, 3))
        whole[:2] = np.column_stack([A + more * slope, [0, 1 + more / 2]])
        assert_allclose(following, (expm(0.7 * whole) @ [1, 1, 2])[:2])


def test_an_offset_is_planned_for_as_a_constant_disturbance_is():
    shared = {"A": [[1, 1], [0, 1]], "B": [0, 1], "D": 0.05, "horizon": 8}
    models = (
        Model(**shared, parameters={"wind": {"mean": 3, "std": 0.2, "c": [0, 1]}}),
        Model(**shared, disturbance={"E": [0, 1], "cov": 0.04}),
    )
    plans = [SolveOnce(Problem(model, initial_mean=[5, 0], Q=1, R=1)).plan for model in models]
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=1e-7)
    assert_allclose(plans[0].hidden_gains, plans[1].hidden_gains, atol=1e-6)


def test_a_plan_that_is_told_of_uncertain_gains_keeps_its_terminal_bound():
    blind = bundled("vehicle")
    gains = {str(on): {"mean": 1, "std": 0.05, "B": blind.model.B * on} for on in np.eye(2)}
    told = blind.replace(model=blind.model.replace(parameters=gains))
    ratios = []
    for problem in (blind, told):
        final = closed_loop(told, SolveOnce(problem), 4000)[0][:, -1]
        ratios.append(eigvalsh(np.cov(final.T), blind.terminal_cov)[-1])
    assert ratios[0] > 3.5
    assert ratios[1] < 1.15


def linear(**law):
    return Model([[1, 1], [0, 1]], [0, 1], horizon=3, parameters={"m": law})


def coded(step, **law):
    return NonlinearModel(
        step, n_states=1, n_inputs=1, n_noises=1, horizon=3, parameters={"m": law}
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: linear(mean=1, c=[0, 1]), "parameters.m.std: is missing"),
        (lambda: linear(c=[0, 1]), "parameters.m: has no law"),
        (lambda: linear(lower=2, upper=1, c=[0, 1]), "parameters.m.lower: is 2, so no value"),
        (lambda: linear(mean=0, std=1, lower=9, c=[0, 1]), "parameters.m: is empty"),
        (lambda: linear(samples=[], c=[0, 1]), "parameters.m.samples: "),
        (lambda: linear(mean=1, std=-1, c=[0, 1]), "parameters.m.std: must"),
        (lambda: linear(mean=1, std=1), "parameters.m: changes nothing"),
        (lambda: linear(mean=1, std=1, A=[[1, 2, 3]]), "parameters.m.A: must"),
        (lambda: coded(lambda k, x, u, w: x, mean=1, std=1), "parameters: .* takes no `p`"),
        (lambda: coded(lambda k, x, u, w, p: x, mean=1, std=1, A=1), "m.A: is for a linear model"),
    ],
)
def test_bad_input_names_the_key(make, message):
    with pytest.raises(InputError, match=message):
        make()
