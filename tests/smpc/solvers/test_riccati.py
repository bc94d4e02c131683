"""The Riccati solver's parts. The kernels run as plain Python here, which needs no compiling."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from smpc.solvers.mean import mean_map
from smpc.solvers.riccati.solver import solve_from_nothing, solve_riccati
from smpc.solvers.riccati.workspace import zero_multipliers
from smpc.standard.lowering import standard_form
from smpc.standard.program import Status
from tests.problems import bundled


def test_the_kernels_against_differences_and_duality():
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            str(Path(__file__).with_name("interpreted_kernels.py")),
        ],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]


def test_a_warm_start_reaches_the_cold_answer_in_fewer_iterations():
    program, instance = standard_form(bundled("vehicle"))
    law = mean_map(program)
    _, multipliers = solve_from_nothing(program, law, instance)
    moved = instance._replace(
        mean=instance.mean + np.array([0.1, -0.05, 0, 0.02]), z=0.98 * instance.z
    )
    warm = solve_riccati(program, law, moved, multipliers, cold=False)
    cold = solve_riccati(program, law, moved, zero_multipliers(program, 1), warm=False)
    assert warm.status[0] == cold.status[0] == Status.SOLVED
    np.testing.assert_allclose(warm.policies.cost, cold.policies.cost, rtol=2e-7)
    assert 0 < 2 * warm.iterations[0] <= cold.iterations[0]
