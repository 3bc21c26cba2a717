"""Nodes come and go: they are let in, taken back, suspected and put out."""

import math
from collections.abc import Iterable, Sequence

from tickmesh.coordinator.clock import handover
from tickmesh.coordinator.clock.actions import Drop
from tickmesh.coordinator.clock.standing import Standing
from tickmesh.coordinator.members import attendance
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.suspects.screening import Suspicion
from tickmesh.coordinator.verdict.inquiry import Inquiry
from tickmesh.protocol.errors import InputError, agents_named
from tickmesh.protocol.messages import (
    Grant,
    Heartbeat,
    Hello,
    Stop,
)

MOST_NAMED = 100
"""Suspects of one sample that each get an event."""


class Gate(Standing):
    def _greet(self, connection: int, hello: Hello) -> None:
        member = self.members.find(hello.incarnation)
        try:
            if member is not None and member.hello.agents != hello.agents:
                raise InputError("another node has this incarnation.")
            for rival in [] if member else self.members.check(hello, self.welcome, self._now):
                self._send(
                    rival.connection, Stop(status="refused", reason="another node has taken its place.")
                )
                self._remove(rival, "lost", "was replaced by a new process")
                if rival.awaiting_reconnect:  # the new process goes on from the record
                    self._forgotten.difference_update(rival.numbers.tolist())
        except InputError as error:
            self._send(connection, Stop(status="refused", reason=str(error)[:2000]))
            self.note("refused", f"A node was refused: {error}", hello.agents[:1])
            return
        self._send(connection, self.welcome)
        if hello.epoch is not None:
            self._next_epoch = max(self._next_epoch, min(hello.epoch, self._next_epoch + 1000) + 1)
        window, adrift = (
            self._window,
            self.plan.scenario.run.live and hello.holds_over and hello.epoch is not None,
        )
        known, member = member is not None, member or self._admit(hello, connection)
        self.members.connect(member, connection)
        self.members.revise(member, hello.revised)
        member.heard_at = self._now
        member.follow(Heartbeat(tick=hello.tick, adrift=adrift), self._now)
        if self.epoch is not None:
            self.epoch.retell()
        if member.awaiting_reconnect:
            self._welcome_back(member, hello)
        elif known and window is not None and member in window.epoch.parts:
            if window.inquiry is not None:
                self._ask(window.inquiry, [member])
            elif isinstance(window.orders, Grant) or member not in window.samples:
                member.in_holdover = False
                self._send(connection, window.order_for(member))

    def _admit(self, hello: Hello, connection: int) -> Member:
        run, member = self.plan.scenario.run, self.members.add(hello, connection, self._now)
        if self._all_count:  # the run has stood still, so it goes on from its last sample
            self._forgotten.difference_update(member.numbers.tolist())
        # A node that a crash fault still holds out changes nothing for the others.
        held_out = self.timetable.crashed(self.members.topology, self.tick)[member.numbers].all()
        self._outdated |= self.epoch is None or not held_out
        if self.epoch is not None:
            self.note("joined", f"Node {hello.agents[0]} joined.", hello.agents)
        elif hello.run not in ("", self.run):  # the network has lived on, so it may have lost some for good
            self._adopted = True
            self._roll.shorten(self._now + handover.RECONNECTING + run.evict_after)
        for other in self.members.awaiting_reconnect():
            other.heard_at = min(other.heard_at, self._now + run.startup_timeout)
        self._lose_readings(set(hello.agents).difference(hello.revised) if self.members.revised else ())
        return member

    def _lose_readings(self, agents: Iterable[str]) -> None:
        if lost := sorted(self.members.forget(agents)):
            advice = "Send them again. With --state, a node keeps them."
            self.note("forgotten", f"The readings given to {agents_named(lost)} are lost. {advice}", lost)

    def _welcome_back(self, member: Member, hello: Hello) -> None:
        """A node has waited for its coordinator. The others then have too, unless they are dead."""
        member.awaiting_reconnect = False
        if not self._all_count:
            self._roll.close()  # the network has lived on, so whoever is not in it had left for good
        for other in self.members.awaiting_reconnect():
            other.heard_at = min(other.heard_at, self._now + handover.RECONNECTING)
            other.owe(0, self._now)
        member.owes_since = math.inf
        if self.epoch is not None and member in self.epoch.parts:
            self._outdated |= hello.epoch != self.epoch.number or hello.run != self.run
            self._granted = max(self._granted, hello.granted)

    def _ask(self, inquiry: Inquiry, seats: Iterable[Member]) -> None:
        for member in seats:
            if member in inquiry.questions:
                member.owe(0, self._now)
                self._send(member.connection, inquiry.questions[member])

    def _act_on(self, suspicion: Suspicion, agents: Sequence[str] = ()) -> None:
        member, why = suspicion.member, suspicion.why
        named = [agent for agent in agents or member.hello.agents if agent not in self.tracker.suspects]
        self.tracker.suspects.update(dict.fromkeys(named, why))
        if named:
            self.note("suspect", f"Node {member.name} is suspected: it {why}.", named[:MOST_NAMED])
        if suspicion.out:
            self._put_out(member, why, fatal=suspicion.broken)
        elif suspicion.broken:
            self.note("restart", f"Node {member.name} {why}, so it starts afresh.", [member.name])
            self._abandon_window()

    def _put_out(self, member: Member, why: str, fatal: bool = False) -> None:
        if fatal and (self.tick == 0 or len(self.members) == 1):
            self.finish("failed", f"Node {member.name} {why.rstrip('.')}.", self._now)
        elif self.ending is None and member in self.members:
            self._send(member.connection, Stop(status="refused", reason=f"this node {why}"[:2000]))
            self._depart(member, "lost", why)

    def _check_attendance(self) -> None:
        run, seats, now = self.plan.scenario.run, self.members, self._now
        silent = attendance.silent(seats, run.evict_after, now)
        if silent and run.endless and len(attendance.silent(seats, run.evict_after / 2, now)) == len(seats):
            self._await_all()
            return
        for member in silent:
            if member.connection is not None:  # if it wakes up, it must learn that it has to join again
                self._actions.append(Drop(member.connection))
            self._depart(member, "lost", f"was silent for {run.evict_after:g} s")
        for member in attendance.stalled(seats, run, self.period, now):
            self.members.stalled.add(member.hello.incarnation)
            self._act_on(Suspicion(member, f"held up the clock for {run.stalling:g} s", out=True))

    def _await_all(self) -> None:
        """If nobody can be heard, the fault is most likely the network's. All keep their seats."""
        if len(self.members.awaiting_reconnect()) < len(self.members):
            self.note("waiting", "No node can be heard. The run waits for them.")
        for member in self.members:
            if member.connection is not None:
                self._actions.append(Drop(member.connection))
            self.members.connect(member, None)
            member.awaiting_reconnect, member.heard_at, member.owes_since = True, math.inf, math.inf
        self._outdated |= self._window is not None and not isinstance(self._window.orders, Grant)
        self._window = None

    def _depart(self, member: Member, how: str, why: str) -> None:
        """Remove a node whose place nobody has taken yet. A platform will send one that does."""
        self._remove(member, how, why)
        if not member.awaiting_reconnect and (self._all_count or (self._managed and not self.members)):
            self._roll.expect(member.numbers)
            timeout = self.plan.scenario.run.startup_timeout
            self.note("waiting", f"The run waits up to {timeout:g} s for node {member.name} to be replaced.")

    def _remove(self, member: Member, how: str, why: str) -> None:
        self.members.remove(member)
        self.note(how, f"Node {member.name} {why.rstrip('.')}.", member.hello.agents)
        # A verdict that is already recorded waits only so that the nodes hear it.
        if self.epoch is not None and self._verdict is None:
            self.gone.update(dict.fromkeys(member.hello.agents, how))
            self._forgotten.update(member.numbers.tolist())
            if member in self.epoch.parts:
                self._abandon_window()

    def _abandon_window(self) -> None:
        """Go on in a new epoch: from the last commit or, in a live run, from where the nodes have got to."""
        self._window, self._outdated = None, True
