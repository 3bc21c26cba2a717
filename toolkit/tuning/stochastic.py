"""The step for random gradients. The one that is fastest on exact gradients would drown in their noise."""

from collections.abc import Callable

import numpy as np

from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.base import Step, StepSchedule
from tickmesh.nodes.rules.tuner import rounded
from tickmesh.protocol.arrays import Floats
from tickmesh.tuning.problem import Problem

_DRAWS = 32
_MARGIN = 2
"""A harmonic step of less than 1/(mk) loses the rate 1/√k, and a cost may be flatter at its optimum."""
_TRACKING = 8
"""Where the optimum may move, the step stays at this fraction of the first."""


def random_gradients(problem: Problem) -> bool:
    return problem.scenario.objective.noise > 0 or (
        problem.objective is not None and problem.objective.sampled()
    )


def stochastic_step(rule: Rule, problem: Problem) -> float | StepSchedule | None:
    """2/(mk), delayed so that it starts no higher than the rule's step. None if it takes no schedule."""
    field, step = type(rule).model_fields.get("step"), getattr(rule, "step", None)
    if field is None or field.annotation != Step or not isinstance(step, float):
        return None
    first = min(step, 1 / max(float(problem.profiles.max()), _expected_smoothness(problem)))
    if problem.scenario.run.endless or problem.scenario.changes_costs:
        return rounded(first / _TRACKING)
    scale = rounded(_MARGIN / float(problem.profiles[0].mean()))
    return StepSchedule(kind="harmonic", scale=scale, offset=rounded(scale / first))


def _expected_smoothness(problem: Problem) -> float:
    """E‖Hv‖²/E[vᵀHv] for a mini-batch's Hessian H, at the worst agent. Few rows are stiffer than all."""
    if (objective := problem.objective) is None or not objective.sampled():
        return 0.0
    x, dice = objective.start(), np.random.default_rng(0)
    length = 1e-6 * (float(np.abs(x).max()) or float(problem.profiles.max()) ** -0.5)
    squares, products = np.zeros((2, len(x)))
    for seed in range(_DRAWS):
        move = length * dice.standard_normal(x.shape)
        near, far = (objective.sampled_gradient(at, _same_rows(seed, len(x))) for at in (x, x + move))
        squares += np.square(far - near).sum(axis=1)
        products += ((far - near) * move).sum(axis=1)
    return float(np.divide(squares, products, out=np.zeros(len(x)), where=products > 0).max())


def _same_rows(seed: int, agents: int) -> Callable[[int], Floats]:
    dice = np.random.default_rng(seed)
    return lambda count: dice.random((agents, count))
