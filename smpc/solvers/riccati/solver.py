"""The solver's entry: a batch of instances, each tried warm and then cold."""

from typing import NamedTuple

import numpy as np

from smpc.linalg import Mask
from smpc.solvers.mean import MeanMap
from smpc.solvers.mean_kernel import aim
from smpc.solvers.riccati.cold import solve_cold
from smpc.solvers.riccati.evaluate import evaluate
from smpc.solvers.riccati.warm import solve_warm
from smpc.solvers.riccati.workspace import Multipliers, Trial, Workspace, allocate, zero_multipliers
from smpc.standard.feasibility import violated
from smpc.standard.jit import entry_point, inlined, kernel
from smpc.standard.program import Answers, Instances, Program, Status, empty_answers
from smpc.standard.propagation import policy_of
from smpc.standard.small import assign, copy


class Methods(NamedTuple):
    """The options of `solve_riccati`."""

    warm: bool
    cold: bool
    insist: bool


def solve_riccati(
    program: Program,
    law: MeanMap,
    instances: Instances,
    multipliers: Multipliers,
    *,
    warm: bool = True,
    cold: bool = True,
    insist: bool = False,
) -> Answers:
    """Solve each instance by the `warm` method from its `multipliers`, then by the `cold` one.

    The multipliers of the solved instances are replaced by their optimal ones. With `insist`,
    the warm method takes a step even from multipliers that are good enough.
    """
    answers = empty_answers(program, len(instances.mean))
    multipliers.pull[:, law.fixed] = multipliers.weight[:, law.fixed] = 0
    finite = np.asarray(np.isfinite(instances.mean).all(axis=1))
    # The kernels know hard rows only, so an instance with soft ones comes back as failed.
    finite &= np.isinf(instances.cap).all(axis=1)
    methods = Methods(warm, cold, insist)
    _solve_all(program, law, instances, finite, multipliers, answers, allocate(program), methods)
    return answers


def solve_from_nothing(
    program: Program, law: MeanMap, instance: Instances
) -> tuple[Answers, Multipliers]:
    """Solve one instance cold, then let Newton's method remove the barrier's last traces.

    That leaves slack rows with no pull and saturated ones with no variance, as re-solves want.
    """
    multipliers = zero_multipliers(program, 1)
    answer = solve_riccati(program, law, instance, multipliers, warm=False)
    if answer.status[0] != Status.SOLVED or answer.iterations[0] == 0:
        return answer, multipliers
    slack, sigma = answer.policies.slack, answer.policies.sigma
    idle = slack - instance.z * sigma > 1e-2 * sigma + 1e3 * program.rows.resolution
    multipliers.pull[idle] = multipliers.weight[idle] = 0
    polished = solve_riccati(program, law, instance, multipliers, cold=False, insist=True)
    polished.iterations[0] += answer.iterations[0]
    return polished if polished.status[0] == Status.SOLVED else answer, multipliers


@entry_point
def _solve_all(
    program: Program,
    law: MeanMap,
    instances: Instances,
    finite: Mask,
    stored: Multipliers,
    answers: Answers,
    workspace: Workspace,
    methods: Methods,
) -> None:
    current, sweep, work, system, pivots = workspace
    eta, scratch = sweep.eta_aimed, sweep.roots.vector
    for i in range(len(finite)):
        if not finite[i]:
            continue
        instance = Instances(
            instances.mean[i],
            instances.z[i],
            instances.cap[i],
            instances.target[i],
            instances.bound[i],
        )
        policy = policy_of(answers.policies, i)
        own = Multipliers(stored.pull[i], stored.weight[i], stored.terminal[i])
        _copy(current, own)
        aim(program, law, instance.mean, instance.target, policy, eta, scratch)
        trial = Trial(program, law, instance, policy, current, sweep)
        evaluate(trial)

        status, iterations = Status.FAILED, 0
        if _hopeless(trial):
            status = Status.INFEASIBLE
        elif methods.warm:
            solved, iterations = solve_warm(trial, work, system, pivots, methods.insist)
            status = Status.SOLVED if solved else Status.FAILED
        if status == Status.FAILED and methods.cold:
            status, more = solve_cold(trial, work, system)
            iterations += more
        if status == Status.SOLVED:
            _copy(own, current)
        answers.status[i], answers.iterations[i] = status.value, iterations


@kernel
def _hopeless(trial: Trial) -> bool:
    """Whether a row that no input can change is violated."""
    program, law, instance, policy, _, _ = trial
    for j in range(len(instance.z)):
        row = policy.slack[j], instance.z[j], policy.sigma[j], program.rows.resolution[j]
        if law.fixed[j] and violated(*row):
            return True
    return False


@inlined
def _copy(out: Multipliers, source: Multipliers) -> None:
    assign(out.pull, source.pull, len(out.pull))
    assign(out.weight, source.weight, len(out.pull))
    copy(out.terminal, source.terminal, len(out.terminal), len(out.terminal))
