"""Indirect-feedback stochastic MPC."""

from controllers.tube.controller import Tube

__all__ = ["Tube"]
