"""A controller's side of a live network: give readings, and take an answer only when it can be trusted."""

import asyncio
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from contextlib import aclosing, suppress
from typing import Self

import aiohttp

from tickmesh.nodes.addresses import service_url
from tickmesh.nodes.agreement import majority
from tickmesh.nodes.dialling import back_off
from tickmesh.nodes.http_client import NodeHttpClient
from tickmesh.nodes.trust import TOLERANCE, Agreed, Judge, NotReady, View
from tickmesh.protocol.errors import InputError, counted, unknown

_TIMEOUT = 1.0
"""Seconds that a node has to answer, so that a frozen one does not hold up its controller."""
Views = dict[str, View | NotReady]


class Client:
    """A controller's side of a live network. Use it with `async with`, and keep it open.

    `quorum` counts nodes; by default it is more than half of them. They must have ticked within `max_age`
    seconds. `tolerance` is the distance from the optimum or, where there is no evidence of that, within which
    the agents must agree and be at rest.
    """

    def __init__(
        self,
        node_urls: Sequence[str],
        token: str | None = None,
        tolerance: float = TOLERANCE,
        max_age: float = 5.0,
        quorum: int | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        urls = [node_urls] if isinstance(node_urls, str) else node_urls
        self._urls = list(dict.fromkeys(service_url(url, "node_urls", 80, tls is not None) for url in urls))
        self._judge = Judge(tolerance, majority(len(self._urls)) if quorum is None else quorum, max_age)
        if not 1 <= self._judge.quorum <= len(self._urls):
            raise InputError(
                f"a quorum of {self._judge.quorum} cannot be had from {counted(len(urls), 'node')}."
            )
        self._token, self._tls = token, tls
        self._homes: dict[str, str] = {}

    async def __aenter__(self) -> Self:
        timeout = aiohttp.ClientTimeout(total=max(_TIMEOUT, self._judge.max_age), sock_read=_TIMEOUT)
        self._http = NodeHttpClient(self._token, timeout, self._tls)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.aclose()

    async def put(self, agent: str, keys: Mapping[str, object]) -> None:
        """Replace keys of an agent's cost. Raises an InputError if they are wrong, or else NotReady."""
        if agent not in self._homes:
            views = await self._ask_all()
            if agent not in self._homes:
                if all(not isinstance(one, NotReady) and one["estimates"] for one in views.values()):
                    raise InputError(unknown("agent", agent, self._homes))
                raise NotReady(f"no node that answers hosts agent {agent}.")
        url = self._homes.pop(agent)  # if the request fails, the next one searches for the agent again
        await self._http.put_objective(url, agent, keys)
        self._homes[agent] = url

    async def read(self) -> Agreed:
        """The estimate of enough fresh nodes, if it can be trusted now. Else raises NotReady."""
        return self._judge.trusted(await self._ask_all())

    async def wait(self, timeout: float | None = None) -> Agreed:
        """The next estimate that can be trusted, and has taken in all that was put before this call. Raises
        NotReady after `timeout` seconds, or if the run ends."""
        since: dict[str, View] = {}
        why = NotReady("the nodes have yet to answer.")
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout), aclosing(self._follow(since)) as news:
                async for views in news:
                    try:
                        return self._judge.trusted(views, since)
                    except NotReady as error:
                        why = error
        raise why

    async def stream(self) -> AsyncIterator[Agreed]:
        """Estimates as they come, each with any `doubt`, until the run ends. A slow reader skips some."""
        async with aclosing(self._follow({})) as news:
            async for views in news:
                if (estimate := self._judge.as_it_is(views)) is not None:
                    yield estimate

    async def _ask_all(self) -> Views:
        async def ask(url: str) -> View | NotReady:
            try:
                return self._noted(url, await self._http.get_estimate(url))
            except NotReady as error:
                return error

        return dict(zip(self._urls, await asyncio.gather(*map(ask, self._urls)), strict=True))

    def _noted(self, url: str, view: View) -> View:
        if "doubt" not in view:
            raise InputError(f"{url} does not say how good its estimates are. Upgrade tickmesh there.")
        self._homes.update(dict.fromkeys(view["estimates"], url))
        return view

    async def _follow(self, firsts: dict[str, View]) -> AsyncGenerator[Views]:
        """What each node has last said, whenever one says more, until the run ends. `firsts` gets what each
        said first on its present connection."""
        views: Views = {}
        news = asyncio.Event()

        async def follow(url: str) -> None:
            for pause in back_off():
                firsts.pop(url, None)
                async with aclosing(self._http.follow(url, _TIMEOUT)) as frames:
                    async for view in frames:
                        if not isinstance(view, NotReady):
                            firsts.setdefault(url, self._noted(url, view))
                        views[url] = view
                        news.set()
                        if not isinstance(view, NotReady) and view.get("status") not in _GOES_ON:
                            return
                await asyncio.sleep(pause)

        tasks = [asyncio.create_task(follow(url)) for url in self._urls]
        for task in tasks:
            task.add_done_callback(lambda _: news.set())
        try:
            ended = False
            while not ended:
                await news.wait()
                news.clear()
                ended = any([task.result() is None for task in tasks if task.done()])  # noqa: C419
                if len(views) == len(self._urls):
                    yield {url: views[url] for url in self._urls}
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


_GOES_ON = None, "left", "refused"
"""The statuses in a node's frame that do not say that the run is over."""
