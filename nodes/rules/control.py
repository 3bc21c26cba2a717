"""Consensus as feedback on the disagreement eᵢ = Σⱼ(xᵢ − xⱼ), in time steps of `dt`."""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from pydantic import StrictBool

from tickmesh.nodes.rules.base import Block, Estimate, Exchange, Rule
from tickmesh.nodes.rules.tuner import Keys, Planner, rounded
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import NonNegative, Positive


class IntegralState(NamedTuple):
    """The estimates, and the integral q of the disagreement."""

    x: Floats
    q: Floats


class FeedbackRule(Rule):
    """The base of the rules that take Euler steps of a continuous-time controller."""

    linear = True
    weighted = False
    subspace = False
    varying = False
    dt: Positive
    """The time step: t = k·dt in tick k."""
    kg: Positive = 1.0
    """The gain on the gradient."""
    fade: NonNegative = 0.0
    """That gain fades as kg/(1 + fade·t)."""
    reduced: StrictBool = False
    """Each agent keeps and sends only the variables that it uses or relays."""

    def descent(self, x: Floats, block: Block) -> Floats:
        """kg/(1 + fade·t) times the gradient."""
        return self.kg / (1 + self.fade * self.dt * block.tick) * block.gradient(x)

    def fades(self) -> bool:
        return self.fade > 0


class Proportional(FeedbackRule):
    """Feedback on the disagreement eᵢ = Σⱼ(xᵢ − xⱼ). It is exact only with a diminishing gain.

        x⁺ = x − dt·(kg/(1 + fade·t)·g + kp·e)

    Source: Nedić and Ozdaglar, "Distributed Subgradient Methods for Multi-Agent Optimization" (2009), in the
    form of Droge, Kawashima and Egerstedt, "Continuous-time Proportional-Integral Distributed Optimization
    for Networked Systems".
    """

    name = "proportional"
    kp: Positive = 1.0
    """The proportional gain."""

    def tick(self, state: Estimate, block: Block) -> Exchange[Estimate]:
        heard = yield {"x": state.x}
        return Estimate(state.x - self.dt * (self.descent(state.x, block) + self.kp * heard.gap("x")))

    def bias(self) -> str | None:
        if self.fade:
            return None
        return "a constant gain leaves proportional with a bias; a larger kp shrinks it, and pi has none"


class IntegralFeedbackRule(FeedbackRule):
    """The base of the feedback rules that integrate the disagreement, which makes them exact."""

    exact = True
    ki: NonNegative = 1.0
    """The integral gain. If none of `dt`, `kg`, `kp`, `ki` and `fade` is given, it and `kg` are automatic."""

    @classmethod
    def implied(cls, keys: Keys) -> dict[str, Any]:
        """Gains of 1 suit only curvatures and degrees near 1. If nothing is given, they are automatic too."""
        if all(keys.get(key, "auto") == "auto" for key in ("dt", "kg", "kp", "ki", "fade")):
            return {"kg": "auto", "ki": "auto", **keys}
        return dict(keys)

    @classmethod
    def auto_kg(cls, tuner: Planner, keys: Keys) -> float:
        """Damps the graph's slowest mode critically, unless the stiffest agent would then limit `dt`."""
        slowest, fastest = tuner.spectrum
        return rounded(min(sqrt(slowest * fastest) / tuner.typical, fastest / tuner.upper))

    @classmethod
    def auto_ki(cls, tuner: Planner, keys: Keys) -> float:
        """The integral then limits `dt` about as much as the proportional term does."""
        return rounded(sqrt(tuner.spectrum[1] / 2))

    def start(self, x: Floats, block: Block) -> IntegralState:
        return IntegralState(x, q=np.zeros_like(x))

    def feedback(self, state: IntegralState, block: Block, kp: float) -> Exchange[IntegralState]:
        heard = yield {"x": state.x}
        gap = heard.gap("x")
        q = state.q + self.dt * self.ki * gap
        return IntegralState(state.x - self.dt * (self.descent(state.x, block) + kp * gap + self.ki * q), q)

    def bias(self) -> str | None:
        return None if self.ki else f"with ki = 0, {self.name} has no integral to remove its bias"


class Pi(IntegralFeedbackRule):
    """Proportional and integral feedback on the disagreement eᵢ = Σⱼ(xᵢ − xⱼ), from q = 0.

        q⁺ = q + dt·ki·e
        x⁺ = x − dt·(kg/(1 + fade·t)·g + kp·e + ki·q⁺)

    Source: Droge, Kawashima and Egerstedt, "Continuous-time Proportional-Integral Distributed Optimization
    for Networked Systems".
    """

    name = "pi"
    kp: NonNegative = 1.0
    """The proportional gain."""

    def tick(self, state: IntegralState, block: Block) -> Exchange[IntegralState]:
        return self.feedback(state, block, self.kp)


class DualDecomposition(IntegralFeedbackRule):
    """`pi` with kp = 0.

    Source: Arrow, Hurwicz and Uzawa, "Studies in Linear and Non-Linear Programming" (1958), in the form of
    Droge, Kawashima and Egerstedt, "Continuous-time Proportional-Integral Distributed Optimization for
    Networked Systems".
    """

    name = "dual-decomposition"

    def tick(self, state: IntegralState, block: Block) -> Exchange[IntegralState]:
        return self.feedback(state, block, kp=0.0)


class WangElia(IntegralFeedbackRule):
    """As `pi`, but q is sent too, and Σⱼ(qᵢ − qⱼ) takes the place of q⁺. Its integral passes through the
    graph twice, so on a long graph it is about ten times slower.

    Source: Wang and Elia, "Control Approach to Distributed Optimization" (2010).
    """

    name = "wang-elia"
    conserves = False
    kp: NonNegative = 1.0
    """The proportional gain."""

    @classmethod
    def auto_kg(cls, tuner: Planner, keys: Keys) -> float:
        """Its integral passes through the Laplacian twice, so the slowest mode bears less damping."""
        slowest, fastest = tuner.spectrum
        return rounded(min(slowest / tuner.typical, fastest / tuner.upper))

    @classmethod
    def auto_ki(cls, tuner: Planner, keys: Keys) -> float:
        return 1.0

    def tick(self, state: IntegralState, block: Block) -> Exchange[IntegralState]:
        heard = yield {"x": state.x, "q": state.q}
        gap = heard.gap("x")
        slope = self.descent(state.x, block) + self.kp * gap + self.ki * heard.gap("q")
        return IntegralState(state.x - self.dt * slope, state.q + self.dt * self.ki * gap)
