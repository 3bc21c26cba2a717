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
_STILL, _NEARLY = 1e-9, 1e-3
"""Shares of a link's size. A movement below the first is mostly rounding. One below the second changes no
penalty while the link converges quickly: that would suit its last digits, and slow the next solve."""
_FADING = 0.9
"""Of a link's unrest, in each tick."""
_STIRRED, _QUICK = 10.0, 0.5
"""A residual above so many times the unrest shows new data, and one below the other quick convergence."""
_SLOWEST = 2000
"""The greatest time constant that is read from a link's age."""
_DAMPING = 1e-4
"""Of its usual penalty: what holds a variable that has no link, so that a flat cost leaves it in place."""


class PenaltyBlock(Block, Protocol):
    """What this rule is given."""

    @property
    def usual_penalty(self) -> Floats:
        """A column with a penalty in the units of each row's cost; 0 where the cost suggests none."""

    def per_neighbour(self, per_link: Floats) -> Floats:
        """For each link, a column's sum over all the links between the same two agents."""

    def per_agent(self, per_link: Floats) -> Floats:
        """The same over all the links of its agent."""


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
        on hearing them:  ρ ← √(pᵢⱼpⱼᵢ), keeping yᵢⱼ;  uᵢⱼ ← uᵢⱼ + α(xⱼ − yⱼᵢ/ρ − uᵢⱼ)
        xᵢ⁺ = argmin fᵢ(x) + ½Σⱼρᵢⱼ‖x − uᵢⱼ‖²
        now and then:  pᵢⱼ ← √(ρ·Δy/Δx)

    α is 0.8/(1 + d/2) for a message that is d ticks late. Δy and Δx are how far both ends' prices and
    estimates have moved since the last time. The intervals grow with the time since new data last stirred the
    link. A message holds a price, which means the same under any penalty, so the rule comes to rest only at
    the optimum, even while losses leave the two ends with different penalties.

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
        relaxation = _RELAXATION / (1 + fresh * heard.lag / 2)  # full steps on late messages ring for long
        state = state._replace(
            u=own + _over(y + relaxation * step, rho),
            rho=rho,
            first=np.where(state.first > 0, state.first, rho),
        )
        now = _ends(own, other, y, other_y)
        residual = np.sqrt(block.per_neighbour(_over(_squares(step), state.first)))
        state = _aged(state, now, residual)
        state = _proposing(state, now, fresh, residual < _QUICK * state.unrest, block)
        return state._replace(x=block.prox(*self.anchor(state, block)))

    def anchor(self, state: Negotiated, block: PenaltyBlock) -> tuple[Floats, Floats]:
        """The centre and the weight of the proximal step. After it, weight·(centre − x) is a subgradient."""
        weight, usual = block.total(state.rho), block.usual_penalty
        centre = state.x + _over(block.total(state.rho * (state.u - state.x.take(block.owner, 0))), weight)
        return centre, np.where(weight > 0, weight, _DAMPING * np.where(usual > 0, usual, 1))

    def time_constant(self, state: Negotiated, block: Block) -> Floats:
        """What has been converging for long converges slowly. And a penalty that is far above the cost's
        curvature lets an estimate move only by that share of its way."""
        age = _over(block.total(np.minimum(state.age, _SLOWEST)), block.degree)
        return np.maximum(age, _over(block.total(state.rho), block.total(state.first)))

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


def _aged(state: Negotiated, now: Floats, residual: Floats) -> Negotiated:
    """A residual that leaps up shows new data somewhere, for which the penalty may be wrong."""
    stirred = residual > _STIRRED * state.unrest
    recent = np.where(np.isinf(state.unrest), 0, state.unrest * np.where(residual > 0, _FADING, 1))
    return state._replace(
        mark=np.where(stirred[:, :, None, None], now, state.mark),
        age=np.where(stirred, 0, state.age + 1),
        due=np.where(stirred, _SOONEST, state.due),
        unrest=np.maximum(residual, recent),
    )


def _proposing(state: Negotiated, now: Floats, fresh: Mask, quick: Mask, block: PenaltyBlock) -> Negotiated:
    rho, proposal, due = state.rho, state.proposal, fresh & (state.age >= state.due)
    if not proposal.all():
        proposal = np.where(proposal > 0, proposal, _borrowed(state, block))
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
        proposal=np.where(
            due & (rho > 0) & (way + pull > np.where(quick, _NEARLY, _STILL) * size), wanted, proposal
        ),
        mark=np.where(due[:, :, None, None], now, state.mark),
        due=np.where(due, state.age + np.maximum(state.age // 5, _SOONEST), state.due),
    )


def _borrowed(state: Negotiated, block: PenaltyBlock) -> Floats:
    """A proposal where the cost suggests none, as a relay's does. It is the penalty of the same variable's
    other links; failing that, of the agent's other variables; and in the end 1."""
    given, logs = np.sign(state.rho), np.log(np.where(state.rho > 0, state.rho, 1))
    alike = _over(block.total(state.rho), block.total(given)).take(block.owner, 0)
    others = block.per_agent(given)
    ripe = state.age >= np.where(others > 0, _SOONEST, 3 * _SOONEST)
    return np.where(alike > 0, alike, ripe * np.exp(_over(block.per_agent(logs), others)))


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
