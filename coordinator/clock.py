"""The coordinator's logic, free of I/O: events and the time come in, actions go out.

A run alternates between waiting for every node's sample of one tick and standing at that tick. Only
while it stands does it change course. A node that is lost in between takes it back to where it last stood,
unless it is live.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tickmesh.coordinator import attendance, handover
from tickmesh.coordinator.actions import Action, Drop, Kill, Revive, Send
from tickmesh.coordinator.assessor import Assessor
from tickmesh.coordinator.causes import split
from tickmesh.coordinator.checkpoint import Checkpoint
from tickmesh.coordinator.entries import Commit, Ending, Event
from tickmesh.coordinator.epoch import Epoch, keeps_ledger
from tickmesh.coordinator.inquiry import Inquiry
from tickmesh.coordinator.membership import Membership, Seat
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.rollcall import RollCall, shortfall
from tickmesh.coordinator.screening import Finding, breakdown, screen
from tickmesh.coordinator.timetable import Timetable, announcement
from tickmesh.coordinator.verdict import Verdict
from tickmesh.coordinator.window import StandIns, Window
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, ProtocolError, agents_named, counted
from tickmesh.protocol.messages import (
    Answer,
    Counters,
    Grant,
    Heartbeat,
    Hello,
    Leave,
    Sample,
    Stop,
    ToCoordinator,
    ToNode,
    Trouble,
    Welcome,
)
from tickmesh.protocol.outcome import Outcome, Seconds
from tickmesh.protocol.scenario import Status

_MOST_NAMED = 100
"""Suspects of one sample that each get an event."""


class Clock:
    """Its attributes are for reading. It changes only through its methods, which a `Driver` calls."""

    def __init__(
        self,
        plan: Plan,
        run: str,
        key: str,
        began: float,
        recorded: bool = False,
        managed: bool = False,
        scenario: str = "",
    ) -> None:
        """With `recorded`, a `Checkpoint` comes before each commit.

        `managed` says that a platform replaces each service that stops, this one included. Nodes of another
        run are let in if they bring the fingerprint `scenario`.
        """
        self.plan, self.run = plan, run
        self.members = Membership(plan)
        numbers = len(plan.topology.ids) * plan.dimension
        self.timetable = Timetable(plan)
        self.assessor = Assessor(plan, self.members, self.timetable)
        self.welcome = Welcome(
            run=run,
            heartbeat=plan.scenario.run.heartbeat,
            scenario=scenario,
            frame_bytes=min(limits.FRAME_BYTES + limits.SAMPLE_BYTES_EACH * numbers, limits.ASSIGNMENT_BYTES),
        )
        self.tick = 0
        """Where the run last stood."""
        self.epoch: Epoch | None = None
        self.ending: Ending | None = None
        self.period = plan.scenario.run.period
        self.hold_at: int | None = None
        """No tick past this one is granted."""
        self.pause_at: int | None = None
        """The same for the dashboard's controls, which must not undo the hold of a driver."""
        self.gone: dict[str, str] = {}
        """The agents that are out of the run: 'lost' or 'left'."""
        self.wake_at = began
        self.driven = False
        """Whether a driver has got as far as reporting an event or the time."""
        self._actions: list[Action] = []
        self._recorded, self._supervised, self._killable = recorded, False, False
        self._managed = managed
        self._all_count = managed and plan.scenario.run.last_tick is not None
        """A run that gives one answer waits for a replacement. One that steers something cannot."""
        self._key, self._began = key, began
        self._now = self._advanced_at = began
        self._first_tick_at: float | None = None
        self._roll = RollCall(self.members, plan.scenario.run.startup_timeout)
        self._roster_of: object = None
        self._granted = 0
        self._reach = 0
        """The last tick that nodes have been allowed to run to."""
        self._beat_at = self._granted_at = began
        self._resumed = self._adopted = False
        self._cold = False
        """The next epoch is to keep no prices."""
        self._next_epoch = 0
        self._forgotten: set[int] = set()
        self._outdated = True
        self._passed = -1
        self._verdict: Verdict | None = None
        self._window: Window | None = None
        self._stand_ins = StandIns()

    # The driver

    def attach(self, supervised: bool, killable: bool) -> None:
        """Whether the driver carries out `Kill` and `Revive`, and whether it is a drill's."""
        self._supervised, self._killable = supervised, killable

    def take_actions(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions

    # Controls. Each takes effect at the next `advance`.

    def hold(self, tick: int | None) -> None:
        self.hold_at = tick

    def pause(self, tick: int | None) -> None:
        self.pause_at = tick

    def pace(self, period: float) -> None:
        self.period = period

    def start_fault(self, fault: PlannedFault) -> int:
        """Start a fault where the run next stands. Returns its number."""
        number = self.timetable.start(fault, self.next_stand)
        self._announce(number, starts=True, tick=self.next_stand)
        return number

    def stop_fault(self, number: int) -> None:
        self._announce(number, starts=False, tick=self.timetable.stop(number, self.next_stand))

    def _announce(self, number: int, starts: bool, tick: int) -> None:
        if tick == self.tick:  # the timetable has already been read for this tick
            self.note(*announcement(self.timetable.faults[number].spec, starts))
            self._outdated = self._cold = True

    # Events

    def receive(self, connection: int, message: ToCoordinator, now: float) -> None:
        self._now, self.driven = now, True
        seat = self.members.connected.get(connection)
        if self.ending is not None:
            self._dismiss(connection, self.ending.outcome)
        elif seat is None:
            if isinstance(message, Hello):
                self._greet(connection, message)
        else:
            seat.heard_at = now
            match message:
                case Sample():
                    self._take(seat, message)
                case Answer():
                    self._take_answer(seat, message)
                case Heartbeat():
                    seat.follow(message, now)
                    self.members.revise(seat, message.revised)
                case Trouble(fatal=False, broken=[_, *_]) if self.plan.scenario.run.endless:
                    agents = sorted(set(message.broken).intersection(seat.hello.agents))
                    self._act_on(breakdown(seat, f"has stopped, since {message.reason}", self.tick), agents)
                case Trouble(fatal=True):
                    self.lose(seat, f"failed: {message.reason}", now, fatal=True)
                case Trouble():
                    self.note("trouble", message.reason, [seat.name])
                case Leave():
                    self._depart(seat, "left", "left the run")
        self._proceed()

    def disconnected(self, connection: int) -> None:
        if (seat := self.members.connected.get(connection)) is not None:
            self.members.connect(seat, None)

    def alive(self, incarnation: str, now: float) -> None:
        """A sign of life that came by another way than the node's connection."""
        if (seat := self.members.find(incarnation)) is not None:
            seat.heard_at, seat.waiting = now, False

    def lose(self, seat: Seat, why: str, now: float, fatal: bool = False) -> None:
        """Put a node out. A fatal cause before the first tick, or in the last node, fails the run."""
        self._now = now
        self._put_out(seat, why, fatal)
        self._proceed()

    def lose_node(self, name: str, why: str, now: float) -> None:
        """For a supervisor, which knows of a death before the node's silence shows it."""
        for seat in [seat for seat in self.members.seats.values() if seat.name == name]:
            if self.ending is None:
                self.lose(seat, why, now)

    def count_refused(self) -> None:
        """A frame was dropped, since it was no message."""
        self.assessor.traffic["refused"] += 1

    def advance(self, now: float) -> None:
        """Act on the passing of time, and on the controls."""
        run = self.plan.scenario.run
        if (held_up := now - self._advanced_at) > 3 * run.heartbeat:
            attendance.excuse(self.members.seats.values(), held_up, now)
        self._now = self._advanced_at = now
        self.driven = True
        if self.ending is not None:
            self.wake_at = math.inf
            return
        if run.live and now >= self._beat_at:
            self._beat_at = now + run.heartbeat / 2
            for connection, seat in self.members.connected.items():
                if seat.hello.holds_over:
                    self._send(connection, Heartbeat())
        self._check_attendance()
        if self._window is not None and now >= self._window.closes_at:
            self._close(self._window)
        self._proceed()
        self.wake_at = min(now + run.heartbeat, self._window.closes_at if self._window else math.inf)

    def interrupt(self, now: float) -> None:
        handed_over = " Its nodes wait for the next coordinator." * self._managed
        self.finish("interrupted", f"The run was stopped from outside.{handed_over}", now)

    def finish(self, status: Status, reason: str, now: float) -> None:
        if self.ending is not None:
            return
        self._now = now
        latest, first = self.assessor.latest, self._first_tick_at
        measures = (
            {key: getattr(latest.point, key) for key in ("error", "disagreement", "residual", "cost")}
            if latest
            else {}
        )
        pieces = (
            split(self.epoch, self.timetable, self.tick)
            if self.epoch and (self.gone or self.timetable.faults)
            else None
        )
        outcome = Outcome(
            status=status,
            reason=reason if not pieces or pieces in reason else f"{reason.rstrip('.')}; {pieces}.",
            ticks=self.tick,
            lost=[agent for agent, how in self.gone.items() if how == "lost"],
            left=[agent for agent, how in self.gone.items() if how == "left"],
            suspects=self.suspects,
            epochs=self.epoch.number + 1 if self.epoch else 0,
            traffic=Counters(**self.assessor.traffic),
            seconds=Seconds(
                startup=(now if first is None else first) - self._began,
                ticks=0.0 if first is None else now - first,
            ),
            notes=[*self.plan.notes, *self.assessor.notes],
            error_bound=self.assessor.reading.bound,
            **measures,
        )
        x = self.estimates()
        outcome.reason += shortfall(self.plan.topology.ids, x)
        self.note("end", f"{status}: {outcome.reason}")
        self.ending = self.plan.conclude(Ending(outcome, self.members.topology.ids, x), self.assessor.tally)
        self._actions.append(self.ending)
        for connection in self.members.connected:
            self._dismiss(connection, outcome)

    # Questions

    def estimates(self) -> Floats:
        """Where the run last stood: a row for each agent, NaN for those that have lost theirs since."""
        x = np.full((len(self.members.topology.ids), self.plan.dimension), np.nan)
        if (latest := self.assessor.latest) is not None:
            x[: len(latest.x)] = latest.x
        x[list(self._forgotten)] = np.nan
        return x

    @property
    def suspects(self) -> list[str]:
        """Every agent that was ever suspected, in the graph's order."""
        return sorted(self.assessor.suspects, key=self.members.topology.number.__getitem__)

    @property
    def next_stand(self) -> int:
        """The first tick at which the run can change course."""
        return self.tick if self._window is None else self._window.until

    @property
    def standing(self) -> bool:
        """No order is out."""
        return self._window is None

    def waiting_for(self) -> list[str]:
        """The nodes whose sample is due, or else the agents that have yet to come."""
        if expected := self.members.on_paper():
            return [seat.name for seat in expected]
        return self._roll.missing() if self._window is None else [seat.name for seat in self._window.due()]

    def note(self, kind: str, text: str, agents: Sequence[str] = ()) -> None:
        self._actions.append(Event(self.tick, self._now - self._began, kind, text, agents))

    # Nodes come and go

    def _send(self, connection: int | None, message: ToNode) -> None:
        if connection is not None:
            self._actions.append(Send(connection, message))

    def _dismiss(self, connection: int, outcome: Outcome) -> None:
        if self._managed and outcome.status == "interrupted":
            self._actions.append(Drop(connection))
        else:
            self._send(connection, Stop(status=outcome.status, reason=outcome.reason[:2000]))

    def _greet(self, connection: int, hello: Hello) -> None:
        seat = self.members.find(hello.incarnation)
        try:
            if seat is not None and seat.hello.agents != hello.agents:
                raise InputError("another node has this incarnation.")
            for rival in [] if seat else self.members.check(hello, self.welcome, self._now):
                self._send(
                    rival.connection, Stop(status="refused", reason="another node has taken its place.")
                )
                self._remove(rival, "lost", "was replaced by a new process")
                if rival.on_paper:  # the new process goes on from the record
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
        known, seat = seat is not None, seat or self._admit(hello, connection)
        self.members.connect(seat, connection)
        self.members.revise(seat, hello.revised)
        seat.heard_at = self._now
        seat.follow(Heartbeat(tick=hello.tick, adrift=adrift), self._now)
        if self.epoch is not None:
            self.epoch.retell()
        if seat.on_paper:
            self._welcome_back(seat, hello)
        elif known and window is not None and seat in window.epoch.parts:
            if window.inquiry is not None:
                self._ask(window.inquiry, [seat])
            elif isinstance(window.orders, Grant) or seat not in window.samples:
                seat.adrift = False
                self._send(connection, window.order_for(seat))

    def _admit(self, hello: Hello, connection: int) -> Seat:
        run, seat = self.plan.scenario.run, self.members.seat(hello, connection, self._now)
        if self._all_count:  # the run has stood still, so it goes on from its last sample
            self._forgotten.difference_update(seat.numbers.tolist())
        self._outdated = True
        if self.epoch is not None:
            self.note("joined", f"Node {hello.agents[0]} joined.", hello.agents)
        elif hello.run not in ("", self.run):  # the network has lived on, so it may have lost some for good
            self._adopted = True
            self._roll.shorten(self._now + handover.RECONNECTING + run.evict_after)
        for other in self.members.on_paper():
            other.heard_at = min(other.heard_at, self._now + run.startup_timeout)
        self._lose_readings(set(hello.agents).difference(hello.revised) if self.members.revised else ())
        return seat

    def _lose_readings(self, agents: Iterable[str]) -> None:
        if lost := sorted(self.members.forget(agents)):
            advice = "Send them again. With --state, a node keeps them."
            self.note("forgotten", f"The readings given to {agents_named(lost)} are lost. {advice}", lost)

    def _welcome_back(self, seat: Seat, hello: Hello) -> None:
        """A node has waited for its coordinator. The others then have too, unless they are dead."""
        seat.on_paper = False
        if not self._all_count:
            self._roll.close()  # the network has lived on, so whoever is not in it had left for good
        for other in self.members.on_paper():
            other.heard_at = min(other.heard_at, self._now + handover.RECONNECTING)
            other.owe(0, self._now)
        seat.owes_since = math.inf
        if self.epoch is not None and seat in self.epoch.parts:
            self._outdated |= hello.epoch != self.epoch.number or hello.run != self.run
            self._granted = max(self._granted, hello.granted)

    def _put_out(self, seat: Seat, why: str, fatal: bool = False) -> None:
        if fatal and (self.tick == 0 or len(self.members.seats) == 1):
            self.finish("failed", f"Node {seat.name} {why.rstrip('.')}.", self._now)
        elif self.ending is None and seat.hello.incarnation in self.members.seats:
            self._send(seat.connection, Stop(status="refused", reason=f"this node {why}"[:2000]))
            self._depart(seat, "lost", why)

    def _check_attendance(self) -> None:
        run, seats, now = self.plan.scenario.run, self.members.seats.values(), self._now
        silent = attendance.silent(seats, run.evict_after, now)
        if silent and run.endless and len(attendance.silent(seats, run.evict_after / 2, now)) == len(seats):
            self._await_all()
            return
        for seat in silent:
            if seat.connection is not None:  # if it wakes up, it must learn that it has to join again
                self._actions.append(Drop(seat.connection))
            self._depart(seat, "lost", f"was silent for {run.evict_after:g} s")
        for seat in attendance.stalled(seats, run, self.period, now):
            self.members.stalled.add(seat.hello.incarnation)
            self._act_on(Finding(seat, f"held up the clock for {run.stalling:g} s", out=True))

    def _await_all(self) -> None:
        """If nobody can be heard, the fault is most likely the network's. All keep their seats."""
        if len(self.members.on_paper()) < len(self.members.seats):
            self.note("waiting", "No node can be heard. The run waits for them.")
        for seat in self.members.seats.values():
            if seat.connection is not None:
                self._actions.append(Drop(seat.connection))
            self.members.connect(seat, None)
            seat.on_paper, seat.heard_at, seat.owes_since = True, math.inf, math.inf
        self._outdated |= self._window is not None and not isinstance(self._window.orders, Grant)
        self._window = None

    def _depart(self, seat: Seat, how: str, why: str) -> None:
        """Remove a node whose place nobody has taken yet. A platform will send one that does."""
        self._remove(seat, how, why)
        if not seat.on_paper and (self._all_count or (self._managed and not self.members.seats)):
            self._roll.expect(seat.numbers)
            timeout = self.plan.scenario.run.startup_timeout
            self.note("waiting", f"The run waits up to {timeout:g} s for node {seat.name} to be replaced.")

    def _remove(self, seat: Seat, how: str, why: str) -> None:
        self.members.unseat(seat)
        self.note(how, f"Node {seat.name} {why.rstrip('.')}.", seat.hello.agents)
        # A verdict that is already recorded waits only so that the nodes hear it.
        if self.epoch is not None and self._verdict is None:
            self.gone.update(dict.fromkeys(seat.hello.agents, how))
            self._forgotten.update(seat.numbers.tolist())
            if seat in self.epoch.parts:
                self._abandon_window()

    # The course of the run

    def _take(self, seat: Seat, sample: Sample) -> None:
        epoch, window, run = self.epoch, self._window, self.plan.scenario.run
        if epoch is None or seat not in epoch.parts or sample.epoch != epoch.number:
            return
        due = window is not None and window.inquiry is None and sample.tick == window.until
        if not (due or run.free):
            return
        try:
            epoch.check(seat, sample)
        except ProtocolError as error:
            self.lose(seat, f"broke the protocol: {error}", self._now)
            return
        seat.owes_since, seat.sampled_at, seat.unheard = math.inf, self._now, sample.unheard
        if sample.revision and not seat.hello.holds_over:  # it does not say which agents have new readings
            self.members.revise(seat, seat.hello.agents)
        if run.free:
            self._stand_ins.keep(seat, sample)
        if due and window is not None:
            window.samples[seat] = sample
            if len(window.samples) == len(epoch.parts):
                self._close(window)
            elif run.free and self.assessor.latest is not None:
                window.hurry(self._now)
                self.wake_at = min(self.wake_at, window.closes_at)

    def _close(self, window: Window) -> None:
        """The samples are in, or a free run waits for no more."""
        epoch, run = window.epoch, self.plan.scenario.run
        window.closes_at = math.inf
        if run.free:
            if len(samples := self._stand_ins.take(epoch)) < len(epoch.parts):
                if run.endless:  # a node that has never reported leaves a gap in the history
                    self._window, self.tick = None, window.until
                return
            window.samples = samples
        if run.endless:
            faults = self.timetable.active(max(window.until - 1, 0))
            disturbed = any(fault.sort == "link" or not fault.honest for fault in faults)
            for finding in screen(epoch, window.until, window.samples, disturbed, run.live):
                self._act_on(finding)
        if self._window is window and self.ending is None:
            window.inquiry = self.assessor.inquiry(epoch, window.until, window.samples)
            self._ask_or_commit(window)

    def _act_on(self, finding: Finding, agents: Sequence[str] = ()) -> None:
        seat, why = finding.seat, finding.why
        named = [agent for agent in agents or seat.hello.agents if agent not in self.assessor.suspects]
        self.assessor.suspects.update(dict.fromkeys(named, why))
        if named:
            self.note("suspect", f"Node {seat.name} is suspected: it {why}.", named[:_MOST_NAMED])
        if finding.out:
            self._put_out(seat, why, fatal=finding.broken)
        elif finding.broken:
            self.note("restart", f"Node {seat.name} {why}, so it starts afresh.", [seat.name])
            self._abandon_window()

    def _take_answer(self, seat: Seat, answer: Answer) -> None:
        if (window := self._window) is None or window.inquiry is None:
            return
        try:
            complete = window.inquiry.take(seat, answer)
        except ProtocolError as error:
            self.lose(seat, f"broke the protocol: {error}", self._now)
            return
        if complete or seat not in window.inquiry.questions:
            seat.owes_since = math.inf
        if complete:
            self._ask_or_commit(window)

    def _ask_or_commit(self, window: Window) -> None:
        if window.inquiry is not None and window.inquiry.questions:
            self._ask(window.inquiry, window.due())
        else:
            self._commit(window)

    def _ask(self, inquiry: Inquiry, seats: Iterable[Seat]) -> None:
        for seat in seats:
            if seat in inquiry.questions:
                seat.owe(0, self._now)
                self._send(seat.connection, inquiry.questions[seat])

    def _commit(self, window: Window) -> None:
        epoch, tick, samples = window.epoch, window.until, window.samples
        self._window, before, known = None, self.assessor.latest, len(self.assessor.suspects)
        noted = len(self.assessor.notes)
        verdict = self.assessor.assess(epoch, tick, samples, self._now - self._began, window.inquiry)
        latest, last = self.assessor.latest, self.plan.scenario.run.last_tick
        # Whoever has just joined has a say in the optimum, so the run does not stop early without them.
        if verdict and (verdict.status == "diverged" or not self._outdated or tick == last):
            self._verdict = verdict
        if latest is None or latest is before:
            return
        self.tick = tick
        self._forgotten.clear()
        for text in self.assessor.notes[noted:]:
            self.note("note", text)
        for agent, why in list(self.assessor.suspects.items())[known : known + _MOST_NAMED]:
            self.note("suspect", f"Agent {agent} is suspected: {why}.", [agent])
        if stiffer := [seat for seat, one in samples.items() if one.retune]:
            rows = np.concatenate([epoch.parts[seat].agents for seat in stiffer])
            self.members.stiffen(rows, epoch.curvature[rows])
            self.assessor.restart = "A cost has become stiffer, so the rule is tuned again."
            if self._verdict and self._verdict.status != "diverged" and tick != last:
                self._verdict = None
        if self.assessor.restart and self._verdict is None:
            self._outdated = self._cold = True
            self.note("restart", self.assessor.restart)
        if self._recorded:
            self._actions.append(self._checkpoint(epoch))
        self._actions.append(latest)

    def _abandon_window(self) -> None:
        """Go on in a new epoch: from the last commit or, in a live run, from where the nodes have got to."""
        self._window, self._outdated = None, True

    def _proceed(self) -> None:
        """If the run stands, go on: wait for nodes, start an epoch, or grant a window."""
        if self.ending is not None or self._window is not None or self.members.on_paper():
            return
        if self._verdict is None and self._is_drilled():
            self._verdict = Verdict("interrupted", "The drill has reached its last tick.")
        if self._verdict is not None:
            self.finish(*self._verdict, self._now)
            return
        if self.plan.scenario.run.live:
            self._catch_up()
        if self._passed < self.tick:
            self._apply_faults()
        if self._outdated:
            if self._all_here():
                self._start_epoch()
            return
        self._roll.close()
        if self.epoch is not None:
            self._grant(self.epoch)

    def _is_drilled(self) -> bool:
        """Whether a drill of an endless run has seen all that it wants to."""
        expect, latest = self.plan.scenario.expect, self.assessor.latest
        return bool(
            self._killable and expect and expect.ticks and latest and latest.point.tick >= expect.ticks
        )

    def _catch_up(self) -> None:
        """A live run never goes back. It is taken up where its foremost node is."""
        seats, period = self.members.seats.values(), self.plan.scenario.run.period
        reached = attendance.front(seats, self.tick, self._reach, period, self._now)
        if reached > max(self.tick, self._reach):
            if self._resumed:
                self._began -= (reached - self.tick) * period
            self.tick = reached
            self.note("holdover", f"The nodes have gone on by themselves, to tick {reached:,}.")
            self._outdated |= not all(seat.hello.holds_over for seat in seats)
        elif self._outdated:
            unpaced = self.plan.scenario.run.free or not self.period
            ticks = math.inf if unpaced else math.ceil((self._now - self._granted_at) / self.period) + 1
            self.tick = max(self.tick, int(min(self._reach, self.tick + ticks)))
            self._reach = self.tick
        self._resumed = False

    def _grant(self, epoch: Epoch) -> None:
        run, timetable = self.plan.scenario.run, self.timetable
        holds = [tick for tick in (self.hold_at, self.pause_at) if tick is not None]
        if any(tick <= self.tick for tick in holds):
            for seat in [seat for seat in self.members.seats.values() if seat.adrift]:
                seat.adrift = False
                self._send(seat.connection, Grant(epoch=epoch.number, until=self.tick, since=self.tick))
            return
        until = min([timetable.window_end(self.tick, self.period, self.assessor.arrival), *holds])
        if self._granted > self.tick:  # by the coordinator before this one
            until = min(self._granted, run.last_tick or self._granted)
        if self._first_tick_at is None:
            self._first_tick_at = self._now
        grant = epoch.grant(until, self.period)
        if (
            run.free
        ):  # nobody waits for the next grant either, and a node one tick behind is only out of phase
            grant.since = max(self.tick - 1, 0)
            grant.limit = (
                min([timetable.window_end(until, self.period), *holds]) if until != run.last_tick else 0
            )
        elif run.live:
            grant.since = self.tick
        self._reach, self._granted_at = max(until, grant.limit), self._now
        self._order(Window(epoch, grant, until, self._now))

    def _order(self, window: Window) -> None:
        self._window = window
        for seat in window.epoch.parts:
            seat.owe(window.until, self._now)
            seat.adrift = False
            self._send(seat.connection, window.order_for(seat))

    def _apply_faults(self) -> None:
        passed, self._passed, timetable = self._passed, self.tick, self.timetable
        writes_off = (
            keeps_ledger(self.plan) and not self.plan.scenario.run.live
        )  # whose nodes heal a cut link
        for tick in sorted({tick for tick in timetable.changes() if passed < tick <= self.tick}):
            for event in timetable.announcements(tick, self._killable):
                self.note(*event)
            if timetable.restarts_at(tick) or (writes_off and timetable.cuts_for_good(tick)):
                self._outdated = self._cold = True

    def _all_here(self) -> bool:
        """Bring back the nodes whose crash is over, and wait for those that are expected."""
        if self._roll.killed:
            crashed = self.timetable.crashed(self.members.topology, self.tick)
            self._actions.extend(Revive(agents) for agents in self._roll.recall(crashed))
        if self._roll.waits(self._now):
            return False
        if missing := self._roll.missing():
            timeout = self.plan.scenario.run.startup_timeout
            text = f"No node came for {agents_named(missing)} within {timeout:g} s."
            if self.epoch is None and not self._adopted:
                advice = "Start the missing nodes, or raise run.startup_timeout."
                self.finish("failed", f"{text} {advice}", self._now)
                return False
            self.note("lost", text, missing)
            self.gone.update(dict.fromkeys(missing if self.epoch is None else (), "lost"))
        self._roll.close()
        return True

    def _start_epoch(self) -> None:
        members, topology = self.members, self.members.topology
        crashed = self.timetable.crashed(topology, self.tick)
        for seat in members.within(crashed) if self._supervised and crashed.any() else ():
            members.unseat(seat)
            self._roll.killed.append(seat.hello.agents)
            self._actions.append(Kill(seat.hello.agents))
        present = members.seated & ~crashed
        self._forgotten.update(np.flatnonzero(crashed).tolist())
        self.gone.update(dict.fromkeys(topology.named(crashed), "lost"))
        self._lose_readings(topology.named(crashed))
        self.gone = {agent: how for agent, how in self.gone.items() if not present[topology.number[agent]]}
        if not present.any():
            self.finish("failed", "No agent is left in the run.", self._now)
            return
        live = self.plan.scenario.run.live
        try:
            epoch = Epoch(
                self._next_epoch, self.tick, self.plan, members, present, self.epoch if live else None
            )
        except InputError as error:
            self.finish("failed", f"The run cannot go on with the agents that it now has: {error}", self._now)
            return
        orders = epoch.assignments(
            self.timetable.faults, self.estimates(), self._key, live and not self._cold
        )
        self.epoch, self._outdated, self._cold = epoch, False, False
        self._granted, self._reach, self._next_epoch = 0, self.tick, self._next_epoch + 1
        for seat in members.seats.values():
            seat.owes_since = math.inf
        self.note("epoch", f"Epoch {epoch.number} starts with {counted(int(present.sum()), 'agent')}.")
        self._order(Window(epoch, orders, self.tick, self._now))

    # From one coordinator to the next

    def _checkpoint(self, epoch: Epoch) -> Checkpoint:
        members, faults, roster = self.members, self.timetable.faults, None
        roster_of = (
            epoch.number,
            members.changes,
            self.assessor.revisions,
            self.plan.changes and epoch.curvature.tobytes(),
            [id(fault) for fault in faults],
            epoch.survey and epoch.survey.changes,
        )
        if roster_of != self._roster_of:
            self._roster_of = roster_of
            roster = handover.draw_up(epoch, members, self.timetable, self.gone, self._roll.killed)
        progress = {
            "outdated": self._outdated,
            "verdict": self._verdict and list(self._verdict),
            "period": self.period,
            "startup": None if self._first_tick_at is None else self._first_tick_at - self._began,
            "survey": epoch.survey and epoch.survey.memory(),
            "assessor": self.assessor.memory(),
            "revised": sorted(members.revised),
            "forgotten": sorted(members.forgotten),
        }
        return Checkpoint(roster, progress)

    def resume(self, checkpoint: Checkpoint, latest: Commit, now: float) -> None:
        """Take up a recorded run. If all its nodes come back, their epoch simply goes on."""
        roster, progress = checkpoint.roster, checkpoint.progress
        assert roster is not None
        self.epoch = handover.take_over(roster, self.plan, self.members, self.timetable, len(latest.x), now)
        if self.epoch.survey is not None:
            self.epoch.survey.recall(progress["survey"], np.array(roster.metric))
        self.members.revised.update(progress.get("revised", ()))
        self.members.forgotten.update(progress.get("forgotten", ()))
        self._resumed = True
        self.assessor.recall(progress["assessor"], self.epoch, latest)
        self.tick, self.gone, self.period = latest.point.tick, roster.gone, progress["period"]
        self._roll.reopen(roster.killed, now)
        self._next_epoch, self._outdated = roster.epoch + 1, progress["outdated"]
        self._verdict = Verdict(*progress["verdict"]) if progress["verdict"] else None
        self._passed = self.tick - (self.tick > roster.since)
        self._now = self._advanced_at = now
        self._began = now - latest.point.seconds
        if progress["startup"] is not None:
            self._first_tick_at = self._began + progress["startup"]
        self.note("resumed", f"The run resumes from its record, at tick {self.tick}.")
