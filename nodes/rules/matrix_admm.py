"""ADMM whose penalty is a matrix: the agents' mean Hessian, so that the data's conditioning drops out."""

from math import sqrt
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from pydantic import Field

from tickmesh.nodes.rules.base import Block, Exchange, PerLink, Rule
from tickmesh.nodes.rules.tuner import Keys, Planner, rounded
from tickmesh.nodes.solvers.metric_prox import MetricProx
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import Positive


class MetricBlock(Block, Protocol):
    """What a rule that `takes_metric` is given."""

    @property
    def metric_prox(self) -> MetricProx:
        """Proximal steps in the metric that the coordinator hands out."""


class Anchored(NamedTuple):
    """The state of `matrix-admm`."""

    x: Floats
    u: Floats
    """For each link, the point to which it pulls. Its distance from x is the link's price."""


class MatrixAdmm(Rule):
    """Relaxed ADMM in the metric H, the mean of the agents' Hessians. A link's u starts at xᵢ, and changes
    only when a message arrives.

        send 2xᵢ − uᵢⱼ to j
        on hearing q:  uᵢⱼ ← uᵢⱼ + a(q − uᵢⱼ)
        xᵢ⁺ = argmin fᵢ(x) + ½ρ Σⱼ (x − uᵢⱼ)ᵀH(x − uᵢⱼ)

    The argmin is found by Newton's method from the last answer, and with `l1` by an active set. Diagonal
    Hessians stay diagonal. For other costs with kinks, H comes from how the slopes and the estimates move. A
    link that is silent for 20 ticks, and eight times as long as ever before, is dropped until it is heard.

    Source: Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed Optimization over Lossy
    Networks via Relaxed ADMM: Stability and Linear Convergence" (2021). On the choice of a metric: Giselsson
    and Boyd, "Linear Convergence and Metric Selection for Douglas-Rachford Splitting and ADMM" (2017).
    """

    name = "matrix-admm"
    exact = True
    costs = "nonsmooth"
    weighted = False
    subspace = False
    varying = False
    takes_metric = True
    heals_links = True
    stable = True
    rho: Positive
    """ρ. Automatic: min(1.03 + 1.3√g, 1.5)/(d√(g(2 − g))), with g = min(λ₂/d, 1)."""
    relaxation: Annotated[Positive, Field(le=1)]
    """a. Automatic: min(1/(1 + √g/2), 0.97)."""
    equilibrate: bool | None = None
    """For a cvxpy problem, a median or a quantile, H follows the scale of each variable, and is not one
    number. The swings of a median or a quantile are also damped. Left out, it is true only where `rho` is
    automatic."""

    def start(self, x: Floats, block: Block) -> Anchored:
        return Anchored(x, x.take(block.owner, 0))

    def tick(self, state: Anchored, block: MetricBlock) -> Exchange[Anchored]:  # type: ignore[override]
        (x, u), metric_prox = state, block.metric_prox
        if metric_prox.renewed:
            u = metric_prox.carry_over(x.take(block.owner, 0), u)
        mirrored = (2 * x).take(block.owner, 0)
        mirrored -= u
        heard = yield {"q": PerLink(mirrored)}
        change = heard.each("q")
        if (dead := heard.dead) is not None:  # its price fades, and it only damps its agent
            change = np.where(heard.fresh, change, np.where(dead, x.take(block.owner, 0), u))
        change -= u
        change *= self.relaxation
        u = np.add(change, u, out=change)
        return Anchored(metric_prox.nearest(x, block.total(u), block.degree, self.rho), u)

    def prices(self, state: Anchored, block: Block) -> Floats:
        """In units of the metric, which the next epoch inherits."""
        return self.rho * (state.u - state.x.take(block.owner, 0))

    def priced(self, state: Anchored, prices: Floats) -> Anchored:
        return Anchored(state.x, state.u + prices / self.rho)

    @classmethod
    def implied(cls, keys: Keys) -> dict[str, Any]:
        """ρ is relative to H, so one that is given keeps the H for which it was chosen."""
        return ({"equilibrate": True} if keys.get("rho", "auto") == "auto" else {}) | dict(keys)

    @classmethod
    def auto_rho(cls, tuner: Planner, keys: Keys) -> float:
        """Balances the graph's slowest mode against the one in which all agents move together.

        That is best for equal costs. Unequal ones gain from up to half as much again, if the graph is short.
        """
        gap = tuner.gap
        return rounded(min(1.03 + 1.3 * sqrt(gap), 1.5) / (tuner.degree * sqrt(gap * (2 - gap))))

    @classmethod
    def auto_relaxation(cls, tuner: Planner, keys: Keys) -> float:
        """Near 1 for the slow modes of a long graph, but the fast ones then ring at the rate 2a − 1."""
        return rounded(min(1 / (1 + sqrt(tuner.gap) / 2), 0.97))
