"""The linear model that a nonlinear one has along a path."""

import numpy as np

from smpc.errors import InputError
from smpc.linalg import Array, apply, read_only
from smpc.models.angles import continuous
from smpc.models.differences import Undefined, around, central, forward, guarded
from smpc.models.faults import is_defined, undefined
from smpc.models.integration import LAST_RESORT, Accuracy, tolerance_of
from smpc.models.linear import Model
from smpc.models.nonlinear import (
    NonlinearModel,
    copy_with,
    flow_of,
    noise_free,
    with_flow,
    with_sensor,
)

# Far from the plan, integration need only be stable: good to this much of a state's range.
ROUGHLY = 0.1


def along(
    model: NonlinearModel,
    states: Array,
    inputs: Array,
    sizes: Array,
    how: str = "The search for a plan led there",
) -> NonlinearModel:
    """A copy that is linearised about each of `states` and the `inputs` that act there.

    `sizes` are how far each state and input moves, which sets the steps of its differences. `how`
    says what chose the path, in case the model has no value on it.
    """
    model, (N, n, m) = with_sensor(model, states[0]), model.B.shape
    step, wide = guarded("model", model._step, finite=False), np.append(sizes, model.causes.sizes)
    causes = np.hstack([inputs, np.zeros((N, len(wide) - n - m))])
    found = [central(step, k, states[k], causes[k], model.n_noises, wide) for k in range(N)]
    following, slopes = map(np.array, zip(*found, strict=True))
    if (lost := ~np.isfinite(following.sum(axis=1) + slopes.sum(axis=(1, 2)))).any():
        points, k = np.hstack([states[:N], inputs]), int(lost.argmax())
        raise undefined(model, k, points[k], points[max(k - 1, 0)], how)
    if model._jacobians:
        given = guarded("model.jacobians", model._jacobians)
        slopes[..., : n + m] = [given(k, states[[k]], inputs[[k]]).reshape(n, -1) for k in range(N)]
    A, B, E, D = np.split(slopes, [n, n + m, len(wide)], axis=2)
    c = following - apply(A, states[:N]) - apply(B, inputs)
    arrays = {"A": A, "B": B, "c": c, "D": D if model.n_noises else model.D, "E": E}
    if model._measure:
        arrays["C"] = _sensor_slopes(model, states[:N], sizes[:n])
    return copy_with(
        model,
        **{key: read_only(array) for key, array in arrays.items()},
        nominal=(states, inputs),
        accuracy=Accuracy(tolerance_of(D, sizes[:n])),
        sizes=sizes,
    )


def forecast_slopes(model: Model) -> Array:
    """How each entry of the disturbance's forecast moves the next state, `(N, n, e)`."""
    assert model.disturbance is not None
    if not isinstance(model, NonlinearModel) or not model.substeps or model.nominal is None:
        return model.disturbance.E
    moves = np.diag(1e-4 * np.maximum(np.abs(model.disturbance.mean).max(axis=0), 1))
    d, slopes = np.vstack([moves, -moves]), []
    for k, (x, u) in enumerate(zip(*model.nominal, strict=False)):
        inputs = model.causes.joined(np.tile(u, (len(d), 1)), None, d)
        above, below = np.split(noise_free(model, k, np.tile(x, (len(d), 1)), inputs), 2)
        slopes.append((above - below).T / (2 * np.diag(moves)))
    return np.array(slopes)


def _sensor_slopes(model: NonlinearModel, states: Array, sizes: Array) -> Array:
    def sensed(k: int, x: Array, *_: Array) -> Array:
        return model.sense(k, x)

    C = np.array([central(sensed, k, x, np.empty(0), 0, sizes)[1] for k, x in enumerate(states)])
    if (lost := ~np.isfinite(C.sum(axis=(1, 2)))).any():
        where = ", ".join(f"{value:.6g}" for value in states[lost.argmax()])
        raise Undefined(
            "measure", f"is not finite at step {lost.argmax()}, for the state [{where}]"
        )
    return C


def along_guess(model: NonlinearModel, start: Array, acting: Array, spare: Array) -> NonlinearModel:
    """A copy that is linearised along its `state_guess`, or along where the inputs `acting` lead.

    If the user guessed nothing and the model has no value there, the state stays at `start`, under
    those inputs or the `spare` ones.
    """
    if model.state_guess is not None:
        states = np.where(np.isnan(model.state_guess), start, model.state_guess)
        states = continuous(np.vstack([start, states[1:]]), start, model.turning)
        return _along_first(model, states, acting, "`state_guess` leads there")
    how = "The `guess` leads there" if model.guess.any() else "Inputs of zero lead there"
    try:
        model, states = rolled_out(model, start, acting, how)
        return _along_first(model, states, acting, how)
    except Undefined as fault:
        for inputs in () if model.guess.any() else (acting, spare):
            try:
                return _along_first(model, np.tile(start, (len(inputs) + 1, 1)), inputs, how)
            except Undefined:
                continue
        raise fault from None


def _along_first(model: NonlinearModel, states: Array, inputs: Array, how: str) -> NonlinearModel:
    sizes = np.maximum(np.append(np.ptp(states, axis=0), np.ptp(inputs, axis=0)), 1)
    points = np.hstack([states[:-1], inputs])
    finer = refined(model, around(points, sizes / 100), ROUGHLY * sizes[: model.n_states])
    return along(finer, states, inputs, sizes, how)


def rolled_out(
    model: NonlinearModel, start: Array, acting: Array, how: str
) -> tuple[NonlinearModel, Array]:
    """The states that the inputs `acting` lead to, and the model with the substeps that it took."""
    points = np.hstack([np.tile(start, (len(acting) + 1, 1)), acting[[*range(len(acting)), -1]]])
    states = points[:, : len(start)]
    for k in range(len(acting)):
        sizes = np.maximum(np.ptp(states, axis=0), 1)
        model = refined(model, points[None, [k]], ROUGHLY * sizes, k)
        if not is_defined(model, k, points[k]):
            raise undefined(model, k, points[k], points[max(k - 1, 0)], how)
        states[k + 1] = noise_free(model, k, states[[k]], acting[[k]])[0]
    return model, states.copy()


def refined(
    model: NonlinearModel, points: Array, tolerance: Array, first: int = 0
) -> NonlinearModel:
    """`model`, with enough substeps at the `points (steps, count, n + m)` from step `first` on.

    Each step's first point is on the path. The others count only if the model has a value there.
    """
    if (flow := flow_of(model)) is None:
        return model
    for k, batch in enumerate(points, first):
        tried, parts = flow, (*np.hsplit(batch, [model.n_states]), np.zeros((1, model.n_noises)))
        while True:
            errors, defined = guarded("model", tried.errors, finite=False)(k, *parts)
            worst = errors.max(axis=0) / tolerance / (LAST_RESORT if tried.finest else 1)
            if worst.max() <= 1 and (defined or tried.finest):
                break
            if tried.finest:
                name = model.state_names[worst.argmax()]
                cause = f"{tried.substeps:,} are too few: twice as many change `{name}` at step {k}"
                remedy = "Give more `substeps`, or take the fastest dynamics as settled"
                raise InputError("substeps", f"{cause}. The equation is stiff, or jumps. {remedy}")
            tried = tried.doubled()
        if not defined:
            break
        flow = tried
    return with_flow(model, flow)


def with_slopes(model: NonlinearModel, k: int, states: Array, inputs: Array) -> tuple[Array, Array]:
    """A batch's next states without noise, and their slopes [A, B]. They may not be finite.

    Unknown causes may follow the inputs, and their slopes then follow B.
    """
    if model._jacobians is None or inputs.shape[1] > model.n_inputs:
        step = guarded("model", model._step, finite=False)
        sizes = np.append(model.sizes, model.causes.sizes)[: model.n_states + inputs.shape[1]]
        return forward(step, k, states, inputs, model.n_noises, sizes)
    given = guarded("model.jacobians", model._jacobians, finite=False)(k, states, inputs)
    return noise_free(model, k, states, inputs), given.reshape(*states.shape, -1)
