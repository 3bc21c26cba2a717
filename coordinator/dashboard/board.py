"""The live view of a run. Pages ask for it, so one that is stalled or closed costs the run nothing."""

import asyncio
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.clock.driver import Act
from tickmesh.coordinator.clock.view import ClockView
from tickmesh.coordinator.dashboard import series
from tickmesh.coordinator.dashboard.answer import answer_tables, progress, variable_names
from tickmesh.coordinator.dashboard.scene import Scene, subtitle
from tickmesh.coordinator.dashboard.speed import Stragglers, tick_rate
from tickmesh.coordinator.dashboard.warnings import held_up, silent_nodes, warnings
from tickmesh.coordinator.entries import Commit, Ending, Entry
from tickmesh.coordinator.record.journal import Journal
from tickmesh.protocol.tables import Table, Whole

_NEXT_VIEW_WITHIN = 3.0
"""Seconds after which an open page has asked again."""
_ON_PACE = 0.8
_LATE_SHARE = 0.5
"""A node that holds up the others for more of the time than this is marked late."""
_ROWS, _DIGITS = 200, 6
_VARIABLES = 2000
"""The first so many can be chosen."""


class Wish(Table):
    """What a page wants to see."""

    variable: Whole = 0
    agent: Whole | None = None
    span: Whole = 0
    """The last so many ticks, or 0 for all."""
    graph: str = ""
    """The key of the graph that it has already."""


class Board:
    """What the HTTP routes share: the run to read, the way to change it, and what pages have seen."""

    def __init__(self, clock: ClockView, journal: Journal, act: Act) -> None:
        self.clock, self.journal, self.act = clock, journal, act
        self.seen_at = -math.inf
        """When a page last asked for the view."""
        self.present_at = -math.inf
        """When a page's open connection was last known to be there."""
        self.awaiting_page = False
        self._so_far: Ending | None = None
        """Kept until the run gives more."""
        self._end_seen = asyncio.Event()
        self._sampled, self._sampled_at = False, time.monotonic()
        """Whether this coordinator has had a sample, and when it last did or else began."""
        self._stragglers = Stragglers()
        journal.observers.append(self._observe)
        pauses = [event.kind for event in journal.events if event.kind in ("paused", "unpaused")]
        if pauses[-1:] == ["paused"] and clock.pause_at is None:
            act(Clock.note, "unpaused", "The pause has ended with the last coordinator, and the run goes on.")

    def _observe(self, entry: Entry) -> None:
        self._so_far = None
        if isinstance(entry, Commit):
            self._sampled, self._sampled_at = True, time.monotonic()

    def await_page(self) -> None:
        """Pause until a page has come, or somebody takes the controls."""
        self.awaiting_page = True
        self.act(Clock.pause, self.clock.next_stand)

    def stop_awaiting(self) -> None:
        if self.awaiting_page:
            self.pause_at(None)

    def pause_at(self, tick: int | None) -> None:
        self.awaiting_page = False
        self.act(Clock.pause, tick)
        self.act(Clock.advance)

    async def farewell(self) -> None:
        """If a page is open, give it the moment that it needs to learn how the run ended."""
        if (left := self.seen_at + _NEXT_VIEW_WITHIN - time.monotonic()) > 0:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._end_seen.wait(), left)

    def record(self) -> dict[str, Any] | None:
        """How the recording goes, if there is one."""
        journal = self.journal
        return {"trouble": journal.trouble, "missed": journal.missed} if journal.record else None

    def contact(self, agent: int | None) -> dict[str, Any] | None:
        """What an agent's node would say in `GET /estimate`, as far as it shows from here."""
        members = self.clock.members
        hosts = (member for member in members if agent is not None and agent in member.numbers)
        if agent is None or (member := next(hosts, None)) is None or self.clock.ending is not None:
            return None
        if (name := members.topology.ids[agent]) in self.clock.gone:
            return None
        return {
            "agent": agent,
            "age": None if member.sampled_at is None else max(0.0, self.seen_at - member.sampled_at),
            "coordinator": member not in silent_nodes(self.clock),
            "silent": list(map(members.topology.called, member.unheard.get(name, [])[:20])),
        }

    @property
    def state(self) -> str:
        clock = self.clock
        if clock.ending is not None:
            return clock.ending.outcome.status
        if clock.epoch is None:
            return "starting"
        return "paused" if clock.pause_at is not None and clock.pause_at <= clock.tick else "running"

    @property
    def rate(self) -> float:
        idle = time.monotonic() - self._sampled_at
        return tick_rate(self.journal.commits, idle) if self.state == "running" else 0.0

    def view(self, wish: Wish) -> dict[str, Any]:
        self.seen_at = time.monotonic()
        self.stop_awaiting()
        if self.clock.ending is not None:
            self._end_seen.set()
        clock, plan, topology = self.clock, self.clock.plan, self.clock.members.topology
        latest = self.journal.commits[-1] if self.journal.commits else None
        shares = self._stragglers.shares(latest.point.seconds, clock.tracker.waited) if latest else {}
        if self.rate * clock.period > _ON_PACE:  # such waits are only the nodes' timers, out of phase
            shares = {}
        hosted = {member.name: len(member.numbers) for member in clock.members}
        scene = Scene(
            topology,
            [fault.spec for fault in clock.timetable.faults],
            list(self.journal.events),
            clock.tick,
            clock.epoch.number if clock.epoch else 0,
            lost=clock.gone,
            suspects=clock.suspects,
            late=[node for node, share in shares.items() if share > _LATE_SHARE and hosted.get(node) == 1],
            silent=[agent for member in silent_nodes(clock) for agent in member.hello.agents],
        )
        since = max(0, clock.tick - wish.span) if wish.span else 0
        commits = series.thinned(self.journal.commits, since, scene.moments())
        commits = series.broken(commits, scene.outages())
        so_far = self._so_far = self._so_far or clock.so_far()
        names = variable_names(so_far, plan.scenario, _VARIABLES)
        variable = min(wish.variable, len(names) - 1)
        key = f"{clock.welcome.run}.{len(topology.ids)}.{topology.checksum}.{len(names)}.{names[0]}"
        converged, standing = progress(clock.tracker.measurement, plan.scenario.unit)
        selected = topology.ids[wish.agent] if wish.agent is not None and wish.agent < scene.size else ""
        state = "waiting" if self.state == "running" and held_up(clock) else self.state
        stalled = self.state != "paused" and not clock.ending and self.seen_at - self._sampled_at > 1.5
        return scene.document() | {
            "title": plan.scenario.description,
            "subtitle": subtitle(plan.scenario, topology),
            "state": state,
            "age": self.seen_at - self._sampled_at if self._sampled else None,
            "pausing": clock.pause_at is not None,
            "reason": clock.ending.outcome.reason if clock.ending else standing if latest else None,
            "converged": state == "optimal" if clock.ending else converged,
            "bound": so_far.outcome.error_bound if clock.ending else clock.tracker.measurement.bound,
            "answer": answer_tables(so_far, plan.scenario, _ROWS, topology.called, _DIGITS),
            "agent": wish.agent,
            "decision": (so_far.outcome.decisions or {}).get(selected, [])[variable : variable + 1],
            "decision_unit": plan.scenario.decision_unit,
            "unit": plan.scenario.unit,
            "next_stand": clock.next_stand,
            "last_tick": plan.scenario.run.last_tick,
            "period": clock.period,
            "rate": self.rate,
            "variable": variable,
            "key": key,
            "graph": None if wish.graph == key else scene.graph() | {"variables": names},
            "x": np.ascontiguousarray(so_far.x[: scene.size, variable]),
            "measures": series.measures(commits),
            "traces": series.traces(commits, variable, scene.size, scene.traced(wish.agent)),
            "holding": [(node, share, hosted[node]) for node, share in shares.items() if node in hosted][:5],
            "waiting_for": clock.waiting_for()[:100] if stalled or clock.epoch is None else [],
            "contact": self.contact(wish.agent),
            "warnings": warnings(clock, self.journal),
        }
