"""What the parts of a `Clock` share: where the run stands, the actions that are due, and how it ends."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from tickmesh.coordinator.clock.actions import Action, Drop, Send
from tickmesh.coordinator.clock.phases import IN_WINDOW, Phase, StateMachine, Trigger
from tickmesh.coordinator.entries import CLEARING, Ending, Event
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.timetable import Timetable
from tickmesh.coordinator.members.membership import Membership
from tickmesh.coordinator.members.rollcall import RollCall, shortfall
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.verdict.causes import split
from tickmesh.coordinator.verdict.progress import Verdict
from tickmesh.coordinator.verdict.tracker import VerdictTracker
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import agents_named
from tickmesh.protocol.messages import Counters, Stop, ToNode, Welcome
from tickmesh.protocol.outcome import Outcome, Seconds
from tickmesh.protocol.scenario import Status


class Restart(IntEnum):
    """Whether a new epoch is due where the run next stands. The stronger of two requests holds."""

    NONE = 0
    WARM = 1
    """The members have changed. A live run keeps its prices."""
    COLD = 2
    """A fault or a new cost has spoilt the rule's state, so only the estimates are kept."""
    AFRESH = 3
    """Not even those."""


@dataclass
class ClockState:
    """What a checkpoint keeps of the clock itself."""

    period: float
    restart: Restart = Restart.WARM
    next_epoch: int = 0
    faults_applied_to: int = -1
    """The last tick whose faults have been started and stopped."""
    verdict: Verdict | None = None
    """It is recorded before the nodes are told, so a resumed run may have only that left to do."""
    startup: float | None = None
    """The seconds until the first window was granted."""


class Run:
    """One run, as its clock knows it. Outside this package it is a `ClockView`."""

    def __init__(self, plan: Plan, welcome: Welcome, began: float, managed: bool) -> None:
        self.plan, self.welcome, self.managed = plan, welcome, managed
        self.machine = StateMachine()
        self.state = ClockState(plan.scenario.run.period)
        self.members = Membership(plan)
        self.roll = RollCall(self.members, plan.scenario.run.startup_timeout)
        self.timetable = Timetable(plan)
        self.tracker = VerdictTracker(plan, self.members, self.timetable)
        self.tick = 0
        self.epoch: Epoch | None = None
        self.ending: Ending | None = None
        self.gone: dict[str, str] = {}
        self.without_estimate: set[int] = set()
        """The agents whose estimates were lost with their nodes since the last commit."""
        self.hold_at: int | None = None
        self.pause_at: int | None = None
        self.began = self.now = self.wake_at = began
        self.driven = False
        self.actions: list[Action] = []

    # Questions

    @property
    def phase(self) -> Phase:
        return self.machine.phase

    @property
    def period(self) -> float:
        return self.state.period

    @property
    def seconds(self) -> float:
        return self.now - self.began

    @property
    def standing(self) -> bool:
        return self.phase not in IN_WINDOW

    @property
    def next_stand(self) -> int:
        return self.tick if self.standing else self.machine.window.until

    @property
    def waits_for_replacements(self) -> bool:
        """Totals with and without a site would give it away, so a pooled fit always waits."""
        return self.plan.pooled or (self.managed and self.plan.mode.needs_every_node)

    @property
    def suspects(self) -> list[str]:
        return sorted(self.tracker.state.suspects, key=self.members.topology.number.__getitem__)

    def estimates(self) -> Floats:
        x = np.full((len(self.members.topology.ids), self.members.dimension), np.nan)
        if (latest := self.tracker.latest) is not None:
            x[: len(latest.x), : latest.x.shape[1]] = latest.x
        x[list(self.without_estimate)] = np.nan
        return x

    def so_far(self) -> Ending:
        return self.ending or self._concluded(Outcome(status="unfinished", reason="", ticks=self.tick), None)

    def waiting_for(self) -> list[str]:
        if self.phase in IN_WINDOW:
            return [member.name for member in self.machine.window.due()]
        return [member.name for member in self.members.awaiting_reconnect()] or self.roll.missing()

    # Changes that several parts make

    def note(self, kind: str, text: str, agents: Sequence[str] = ()) -> None:
        self.actions.append(Event(self.tick, self.seconds, kind, text, agents))
        if kind in CLEARING:
            self.tracker.state.cleared |= self.tracker.state.suspects.keys() & agents

    def send(self, connection: int | None, message: ToNode) -> None:
        if connection is not None:
            self.actions.append(Send(connection, message))

    def drop(self, connection: int | None) -> None:
        if connection is not None:
            self.actions.append(Drop(connection))

    def request_restart(self, restart: Restart = Restart.WARM) -> None:
        self.state.restart = max(self.state.restart, restart)

    def abandon_epoch(self) -> None:
        """Restart at once: from the last commit or, in a live run, from where the nodes have got to."""
        self.request_restart()
        if self.phase in IN_WINDOW:
            self.machine.fire(Trigger.WINDOW_ABANDONED)

    def lose_readings(self, agents: Iterable[str]) -> None:
        """These agents are back to the costs that they began with."""
        if lost := sorted(self.members.forget(agents)):
            advice = "Send them again. With --state, a node keeps them."
            self.note("forgotten", f"The readings given to {agents_named(lost)} are lost. {advice}", lost)

    # The end

    def finish(self, status: Status, reason: str) -> None:
        """Of several endings, the first holds."""
        if self.phase is Phase.ENDED:
            return
        outcome = self._outcome(status, reason)
        self.ending = self._concluded(outcome, self.tracker.with_first_costs)
        for text in self.ending.outcome.notes[len(outcome.notes) :]:
            self.note("note", text)
        self.note("end", f"{self.ending.outcome.status}: {self.ending.outcome.reason}")
        self.machine.fire(Trigger.FINISHED)
        self.actions.append(self.ending)
        for connection in self.members.connected:
            self.dismiss(connection)

    def dismiss(self, connection: int) -> None:
        """Tell a node how the run has ended, unless it is to wait for the next coordinator."""
        assert self.ending is not None
        outcome = self.ending.outcome
        if self.managed and outcome.status == "interrupted":
            self.drop(connection)
        else:
            bound = outcome.error_bound if outcome.status == "optimal" else None
            self.send(
                connection, Stop(status=outcome.status, reason=outcome.reason[:2000], error_bound=bound)
            )

    def _concluded(self, outcome: Outcome, judged: Mask | None) -> Ending:
        x = self.estimates()
        outcome.reason += shortfall(self.plan.topology.ids, x)
        if (catalogue := self.members.state.catalogue).slots:
            outcome.shared, outcome.variables = catalogue.values(x), catalogue.labels()
        return self.plan.conclude(
            Ending(outcome, self.members.topology.ids, x), self.tracker.readouts, judged
        )

    def _outcome(self, status: Status, reason: str) -> Outcome:
        latest, tracked = self.tracker.latest, self.tracker.state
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
        startup = self.seconds if self.state.startup is None else self.state.startup
        return Outcome(
            status=status,
            reason=reason if not pieces or pieces in reason else f"{reason.rstrip('.')}; {pieces}.",
            ticks=self.tick,
            lost=[agent for agent, how in self.gone.items() if how == "lost"],
            left=[agent for agent, how in self.gone.items() if how == "left"],
            suspects=self.suspects,
            epochs=self.epoch.number + 1 if self.epoch else 0,
            traffic=Counters(**tracked.traffic),
            seconds=Seconds(startup=startup, ticks=self.seconds - startup),
            notes=[*self.plan.notes, *tracked.notes],
            error_bound=tracked.measurement.bound,
            **measures,
        )
