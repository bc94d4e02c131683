import itertools
from dataclasses import replace

import pytest

import smpc
from experiments.report.figures import charts
from experiments.report.render import canvas, compose, draw, report_style
from tests.experiments.plots import cases
from tests.experiments.plots.reading import pixels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def crowded():
    """Long names, and states that lie far from zero in very different units."""
    long = "a very long name for the {} of this particular plant"
    names = {"state_names": [long.format(n) for n in "12"], "input_names": [long.format("input")]}
    names["state_names"][1] += " 2"
    model = smpc.Model([[1, 0], [0, 0.9]], [1, 1e-7], [0.01, 1e-8], horizon=8, **names)
    wall = smpc.ChanceConstraint(long.format("wall"), [1, 1], 123456.3, risk=1e-5)
    problem = smpc.Problem(model, initial_mean=[123456, 0], R=1, constraints=[wall])
    return cases.run(problem, {long.format("first"): "open-loop", "b": "solve-once"}, trials=50)


def labels(figure):
    """Every text that is drawn."""
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for ax in figure.axes:
        texts += [*ax.texts, ax._left_title]
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            texts += [text for at, text in ticks if low <= at <= high]
            texts += [axis.label, axis.get_offset_text()]
    return [text for text in texts if text.get_text()]


@pytest.mark.parametrize("case", [crowded, cases.diverging, cases.signals])
def test_no_label_overlaps_another_or_leaves_its_figure(case):
    for chart in itertools.chain(*charts(case(), None).values()):
        with report_style():
            figure = compose(chart)
            pixels(figure)
            boxes = [(text.get_text(), text.get_window_extent()) for text in labels(figure)]
        page = figure.bbox.padded(1)
        assert len(boxes) > 4
        assert [t for t, b in boxes if not (page.contains(*b.min) and page.contains(*b.max))] == []
        pairs = itertools.combinations(boxes, 2)
        assert [(chart.name, s, t) for (s, a), (t, b) in pairs if a.overlaps(b)] == []


@pytest.mark.parametrize("case", [cases.scalar, cases.resolving])
def test_axes_that_are_used_again_keep_nothing_of_the_last_plot(case):
    last = [
        replace(c, panels=c.panels[-1:]) for c in itertools.chain(*charts(case(), None).values())
    ]
    with report_style():
        used = canvas()
        for chart in last[::-1] + last[1:3]:
            assert draw(chart, used, ["png"])[1] == draw(chart, canvas(), ["png"])[1], chart.name
