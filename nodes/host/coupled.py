"""What a node says of a coupled problem: in its samples, to its own plant, and in an inquiry."""

from typing import Any, cast

import numpy as np

from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.rules.adaptive_admm import AdaptiveAdmm
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import Answer, Question


def last_step(engine: Engine) -> tuple[Floats, Floats]:
    """For each row, the subgradient that the links' prices imply, and the weight of its proximal step."""
    centre, weight = cast(AdaptiveAdmm, engine.rule).anchor(engine.state, engine.block)
    return weight * (centre - engine.state.x), weight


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
