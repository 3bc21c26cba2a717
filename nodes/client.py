"""A controller's side of a live network: give readings, and take an answer only when it can be trusted."""

import asyncio
import ssl
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import aiohttp
import numpy as np

from tickmesh.nodes.addresses import service_url
from tickmesh.nodes.agreement import majority, settling
from tickmesh.nodes.http_client import NodeHttpClient, NotReady
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted, unknown

_TIMEOUT = 1.0
"""Seconds that a node has to answer, so that a frozen one does not hold up its controller."""
_REST_TICKS = 10
"""An estimate is at rest if, at its present speed, it stays within the tolerance for so many ticks."""


class Agreed(NamedTuple):
    """An answer of a live network that can be trusted."""

    value: Floats
    agents: list[str]
    """Those that agree on it."""
    age: float
    """Seconds since the slowest of their nodes ticked."""


class Client:
    """A controller's side of a live network. Use it with `async with`, and keep it open.

    `quorum` counts nodes; by default it is more than half of them. They must have ticked within `max_age`
    seconds, and agree within `tolerance`.
    """

    def __init__(
        self,
        node_urls: Sequence[str],
        token: str | None = None,
        tolerance: float = 1e-6,
        max_age: float = 5.0,
        quorum: int | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        urls = [node_urls] if isinstance(node_urls, str) else node_urls
        self._urls = list(dict.fromkeys(service_url(url, "node_urls", 80, tls is not None) for url in urls))
        self._quorum = majority(len(self._urls)) if quorum is None else quorum
        if not 1 <= self._quorum <= len(self._urls):
            raise InputError(f"a quorum of {self._quorum} cannot be had from {counted(len(urls), 'node')}.")
        self._token, self._tolerance, self._max_age, self._tls = token, tolerance, max_age, tls
        self._homes: dict[str, str] = {}

    async def __aenter__(self) -> Self:
        timeout = aiohttp.ClientTimeout(total=max(_TIMEOUT, self._max_age), sock_read=_TIMEOUT)
        self._http = NodeHttpClient(self._token, timeout, self._tls)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.aclose()

    async def put(self, agent: str, keys: Mapping[str, object]) -> None:
        """Replace keys of an agent's cost. Raises an InputError if they are wrong, or else NotReady."""
        if agent not in self._homes:
            answers = await self._ask_all()
            if agent not in self._homes:
                if all(isinstance(one, dict) and one["estimates"] for one in answers):
                    raise InputError(unknown("agent", agent, self._homes))
                raise NotReady(f"no node that answers hosts agent {agent}.")
        url = self._homes.pop(agent)  # if the request fails, the next one searches for the agent again
        await self._http.put_objective(url, agent, keys)
        self._homes[agent] = url

    async def read(self) -> Agreed:
        """The `value` on which enough fresh nodes agree, at rest and with no doubt, with their `agents` and
        its `age`. Else raises NotReady."""
        good, excuses = [], []
        for url, answer in zip(self._urls, await self._ask_all(), strict=True):
            if isinstance(answer, NotReady):
                excuses.append(str(answer))
            elif not answer["taking_part"]:
                excuses.append(f"{url}: {answer['doubt']}.")
            elif answer["age"] > self._max_age:
                excuses.append(f"{url}: the last tick was {answer['age']:.1f} s ago.")
            elif answer["doubt"]:  # a doubtful estimate spoils those of its neighbours too
                raise NotReady(f"{url}: {answer['doubt']}.")
            else:
                good.append(answer)
        if len(good) < self._quorum:
            raise NotReady(
                f"{len(good)} of the {self._quorum} nodes needed are ready. {' '.join(excuses[:5])}"
            )
        estimates = {agent: x for answer in good for agent, x in answer["estimates"].items()}
        if len(set(map(len, estimates.values()))) > 1:
            raise InputError("the agents keep different variables, so they have no one value.")
        x = np.array(list(estimates.values()), dtype=float)
        offsets, motion = x - x.min(axis=0), max(answer["motion"] for answer in good)
        found = settling(offsets, _REST_TICKS * motion, self._tolerance, quorum=len(x))
        if not found.agreed.all():
            raise NotReady(f"the agents are still {offsets.max():.1e} apart.")
        if not found.at_rest.all():
            raise NotReady(f"the estimates still move by {motion:.1e} in a tick.")
        return Agreed(np.median(x, axis=0), list(estimates), max(answer["age"] for answer in good))

    async def _ask_all(self) -> list[dict[str, Any] | NotReady]:
        async def ask(url: str) -> dict[str, Any] | NotReady:
            try:
                answer = await self._http.get_estimate(url)
            except NotReady as error:
                return error
            if "doubt" not in answer:
                raise InputError(f"{url} does not say how good its estimates are. Upgrade tickmesh there.")
            self._homes.update(dict.fromkeys(answer["estimates"], url))
            return answer

        return await asyncio.gather(*map(ask, self._urls))
