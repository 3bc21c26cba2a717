"""Which zones' nodes answer, for the floor plan. The connector itself finds out only once in an interval."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from pathlib import Path

import aiohttp

from tickmesh.connect.agents import node_urls
from tickmesh.connect.points import Site
from tickmesh.deploy.tls import client_context
from tickmesh.nodes.http_client import NodeHttpClient, NotReady
from tickmesh.protocol.errors import InputError

_EVERY, _PATIENCE = 1.0, 2.0
"""Seconds."""


@asynccontextmanager
async def node_watch(
    site: Site, token: str | None, ca: Path | None
) -> AsyncIterator[Callable[[], list[str]]]:
    """Gives a function that names the silent zones. Nodes are asked only while that is being called."""
    urls = node_urls(site, tls=ca is not None)
    tls = client_context(ca) if any(url.startswith("https") for url in urls.values()) else None
    silent, wanted = set[str](), {url: asyncio.Event() for url in urls.values()}

    async def watch(url: str) -> None:
        while True:
            await wanted[url].wait()
            wanted[url].clear()
            try:
                await http.get_estimate(url)
                silent.discard(url)
            except (InputError, NotReady):
                silent.add(url)
            await asyncio.sleep(_EVERY)

    def silent_zones() -> list[str]:
        for event in wanted.values():
            event.set()
        return [zone for zone, url in urls.items() if url in silent]

    async with aclosing(NodeHttpClient(token, aiohttp.ClientTimeout(_PATIENCE), tls)) as http:
        tasks = [asyncio.create_task(watch(url)) for url in wanted]
        try:
            yield silent_zones
        finally:
            for task in tasks:
                task.cancel()
