import itertools
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import smpc
from experiments import plots
from experiments.plots import style
from tests.experiments.plots import cases
from tests.experiments.plots.reading import legend, pixels

OF_A_STUDY = [name for name in plots.__all__ if name not in ("plot_plan", "plot_sweep")]


@pytest.mark.parametrize("plot", OF_A_STUDY)
def test_names_that_are_broken_mathtext_still_draw(plot):
    image = pixels(getattr(plots, plot)(cases.awkward()).figure)
    assert image.min() < 100


def test_names_stay_as_typed():
    first, second, _, wall, law = cases.NAMES
    ax = plots.plot_trajectories(cases.awkward())
    assert (ax.get_xlabel(), ax.get_ylabel()) == (first, second)
    assert f"violates {wall}" in legend(ax)
    labels = [label.strip() for label in legend(plots.plot_rates(cases.awkward()))]
    assert labels[:3] == [law, "bound", "bound"]


def test_tiny_units_put_no_factor_over_the_notes():
    model = smpc.Model(1, 1, 1e-9, horizon=5)
    problem = smpc.Problem(model, initial_mean=[0], R=1)
    ax = plots.plot_plan(problem, smpc.steer_mean(problem))
    pixels(ax.figure)
    assert ax.yaxis.get_offset_text().get_text() == ""
    shown = [float(label.get_text().replace("−", "-")) for label in ax.get_yticklabels()]
    assert shown == pytest.approx(ax.get_yticks(), abs=1e-20)


def test_plots_and_reports_leave_matplotlib_as_they_found_it(tmp_path):
    script = """if True:
        import sys, matplotlib
        from experiments import run_study
        matplotlib.use("template")
        matplotlib.rcParams["svg.fonttype"] = "path"
        before = dict(matplotlib.rcParams)
        study = run_study("converter", controllers=["open-loop"], trials=5, out="study")
        assert study.plot_rates().figure._repr_png_().startswith(b"\\x89PNG")
        assert dict(matplotlib.rcParams) == before
        assert "matplotlib.pyplot" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_controllers_differ_in_marker_as_well_as_in_colour():
    for a, b in itertools.combinations(map(style.series, range(7)), 2):
        assert a["marker"] != b["marker"]
        assert np.abs(np.subtract(to_rgb(a["color"]), to_rgb(b["color"]))).max() > 0.2
