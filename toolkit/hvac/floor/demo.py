"""`tickmesh hvac --dashboard`: one address for the whole study, whichever coordinator is running."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import aiohttp
from aiohttp import web
from yarl import URL

from tickmesh.deploy.logs import say
from tickmesh.hvac.controllers import Controller, Decision, View
from tickmesh.hvac.day import Trace
from tickmesh.hvac.floor.model_day import ModelDay
from tickmesh.hvac.floor.server import FloorServer
from tickmesh.hvac.floor.view import FloorView, Replay
from tickmesh.running.dashboard import PAGE_WITHIN, linger, open_browser
from tickmesh.running.service import local_secret, public_url

_INTERVAL, _DAY_END = 0.3, 2.0
"""Seconds for which the page shows an interval, and a day's totals before the next day."""
_STALLED = 3.0
"""Seconds without an agreement, after which the day counts as standing still."""
_GONE = "The demo is stopped or cut off."
_OF_ONE_HOP = ("connection", "keep-alive", "transfer-encoding")


class Demo:
    """Serves the page, and passes every other request on to the agents' coordinator."""

    def __init__(self, client: aiohttp.ClientSession) -> None:
        self._client = client
        self.coordinator: str | None = None
        """The address of the one that is running."""
        routes = [web.route("*", f"{under}/{{route:.*}}", self._forward) for under in ("/agents", "")]
        self.server = FloorServer(self._view, routes)
        self._days: list[ModelDay] = []
        self._moved_at, self._over = time.monotonic(), False

    async def watching(
        self, agents: Controller, title: str, traces: Sequence[Trace], note: str
    ) -> Controller:
        """The agents for a new day, slowed down to be watched. The last of the `traces` is to be theirs."""
        if self._days:
            await asyncio.sleep(_DAY_END)
        elif self.server.seen_at < 0:
            await self.server.next_view(PAGE_WITHIN)
        self._days.append(ModelDay(title, note, list(traces)))
        self._moved_at = time.monotonic()
        return _Watched(agents, self)

    async def decide(self, agents: Controller, view: View) -> Decision:
        await asyncio.sleep(_INTERVAL)
        decision = await agents.decide(view)
        self._days[-1].heard(view, decision)
        self._moved_at = time.monotonic()
        return decision

    async def finish(self) -> None:
        """Returns when the page has been closed."""
        self._over = True
        await linger(self.server, "The study is over.")

    def _view(self, query: Mapping[str, str]) -> FloorView:
        """The latest moment, or the earlier one that the page asks for."""
        days = [day for day in self._days if day.steps]
        if not days:
            return FloorView("Building", "", "Starting", "neutral", "The zones' agents are starting.", _GONE)
        run = _within(query.get("run"), 0, len(days) - 1)
        day = days[run]
        steps = _within(query.get("steps"), 1, day.steps)
        view = replace(
            day.view(steps),
            replay=Replay([one.name for one in days], run, steps),
            if_gone=None if self._over else _GONE,
        )
        if day.is_over(steps):
            return view
        if day is not days[-1] or steps < day.steps:
            return replace(view, state="Looking back", tone="neutral")
        if (waited := time.monotonic() - self._moved_at) > _STALLED:
            why = f"The day has stood still for {waited:.0f} s: the agents are paused, or wait for a node."
            return replace(view, state="Waiting", tone="warn", stale=True, warnings=[why, *view.warnings])
        return view

    async def _forward(self, request: web.Request) -> web.StreamResponse:
        if request.method == "POST":  # as the agents' own page asks for its view
            self.server.seen()
        if self.coordinator is None:
            raise web.HTTPServiceUnavailable(text="The agents are starting.")
        url = URL(self.coordinator).with_path(request.match_info["route"]).with_query(request.query)
        headers = {name: text for name, text in request.headers.items() if name.lower() not in _OF_ONE_HOP}
        if secret := local_secret():  # the server has checked it, in either of its two forms
            headers["Authorization"] = f"Bearer {secret}"
        try:
            got = await self._client.request(request.method, url, headers=headers, data=await request.read())
        except aiohttp.ClientError:
            raise web.HTTPServiceUnavailable(text="The agents' coordinator does not answer.") from None
        async with got:
            kept = {name: text for name, text in got.headers.items() if name.lower() not in _OF_ONE_HOP}
            response = web.StreamResponse(status=got.status, headers=kept)
            with suppress(aiohttp.ClientError, ConnectionError):
                await response.prepare(request)
                async for chunk in got.content.iter_any():
                    await response.write(chunk)
                    self.server.present_at = time.monotonic()
        return response


class _Watched(Controller):
    def __init__(self, agents: Controller, demo: Demo) -> None:
        self.minutes, self._agents, self._demo = agents.minutes, agents, demo

    async def decide(self, view: View) -> Decision:
        return await self._demo.decide(self._agents, view)


def _within(asked: str | None, least: int, most: int) -> int:
    """By default the most."""
    try:
        return most if asked is None else min(max(int(asked), least), most)
    except ValueError:
        raise web.HTTPBadRequest(text="run and steps are whole numbers.") from None


@asynccontextmanager
async def demo_page(port: int) -> AsyncIterator[Demo]:
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(), auto_decompress=False) as client:
        demo = Demo(client)
        async with demo.server.serving("127.0.0.1", port, local_secret(), public_url=public_url(None)) as url:
            say(f"dashboard at {url}")
            open_browser(url)
            yield demo
