"""How a `Clock` is driven, whatever carries its messages: sockets, function calls or a virtual network."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from tickmesh.coordinator.clock.actions import Drop, Kill, Revive, Send
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.record.journal import Journal
from tickmesh.protocol.messages import ToNode


class Connections(Protocol):
    """Whatever carries the coordinator's messages to the nodes."""

    def send(self, connection: int, message: ToNode) -> None:
        """After a `Stop`, close the connection."""

    def drop(self, connection: int) -> None: ...


class Supervisor(Protocol):
    """Whoever started the nodes, and so can carry out a crash."""

    def kill(self, agents: Sequence[str]) -> None: ...

    def start(self, agents: Sequence[str]) -> None: ...


class Driver:
    """Report each event through `act`, and `act(clock.advance)` at `clock.wake_at`. That is all."""

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        connections: Connections | None = None,
        supervisor: Supervisor | None = None,
        *,
        killable: bool = False,
        timer: Callable[[], float] = time.monotonic,
    ) -> None:
        """`killable` says that somebody carries out the crashes of the coordinator itself."""
        self._clock, self._journal, self._timer = clock, journal, timer
        self._connections, self._supervisor = connections, supervisor
        clock.attach(supervised=supervisor is not None, killable=killable)

    def act(self, change: Callable[[float], None]) -> None:
        """Call `change` with the time, then carry out what the clock asks for, in order."""
        change(self._timer())
        connections, supervisor = self._connections, self._supervisor
        for action in self._clock.take_actions():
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
                    self._journal.take(action)
