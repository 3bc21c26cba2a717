"""Serves the connector's floor plan and `GET /status`. Nothing here changes anything."""

import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import orjson
from aiohttp import web

from tickmesh.connect.floor_plan import FloorPlan
from tickmesh.connect.points import Site
from tickmesh.deploy.logs import say
from tickmesh.hvac.floor.server import FloorServer, answer


@asynccontextmanager
async def floor_page(
    site: Site, host: str, port: int, secret: str | None, tls: ssl.SSLContext | None
) -> AsyncIterator[FloorPlan]:
    plan = FloorPlan(site)

    async def status(_: web.Request) -> web.Response:
        if plan.latest is None:
            raise web.HTTPServiceUnavailable(text="The first interval is not over yet.")
        return answer(orjson.dumps(plan.latest.to_dict()))

    server = FloorServer(lambda _: plan.view(), [web.get("/status", status)])
    async with server.serving(host, port, secret, tls) as url:
        say(f"floor plan at {url}")
        try:
            yield plan
        finally:
            plan.stopped = True
