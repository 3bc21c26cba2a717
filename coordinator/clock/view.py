"""What may be read of a clock from outside this package. To change one, go through its `Driver`."""

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Protocol

from tickmesh.coordinator.clock.phases import Phase
from tickmesh.coordinator.entries import Commit, Ending
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.verdict.estimator import Measurement
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.messages import Hello, Welcome


class MemberView(Protocol):
    """What may be read of a `Member`."""

    @property
    def name(self) -> str: ...
    @property
    def hello(self) -> Hello: ...
    @property
    def numbers(self) -> Ints: ...
    @property
    def connection(self) -> int | None: ...
    @property
    def heard_at(self) -> float: ...
    @property
    def sampled_at(self) -> float | None: ...
    @property
    def unheard(self) -> Mapping[str, Sequence[str]]: ...


class MembershipView(Protocol):
    """What may be read of the `Membership`."""

    @property
    def topology(self) -> Topology: ...
    @property
    def connected(self) -> Mapping[int, MemberView]: ...
    @property
    def forgotten(self) -> Set[str]: ...

    def __iter__(self) -> Iterator[MemberView]: ...

    def __len__(self) -> int: ...

    def has_stalled(self, incarnation: str) -> bool: ...


class TimetableView(Protocol):
    """What may be read of the `Timetable`."""

    @property
    def faults(self) -> Sequence[PlannedFault]: ...

    def active(self, tick: int) -> Sequence[PlannedFault]: ...

    def crashed(self, topology: Topology, tick: int) -> Mask: ...


class TrackerView(Protocol):
    """What may be read of the `VerdictTracker`."""

    @property
    def latest(self) -> Commit | None: ...
    @property
    def measurement(self) -> Measurement: ...
    @property
    def traffic(self) -> Mapping[str, int]: ...
    @property
    def waited(self) -> Mapping[tuple[str, str], float]: ...


class EpochView(Protocol):
    """What may be read of an `Epoch`."""

    @property
    def number(self) -> int: ...
    @property
    def topology(self) -> Topology: ...
    @property
    def plan(self) -> Plan:
        """Its rule is the one in force."""


class ClockView(Protocol):
    """Where a run stands. It is no copy: it follows the run."""

    @property
    def plan(self) -> Plan: ...

    @property
    def welcome(self) -> Welcome:
        """What each node is told first: the run's id, among other things."""

    @property
    def phase(self) -> Phase: ...
    @property
    def members(self) -> MembershipView: ...
    @property
    def timetable(self) -> TimetableView: ...
    @property
    def tracker(self) -> TrackerView: ...
    @property
    def epoch(self) -> EpochView | None: ...
    @property
    def ending(self) -> Ending | None: ...

    @property
    def tick(self) -> int:
        """Where the run last stood."""

    @property
    def next_stand(self) -> int:
        """The first tick at which it can change course."""

    @property
    def standing(self) -> bool:
        """No window is open."""

    @property
    def period(self) -> float: ...

    @property
    def hold_at(self) -> int | None:
        """No tick past this one is granted."""

    @property
    def pause_at(self) -> int | None:
        """The same for the dashboard's controls, which must not undo a program's hold."""

    @property
    def gone(self) -> Mapping[str, str]:
        """The agents that are out of the run: 'lost' or 'left'."""

    @property
    def suspects(self) -> Sequence[str]:
        """Every agent that was ever suspected, in the graph's order."""

    @property
    def now(self) -> float:
        """The time of the last event, which is at most a heartbeat ago."""

    @property
    def wake_at(self) -> float:
        """When `Clock.advance` is next due."""

    @property
    def driven(self) -> bool:
        """Whether a message or the passing of time has been reported yet."""

    def estimates(self) -> Floats:
        """Where the run last stood: a row for each agent, NaN for those that have lost theirs since."""

    def so_far(self) -> Ending:
        """The run's ending, or else the result that its last sample would give."""

    def waiting_for(self) -> list[str]:
        """The nodes whose sample, answer or return is due, or else the agents that have yet to come."""
