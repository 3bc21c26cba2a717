"""Averaging that a few liars cannot steer."""

import numpy as np

from tickmesh.nodes.rules.base import Block, Estimate, Exchange, Rule
from tickmesh.protocol.tables import Whole


class TrimmedMean(Rule):
    """In each coordinate, drop up to F values above one's own and F below, and average the rest with one's
    own. Honest agents stay within their starting range if none has more than F lying neighbours. To agree,
    they need more links than a ring has.

    Source: LeBlanc, Zhang, Koutsoukos and Sundaram, "Resilient Asymptotic Consensus in Robust Networks"
    (2013).
    """

    name = "trimmed-mean"
    uses_cost = False
    costs = "nonsmooth"
    weighted = False
    subspace = False
    varying = False
    tolerate: Whole = 1
    """F."""

    def tick(self, state: Estimate, block: Block) -> Exchange[Estimate]:
        x, owner = state.x, block.owner
        heard = yield {"x": x}
        offsets = heard.each("x") - x.take(owner, 0)
        order = np.lexsort((offsets, np.broadcast_to(owner[:, None], offsets.shape)), axis=0)
        offsets = np.take_along_axis(offsets, order, axis=0)  # ascending within each agent's links
        below = (np.arange(len(owner)) - np.searchsorted(owner, owner))[:, None]
        above = block.degree.take(owner, 0) - 1 - below
        kept = ((offsets >= 0) | (below >= self.tolerate)) & ((offsets <= 0) | (above >= self.tolerate))
        return Estimate(x + block.total(np.where(kept, offsets, 0)) / (1 + block.total(kept.astype(float))))

    def outliers_dropped(self) -> int:
        return self.tolerate

    def bias(self) -> str:
        return f"the graph has too few links for agents that drop {self.tolerate} on each side to agree"
