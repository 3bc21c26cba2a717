"""The routes of the page and of the controls."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol

import orjson
from aiohttp import web

from tickmesh.coordinator.dashboard.assets import TYPES, assets
from tickmesh.coordinator.dashboard.board import Board, Wish
from tickmesh.coordinator.dashboard.controls import Conflict, Controls, Pace, StepRequest
from tickmesh.coordinator.dashboard.drill import drill_text
from tickmesh.coordinator.dashboard.openapi import description
from tickmesh.protocol.errors import InputError

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
BOARD = web.AppKey("board", Board)
PROTECTED = web.AppKey("protected", bool)
FRAMERS = web.AppKey("framers", str)
"""The sites that may show the page in a frame, as a notebook does."""
ASSETS = "/assets/{name}"
PUBLIC = {"/", ASSETS, "/openapi.json"}
"""These hold nothing of the run, so a browser can load them and then ask for the secret."""
_HOLDING = (
    '<section class="card"><header><h2>Who holds up the tick</h2></header><div id="holding"></div></section>'
)
routes = web.RouteTableDef()


@web.middleware
async def refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    except Conflict as error:
        raise web.HTTPConflict(text=str(error)) from None


def _json(body: object, status: int = 200) -> web.Response:
    text = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=text, status=status, content_type="application/json")


async def _body(request: web.Request) -> object:
    try:
        return orjson.loads(await request.read() or b"{}")
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}.") from None


def _file(request: web.Request, text: str, media: str) -> web.Response:
    policy = f"default-src 'self'; form-action 'none'; frame-ancestors {request.app[FRAMERS]}"
    headers = {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-cache",
    }
    return web.Response(text=text, content_type=media, headers=headers)


def _controls(request: web.Request) -> Controls:
    return Controls(request.app[BOARD])


@routes.get("/")
async def page(request: web.Request) -> web.Response:
    text = assets()["index.html"].replace("{scene}", assets()["scene.html"].replace("{aside}", _HOLDING))
    text = text.replace("{protected}", str(request.app[PROTECTED]).lower())
    return _file(request, text, "text/html")


@routes.get(ASSETS)
async def asset(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    if name not in assets() or (media := TYPES.get(name.rpartition(".")[2])) is None:
        raise web.HTTPNotFound
    return _file(request, assets()[name], media)


@routes.get("/openapi.json")
async def openapi(request: web.Request) -> web.Response:
    return _json(description())


@routes.post("/view")
async def view(request: web.Request) -> web.Response:
    """For the page alone: its form may change."""
    return _json(request.app[BOARD].view(Wish.parse(await _body(request))))


class Watched(Protocol):
    """What knows of its pages, by the monotonic clock."""

    seen_at: float
    present_at: float


async def hold_open(request: web.Request, watched: Watched) -> web.StreamResponse:
    """A page holds this open, so that it counts as there even while its scripts stand still."""
    response = web.StreamResponse(headers={"Cache-Control": "no-store"})
    await response.prepare(request)
    with suppress(ConnectionError):
        while True:
            await response.write(b"\n")
            watched.present_at = time.monotonic()
            await asyncio.sleep(1)
    return response


@routes.get("/view")
async def presence(request: web.Request) -> web.StreamResponse:
    return await hold_open(request, request.app[BOARD])


@routes.get("/status")
async def status(request: web.Request) -> web.Response:
    board = request.app[BOARD]
    clock, latest = board.clock, board.clock.tracker.latest
    return _json(
        {
            "state": board.state,
            "tick": clock.tick,
            "epoch": clock.epoch.number if clock.epoch else 0,
            "agents": len(clock.members.topology.ids),
            "nodes": {member.name: member.hello.url for member in clock.members},
            "waiting_for": clock.waiting_for()[:100],
            "lost": [agent for agent, how in clock.gone.items() if how == "lost"],
            "suspects": clock.suspects,
            "error": latest.point.error if latest else None,
            "disagreement": latest.point.disagreement if latest else None,
            "period": clock.period,
            "pause_at": clock.pause_at,
            "forgotten": sorted(clock.members.forgotten),
            "record": board.record(),
        }
    )


@routes.post("/control/pause")
async def pause(request: web.Request) -> web.StreamResponse:
    _controls(request).pause()
    return await status(request)


@routes.post("/control/resume")
async def resume(request: web.Request) -> web.StreamResponse:
    _controls(request).resume()
    return await status(request)


@routes.post("/control/step")
async def step(request: web.Request) -> web.StreamResponse:
    _controls(request).step(StepRequest.parse(await _body(request)))
    return await status(request)


@routes.post("/control/pace")
async def pace(request: web.Request) -> web.StreamResponse:
    _controls(request).pace(Pace.parse(await _body(request)))
    return await status(request)


@routes.get("/faults")
async def faults(request: web.Request) -> web.Response:
    return _json(_controls(request).faults())


@routes.post("/faults")
async def inject(request: web.Request) -> web.Response:
    controls = _controls(request)
    number = controls.inject(await _body(request))
    return _json(controls.faults()[number], status=201)


@routes.delete("/faults/{id}")
async def heal(request: web.Request) -> web.Response:
    controls, asked = _controls(request), request.match_info["id"]
    if asked not in (str(entry["id"]) for entry in controls.faults()):
        raise web.HTTPNotFound(text="There is no such fault. GET /faults lists them.")
    controls.heal(int(asked))
    return _json(controls.faults()[int(asked)])


@routes.get("/drill")
async def drill(request: web.Request) -> web.Response:
    board = request.app[BOARD]
    return web.Response(text=drill_text(board.clock, board.journal.commits), content_type="application/toml")
