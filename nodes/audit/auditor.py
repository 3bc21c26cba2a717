"""A node's part in the audits of a run: when one begins, what the node answers, and what it then knows."""

from collections.abc import Collection
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np

from tickmesh.nodes.agreement import REST_TICKS
from tickmesh.nodes.audit.census import Census, Extent, Pace, slopes, survey
from tickmesh.nodes.audit.inquiry import Inquirer, distances
from tickmesh.nodes.audit.waves import NO_TOTALS, Waves
from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.objectives import Objective
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.audit import Finding, Query, Totals, Wave
from tickmesh.protocol.errors import ProtocolError

_PAUSE = 0.05
"""The least seconds between two audits. The pause is also twice as long as the last one took."""
_FORSAKEN = 10.0
"""Seconds without a word of any audit, after which a node forgets the last finding and begins its own."""
_SPAN = 3
"""The least ticks over which motion is measured. Some rules take two to show a new cost."""


class Surroundings(Protocol):
    """What an auditor needs of its host."""

    def costs(self) -> tuple[Objective, int]:
        """With all that has been put, and a number that changes whenever they do."""

    def reachable(self) -> Collection[str]:
        """The neighbouring nodes that are heard."""

    def lasting_doubt(self) -> str | None: ...

    def post(self, peer: str, wave: Wave) -> None: ...

    def report(self, text: str) -> None:
        """For the run's events."""


class _Look(NamedTuple):
    """A node as one census saw it."""

    audit: int
    edition: int
    tick: int
    x: Floats


class Auditor:
    """For one epoch. Implements `Participant`.

    An audit takes the costs only once its tree has reached every node. So it takes in all that was put
    anywhere before it came to any one of them.
    """

    def __init__(self, engine: Engine, host: Surroundings, last: "Auditor | None") -> None:
        """`last` is that of the epoch before."""
        assign = engine.assign
        self.findings = 0
        self._begun: int = last._begun if last else 0
        self._peak: float = last._peak if last else 0.0
        self._finding: Finding | None = None
        self._engine, self._host = engine, host
        self._agents = (assign.audit or 0) * (engine.rule.bias() is None)
        """Of the whole network. 0 if the node judges by itself, since it need not agree with the others."""
        self._waves = Waves(assign.agents[0], assign.epoch, self)
        self._inquirer = Inquirer(assign.tolerance / 10 if assign.holdover else inf, host.report)
        self._links: object = None
        self._began_at = self._heard_at = self._due = self._checked_at = -inf
        self._costs = engine.block.objective
        self._apart = 0.0
        self._looks: list[_Look] = []
        """The newest, the last that was kept to measure motion from, and the one kept before."""
        self._basis: _Look | None = None
        """Since when the finding has watched this node."""

    def mend(self) -> None:
        """A connection has opened, so messages may have been lost."""
        self._links = None

    def follow(self, now: float) -> bool:
        """Between two ticks. Returns whether it has begun an audit: then call `rest` with a new time."""
        if now < self._checked_at + _PAUSE / 4:
            return False
        inboxes, self._checked_at = self._engine.wire.inboxes, now
        # A peer that has yet to send a frame may have yet to enter the epoch, and drops its waves.
        before, self._links = self._links, {peer: inboxes[peer].latest[0] >= 0 for peer in self.peers()}
        if forsaken := now > max(self._heard_at, self._due) + _FORSAKEN and not self._waves.idle_root:
            self._finding = None
        if not (forsaken or self._links != before or (self._waves.idle_root and now >= self._due)):
            return False
        self._began_at = self._heard_at = now
        self._waves.begin(self._inquirer.inquire(self._engine.tick))
        return True

    def rest(self, now: float) -> None:
        if self._waves.idle_root:
            self._due = now + max(_PAUSE, 2 * (now - self._began_at))

    def receive(self, peer: str, wave: Wave, now: float) -> None:
        """Raises a ProtocolError if its numbers do not fit."""
        engine, busy = self._engine, not self._waves.idle_root
        self._heard_at = now
        try:
            self._waves.receive(peer, wave)
            if wave.epoch == engine.assign.epoch and wave.query and wave.query.subject == "survey":
                own = self._facing(peer)
                self._apart = max(
                    self._apart, float(np.abs(wave.query.numbers.reshape(own.shape) - own).max())
                )
        except (ValueError, IndexError, OverflowError):
            self.mend()
            raise ProtocolError("the wave's numbers do not fit") from None
        if busy:
            self.rest(now)

    def restart_if_due(self) -> None:
        """Before a tick. A neighbour's frames tell of a restart too, should the finding have been missed."""
        engine, finding = self._engine, self._finding or Finding(agents=0)
        count = max([finding.restarts, *(inbox.restarts for inbox in engine.wire.inboxes.values())])
        self._peak = max(self._peak, float(np.abs(engine.state.x).max()))
        if count > engine.wire.restarts and self._agents and engine.assign.holdover:
            self._peak = 0.0
            engine.restart(count, finding.location.centre if finding.location else None)

    def standing(self) -> dict[str, Any]:
        """The key `audit` of `GET /estimate`. Its distances hold for the node's present estimates too."""
        finding, basis = self._finding or Finding(agents=0), self._basis
        bound, distance = finding.bound, finding.distance
        if finding.location is not None:
            own = distances(Extent.of(self._engine), finding.location)
            bound, distance = max(bound or 0.0, own[0]), max(distance or 0.0, own[1])
        return {
            "begun": self._begun,
            "covers": basis.audit if basis and self._finding else 0,
            "outdated": self._finding is None or basis is None or basis.edition != self._host.costs()[1],
            "majority": 2 * finding.agents > self._agents,
            "bound": bound,
            "distance": distance,
            "doubt": finding.doubt or None,
        }

    # As a participant

    def peers(self) -> Collection[str]:
        return self._host.reachable() if self._agents else ()

    def send(self, peer: str, wave: Wave) -> None:
        if wave.query is not None and wave.query.subject == "survey":
            wave = wave.model_copy(
                update={"query": Query(subject="survey", numbers=self._facing(peer).ravel())}
            )
        self._host.post(peer, wave)

    def answer(self, query: Query) -> Totals:
        engine = self._engine
        if query.subject == "survey":
            self._begun, self._apart = self._begun + 1, 0.0
            return survey(engine, self._host.costs()[0])
        if query.subject == "census":
            return self._census(searched=bool(query.numbers.any()))
        try:
            return slopes(self._costs, query, len(engine.assign.agents), engine.assign.dimension)
        except Exception:  # a user's cost may raise anything at a point that the rule would never try
            return NO_TOTALS

    def conclude(self, finding: Finding) -> None:
        if any(array.shape != (self._engine.assign.dimension,) for _, array in finding.location or ()):
            raise ProtocolError("the finding has the wrong size")
        if self._looks:  # motion shows a new cost only if it was there when the measuring began
            self._finding, self._basis = finding, self._looks[0 if finding.location else -1]
            self.findings += 1

    def _census(self, searched: bool) -> Totals:
        engine, (self._costs, edition) = self._engine, self._host.costs()
        now = _Look(self._begun, edition, engine.tick, engine.state.x)
        kept = self._looks[1:]
        self._looks = [now, *([now, *kept[:1]] if not kept or now.tick >= kept[0].tick + _SPAN else kept)]
        since = self._looks[-1]
        ticks = now.tick - since.tick
        # Without a search, speed is all the evidence. That of prices is how far neighbours are apart.
        slowness = 0.0 if searched else engine.rule.time_constant(engine.state, engine.block)
        speeds = np.maximum(np.abs(now.x - engine.before.x), np.abs(now.x - since.x) / max(ticks, 1))
        motion = float((speeds * np.maximum(slowness / REST_TICKS, 1)).max()) if ticks >= _SPAN else inf
        apart = max(self._apart, self._apart_inside()) if self._agents and engine.assign.flows else 0.0
        apart *= max(float(np.mean(slowness)), 1.0)
        pace, doubt = Pace(motion, apart, self._peak, engine.wire.restarts), self._host.lasting_doubt() or ""
        return Census.part(engine, self._costs if searched else None, edition, pace, doubt)

    def _facing(self, peer: str) -> Floats:
        """The estimates at this end of the links to a peer."""
        engine = self._engine
        rows: Floats = engine.state.x[engine.links.exposed_owner[engine.wire.inboxes[peer].links]]
        return rows

    def _apart_inside(self) -> float:
        assign, x = self._engine.assign, self._engine.state.x
        inside = np.isin(assign.link_from, assign.rows)
        far_ends = np.searchsorted(assign.rows, assign.link_from[inside])
        return float(np.abs(x[assign.link_row[inside]] - x[far_ends]).max(initial=0))
