"""A run as the page draws it. The dashboard makes one from the live clock, and a report from a record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tickmesh.coordinator.dashboard import series
from tickmesh.coordinator.entries import CLEARING, Event
from tickmesh.coordinator.plan import PlannedFault
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.errors import agents_named, counted, listing
from tickmesh.protocol.scenario import FaultSpec, Scenario

LINKS = 6000
_TRACES = 20
_EVENTS = 200
_FAULTS = 200
_MARKS = {"delayed": "late", "slow": "late", "sleep": "late", "crash": "lost"}
_OUTAGES = ("cut", "partition")


def fault_text(spec: FaultSpec, called: Callable[[str], str]) -> str:
    if spec.kind == "cut":
        return f"cut: {listing(['–'.join(map(called, link)) for link in spec.params['links']], most=3)}"
    return f"{spec.kind}: {agents_named(list(map(called, spec.nodes)))}" if spec.nodes else spec.kind


def subtitle(scenario: Scenario, topology: Topology) -> str:
    size = f"{counted(len(topology.ids), 'agent')} · {counted(len(topology.edges), 'link')}"
    size += (
        ""
        if topology.one_way is None
        else f", {2 * len(topology.edges) - len(topology.arrows):,} of them one-way"
    )
    return f"{size} · {scenario.algorithm.name} on the {scenario.objective.kind} objective"


@dataclass(frozen=True, eq=False)
class Scene:
    """The graph at one tick, with its faults, its events and the agents to mark."""

    topology: Topology
    faults: Sequence[FaultSpec]
    events: Sequence[Event]
    tick: int
    epoch: int
    lost: Iterable[str]
    suspects: Iterable[str]
    """All that ever were. The events tell which have been cleared."""
    late: Iterable[str] = ()
    silent: Iterable[str] = ()
    """Those whose nodes cannot be heard."""

    @property
    def size(self) -> int:
        """How many agents are drawn."""
        return min(len(self.topology.ids), series.AGENTS)

    def graph(self) -> dict[str, Any]:
        edges = self.topology.edges
        edges = edges[edges[:, 1] < self.size]
        if len(edges) > LINKS:
            edges = edges[np.random.default_rng(0).choice(len(edges), LINKS, replace=False)]
        ways = np.concatenate([edges, edges[:, ::-1]])
        return {
            "ids": list(self.topology.ids[: self.size]),
            "labels": list((self.topology.labels or self.topology.ids)[: self.size]),
            "places": self.topology.points(self.size),
            "edges": edges.tolist(),
            "one_way": ways[~self.topology.leads(ways[:, 1], ways[:, 0])].tolist(),
            "agents": len(self.topology.ids),
            "links": len(self.topology.edges),
        }

    def document(self) -> dict[str, Any]:
        starts = [event.tick for event in self.events if event.kind == "epoch"]
        epochs = enumerate(starts, self.epoch + 1 - len(starts))
        return {
            "tick": self.tick,
            "epoch": self.epoch,
            "marks": list(self.marks.items()),
            "faults": [self._fault(*pair) for pair in list(enumerate(self.faults))[-_FAULTS:]],
            "epochs": [{"tick": tick, "number": number} for number, tick in epochs][-_EVENTS:],
            "events": [
                {"tick": event.tick, "kind": event.kind, "text": self._with_labels(event)}
                for event in self.events[-_EVENTS:]
            ],
        }

    @cached_property
    def marks(self) -> dict[int, list[str]]:
        """By agent's number, all that is wrong with it."""
        last = {
            agent: one.kind
            for one in self.events
            if one.kind in ("suspect", *CLEARING)
            for agent in one.agents
        }
        suspects = [agent for agent in self.suspects if last.get(agent) not in CLEARING]
        named = [("lost", self.lost), ("silent", self.silent), ("suspect", suspects), ("late", self.late)]
        named += [
            (_MARKS.get(spec.kind, spec.kind), spec.nodes or [])
            for spec in self.faults
            if spec.active(self.tick) and spec.kind not in _OUTAGES
        ]
        marks: dict[int, list[str]] = {}
        for mark, agents in named:
            for number in self._drawn(agents):
                if mark not in marks.setdefault(number, []):
                    marks[number].append(mark)
        return marks

    def traced(self, selected: int | None = None) -> list[int]:
        """The agents that get a line: the selected one, those that were ever at fault, and a spread."""
        chosen = [] if selected is None or selected >= self.size else [selected]
        faulty = self._drawn(agent for spec in self.faults for agent in spec.nodes or [])
        chosen += list(dict.fromkeys([*self.marks, *faulty]))[: _TRACES // 2]
        spread = np.linspace(0, self.size - 1, min(self.size, _TRACES)).round().astype(int)
        return sorted({*chosen, *spread.tolist()})

    def moments(self) -> set[int]:
        """The ticks at which something happened, where thinning must not cut a corner."""
        return {*(event.tick for event in self.events[-_EVENTS:]), *self.outages()[-_EVENTS:]}

    def outages(self) -> list[int]:
        """The ticks before which some samples are missing."""
        return [event.tick for event in self.events if event.kind in ("holdover", "gap")]

    def _with_labels(self, event: Event) -> str:
        """Events are recorded with ids alone."""
        names = [name for agent in event.agents[:6] if (name := self.topology.called(agent)) != agent]
        return event.text + f" · {', '.join(names)}" * bool(names)

    def _drawn(self, agents: Iterable[str]) -> list[int]:
        numbers = (self.topology.number.get(agent, self.size) for agent in agents)
        return [number for number in numbers if number < self.size]

    def _fault(self, number: int, spec: FaultSpec) -> dict[str, Any]:
        links = self.topology.edges[:0]
        if spec.kind in _OUTAGES and spec.active(self.tick):
            fault, edges = PlannedFault(spec, "link", honest=True), self.topology.edges
            first, second = edges[edges[:, 1] < self.size].T
            cut = fault.touches(self.topology, first, second) | fault.touches(self.topology, second, first)
            links = np.column_stack([first[cut], second[cut]])[:LINKS]
        return {
            "id": number,
            "kind": spec.kind,
            "text": fault_text(spec, self.topology.called),
            "start": spec.start,
            "stop": spec.stop,
            "agents": self._drawn(spec.nodes or []),
            "links": links.tolist(),
        }
