"""Where a run stands, what may be asked of it, and how it ends. The first of the parts of a `Clock`."""

from collections.abc import Sequence

import numpy as np

from tickmesh.coordinator.clock.actions import Action, Drop, Send
from tickmesh.coordinator.clock.window import StandIns, Window
from tickmesh.coordinator.entries import Ending, Event
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.timetable import Timetable, announcement
from tickmesh.coordinator.members.membership import Membership
from tickmesh.coordinator.members.rollcall import RollCall, shortfall
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.verdict.causes import split
from tickmesh.coordinator.verdict.progress import Verdict
from tickmesh.coordinator.verdict.tracker import VerdictTracker
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import (
    Counters,
    Stop,
    ToNode,
    Welcome,
)
from tickmesh.protocol.outcome import Outcome, Seconds
from tickmesh.protocol.scenario import Status


class Standing:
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
        self.tracker = VerdictTracker(plan, self.members, self.timetable)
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

    # The end

    def interrupt(self, now: float) -> None:
        handed_over = " Its nodes wait for the next coordinator." * self._managed
        self.finish("interrupted", f"The run was stopped from outside.{handed_over}", now)

    def finish(self, status: Status, reason: str, now: float) -> None:
        if self.ending is not None:
            return
        self._now = now
        latest, first = self.tracker.latest, self._first_tick_at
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
            traffic=Counters(**self.tracker.traffic),
            seconds=Seconds(
                startup=(now if first is None else first) - self._began,
                ticks=0.0 if first is None else now - first,
            ),
            notes=[*self.plan.notes, *self.tracker.notes],
            error_bound=self.tracker.measurement.bound,
            **measures,
        )
        x = self.estimates()
        outcome.reason += shortfall(self.plan.topology.ids, x)
        self.note("end", f"{status}: {outcome.reason}")
        self.ending = self.plan.conclude(Ending(outcome, self.members.topology.ids, x), self.tracker.readouts)
        self._actions.append(self.ending)
        for connection in self.members.connected:
            self._dismiss(connection, outcome)

    def _dismiss(self, connection: int, outcome: Outcome) -> None:
        if self._managed and outcome.status == "interrupted":
            self._actions.append(Drop(connection))
        else:
            self._send(connection, Stop(status=outcome.status, reason=outcome.reason[:2000]))

    # Questions

    def estimates(self) -> Floats:
        """Where the run last stood: a row for each agent, NaN for those that have lost theirs since."""
        x = np.full((len(self.members.topology.ids), self.plan.dimension), np.nan)
        if (latest := self.tracker.latest) is not None:
            x[: len(latest.x)] = latest.x
        x[list(self._forgotten)] = np.nan
        return x

    @property
    def suspects(self) -> list[str]:
        """Every agent that was ever suspected, in the graph's order."""
        return sorted(self.tracker.suspects, key=self.members.topology.number.__getitem__)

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
        if expected := self.members.awaiting_reconnect():
            return [member.name for member in expected]
        return (
            self._roll.missing() if self._window is None else [member.name for member in self._window.due()]
        )

    # Actions

    def note(self, kind: str, text: str, agents: Sequence[str] = ()) -> None:
        self._actions.append(Event(self.tick, self._now - self._began, kind, text, agents))

    def _send(self, connection: int | None, message: ToNode) -> None:
        if connection is not None:
            self._actions.append(Send(connection, message))
