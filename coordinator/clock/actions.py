"""What a `Clock` asks of its driver."""

from collections.abc import Sequence
from typing import NamedTuple

from tickmesh.coordinator.entries import Entry
from tickmesh.protocol.messages import ToNode


class Send(NamedTuple):
    """Send a message to the node on this connection."""

    connection: int
    message: ToNode


class Drop(NamedTuple):
    """Close a connection. A node that is alive then calls again."""

    connection: int


class Kill(NamedTuple):
    """End the process that hosts these agents."""

    agents: Sequence[str]


class Revive(NamedTuple):
    """Start a process for these agents."""

    agents: Sequence[str]


Action = Send | Drop | Kill | Revive | Entry
