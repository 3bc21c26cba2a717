"""The coordinator's HTTP application: who may ask, and the routes for nodes and operators."""

import orjson
from aiohttp import web

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.clock.driver import Act
from tickmesh.coordinator.clock.view import ClockView
from tickmesh.coordinator.dashboard.board import Board
from tickmesh.coordinator.dashboard.routes import (
    ASSETS,
    BOARD,
    FRAMERS,
    PROTECTED,
    PUBLIC,
    Handler,
    refusals,
    routes,
)
from tickmesh.coordinator.record.journal import Journal
from tickmesh.protocol import credentials, limits, origins

_OPEN = {"/healthz", *PUBLIC}
_FOR_NODES = {"/node", "/alive"}
"""A node's token opens these. Everything else that is not open needs the run's secret."""
_BEHIND_A_PROXY = "If that is your proxy or notebook, give the coordinator that address with --public-url."


def coordinator_app(
    clock: ClockView,
    journal: Journal,
    secret: str | None,
    act: Act,
    accept_node: Handler,
    public_url: str | None = None,
) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        resource = request.match_info.route.resource
        route = resource.canonical if resource else ""
        # A page that is refused still gets its scripts, or it could not show why.
        if route != ASSETS and (why := origins.foreign(request.headers, bool(secret), public_url)):
            raise web.HTTPForbidden(text=f"{why} {_BEHIND_A_PROXY}")
        valid = credentials.is_genuine if route in _FOR_NODES else credentials.same
        if secret and route not in _OPEN and not valid(secret, credentials.bearer(request.headers)):
            raise web.HTTPUnauthorized(
                text="This needs the run's secret.", headers={"WWW-Authenticate": "Bearer"}
            )
        return await handler(request)

    app = web.Application(middlewares=[guard, refusals], client_max_size=limits.BODY_BYTES)
    app[BOARD], app[PROTECTED] = Board(clock, journal, act), bool(secret)
    app[FRAMERS] = f"'self' {origins.origin(public_url)}" if public_url else "'none'"
    app.add_routes(routes)
    app.add_routes(
        [
            web.get("/healthz", healthz),
            web.get("/metrics", metrics),
            web.get("/node", accept_node),
            web.post("/alive", alive),
        ]
    )
    return app


async def healthz(request: web.Request) -> web.Response:
    return web.json_response({"status": "ok"})


async def metrics(request: web.Request) -> web.Response:
    from prometheus_client import CONTENT_TYPE_LATEST, generate_latest  # only a scraped run pays for it

    from tickmesh.coordinator.service.metrics import RunMetrics

    text = generate_latest(RunMetrics(request.app[BOARD]))
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})


async def alive(request: web.Request) -> web.Response:
    try:
        incarnation = str(orjson.loads(await request.read())["incarnation"])
    except (ValueError, KeyError, TypeError):
        raise web.HTTPBadRequest(text='The body is {"incarnation": "…"}.') from None
    board = request.app[BOARD]
    board.act(Clock.alive, incarnation)
    return web.Response(status=410 if board.clock.members.has_stalled(incarnation) else 204)
