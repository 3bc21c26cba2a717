"""Node services as Ray actors. Ray places and restarts them; estimates still travel over our websockets."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tickmesh.deploy.loop import allow_many_files, run_loop
from tickmesh.deploy.packed_plugins import PackedPlugins
from tickmesh.deploy.tls import client_context, server_context
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.protocol import credentials
from tickmesh.protocol.errors import TickmeshError

_ATTEMPTS = 5
"""To be let in. A restarted node is refused while the coordinator still counts on the dead one."""
_FAREWELL = 3.0
_RESTARTS = 20
"""Of one actor. A node that dies whenever it starts must not hold up the run for ever."""


class Certificates(NamedTuple):
    """Files that lie at the same path on every machine. No key travels through Ray."""

    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None


@dataclass(frozen=True)
class ActorSettings:
    coordinator: str
    agents: list[str]
    token: str | None = field(repr=False)
    certificates: Certificates


class NodeActor:
    """The actor. Ray calls `serve` again in a new process whenever the last one dies."""

    def serve(self, order: ActorSettings, plugins: PackedPlugins) -> None:
        import ray

        plugins.open()
        allow_many_files()
        cert, key, ca = order.certificates
        tls = server_context(cert, key)
        settings = NodeSettings(
            order.coordinator,
            order.agents,
            ray.util.get_node_ip_address(),
            credential=order.token,
            server_tls=tls,
            client_tls=tls and client_context(ca),
        )
        for _ in range(_ATTEMPTS):
            if (stop := run_loop(NodeService(settings).serve())).status != "refused":
                return
            time.sleep(1)
        raise TickmeshError(f"the coordinator refused it: {stop.reason}")


class RayNodes:
    """Starts and kills node actors, which never outlive this process."""

    def __init__(
        self, ray: Any, secret: str | None, certificates: Certificates, plugins: PackedPlugins
    ) -> None:
        self._ray, self._secret = ray, secret
        self._certificates, self._plugins = certificates, ray.put(plugins)
        # An actor claims no CPU, so that the machines that are left always have room for a dead one's.
        # It claims a little memory, since Ray ignores "SPREAD" for one that claims nothing at all.
        self._class = ray.remote(
            num_cpus=0,
            memory=2**20,
            max_restarts=_RESTARTS,
            max_task_retries=_RESTARTS,
            scheduling_strategy="SPREAD",
        )(NodeActor)
        self._actors: dict[str, Any] = {}
        self._serving: set[asyncio.Future[None]] = set()

    def open(self, coordinator: str, on_failure: Callable[[str, str], None]) -> None:
        """`on_failure(node, why)` is called on the running loop, for a node that Ray will not bring back."""
        self._coordinator, self._on_failure = coordinator, on_failure

    def start(self, agents: Sequence[str]) -> None:
        token = self._secret and credentials.issue_token(self._secret, agents)
        order = ActorSettings(self._coordinator, list(agents), token, self._certificates)
        actor = self._actors[agents[0]] = self._class.remote()
        serving = asyncio.wrap_future(actor.serve.remote(order, self._plugins).future())
        self._serving.add(serving)
        serving.add_done_callback(partial(self._ended, agents[0], actor))

    def kill(self, agents: Sequence[str]) -> None:
        if (actor := self._actors.pop(agents[0], None)) is not None:
            self._ray.kill(actor, no_restart=True)

    async def close(self) -> None:
        """Nodes that were told to stop get a moment to do so, since Ray reports a killed one as a failure."""
        actors, self._actors = self._actors, {}
        try:
            if self._serving:
                await asyncio.wait(self._serving, timeout=_FAREWELL)
        finally:
            for actor in actors.values():
                self._ray.kill(actor, no_restart=True)

    def _ended(self, name: str, actor: Any, serving: asyncio.Future[None]) -> None:
        self._serving.discard(serving)
        error = None if serving.cancelled() else serving.exception()
        if error is not None and self._actors.get(name) is actor:
            cause = str(getattr(error, "cause", None) or error).strip()
            self._on_failure(name, cause.splitlines()[-1] if cause else type(error).__name__)
