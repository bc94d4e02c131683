"""Tell whether two installations draw the same noise. NumPy does not promise that they do."""

import math

import numpy as np

from experiments.simulation.noise import BLOCK, draw, noise_width
from smpc import Plant, Problem

# Enough for the rare branches of NumPy's sampler, such as its tails, to be among them.
_NUMBERS = 100_000


def noise_mark(problem: Problem, plant: Plant, seed: int) -> float:
    """A number that changes with any of the first trials' initial and process noise."""
    model = problem.model
    width = noise_width(plant, model)
    blocks = math.ceil(_NUMBERS / (BLOCK * (model.n_states + model.horizon * width)))
    noise, uniform = draw(seed, range(min(blocks, 100) * BLOCK), model, width)
    numbers = np.concatenate([uniform, noise.initial.ravel(), noise.process.ravel()])
    return float((numbers * np.cos(np.arange(len(numbers)))).sum())


def same_noise(mark: float, other: float) -> bool:
    """Whether two marks differ by no more than two machines' rounding."""
    return abs(mark - other) < 1e-7
