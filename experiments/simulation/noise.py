"""All of a study's randomness. A trial's noise depends on the seed and its index alone."""

from typing import NamedTuple

import numpy as np

from plants.comparison import drawn_disturbance, drawn_parameters
from smpc import Model, Plant
from smpc.linalg import Array

# Trials that share one generator, which costs as much to seed as a thousand numbers do to draw.
# This and the order of the draws define what a seed means, so neither may ever change.
BLOCK = 20


class Noise(NamedTuple):
    """Standard normal noise for a batch of trials.

    Attributes
    ----------
    initial : (trials, n)
    process : (trials, N, d)
    sensor : (trials, N, q)
        q is 0 when the state itself is measured.
    disturbance : (trials, N, unknown entries)
    parameters : (trials, those that the plant draws)
    """

    initial: Array
    process: Array
    sensor: Array
    disturbance: Array
    parameters: Array


def noise_width(plant: Plant, model: Model) -> int:
    """How many numbers `plant` takes at each step of a trial."""
    return int(getattr(plant, "n_noises", model.n_noises))


def draw_for(plant: Plant, seed: int, trials: range, model: Model) -> tuple[Noise, Array]:
    """`draw`, in the sizes that `plant` takes."""
    disturbance = drawn_disturbance(plant)
    unknown = len(disturbance.unknown) if disturbance else 0
    return draw(
        seed, trials, model, noise_width(plant, model), unknown, len(drawn_parameters(plant))
    )


def draw(
    seed: int, trials: range, model: Model, width: int, unknown: int = 0, parameters: int = 0
) -> tuple[Noise, Array]:
    """The noise of `trials`, and one uniform number each, which importance sampling uses."""
    N, q = model.horizon, 0 if model.C is None else model.C.shape[1]
    blocks = range(trials.start // BLOCK, (trials.stop - 1) // BLOCK + 1)
    uniform = np.empty((len(blocks), BLOCK))
    shapes = (model.n_states,), (N, width), (N, q), (N, unknown)
    normals = [np.empty((len(blocks), BLOCK, *shape)) for shape in shapes]
    # One parameter's numbers come before the next one's, so adding one changes no other.
    constants = np.empty((len(blocks), parameters, BLOCK))
    for i, block in enumerate(blocks):
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[block])))
        rng.random(out=uniform[i])
        for normal in (*normals, constants):
            rng.standard_normal(out=normal[i])
    first = trials.start % BLOCK

    def cut(array: Array) -> Array:
        return array.reshape(uniform.size, *array.shape[2:])[first : first + len(trials)]

    return Noise._make(map(cut, (*normals, constants.mT))), cut(uniform)


def parameters_of(plant: Plant, normal: Array) -> dict[str, Array]:
    """The values by name that `plant` takes for standard `normal (trials, parameters)` numbers."""
    laws = drawn_parameters(plant).items()
    return {name: law.draw(column) for (name, law), column in zip(laws, normal.T, strict=True)}
