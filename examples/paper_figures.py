"""Redraw the figures of Okamoto, Goldshtein and Tsiotras (2018) for both of their examples.

Usage: python examples/paper_figures.py [FOLDER]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from controllers import OpenLoop, SolveOnce
from experiments import load_scenario, run_study
from experiments.plots import plot_trajectories


def redraw(example: str, folder: Path) -> None:
    problem = load_scenario(example).problem
    controllers = {
        "mean steering": OpenLoop(problem),
        "no chance constraints": SolveOnce(problem.replace(constraints=[])),
        "chance constraints": SolveOnce(problem),
    }
    # All three are simulated on the constrained problem, so each figure shows the constraints.
    study = run_study(problem, controllers=controllers, trials=100, progress=False)

    figure = Figure(figsize=(13.5, 4.4), layout="constrained")
    for ax, (name, controller) in zip(figure.subplots(1, 3), controllers.items(), strict=True):
        plot_trajectories(study, name, moments="planned", ax=ax)
        print(f"{example}, {name}: expected cost {controller.plan.cost:.2f}")
    for suffix in ("png", "pdf"):
        figure.savefig(folder / f"{example}.{suffix}", dpi=150)


def main(folder: str = "paper-figures") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for example in ("double-integrator", "vehicle"):
        redraw(example, Path(folder))
    print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main(*sys.argv[1:2])
