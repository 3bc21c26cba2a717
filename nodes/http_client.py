"""Requests to a node's HTTP routes, as a controller makes them."""

import asyncio
import math
import ssl
from collections.abc import AsyncGenerator, Mapping
from typing import Any

import aiohttp
import orjson

from tickmesh.nodes.dialling import why_failed
from tickmesh.nodes.trust import NotReady as NotReady
from tickmesh.protocol import credentials
from tickmesh.protocol.arrays import UNBOUNDED
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import plain

_EVERY = 0.005
_CLOSING = aiohttp.ClientWSTimeout(ws_close=0.2)


def _bounded(value: Any) -> Any:
    """JSON has no infinity, so `UNBOUNDED` stands for it."""
    if isinstance(value, dict):
        return {key: _bounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_bounded, value))
    return math.copysign(UNBOUNDED, value) if isinstance(value, float) and math.isinf(value) else value


def as_body(keys: Mapping[str, object]) -> bytes:
    """Keys of an objective as JSON."""
    try:
        return orjson.dumps(_bounded(plain(dict(keys))))
    except TypeError as error:
        raise InputError(f"readings are numbers, or lists or arrays of them: {error}.") from None


class NodeHttpClient:
    """Asks any node, by its URL. Make it inside the event loop, and close it with `aclose`.

    A request that is wrong, or has the wrong token, raises an InputError. Any other failure may pass, and
    raises NotReady.
    """

    def __init__(
        self,
        token: str | None,
        timeout: aiohttp.ClientTimeout,
        tls: ssl.SSLContext | None = None,
        most_connections: int | None = None,
    ) -> None:
        connector = aiohttp.TCPConnector(limit=most_connections or 0, use_dns_cache=False, ssl=tls or True)
        self._session = aiohttp.ClientSession(
            headers=credentials.authorization(token), connector=connector, timeout=timeout
        )

    async def aclose(self) -> None:
        await self._session.close()

    async def get_estimate(self, url: str) -> dict[str, Any]:
        """The node's `estimates`, and its health."""
        return await self._request("GET", url, "/estimate")

    async def put_objective(self, url: str, agent: str, keys: Mapping[str, object]) -> None:
        """Replace keys of an agent's cost."""
        await self._request("PUT", url, "/objective", params={"agent": agent}, data=as_body(keys))

    async def follow(self, url: str, patience: float) -> AsyncGenerator[dict[str, Any] | NotReady]:
        """The same as it changes, over one connection. A NotReady says that the node has been silent for
        `patience` seconds or, at the end, why the connection is lost."""
        try:
            async with asyncio.timeout(patience):
                socket = await self._session.ws_connect(
                    f"{url}/stream?every={_EVERY}", max_msg_size=0, timeout=_CLOSING, heartbeat=10 * patience
                )
        except (aiohttp.ClientError, OSError) as error:
            if isinstance(error, aiohttp.ClientResponseError) and error.status in (401, 403):
                raise InputError(f"{url} refused the client: it needs the node's token.") from None
            yield NotReady(f"{url}: {why_failed(error)}.")
            return
        async with socket:
            while True:
                try:
                    frame = await socket.receive(patience)
                except TimeoutError:
                    yield NotReady(f"{url}: nothing has come for {patience:g} s.")
                    continue
                if frame.type is not aiohttp.WSMsgType.TEXT:
                    break
                yield orjson.loads(frame.data)
        yield NotReady(f"{url}: the connection was lost.")

    async def _request(self, method: str, url: str, route: str, **options: Any) -> dict[str, Any]:
        try:
            async with self._session.request(method, url + route, **options) as response:
                status, text = response.status, await response.read()
        except (aiohttp.ClientError, OSError) as error:
            raise NotReady(f"{url}: {why_failed(error)}.") from None
        if status in (401, 403):
            raise InputError(f"{url} refused the client: {text[:200].decode(errors='replace')}")
        try:
            answer = dict(orjson.loads(text))
        except (ValueError, TypeError):
            raise NotReady(f"{url}: it answered with status {status}, and not as a node does.") from None
        if status != 200:
            raise (InputError if status == 400 else NotReady)(f"{url}: {answer.get('error', status)}")
        return answer
