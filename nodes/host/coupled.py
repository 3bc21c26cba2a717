"""What a node says of a coupled problem: in its samples, to its own plant, and in an inquiry."""

from typing import Any, cast

import numpy as np

from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.rules.adaptive_admm import AdaptiveAdmm
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import Answer, Question

_NEAR = 30.0


def last_step(engine: Engine) -> tuple[Floats, Floats]:
    """For each row, the subgradient that the links' prices imply, and a penalty to measure it by.

    That is the last step's, but kept near the first. Penalties run off where constraints conflict or nothing
    pulls, and an inquiry's steps would then be too ill-conditioned to be exact.
    """
    state, block = engine.state, engine.block
    centre, weight = cast(AdaptiveAdmm, engine.rule).anchor(state, block)
    first = block.total(state.first)
    usual = np.where(first > 0, first, np.where(block.usual_penalty > 0, block.usual_penalty, weight))
    return weight * (centre - state.x), np.clip(weight, usual / _NEAR, usual * _NEAR)


def solution(engine: Engine) -> dict[str, Any]:
    """The agents' `values` and `local` variables. Costs that are yet to take a step take one for it."""
    block = engine.block
    if not block.stepped:
        block.prox(*cast(AdaptiveAdmm, engine.rule).anchor(engine.state, block))
    fields = block.solver.report(block.spread(engine.state.x))
    del fields["pulls"]
    return fields


def shared_values(engine: Engine) -> dict[str, Any]:
    """By name, each as the first of the node's agents that holds it has it."""
    assign = engine.assign
    numbers, rows = np.unique(assign.rows % assign.dimension, return_index=True)
    x = engine.state.x[rows, 0]
    return {
        name: x[slice(*np.searchsorted(numbers, [slot.start, slot.stop]))].reshape(slot.shape).tolist()
        for name, slot in (assign.shared or {}).items()
    }


def envelope_slopes(engine: Engine, question: Question) -> Answer:
    """weight·(z − the proximal step from z), for each point z. The run's own solver is left as it is."""
    block, weight = engine.block, question.span
    cost, (slopes, failed) = block.solver.cost, np.zeros((2, *question.points.shape))
    assert cost.coupling is not None
    solver = (cost.coupling.sets() if question.sets else cost.terms[0]).solver()
    for place, z in enumerate(question.points[:, :, None]):
        try:
            if not place:  # the trials start from here
                solver.step(block.spread(z), block.spread(weight))
            stepped = block.keep(solver.trial(block.spread(z), block.spread(weight)), z)
            slopes[place] = (weight * (z - stepped))[:, 0]
        except (ArithmeticError, ValueError):
            failed[place:] = limits.MAGNITUDE
            break
    return Answer(key=question.key, low=slopes, high=slopes, size=failed)
