"""Names the agents whose messages are wild or stuck, from what their neighbours heard.

Only messages that came in time are evidence, so a slow or lossy link makes nobody a suspect.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.checkpoint import StoredFloats, StoredInts
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.samples import Snapshot
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.plan import Plan
from tickmesh.protocol.arrays import GRAIN, Floats, Ints, Mask
from tickmesh.protocol.messages import Sample

WILD = "its neighbours heard other values than its rule made"
STUCK = "its messages stay the same, though its neighbours pull it elsewhere"
_NOTICEABLE = 1e-6
"""Relative to the estimates' size, a pull that no rounding could swallow."""
_STILL_TICKS = 10


class Witnessed(NamedTuple):
    """What was reported about the links that were witnessed from both ends."""

    links: Ints
    heard: Floats
    said: Floats
    """By the sender, of the same message."""
    timely: Mask


@dataclass
class DetectorState:
    """What one sample leaves for the next. It lists only the rows in doubt, so it is small in any network."""

    rows: StoredInts = field(default_factory=lambda: np.empty(0, np.int64))
    """Those that stand still, though their neighbours pull them."""
    pressed_since: StoredFloats = field(default_factory=lambda: np.empty(0))
    """For each, the tick since which it has."""
    links: StoredInts = field(default_factory=lambda: np.empty(0, np.int64))
    """The links on which they send."""
    heard: StoredFloats = field(default_factory=lambda: np.empty(0))
    """What was last heard on each."""
    owed: bool = True
    """At the last sample, some message may not have come."""


class SuspectDetector:
    """Follows one epoch. It works on rows: agents or, in the reduced form, an agent's variables."""

    def __init__(self, plan: Plan, epoch: Epoch, state: DetectorState) -> None:
        self._plan, self.epoch, self._state = plan, epoch, state
        self._size = size = len(epoch.topology.ids) * epoch.stride
        self._reverse = np.searchsorted(
            epoch.listener * size + epoch.sender, epoch.sender * size + epoch.listener
        )
        self._degree = np.bincount(epoch.listener, minlength=size)
        # In a lone pair, the ledger can hold one exactly at the mean while the other catches up.
        alone = np.bincount(epoch.listener, self._degree[epoch.sender], size) == 1
        self._linear: Mask = plan.rule.linear & ~alone
        """The rows that pass on every change in their neighbours."""
        self._hubs: Mask = (self._degree == epoch.topology.present.sum() - 1) & (not plan.rule.uses_cost)
        """They hear all, so the ledger can hold them at the mean while the others make good a loss."""
        # Where links come and go, an agent stands still for as long as its own are off.
        on = plan.scenario.weights.probability
        self._patience = _STILL_TICKS * len(epoch.setup.weights.link) * (math.ceil(3 / on) if on < 1 else 1)
        self._varying = self._patience > _STILL_TICKS

    def observe(self, snapshot: Snapshot, before: Floats, samples: dict[Member, Sample]) -> dict[int, str]:
        """The numbers of the agents that this sample tells against, each with the reason."""
        epoch, state = self.epoch, self._state
        since, last_heard = np.full(self._size, np.inf), np.full(len(epoch.sender), np.nan)
        since[state.rows], last_heard[state.links] = state.pressed_since, state.heard
        links, heard, said, timely = self._witnessed(samples)
        listener, sender = epoch.listener[links], epoch.sender[links]
        untrue = timely & (np.abs(heard - said) > 1e-9 * np.abs(said))
        # One neighbour's word is not enough where others heard the truth.
        wild = 2 * self._count(sender, untrue) > self._count(sender, timely)
        margin = _NOTICEABLE * (float(np.fmax.reduce(np.abs(snapshot.x), None)) or 1.0)
        # A message that holds a huge price stays the same only because its rounding swallows each change.
        same = (heard == last_heard[links]) & (GRAIN * np.abs(heard) < margin)
        repeats = self._count(sender, timely & same) > 0
        last_heard[links] = heard
        owed, state.owed = state.owed, not timely.all()

        x, before = snapshot.x.reshape(self._size, -1), before.reshape(self._size, -1)
        still = (x == before).all(axis=1)
        since[~still] = np.inf
        # Only an agent that heard all its neighbours, and heard the truth, has no excuse for standing still.
        idle = still & (self._count(listener, timely & ~untrue) == self._degree)
        # Where links come and go, one that heard nothing for a while may still have none on when it does.
        watched = idle if self._varying else idle | (still & self._linear)
        if len(incoming := links[watched[listener]]):
            free = self._free(snapshot)
            pressed = idle & self._cornered(snapshot, incoming, margin, free)
            if self._plan.rule.linear:
                senders = epoch.sender[incoming]
                pulled = self._pulled(
                    (x - before)[senders] * free[epoch.listener[incoming]], incoming, margin
                )
                if owed and self._hubs.any():
                    pulled &= ~self._hubs | self._pulled(
                        x[senders] - x[epoch.listener[incoming]], incoming, margin
                    )
                pressed |= self._linear & pulled
            since[idle & ~pressed & ~self._linear] = np.inf
            since[pressed] = np.minimum(since[pressed], snapshot.tick)
        since[listener[untrue]] = np.inf  # a neighbour that lies does not pass on how it moves
        stuck = idle & repeats & (snapshot.tick - since >= self._patience)
        self._keep(since, last_heard)
        found = ((STUCK, np.flatnonzero(stuck)), (WILD, np.flatnonzero(wild)))
        return {row // epoch.stride: why for why, rows in found for row in rows.tolist()}

    def _keep(self, since: Floats, heard: Floats) -> None:
        state, pressed = self._state, np.isfinite(since)
        state.rows, state.links = (
            np.flatnonzero(pressed),
            np.flatnonzero(pressed[self.epoch.sender] & np.isfinite(heard)),
        )
        state.pressed_since, state.heard = since[state.rows], heard[state.links]

    def _count(self, rows: Ints, which: Mask) -> Ints:
        return np.bincount(rows[which], minlength=self._size)

    def _witnessed(self, samples: dict[Member, Sample]) -> Witnessed:
        heard, said = np.full((2, len(self._reverse)), np.nan)
        timely = np.zeros(len(heard), dtype=bool)
        for member, sample in samples.items():
            if (witness := sample.witness) is not None:
                links = self.epoch.parts[member].links[witness.links]
                heard[links], timely[links] = witness.heard, witness.timely
                said[self._reverse[links]] = witness.said
        links = np.flatnonzero(~np.isnan(heard + said))
        return Witnessed(links, heard[links], said[links], timely[links])

    def _free(self, snapshot: Snapshot) -> Mask:
        """By row and variable. A linear rule's proximal step can hold an honest agent at a kink."""
        low, rule = snapshot.low.reshape(self._size, -1), self._plan.rule
        if snapshot.high is None or not (rule.linear and rule.uses_cost):
            return np.ones(low.shape, dtype=bool)
        return ~(low < snapshot.high.reshape(low.shape))

    def _pulled(self, moves: Floats, incoming: Ints, margin: float) -> Mask:
        """A linear rule passes on every change in its neighbours' sum. Where do `moves` not cancel?"""
        epoch = self.epoch
        weights = epoch.setup.weights.link[:, epoch.edge[incoming]].mean(axis=0)[:, None]
        pulled = np.ones(self._size, dtype=bool)
        for terms in (weights * moves, moves):  # some rules weigh their links, and some do not
            total = np.zeros((self._size, moves.shape[1]))
            np.add.at(total, epoch.listener[incoming], terms)
            pulled &= (np.abs(total) > margin).any(axis=1)
        return pulled

    def _cornered(self, snapshot: Snapshot, incoming: Ints, margin: float, free: Mask) -> Mask:
        """The rows that lie beyond all their neighbours, with no cost to hold them there."""
        epoch = self.epoch
        x, low = snapshot.x.reshape(self._size, -1), snapshot.low.reshape(self._size, -1)
        high = low if snapshot.high is None else snapshot.high.reshape(self._size, -1)
        least, most = np.full_like(x, np.inf), np.full_like(x, -np.inf)
        sender = epoch.sender[incoming]
        lowest = highest = x[sender]
        if self._plan.rule.linear and self._plan.rule.uses_cost:  # it may send the point after its own step
            lowest = np.where(high[sender] > 0, -np.inf, lowest)
            highest = np.where(low[sender] < 0, np.inf, highest)
        np.minimum.at(least, epoch.listener[incoming], lowest)
        np.maximum.at(most, epoch.listener[incoming], highest)
        above, below = x > most + margin, x < least - margin
        if self._plan.rule.uses_cost:
            above, below = above & (low >= 0), below & (high <= 0)
        # Under a constraint, neighbours need not agree; and a robust rule may ignore all of a few neighbours.
        bound = (self._plan.basis is None) & (self._degree > epoch.setup.outliers_dropped)
        # A nonseparable cost reports one of its subgradients, and another may well hold the agent.
        held = snapshot.readouts.nonseparable or epoch.catalogue is not None
        cornered: Mask = bound & (not held) & ((above | below) & free).any(axis=1)
        return cornered
