"""Reads agents that need not all agree: under `robust-admm`, one that pulls too hard is left behind."""

import asyncio
from collections.abc import Sequence

import numpy as np

from tickmesh.nodes.http_client import NodeHttpClient, NotReady
from tickmesh.nodes.trust import Agreed


class MajorityReader:
    def __init__(self, http: NodeHttpClient, urls: Sequence[str], tolerance: float, max_age: float) -> None:
        self._http, self._urls, self._tolerance, self._max_age = http, urls, tolerance, max_age

    async def read(self) -> Agreed:
        """The median estimate, and the agents that are at it. The caller counts them."""
        answers = await asyncio.gather(*map(self._http.get_estimate, self._urls), return_exceptions=True)
        estimates, age = {}, 0.0
        for url, answer in zip(self._urls, answers, strict=True):
            if isinstance(answer, BaseException):
                if not isinstance(answer, NotReady):
                    raise answer
            elif answer["taking_part"] and answer["age"] <= self._max_age:
                if answer["doubt"]:
                    raise NotReady(f"{url}: {answer['doubt']}.")
                estimates.update(answer["estimates"])
                age = max(age, answer["age"])
        if not estimates:
            raise NotReady("no node is ready.")
        middle = np.median(np.array(list(estimates.values()), dtype=float), axis=0)
        near = [agent for agent, x in estimates.items() if np.abs(x - middle).max() <= self._tolerance / 2]
        return Agreed(middle, near, age)
