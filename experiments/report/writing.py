"""Put the report together, for a folder or for a notebook."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from experiments.findings import Findings
from experiments.plots import choose
from experiments.report import exports, render
from experiments.report.animation import animation, replanning
from experiments.report.dispersion import dispersion_charts, worst_trials
from experiments.report.figures import charts, left_out, plan_chart
from experiments.report.page import fill
from experiments.storage import files
from experiments.tables.latex import all_tables
from experiments.tables.signals import signals, unknown_names
from smpc import Plan, Problem
from smpc.arguments.checks import choice
from smpc.problem.statement import entries_of

_ALWAYS = ("trajectories.png", "rates.png")


def write_report(
    study: Findings,
    folder: str | os.PathLike[str],
    *,
    formats: Sequence[str] = (),
    states: choose.Pair | None = None,
    animate: bool | str = False,
    trial: int = 0,
) -> Path:
    """Write `report.html` and `figures/` in `folder`, and return the page's path.

    Parameters
    ----------
    formats : list of "pdf", "svg", "png", "csv", "mat" and "tex"
        Export every figure in the first three, the kept trajectories in the next two, and the
        tables in the last. The trajectories and the rates are always drawn as PNG, and whatever
        was exported earlier is written again, so nothing falls behind the page.
    states : list of names or indices, optional
        The two states, or the one, to draw. By default each signal that has a limit against time,
        and the planes that constraints and obstacles span.
    animate : bool or str
        Also show one trial's plan as it shrinks. A name chooses the controller.
    trial : int
        The trial to animate.

    Examples
    --------
    >>> from experiments.report import write_report
    >>> from experiments import run_study
    >>> study = run_study("double-integrator", controllers=["solve-once"], trials=200)
    >>> write_report(study, "paper", formats=["tex"]).name
    'report.html'
    """
    folder = Path(folder).expanduser()
    formats = [formats] if isinstance(formats, str) else formats
    formats = [
        choice("format", kind, (*render.FORMATS, *exports.FORMATS, "tex")) for kind in formats
    ]
    worst, outputs, moving = worst_trials(study), {}, None
    sections = charts(study, states) | dispersion_charts(study, worst)
    with render.report_style():
        if animate is not False:
            name = replanning(study, animate)
            gif = outputs[folder / "figures" / "plan.gif"] = animation(study, name, trial, states)
            caption = f"What {name} predicts at each step of trial {trial}."
            moving = render.Image(render.data_url(gif, "image/gif"), caption)
        ax, blocks = render.canvas(), {key: list[render.Block]() for key in sections}
        for key, group in sections.items():
            for chart in group:
                due = _due(folder / "figures", chart.name, render.FORMATS, formats)
                block, contents = render.draw(chart, ax, list(due))
                blocks[key].append(block)
                outputs |= {due[kind]: content for kind, content in contents.items()}
    for kind, path in _due(folder, "trajectories", exports.FORMATS, formats).items():
        outputs[path] = exports.trajectories(study, kind)
    for path in _due(folder, "tables", ["tex"], formats).values():
        outputs[path] = all_tables(study).encode(errors="backslashreplace")
    page = folder / "report.html"
    html = fill(
        "page.html",
        study,
        blocks=blocks,
        animation=moving,
        worst=worst,
        left_out=left_out(study.problem, states),
    )
    outputs[page] = html.encode(errors="backslashreplace")
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for path, content in outputs.items():
        files.write_bytes(path, content)
    _warn_of_missing_letters(study)
    return page


def notebook_html(study: Findings) -> str:
    """The verdicts, rates, trajectories and costs, as HTML to show within another page."""
    sections = charts(study, None)
    with render.report_style():
        ax, shown = render.canvas(), sections["rates"] + sections["trajectories"][:1]
        blocks = [render.draw(chart, ax)[0] for chart in shown]
    return fill("notebook.html", study, blocks=blocks)


def plan_figure(problem: Problem, plan: Plan, kind: str) -> bytes:
    """A plan's states and inputs, as a file in one of `render.FORMATS`."""
    with render.report_style():
        return render.draw(plan_chart(problem, plan), render.canvas(), [kind])[1][kind]


def _warn_of_missing_letters(study: Findings) -> None:
    problem = study.problem
    names = [s.name for s in signals(problem)] + [entry.name for entry in entries_of(problem)]
    names += [*unknown_names(problem), *study.results, *study.parameters]
    if missing := render.missing_letters(names):
        logging.getLogger("smpc").warning(
            "The figure files' font lacks %s, so they show boxes there. The page does not.", missing
        )


def _due(folder: Path, stem: str, kinds: Sequence[str], asked: Sequence[str]) -> dict[str, Path]:
    """The files to write, by kind: those asked for, and those that would otherwise fall behind."""
    paths = {kind: folder / f"{stem}.{kind}" for kind in kinds}
    return {k: p for k, p in paths.items() if k in asked or p.name in _ALWAYS or p.exists()}
