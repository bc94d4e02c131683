import base64
import re
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import smpc
from experiments.report import notebook_html, tables, write_report
from tests.experiments.plots import cases

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Page(HTMLParser):
    """The tags, the text and the table rows of a page."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.text, self.rows = html, [], "", []
        self.feed(re.sub(r"<style>.*?</style>", "", html, flags=re.DOTALL))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append({})
        self.cell = dict(attrs).get("data-label", "name") if tag in ("td", "th") else self.cell

    def handle_endtag(self, tag):
        self.cell = None if tag in ("td", "th") else self.cell

    def handle_data(self, data):
        self.text += data
        if self.cell:
            self.rows[-1][self.cell] = (self.rows[-1].get(self.cell, "") + " " + data).strip()

    cell = None

    def column(self, title):
        return {row["name"]: row[title].split() for row in self.rows if row.get(title)}

    def labels(self):
        """Every text inside the page's figures."""
        sources = [attrs["src"] for tag, attrs in self.tags if tag == "img"]
        images = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources]
        return {text.text for image in images for text in image.findall(".//{*}text")}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    @cache
    def of(study):
        return Page(write_report(study, tmp_path_factory.mktemp("page")).read_text("utf-8"))

    return of


def test_the_sections_come_in_order_and_need_no_other_file(page):
    shown = page(cases.resolving())
    sections = [attrs["id"] for tag, attrs in shown.tags if tag == "section"]
    assert " ".join(sections) == "verdicts rates trajectories inputs terminal costs solver"
    links = [attrs[key] for _, attrs in shown.tags for key in ("src", "href") if key in attrs]
    assert len(links) > 20
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not re.search(r"url\(|@import|<script|<link", shown.html)


def test_the_tables_hold_the_figures_of_the_study(page):
    study = cases.resolving()
    shown = page(study)
    assert "open-loop exceeds a risk bound; solve-once and shrinking do not." in shown.text
    assert shown.column("Guaranteed") == {
        "open-loop": ["no"],
        "solve-once": ["yes"],
        "shrinking": ["yes"],
    }
    violations = study["open-loop"].per_trial().violated.any(axis=1).sum()
    assert shown.column("Violations")["open-loop"] == [str(violations)]
    assert shown.column("Boole bound")["solve-once"] == ["0.011"]
    assert float(shown.column("Exact")["solve-once"][0]) == pytest.approx(0.00101, rel=0.02)
    assert "shrinking" not in shown.column("Exact")
    assert shown.column("Re-solves") == {"shrinking": ["1,000"]}


def test_a_plant_that_is_not_the_model_voids_the_guarantee(page):
    def plant(k, states, inputs, noise):
        return 0.9 * states

    study = cases.run(cases.integrator(), ["solve-once"], plant=plant, trials=1)
    shown = page(study)
    assert shown.column("Guaranteed") == {"solve-once": ["no"]}
    assert study.mismatch[0] in shown.text
    assert not re.search(r"\b(nan|inf)\b", shown.text)


def test_importance_sampling_is_declared(page):
    study = cases.rare()
    shown = page(study)
    assert f"effective sample size is {study.effective_trials:,.0f}" in shown.text
    assert "Clopper" not in shown.text
    assert "95% importance-sampling intervals" in shown.labels()


def test_diverged_trials_and_controllers_without_a_plan_are_reported(page):
    shown = page(cases.diverging())
    assert shown.column("Diverged, and left out")["every"] == ["300"]
    assert shown.column("Guaranteed") == {"some": ["no"], "every": ["no"]}
    assert not re.search(r"\b(nan|inf)\b", shown.text)


def test_a_problem_without_constraints_gets_no_verdict_on_risk(page):
    shown = page(cases.free())
    assert "no risk bound to judge" in shown.text
    assert not shown.column("Verdict")


def test_constraints_that_no_plane_holds_get_a_figure_of_margins(page):
    assert "b − aᵀx of approach" in page(cases.run("rendezvous", ["open-loop"])).labels()
    assert "Margins" not in page(cases.resolving()).text


def test_names_stay_text_in_the_page_and_in_its_figures(page):
    study = cases.awkward()
    shown = page(study)
    assert set(cases.NAMES) <= shown.labels()
    for html in (shown, Page(notebook_html(study))):
        assert study.problem.name in html.text
        assert cases.NAMES[-1] in html.column("Verdict")
        assert not {"script", "i", "b"} & {tag for tag, _ in html.tags}


def test_a_notebook_gets_a_fragment_whose_styles_stay_inside_it():
    html = cases.free()._repr_html_()
    assert "<html" not in html
    assert "3σ, sampled from 300" in Page(html).text
    css = re.sub(r"/\*.*?\*/|@[^{]*\{", "", re.search("<style>(.*)</style>", html, re.S)[1])
    selectors = [part for rule in re.findall(r"([^{}]+)\{", css) for part in rule.split(",")]
    assert selectors
    assert all(".smpc" in selector for selector in selectors)


@pytest.mark.filterwarnings("error::UserWarning")
def test_letters_that_the_figures_font_lacks_reach_the_page_and_are_named_once(page, caplog):
    model = smpc.Model(1, 1, 0.1, horizon=1, state_names=["温度\x01"])
    shown = page(cases.run(smpc.Problem(model, initial_mean=[0], R=1), ["open-loop"]))
    assert "温度 " in shown.labels()
    assert caplog.text.count("lacks 温度,") == 1


def test_a_missed_target_is_the_verdict_and_a_bound_of_one_earns_none(page):
    def plant(k, states, inputs, noise):
        return states

    wall = smpc.ChanceConstraint("wall", [1, 1], 200, risk=0.2)
    problem = cases.integrator().replace(constraints=[wall], terminal_cov=None)
    shown = page(cases.run(problem, ["solve-once"], plant=plant))
    assert "solve-once misses the terminal mean." in shown.text
    verdicts = [
        row["Verdict"].split()[:2]
        for row in shown.rows
        if row.get("name") == "solve-once" and "Verdict" in row
    ]
    assert verdicts == [["misses", "its"], ["no", "bound"]]


def test_the_page_shows_soft_and_hard_limits_and_the_disturbance(page):
    study = cases.signals()
    shown = page(study)
    assert shown.column("Soft limit") == {"solve-once": ["wall", "(nose", "≤", "1.2)"]}
    assert shown.column("Share of runs")["solve-once"] == [
        f"{study['solve-once'].limited.runs:.3g}"
    ]
    assert {"nose", "Δpush", "Σ push", "wind", "time"} <= shown.labels()
    assert "the first plan gives way" in shown.text
    assert "bound 0.05, proved: " in shown.text
    assert not re.search(r"\b(nan|inf|row \d)\b|k-1", shown.text)


def test_a_mean_that_is_only_aimed_at_is_not_called_guaranteed():
    problem = cases.integrator().replace(terminal_cov=None)
    study = cases.run(problem, ["solve-once", "shrinking-recover"], trials=20)
    assert [row[-1].text for row in tables.verdicts(study).rows] == ["yes", "the rates"]
    assert "does not promise to meet it" in " ".join(str(study).split())
