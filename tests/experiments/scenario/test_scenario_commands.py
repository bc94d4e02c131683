import json
import re

import numpy as np
import pytest

from experiments.scenario import BUNDLED, STARTER
from tests.problems import OPTIMAL_COSTS


def test_list(smpc):
    assert [line.split()[0] for line in smpc("list")[1].splitlines()[1:]] == list(BUNDLED)
    assert json.loads(smpc("list", "--json")[1])[4]["horizon"] == 50


@pytest.mark.parametrize("name", OPTIMAL_COSTS)
def test_solve_gives_the_reference_cost_as_json(smpc, name):
    status, out, _ = smpc("solve", name, "--json")
    plan = json.loads(out)
    assert (status, plan["status"]) == (0, "optimal")
    assert plan["cost"] == pytest.approx(OPTIMAL_COSTS[name], rel=1e-6)
    N, m, n = np.shape(plan["gains"])
    shapes = [np.shape(plan[key]) for key in ("means", "covariances", "feedforward")]
    assert shapes == [(N + 1, n), (N + 1, n, n), (N, m)]


def test_solve_shows_the_active_constraint_and_the_final_state_by_name(smpc):
    out = smpc("solve", "double-integrator")[1]
    assert re.search(r"wall +step \d +0\.001 +0\.001 +1 of 11", out)
    assert re.search(r"position +6 +6 ", out)


def test_init_writes_a_feasible_file_and_never_overwrites(smpc, tmp_path):
    assert smpc("init")[0] == 0
    assert "It is feasible" in smpc("check", "scenario.toml")[1]
    (tmp_path / "scenario.toml").write_text("mine")
    assert smpc("init")[0] == 2
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_the_starter_works_with_its_optional_lines_switched_on(smpc, tmp_path):
    optional = r"^# (?=\[|(?!dt|continuous)\w+ = )"
    text = re.sub(optional, "", STARTER.read_text("utf-8"), flags=re.M)
    (tmp_path / "all.toml").write_text(text, "utf-8")
    status, out, _ = smpc("check", "all.toml")
    assert status == 0
    assert all(words in out for words in ("Laplace", "saturate", "sensor"))


@pytest.mark.parametrize("command", ["solve", "check", "run"])
def test_an_infeasible_scenario_is_explained_and_the_printed_mend_works(
    smpc, document, tmp_path, command
):
    document["constraints"][0]["b"] = 1.1
    (tmp_path / "s.json").write_text(json.dumps(document))
    status, _, err = smpc(command, "s.json")
    assert status == 3
    assert "at step 0 has a risk of 0.24" in err
    document["constraints"][0]["b"] = float(re.search(r"to b = (\S+)", err)[1])
    (tmp_path / "s.json").write_text(json.dumps(document))
    assert smpc("check", "s.json")[0] == 0


@pytest.mark.parametrize("command", ["solve", "check", "run"])
def test_an_unreachable_mean_is_bad_input_in_the_terms_of_the_file(
    smpc, document, tmp_path, command
):
    (tmp_path / "s.json").write_text(
        json.dumps(document | {"horizon": 1, "terminal": {"mean": [0, 0]}})
    )
    status, _, err = smpc(command, "s.json")
    assert status == 2
    assert "terminal.mean: " in err
