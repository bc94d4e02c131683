"""A slip is answered with what to write instead."""

import re

import pytest

from experiments.scenario import load_scenario
from smpc import ChanceConstraint, InputError


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"plant.a": 1}, "Did you mean `A`?"),
        ({"constraints.B": 1}, "Did you mean `b`?"),
        ({"initial.std": 1}, "Did you mean `cov`? It takes variances: square each"),
        ({"sensor.noise_std": 1}, "Did you mean `V`? It takes variances"),
        ({"plant.sigma": 1}, "Did you mean `D`? It takes standard deviations"),
        ({"constraints.risk": 0.95}, "to hold with probability 95%, write 0.05"),
        ({"constraints.risk": "5%"}, "for 5%, write 0.05"),
        ({"constraints.risk": ["99 %"]}, "write 0.01"),
        ({"plant.noise_scale": "120%"}, "write 1.2 for 120%"),
        ({"plant.A": "[1 1; 0 1]"}, "write [[1, 1], [0, 1]], without quotes"),
        ({"initial.mean": "1 -0.05"}, "write [1, -0.05], without quotes"),
        ({"plant.A": "[[1, 1], [0, 1]]"}, "remove the quotes"),
        ({"cost.Q": "np.eye(2)"}, "expressions are not evaluated"),
        ({"initial.mean": [1, "0"]}, "initial.mean[1]: must be a number, got '0'; remove the"),
        ({"cost.R": "0,5"}, "use a decimal point"),
        ({"horizon": "3"}, "remove the quotes"),
        ({"plant.continuous": "True"}, "remove the quotes, and use lower case"),
    ],
)
def test_keys_and_values(load, changes, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        load(changes)


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("s.toml", "name = “cart”", "use straight quotes"),
        ("s.json", "{“horizon”: 3}", "use straight quotes"),
        ("s.toml", "risk = .05 # it’s small", "a digit before its point"),
        ("s.json", '{"name": "it’s", "risk": .05}', "a digit before its point"),
        ("s.toml", "A = [[1., 0.]]", "a digit after its point"),
        ("s.toml", "b = −1", "plain hyphen"),
        ("s.toml", "risk = 5%", "for 5%, write 0.05"),
        ("s.toml", "continuous = True", "true and false in lower case"),
        ("s.json", '{"continuous": True}', "true and false in lower case"),
        ("s.yaml", "horizon: 3", "is YAML, but a scenario is TOML or JSON"),
        ("s.toml", "plant:\n  A: 1", "looks like YAML"),
        ("s.toml", "A = [1 1; 0 1]", "[[1, 1], [0, 1]]"),
        ("s.toml", "Q = eye(2)", "functions are not evaluated"),
        ("s.toml", "dt = 1/60", "arithmetic is not evaluated"),
        ("s.toml", "dt = 0,5", "use a decimal point"),
        ("s.toml", "upper = [1, Inf]", "inf in lower case"),
        ("s.toml", "on = input", "in quotes"),
        ("s.toml", "A = model.mat", "in quotes"),
        ("s.toml", 'A = "data\\model.mat"', "Write a path with /"),
        ("s.json", "{'horizon': 3}", "double quotes"),
        ("s.json", '{"horizon": 3,\n}', "comma"),
    ],
)
def test_syntax(tmp_path, name, text, remedy):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(InputError, match=re.escape(remedy)):
        load_scenario(tmp_path / name)


@pytest.mark.parametrize("key", ["risk", "joint_risk"])
@pytest.mark.parametrize(
    ("given", "meant"), [(0.95, "0.05"), ("5%", "0.05"), (5, "0.05"), (99.9, "0.001")]
)
def test_risks_in_python(key, given, meant):
    with pytest.raises(InputError, match=f"write {meant}$"):
        ChanceConstraint("wall", [1], 1, **{key: given})
