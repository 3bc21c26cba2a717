"""The unified forms of DIGing and EXTRA, which use the costs' curvatures."""

from tickmesh.nodes.rules.base import Block, CurvatureRule, Exchange
from tickmesh.nodes.rules.corrected import CorrectedGradientRule, CorrectedState
from tickmesh.protocol.tables import NonNegative


class Udig(CorrectedGradientRule, CurvatureRule):
    """The unified form of `diging`, with B = ½(L + m)I.

        x⁺ = Wx − α(g + u)
        u⁺ = u − (I − W)(g + u − Bx),  from u = 0

    Source: Jakovetić, "A Unification and Generalization of Exact Distributed First-Order Methods" (2019).
    """

    name = "udig"
    lower: NonNegative
    """m, the least curvature."""
    upper: NonNegative
    """L, the greatest curvature."""

    def tick(self, state: CorrectedState, block: Block) -> Exchange[CorrectedState]:
        x, u = state
        slope = block.gradient(x) + u
        offset = slope - (self.lower + self.upper) / 2 * x
        heard = yield {"x": x, "offset": offset}
        return CorrectedState(heard.mix("x") - block.step * slope, u - heard.apart("offset"))


class Uextra(CorrectedGradientRule, CurvatureRule):
    """As `udig` with B = L·W, which takes a second exchange.

    Source: Jakovetić, "A Unification and Generalization of Exact Distributed First-Order Methods" (2019).
    """

    name = "uextra"
    upper: NonNegative
    """L, the greatest curvature."""

    def tick(self, state: CorrectedState, block: Block) -> Exchange[CorrectedState]:
        x, u = state
        heard = yield {"x": x}
        mixed, slope = heard.mix("x"), block.gradient(x) + u
        offset = slope - self.upper * mixed
        heard = yield {"offset": offset}
        return CorrectedState(mixed - block.step * slope, u - heard.apart("offset"))
