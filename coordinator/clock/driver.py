"""How a `Clock` is driven, whatever carries its messages: sockets, function calls or a virtual network."""

import time
from collections.abc import Callable, Sequence
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from tickmesh.coordinator.clock.actions import Action, Drop, Kill, Revive, Send
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.record.journal import Journal
from tickmesh.protocol.messages import ToNode

P = ParamSpec("P")
T = TypeVar("T")


class Connections(Protocol):
    """Whatever carries the coordinator's messages to the nodes."""

    def send(self, connection: int, message: ToNode) -> None:
        """After a `Stop`, close the connection."""

    def drop(self, connection: int) -> None: ...


class Supervisor(Protocol):
    """Whoever started the nodes, and so can carry out a crash."""

    def kill(self, agents: Sequence[str]) -> None: ...

    def start(self, agents: Sequence[str]) -> None: ...


class Act(Protocol):
    """`Driver.act`, or a wrapper around it."""

    def __call__(
        self, change: Callable[Concatenate[Clock, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T: ...


class Driver:
    """The only holder of a `Clock`. Report each event through `act`, and `Clock.advance` at `wake_at`."""

    def __init__(self, clock: Clock, journal: Journal, timer: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._timer = clock, timer
        self.clock, self.journal = clock.view, journal
        self._connections: Connections | None = None
        self._supervisor: Supervisor | None = None

    def attach(
        self, connections: Connections, supervisor: Supervisor | None = None, killable: bool = False
    ) -> None:
        """`killable` says that somebody carries out the crashes of the coordinator itself."""
        self._connections, self._supervisor = connections, supervisor
        self._clock.attach(supervised=supervisor is not None, drilled=killable)

    def detach(self) -> None:
        """From now on, only the journal hears from the clock."""
        self._connections = self._supervisor = None

    def act(self, change: Callable[Concatenate[Clock, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Tell the clock the time, make a change such as `act(Clock.hold, 50)`, and carry out its actions."""
        self._clock.set_time(self._timer())
        result = change(self._clock, *args, **kwargs)
        for action in self._clock.take_actions():
            self._carry_out(action)
        return result

    def _carry_out(self, action: Action) -> None:
        connections, supervisor = self._connections, self._supervisor
        match action:
            case Send():
                if connections is not None:
                    connections.send(*action)
            case Drop():
                if connections is not None:
                    connections.drop(*action)
            case Kill() | Revive():
                if supervisor is not None:
                    (supervisor.kill if isinstance(action, Kill) else supervisor.start)(action.agents)
            case _:
                self.journal.take(action)
