"""One of a tick's exchanges, laid out once for a whole epoch: its buffer, its views and its stages.

    the rule's fields → masks → guard → behaviours → one-way links → ledger → frames
    frames → link faults → newest values → silence → ledger → masks → what the rule hears

Only the exposed links pass through stages, and only through those that the epoch needs. On the others, an
agent reads its neighbour's row in place.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.engine.ledger import FlowLedger, Ledger, ledger_for
from tickmesh.nodes.engine.link_faults import Hazard, LinkFaults
from tickmesh.nodes.engine.links import Links
from tickmesh.nodes.engine.masked_fields import MARKS, Fields, rows_of, unpacked, with_masks, zero_unsent
from tickmesh.nodes.engine.misbehaviour import Misbehaviours
from tickmesh.nodes.engine.silence import Silence
from tickmesh.nodes.engine.sleep import Sleepers
from tickmesh.nodes.engine.transit import Batch, Stage, Transit, keep_newest
from tickmesh.nodes.engine.wire import Wire
from tickmesh.nodes.rules.base import PerLink, Rule, Some
from tickmesh.nodes.rules.checks import check_fields
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.messages import Assign

FieldStage = Callable[[Any], Fields]
"""A stage before the fields are put on the links."""


class Surroundings(NamedTuple):
    """All that decides which stages an epoch's exchanges need."""

    assign: Assign
    rule: Rule
    links: Links
    wire: Wire
    misbehaviours: Misbehaviours
    hazards: Sequence[Hazard]
    sleepers: Sleepers
    heard_at: Floats
    """When each exposed link was last heard, in an earlier epoch."""
    guard: FieldStage | None
    """Refuses numbers that are not finite."""


class CompiledExchange:
    """Implements `Heard`. Its buffer is used again in each tick, so a rule is given only new arrays."""

    def __init__(self, index: int, tick: int, sent: Any, around: Surroundings) -> None:
        """`sent` is the first that the rule yields in it."""
        links = self._links = around.links
        check_fields(around.rule, sent, index, links, bool(around.assign.sums_every))
        self._exposed, self._times, self._masked = len(links.exposed) > 0, 0, Counter[str]()
        fields = self._fields = with_masks(sent, links.owner, links.tells, Counter())
        widths = [rows_of(field).shape[1] for field in fields.values()]
        ends = np.cumsum([0, *widths]).tolist()
        self._width = sum(rows_of(fields[name]).shape[1] for name in sent)
        self.columns = {name: slice(ends[place], ends[place + 1]) for place, name in enumerate(fields)}
        """Where each field stands in a row."""

        self._pool = self._heard = np.zeros((self._exposed * links.height + len(links.exposed), ends[-1]))
        """The block's own rows, and below them the newest from each exposed link."""
        self._own = self._pool[: links.height]
        self._per_link = [name for name, field in fields.items() if isinstance(field, PerLink)]
        self._views = [
            (name, self._own[:, at]) for name, at in self.columns.items() if name not in self._per_link
        ]
        self._parts = {name: (slice(None), self.columns[name]) for name, _ in self._views if self._exposed}
        self._mixed: Floats | None = None

        self.transit = Transit(index, tick, self._pool[links.height :])
        self.faults: LinkFaults | None = None
        self.silence: Silence | None = None
        self.ledger: Ledger | None = None
        self._preparing: list[FieldStage] = (
            [self._mask] if len(fields) > len(sent) or not self._exposed else []
        )
        if around.guard is not None:
            self._preparing.append(around.guard)
        self._outgoing: list[Stage] = []
        self._incoming: list[Stage] = []
        if self._exposed:
            self.transit.newest[...] = first = self._on_links()
            self._install(around, first, np.repeat([name.endswith(MARKS) for name in fields], widths))

    def _install(self, around: Surroundings, first: Floats, marks: Mask) -> None:
        assign, rule, links, wire, misbehaviours, hazards, sleepers, heard_at, _ = around
        outgoing, incoming = self._outgoing, self._incoming
        if misbehaviours:
            outgoing.append(partial(misbehaviours.send, self.columns, self._per_link))
        if links.tells is not None:
            outgoing.append(partial(_zero_the_way_back, links.tells[links.exposed]))
        alike = not (outgoing or self._per_link)  # so far, an agent tells all its neighbours the same
        if assign.sums_every:
            self.ledger = ledger_for(first, assign, rule, links)
            outgoing.append(self.ledger.state)
        if links.remote_count:
            sending, collecting = wire.stages(
                self.transit, links.exposed_owner if alike else None, bool(marks.any())
            )
            outgoing += sending
            incoming.append(collecting)
        if len(links.facing):
            incoming.append(partial(_pass_inside, links))
        if hazards:
            self.faults = LinkFaults(hazards, assign.tick, marks)
            incoming.append(self.faults)
        incoming.append(keep_newest)
        timed = assign.heal_after is not None
        heals = rule.heals_links or (timed and assign.flows and self.ledger is not None)
        if timed or heals:
            alive = Transit.arrived if timed or self.faults is None else self.faults.alive
            self.silence = Silence(heard_at, assign.heal_after, alive, heals)
            incoming.append(self.silence)
        if sleepers and isinstance(self.ledger, FlowLedger):
            incoming.append(partial(sleepers.settle, self.ledger))
        elif self.ledger is not None:
            incoming.append(self.ledger.settle)
        if marks.any():
            incoming.append(partial(zero_unsent, self.columns))

    # The engine's side

    def send(self, fields: Any, tick: int) -> None:
        self._times += 1
        for prepare in self._preparing:
            fields = prepare(fields)
        self._fields = fields
        if self._exposed:
            transit = self.transit
            transit.tick = tick
            transit.meant = transit.sent = self._on_links()
            for stage in self._outgoing:
                stage(transit)

    def _mask(self, fields: Any) -> Fields:
        """Without exposed links no layout binds the rule, so a field may become a `Some` at any tick."""
        for field in fields.values():
            if type(field) is Some:
                self._times -= 1
                return with_masks(fields, self._links.owner, self._links.tells, self._masked)
        return fields  # type: ignore[no-any-return]

    def take_traffic(self) -> Counter[str]:
        """The messages and numbers that the rule has sent in it since the last call."""
        traffic, times, self._masked, self._times = self._masked, self._times, Counter(), 0
        traffic["messages"] += times * self._links.neighbours
        traffic["numbers"] += times * self._width * self._links.outward
        return traffic

    def _on_links(self) -> Floats:
        """What each exposed link is to be sent, with the fields side by side."""
        fields, links = self._fields, self._links
        for name, view in self._views:
            view[...] = fields[name]
        rows: Floats = self._own.take(links.exposed_owner, 0)
        for name in self._per_link:
            rows[:, self.columns[name]] = rows_of(fields[name]).take(links.exposed, 0)
        return rows

    def receive(self, now: float) -> None:
        """Take what has come. The rule may then read it."""
        if self._exposed:
            transit = self.transit
            transit.now, transit.batches, transit.complete = now, [], True
            for stage in self._incoming:
                stage(transit)
            self._mixed, self._heard = None, self._pool
            if transit.used is not transit.newest:
                self._heard = np.concatenate((self._own, transit.used))

    def faithful(self, tick: int) -> Mask:
        """The exposed links that have delivered this tick's message, as it was sent."""
        faithful: Mask = self.transit.sent_at == tick
        for links in self.faults.distorting(tick) if self.faults else ():
            faithful[links] = False
        return faithful

    # The rule's side

    def _own_rows(self, field: str) -> Floats:
        own = self._fields[field]
        if isinstance(own, PerLink):
            raise TypeError(f"field {field!r} was sent per link, so it is read with each()")
        return own

    def mix(self, field: str) -> Floats:
        if field not in self._parts:
            return self._links.mix(self._own_rows(field))
        if self._mixed is None:  # one product serves all fields
            self._mixed = self._links.mix(self._heard)
        return np.ascontiguousarray(self._mixed[self._parts[field]])

    def each(self, field: str) -> Floats:
        links, own = self._links, self._fields[field]
        if not isinstance(own, PerLink):
            pool = self._heard[:, self.columns[field]] if self._exposed else own
            return self._inward(pool.take(links.column, 0))
        values = own.values.take(links.reverse, 0)
        if self._exposed:
            values[links.exposed] = self.transit.used[:, self.columns[field]]
        return self._inward(values)

    def _inward(self, per_link: Floats) -> Floats:
        return per_link if self._links.hears is None else np.where(self._links.hears, per_link, 0)

    def _differences(self, field: str) -> Floats:
        differences = self._own_rows(field).take(self._links.owner, 0)
        differences -= self.each(field)
        return self._inward(differences)

    def apart(self, field: str) -> Floats:
        apart, leak = self._links.weighted_total(self._differences(field)), self._links.leak
        return apart if leak is None else apart + leak * self._own_rows(field)

    def gap(self, field: str) -> Floats:
        return self._links.total(self._differences(field))

    def sent(self, field: str) -> Mask:
        width = rows_of(self._fields[field]).shape[1]
        if field + MARKS not in self._fields:
            return np.broadcast_to(self.fresh, (self._links.count, width))
        return self.fresh & unpacked(self.each(field + MARKS), width)

    @property
    def fresh(self) -> Mask:
        links, missing = self._links, self.transit.missing
        fresh = np.ones((links.count, 1), dtype=bool)
        if missing is not None:
            fresh[links.exposed[missing]] = False
        return fresh if links.hears is None else fresh & links.hears

    @property
    def lag(self) -> Floats:
        lag = np.zeros((self._links.count, 1))
        lag[self._links.exposed, 0] = np.maximum(self.transit.tick - self.transit.sent_at, 0)
        return lag

    @property
    def dead(self) -> Mask | None:
        if self.transit.missing is None:
            return None
        dead = np.zeros((self._links.count, 1), dtype=bool)
        if self.transit.dead is not None:
            dead[self._links.exposed, 0] = self.transit.dead
        return dead


def _zero_the_way_back(leads_out: Mask, transit: Transit) -> None:
    """Against a one-way link, frames carry only zeros, which keep the nodes in step."""
    transit.sent = np.where(leads_out, transit.sent, 0)


def _pass_inside(links: Links, transit: Transit) -> None:
    """The messages on the exposed links whose two ends are in this block."""
    sums = None if transit.sums is None else transit.sums.take(links.facing, 0)
    inside = slice(links.remote_count, None)
    transit.batches.append(Batch(inside, transit.tick, transit.sent.take(links.facing, 0), sums))
