"""A run on a Ray cluster: the coordinator in this process, and the nodes as actors."""

import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.deploy.actors import Certificates, RayNodes
from tickmesh.deploy.cluster import join, resolved
from tickmesh.deploy.local import blocks
from tickmesh.deploy.packed_plugins import PackedPlugins
from tickmesh.deploy.tls import server_context
from tickmesh.protocol import credentials
from tickmesh.protocol.errors import InputError
from tickmesh.running.launch import plugins_of
from tickmesh.running.service import coordinating, public_url
from tickmesh.running.session import Session

Launch = Callable[[Session, int | None, int, str | None], AbstractAsyncContextManager[CoordinatorService]]
"""From a session, the number of hosts, and the coordinator's port and public URL, as `launched`."""


def on_ray(address: str, plugins: Sequence[str] | None = None) -> Launch:
    """Join the cluster, and give the way to launch runs on it."""
    found, source = resolved(address)
    if found.startswith("ray://"):
        raise InputError(
            f"{source}: the nodes must be able to dial the coordinator, so run this on a machine of "
            "the cluster, with --ray auto and no RAY_ADDRESS."
        )
    return partial(_launched, join(address), plugins or [])


@asynccontextmanager
async def _launched(
    ray: Any, plugins: Sequence[str], session: Session, hosts: int | None, port: int, public: str | None
) -> AsyncIterator[CoordinatorService]:
    """Off loopback, a run that was given no secret makes its own."""
    host, variable = ray.util.get_node_ip_address(), credentials.SECRET_VARIABLE
    secret = credentials.run_secret(credentials.checked(os.environ.get(variable, ""), variable))
    if secret is None and not credentials.is_loopback(host):
        secret = credentials.new_secret()
    paths = (os.environ.get(f"TICKMESH_{name.upper()}") for name in Certificates._fields)
    files = Certificates(*(Path(path).absolute() if path else None for path in paths))
    settings = CoordinatorSettings(
        host, port, secret, server_context(files.cert, files.key), public_url(public)
    )
    packed = PackedPlugins.of(dict.fromkeys([*plugins, *plugins_of(session.plan)]))
    nodes = RayNodes(ray, secret, files, packed)
    async with AsyncExitStack() as later, coordinating(session, settings, nodes) as service:
        nodes.open(service.url, lambda node, why: service.act(_failed, node, why))
        later.push_async_callback(nodes.close)
        for agents in blocks(session.plan.topology.ids, hosts):
            nodes.start(agents)
        yield service


def _failed(clock: Clock, node: str, why: str) -> None:
    if clock.view.epoch is None:
        clock.finish("failed", f"Ray could not run node {node}: {why}")
    elif clock.view.ending is None:
        clock.note("trouble", f"Ray has given up node {node}: {why}", [node])
