"""Tell whether two installations draw the same noise. NumPy does not promise that they do."""

import math
from collections.abc import Sequence

import numpy as np

from experiments.simulation.noise import BLOCK, draw_for, noise_width
from smpc import Plant, Problem

# Enough for the rare branches of NumPy's sampler, such as its tails, to be among them.
_NUMBERS = 100_000


def noise_mark(problem: Problem, plant: Plant, seed: int) -> tuple[float, ...]:
    """A weighted sum of each part of the first trials' noise, in the order of the draws.

    Parts at the end that are not drawn, such as a sensor's, are left out.
    """
    model = problem.model
    size = BLOCK * (model.n_states + model.horizon * noise_width(plant, model))
    noise, uniform = draw_for(
        plant, seed, range(min(math.ceil(_NUMBERS / size), 100) * BLOCK), model
    )
    parts = [part.ravel() for part in (uniform, *noise)]
    sums = [float((part * np.cos(np.arange(len(part)))).sum()) for part in parts]
    return tuple(np.trim_zeros(sums, "b"))


def same_noise(mark: Sequence[float], other: Sequence[float]) -> bool:
    """Whether the parts that both marks have differ by no more than two machines' rounding."""
    return all(abs(a - b) < 1e-7 for a, b in zip(mark, other, strict=False))
