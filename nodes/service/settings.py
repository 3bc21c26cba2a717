"""How a node service is set up."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from tickmesh.nodes.objectives import Objective
from tickmesh.protocol.messages import Coding

if TYPE_CHECKING:
    from tickmesh.nodes.host.site import Site


@dataclass(frozen=True)
class NodeSettings:
    """Where a node finds its coordinator, which agents it hosts, and how it listens."""

    coordinator: str
    agents: Sequence[str]
    host: str = "127.0.0.1"
    port: int = 0
    advertise: str | None = None
    """What neighbours dial: HOST[:PORT] or a URL. Default: the address that reaches the coordinator."""
    credential: str | None = field(default=None, repr=False)
    server_tls: ssl.SSLContext | None = None
    client_tls: ssl.SSLContext | None = None
    private: Objective | None = None
    site: "Site | None" = None
    """For a node that brings rows to a pooled fit."""
    neighbours: Sequence[str] = ()
    """Whom its agents are linked to, in place of the neighbours that they had. A new agent needs some."""
    patience: float = 300.0
    """Seconds without a coordinator, after which the node gives up."""
    state: Path | None = None
    """The folder in which readings outlive the process."""
    coding: Coding | None = None
    """What the variables of `private` stand for, if it is a fitted model."""
