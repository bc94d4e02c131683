"""Plots of plans, studies and sweeps. Each draws on `ax`, or on a new figure, and returns it."""

from experiments.plots.costs import plot_costs
from experiments.plots.disturbance import plot_disturbance
from experiments.plots.issues import plot_forecasts
from experiments.plots.margins import plot_margins
from experiments.plots.parameters import plot_drivers, plot_estimates, plot_parameter
from experiments.plots.rates import plot_joint_rates, plot_rates
from experiments.plots.sweep import plot_sweep
from experiments.plots.terminal import plot_terminal
from experiments.plots.trajectories import plot_inputs, plot_plan, plot_signal, plot_trajectories

__all__ = [
    "plot_costs",
    "plot_disturbance",
    "plot_drivers",
    "plot_estimates",
    "plot_forecasts",
    "plot_inputs",
    "plot_joint_rates",
    "plot_margins",
    "plot_parameter",
    "plot_plan",
    "plot_rates",
    "plot_signal",
    "plot_sweep",
    "plot_terminal",
    "plot_trajectories",
]
