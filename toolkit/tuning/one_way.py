"""The step of push-pull. Its two matrices share no modes, so a ladder of steps is run on quadratic costs."""

from math import inf
from typing import Any

import numpy as np

from tickmesh.nodes.rules.tuner import rounded
from tickmesh.protocol.arrays import Floats
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.search import StepSearch

_RUNGS = range(3, -33, -1)
"""The step of rung r is 2^(r/2) / L."""
_FEWEST_TICKS, _MOST_TICKS, _MOST_WORK = 200, 3200, 1e8
_SAMPLE_EVERY = 25
_CONVERGED = -20.0
"""The value of log ‖x‖ at which a rate is read off, before rounding flattens the decay."""


def pushing_step(problem: Problem) -> float:
    """The step that settles soonest, among those whose next larger one is stable too."""
    steps, profiles = 2.0 ** (np.array(_RUNGS) / 2) / problem.profiles.max(), problem.profiles
    # All steps are run at once, as the columns of one array, which is far quicker than one by one.
    rates = _rates(problem, np.tile(steps, len(profiles)), np.repeat(profiles, len(steps), axis=0).T)
    rate = dict(zip(_RUNGS, rates.reshape(len(profiles), -1).max(axis=0), strict=True))
    search = StepSearch(lambda rung: rate[rung] if rate[rung + 1] < 0 else inf, unstable_from=0)
    best = search.descend(_RUNGS[1:])
    return rounded(steps[_RUNGS.index(best) if search.is_stable(best) else -1])


def _rates(problem: Problem, steps: Floats, curvature: Floats) -> Floats:
    """For each column, the growth of log ‖x‖ per tick. The optimum is at 0."""
    pull, push = _matrices(problem)
    x = 1 + np.random.default_rng(0).standard_normal((len(curvature), 1)) * np.ones(len(steps))
    tracker, sizes = curvature * x, []
    ticks = int(np.clip(_MOST_WORK / (pull.nnz * len(steps)), _FEWEST_TICKS, _MOST_TICKS))
    with np.errstate(all="ignore"):
        for tick in range(ticks):
            moved = pull @ x - steps * tracker
            x, tracker = moved, push @ tracker + curvature * (moved - x)
            if tick % _SAMPLE_EVERY == 0:
                sizes.append(np.log(np.linalg.norm(x, axis=0) + 1e-300))
    rates = []
    for column in np.array(sizes).T:
        end = max(2, int(np.argmax(column < _CONVERGED)) + 1) if (column < _CONVERGED).any() else len(column)
        start = (end - 1) // 2
        rates.append((column[end - 1] - column[start]) / ((end - 1 - start) * _SAMPLE_EVERY))
    return np.where(np.isnan(rates), np.inf, rates)


def _matrices(problem: Problem) -> tuple[Any, Any]:
    """R, whose rows sum to one, and C, whose columns do."""
    from scipy.sparse import csr_array

    topology = problem.topology
    own = np.arange(topology.present.sum())
    sender, listener = np.vstack([(np.cumsum(topology.present) - 1)[topology.arrows], np.c_[own, own]]).T
    pull, push = (
        csr_array((1 / np.bincount(ends)[ends], (listener, sender)), shape=(len(own), len(own)))
        for ends in (listener, sender)
    )
    return pull, push
