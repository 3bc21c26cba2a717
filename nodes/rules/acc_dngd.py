"""Accelerated gradient tracking."""

from typing import NamedTuple

import numpy as np

from tickmesh.nodes.rules.base import Block, CurvatureRule, Exchange, Step
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import Positive


class AccDngdState(NamedTuple):
    """Nesterov's three sequences, the tracker s, and the gradient at y."""

    x: Floats
    v: Floats
    y: Floats
    tracker: Floats
    gradient: Floats


class AccDngd(CurvatureRule):
    """Nesterov's method with a tracker s for the gradient at y, and a = √(mα). It starts from y = v = x and s
    = g.

        x⁺ = Wy − αs
        v⁺ = (1 − a)Wv + aWy − (α/a)s
        y⁺ = (x⁺ + av⁺)/(1 + a)
        s⁺ = Ws + ∇f(y⁺) − ∇f(y)

    Source: Qu and Li, "Accelerated Distributed Nesterov Gradient Descent" (2020).
    """

    name = "acc-dngd"
    linear = True
    exact = True
    varying = False
    own_steps = False
    step: Step
    """α: a number, one for each agent, or a schedule."""
    lower: Positive
    """m, the least curvature."""

    def start(self, x: Floats, block: Block) -> AccDngdState:
        gradient = block.gradient(x)
        return AccDngdState(x=x, v=x, y=x, tracker=gradient, gradient=gradient)

    def tick(self, state: AccDngdState, block: Block) -> Exchange[AccDngdState]:
        heard = yield {"x": state.y, "v": state.v, "tracker": state.tracker}
        a, mixed = np.sqrt(self.lower * block.step), heard.mix("x")
        x = mixed - block.step * state.tracker
        v = (1 - a) * heard.mix("v") + a * mixed - block.step / a * state.tracker
        y = (x + a * v) / (1 + a)
        gradient = block.gradient(y)
        return AccDngdState(x, v, y, heard.mix("tracker") + gradient - state.gradient, gradient)
