"""Gradient descent beside averaging. With a constant step it stops short of the optimum."""

from math import sqrt

import numpy as np

from tickmesh.nodes.rules.base import Block, Estimate, Exchange, Rule, Step
from tickmesh.nodes.rules.tuner import Bounds, Facts, Keys, Planner, rounded


class Descent(Rule):
    """A rule whose agents are each pulled towards their own optimum, by as much as the step."""

    linear = True
    step: Step
    """α: a number, one for each agent, or a schedule. A smaller one has less bias, so the automatic one is at
    most half the safe step."""

    def bias(self) -> str | None:
        if self.fades():
            return None
        return (
            f"a constant step leaves {self.name} with a bias; a smaller step shrinks it, and diging has none"
        )

    @classmethod
    def auto_step(cls, tuner: Planner, keys: Keys) -> float:
        """A smaller step has less bias, so it stays within half the safe one."""
        return tuner.best_step(keys, at_most=rounded(_safe_step(tuner) / 2))

    def largest_safe_step(self, tuner: Planner) -> float:
        return _safe_step(tuner)


class Dgd(Descent):
    """Decentralised gradient descent. It is exact only with a diminishing step.

        x⁺ = Wx − αg

    Source: Nedić and Ozdaglar, "Distributed Subgradient Methods for Multi-Agent Optimization" (2009).
    """

    name = "dgd"
    aliases = ("dispo",)

    def tick(self, state: Estimate, block: Block) -> Exchange[Estimate]:
        heard = yield {"x": state.x}
        return Estimate(heard.mix("x") - block.step * block.gradient(state.x))

    def proven_bounds(self, step: float, facts: Facts) -> Bounds:
        """Its limit lies at e = −(H + K)⁻¹g* from the optimum, for a mean Hessian H and K = (I − W)/α.

        As g* has no part along the constraint, ‖e‖ ≤ √(L/m)·‖g*‖/(m + λ₂(K)).
        """
        m, pull = facts.lower, facts.pull
        rate = max(1 - step * m, step * facts.upper - 1 + facts.strongest)
        bias = None if pull is None else sqrt(facts.upper / m) * pull / (m + facts.weakest / step)
        return {"rate": rate, "bias": bias} | _papers_bounds(step, facts, 1)


class Diffusion(Descent):
    """Adapt, then combine. It is exact only with a diminishing step.

        x⁺ = W(x − αg)

    Source: Chen and Sayed, "Diffusion Adaptation Strategies for Distributed Optimization and Learning over
    Networks" (2012). On a subspace: Nassif, Vlaski and Sayed, "Adaptation and Learning over Networks under
    Subspace Constraints, Part I: Stability Analysis" (2020).
    """

    name = "diffusion"
    aliases = ("das",)

    def tick(self, state: Estimate, block: Block) -> Exchange[Estimate]:
        heard = yield {"x": state.x - block.step * block.gradient(state.x)}
        return Estimate(heard.mix("x"))

    def proven_bounds(self, step: float, facts: Facts) -> Bounds:
        """One tick from the optimum moves by at most ασ‖g*‖."""
        rate = max(1 - step * facts.lower, step * facts.upper - 1)
        bias = None if facts.pull is None or rate >= 1 else step * facts.sigma * facts.pull / (1 - rate)
        return {"rate": rate, "bias": bias} | _papers_bounds(step, facts, facts.sigma)


class GradientProjection(Diffusion):
    """The central baseline. It links every agent to every other, whatever the graph.

        x⁺ = P(x − αg)

    Source: Goldstein, "Convex Programming in Hilbert Space" (1964).
    """

    name = "gradient-projection"
    exact = True
    central = True
    weighted = False
    varying = False
    own_steps = False

    def bias(self) -> None:
        return None


def _safe_step(tuner: Planner) -> float:
    """min(1/m, (1 + λ_min(W))/L)."""
    return min(1 / tuner.flattest if tuner.flattest else np.inf, (2 - tuner.strongest) / tuner.upper)


def _papers_bounds(step: float, facts: Facts, share: float) -> Bounds:
    """Theorems 9 and 11 of Matei and Baras. `share` is how much of a step's disagreement outlasts its
    tick."""
    if facts.reach is None:
        return {}
    phi, gamma, sigma = 3 * facts.upper * facts.reach, 1 - step * facts.lower, facts.sigma
    lag = sqrt(facts.agents) * share / (1 - sigma)
    return {
        "paper_rate": sigma if sigma >= gamma else sqrt(gamma),
        "paper_bias": step * phi * (lag + sqrt((4 * lag + 1) / (1 - gamma))),
        "paper_cost_gap": step * phi**2 * facts.agents * (3 * lag + 0.5),
    }
