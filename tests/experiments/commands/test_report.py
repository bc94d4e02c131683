import shutil

import numpy as np
import pytest
from PIL import Image

from experiments.cli import main
from experiments.plots import style
from experiments.plots.forecast import draw_forecast, forecast_view
from tests.experiments.plots import cases
from tests.experiments.plots.reading import lines

OPTIONS = {"problem": "double-integrator", "controllers": ["shrinking"]}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return cases.run(**OPTIONS, trials=20, out=tmp_path_factory.mktemp("study")).folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "study")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_writes_the_page_and_two_figures_and_report_repeats_them(folder):
    before = contents(folder)
    assert {path.name for path in folder.glob("figures/*")} == {"trajectories.png", "rates.png"}
    (folder / "report.html").unlink()
    shutil.rmtree(folder / "figures")
    assert main(["report", str(folder)]) == 0
    assert contents(folder) == before


def test_figures_export_as_vectors_and_follow_the_study_when_it_grows(folder):
    assert main(["report", str(folder), "--format", "pdf,svg", "--states", "velocity,0"]) == 0
    files = contents(folder)
    for name in ("joint-rates", "rates", "trajectories", "inputs", "terminal"):
        assert files[f"{name}.pdf"].startswith(b"%PDF")
        assert b"/Type3" not in files[f"{name}.pdf"]
        assert b"<image" not in files[f"{name}.svg"]
    assert b"Trajectories: velocity and position" in files["report.html"]
    assert b"sampled from 20" in files["trajectories.svg"]
    cases.run(**OPTIONS, trials=30, out=folder)
    assert b"sampled from 30" in contents(folder)["trajectories.svg"]


def test_the_animation_has_a_frame_for_each_step_and_is_in_the_page(folder):
    assert main(["report", str(folder), "--animate", "--trial", "3"]) == 0
    with Image.open(folder / "figures" / "plan.gif") as gif:
        assert gif.n_frames == 11
    page = (folder / "report.html").read_text("utf-8")
    assert "data:image/gif" in page
    assert "each step of trial 3" in page


def test_a_frame_shows_the_past_and_a_forecast_that_goes_on_from_it():
    study = cases.resolving()
    replay, ax = study.replay("shrinking", 3), style.axes(None)
    view = forecast_view(study.problem, replay, [0, 1])
    draw_forecast(ax, study.problem, replay, 4, [0, 1], view, "shrinking")
    states = study["shrinking"].states[3]
    assert ax.lines[-1].get_xydata() == pytest.approx(states[:5])
    mean = lines(ax, style.NAVY)[0].get_xydata()
    ahead = mean[np.isfinite(mean).all(axis=1)]
    assert len(ahead) == 7
    assert ahead[0] == pytest.approx(states[4])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--format", "pdf,doc"], "format: must be one of pdf, svg, png"),
        (["--states", "position,speed"], "states: must be one of position, velocity"),
        (["--states", "0,1,2"], "states: must be a list of one or two"),
        (["--animate", "tube"], "animate: must be one of shrinking"),
        (["--animate", "--trial", "-1"], "trial: must be"),
        (["--animate", "--trial", "20"], "trial: must be below"),
        (["--trial", "1"], "needs --animate"),
    ],
)
def test_bad_flags_are_named_and_change_nothing(folder, capsys, flags, message):
    before = contents(folder)
    assert main(["report", str(folder), *flags]) == 2
    assert message in capsys.readouterr().err
    assert contents(folder) == before


def test_a_folder_without_a_study_is_refused(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert str(tmp_path) in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_figure_that_cannot_be_written_is_a_clear_error(folder, capsys):
    shutil.rmtree(folder / "figures")
    (folder / "figures").write_text("mine")
    assert main(["report", str(folder)]) == 1
    assert "cannot write" in capsys.readouterr().err
    assert (folder / "figures").read_text() == "mine"
