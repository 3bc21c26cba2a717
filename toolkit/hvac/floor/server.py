"""Serves the page and its view. Nothing here changes anything."""

import asyncio
import base64
import math
import ssl
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from importlib.resources import files

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from tickmesh.coordinator.dashboard.assets import TYPES, assets
from tickmesh.coordinator.dashboard.routes import hold_open
from tickmesh.hvac.floor.view import FloorView
from tickmesh.nodes.addresses import listen, own_host
from tickmesh.protocol import credentials, origins

_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache"}
_NEXT_VIEW_WITHIN = 1.5
"""Seconds, in which an open page asks again."""


def answer(text: str | bytes, media: str = "application/json") -> web.Response:
    body = text.encode() if isinstance(text, str) else text
    return web.Response(body=body, content_type=media, charset="utf-8", headers=_HEADERS)


def _presented(request: web.Request) -> str:
    """A browser asks its user for a name and a password, of which only the password counts."""
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(encoded).decode().partition(":")[2]
    return credentials.bearer(request.headers)


class FloorServer:
    def __init__(
        self, view: Callable[[Mapping[str, str]], FloorView], routes: Sequence[web.RouteDef]
    ) -> None:
        """`view` is given the page's query. `routes` are served too, after the page's own."""
        self._view, self._routes = view, routes
        self.seen_at = -math.inf
        """When a page last asked for the view."""
        self.present_at = -math.inf
        """When a page's open connection was last known to be there."""
        self._viewed = asyncio.Event()

    def seen(self) -> None:
        self.seen_at = time.monotonic()
        self._viewed.set()

    async def next_view(self, within: float) -> None:
        """Returns once a page has asked for the view, or after so many seconds."""
        self._viewed.clear()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._viewed.wait(), within)

    @asynccontextmanager
    async def serving(
        self,
        host: str,
        port: int,
        secret: str | None,
        tls: ssl.SSLContext | None = None,
        public_url: str | None = None,
    ) -> AsyncIterator[str]:
        """Gives the page's address. At the end, an open page gets a moment to learn how things ended."""
        credentials.require_secret(host, secret)
        socket = listen(host, port)
        runner = web.AppRunner(self._app(secret, public_url), access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.SockSite(runner, socket, ssl_context=tls).start()
            yield public_url or f"{credentials.http_url(own_host(host), socket.getsockname()[1], bool(tls))}/"
        finally:
            await self.next_view(self.seen_at + _NEXT_VIEW_WITHIN - time.monotonic())
            await runner.cleanup()

    def _app(self, secret: str | None, public_url: str | None) -> web.Application:
        framers = f"'self' {origins.origin(public_url)}" if public_url else "'none'"

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if why := origins.foreign(request.headers, bool(secret), public_url):
                raise web.HTTPForbidden(text=why)
            if secret and request.path != "/healthz" and not credentials.same(_presented(request), secret):
                asking = {"WWW-Authenticate": 'Basic realm="tickmesh", charset="UTF-8"'}
                raise web.HTTPUnauthorized(text="Give the run's secret as the password.", headers=asking)
            return await handler(request)

        def fixed(path: str, text: str, media: str) -> web.RouteDef:
            async def send(_: web.Request) -> web.Response:
                response = answer(text, media)
                response.headers["Content-Security-Policy"] = f"default-src 'self'; frame-ancestors {framers}"
                return response

            return web.get(path, send)

        def own(name: str) -> str:
            return files("tickmesh.hvac.floor").joinpath(name).read_text(encoding="utf-8")

        async def view(request: web.Request) -> web.Response:
            self.seen()
            return answer(orjson.dumps(self._view(request.query), option=orjson.OPT_SERIALIZE_NUMPY))

        async def presence(request: web.Request) -> web.StreamResponse:
            return await hold_open(request, self)

        shared = assets() | {name: own(name) for name in ("floor.css", "floor.js")}
        app = web.Application(middlewares=[guard])
        app.add_routes(
            [
                fixed("/", own("floor.html"), "text/html"),
                *(
                    fixed(f"/{name}", text, media)
                    for name, text in shared.items()
                    if (media := TYPES.get(name.rpartition(".")[2]))
                ),
                fixed("/healthz", '{"status":"ok"}', "application/json"),
                web.get("/floor", view),
                web.get("/view", presence),
                *self._routes,
            ]
        )
        return app
