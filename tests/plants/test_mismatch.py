import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from plants import LinearPlant, PerturbedPlant, as_plant, mismatch
from smpc import InputError, Model
from smpc.linalg import root

MODEL = Model(np.zeros((2, 2)), np.eye(2), 1.0, horizon=3)


def noise_of(plant, normal):
    return plant.step(0, 0 * normal, 0 * normal, normal)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.norm()),
        ({"noise": "laplace"}, stats.laplace(scale=0.5**0.5)),
        ({"noise": "uniform"}, stats.uniform(-(3**0.5), 12**0.5)),
        ({"noise": "student-t", "dof": 5}, stats.t(5, scale=0.6**0.5)),
    ],
)
def test_each_law_has_unit_variance_and_the_right_quantiles_far_into_both_tails(options, law):
    z = np.linspace(0.01, 9, 50)
    noise = noise_of(PerturbedPlant(MODEL, noise_scale=2, **options), np.c_[z, -z])
    assert law.var() == pytest.approx(1)
    expected = 2 * law.isf(stats.norm.sf(z))
    assert_allclose(noise, np.c_[expected, -expected], rtol=1e-8)


def test_resampled_rows_are_the_residuals_when_the_model_has_their_covariance():
    residuals = np.random.default_rng(0).exponential(size=(40, 2)) @ [[1, 5], [0, 0.1]]
    model = MODEL.replace(D=root(np.cov(residuals.T, bias=True)))
    z = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    drawn = noise_of(PerturbedPlant(model, noise="resampled", samples=residuals), np.c_[z, z])
    assert_allclose(np.sort(drawn, axis=0), np.sort(residuals - residuals.mean(0), axis=0))


def test_one_column_of_samples_serves_each_component_independently():
    plant = PerturbedPlant(MODEL, noise="resampled", samples=[7, 3])
    assert_allclose(noise_of(plant, np.array([[-40.0, 40], [1, 1]])), [[-1, 1], [1, 1]])


def test_saturation_clips_the_inputs():
    plant = PerturbedPlant(MODEL, input_lower=[-1, -np.inf], input_upper=2)
    inputs = np.array([[-5.0, -5], [5, 1]])
    assert_array_equal(plant.step(0, inputs, inputs, 0 * inputs), [[-1, -5], [2, 1]])


@pytest.mark.parametrize(
    ("plant", "noise", "sentence"),
    [
        (LinearPlant(MODEL), "gaussian", None),
        (MODEL.replace(D=[[0.6, 0.8], [-0.8, 0.6]]), "gaussian", None),
        (PerturbedPlant(MODEL, noise="laplace"), "unimodal", None),
        (PerturbedPlant(MODEL, noise="resampled", samples=[0, 1, 5]), "any", None),
        (PerturbedPlant(MODEL, noise_scale=1.5), "gaussian", "scaled by 1.5"),
        (PerturbedPlant(MODEL, input_upper=1), "gaussian", "saturate"),
        (MODEL.replace(B=0.9 * MODEL.B), "gaussian", "B differs from the model's by up to 0.1"),
        (MODEL.replace(W=2), "gaussian", "noise covariance differs"),
        (PerturbedPlant(lambda k, x, u, w: x, noise="uniform"), "unimodal", "may differ"),
        (type("Mine", (LinearPlant,), {})(MODEL), "gaussian", "`Mine`, which may differ"),
    ],
)
def test_mismatch_names_each_departure_and_no_other(plant, noise, sentence):
    found = mismatch(plant, MODEL)
    assert found.noise == noise
    assert [sentence in text for text in found.sentences] == ([True] if sentence else [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "laplacian"}, "Did you mean `laplace`"),
        ({"noise": "student-t"}, "dof: is missing"),
        ({"noise": "student-t", "dof": 2}, "must exceed 2"),
        ({"dof": 4}, "belongs to student-t"),
        ({"noise": "resampled", "samples": [0.1, 0.1, 0.1]}, "constant"),
        ({"noise": "resampled", "samples": np.eye(4)[:, :3]}, "each of 2 noises"),
        ({"noise_scale": -1}, "zero or more"),
        ({"input_upper": [1, 1, 1]}, "each of 2 input"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        as_plant(PerturbedPlant(MODEL, **options), MODEL)


def test_a_plant_of_another_size_is_refused():
    with pytest.raises(InputError, match="but the controller has"):
        as_plant(Model(1, 1, horizon=3), MODEL)
