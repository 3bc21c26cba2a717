"""Runs a rule on a block of agents, one tick at a time. The same code serves one agent or a million."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import numpy as np

from tickmesh.nodes.engine.block import LocalBlock
from tickmesh.nodes.engine.exchange import CompiledExchange, Surroundings
from tickmesh.nodes.engine.link_faults import Hazard
from tickmesh.nodes.engine.links import Links
from tickmesh.nodes.engine.masked_fields import Fields, rows_of
from tickmesh.nodes.engine.misbehaviour import Misbehaviour, Misbehaviours
from tickmesh.nodes.engine.parcels import Parcels
from tickmesh.nodes.engine.rows import renumbered
from tickmesh.nodes.engine.sleep import Sleepers
from tickmesh.nodes.engine.wire import Wire
from tickmesh.nodes.faults import FAULTS, effects_of
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.checks import check_state
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Assign

_SAFE_MAGNITUDE = limits.MAGNITUDE**0.5
"""A product of two numbers below this is still within the limit of an estimate."""


class NotFinite(ArithmeticError):
    """In an endless run, some rows have become NaN or infinite. It is raised before they reach a
    neighbour."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


def _layout(assign: Assign) -> tuple[str, int | None]:
    """What two epochs must have in common for one to go on from the other. Names need no equal dimension."""
    return assign.rule, assign.dimension if assign.shared is None else None


class Engine:
    """Runs the rule on one block of agents for one epoch, with the faults that touch them."""

    def __init__(
        self,
        assign: Assign,
        objective: Objective,
        counts: Counter[str],
        last: "Engine | None",
        next_mask: Callable[[int], int] | None = None,
    ) -> None:
        """In a live run it goes on from the `last` epoch's engine, which may be ahead of any sample.

        The bytes that it sends, and the frames that are late or refused, are added to `counts`. A site
        of a pooled fit gives `next_mask`.
        """
        self.assign = assign
        self.now = 0.0
        """The time, by which silence is measured. Its host keeps it."""
        self.fresh = True
        """It has yet to finish a tick."""
        self.tick = self._first_tick = assign.tick
        self.rule = RULES[assign.rule].parse(assign.params, "algorithm")
        self.links = Links(assign)
        self.block = LocalBlock(assign, objective, self.links, getattr(self.rule, "step", None))
        self.wire = Wire(assign, counts)
        if assign.tree is not None:
            self.block.courier, self.block.next_mask = Parcels(self.links, self.wire, counts), next_mask
        self.exchanges: list[CompiledExchange] = []
        """Each is laid out when the rule first sends in it."""
        self.misbehaviours, hazards, sleepers = Misbehaviours(), [], Sleepers(self.links, assign.seed)
        for order in assign.faults:
            on_agents, on_links = effects_of(FAULTS[order.kind].parse(order.params, "faults"))
            if on_agents is not None:
                self.misbehaviours.append(Misbehaviour(on_agents, order, self.links, assign.seed))
            if on_links is not None:
                hazards.append(Hazard(on_links, order, self.links, assign.seed))
                if on_links.idle:
                    sleepers.add(on_links, order)
        heard_at = np.full(len(self.links.exposed), -np.inf)
        guard = self._guard if assign.endless else None
        self._around = Surroundings(
            assign, self.rule, self.links, self.wire, self.misbehaviours, hazards, sleepers, heard_at, guard
        )
        if last is not None and _layout(last.assign) != _layout(assign):
            last = None
        first = self._first_estimates(last)
        self.state = self.before = self.rule.start(first, self.block)
        check_state(self.rule, "start", self.state, first.shape)
        if last is not None:
            self._carry_links(last)
        if assign.metric is not None or last is not None:
            self.block.metric_prox.renew(np.ones(1) if assign.metric is None else assign.metric)
        self.state = self.misbehaviours.hold(self.state, self.tick)

    def _carry_links(self, last: "Engine") -> None:
        """Links that the last epoch had too keep the time when they were last heard and, in a warm start,
        their prices."""
        own, old = self.links.shared_with(last.links)
        if (exchange := last.watched) is not None and exchange.silence is not None:
            exposed = (self.links.place[own] >= 0) & (last.links.place[old] >= 0)
            heard_at = exchange.silence.heard_at
            self._around.heard_at[self.links.place[own[exposed]]] = heard_at[last.links.place[old[exposed]]]
        if self.assign.warm and (prices := last.rule.prices(last.state, last.block)) is not None:
            kept = np.zeros((self.links.count, prices.shape[1]))
            kept[own] = prices[old]
            self.state = self.before = self.rule.priced(self.state, kept)
            self.block.metric_prox.inherit(last.block.metric_prox)

    def _first_estimates(self, last: "Engine | None") -> Floats:
        """The start of the run, or the estimates with which the last epoch ended."""
        assign = self.assign
        x = self.block.keep(self.block.objective.start() if assign.start is None else assign.start).copy()
        resumes = np.full(len(x), self.rule.uses_cost)
        resumes[self.misbehaviours.dishonest_rows(self.tick)] = True
        chosen = resumes[assign.resume_rows]
        x[assign.resume_rows[chosen]] = assign.resume[chosen]
        if last is not None:
            before = renumbered(last.assign.rows, last.assign, assign)
            _, own, old = np.intersect1d(assign.rows, before, return_indices=True)
            sound = resumes[own] & (np.abs(last.state.x[old]).max(axis=1) < _SAFE_MAGNITUDE)
            x[own[sound]] = last.state.x[old[sound]]
        return x

    @property
    def watched(self) -> CompiledExchange | None:
        """The exchange by which the exposed links are judged: the first, once there is one."""
        return self.exchanges[0] if self.exchanges and len(self.links.exposed) else None

    def shift(self) -> float:
        """The most that an estimate has changed in the last tick."""
        return float(np.abs(self.state.x - self.before.x).max())

    def replace_objective(self, objective: Objective) -> None:
        """Go on with new costs. A rule that ignores costs is moved by the change in the readings."""
        if not self.rule.uses_cost:
            shift = self.block.keep(objective.start() - self.block.objective.start())
            self.state = self.state._replace(x=self.state.x + shift)
        self.block.replace_objective(objective)

    def restart(self, count: int, point: Floats | None) -> None:
        """Between two ticks: forget all that the rule and the links hold, and start at this point. Without
        one, or if the rule's answer lies in its start, it starts as the run did."""
        if (exchange := self.watched) is not None and exchange.silence is not None:
            self._around.heard_at[:] = exchange.silence.heard_at
        self.exchanges.clear()
        self.wire.restarts, self._first_tick, self.fresh = count, self.tick, True
        self.block.forget()
        x = self.block.objective.start()
        x = self.block.keep(x if point is None or not self.rule.uses_cost else np.tile(point, (len(x), 1)))
        self.state = self.before = self.misbehaviours.hold(self.rule.start(x.copy(), self.block), self.tick)

    def skip_to(self, tick: int) -> None:
        """Catch up with the others. To the neighbours, the ticks between are lost messages."""
        self.tick = tick
        for exchange in self.exchanges:
            if exchange.faults is not None:
                exchange.faults.skip_to(tick)

    def require_finite(self, array: Floats) -> None:
        """Raise NotFinite if NaN or infinity has come from estimates of a normal size. An overflow after
        steady growth is divergence, which the coordinator judges."""
        if not np.isfinite(array).all() and np.abs(self.state.x).max() < _SAFE_MAGNITUDE:
            bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
            raise NotFinite(bad if len(array) == self.links.height else self.links.owner[bad])

    def run(self) -> Iterator[Mapping[str, bytes] | None]:
        """Tick after tick. It yields None at the end of each, and at each exchange with other nodes a frame
        for each of them. Go on when the `wire` has their answers, or they are waited for no longer."""
        block, links, exchanges, recent = self.block, self.links, self.exchanges, self.wire.recent
        misbehaviours, rule_tick = self.misbehaviours or None, self.rule.tick
        sleepers = self._around.sleepers or None
        varying, remote, guarded = links.varying, links.remote_count > 0, self.assign.endless
        while True:
            tick, state, heard, index = self.tick, self.state, None, 0
            block.begin(tick - self._first_tick)
            if varying:
                links.reweigh(tick)
            if misbehaviours is not None:
                misbehaviours.x = state.x
            ticking: Any = rule_tick(state, block)
            if self.fresh and not isinstance(ticking, Generator):
                raise InputError(f"rule {self.rule.name} sends nothing: its tick needs a yield.")
            try:
                while True:
                    fields = ticking.send(heard)
                    if index == len(exchanges):
                        exchanges.append(CompiledExchange(index, tick, fields, self._around))
                    heard = exchanges[index]
                    heard.send(fields, tick)
                    if remote:
                        yield recent[-1]
                    heard.receive(self.now)
                    index += 1
            except StopIteration as done:
                new = done.value
            if self.fresh:
                check_state(self.rule, "tick", new, state.x.shape)
            if sleepers is not None:
                new = sleepers.undo(state, new, tick)
            if misbehaviours is not None:
                new = misbehaviours.spoil(new, tick)
            if guarded:
                self.require_finite(new.x)
            self.before, self.tick, self.fresh = state, tick + 1, False
            self.state = new if misbehaviours is None else misbehaviours.hold(new, tick + 1)
            yield None

    def _guard(self, fields: Fields) -> Fields:
        for field in fields.values():
            self.require_finite(rows_of(field))
        return fields
