"""A node's estimates as they come, for the program around it and for `GET /stream`."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import Any

from tickmesh.nodes.host.health import health, output
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.trust import TOLERANCE, Agreed, Judge, NotReady, estimate_of

_LOOK_AGAIN = 0.25
"""Seconds after which a node that stands still is looked at anyway, since its estimates go stale."""
_NEWS = "epoch", "tick", "coordinator", "silent", "taking_part"


class Outputs:
    """Its service calls `notify` whenever the host has worked, and `close` at the end."""

    def __init__(self, host: Host) -> None:
        self._host, self._name = host, f"node {host.agents[0]}"
        self._readers: dict[asyncio.Event, object] = {}
        """What each has last seen."""
        self._closed = False

    def notify(self) -> None:
        for news, seen in self._readers.items():
            if seen != self._progress():
                news.set()

    def close(self) -> None:
        self._closed = True
        for news in self._readers:
            news.set()

    def now(self) -> dict[str, Any]:
        return output(self._host, asyncio.get_running_loop().time())

    async def changes(self, every: float = 0.0) -> AsyncGenerator[dict[str, Any]]:
        """The output now and whenever it has changed, but at most once in so many seconds, until the end."""
        news, sent, time = asyncio.Event(), None, asyncio.get_running_loop().time
        try:
            while not self._closed:
                news.clear()
                seen = self._readers[news] = self._progress()
                view = health(self._host, time())
                if sent != (sent := [seen, *map(view.get, _NEWS)]):
                    yield self.now()
                    await asyncio.sleep(every)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN):
                        await news.wait()
        finally:
            self._readers.pop(news, None)

    async def wait(self, timeout: float | None, tolerance: float | None) -> Agreed:
        """The next estimate that can be trusted, with all that has been put so far. Else raises NotReady."""
        judge, since = Judge(tolerance or TOLERANCE), self.now()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout), aclosing(self.changes()) as views:
                async for view in views:
                    with suppress(NotReady):
                        return self._trusted(judge, view, since)
        return self._final() or self._trusted(judge, self.now(), since)

    async def stream(self, tolerance: float | None) -> AsyncGenerator[Agreed]:
        judge = Judge(tolerance or TOLERANCE)
        async with aclosing(self.changes()) as views:
            async for view in views:
                if (estimate := judge.as_it_is({self._name: view})) is not None and not self._host.stopped:
                    estimate.doubt = estimate.doubt or _alone(view)
                    yield estimate
        if (last := self._final() or judge.as_it_is({self._name: self.now()})) is not None:
            yield last

    def _trusted(self, judge: Judge, view: dict[str, Any], since: dict[str, Any]) -> Agreed:
        if self._closed and self._host.stopped is None:
            raise NotReady(f"{self._name} has left the run.")
        if (stop := self._host.stopped) is not None:
            raise NotReady(f"the run has ended as {stop.status}. {stop.reason}")
        agreed = judge.trusted({self._name: view}, {self._name: since})
        if why := _alone(view):
            raise NotReady(f"{self._name}: {why}.")
        return agreed

    def _final(self) -> Agreed | None:
        """The answer of a run that has ended at the optimum, if the verdict knew all the readings."""
        host = self._host
        if host.stopped is None or host.stopped.status != "optimal" or host.sample is None:
            return None
        if host.readings.next is not None or host.sample.revision != host.readings.revision:
            return None
        answer = estimate_of([self.now()])[0]
        answer.error_bound = host.stopped.error_bound
        return answer

    def _progress(self) -> object:
        host = self._host
        return host.ticks, host.auditor and host.auditor.findings


def _alone(view: dict[str, Any]) -> str | None:
    """Why one node cannot speak for the network, as a quorum of them could."""
    if view["audit"] is None:
        return "the run has no period, so its answer comes at its end"
    return None if view["audit"]["majority"] else "it is cut off from half of the agents or more"
