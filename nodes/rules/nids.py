"""NIDS: a step that does not depend on the network, and a proximal step for a non-smooth term."""

from typing import NamedTuple

import numpy as np

from tickmesh.nodes.rules.base import Block, Exchange, Rule, Step
from tickmesh.protocol.arrays import Floats


class NidsState(NamedTuple):
    """The estimates, and the corrections u that remove the bias."""

    x: Floats
    u: Floats
    adapted: Floats
    """The last tick's x − αg."""


class Nids(Rule):
    """A long step that does not depend on the network, and a proximal step for `l1` or limits.

        z⁺ = z − x + W̃(2x − x⁻ − α(g − g⁻)),  from z¹ = x − αg
        x⁺ = prox(z⁺)

    Source: Li, Shi and Yan, "A Decentralized Proximal-Gradient Method with Network Independent Step-Sizes and
    Separated Convergence Rates" (2019).
    """

    name = "nids"
    linear = True
    exact = True
    costs = "composite"
    varying = False
    own_steps = False
    step: Step
    """α: a number, one for each agent, or a schedule."""

    def start(self, x: Floats, block: Block) -> NidsState:
        # This start makes the first message zero, so that the first tick is a plain gradient step.
        return NidsState(x, np.zeros_like(x), adapted=x + (x - block.step * block.gradient(x)))

    def tick(self, state: NidsState, block: Block) -> Exchange[NidsState]:
        adapted = state.x - block.step * block.gradient(state.x)
        y = state.x + adapted - state.adapted
        heard = yield {"x": y}
        u = state.u + heard.apart("x") / 2
        return NidsState(block.shrink(adapted - u, block.step), u, adapted)
