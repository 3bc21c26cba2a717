"""Total-variation consensus: minimise Σfᵥ(xᵥ) + λΣ|xᵥ − x_w| over the links.

No neighbour can pull harder than λ, whatever it sends.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from tickmesh.nodes.rules.base import Block, Estimate, Exchange, Rule, Step
from tickmesh.nodes.rules.tuner import Keys, Planner, rounded
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import Positive


class TotalVariation(Rule):
    """The base of the rules that penalise disagreement by its ℓ1 norm."""

    costs = "nonsmooth"
    weighted = False
    subspace = False
    varying = False
    limits_pull = True
    lambda_: Positive = Field(alias="lambda")
    """λ, the hardest that a neighbour can pull. The agents agree on the optimum from the critical λ that
    `inspect` gives. Automatic: 1.05·L·`spread`/λ₂."""

    def bias(self) -> str:
        return f"λ = {self.lambda_:g} is too small to hold them together; inspect gives the critical lambda"


class TvSubgradient(TotalVariation):
    """The subgradient method on Σfᵢ + λΣ|xᵢ − xⱼ|. It is exact only with a diminishing step.

        xᵢ⁺ = xᵢ + α(−gᵢ + λΣⱼ sign(xⱼ − xᵢ))

    Source: Ben-Ameur, Bianchi and Jakubowicz, "Robust Consensus in Distributed Networks using Total
    Variation".
    """

    name = "tv-subgradient"
    step: Step
    """α: a number, one for each agent, or a schedule. Automatic: a harmonic schedule that starts at 1/L, or
    at the range of a median's readings."""

    def tick(self, state: Estimate, block: Block) -> Exchange[Estimate]:
        x = state.x
        heard = yield {"x": x}
        pull = self.lambda_ * block.total(np.sign(heard.each("x") - x.take(block.owner, 0)))
        return Estimate(x + block.step * (pull - block.subgradient(x)))

    @classmethod
    def auto_step(cls, tuner: Planner, keys: Keys) -> dict[str, Any]:
        """The step 1/(mk) of the subgradient method, delayed so that it starts at 1/L."""
        flat, greatest = tuner.stiffness(outliers=1.0)
        return {"kind": "harmonic", "scale": rounded(1 / flat), "offset": rounded(greatest / flat)}


class TvAdmmState(NamedTuple):
    """The estimates, and the scaled multiplier μ of each link."""

    x: Floats
    mu: Floats
    """A row for each link. It is never sent."""


class TvAdmm(TotalVariation):
    """ADMM on Σfᵢ + λΣ|xᵢ − xⱼ|. It is not exact after lost or late messages, so prefer `robust-admm`.

        μᵢⱼ⁺ = clip(μᵢⱼ + xⱼ − xᵢ, ±2λ/ρ),  from μ = 0
        xᵢ⁺ = argmin fᵢ(x) + ½ρdᵢ‖x − (xᵢ + mean μ⁺ − ½ mean μ)‖²

    Source: Ben-Ameur, Bianchi and Jakubowicz, "Robust Consensus in Distributed Networks using Total
    Variation".
    """

    name = "tv-admm"
    rho: Positive
    """ρ, the penalty on disagreement. Automatic as for `admm`."""

    def start(self, x: Floats, block: Block) -> TvAdmmState:
        return TvAdmmState(x, mu=np.zeros((len(block.owner), x.shape[1])))

    def tick(self, state: TvAdmmState, block: Block) -> Exchange[TvAdmmState]:
        x, limit, degree = state.x, 2 * self.lambda_ / self.rho, np.maximum(block.degree, 1)
        heard = yield {"x": x}
        mu = np.clip(state.mu + (heard.each("x") - x.take(block.owner, 0)), -limit, limit)
        return TvAdmmState(block.prox(x + block.total(mu - state.mu / 2) / degree, self.rho * degree), mu)
