"""The real `Clock` and `Host`s, talking through the codec, on a virtual network and clock.

These drivers do what the two aiohttp services do. One seed always gives the same run.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Concatenate

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.clock.driver import P
from tickmesh.coordinator.entries import Commit, Entry
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.journal import Observer
from tickmesh.drills.wires import End, Task, Timeline, connection
from tickmesh.nodes.dialling import back_off
from tickmesh.nodes.host.driver import HostDriver
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.host.lease import NEVER
from tickmesh.nodes.host.readings import Put
from tickmesh.nodes.host.site import Site
from tickmesh.nodes.objectives import Objective
from tickmesh.protocol import codec
from tickmesh.protocol.errors import TickmeshError, listing
from tickmesh.protocol.messages import Leave, Peer, Stop, ToCoordinator, ToNode, Welcome
from tickmesh.results.result import Result
from tickmesh.running.session import Session

_EVENTS_AT_ONCE = 1_000_000


class NoProgress(TickmeshError):
    """The run has stopped making progress."""


class VirtualNode:
    """One process. `frozen` holds back all that happens to it; `cut_off` keeps it from connecting."""

    def __init__(self, network: "VirtualNetwork", host: Host, url: str) -> None:
        self.host, self.url = host, url
        self.alive, self.cut_off = True, False
        self.uplink: End | None = None
        self.links: dict[str, End] = {}
        self._network, self._timeline = network, network.timeline
        self._host_driver = HostDriver(host, self._tell, self)
        self._wanted: dict[str, Peer] = {}
        self._backlog: list[tuple[Task, tuple[Any, ...]]] | None = None
        self._timer_at = NEVER
        self._later(self._timeline.latency, self._call_coordinator, back_off())

    @property
    def answers(self) -> bool:
        """Whether a request to it would be served."""
        return self.alive and self._backlog is None and not self.cut_off

    def freeze(self) -> None:
        self._backlog = self._backlog or []

    def thaw(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for task, arguments in backlog:
            self.do(task, *arguments)

    def go_offline(self, seconds: float) -> None:
        self.cut_off = True
        for end in self.ends():
            end.sever()
        self._timeline.after(seconds, setattr, self, "cut_off", False)

    def kill(self) -> None:
        self.alive = False
        for end in self.ends():
            end.close()

    def leave(self) -> None:
        if self.uplink is not None:
            self.uplink.send(codec.encode(Leave()))
        self.kill()

    def ends(self) -> list[End]:
        return [*self.links.values(), *([self.uplink] if self.uplink else [])]

    def _later(self, seconds: float, task: Task, *arguments: Any) -> None:
        self._timeline.after(seconds, self.do, task, *arguments)

    def do(self, task: Task, *arguments: Any) -> None:
        """In the process: now, when it thaws, or never if it is dead."""
        if self._backlog is not None:
            self._backlog.append((task, arguments))
        elif self.alive:
            task(*arguments)
            self._pump()

    def _pump(self) -> None:
        host = self.host
        self._host_driver.pump(self._timeline.now)
        if host.stopped is not None:
            self.kill()
        elif host.wake_at < self._timer_at:
            self._timer_at = host.wake_at
            self._timeline.at(host.wake_at, self.do, self._wake, host.wake_at)

    def _wake(self, due: float) -> None:
        if due == self._timer_at:
            self._timer_at = NEVER

    # The coordinator

    def _tell(self, message: ToCoordinator) -> None:
        if self.uplink is not None:
            self.uplink.send(codec.encode(message))

    def _call_coordinator(self, pauses: Iterator[float]) -> None:
        end = self.uplink = None if self.cut_off else self._network.accept()
        if end is None:
            self._later(next(pauses), self._call_coordinator, pauses)
            return
        end.on_frame = partial(self.do, self._from_coordinator)
        end.on_close = partial(self.do, self._coordinator_lost)
        end.send(codec.encode(self.host.hello(self.url)))

    def _from_coordinator(self, text: bytes) -> None:
        message = codec.decode_to_node(text)
        if isinstance(message, Welcome):
            self._later(message.heartbeat, self._beat, self.uplink, message.heartbeat)
        self.host.from_coordinator(message, self._timeline.now)

    def _coordinator_lost(self) -> None:
        self.uplink, pauses = None, back_off()
        self.host.coordinator_lost(self._timeline.now)
        self._later(next(pauses), self._call_coordinator, pauses)

    def _beat(self, end: End, interval: float) -> None:
        if end is self.uplink:
            end.send(codec.encode(self.host.heartbeat()))
            self._later(interval, self._beat, end, interval)

    # The neighbours

    def post(self, frames: Mapping[str, bytes]) -> None:
        for name, text in frames.items():
            if (end := self.links.get(name)) is not None:
                end.send(text)

    def connect(self, peers: Sequence[Peer]) -> None:
        before, self._wanted = self._wanted, {peer.name: peer for peer in peers}
        kept = {name for name, peer in before.items() if self._wants(peer)}
        for name in before:
            if name not in kept and (end := self.links.pop(name, None)):
                end.close()
                self.host.unlinked(name)
        for peer in peers:
            if peer.dial and peer.name not in kept:
                self._later(self._timeline.latency, self._dial, peer, back_off())

    def _wants(self, peer: Peer) -> bool:
        now = self._wanted.get(peer.name)
        return now is not None and (now.url, now.key, now.dial) == (peer.url, peer.key, peer.dial)

    def _dial(self, peer: Peer, pauses: Iterator[float]) -> None:
        if not self._wants(peer) or peer.name in self.links:
            return
        other = self._network.by_url[peer.url]
        known_as = [name for name, known in other._wanted.items() if known.key == peer.key]
        cut = self.cut_off or other.cut_off or {self.host.agents[0], peer.name} in self._network.cut
        if known_as and other.alive and other._backlog is None and not cut:
            near, far = connection(self._timeline)
            self._listen(peer.name, near)
            other.do(other._listen, known_as[0], far)
        else:
            self._later(next(pauses), self._dial, peer, pauses)

    def _listen(self, name: str, end: End) -> None:
        self.hang_up(name)
        self.links[name] = end
        end.on_frame = partial(self.do, self._from_peer, name, end)
        end.on_close = partial(self.do, self._link_lost, name, end)
        self.host.linked(name)

    def _from_peer(self, name: str, end: End, text: bytes) -> None:
        if self.links.get(name) is end:
            self.host.from_peer(name, text, self._timeline.now)

    def _link_lost(self, name: str, end: End) -> None:
        if self.links.get(name) is end:
            self.hang_up(name)

    def hang_up(self, peer: str, reason: str = "") -> None:
        if (end := self.links.pop(peer, None)) is not None:
            end.close()
            self.host.unlinked(peer)
            if (wanted := self._wanted[peer]).dial:
                pauses = back_off()
                self._later(next(pauses), self._dial, wanted, pauses)


class VirtualNetwork:
    """A coordinator and its nodes. A run that is not live needs an `out` to resume from."""

    def __init__(
        self, plan: Plan, timeline: Timeline, out: Path | None = None, observers: Sequence[Observer] = ()
    ) -> None:
        self.timeline = timeline
        self.nodes: dict[str, VirtualNode] = {}
        """The latest process of each node, by name."""
        self.by_url: dict[str, VirtualNode] = {}
        self.killed: set[str] = set()
        """The nodes that the coordinator has ended for a crash fault."""
        self.cut: list[set[str]] = []
        """The pairs of nodes that cannot connect."""
        self.states: dict[str, dict[str, Put]] = {}
        """The state folder of each node that has one."""
        self.session: Session | None = None
        self.hold_at: int | None = None
        self._plan, self._out, self._observers = plan, out, [*observers, self._observe]
        self._recipes: dict[str, Callable[[str], Host]] = {}
        self._ends: dict[int, End] = {}
        self._numbers = itertools.count()
        self._committed_at = 0.0
        self.start_coordinator(resume=False)

    def add(
        self, agents: Sequence[str], cost: Objective | None = None, neighbours: Sequence[str] = ()
    ) -> None:
        """Its readings outlast its process if `states` has a folder for it."""

        def host(incarnation: str) -> Host:
            state = self.states.get(agents[0])
            return Host(
                agents, incarnation, cost, neighbours, state, None if state is None else state.__setitem__
            )

        self._recipes[agents[0]] = host
        self.start(agents)

    def add_site(self, agents: Sequence[str], read: Callable[[dict[str, Any]], Objective]) -> None:
        """A node of a pooled fit. Each of its processes has a key of its own."""
        self._recipes[agents[0]] = lambda incarnation: Host(agents, incarnation, site=Site(read))
        self.start(agents)

    def start(self, agents: Sequence[str]) -> None:
        """Start a new process for a node, unless it has one."""
        name = agents[0]
        self.killed.discard(name)
        if name not in self.nodes or not self.nodes[name].alive:
            url = f"process {len(self.by_url)}"
            self.nodes[name] = self.by_url[url] = VirtualNode(self, self._recipes[name](url), url)

    def cut_link(self, first: str, second: str) -> None:
        self.cut.append({first, second})
        if (end := self.nodes[first].links.get(second)) is not None:
            end.sever()

    def crash_coordinator(self, seconds: float) -> None:
        """End it without a word, and start it again from its record after some time."""
        if (session := self.session) is None or session.clock.ending is not None:
            return
        self.session = None
        session.journal.close()
        for end in self._ends.values():
            end.sever()
        self._ends.clear()
        self.timeline.after(seconds, self.start_coordinator, True)

    def interrupt(self) -> None:
        if self.session is not None:
            self._act(Clock.interrupt)

    def run(self, patience: float = math.inf) -> Result:
        """Raises a Hang if nothing is committed for `patience` seconds, or the same instant never ends."""
        timeline, instant, events = self.timeline, 0.0, 0
        try:
            while (session := self.session) is None or session.clock.ending is None:
                timeline.step()
                events = events + 1 if timeline.now == instant else 0
                instant = timeline.now
                if instant > self._committed_at + patience or events > _EVENTS_AT_ONCE:
                    waiting = listing(session.clock.waiting_for()) if session else "the coordinator"
                    raise NoProgress(f"the run makes no progress; it waits for {waiting}")
        finally:
            result = None if self.session is None else self.session.close()
        assert result is not None
        return result

    def _observe(self, entry: Entry) -> None:
        if isinstance(entry, Commit):
            self._committed_at = self.timeline.now

    def start_coordinator(self, resume: bool) -> None:
        session = self.session = Session(
            self._plan, self._out, self._observers, resume=resume, timer=lambda: self.timeline.now
        )
        session.driver.attach(self, supervisor=self, killable=True)
        for name in sorted(self.killed):  # the record may not say that they were killed
            self.start([name])
        self._timer_at = NEVER
        self._act(Clock.advance)

    def _wake(self, session: Session, due: float) -> None:
        if session is self.session and due == self._timer_at:
            self._timer_at = NEVER
            self._act(Clock.advance)

    def accept(self) -> End | None:
        if self.session is None:
            return None
        near, far = connection(self.timeline)
        number = next(self._numbers)
        self._ends[number] = near
        near.on_frame = lambda text: self._act(Clock.receive, number, codec.decode_to_coordinator(text))
        near.on_close = partial(self.session.driver.act, Clock.disconnected, number)
        return far

    def _act(self, change: Callable[Concatenate[Clock, P], None], *args: P.args, **kwargs: P.kwargs) -> None:
        assert self.session is not None
        session = self.session
        session.driver.act(Clock.hold, self.hold_at)
        session.driver.act(change, *args, **kwargs)
        if session.clock.wake_at < self._timer_at:
            self._timer_at = session.clock.wake_at
            self.timeline.at(self._timer_at, self._wake, session, self._timer_at)

    def send(self, connection: int, message: ToNode) -> None:
        assert self.session is not None
        self._ends[connection].send(codec.encode(message))
        if isinstance(message, Stop):
            self._ends[connection].close()
            self.session.driver.act(Clock.disconnected, connection)

    def drop(self, connection: int) -> None:
        self._ends[connection].close()

    def kill(self, agents: Sequence[str]) -> None:
        self.killed.add(agents[0])
        self.nodes[agents[0]].kill()
