"""Serves the live floor plan and `GET /status`. Nothing here changes anything."""

import base64
import ssl
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from tickmesh.connect.floor_plan import page_body
from tickmesh.connect.status import Status
from tickmesh.coordinator.dashboard.assets import assets
from tickmesh.deploy.logs import say
from tickmesh.nodes.addresses import listen, own_host
from tickmesh.protocol import credentials, origins

_HISTORY = 240
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _presented(request: web.Request) -> str:
    """A browser asks its user for a name and a password, of which only the password counts."""
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(encoded).decode().partition(":")[2]
    return credentials.bearer(request.headers)


def _app(history: deque[Status], secret: str | None) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if why := origins.foreign(request.headers, protected=bool(secret)):
            raise web.HTTPForbidden(text=why)
        if secret and request.path != "/healthz" and not credentials.same(_presented(request), secret):
            asking = {"WWW-Authenticate": 'Basic realm="tickmesh", charset="UTF-8"'}
            raise web.HTTPUnauthorized(text="Give the run's secret as the password.", headers=asking)
        return await handler(request)

    def route(path: str, media: str, text: Callable[[], str]) -> web.RouteDef:
        async def answer(_: web.Request) -> web.Response:
            return web.Response(text=text(), content_type=media, headers=_HEADERS)

        return web.get(path, answer)

    def status() -> str:
        if not history:
            raise web.HTTPServiceUnavailable(text="The first interval is not over yet.")
        return orjson.dumps(history[-1].to_dict()).decode()

    def own(name: str) -> str:
        return files("tickmesh.connect").joinpath(name).read_text(encoding="utf-8")

    app = web.Application(middlewares=[guard])
    app.add_routes(
        [
            route("/", "text/html", lambda: own("floor.html").replace("{body}", page_body(list(history)))),
            route("/floor.css", "text/css", lambda: assets()["page.css"] + own("floor.css")),
            route("/floor.js", "text/javascript", lambda: own("floor.js")),
            route("/icon.svg", "image/svg+xml", lambda: assets()["icon.svg"]),
            route("/status", "application/json", status),
            route("/healthz", "application/json", lambda: '{"status":"ok"}'),
        ]
    )
    return app


@asynccontextmanager
async def floor_page(
    host: str, port: int, secret: str | None, tls: ssl.SSLContext | None
) -> AsyncIterator[Callable[[Status], None]]:
    """Gives the function that shows an interval."""
    credentials.require_secret(host, secret)
    history, socket = deque[Status](maxlen=_HISTORY), listen(host, port)
    runner = web.AppRunner(_app(history, secret), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, socket, ssl_context=tls).start()
        say(f"floor plan at {credentials.http_url(own_host(host), socket.getsockname()[1], bool(tls))}/")
        yield history.append
    finally:
        await runner.cleanup()
