"""Runs a rule on a block of agents, one tick at a time. The same code serves one agent or a million."""

from collections import Counter
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.engine.block import LocalBlock
from tickmesh.nodes.engine.delivery import Delivery, Hazard
from tickmesh.nodes.engine.ledger import Batch
from tickmesh.nodes.engine.links import Hearing, Links
from tickmesh.nodes.engine.masked_fields import MARKS, Fields, rows_of, with_masks, zero_unsent
from tickmesh.nodes.engine.misbehaviour import Misbehaviour, ticks_of
from tickmesh.nodes.engine.silence import Silence
from tickmesh.nodes.faults import FAULTS, Behaviour, Blackout, FalseSamples, Glitch, LinkFault
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.randomness import FAULTS as FAULT_STREAMS
from tickmesh.nodes.randomness import KeyedRandom
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.base import PerLink, Some
from tickmesh.nodes.rules.checks import check_fields, check_state
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Assign, FaultOrder, Sample

_SAFE_MAGNITUDE = limits.MAGNITUDE**0.5
"""A product of two numbers below this is still within the limit of an estimate."""


class Outgoing(NamedTuple):
    """What must go to other nodes in one exchange. The links to the peers are the first rows."""

    exchange: int
    values: Floats
    sums: Floats | None


class NotFinite(ArithmeticError):
    """In an endless run, some rows have become NaN or infinite. It is raised before they reach a
    neighbour."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


@dataclass
class Lane:
    """The state of the exposed links for one of a tick's exchanges. A rule with two exchanges has two
    lanes."""

    columns: dict[str, slice]
    delivery: Delivery
    together: bool
    """Every field has a row for each agent, so they can be handled as one array."""
    meant: Floats
    """What the rule last asked to send, before any behaviour."""
    marked: bool
    """Of some field, only some entries are sent."""


def _side_by_side(fields: Fields) -> Floats:
    arrays: list[Any] = [*fields.values()]
    joined: Floats = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=1)
    return joined


class Engine:
    """Runs the rule on one block of agents for one epoch, with the faults that touch them."""

    def __init__(self, assign: Assign, objective: Objective, last: "Engine | None" = None) -> None:
        """In a live run it goes on from the `last` epoch's engine, which may be ahead of any sample."""
        self.assign = assign
        self.now = 0.0
        """The time, by which silence is measured. Its host keeps it."""
        self.fresh = True
        """It has yet to finish a tick."""
        self.tick = self._first_tick = assign.tick
        self.rule = RULES[assign.rule].parse(assign.params, "algorithm")
        self._rule_tick = self.rule.tick
        self.links = Links(assign)
        self.block = LocalBlock(assign, objective, self.links, getattr(self.rule, "step", None))
        self.lanes: list[Lane] = []
        self.traffic: Counter[str] = Counter()
        """The messages and numbers sent, until its host takes them."""
        self._exchanges = 0
        self._misbehaviours: list[Misbehaviour] = []
        self._hazards: list[Hazard] = []
        for order in assign.faults:
            fault = FAULTS[order.kind].parse(order.params, "faults")
            if isinstance(fault, Behaviour):
                self._misbehaviours.append(Misbehaviour(fault, order, self.links, assign.seed))
            elif isinstance(fault, LinkFault):
                self._hazards.append(self._hazard(fault, order))
        if last is not None and (last.assign.rule, last.assign.dimension) != (assign.rule, assign.dimension):
            last = None
        first = self._first_estimates(last)
        self.state = self.before = self.rule.start(first, self.block)
        check_state(self.rule, "start", self.state, first.shape)
        self._heard_at = np.full(len(self.links.exposed), -np.inf)
        if last is not None:
            self._carry_links(last)
        if assign.metric is not None or last is not None:
            self.block.metric_prox.renew(np.ones(1) if assign.metric is None else assign.metric)
        self._apply_holds()

    def _carry_links(self, last: "Engine") -> None:
        """Links that the last epoch had too keep the time when they were last heard and, in a warm start,
        their prices."""
        own, old = self.links.shared_with(last.links)
        if last.lanes:
            exposed = (self.links.place[own] >= 0) & (last.links.place[old] >= 0)
            heard_at = last.lanes[0].delivery.silence.heard_at
            self._heard_at[self.links.place[own[exposed]]] = heard_at[last.links.place[old[exposed]]]
        if self.assign.warm and (prices := last.rule.prices(last.state, last.block)) is not None:
            kept = np.zeros((self.links.count, prices.shape[1]))
            kept[own] = prices[old]
            self.state = self.before = self.rule.priced(self.state, kept)
            self.block.metric_prox.inherit(last.block.metric_prox)

    def _hazard(self, fault: LinkFault, order: FaultOrder) -> Hazard:
        everywhere = len(order.links) == len(self.links.exposed)  # then no index is needed
        touched = self.links.exposed if everywhere else order.links
        random = KeyedRandom(self.assign.seed, FAULT_STREAMS + order.stream, *self.links.ends(touched))
        places = slice(None) if everywhere else self.links.place[touched]
        return Hazard(fault, ticks_of(order), places, random, order.lasting)

    def _first_estimates(self, last: "Engine | None") -> Floats:
        """The start of the run, or the estimates with which the last epoch ended."""
        assign = self.assign
        x = self.block.keep(self.block.objective.start() if assign.start is None else assign.start).copy()
        resumes = np.full(len(x), self.rule.uses_cost)
        resumes[self.misbehaving()] = True
        chosen = resumes[assign.resume_rows]
        x[assign.resume_rows[chosen]] = assign.resume[chosen]
        if last is not None:
            _, own, old = np.intersect1d(assign.rows, last.assign.rows, return_indices=True)
            sound = resumes[own] & (np.abs(last.state.x[old]).max(axis=1) < _SAFE_MAGNITUDE)
            x[own[sound]] = last.state.x[old[sound]]
        return x

    def _active(self) -> list[Misbehaviour]:
        return [one for one in self._misbehaviours if self.tick in one.ticks]

    def misbehaving(self) -> Ints:
        """The rows that do not follow the rule in the coming tick."""
        rows = [one.rows for one in self._active() if not one.behaviour.honest]
        return np.concatenate(rows) if rows else self.assign.rows[:0]

    def _apply_holds(self) -> None:
        """Let the misbehaving agents overwrite their estimates, as a stubborn one does."""
        for one in self._active():
            self.state = one.hold(self.state)

    def pause(self) -> float:
        """The seconds that slow agents add to the coming tick."""
        return max((one.behaviour.pause() for one in self._active()), default=0) if self._misbehaviours else 0

    def blackout(self) -> float:
        """The seconds for which a fault takes the node's network away, from the coming tick."""
        if not self._misbehaviours:
            return 0
        return max(
            (one.behaviour.seconds for one in self._active() if isinstance(one.behaviour, Blackout)),
            default=0,
        )

    def as_reported(self, sample: Sample) -> Sample | None:
        """The sample that goes to the coordinator: this one, unless a fault forges or withholds it."""
        for one in self._active():
            if isinstance(one.behaviour, FalseSamples):
                return one.behaviour.forged(sample, len(self.assign.agents))
        return sample

    def shift(self) -> float:
        """The most that an estimate has changed in the last tick."""
        return float(np.abs(self.state.x - self.before.x).max())

    def replace_objective(self, objective: Objective) -> None:
        """Go on with new costs. A rule that ignores costs is moved by the change in the readings."""
        if not self.rule.uses_cost:
            shift = self.block.keep(objective.start() - self.block.objective.start())
            self.state = self.state._replace(x=self.state.x + shift)
        self.block.replace_objective(objective)

    def skip_to(self, tick: int) -> None:
        """Catch up with the others. To the neighbours, the ticks between are lost messages."""
        self.tick = tick
        for lane in self.lanes:
            lane.delivery.skip_to(tick)

    def require_finite(self, array: Floats) -> None:
        """Raise NotFinite if NaN or infinity has come from estimates of a normal size. An overflow after
        steady growth is divergence, which the coordinator judges."""
        if not np.isfinite(array).all() and np.abs(self.state.x).max() < _SAFE_MAGNITUDE:
            bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
            raise NotFinite(bad if len(array) == self.links.height else self.links.owner[bad])

    def step(self) -> Generator[Outgoing, list[Batch], None]:
        """One tick. It pauses at each exchange that involves other nodes, to be given what they sent."""
        links, first, guarded = self.links, self.fresh, self.assign.endless
        self.block.begin(self.tick - self._first_tick)
        if links.varying:
            links.reweigh(self.tick)
        ticking = self._rule_tick(self.state, self.block)
        if first and not isinstance(ticking, Generator):
            raise InputError(f"rule {self.rule.name} sends nothing: its tick needs a yield.")
        heard = None
        for exchange in range(limits.EXCHANGES + 1):
            try:
                yielded = ticking.send(heard)  # type: ignore[arg-type]
            except StopIteration as done:
                state = done.value
                break
            fields = self._wire_fields(exchange, yielded)
            for field in fields.values() if guarded else ():
                self.require_finite(rows_of(field))
            if len(links.exposed):
                heard = yield from self._exchange(exchange, fields)
            else:
                heard = Hearing(links, fields)
        if first:
            check_state(self.rule, "tick", state, self.state.x.shape)
        for one in self._active() if self._misbehaviours else ():
            if isinstance(one.behaviour, Glitch):
                state = state._replace(
                    x=np.where(np.isin(np.arange(links.height), one.rows)[:, None], np.nan, state.x)
                )
        if guarded:
            self.require_finite(state.x)
        self.before, self.state, self.fresh = self.state, state, False
        self.tick += 1
        if self._misbehaviours:
            self._apply_holds()

    def _wire_fields(self, exchange: int, fields: Mapping[str, Floats | PerLink | Some]) -> Fields:
        """The fields as they are sent. It counts them as traffic, and checks them in the first tick."""
        links, traffic = self.links, self.traffic
        if exchange == self._exchanges:
            check_fields(self.rule, fields, exchange, links, bool(self.assign.sums_every))
            self._exchanges += 1
        width = 0
        for field in fields.values():
            if isinstance(field, Some):
                return with_masks(fields, links.owner, links.tells, traffic)
            width += (field.values if isinstance(field, PerLink) else field).shape[1]
        traffic["messages"] += links.neighbours
        traffic["numbers"] += width * links.outward
        return fields  # type: ignore[return-value]

    def _exchange(self, exchange: int, fields: Fields) -> Generator[Outgoing, list[Batch], Hearing]:
        links, tick = self.links, self.tick
        if exchange == len(self.lanes):
            self.lanes.append(self._open_lane(exchange, fields))
        lane = self.lanes[exchange]
        own = _side_by_side(fields) if lane.together else None
        values = lane.meant = self._on_links(fields) if own is None else own.take(links.exposed_owner, 0)
        if self._misbehaviours:
            values = self._misbehave(exchange, fields, values.copy())
        if links.tells is not None:  # the way back carries only zeros, which keep the nodes in step
            values = np.where(links.tells[links.exposed], values, 0)

        sums = lane.delivery.statement(tick, values)
        batches = (yield Outgoing(exchange, values, sums)) if links.remote_count else []
        if len(links.facing):
            inside = slice(links.remote_count, None)
            facing_sums = None if sums is None else sums.take(links.facing, 0)
            batches.append(Batch(inside, tick, values.take(links.facing, 0), facing_sums))
        received, arrived = lane.delivery.deliver(tick, batches, links.exposed_weights, self.now)
        if lane.marked:
            received = zero_unsent(received, lane.columns)
        return Hearing(links, fields, received, lane.columns, arrived, own, lane.delivery.dead)

    def _on_links(self, fields: Fields) -> Floats:
        """What each exposed link is sent, the fields side by side."""
        links = self.links
        parts = [
            field.values.take(links.exposed, 0)
            if isinstance(field, PerLink)
            else field.take(links.exposed_owner, 0)
            for field in fields.values()
        ]
        return np.concatenate(parts, axis=1)

    def _open_lane(self, exchange: int, fields: Fields) -> Lane:
        widths = [rows_of(field).shape[1] for field in fields.values()]
        ends = np.cumsum([0, *widths]).tolist()
        columns = {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(fields)}
        values = self._on_links(fields)
        marks = np.repeat([name.endswith(MARKS) for name in fields], widths)
        silence = Silence(self._heard_at, self.assign.heal_after)
        delivery = Delivery(exchange, values, self._hazards, self.assign, self.rule, silence, marks)
        together = not any(isinstance(field, PerLink) for field in fields.values())
        return Lane(columns, delivery, together, values, bool(marks.any()))

    def _misbehave(self, exchange: int, fields: Fields, values: Floats) -> Floats:
        for one in self._active():
            for index, (name, columns) in enumerate(self.lanes[exchange].columns.items()):
                per_link = isinstance(fields[name], PerLink)
                if name.endswith(MARKS):
                    continue
                one.send(name, values[:, columns], per_link, self.state.x, self.tick, 256 * exchange + index)
        return values
