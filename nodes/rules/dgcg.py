"""Descent on a blend of the costs and the disagreement."""

from math import sqrt
from typing import Annotated, NamedTuple

from pydantic import Field

from tickmesh.nodes.rules.base import Block, Exchange, Rule, Step
from tickmesh.nodes.rules.tuner import Bounds, Facts, Planner
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import Number


class DgcgState(NamedTuple):
    """The estimates, and those of the tick before, for the momentum."""

    x: Floats
    previous: Floats


class Dgcg(Rule):
    """Descent on θΣfᵢ + ½(1 − θ)xᵀ(I − W)x, from x⁻ = x.

        x⁺ = x − α(θg + (1 − θ)(x − Wx)) + η(x − x⁻)

    Source: Jiang, Mukherjee and Sarkar, "On Consensus-Disagreement Tradeoff in Distributed Optimization".
    """

    name = "dgcg"
    linear = True
    subspace = False
    step: Step
    """α: a number, one for each agent, or a schedule."""
    theta: Annotated[Number, Field(gt=0, le=1)] = 0.01
    """A small θ brings agreement, and 1 leaves each agent alone."""
    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """η."""

    def start(self, x: Floats, block: Block) -> DgcgState:
        return DgcgState(x, previous=x)

    def tick(self, state: DgcgState, block: Block) -> Exchange[DgcgState]:
        x = state.x
        heard = yield {"x": x}
        slope = self.theta * block.gradient(x) + (1 - self.theta) * (x - heard.mix("x"))
        return DgcgState(x - block.step * slope + self.momentum * (x - state.previous), previous=x)

    def bias(self) -> str:
        return f"θ = {self.theta:g} lets each agent lean to its own cost; a smaller theta brings them closer"

    def largest_safe_step(self, tuner: Planner) -> float:
        return 1 / (self.theta * tuner.upper + (1 - self.theta) * tuner.strongest)

    def proven_bounds(self, step: float, facts: Facts) -> Bounds:
        """As for `dgd`, with the penalty (1 − θ)/θ·(I − W). The paper's own rate does not hold."""
        m, theta = facts.lower, self.theta
        apart = None if facts.pull is None else facts.pull / (m + (1 - theta) / theta * facts.weakest)
        return {
            "rate": None if self.momentum else 1 - step * theta * m,
            "bias": None if apart is None else sqrt(facts.upper / m) * apart,
            "disagreement": apart,
        }
