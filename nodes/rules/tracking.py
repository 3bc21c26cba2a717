"""Gradient tracking: step along a running estimate of the network's mean gradient."""

from typing import NamedTuple

from tickmesh.nodes.rules.base import Block, Exchange, Rule, Step
from tickmesh.protocol.arrays import Floats


class TrackingState(NamedTuple):
    """The estimates, the tracker s, and the gradient that s has last taken in."""

    x: Floats
    tracker: Floats
    gradient: Floats


class Diging(Rule):
    """Step along s, which tracks the network's mean gradient.

        x⁺ = Wx − αs
        s⁺ = Ws + g⁺ − g,  from s = g

    Source: Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over
    Time-Varying Graphs" (2017).
    """

    name = "diging"
    linear = True
    exact = True
    step: Step
    """α: a number, one for each agent, or a schedule."""

    def start(self, x: Floats, block: Block) -> TrackingState:
        gradient = block.gradient(x)
        return TrackingState(x=x, tracker=gradient, gradient=gradient)

    def tick(self, state: TrackingState, block: Block) -> Exchange[TrackingState]:
        heard = yield {"x": state.x, "tracker": state.tracker}
        x = heard.mix("x") - block.step * state.tracker
        gradient = block.gradient(x)
        return TrackingState(x, heard.mix("tracker") + gradient - state.gradient, gradient)


class AugDgm(Diging):
    """As `diging`, but it adapts before it combines, which takes two exchanges.

        x⁺ = W(x − αs)
        s⁺ = W(s + g⁺ − g),  from s = g

    Source: Xu, Zhu, Soh and Xie, "Augmented Distributed Gradient Methods for Multi-Agent Optimization under
    Uncoordinated Constant Stepsizes" (2015).
    """

    name = "augdgm"

    def tick(self, state: TrackingState, block: Block) -> Exchange[TrackingState]:
        heard = yield {"x": state.x - block.step * state.tracker}
        x = heard.mix("x")
        gradient = block.gradient(x)
        heard = yield {"tracker": state.tracker + gradient - state.gradient}
        return TrackingState(x, heard.mix("tracker"), gradient)
