"""A node's HTTP routes: its links, and the inputs and outputs by which a controller attaches."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import aclosing, suppress
from functools import partial

import orjson
from aiohttp import WSMsgType, web
from pydantic import TypeAdapter, ValidationError

from tickmesh.nodes.host.health import health, is_ready
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.host.readings import check_magnitudes
from tickmesh.nodes.service.inputs import Inputs
from tickmesh.nodes.service.metrics import NodeMetrics
from tickmesh.nodes.service.outputs import Outputs
from tickmesh.nodes.trust import NotReady
from tickmesh.protocol import credentials, limits, origins
from tickmesh.protocol.errors import InputError, agents_named, unknown
from tickmesh.protocol.ids import checked_ids

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
HOST = web.AppKey("host", Host)
_OUTPUTS = web.AppKey("outputs", Outputs)
_STREAMS = web.AppKey("streams", set[web.WebSocketResponse])
_MOST_STREAMS = 100
_LINK_WITHIN = 30.0
_FAREWELL = 0.2
"""Seconds that a stream's reader gets to take the last frame."""
_UNGUARDED = {"/healthz", "/ready", "/link"}
"""The routes that need no token. `/link` checks the key of the link instead."""


def node_app(
    host: Host,
    credential: str | None,
    accept_link: Handler,
    pump: Callable[[], None] = lambda: None,
    outputs: Outputs | None = None,
    inputs: Inputs | None = None,
) -> web.Application:
    """`pump` carries out the host's actions."""

    def allowed(presented: str) -> bool:
        # A node holds either the secret or its own token, and can recognise the other from it.
        return (
            not credential
            or credentials.speaks_for(credential, presented, host.agents)
            or credentials.is_genuine(presented, credential)
        )

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if why := origins.foreign(request.headers, protected=bool(credential)):
            raise web.HTTPForbidden(text=why)
        if request.path not in _UNGUARDED and not allowed(credentials.bearer(request.headers)):
            raise web.HTTPUnauthorized(
                text="This needs the node's token.", headers={"WWW-Authenticate": "Bearer"}
            )
        return await handler(request)

    app = web.Application(middlewares=[guard], client_max_size=limits.BODY_BYTES)
    app[HOST], app[_OUTPUTS] = host, outputs or Outputs(host)
    app[_STREAMS] = set()
    app.on_shutdown.append(_end_streams)
    app.add_routes(
        [
            web.get("/healthz", healthz),
            web.get("/ready", ready),
            web.get("/estimate", estimate),
            web.get("/stream", stream),
            web.put("/objective", partial(objective, pump)),
            web.put("/neighbours", partial(neighbours, inputs or Inputs(host, pump), credential)),
            web.get("/metrics", NodeMetrics(host).serve),
            web.get("/link", accept_link),
        ]
    )
    return app


def _answer(body: Mapping[str, object], status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type="application/json")


def _refusal(status: int, error: str) -> web.Response:
    return _answer({"error": error}, status)


async def healthz(request: web.Request) -> web.Response:
    return _answer({"status": "ok"})


async def ready(request: web.Request) -> web.Response:
    """A probe has no token, so it is told nothing but yes or no."""
    good = is_ready(health(request.app[HOST], asyncio.get_running_loop().time()))
    return _answer({"ready": good}, 200 if good else 503)


async def estimate(request: web.Request) -> web.Response:
    return _answer(request.app[_OUTPUTS].now())


def _agent_of(request: web.Request) -> str | web.Response:
    """The agent that a request is for, or else its refusal."""
    host = request.app[HOST]
    agent = request.query.get("agent", host.agents[0] if len(host.agents) == 1 else None)
    if agent is None:
        return _refusal(400, f"this node hosts {agents_named(host.agents)}. Say which, with ?agent=ID.")
    if agent not in host.agents:
        return _refusal(404, unknown("agent", agent[: limits.ID_LENGTH], host.agents[:1000]))
    return agent


async def objective(pump: Callable[[], None], request: web.Request) -> web.Response:
    """Replace some keys of one agent's cost from the next tick on: all of them, or none."""
    host = request.app[HOST]
    if not isinstance(agent := _agent_of(request), str):
        return agent
    try:
        changes = orjson.loads(await request.read())
    except orjson.JSONDecodeError as error:
        return _refusal(400, f"the body is not valid JSON: {error}.")
    if not isinstance(changes, dict) or not changes:
        return _refusal(
            400, 'the body should be an object with keys of the objective, as in {"values": 21.5}.'
        )
    if host.engine is None or host.stopped is not None:
        return _refusal(409, f"the run has {'ended' if host.stopped else 'not started. Try again'}.")
    try:
        check_magnitudes(changes)
        host.update(agent, changes)
    except InputError as error:
        return _refusal(400, str(error))
    except OSError as error:
        return _refusal(
            507, f"the reading was not taken, since the state folder cannot keep it: {error.strerror}."
        )
    tick = host.engine.tick
    pump()
    return _answer({"agent": agent, "tick": tick})


async def neighbours(inputs: Inputs, credential: str | None, request: web.Request) -> web.Response:
    """The coordinator holds the node's credential to its limits, so the caller's must be no weaker."""
    if credential and not credentials.is_genuine(credentials.bearer(request.headers), credential):
        return _refusal(403, "this node holds the run's secret, and only that changes its links.")
    if not isinstance(agent := _agent_of(request), str):
        return agent
    try:
        listed = TypeAdapter(list[str | int]).validate_json(await request.read(), strict=True)
        async with asyncio.timeout(_LINK_WITHIN):
            await inputs.link(agent, wanted := checked_ids("neighbours", listed))
    except ValidationError:
        return _refusal(400, 'the body should be a list of ids, as in ["north", "east"].')
    except InputError as error:
        return _refusal(400, str(error))
    except NotReady as error:
        return _refusal(409, str(error))
    except TimeoutError:
        return _refusal(504, f"the coordinator has not confirmed it within {_LINK_WITHIN:g} s. Try again.")
    return _answer({"agent": agent, "neighbours": wanted})


async def stream(request: web.Request) -> web.StreamResponse:
    """A websocket with the newest output. A slow reader skips ticks, and never holds the node up."""
    try:
        every = float(request.query.get("every", 0.05))
    except ValueError:
        every = 0.0
    if not 0.005 <= every <= 86_400:
        return _refusal(400, "every: should be a number of seconds from 0.005 to 86400.")
    streams = request.app[_STREAMS]
    if len(streams) >= _MOST_STREAMS:
        return _refusal(503, f"this node already serves {_MOST_STREAMS} streams.")
    socket = web.WebSocketResponse(heartbeat=30, max_msg_size=1024, compress=False, timeout=_FAREWELL)
    await socket.prepare(request)
    streams.add(socket)
    sending = asyncio.create_task(_send_changes(socket, request.app[_OUTPUTS], every))
    try:
        async for _ in socket:  # reading is what answers pings and notices a close
            pass
    finally:
        streams.discard(socket)
        sending.cancel()
    return socket


async def _send_changes(socket: web.WebSocketResponse, outputs: Outputs, every: float) -> None:
    with suppress(OSError):
        async with aclosing(outputs.changes(every)) as views:
            async for view in views:
                if view["tick"] is not None:
                    await socket.send_frame(orjson.dumps(view), WSMsgType.TEXT)


async def _end_streams(app: web.Application) -> None:
    """The last frame has the final estimates, and how the run ended."""
    if not app[_STREAMS]:
        return
    host = app[HOST]
    last = orjson.dumps(app[_OUTPUTS].now() | {"status": host.stopped.status if host.stopped else "left"})

    async def end(socket: web.WebSocketResponse) -> None:
        with suppress(OSError):
            async with asyncio.timeout(_FAREWELL):
                await socket.send_frame(last, WSMsgType.TEXT)
                await socket.close()

    await asyncio.gather(*map(end, app[_STREAMS]))
