"""Exact rules that add a correction u to each agent's gradient. The corrections always sum to zero.

The papers write several of these with the last two estimates. That form integrates its own rounding
errors, so the equivalent with u is used here.
"""

from typing import NamedTuple

import numpy as np

from tickmesh.nodes.rules.base import Block, Rule, Step
from tickmesh.protocol.arrays import Floats


class CorrectedState(NamedTuple):
    """The estimates, and the corrections u."""

    x: Floats
    u: Floats


class CorrectedGradientRule(Rule):
    """The base of the exact rules whose state is a `CorrectedState`, from u = 0."""

    linear = True
    exact = True
    step: Step
    """α: a number, one for each agent, or a schedule."""

    def start(self, x: Floats, block: Block) -> CorrectedState:
        return CorrectedState(x, u=np.zeros_like(x))
