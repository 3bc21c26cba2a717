"""Steering a run by hand. Each change takes effect where the run next stands, so a file can replay it."""

from typing import Annotated, Any

from pydantic import Field

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.dashboard.board import Board
from tickmesh.coordinator.epochs.timetable import COORDINATOR_CRASH
from tickmesh.protocol.errors import InputError, TickmeshError
from tickmesh.protocol.scenario import FaultSpec
from tickmesh.protocol.tables import Count, NonNegative, Table

_MOST_FAULTS = 1000


class Conflict(TickmeshError):
    """The request is well formed, but the run is in no state to carry it out."""


class StepRequest(Table):
    """The body of `POST /control/step`."""

    ticks: Count = Field(1, le=10**9, description="How many ticks to run before pausing again.")


class Pace(Table):
    """The body of `POST /control/pace`."""

    period: Annotated[NonNegative, Field(le=60, description="Seconds for each tick; 0 is full speed.")]


class Controls:
    """Checks each request of an operator, and hands it to the driver."""

    def __init__(self, board: Board) -> None:
        self._board, self._clock = board, board.clock

    def pause(self) -> None:
        self._pause_at(self._clock.next_stand)

    def step(self, step: StepRequest) -> None:
        self._pause_at(max(self._clock.next_stand, self._clock.pause_at or 0) + step.ticks)

    def resume(self) -> None:
        self._pause_at(None)

    def pace(self, pace: Pace) -> None:
        self._require_running()
        self._board.act(Clock.pace, pace.period)

    def faults(self) -> list[dict[str, Any]]:
        tick = self._clock.tick
        return [
            {"id": number, "active": fault.spec.active(tick), "fault": fault.spec.document()}
            for number, fault in enumerate(self._clock.timetable.faults)
        ]

    def inject(self, table: object) -> int:
        """Start a fault, given as in a scenario but without its times. Returns its id."""
        self._require_running()
        clock, topology = self._clock, self._clock.members.topology
        if not isinstance(table, dict):
            raise InputError('fault: should be an object, such as {"kind": "crash", "nodes": ["3"]}.')
        if timed := sorted({"start", "stop", "restart"}.intersection(table)):
            raise InputError(
                f"fault.{timed[0]}: a live fault starts now and stops when healed. Leave it out."
            )
        if table.get("kind") == COORDINATOR_CRASH:
            raise InputError("fault.kind: only a drill can kill its coordinator. Put the fault in its file.")
        if len(clock.timetable.faults) >= _MOST_FAULTS:
            raise Conflict(f"This run has had {_MOST_FAULTS:,} faults, and takes no more.")
        start = clock.next_stand
        fault = clock.plan.plan_fault(FaultSpec.parse(table, "fault"), topology)
        if fault.sort == "crash":
            dead = clock.timetable.crashed(topology, start) | fault.agents(topology)
            dead[topology.numbers(clock.gone)] = True
            if dead.all():
                raise Conflict("That would leave no agent in the run.")
        number = self._board.act(Clock.start_fault, fault)
        self._board.act(Clock.advance)
        return number

    def heal(self, number: int) -> None:
        self._require_running()
        clock = self._clock
        if not clock.timetable.faults[number].spec.active(clock.next_stand):
            raise Conflict(f"Fault {number} is not active.")
        self._board.act(Clock.stop_fault, number)
        self._board.act(Clock.advance)

    def _require_running(self) -> None:
        if self._clock.ending is not None:
            raise Conflict("The run is over.")

    def _pause_at(self, tick: int | None) -> None:
        self._require_running()
        paused = self._clock.pause_at is not None and not self._board.awaiting_page
        if paused != (tick is not None):
            self._board.act(
                Clock.note,
                *(("unpaused", "The run goes on.") if paused else ("paused", "The run is paused.")),
            )
        self._board.pause_at(tick)
