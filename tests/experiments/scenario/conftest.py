import json

import pytest

from experiments.cli import main
from experiments.scenario import load_scenario, problem_document


@pytest.fixture
def document():
    return {
        "name": "cart",
        "horizon": 3,
        "plant": {"A": [[1, 0.5], [0, 1]], "B": [[0.125], [0.5]], "D": [[0.1, 0], [0, 0.1]]},
        "initial": {"mean": [1, 0], "cov": [[0.02, 0], [0, 0.01]]},
        "cost": {"Q": [[1, 0], [0, 1]], "R": [[2]]},
        "constraints": [{"name": "wall", "a": [1, 0], "b": 2, "risk": 0.01}],
    }


@pytest.fixture
def load(document, tmp_path):
    """Save `document` with some dotted keys changed, and load it. Returns the full form."""

    def load(changes=None):
        changed = json.loads(json.dumps(document))
        for path, value in (changes or {}).items():
            table, _, key = path.rpartition(".")
            node = changed.setdefault(table, {}) if table else changed
            (node[0] if table == "constraints" else node)[key] = value
        (tmp_path / "cart.json").write_text(json.dumps(changed))
        return problem_document(load_scenario(tmp_path / "cart.json").problem)

    return load


@pytest.fixture
def smpc(tmp_path, monkeypatch, capsys):
    """Run the command in a temporary folder. Returns its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(arguments), *capsys.readouterr())
