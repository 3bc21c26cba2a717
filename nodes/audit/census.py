"""What a node contributes to each round of an audit, and how the root reads the totals."""

import zlib
from math import inf
from typing import NamedTuple, Self

import numpy as np

from tickmesh.nodes.costs.terms import Box
from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.rules.totals import Method, answer_width, methods_for
from tickmesh.nodes.totals.newton import NewtonSearch
from tickmesh.nodes.totals.sections import SectionSearch
from tickmesh.protocol.arrays import GRAIN, UNBOUNDED, Floats
from tickmesh.protocol.audit import Query, Totals

METHODS: tuple[Method, ...] = ("diagonal", "newton", "sections")
"""In the order in which they are tried."""
_MOST_NUMBERS = 2_000_000
"""In the answers of a node's agents to one query. Costs that need more give no evidence."""
_CRAWL = 1e4
"""Agents stand still if, at their present speed, they would need so many ticks to arrive."""


def search_from(method: str, x: Floats) -> NewtonSearch | SectionSearch:
    return SectionSearch(x) if method == "sections" else NewtonSearch(x, diagonal=method == "diagonal")


def survey(engine: Engine, costs: Objective) -> Totals:
    """For each method, 1 if it cannot find the point that this node's rule is meant to reach."""
    assign, able = engine.assign, methods_for(cost_of(costs)) if _seeks_the_minimum(engine, costs) else []
    unable = [
        method not in able or len(assign.agents) * answer_width(method, assign.dimension) > _MOST_NUMBERS
        for method in METHODS
    ]
    return Totals(sums=np.zeros(0), greatest=np.array(unable, dtype=float))


def _seeks_the_minimum(engine: Engine, costs: Objective) -> bool:
    """A rule that ignores costs finds the mean of where the agents start. That is the minimiser if each
    starts at the bottom of the same round bowl."""
    assign, rule, cost = engine.assign, engine.rule, cost_of(costs)
    if rule.bias() is not None or not assign.flows or not assign.audit:
        return False
    if rule.uses_cost:
        return True
    if assign.start is not None or cost.terms or cost.smooth is None or cost.smooth.diagonal is None:
        return False
    return bool((cost.smooth.diagonal == 1).all() and not cost.smooth.gradient(costs.start()).any())


class Extent(NamedTuple):
    """The box in which some estimates lie. It is empty along a variable that none of them has."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, engine: Engine) -> Self:
        x, held = _whole(engine)
        return cls(np.where(held, x, inf).min(axis=0), np.where(held, x, -inf).max(axis=0))

    def offset(self, point: Floats) -> Floats:
        """The farthest that they are from a point, along each variable."""
        offset: Floats = np.maximum(np.maximum(self.upper - point, point - self.lower), 0)
        return offset


def _whole(engine: Engine) -> tuple[Floats, Floats]:
    """Each agent's estimate as a whole vector, and 1 for the variables that it has."""
    x, spread = engine.state.x, engine.block.spread
    return spread(x), spread(np.ones_like(x))


class Pace(NamedTuple):
    """How some agents move. Of each number, the network has the greatest of any node."""

    motion: float
    """The most that an estimate has lately moved in a tick."""
    apart: float
    """The most that two neighbours differ."""
    peak: float
    """The largest estimate since the rule began. Its state may keep numbers of that size for good."""
    restarts: float

    def stands_still(self, distance: float) -> bool:
        """They would take very long to cover this distance, or are moved only by rounding."""
        return self.motion <= max(distance / _CRAWL, 10 * GRAIN * self.peak)


class Census(NamedTuple):
    """The network at one moment. The last three are given only if a search is to follow."""

    agents: int
    fingerprint: float
    """The same as long as the nodes and their costs are."""
    pace: Pace
    doubt: str
    mean: Floats
    extent: Extent
    limits: Box

    @staticmethod
    def part(engine: Engine, costs: Objective | None, edition: int, pace: Pace, doubt: str) -> Totals:
        """A node's. `edition` changes with its costs."""
        agents = engine.assign.agents
        sums = [np.array([len(agents), zlib.crc32(f"{agents[0]} {edition}".encode())], dtype=float)]
        greatest = [np.array(pace, dtype=float)]
        if costs is not None:
            (x, held), extent = _whole(engine), Extent.of(engine)
            box = cost_of(costs).box or Box(np.array(-UNBOUNDED), np.array(UNBOUNDED))
            sums += [x.sum(axis=0), held.sum(axis=0)]
            greatest += [-extent.lower, extent.upper]
            greatest += [np.broadcast_to(side, x.shape).max(axis=0) for side in (box.lower, -box.upper)]
        return Totals(sums=np.concatenate(sums), greatest=np.concatenate(greatest), doubt=doubt)

    @classmethod
    def of(cls, totals: Totals) -> Self:
        (agents, fingerprint), (x, holders) = totals.sums[:2], np.split(totals.sums[2:], 2)
        pace, sides = np.split(totals.greatest, [len(Pace._fields)])
        below, above, lower, upper = np.split(sides, 4)
        mean, extent, limits = x / np.maximum(holders, 1), Extent(-below, above), Box(lower, -upper)
        return cls(int(agents), fingerprint, Pace(*pace.tolist()), totals.doubt, mean, extent, limits)


def slopes(costs: Objective, query: Query, agents: int, dimension: int) -> Totals:
    """The agents' parts in a round of a search, whose query is its estimate and then its question. A last
    half has the parts' magnitudes, by which the root tells a total from its rounding."""
    estimates, questions = np.hsplit(np.tile(query.numbers, (agents, 1)), [dimension])
    parts = search_from(query.subject, estimates[0]).parts(costs, estimates, questions)
    return Totals(sums=np.concatenate([parts.sum(axis=0), np.abs(parts).sum(axis=0)]), greatest=np.zeros(0))
