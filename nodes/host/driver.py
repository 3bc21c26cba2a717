"""How a `Host` is driven, whatever carries its messages: sockets, function calls or a virtual network."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from tickmesh.nodes.host.actions import Connect, GoOffline, HangUp, Post, Tell
from tickmesh.nodes.host.host import Host
from tickmesh.protocol.messages import Peer, ToCoordinator


class PeerConnections(Protocol):
    """Whatever carries a node's frames to other nodes. Each method carries out the action of that name."""

    def post(self, frames: Mapping[str, bytes]) -> None: ...

    def connect(self, peers: Sequence[Peer]) -> None: ...

    def hang_up(self, peer: str, reason: str) -> None: ...

    def go_offline(self, seconds: float) -> None: ...


class HostDriver:
    """Carries out a host's actions. Call `pump` after each event given to the host, and at its `wake_at`."""

    def __init__(
        self, host: Host, tell: Callable[[ToCoordinator], None], peers: PeerConnections | None = None
    ) -> None:
        """`tell` sends a message to the coordinator. The simulator's only node has no `peers`."""
        self._host, self._tell, self._peers = host, tell, peers

    def pump(self, now: float) -> bool:
        """Let the host work, then carry out what it asks for, in order. Returns whether there was any."""
        host, peers = self._host, self._peers
        host.advance(now)
        if not host.actions:
            return False
        while host.actions:  # an action can cause an event, and that another action
            actions, host.actions = host.actions, []
            for action in actions:
                if isinstance(action, Tell):
                    self._tell(action.message)
                elif peers is not None:
                    match action:
                        case Post():
                            peers.post(action.frames)
                        case Connect():
                            peers.connect(action.peers)
                        case HangUp():
                            peers.hang_up(action.peer, action.reason)
                        case GoOffline():
                            peers.go_offline(action.seconds)
        return True
