"""Chance-constrained covariance steering: state a `Problem`, `solve` it, get a `Plan`."""

from smpc.errors import InfeasibleError, InputError, SmpcError, SolverError
from smpc.feedback.replanner import Replanner
from smpc.models.linear import Model
from smpc.models.nonlinear import NonlinearModel
from smpc.plan import Plan
from smpc.planning.diagnosis import diagnose
from smpc.planning.steering import allocate_risk, least_risk, solve, steer_mean
from smpc.problem.constraints import ChanceConstraint
from smpc.problem.obstacles import Obstacle
from smpc.problem.statement import Problem
from smpc.protocols import Controller, Plant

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
    "least_risk",
    "solve",
    "steer_mean",
]
