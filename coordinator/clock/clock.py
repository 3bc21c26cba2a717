"""The coordinator's logic, free of I/O: events and the time come in, actions go out.

A run alternates between waiting for every node's sample of one tick and standing at that tick. Only
while it stands does it change course. A node that is lost in between takes it back to where it last stood,
unless it is live.

`Standing` holds the state, `Gate` adds the nodes' coming and going, `Orders` what to do next, and `Clock` the
events and the samples.
"""

import math

import numpy as np

from tickmesh.coordinator.checkpoint import Checkpoint
from tickmesh.coordinator.clock import handover
from tickmesh.coordinator.clock.gate import MOST_NAMED
from tickmesh.coordinator.clock.orders import Orders
from tickmesh.coordinator.clock.window import Window
from tickmesh.coordinator.entries import Commit
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.members import attendance
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.suspects.screening import breakdown, screen
from tickmesh.coordinator.verdict.progress import Verdict
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import (
    Answer,
    Heartbeat,
    Hello,
    Leave,
    Sample,
    ToCoordinator,
    Trouble,
)


class Clock(Orders):
    """Its attributes are for reading. It changes only through its methods, which a `Driver` calls."""

    # Events

    def receive(self, connection: int, message: ToCoordinator, now: float) -> None:
        self._now, self.driven = now, True
        member = self.members.connected.get(connection)
        if self.ending is not None:
            self._dismiss(connection, self.ending.outcome)
        elif member is None:
            if isinstance(message, Hello):
                self._greet(connection, message)
        else:
            member.heard_at = now
            match message:
                case Sample():
                    self._take(member, message)
                case Answer():
                    self._take_answer(member, message)
                case Heartbeat():
                    member.follow(message, now)
                    self.members.revise(member, message.revised)
                case Trouble(fatal=False, broken=[_, *_]) if self.plan.scenario.run.endless:
                    agents = sorted(set(message.broken).intersection(member.hello.agents))
                    self._act_on(breakdown(member, f"has stopped, since {message.reason}", self.tick), agents)
                case Trouble(fatal=True):
                    self.lose(member, f"failed: {message.reason}", now, fatal=True)
                case Trouble():
                    self.note("trouble", message.reason, [member.name])
                case Leave():
                    self._depart(member, "left", "left the run")
        self._proceed()

    def disconnected(self, connection: int) -> None:
        if (member := self.members.connected.get(connection)) is not None:
            self.members.connect(member, None)

    def alive(self, incarnation: str, now: float) -> None:
        """A sign of life that came by another way than the node's connection."""
        if (member := self.members.find(incarnation)) is not None:
            member.heard_at, member.waiting = now, False

    def lose(self, member: Member, why: str, now: float, fatal: bool = False) -> None:
        """Put a node out. A fatal cause before the first tick, or in the last node, fails the run."""
        self._now = now
        self._put_out(member, why, fatal)
        self._proceed()

    def lose_node(self, name: str, why: str, now: float) -> None:
        """For a supervisor, which knows of a death before the node's silence shows it."""
        for member in [member for member in self.members if member.name == name]:
            if self.ending is None:
                self.lose(member, why, now)

    def count_refused(self) -> None:
        """A frame was dropped, since it was no message."""
        self.tracker.traffic["refused"] += 1

    def advance(self, now: float) -> None:
        """Act on the passing of time, and on the controls."""
        run = self.plan.scenario.run
        if (held_up := now - self._advanced_at) > 3 * run.heartbeat:
            attendance.excuse(self.members, held_up, now)
        self._now = self._advanced_at = now
        self.driven = True
        if self.ending is not None:
            self.wake_at = math.inf
            return
        if run.live and now >= self._beat_at:
            self._beat_at = now + run.heartbeat / 2
            for connection, member in self.members.connected.items():
                if member.hello.holds_over:
                    self._send(connection, Heartbeat())
        self._check_attendance()
        if self._window is not None and now >= self._window.closes_at:
            self._close(self._window)
        self._proceed()
        self.wake_at = min(now + run.heartbeat, self._window.closes_at if self._window else math.inf)

    # Samples

    def _take(self, member: Member, sample: Sample) -> None:
        epoch, window, run = self.epoch, self._window, self.plan.scenario.run
        if epoch is None or member not in epoch.parts or sample.epoch != epoch.number:
            return
        due = window is not None and window.inquiry is None and sample.tick == window.until
        if not (due or run.free):
            return
        try:
            epoch.check(member, sample)
        except ProtocolError as error:
            self.lose(member, f"broke the protocol: {error}", self._now)
            return
        member.owes_since, member.sampled_at, member.unheard = math.inf, self._now, sample.unheard
        if sample.revision and not member.hello.holds_over:  # it does not say which agents have new readings
            self.members.revise(member, member.hello.agents)
        if run.free:
            self._stand_ins.keep(member, sample)
        if due and window is not None:
            window.samples[member] = sample
            if len(window.samples) == len(epoch.parts):
                self._close(window)
            elif run.free and self.tracker.latest is not None:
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
            for suspicion in screen(epoch, window.until, window.samples, disturbed, run.live):
                self._act_on(suspicion)
        if self._window is window and self.ending is None:
            window.inquiry = self.tracker.inquiry(epoch, window.until, window.samples)
            self._ask_or_commit(window)

    def _take_answer(self, member: Member, answer: Answer) -> None:
        if (window := self._window) is None or window.inquiry is None:
            return
        try:
            complete = window.inquiry.take(member, answer)
        except ProtocolError as error:
            self.lose(member, f"broke the protocol: {error}", self._now)
            return
        if complete or member not in window.inquiry.questions:
            member.owes_since = math.inf
        if complete:
            self._ask_or_commit(window)

    def _ask_or_commit(self, window: Window) -> None:
        if window.inquiry is not None and window.inquiry.questions:
            self._ask(window.inquiry, window.due())
        else:
            self._commit(window)

    def _commit(self, window: Window) -> None:
        epoch, tick, samples = window.epoch, window.until, window.samples
        self._window, before, known = None, self.tracker.latest, len(self.tracker.suspects)
        noted = len(self.tracker.notes)
        verdict = self.tracker.assess(epoch, tick, samples, self._now - self._began, window.inquiry)
        latest, last = self.tracker.latest, self.plan.scenario.run.last_tick
        # Whoever has just joined has a say in the optimum, so the run does not stop early without them.
        if verdict and (verdict.status == "diverged" or not self._outdated or tick == last):
            self._verdict = verdict
        if latest is None or latest is before:
            return
        self.tick = tick
        self._forgotten.clear()
        for text in self.tracker.notes[noted:]:
            self.note("note", text)
        for agent, why in list(self.tracker.suspects.items())[known : known + MOST_NAMED]:
            self.note("suspect", f"Agent {agent} is suspected: {why}.", [agent])
        if stiffer := [member for member, one in samples.items() if one.retune]:
            rows = np.concatenate([epoch.parts[member].agents for member in stiffer])
            self.members.stiffen(rows, epoch.curvature[rows])
            self.tracker.restart = "A cost has become stiffer, so the rule is tuned again."
            if self._verdict and self._verdict.status != "diverged" and tick != last:
                self._verdict = None
        if self.tracker.restart and self._verdict is None:
            self._outdated = self._cold = True
            self.note("restart", self.tracker.restart)
        if self._recorded:
            self._actions.append(self._checkpoint(epoch))
        self._actions.append(latest)

    # From one coordinator to the next

    def _checkpoint(self, epoch: Epoch) -> Checkpoint:
        members, faults, roster = self.members, self.timetable.faults, None
        roster_of = (
            epoch.number,
            members.changes,
            self.tracker.revisions,
            self.plan.changes and epoch.curvature.tobytes(),
            [id(fault) for fault in faults],
            epoch.metric_estimator and epoch.metric_estimator.changes,
        )
        if roster_of != self._roster_of:
            self._roster_of = roster_of
            roster = handover.draw_up(epoch, members, self.timetable, self.gone, self._roll.killed)
        progress = {
            "outdated": self._outdated,
            "verdict": self._verdict and list(self._verdict),
            "period": self.period,
            "startup": None if self._first_tick_at is None else self._first_tick_at - self._began,
            "survey": epoch.metric_estimator and epoch.metric_estimator.memory(),
            "assessor": self.tracker.memory(),
            "revised": sorted(members.revised),
            "forgotten": sorted(members.forgotten),
        }
        return Checkpoint(roster, progress)

    def resume(self, checkpoint: Checkpoint, latest: Commit, now: float) -> None:
        """Take up a recorded run. If all its nodes come back, their epoch simply goes on."""
        roster, progress = checkpoint.roster, checkpoint.progress
        assert roster is not None
        self.epoch = handover.take_over(roster, self.plan, self.members, self.timetable, len(latest.x), now)
        if self.epoch.metric_estimator is not None:
            self.epoch.metric_estimator.recall(progress["survey"], np.array(roster.metric))
        self.members.revised.update(progress.get("revised", ()))
        self.members.forgotten.update(progress.get("forgotten", ()))
        self._resumed = True
        self.tracker.recall(progress["assessor"], self.epoch, latest)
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
