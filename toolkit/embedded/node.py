"""`tickmesh.Node`: an agent inside its user's own program."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

import orjson

from tickmesh.deploy.tls import File, client_context, server_context
from tickmesh.embedded.own_costs import OwnCost, Rows, private_cost, site_with
from tickmesh.embedded.thread import ServiceThread
from tickmesh.nodes.addresses import COORDINATOR_PORT, checked_port, service_url
from tickmesh.nodes.http_client import NotReady, as_body
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.nodes.trust import Agreed
from tickmesh.protocol import credentials
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, TickmeshError, agents_named, unknown
from tickmesh.protocol.ids import Ids, checked_ids
from tickmesh.protocol.messages import Stop

T = TypeVar("T")
_BUSY = 0.25
"""Seconds past a timeout, after which the node's thread is taken to be in a computation."""


class NodeResult(NamedTuple):
    """How a run ended for one node."""

    status: str
    reason: str
    estimates: dict[str, Floats]
    """The last of each of its agents."""


class Stalled(TickmeshError):
    """A node was evicted in the middle of a computation, which may never return."""


class Node:
    """Hosts an agent, or a list of them, in your program. `async with` starts it, without waiting for the
    coordinator or other nodes, and leaving the block leaves the run. It computes on a thread of its own.

    `objective` is its own cost: an `Objective`, the keys of one, or a file. `data` has its rows for a pooled
    fit: a data frame, columns by name, or a file. `tolerance` is the distance from the optimum that `wait`
    accepts, by default 1e-6. The other keywords are the flags of `tickmesh node`. `token` defaults to
    TICKMESH_TOKEN, and `host` to TICKMESH_HOST or else loopback.
    """

    def __init__(
        self,
        coordinator_url: str,
        id: Ids,
        *,
        objective: OwnCost | None = None,
        data: Rows | None = None,
        neighbours: Ids = (),
        tolerance: float | None = None,
        token: str | None = None,
        host: str | None = None,
        port: int = 0,
        advertise: str | None = None,
        cert: File | None = None,
        key: File | None = None,
        ca: File | None = None,
        state: File | None = None,
        patience: float = 300.0,
    ) -> None:
        self.agents: list[str] = checked_ids("id", id)
        """The ids of those that it hosts."""
        if not self.agents:
            raise InputError("id: name at least one agent.")
        if not isinstance(coordinator_url, str):
            raise InputError(f'coordinator_url: give an address, as in "hub:7400", not {coordinator_url!r}.')
        tls = server_context(cert, key)
        url = service_url(coordinator_url, "--coordinator", COORDINATOR_PORT, tls is not None)
        if ca is not None and tls is None:
            raise InputError(
                "--ca needs this node's --cert and --key. A run has TLS on every link, or on none."
            )
        if data is not None and (objective is not None or state is not None):
            raise InputError(
                "--data: a site's cost is the scenario's model on its rows, and never changes. "
                "Leave out --objective and --state."
            )
        if tolerance is not None and not tolerance > 0:
            raise InputError(f"tolerance: should be a number above 0, not {tolerance}.")
        if not (isinstance(patience, int | float) and patience >= 0):
            raise InputError(f"patience: should be a number of seconds, or inf, not {patience!r}.")
        if host is None:
            host = os.environ.get("TICKMESH_HOST") or "127.0.0.1"
        self._objective, self._data, self._tolerance = objective, data, tolerance
        self._settings = NodeSettings(
            url,
            self.agents,
            host.strip("[]"),
            checked_port(port),
            advertise=advertise,
            credential=credentials.given(token),
            server_tls=tls,
            client_tls=tls and client_context(ca),
            neighbours=checked_ids("neighbours", neighbours),
            patience=patience,
            state=None if state is None else Path(state),
        )
        self._thread = ServiceThread(f"node {self.agents[0]}")
        self._result: NodeResult | None = None

    async def __aenter__(self) -> Self:
        await self._thread.start(self._serve)
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        await self._thread.stop(quietly=kind is not None)

    @property
    def url(self) -> str:
        """Where it listens, as a `Client` on this machine needs it."""
        self._thread.check()
        settings = self._settings
        return credentials.http_url(settings.host, self._service.port, settings.server_tls is not None)

    async def started(self) -> None:
        """Wait until the run has started for this node. Raises NotReady if it ends first."""
        await self._ask(lambda: self._service.inputs.started())

    async def put(self, keys: Mapping[str, object], *, agent: str | int | None = None) -> None:
        """Replace keys of the agent's cost. Wrong ones raise an InputError. Before the run has started they
        are held, and a mistake is raised by a later `put` or `wait`."""
        whose = self._own(agent)
        if not isinstance(keys, Mapping) or not keys:
            raise InputError('put takes keys of the objective, as in {"values": 21.5}.')
        copied = orjson.loads(as_body(keys))

        async def there() -> None:
            self._service.inputs.put(whose, copied)

        await self._ask(there)

    async def wait(self, timeout: float | None = None) -> Agreed:
        """The next trustworthy estimate that has taken in this node's puts, as an `Agreed`. Raises
        NotReady after `timeout` seconds, or if the run ends without one."""

        async def there() -> Agreed:
            service, now = self._service, asyncio.get_running_loop().time
            try:
                async with asyncio.timeout(timeout) as limit:
                    await service.inputs.started()
            except TimeoutError:
                raise NotReady(f"the run has not started: {service.awaited()}.") from None
            left = None if (end := limit.when()) is None else max(0.0, end - now())
            try:
                return await service.outputs.wait(left, self._tolerance)
            except NotReady as why:  # the log has the advice too, but a program may not show that
                raise NotReady(f"{why} {service.unreachable}".rstrip()) from None

        try:
            async with asyncio.timeout(None if timeout is None else timeout + _BUSY):
                return await self._ask(there)
        except TimeoutError:
            raise NotReady(f"node {self.agents[0]} is in the middle of a computation.") from None

    async def stream(self) -> AsyncIterator[Agreed]:
        """Estimates as they come, trustworthy or not, until the run ends. A slow reader skips some."""
        self._thread.check()
        estimates = self._service.outputs.stream(self._tolerance)
        while (estimate := await self._ask(lambda: anext(estimates, None))) is not None:
            yield estimate
        await self.result()

    async def link(self, ids: Ids, *, agent: str | int | None = None) -> None:
        """Make these the agent's neighbours, in place of those that it has. Returns when the run has gone on
        with them. Raises an InputError if that would split the graph, or the token or scenario forbids it."""
        whose, neighbours = self._own(agent), checked_ids("ids", ids)
        await self._ask(lambda: self._service.inputs.link(whose, neighbours))

    async def result(self) -> NodeResult:
        """Wait for the run's end, and give its `status` and `reason`, and this node's `estimates`."""
        if self._result is None:
            await self._thread.call(lambda: self._ended.wait())
        assert self._result is not None
        return self._result

    def _own(self, agent: str | int | None) -> str:
        if agent is None and len(self.agents) > 1:
            raise InputError(f"this node hosts {agents_named(self.agents)}. Say which, with agent=ID.")
        if (name := self.agents[0] if agent is None else str(agent)) not in self.agents:
            raise InputError(unknown("agent", name, self.agents[:1000]))
        return name

    async def _ask(self, work: Callable[[], Awaitable[T]]) -> T:
        """Where the node has been refused or has failed, that is the error, and not that it is not ready."""
        try:
            return await self._thread.call(work)
        except NotReady:
            if self._service.inputs.over:
                await self.result()
            raise

    # On the node's thread

    async def _serve(self, ready: Callable[[], None]) -> None:
        settings = self._settings
        if self._objective is not None:
            private, coding = private_cost(self._objective, self.agents)
            settings = replace(settings, private=private, coding=coding)
        if self._data is not None:
            settings = replace(settings, site=site_with(self._data, self.agents))
        service = self._service = NodeService(settings)
        service.on_listening, self._ended = ready, asyncio.Event()
        service.backup_heartbeat.on_evicted = lambda: self._thread.fail(
            Stalled("the node ends in the middle of a computation, since the coordinator has evicted it.")
        )
        with suppress(asyncio.CancelledError):
            await service.serve()
        stop = service.host.stopped or Stop(status="left", reason="The node left the run.")
        if stop.status == "refused":
            raise InputError(f"the coordinator refused node {self.agents[0]}: {stop.reason}")
        self._result = NodeResult(stop.status, stop.reason, service.host.estimates())
        self._ended.set()
