"""What really happens. Each plant meets `smpc.Plant`."""

from plants.comparison import as_plant, mismatch
from plants.linear import LinearPlant
from plants.linearization import linearize, nominal_states
from plants.perturbed import PerturbedPlant
from plants.unicycle import Unicycle

__all__ = [
    "LinearPlant",
    "PerturbedPlant",
    "Unicycle",
    "as_plant",
    "linearize",
    "mismatch",
    "nominal_states",
]
