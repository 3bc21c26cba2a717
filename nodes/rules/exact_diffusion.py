"""Exact diffusion: adapt, correct, then combine."""

from tickmesh.nodes.rules.base import Block, Exchange
from tickmesh.nodes.rules.corrected import CorrectedGradientRule, CorrectedState


class ExactDiffusion(CorrectedGradientRule):
    """Diffusion, with a correction that removes its bias.

        x⁺ = W̃(2x − x⁻ − α(g − g⁻)),  from x¹ = W̃(x − αg)

    Source: Yuan, Ying, Zhao and Sayed, "Exact Diffusion for Distributed Optimization and Learning, Part I:
    Algorithm Development" (2019).
    """

    name = "exact-diffusion"
    varying = False
    own_steps = False

    def tick(self, state: CorrectedState, block: Block) -> Exchange[CorrectedState]:
        y = state.x - block.step * block.gradient(state.x) - state.u
        heard = yield {"x": y}
        apart = heard.apart("x") / 2
        return CorrectedState(y - apart, state.u + apart)
