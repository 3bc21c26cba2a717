"""A block's links: who hears whom, and with which weight.

A link is *exposed* if something can happen to a message on it: it leaves the node, or a fault touches
it. Only those links carry rows of their own. On the others an agent reads its neighbour's row in place.
"""

from functools import cached_property

import numpy as np

from tickmesh.nodes.engine.rows import renumbered
from tickmesh.nodes.engine.sums import WeightedSum
from tickmesh.nodes.randomness import LINKS, KeyedRandom
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.messages import Assign


class Links:
    """The links of one block, as index arrays. A link has a direction, and belongs to the agent that listens
    on it: `owner` has that agent's row."""

    def __init__(self, assign: Assign) -> None:
        self._assign = assign
        self.height = len(assign.rows)
        self.owner = assign.link_row
        self.count = len(self.owner)
        self._source = np.searchsorted(assign.rows, assign.link_from)
        self._stride = assign.dimension if assign.reduced else 1

        ways = assign.link_ways
        self.hears: Mask | None = None if ways is None else ways[:, None] % 2 == 1
        self.tells: Mask | None = None if ways is None else ways[:, None] > 1
        """On a directed graph, columns with the links that lead in, and with those that lead out."""

        remote = np.concatenate([peer.links for peer in assign.peers] or [np.zeros(0, dtype=np.int64)])
        inside = self._faulty_inside(remote)
        self.exposed = np.concatenate([remote, inside])
        """The links to each peer in turn, then the faulty ones inside the block."""
        self.remote_count = len(remote)
        self.exposed_owner = self.owner[self.exposed]
        self.place = np.full(self.count, -1)
        """Where each link stands among the exposed."""
        self.place[self.exposed] = np.arange(len(self.exposed))
        self.facing = self.place[self.reverse[inside]] if len(inside) else inside
        """For each exposed link inside the block, the place of the link that sends to it."""

        self.column = np.where(self.place < 0, self._source, self.height + self.place)
        """Each link's row in the pool: the block's own rows, then the exposed links'."""
        own = np.arange(self.height)
        self.mix = WeightedSum(
            np.concatenate([self.owner, own]),
            np.concatenate([self.column, own]),
            np.concatenate([assign.link_weight[0], assign.own_weight[0]]),
            (self.height, self.height + len(self.exposed)),
        )
        self.varying = len(assign.link_weight) > 1 or assign.link_probability < 1
        self.exposed_weights: Floats | None = None
        """Where the weights vary: a column with this tick's, for the exposed links."""

    def _faulty_inside(self, remote: Ints) -> Ints:
        touched = np.zeros(self.count, dtype=bool)
        for order in self._assign.faults:
            touched[order.links] = True
            touched |= np.isin(self.owner, order.rows)
        touched[remote] = False
        if touched.any():
            touched[self.reverse[touched]] = True
        return np.flatnonzero(touched)

    @cached_property
    def reverse(self) -> Ints:
        """For each link inside the block, the link that runs the other way."""
        span = max(self._assign.rows.max(), self._assign.link_from.max(initial=0)) + 1
        keys = self.owner * span + self._assign.link_from
        found = np.searchsorted(keys, self._source * span + self._assign.rows[self.owner])
        return np.asarray(np.minimum(found, self.count - 1))

    @cached_property
    def total(self) -> WeightedSum:
        return WeightedSum(self.owner, np.arange(self.count), np.ones(self.count), (self.height, self.count))

    @cached_property
    def weighted_total(self) -> WeightedSum:
        weights = self._assign.link_weight[0]
        return WeightedSum(self.owner, np.arange(self.count), weights, (self.height, self.count))

    @cached_property
    def leak(self) -> Floats | None:
        """A column with 1 less each row's sum of W. None if that is only rounding, as under consensus."""
        leak = 1 - self.mix(np.ones((self.height + len(self.exposed), 1)))
        leak[np.abs(leak) < 1e-11] = 0
        return leak if leak.any() else None

    @cached_property
    def degree(self) -> Floats:
        return np.bincount(self.owner, minlength=self.height).astype(float)[:, None]

    @cached_property
    def in_degree(self) -> Floats:
        return self.degree if self.hears is None else self.total(self.hears.astype(float))

    @cached_property
    def out_degree(self) -> Floats:
        return self.degree if self.tells is None else self.total(self.tells.astype(float))

    @cached_property
    def outward(self) -> int:
        return int(self.out_degree.sum())

    @cached_property
    def neighbours(self) -> int:
        """Links out to agents. In the reduced form, the links of their shared variables count as one."""
        if not self._assign.reduced:
            return self.outward
        return int(self.pairs.max(initial=-1)) + 1

    @cached_property
    def pairs(self) -> Ints:
        """For each link, a number that it has in common with all others from the same agent to the same."""
        own, other = self.ends(slice(None))
        return np.unique(own * (other.max(initial=0) + 1) + other, return_inverse=True)[1]

    def agents(self, rows: Ints) -> Ints:
        """The numbers of the agents that these rows belong to."""
        return self._assign.rows[rows] // self._stride

    def ends(self, links: Ints | slice) -> tuple[Ints, Ints]:
        """The numbers of the agent that owns each link, and of its neighbour."""
        return self.agents(self.owner[links]), self._assign.link_from[links] // self._stride

    def shared_with(self, other: "Links") -> tuple[Ints, Ints]:
        """The places here and there of the links that both have."""
        new, old = self._assign, other._assign
        ends = (
            (new.rows[new.link_row], new.link_from),
            (renumbered(old.rows[old.link_row], old, new), renumbered(old.link_from, old, new)),
        )
        span = 1 + max(senders.max(initial=0) for _, senders in ends)
        keys = [listeners * span + senders for listeners, senders in ends]
        _, own, others = np.intersect1d(keys[0], keys[1], return_indices=True)
        return own, others

    @cached_property
    def _random(self) -> KeyedRandom:
        ends = self.ends(slice(None))
        return KeyedRandom(self._assign.seed, LINKS, np.minimum(*ends), np.maximum(*ends))

    def reweigh(self, tick: int) -> None:
        """Take this tick's weights. An agent keeps the weight of a link that is off."""
        assign = self._assign
        phase = tick % len(assign.link_weight)
        weights, own = assign.link_weight[phase], assign.own_weight[phase]
        if assign.link_probability < 1:
            off = weights * ~self._random.below(assign.link_probability, tick)
            weights, own = weights - off, own + self.total(off[:, None])[:, 0]
        self.mix.reweigh(np.concatenate([weights, own]))
        self.weighted_total.reweigh(weights)
        self.exposed_weights = weights[self.exposed, None]
