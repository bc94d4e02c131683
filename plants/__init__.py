"""What really happens. Each plant meets `smpc.Plant`."""

from plants.linear import LinearPlant

__all__ = ["LinearPlant"]
