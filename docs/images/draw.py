"""Draw this folder's pictures, or those that are named: python docs/images/draw.py [NAME ...]"""

import io
import sys
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from experiments import Study, load_scenario, plots, run_study, run_sweep
from experiments.plots import style
from experiments.scenario import BUNDLED

ROLES = {
    "open-loop": "Open loop",
    "solve-once": "Fixed feedback",
    "shrinking-recover": "Receding horizon",
}
# In the gallery these show one signal against time, and the others show a plane.
SIGNALS = {
    "converter": "current",
    "building": "air",
    "lane-keeping": "nose",
    "swing-up": "angle",
    "reactor": "vessel",
    "inventory": "stock",
}


def vehicle() -> Figure:
    """Three controllers, on the model and on a plant that drifts."""
    model = load_scenario("vehicle")
    plants = {
        "On the model": model,
        "On a plant that drifts": model.with_value("true_plant.c", [0, 0, 0, 0.02]),
    }
    figure, grid = _figure((12, 6), 2, 3)
    for (plant, scenario), row in zip(plants.items(), (grid[:3], grid[3:]), strict=True):
        study = run_study(scenario, controllers=list(ROLES), trials=10_000, progress=False)
        for name, ax in zip(ROLES, row, strict=True):
            _closed_loop(ax, study, name, "leave the cone")
            ax.set(xlim=(-11.3, 2), ylim=(-1.7, 2.5))
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "center"}
        row[0].annotate(plant, (0, 0.5), (-54, 0), rotation=90, weight="bold", size=11, **place)
    for ax in grid[3:]:
        ax.set_title("", loc="left")
    return _with_legend(figure, 7)


def route() -> Figure:
    """A nonlinear robot among discs, without feedback and with it."""
    names = ["open-loop", "shrinking-recover"]
    study = run_study("unicycle", controllers=names, trials=1000, progress=False)
    figure, row = _figure((11, 4), 1, 2)
    for name, ax in zip(names, row, strict=True):
        _closed_loop(ax, study, name, "hit a pillar")
        ax.set(xlim=(-0.6, 9.9), ylim=(-2.4, 3.6))
    return _with_legend(figure, 7)


def thumbnail(name: str) -> Figure:
    study = run_study(name, controllers=["solve-once"], trials=500, progress=False)
    figure, (ax,) = _figure((3.4, 2.2), 1, 1)
    if name in SIGNALS:
        plots.plot_signal(study, signal=SIGNALS[name], paths=30, ax=ax)
    else:
        plots.plot_trajectories(study, paths=30, ax=ax)
    _retitle(ax, "", [])
    return figure


def price_of_safety() -> Figure:
    """The sweep of `examples/price_of_safety.py`."""
    risks, names = [0.01, 0.05, 0.14, 0.2, 0.35], ["open-loop-safe", "solve-once", "shrinking"]
    key = "constraints.approach.joint_risk"
    return run_sweep("docking", key, risks, controllers=names, trials=5000).plot().figure


def _figure(size: tuple[float, float], rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, layout="constrained")
    cells = range(1, rows * columns + 1)
    return figure, [figure.add_subplot(rows, columns, i, axes_class=style.Unlisted) for i in cells]


def _closed_loop(ax: Axes, study: Study, name: str, fail: str) -> None:
    plots.plot_trajectories(study, name, paths=60, ax=ax)
    note = f"{study[name].joint.violations:,} of {study.trials:,} runs {fail}"
    _retitle(ax, f"{ROLES[name]}: {name}", [note])


def _retitle(ax: Axes, title: str, notes: list[str]) -> None:
    for text in [text for text in ax.texts if text.get_in_layout()]:
        text.remove()
    ax.set_title(title, loc="left", pad=6 + 13 * len(notes), fontsize=10.5, fontweight="bold")
    for note in notes:
        ax.annotate(note, (0, 1), (0, 5), "axes fraction", "offset points", fontsize=10)


def _with_legend(figure: Figure, columns: int) -> Figure:
    entries = style.legend_entries(figure.axes[-1])
    style.legend(figure, entries, loc="outside lower center", ncols=columns, columnspacing=1.2)
    return figure


def save(figure: Figure, name: str) -> None:
    """A palette of 256 colours keeps the file small."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    image = Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


PICTURES = {"vehicle": vehicle, "route": route, "price-of-safety": price_of_safety}
PICTURES |= {f"gallery-{name}": partial(thumbnail, name) for name in BUNDLED}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        save(PICTURES[name](), name)
