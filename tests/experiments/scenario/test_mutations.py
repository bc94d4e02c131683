"""Whatever is done to a scenario, the answer is a result or an error written for the user."""

import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.scenario import STARTER, load_scenario, scenario_from_document
from experiments.scenario.keys import KEYS
from smpc import InputError, SmpcError, solve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)

BASE = load_scenario(STARTER).document | {
    "horizon": 4,
    "terminal": {"mean": [0.2, 0], "cov": 0.1},
    "sensor": {"C": [[1, 0], [0, 1]], "V": 1e-4},
    "true_plant": {"noise": "resampled", "samples": [0, 1, 3], "B": [0, 1], "input_upper": 4},
}
NAMES = sorted({key for table in KEYS.values() for key in table} | set(KEYS) | {"position", "file"})
NUMBERS = [0, 1, -1, 2, 0.3, 1e-9, 1e9, 1e-300, 1e50, 1e300, 10**400, np.inf, -np.inf, np.nan]
WORDS = [None, True, "", "inf", "1", "input", "cantelli", "iterative", "a.csv", "\ud800"]
VALUES = st.sampled_from(NUMBERS) | st.recursive(
    st.sampled_from(NUMBERS + WORDS),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(NAMES), inner, max_size=2)
    ),
    max_leaves=6,
)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def mutate(document, draw):
    spots = list(places(document))
    node, key = spots[draw(st.integers(0, len(spots) - 1))]
    action = draw(st.sampled_from(["replace", "replace", "delete", "wrap", "add"]))
    if action == "delete":
        del node[key]
    elif action == "wrap":
        node[key] = [node[key]]
    elif action == "add" and isinstance(node, dict):
        node[draw(st.sampled_from(NAMES))] = draw(VALUES)
    else:
        node[key] = draw(VALUES)


def assert_clear(error):
    assert str(error).encode("utf-8", "backslashreplace")
    assert not isinstance(error, InputError) or error.cause
    assert len(str(error)) < 500


@seeded
@given(st.data())
def test_mutated_documents(data):
    document = copy.deepcopy(BASE)
    for _ in range(data.draw(st.integers(1, 2))):
        mutate(document, data.draw)
    try:
        scenario = scenario_from_document(document)
        json.dumps(scenario.document, allow_nan=False)
        plan = solve(scenario.problem)
    except SmpcError as error:
        assert_clear(error)
    else:
        assert np.isfinite(plan.cost)
        assert (plan.risks <= plan.budgets * 1.001).all()


@seeded
@given(st.integers(0, 2000), st.integers(0, 5), st.binary(max_size=3), st.booleans())
def test_mutated_bytes(tmp_path_factory, start, length, inserted, as_json):
    data = json.dumps(BASE).encode() if as_json else STARTER.read_bytes()
    start %= len(data)
    path = tmp_path_factory.getbasetemp() / f"mutated.{'json' if as_json else 'toml'}"
    path.write_bytes(data[:start] + inserted + data[start + length :])
    try:
        document = load_scenario(path).document
    except InputError as error:
        assert_clear(error)
    else:
        assert scenario_from_document(document).document == document
