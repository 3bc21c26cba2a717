"""ADMM in which each link finds its own penalty."""

from typing import NamedTuple, Protocol

import numpy as np

from tickmesh.nodes.rules.base import Block, Exchange, PerLink, Rule
from tickmesh.protocol.arrays import Floats, Mask

_RELAXATION = 0.8
_SOONEST = 5
"""The fewest ticks between two changes of a proposal."""
_BLEND = 0.05
"""The share of a whole link's movement that counts for each of its variables."""
_FASTEST, _RANGE = 10.0, 1e6
"""The factors by which a proposal may differ from the present penalty, and from the first."""
_STILL = 1e-9
_STIRRED, _FADING = 10.0, 0.9
_DAMPING = 1e-4
"""Of its usual penalty: what holds a variable that has no link, so that a flat cost leaves it in place."""


class PenaltyBlock(Block, Protocol):
    """What this rule is given."""

    @property
    def usual_penalty(self) -> Floats:
        """A column with a penalty in the units of each row's cost; 0 where the cost suggests none."""

    def per_neighbour(self, per_link: Floats) -> Floats:
        """For each link, a column's sum over all the links between the same two agents."""


class Negotiated(NamedTuple):
    """The state of `adaptive-admm`. All but x have a row for each link."""

    x: Floats
    u: Floats
    """The point to which the link pulls. Its price is ρ(u − x)."""
    rho: Floats
    """The penalty. A link is idle while it is 0, since neither end has proposed one."""
    proposal: Floats
    first: Floats
    """The first penalty."""
    mark: Floats
    """The two ends' estimates and prices when the proposal last changed: links × 2 × 2 × width."""
    age: Floats
    """Ticks since something last stirred the link."""
    due: Floats
    """The age at which the proposal changes next."""
    unrest: Floats
    """The greatest of the link's recent residuals."""


class AdaptiveAdmm(Rule):
    """Relaxed ADMM with a penalty ρ for each link and, in a `coupled` problem, for each shared variable. A
    link's price is y = ρ(u − xᵢ), and each end proposes a penalty p.

        send xᵢ, yᵢⱼ and pᵢⱼ to j
        on hearing them:  ρ ← √(pᵢⱼpⱼᵢ), keeping yᵢⱼ;  uᵢⱼ ← uᵢⱼ + 0.8(xⱼ − yⱼᵢ/ρ − uᵢⱼ)
        xᵢ⁺ = argmin fᵢ(x) + ½Σⱼρᵢⱼ‖x − uᵢⱼ‖²
        now and then:  pᵢⱼ ← √(ρ·Δy/Δx)

    Δy and Δx are how far both ends' prices and estimates have moved since the last time. The intervals grow
    with the time since new data last stirred the link. A message holds a price, which means the same under
    any penalty, so the rule is exact even while losses leave the two ends with different ones.

    Source: the update of Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed Optimization
    over Lossy Networks via Relaxed ADMM: Stability and Linear Convergence" (2021), with the primal weight of
    Applegate et al., "Practical Large-Scale Linear Programming using Primal-Dual Hybrid Gradient" (2021).
    """

    name = "adaptive-admm"
    exact = True
    costs = "nonsmooth"
    weighted = False
    subspace = False
    varying = False
    heals_links = True
    stable = True
    restless = Negotiated._fields[2:]

    def start(self, x: Floats, block: PenaltyBlock) -> Negotiated:  # type: ignore[override]
        own, usual = x.take(block.owner, 0), block.usual_penalty.take(block.owner, 0)
        zero, mark = 0 * usual, _ends(own, own, 0 * own, 0 * own)
        return Negotiated(x, own, zero, usual, zero, mark, zero, zero + _SOONEST, zero + np.inf)

    def tick(self, state: Negotiated, block: PenaltyBlock) -> Exchange[Negotiated]:  # type: ignore[override]
        own = state.x.take(block.owner, 0)
        y = state.rho * (state.u - own)
        heard = yield {"x": state.x, "y": PerLink(y), "p": PerLink(state.proposal)}
        other, other_y, fresh = heard.each("x"), heard.each("y"), heard.fresh
        rho = np.where(fresh, _mean_of(state.proposal, heard.each("p")), state.rho)
        step = np.where(fresh, rho * (other - own) - other_y - y, 0)
        if (dead := heard.dead) is not None:  # its price fades, and it only damps its agent
            step = np.where(dead & ~fresh, -y, step)
        state = state._replace(
            u=own + _over(y + _RELAXATION * step, rho),
            rho=rho,
            first=np.where(state.first > 0, state.first, rho),
        )
        now = _ends(own, other, y, other_y)
        state = _proposing(_aged(state, now, step, block), now, fresh, block)
        return state._replace(x=block.prox(*self.anchor(state, block)))

    def anchor(self, state: Negotiated, block: PenaltyBlock) -> tuple[Floats, Floats]:
        """The centre and the weight of the proximal step. After it, weight·(centre − x) is a subgradient."""
        weight, usual = block.total(state.rho), block.usual_penalty
        centre = state.x + _over(block.total(state.rho * (state.u - state.x.take(block.owner, 0))), weight)
        return centre, np.where(weight > 0, weight, _DAMPING * np.where(usual > 0, usual, 1))

    def prices(self, state: Negotiated, block: Block) -> Floats:
        """With the penalties, which a new epoch keeps too."""
        offset = state.u - state.x.take(block.owner, 0)
        return np.hstack([state.rho, state.proposal, state.first, offset])

    def priced(self, state: Negotiated, prices: Floats) -> Negotiated:
        rho, proposal, first, offset = np.split(prices, [1, 2, 3], axis=1)
        return state._replace(
            u=state.u + offset,
            rho=rho,
            proposal=np.where(rho > 0, proposal, state.proposal),
            first=first,
            unrest=0 * rho,  # so that the first message sets the mark
        )


def _aged(state: Negotiated, now: Floats, step: Floats, block: PenaltyBlock) -> Negotiated:
    """A residual that leaps up shows new data somewhere, for which the penalty may be wrong."""
    residual = np.sqrt(block.per_neighbour(_over(_squares(step), state.first)))
    stirred = residual > _STIRRED * state.unrest
    recent = np.where(np.isinf(state.unrest), 0, state.unrest * np.where(residual > 0, _FADING, 1))
    return state._replace(
        mark=np.where(stirred[:, :, None, None], now, state.mark),
        age=np.where(stirred, 0, state.age + 1),
        due=np.where(stirred, _SOONEST, state.due),
        unrest=np.maximum(residual, recent),
    )


def _proposing(state: Negotiated, now: Floats, fresh: Mask, block: PenaltyBlock) -> Negotiated:
    rho, proposal, due = state.rho, state.proposal, fresh & (state.age >= state.due)
    if not proposal.all():  # a relay has no cost to go by, so it passes on what its other links have
        known = _over(block.total(rho), block.total(np.sign(rho))).take(block.owner, 0)
        proposal = np.where(proposal > 0, proposal, np.where(known > 0, known, 1.0 * due))
    if not due.any():
        return state._replace(proposal=proposal)

    def lengths(ends: Floats) -> list[Floats]:
        """Of the estimates and of the prices, weighed by ρ so that variables of any units can be added."""
        squares = rho * _squares(ends[:, 0]), _over(_squares(ends[:, 1]), rho)
        return [np.sqrt(one) + _BLEND * np.sqrt(block.per_neighbour(one)) for one in squares]

    (way, pull), size = lengths(now - state.mark), sum(lengths(now))
    factor = np.clip(np.sqrt(np.where(way > 0, _over(pull, way), np.inf)), 1 / _FASTEST, _FASTEST)
    wanted = np.clip(rho * factor, state.first / _RANGE, state.first * _RANGE)
    return state._replace(
        proposal=np.where(due & (way + pull > _STILL * size), wanted, proposal),
        mark=np.where(due[:, :, None, None], now, state.mark),
        due=np.where(due, state.age + np.maximum(state.age // 5, _SOONEST), state.due),
    )


def _ends(own: Floats, other: Floats, y: Floats, other_y: Floats) -> Floats:
    return np.concatenate([own, other, y, other_y], axis=1).reshape(len(own), 2, 2, own.shape[1])


def _mean_of(own: Floats, other: Floats) -> Floats:
    """The geometric mean of two proposals, or the only one."""
    return np.where(np.minimum(own, other) > 0, np.sqrt(np.abs(own * other)), np.maximum(own, other))


def _squares(rows: Floats) -> Floats:
    sums: Floats = np.square(rows).sum(axis=tuple(range(1, rows.ndim)))
    return sums[:, None]


def _over(above: Floats, below: Floats) -> Floats:
    """Zero where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.inf)
