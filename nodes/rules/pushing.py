"""Rules for one-way links. An agent keeps one share of a quantity, and pushes one along each link out.

It sends the running sum of those shares, so that a later message makes good all that were lost.
"""

from typing import NamedTuple

import numpy as np

from tickmesh.nodes.rules.base import Block, Exchange, Heard, Rule, Step
from tickmesh.nodes.rules.tuner import Keys, Planner
from tickmesh.protocol.arrays import Floats

_LIGHTEST = 1e-9
"""An agent that weighs less pushes nothing, so that a long outage does not drain it to zero."""


class PushRule(Rule):
    """The base of the rules for one-way links, which use degrees in place of the scenario's weights."""

    directed = True
    weighted = False
    subspace = False
    varying = False


def _arrived(heard: Heard, field: str, taken: Floats) -> tuple[Floats, Floats]:
    """For each link: what has been pushed since its sum was last `taken`, and that sum now."""
    sums = np.where(heard.fresh, heard.each(field), taken)
    return sums - taken, sums


class PushSumState(NamedTuple):
    """The estimates, what they are the ratio of, and the running sums that are sent and received."""

    x: Floats
    held: Floats
    """The estimate as the rule left it. If `x` differs, the agent has a new reading."""
    mass: Floats
    """The agent's part of the total, and in a last column its weight."""
    pushed: Floats
    """The running sums, and beside them their rounding errors, which matter since the sums grow for ever."""
    taken: Floats
    """For each link, the neighbour's running sums as they were last heard."""


class PushSum(PushRule):
    """Push a part z of the total and a weight w. Their ratio tends to the mean of where the agents started.

        zᵢ⁺ = zᵢ/(1 + outᵢ) + Σⱼzⱼ/(1 + outⱼ),  and the same for w
        x = z/w,  from z = x and w = 1

    The shares are sent as running sums, in two parts to keep their precision, so any later message makes good
    those that were lost.

    Source: Kempe, Dobra and Gehrke, "Gossip-Based Computation of Aggregate Information" (2003). The sums:
    Hadjicostis, Vaidya and Domínguez-García, "Robust Distributed Average Consensus via Exchange of Running
    Sums".
    """

    name = "push-sum"
    uses_cost = False
    costs = "nonsmooth"
    restless = ("mass", "pushed", "taken")

    def start(self, x: Floats, block: Block) -> PushSumState:
        mass = np.column_stack([x, np.ones(len(x))])
        width = 2 * mass.shape[1]
        return PushSumState(x, x, mass, np.zeros((len(x), width)), np.zeros((len(block.owner), width)))

    def tick(self, state: PushSumState, block: Block) -> Exchange[PushSumState]:
        mass = state.mass + np.pad(state.x - state.held, ((0, 0), (0, 1)))
        share = (mass[:, -1:] > _LIGHTEST) * mass / (1 + block.out_degree)
        high, low = np.hsplit(state.pushed, 2)
        raised = high + (share + low)
        pushed = np.hstack([raised, share - (raised - high) + low])
        heard = yield {"pushed": pushed}
        gained, taken = _arrived(heard, "pushed", state.taken)
        mass = mass - block.out_degree * share + block.total(np.add(*np.hsplit(gained, 2)))
        weight = mass[:, -1:]
        x = np.divide(mass[:, :-1], weight, out=state.x.copy(), where=weight > 0)
        return PushSumState(x, x, mass, pushed, taken)

    def bias(self) -> None:
        return None


class PushPullState(NamedTuple):
    """The estimates, the tracker y with the last gradient, and the running sums of y's shares: `pushed` by
    each agent, and `taken` from each link."""

    x: Floats
    tracker: Floats
    gradient: Floats
    pushed: Floats
    taken: Floats


class PushPull(PushRule):
    """Pull the estimates, and push the gradients as running sums. The shares of y die out, so those stay
    small.

        xᵢ⁺ = (xᵢ + Σⱼxⱼ)/(1 + inᵢ) − αyᵢ
        yᵢ⁺ = yᵢ/(1 + outᵢ) + Σⱼyⱼ/(1 + outⱼ) + gᵢ⁺ − gᵢ,  from y = g

    Source: Pu, Shi, Xu and Nedić, "Push-Pull Gradient Methods for Distributed Optimization in Networks"
    (2021).
    """

    name = "push-pull"
    exact = True
    step: Step
    """α: a number, one for each agent, or a schedule. The automatic one is the best of a ladder that is tried
    on quadratic costs."""

    def start(self, x: Floats, block: Block) -> PushPullState:
        gradient = block.gradient(x)
        return PushPullState(
            x, gradient, gradient, np.zeros_like(x), np.zeros((len(block.owner), x.shape[1]))
        )

    def tick(self, state: PushPullState, block: Block) -> Exchange[PushPullState]:
        pushed = state.pushed + state.tracker / (1 + block.out_degree)
        kept = state.tracker - block.out_degree * (pushed - state.pushed)  # so rounding loses nothing
        heard = yield {"x": state.x, "pushed": pushed}
        gained, taken = _arrived(heard, "pushed", state.taken)
        x = state.x - heard.gap("x") / (1 + block.in_degree) - block.step * state.tracker
        gradient = block.gradient(x)
        return PushPullState(
            x, kept + block.total(gained) + (gradient - state.gradient), gradient, pushed, taken
        )

    @classmethod
    def auto_step(cls, tuner: Planner, keys: Keys) -> float:
        return tuner.pushing_step(keys)
