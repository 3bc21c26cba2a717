"""What a `Host` asks of its `HostDriver`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tickmesh.protocol.messages import Peer, ToCoordinator


class Tell(NamedTuple):
    """Send a message to the coordinator."""

    message: ToCoordinator


class Post(NamedTuple):
    """Send a frame to each of some peers. One that cannot be sent is simply lost."""

    frames: Mapping[str, bytes]


class Connect(NamedTuple):
    """Keep connections to exactly these peers."""

    peers: Sequence[Peer]


class HangUp(NamedTuple):
    """Close the connection to a peer; the side that dials opens it again."""

    peer: str
    reason: str


class GoOffline(NamedTuple):
    """For a drill: break every connection, and make none for so long."""

    seconds: float


Action = Tell | Post | Connect | HangUp | GoOffline
