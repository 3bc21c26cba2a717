"""EXTRA: decentralised gradient descent, with a correction that removes its bias."""

from tickmesh.nodes.rules.base import Block, Exchange
from tickmesh.nodes.rules.corrected import CorrectedGradientRule, CorrectedState


class Extra(CorrectedGradientRule):
    """Gradient descent, with a correction that removes its bias.

        x⁺ = W̃(2x − x⁻) − α(g − g⁻),  from x¹ = Wx − αg

    Source: Shi, Ling, Wu and Yin, "EXTRA: An Exact First-Order Algorithm for Decentralized Consensus
    Optimization" (2015).
    """

    name = "extra"
    varying = False
    own_steps = False

    def tick(self, state: CorrectedState, block: Block) -> Exchange[CorrectedState]:
        x, u = state
        heard = yield {"x": x}
        apart = heard.apart("x")
        return CorrectedState(x - apart - block.step * block.gradient(x) - u, u + apart / 2)
