"""The same problem about another origin, or in other units."""

import dataclasses
from typing import NamedTuple

import numpy as np

from smpc import NonlinearModel


class Axes(NamedTuple):
    """A signal becomes scale · signal + origin. Its entries share a scale, as a ball's must."""

    scale: float
    origin: np.ndarray

    def __call__(self, values):
        return None if values is None else self.scale * values + self.origin


def moved(problem, times):
    """With the origin of the states and inputs that many `times` their noise away."""
    model = problem.model
    noise = np.linalg.norm(model.D, axis=2).max(axis=0)
    noise = np.where(noise > 0, noise, noise[noise > 0].min())
    effects = (np.abs(model.B).max(axis=0) / noise[:, None]).max(axis=0)
    origins = {"state": times * noise * np.resize([1, -0.7], len(noise))}
    origins["input"] = 0.3 * times / np.where(effects > 0, effects, np.inf)
    for entry in problem.constraints:
        if entry.slope is not None:  # A cone's radius at the origin may not be negative.
            origins[entry.on] = origins[entry.on] * (entry.slope == 0)
    return changed(problem, Axes(1, origins["state"]), Axes(1, origins["input"]))


def rescaled(problem, factor):
    """With the states' numbers `factor` times as large, and the inputs' that much smaller."""
    _, n, m = problem.model.B.shape
    return changed(problem, Axes(factor, np.zeros(n)), Axes(1 / factor, np.zeros(m)))


def changed(problem, x, u):
    model, s = problem.model, x.scale
    axes = {"state": x, "input": u, "input_rate": Axes(u.scale, 0 * u.origin)}
    options, arguments = {}, {}
    if model.outputs:
        C, D, _ = model.outputs
        D = None if D is None else D * s / u.scale
        axes["output"] = Axes(s, C[0] @ x.origin + (0 if D is None else D[0] @ u.origin))
        options["outputs"] = model.outputs._replace(D=D)
    if problem.Q_output is not None:
        arguments["output_reference"] = axes["output"](_given(problem.output_reference))
    if problem.terminal_mean is not None:
        pairs = zip(model.state_names, x(problem.terminal_mean), strict=True)
        arguments["terminal_mean"] = {name: end for name, end in pairs if np.isfinite(end)}
    weights = {"Q": s, "QN": s, "Q_output": s, "R": u.scale, "R_rate": u.scale}
    for key, scale in weights.items():
        arguments[key] = _times(getattr(problem, key), scale**-2)
    return problem.replace(
        model=(_nonlinear if isinstance(model, NonlinearModel) else _linear)(model, x, u, options),
        initial_mean=x(problem.initial_mean),
        initial_cov=s**2 * problem.initial_cov,
        initial_input=u(_given(problem.initial_input)),
        reference=x(problem.reference),
        input_reference=u(_given(problem.input_reference)),
        input_price=_times(problem.input_price, 1 / u.scale),
        terminal_cov=_times(problem.terminal_cov, s**2),
        spread=problem.spread and {k: w / weights[k] ** 2 for k, w in problem.spread.items()},
        constraints=[_constraint(problem, e, axes[e.on]) for e in problem.constraints],
        obstacles=[
            _obstacle(*pair, x)
            for pair in zip(problem.obstacles, problem.halfspaces.shapes, strict=True)
        ],
        **arguments,
    )


def _given(value):
    return 0.0 if value is None else value


def _times(value, factor):
    return None if value is None else factor * value


def _linear(model, x, u, options):
    s, B = x.scale, model.B * x.scale / u.scale
    if d := model.disturbance:
        options["disturbance"] = d._replace(E=s * d.E)
    c = x(model.c) - model.A @ x.origin - B @ u.origin
    return model.replace(B=B, c=c, D=s * model.D, V=_times(model.V, s**2), **options)


def _nonlinear(model, x, u, options):
    def step(k, states, inputs, w):
        return x(model.step(k, (states - x.origin) / x.scale, (inputs - u.origin) / u.scale, w))

    return model.replace(step=step, guess=u(model.guess), jacobians=None, batched=True, **options)


def _constraint(problem, entry, axes):
    changes = {"penalty": _times(entry.penalty, 1 / axes.scale)}
    if entry.radius is None:
        rows = problem.halfspaces
        count = len(entry.steps or range(rows.step[rows.name == entry.name][0] + 1))
        changes["b"] = axes.scale * entry.b + (count if entry.total else 1) * entry.a @ axes.origin
    else:
        model = problem.model
        names = {"state": model.state_names, "output": model.outputs and model.outputs.names}
        of = [names.get(entry.on, model.input_names).index(name) for name in entry.of]
        center = axes.scale * _given(entry.center) + axes.origin[of]
        changes |= {"radius": axes.scale * entry.radius, "center": center}
    return dataclasses.replace(entry, **changes)


def _obstacle(obstacle, shape, x):
    place = Axes(x.scale, x.origin[shape.of])
    points = {
        key: place(getattr(obstacle, key)) for key in ("lower", "upper", "center", "vertices")
    }
    return dataclasses.replace(obstacle, radius=_times(obstacle.radius, x.scale), **points)
