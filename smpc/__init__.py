"""Chance-constrained covariance steering: state a `Problem`, `solve` it, get a `Plan`."""

from smpc.constraints import ChanceConstraint
from smpc.diagnosis import diagnose
from smpc.errors import InfeasibleError, InputError, SmpcError, SolverError
from smpc.feedback.replanner import Replanner
from smpc.model import Model
from smpc.nonlinear import NonlinearModel
from smpc.obstacles import Obstacle
from smpc.plan import Plan
from smpc.problem import Problem
from smpc.protocols import Controller, Plant
from smpc.steering import allocate_risk, solve, steer_mean

__all__ = [
    "ChanceConstraint",
    "Controller",
    "InfeasibleError",
    "InputError",
    "Model",
    "NonlinearModel",
    "Obstacle",
    "Plan",
    "Plant",
    "Problem",
    "Replanner",
    "SmpcError",
    "SolverError",
    "allocate_risk",
    "diagnose",
    "solve",
    "steer_mean",
]
