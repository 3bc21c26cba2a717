"""Brings about what a random schedule holds, on the virtual network."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import orjson

from tickmesh.coordinator.entries import Commit, Entry, Event
from tickmesh.drills.controller import Controller
from tickmesh.drills.schedules import HORIZON, Mishap, ReadingSwap, Schedule, Spike
from tickmesh.drills.virtual import VirtualNetwork, VirtualNode
from tickmesh.drills.wires import Timeline
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.trust import NotReady
from tickmesh.planning.planner import make_plan
from tickmesh.planning.sources import scenario
from tickmesh.protocol.arrays import Floats

_ROUND = 0.25
"""Seconds between the rounds of the supervisor, which starts again the nodes that were evicted."""
_TRUSTED = 45
"""Ticks for which a live run stays trusted before it ends. An epoch that is due has begun by then."""
_FORGOTTEN = 3.0
"""Seconds for which a node that has lost its readings goes without them."""


class Stage:
    """Brings about a schedule's mishaps, ends them, and holds the run at the horizon until then."""

    def __init__(self, schedule: Schedule, seed: int, out: Path | None, events: list[Event]) -> None:
        self.commits: list[Commit] = []
        self.costs = schedule.costs
        """With the changes that have been made."""
        self._schedule, self._events = schedule, events
        self._timeline = Timeline(seed, schedule.latency)
        self._waiting = list(schedule.mishaps)
        self._changes, self._spikes = list(schedule.changes), list(schedule.spikes)
        self._joiner = schedule.joiner
        self._unhealed = len(schedule.mishaps) + len(schedule.changes) + len(schedule.spikes)
        self._down: list[str] = []
        self._tick = 0
        plan = make_plan(scenario(schedule.scenario), advised=False)
        self.network = VirtualNetwork(plan, self._timeline, out, [self._observe])
        self.controller = Controller(schedule, self.network) if plan.scenario.run.endless else None
        self._live = plan.scenario.run.live
        self.must_be_trusted = self._live and schedule.easy
        self._last_tick = math.inf if self._live else schedule.ticks
        self._given_up_at = math.inf
        self.network.hold_at = None if self._live else HORIZON
        self.network.states = {agents[0]: {} for agents in schedule.nodes if self._live}
        for agents in schedule.nodes:
            if schedule.scenario["objective"].get("private"):
                self.network.add_site(agents, partial(self._rows, agents))
            else:
                self.network.add(agents, self._cost(agents) if agents[0] in schedule.private else None)
        self._timeline.after(_ROUND, self._supervise, 0)

    def _cost(self, agents: list[str]) -> Objective:
        """The scenario holds the constraints of those that it plans for."""
        rows = [self._schedule.agents.index(agent) for agent in agents]
        return self._schedule.costs.objective(rows, constrained=agents == ["new"])

    def _rows(self, agents: list[str], model: object) -> Objective:
        return self._cost(agents)

    def _observe(self, entry: Entry) -> None:
        if isinstance(entry, Event):
            self._events.append(entry._replace(seconds=self._timeline.now))
        elif isinstance(entry, Commit):
            self._tick = entry.point.tick
            self.commits.append(entry)
            for mishap in [mishap for mishap in self._waiting if mishap.tick <= self._tick + 10]:
                self._waiting.remove(mishap)
                self._timeline.after(mishap.delay, self._strike, mishap)
            for change in [change for change in self._changes if change.tick <= self._tick + 20]:
                self._changes.remove(change)
                self._timeline.after(0, self._swap, change)
            for spike in [spike for spike in self._spikes if spike.tick <= self._tick]:
                self._spikes.remove(spike)
                self._timeline.after(0.001, self._spike, spike)
            if self._tick >= self._last_tick:
                self._timeline.after(0, self.network.interrupt)
            if self._joiner and self._joiner[0] <= self._tick:
                self.network.add(["new"], self._cost(["new"]), self._joiner[1])
                self._joiner = None

    def _supervise(self, calm_rounds: int) -> None:
        network = self.network
        for name in network.nodes:
            if name not in self._down and name not in network.killed:
                network.start([name])
        members = network.session.clock.members if network.session else None
        connected = {member.hello.url for member in members.connected.values()} if members else set()
        living = (node for name, node in network.nodes.items() if name not in network.killed)
        calm = not self._unhealed and all(node.url in connected and node.uplink for node in living)
        if calm and calm_rounds and self._tick == HORIZON:
            network.hold_at = None
        if self.controller and self._live and calm and calm_rounds and self._tick >= 2 * HORIZON:
            self._given_up_at = min(self._given_up_at, self._tick + self._schedule.ticks)
            trusted = not isinstance(self.controller.answer, NotReady)
            self._last_tick = min(self._last_tick, self._tick + _TRUSTED) if trusted else self._given_up_at
        self._timeline.after(_ROUND, self._supervise, calm * (calm_rounds + 1))

    def _swap(self, change: ReadingSwap) -> None:
        self._put(change.row, lambda: self.costs.each[self.costs.reading][change.other], self._healed)

    def _spike(self, spike: Spike) -> None:
        usual = self.costs.each[self.costs.reading][spike.row]
        back = partial(self._put, spike.row, lambda: usual, self._healed)
        self._put(spike.row, lambda: usual + spike.size, partial(self._timeline.after, spike.seconds, back))

    def _put(self, row: int, reading: Callable[[], Floats], then: Callable[[], None]) -> None:
        """As soon as the agent's node can take it."""
        agent = self._schedule.agents[row]
        node = next(node for node in self.network.nodes.values() if agent in node.host.agents)
        if not node.answers or node.host.engine is None:
            self._timeline.after(_ROUND, self._put, row, reading, then)
            return
        self.costs = self.costs.with_reading(row, new := reading())
        node.do(node.host.update, agent, {self.costs.reading: new})
        self._events.append(
            Event(self._tick, self._timeline.now, "mishap", f"Agent {agent} gets a new reading.")
        )
        if self.controller is not None:
            self.controller.has_put(agent, self.costs)
        then()

    def _put_again(self, agent: str) -> None:
        row = self._schedule.agents.index(agent)
        self._put(row, lambda: self.costs.each[self.costs.reading][row], self._healed)

    def _strike(self, mishap: Mishap) -> None:
        kind, name, seconds = mishap.kind, mishap.node, mishap.seconds
        node, dice, later = (
            self.network.nodes[name],
            self._timeline.random,
            partial(self._timeline.after, seconds),
        )
        text = "The coordinator is killed" if kind == "coordinator" else f"Node {name}: {kind}"
        self._events.append(Event(self._tick, self._timeline.now, "mishap", f"{text}, for {seconds:.2g} s."))
        match kind:
            case "kill" | "leave" | "forget":
                (node.leave if kind == "leave" else node.kill)()
                self._down.append(name)
                later(self._down.remove, name)
                while kind == "forget" and (state := self.network.states[name]):
                    self._unhealed += 1
                    self._timeline.after(seconds + _FORGOTTEN, self._put_again, state.popitem()[0])
            case "freeze":
                node.freeze()
                later(node.thaw)
            case "cut off":
                node.go_offline(seconds)
            case "reset" if node.ends():
                dice.choice(node.ends()).sever()
            case "stall" if node.ends():
                end = dice.choice(node.ends())
                dice.choice([end, end.other]).stall(seconds)
            case "garbage":
                self._send_garbage(node)
            case "relink":
                others = [agent for agent in self._schedule.agents if agent != name]
                wanted = dice.sample(others, dice.randint(1, min(3, len(others))))
                node.do(node.host.links.ask, name, wanted, lambda refusal: None)
            case "coordinator":
                self.network.crash_coordinator(seconds)
        later(self._healed)

    def _healed(self) -> None:
        self._unhealed -= 1

    def _send_garbage(self, node: VirtualNode) -> None:
        if node.host.engine is None:
            return
        frame = {"type": "values", "epoch": node.host.engine.assign.epoch, "tick": node.host.engine.tick + 1}
        frame |= {"exchange": 0, "values": [[1.0]] * 99}
        wrong_size = orjson.dumps(frame)
        for end in node.links.values():
            for text in (b"{", wrong_size, wrong_size.replace(b"1.0", b"NaN"), b"[" * 999):
                end.send(text)
