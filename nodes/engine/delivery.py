"""What becomes of the messages on exposed links: loss, delay, distortion, and the ledger's corrections."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickmesh.nodes.engine.ledger import Batch, FlowLedger, Ledger, SumLedger
from tickmesh.nodes.engine.silence import Silence
from tickmesh.nodes.engine.sums import put_rows
from tickmesh.nodes.faults import Distortion, LinkFault
from tickmesh.nodes.randomness import KeyedRandom
from tickmesh.nodes.rules import Rule
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.messages import Assign

_WARY_TICKS = 100
"""After a message was late, the ledger's statement rides on every frame for this long."""


class Hazard(NamedTuple):
    """A link fault, with the ticks and the exposed links on which it acts."""

    fault: LinkFault
    ticks: range
    links: Ints | slice
    random: KeyedRandom
    lasting: bool = False


class Delivery:
    """Decides which value the rule gets from each exposed link, for one of a tick's exchanges.

    It applies the link faults, keeps the newest value of each link, and lets the ledger correct that.
    """

    def __init__(
        self,
        exchange: int,
        own: Floats,
        hazards: Sequence[Hazard],
        assign: Assign,
        rule: Rule,
        silence: Silence,
        marks: Mask,
    ) -> None:
        """`marks` says which columns hold the bit masks of `Some` fields, which no fault may distort."""
        self._marks = marks
        self._next_due = assign.tick
        self._exchange = exchange
        self._hazards = hazards
        self._places = np.arange(len(own))
        self._on_the_way: defaultdict[int, list[Batch]] = defaultdict(list)
        self.newest = own
        """Until a neighbour is first heard, an agent's own value stands in."""
        self.sent_at = np.full(len(own), -1)
        self._every, self._wary_until = assign.sums_every, 0
        self.silence = silence
        self._timed = assign.heal_after is not None
        self.heals = rule.heals_links or (self._timed and assign.flows and bool(self._every))
        self.dead: Mask | None = None
        self.ledger: Ledger | None = None
        if self._every:
            repays = rule.conserves and (rule.exact or not rule.uses_cost)
            self.ledger = FlowLedger(own, repays) if assign.flows else SumLedger(own)

    def statement(self, tick: int, sent: Floats) -> Floats | None:
        """The ledger's sums, if they go out with this tick's values. It is called in every tick."""
        if self.ledger is None:
            return None
        sums = self.ledger.statement(sent)
        return sums if tick < self._wary_until or tick % self._every == 0 else None

    def skip_to(self, tick: int) -> None:
        for due in [due for due in self._on_the_way if due < tick]:
            del self._on_the_way[due]
        self._next_due = tick

    def faithful(self, tick: int) -> Mask:
        """The links that have delivered this tick's message, as it was sent."""
        faithful: Mask = self.sent_at == tick
        for hazard in self._hazards:
            if isinstance(hazard.fault, Distortion) and tick in hazard.ticks:
                faithful[hazard.links] = False
        return faithful

    def deliver(
        self, tick: int, batches: list[Batch], weights: Floats | None = None, now: float = 0.0
    ) -> tuple[Floats, Mask | None]:
        """The values that the rule gets in this tick, and where something arrived (None: everywhere)."""
        came = batches
        if self._hazards:
            batches = self._disturb(tick, batches)
        arrived = None
        if len(batches) == 1 and batches[0].tick == tick and len(batches[0].values) == len(self._places):
            self.newest = batches[0].values
            self.sent_at.fill(tick)
        else:
            batches, arrived = self._take_newest(tick, batches)
            if self._every > 1 and self.sent_at.min() < tick:
                self._wary_until = tick + _WARY_TICKS
        if self._timed or self.heals:
            alive = self._alive(tick, came) if self._hazards and not self._timed else arrived
            dead = self.silence.dead(alive, now)
            self.dead = dead if self.heals else None
        if self.ledger is None:
            return self.newest, arrived
        return self.ledger.settle(tick, self.newest, batches, arrived, weights, self.dead), arrived

    def _alive(self, tick: int, came: list[Batch]) -> Mask | None:
        """The links that count as heard from, or None for all. A finite run heals no link whose declared
        fault will end, so only a `lasting` fault makes one silent."""
        alive = np.zeros(len(self._places), dtype=bool)
        for batch in came:
            alive[batch.links] = True
        for hazard in self._hazards:
            if hazard.lasting and tick in hazard.ticks:
                alive[hazard.links] = False
        return None if alive.all() else alive

    def _take_newest(self, tick: int, batches: list[Batch]) -> tuple[list[Batch], Mask]:
        self.newest = self.newest.copy()
        arrived = np.zeros(len(self._places), dtype=bool)
        taken = []
        for batch in sorted(batches, key=lambda batch: -batch.tick):
            if batch.tick < tick:
                batch = batch.where(self.sent_at[batch.links] < batch.tick, self._places)
            put_rows(self.newest, batch.links, batch.values)
            self.sent_at[batch.links] = batch.tick
            arrived[batch.links] = True
            taken.append(batch)
        return taken, arrived

    def _disturb(self, tick: int, batches: list[Batch]) -> list[Batch]:
        """Apply the link faults to what has come. Returns what is delivered in this tick."""
        due = self._on_the_way.pop(tick, [])
        for silent in range(self._next_due, tick) if self._on_the_way else ():  # ticks that the rule skipped
            due += self._on_the_way.pop(silent, [])
        self._next_due = tick + 1
        for batch in batches:
            active = [hazard for hazard in self._hazards if batch.tick in hazard.ticks]
            if not active:
                due.append(batch)
                continue
            lost = np.zeros(len(self._places), dtype=bool)
            delays = None
            for fault, _, links, random, _ in active:
                lost[links] |= fault.lost(random, batch.tick, self._exchange)
                if isinstance(fault, Distortion):
                    batch = self._distorted(batch, fault, links, random)
                if fault.delay():
                    delays = np.zeros_like(self._places) if delays is None else delays
                    delays[links] += fault.delay()
            kept = ~lost[batch.links]
            if delays is None:
                due.append(batch.where(kept, self._places))
                continue
            delays = delays[batch.links]
            for delay in set(delays[kept].tolist()):
                queue = due if batch.tick + delay <= tick else self._on_the_way[batch.tick + delay]
                queue.append(batch.where(kept & (delays == delay), self._places))
        return due

    def _distorted(self, batch: Batch, fault: Distortion, links: Ints | slice, random: KeyedRandom) -> Batch:
        """The values are distorted, and so are the ledger's sums, which cross the same link."""

        def through(rows: Floats, draw: int) -> Floats:
            everywhere = np.zeros((len(self._places), rows.shape[1]))
            everywhere[batch.links] = rows
            everywhere[links] = fault.distorted(
                everywhere[links], random, batch.tick, 2 * self._exchange + draw
            )
            return np.where(self._marks, rows, everywhere[batch.links])

        sums = None if batch.sums is None else through(batch.sums, 1)
        return batch._replace(values=through(batch.values, 0), sums=sums)
