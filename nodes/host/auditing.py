"""Joins a host to its `Auditor`."""

from collections.abc import Callable, Collection

from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.host.actions import Action, Post, Tell
from tickmesh.nodes.host.health import HostView, heard_peers, lasting_doubt
from tickmesh.nodes.objectives import Objective
from tickmesh.protocol import codec
from tickmesh.protocol.audit import Wave
from tickmesh.protocol.messages import Trouble


class AuditedHost:
    """Implements `Surroundings`, for one epoch."""

    def __init__(self, host: HostView, engine: Engine, act: Callable[[Action], None]) -> None:
        self._host, self._engine, self._act = host, engine, act

    def costs(self) -> tuple[Objective, int]:
        readings = self._host.readings
        return readings.next or self._engine.block.objective, readings.edition

    def reachable(self) -> Collection[str]:
        return heard_peers(self._host, self._engine.now)

    def lasting_doubt(self) -> str | None:
        return lasting_doubt(self._host, self._engine.now)

    def post(self, peer: str, wave: Wave) -> None:
        self._act(Post({peer: codec.encode_wave(wave)}))

    def report(self, text: str) -> None:
        self._act(Tell(Trouble(reason=text)))
