"""The coordinator's logic, free of I/O: events and the time come in, and actions go out.

`phases.py` says which phases a run goes through. The `Clock` hands each event to the part whose job it is.
"""

import math
from collections.abc import Sequence

from tickmesh.coordinator.checkpoint import Checkpoint
from tickmesh.coordinator.clock.actions import Action
from tickmesh.coordinator.clock.admission import Admission
from tickmesh.coordinator.clock.collector import Collector
from tickmesh.coordinator.clock.eviction import Eviction
from tickmesh.coordinator.clock.handover import Checkpointer, restore
from tickmesh.coordinator.clock.phases import Phase
from tickmesh.coordinator.clock.relinking import Relinking
from tickmesh.coordinator.clock.scheduler import Scheduler
from tickmesh.coordinator.clock.state import Restart, Run
from tickmesh.coordinator.clock.view import ClockView
from tickmesh.coordinator.entries import Commit
from tickmesh.coordinator.epochs.timetable import announcement
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.suspects.screening import breakdown
from tickmesh.protocol import limits
from tickmesh.protocol.messages import (
    Answer,
    Heartbeat,
    Hello,
    Leave,
    Link,
    Sample,
    ToCoordinator,
    Trouble,
    Welcome,
)
from tickmesh.protocol.scenario import Status


class Clock:
    """All that can happen to a run. Only its `Driver` holds it; everybody else reads its `view`."""

    def __init__(
        self,
        plan: Plan,
        run_id: str,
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
        numbers = (len(plan.topology.ids) + plan.pooled * plan.dimension) * plan.dimension
        welcome = Welcome(
            run=run_id,
            heartbeat=plan.scenario.run.heartbeat,
            scenario=scenario,
            model=plan.model,
            links=True,
            frame_bytes=min(limits.FRAME_BYTES + limits.SAMPLE_BYTES_EACH * numbers, limits.ASSIGNMENT_BYTES),
        )
        run = self._run = Run(plan, welcome, began, managed)
        self.view: ClockView = run
        self._relinking = Relinking(run)
        self._scheduler = Scheduler(run, self._relinking, key)
        self._eviction = Eviction(run)
        self._admission = Admission(run, self._eviction, self._scheduler, self._relinking)
        self._collector = Collector(
            run, self._eviction, self._scheduler, self._relinking, Checkpointer(run) if recorded else None
        )

    def resume(self, checkpoint: Checkpoint, latest: Commit, now: float) -> None:
        """Take up a recorded run, before any event. If all its nodes come back, their epoch goes on."""
        self._run.now = self._eviction.checked_at = now
        restore(self._run, checkpoint, latest)

    # The driver's own

    def attach(self, supervised: bool, drilled: bool) -> None:
        """Whether the driver carries out `Kill` and `Revive`, and whether it is a drill's."""
        self._scheduler.supervised, self._scheduler.drilled = supervised, drilled

    def set_time(self, now: float) -> None:
        self._run.now = now

    def take_actions(self) -> list[Action]:
        actions, self._run.actions = self._run.actions, []
        return actions

    # Events

    def receive(self, connection: int, message: ToCoordinator) -> None:
        run = self._run
        run.driven = True
        if run.phase is Phase.ENDED:
            run.dismiss(connection)
        elif (member := run.members.connected.get(connection)) is not None:
            self._hear(member, message)
        elif isinstance(message, Hello):
            self._admission.greet(connection, message)
        self._scheduler.proceed()

    def _hear(self, member: Member, message: ToCoordinator) -> None:
        run = self._run
        member.heard_at = run.now
        match message:
            case Sample():
                self._collector.take_sample(member, message)
            case Answer():
                self._collector.take_answer(member, message)
            case Heartbeat():
                member.follow(message, run.now)
                run.members.revise(member, message.revised, message.put_keys)
            case Trouble(fatal=False, broken=[_, *_]) if run.plan.mode.contains_bad_nodes:
                agents = sorted(set(message.broken).intersection(member.hello.agents))
                why = f"has stopped, since {message.reason}"
                self._eviction.act_on(breakdown(member, why, run.tick), agents)
            case Trouble(fatal=True):
                self._eviction.evict(member, f"failed: {message.reason}", fatal=True)
            case Trouble():
                run.note("trouble", message.reason, [member.name])
            case Link():
                self._relinking.take_request(member, message)
            case Leave():
                self._eviction.depart(member, "left", "left the run")
                self._admission.greet_contenders()

    def advance(self) -> None:
        """Act on the passing of time, and on the controls."""
        run = self._run
        run.driven = True
        if run.phase is Phase.ENDED:
            run.wake_at = math.inf
            return
        self._admission.send_heartbeats()
        self._eviction.check_attendance()
        self._admission.greet_contenders()
        self._collector.close_if_overdue()
        self._scheduler.proceed()
        run.wake_at = min(run.now + run.welcome.heartbeat, self._collector.closes_at)

    def restrict(self, connection: int) -> None:
        """This connection was opened with a node's token, and not with the run's secret."""
        self._relinking.by_token.add(connection)

    def disconnected(self, connection: int) -> None:
        self._relinking.by_token.discard(connection)
        self._admission.contenders.pop(connection, None)
        members = self._run.members
        if (member := members.connected.get(connection)) is not None:
            members.connect(member, None)

    def alive(self, incarnation: str) -> None:
        """A sign of life that came by another way than the node's connection."""
        if (member := self._run.members.find(incarnation)) is not None:
            member.heard_at, member.waiting = self._run.now, False

    def lose_node(self, name: str, why: str) -> None:
        """For a supervisor, which knows of a death before the node's silence shows it."""
        for member in [member for member in self._run.members if member.name == name]:
            self._eviction.evict(member, why)
            self._scheduler.proceed()

    def count_refused(self) -> None:
        """A frame was dropped, since it was no message."""
        self._run.tracker.traffic["refused"] += 1

    def note(self, kind: str, text: str, agents: Sequence[str] = ()) -> None:
        """Record an event that was seen from outside."""
        self._run.note(kind, text, agents)

    def interrupt(self) -> None:
        handed_over = " Its nodes wait for the next coordinator." * self._run.managed
        self._run.finish("interrupted", f"The run was stopped from outside.{handed_over}")

    def finish(self, status: Status, reason: str) -> None:
        self._run.finish(status, reason)

    # Controls. Each takes effect at the next `advance`.

    def hold(self, tick: int | None) -> None:
        self._run.hold_at = tick

    def pause(self, tick: int | None) -> None:
        self._run.pause_at = tick

    def pace(self, period: float) -> None:
        self._run.state.period = period

    def start_fault(self, fault: PlannedFault) -> int:
        """Start a fault where the run next stands. Returns its number."""
        run = self._run
        number = run.timetable.start(fault, run.next_stand)
        self._announce(number, starts=True, tick=run.next_stand)
        return number

    def stop_fault(self, number: int) -> None:
        self._announce(number, starts=False, tick=self._run.timetable.stop(number, self._run.next_stand))

    def _announce(self, number: int, starts: bool, tick: int) -> None:
        run = self._run
        if tick == run.tick:  # the scheduler has already applied the faults of this tick
            run.note(*announcement(run.timetable.faults[number].spec, starts))
            run.request_restart(Restart.COLD)
