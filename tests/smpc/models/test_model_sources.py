import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse
from scipy.integrate import quad_vec
from scipy.linalg import expm

from smpc import ChanceConstraint, InputError, Model, Problem

A, B = np.array([[0.0, 1], [-2, -0.3]]), np.array([[0.0], [1]])


def noise_cov(model):
    return model.D[0] @ model.D[0].T


def test_arrays_lists_functions_and_sparse_matrices_agree():
    for given in ([A] * 3, lambda k: A, sparse.csr_array(A)):
        assert_array_equal(Model(given, B, horizon=3).A, [A] * 3)
    assert Model(lambda k: k * A, B, horizon=3).A[2, 1, 0] == -4


def test_a_function_that_changes_shape_is_named_with_its_step():
    with pytest.raises(InputError, match=r"A\(1\): must be 1×1, got 2×2"):
        Model(lambda k: np.eye(k + 1), 1, horizon=2)


def test_sampled_double_integrator_has_the_textbook_form():
    h, q = 0.5, 3.0
    model = Model.from_continuous([[0, 1], [0, 0]], B, W=[0, q], c=[0, -2], dt=h, horizon=2)
    assert_allclose(model.A[1], [[1, h], [0, 1]], atol=1e-15)
    assert_allclose(model.B[1], [[h**2 / 2], [h]])
    assert_allclose(model.c[1], [-(h**2), -2 * h])
    assert_allclose(noise_cov(model), q * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]]))


def test_sampling_matches_scipy_and_quadrature():
    rng = np.random.default_rng(0)
    A, B, D = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), 1e-7 * rng.normal(size=(4, 3))
    model = Model.from_continuous(A, B, D, dt=1.3, horizon=1)
    Ad, Bd, *_ = signal.cont2discrete((A, B, np.eye(4), np.zeros((4, 2))), 1.3)
    W, _ = quad_vec(lambda t: expm(A * t) @ D @ D.T @ expm(A * t).T, 0, 1.3)
    for got, expected in ((model.A[0], Ad), (model.B[0], Bd), (noise_cov(model), W)):
        assert_allclose(got, expected, rtol=1e-9)


def test_a_stiff_plant_reaches_its_stationary_variance():
    rates = np.array([1e5, 1.0])
    model = Model.from_continuous(-np.diag(rates), [1, 1], W=1, dt=1, horizon=1)
    assert_allclose(np.diag(noise_cov(model)), -np.expm1(-2 * rates) / (2 * rates), rtol=1e-9)


def test_time_varying_rates_are_held_over_each_step():
    model = Model.from_continuous(lambda k: -k, 1, dt=0.1, horizon=3)
    assert_allclose(model.A.ravel(), np.exp([0, -0.1, -0.2]))


@pytest.mark.parametrize("library", ["scipy", "control"])
def test_state_space_objects(library):
    make = signal.StateSpace if library == "scipy" else pytest.importorskip("control").ss
    parts = A, B, np.eye(2), np.zeros((2, 1))
    sampled = Model.from_system(make(*parts), dt=0.1, horizon=2, W=1)
    assert_allclose(sampled.A[0], expm(0.1 * A))
    assert sampled.C is None
    for period, stated in ((0.1, None), (0.1, 0.1), (True, 0.5)):
        assert_array_equal(Model.from_system(make(*parts, dt=period), dt=stated, horizon=2).A[0], A)
    with pytest.raises(InputError, match="dt: is missing"):
        Model.from_system(make(*parts), horizon=2)
    with pytest.raises(InputError, match=r"sampled at 0\.1"):
        Model.from_system(make(*parts, dt=0.1), dt=0.2, horizon=2)


def test_python_control_names_carry_over():
    control = pytest.importorskip("control")
    system = control.ss(A, B, np.eye(2), 0, states=["angle", "rate"], inputs="torque")
    model = Model.from_system(system, dt=0.1, horizon=2)
    assert (model.state_names, model.input_names) == (("angle", "rate"), ("torque",))


@pytest.mark.parametrize("library", ["scipy", "control"])
def test_a_transfer_function_gives_its_step_response_as_the_output(library):
    make = signal.TransferFunction if library == "scipy" else pytest.importorskip("control").tf
    model = Model.from_system(make([2, 3], [1, 1]), dt=0.1, horizon=5)
    x, (C, D, _) = np.zeros(1), model.outputs
    for k in range(5):
        assert C[k] @ x + D[k, :, 0] == pytest.approx(3 - np.exp(-0.1 * k))
        x = model.drift(k, x, np.ones(1))
    with pytest.raises(InputError, match="must be a state-space object or a transfer function"):
        Model.from_system(A, dt=0.1, horizon=2)


def test_an_unspecified_time_base_is_announced_and_can_be_chosen(caplog):
    control = pytest.importorskip("control")
    system = control.ss(A, B, np.eye(2), 0, dt=None, outputs=["angle", "rate"])
    assert_allclose(Model.from_system(system, dt=0.1, horizon=2).A[0], expm(0.1 * A))
    assert "read as continuous" in caplog.text
    caplog.clear()
    model = Model.from_system(system, dt=0.1, continuous=False, horizon=2)
    assert_array_equal(model.A[0], A)
    assert (model.dt, model.outputs.names, model.outputs.D) == (0.1, ("angle", "rate"), None)
    assert not caplog.text
    with pytest.raises(InputError, match="system says that it is continuous"):
        Model.from_system(control.ss(A, B, np.eye(2), 0), dt=0.1, continuous=False, horizon=2)


def test_a_constant_model_may_change_its_horizon():
    extras = {"outputs": {"C": [1, 0]}, "disturbance": {"E": [0, 1], "mean": 2, "cov": 1}}
    longer = Model(A, B, 0.1, horizon=3, C=[1, 0], V=1, **extras).replace(horizon=7)
    assert_array_equal(longer.A, [A] * 7)
    assert_array_equal(longer.offset, [[0, 2]] * 7)
    assert longer.outputs.C.shape == (8, 1, 2)
    with pytest.raises(InputError, match="A: varies from step to step"):
        Model(lambda k: k * A, B, horizon=3).replace(horizon=7)


def test_a_box_is_violated_exactly_outside_its_finite_sides():
    box = ChanceConstraint.box("box", [-1, -np.inf], [2, 3], risk=0.1, steps=[0])
    rows = Problem(Model(A, B, horizon=1), initial_mean=[0, 0], R=1, constraints=[box]).halfspaces
    states = 3 * np.random.default_rng(0).normal(size=(200, 2, 2))
    x, y = states[:, 0].T
    assert_array_equal(rows.violated(states, np.zeros((200, 1, 1))).T, [x > 2, y > 3, x < -1])


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 2], [1, 1], "leaves no room"),
        ([0, 0], [1, 1, 1], "both sides must be"),
        (-np.inf, [np.inf] * 2, "no finite side"),
        (0, [[1, 1], [1, np.inf]], "open at some steps only"),
        (np.nan, 1, "must be a number"),
    ],
)
def test_malformed_boxes(lower, upper, message):
    with pytest.raises(InputError, match=message):
        ChanceConstraint.box("box", lower, upper, risk=0.1)


def test_a_frequency_response_has_no_states():
    control = pytest.importorskip("control")
    response = control.frd(control.tf(1, [1, 1]), [1, 2, 3])
    with pytest.raises(InputError, match="system: has no state-space form"):
        Model.from_system(response, dt=0.1, horizon=2)
