"""Change units so that a general-purpose solver sees numbers near one."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Array
from smpc.solvers.mean import MeanMap
from smpc.standard.lq import half_gradient
from smpc.standard.program import Instances, Program, Rows
from smpc.standard.propagation import propagate
from smpc.units import Units, input_sizes


class Scaled(NamedTuple):
    """One instance in coordinates x = means_k + states · x̃ and u = inputs_k + inputs · ũ.

    The origin is the optimal mean without half-spaces, so x̃ starts at zero and, under a
    terminal equality, ends there. With s = [ũ; x̃] the mean costs |Lᵀs|² + 2 slopeᵀs, less a
    constant.
    """

    program: Program
    slope: Array
    z: Array
    cap: Array
    sigma: Array  # under the LQ gains
    bound: Array
    means: Array
    inputs: Array
    units: Units


def scale(program: Program, law: MeanMap, instance: Instances) -> Scaled:
    """Centre and scale the single instance `instance`."""
    pilot = law.steer(instance.mean[0], instance.target[0])
    pilot.gains[0] = law.feedback.gains
    means, inputs = pilot.means, pilot.feedforward
    covariances, _ = propagate(program, instance.mean, pilot)

    rows = program.rows
    spread = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0).mean(axis=0))
    # The optimum differs from the pilot by about its spread, or by what a half-space demands.
    reach = np.maximum(np.abs(rows.a) @ np.concatenate(program.units), rows.resolution)
    demand = np.clip(-pilot.slack[0] / reach, 0, 1).max(initial=0)
    x = np.clip(spread, max(1e-4, 0.03 * demand) * program.units.states, 10 * program.units.states)
    u = input_sizes(np.abs(program.B).max(axis=0), x, program.units.inputs)

    sizes = np.concatenate([u, x])
    mean_root, spread_root = (
        program.mean_root * sizes[:, None],
        program.spread_root * sizes[:, None],
    )
    cost = (mean_root**2).sum() / len(program.A)
    a = rows.a * np.concatenate([x, u])
    # A far-off limit is scaled by its distance, and a loose terminal bound by its own size.
    norm = np.maximum(np.linalg.norm(a, axis=1), pilot.slack[0] / 100)
    norm[norm == 0] = 1
    values, vectors = np.linalg.eigh(instance.bound[0])
    rewhiten = (vectors / np.sqrt(values.clip(1e-6))).T
    scaled = program._replace(
        A=program.A * x / x[:, None],
        B=program.B * u / x[:, None],
        noise=program.noise / x[:, None],
        mean_root=mean_root / np.sqrt(cost),
        spread_root=spread_root / np.sqrt(cost),
        rows=Rows(
            rows.step,
            a / norm[:, None],
            pilot.slack[0] / norm,
            rows.floor / norm**2,
            rows.resolution / norm,
            rows.sharpness / norm,
            rows.direct,
        ),
        whitening=rewhiten @ program.whitening * x,
    )
    path = np.hstack([np.pad(inputs[0], [(0, 1), (0, 0)]), means[0]])
    slope = half_gradient(program, path) * sizes / cost
    per_row = instance.z[0], instance.cap[0] * norm / cost, pilot.sigma[0] / norm
    bound = rewhiten @ instance.bound[0] @ rewhiten.T
    return Scaled(scaled, slope, *per_row, bound, means[0], inputs[0], Units(x, u))
