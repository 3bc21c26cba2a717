"""A node's websockets to its neighbours: one for each pair of nodes, reopened with back-off."""

import asyncio
import logging
import ssl
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any

import aiohttp
from aiohttp import WSMsgType, web

from tickmesh.nodes.dialling import back_off, why_failed
from tickmesh.nodes.host.actions import Tell
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.service.channel import Channel, Socket
from tickmesh.protocol import credentials, limits
from tickmesh.protocol.messages import Peer, Trouble

log = logging.getLogger("tickmesh.node")
_COMPLAIN_AFTER = 3.0
_FIRST_PATIENCE, _MOST_PATIENCE = 5.0, 40.0
"""Seconds for one attempt to connect."""
_DATA = WSMsgType.TEXT, WSMsgType.BINARY


class Peers:
    """Dials or accepts the connection to each neighbouring node, and gives its frames to the host."""

    def __init__(
        self, host: Host, session: aiohttp.ClientSession, tls: ssl.SSLContext | None, pump: Callable[[], None]
    ) -> None:
        self._host, self._session, self._tls, self._pump = host, session, tls, pump
        self._wanted: dict[str, Peer] = {}
        self._channels: dict[str, Channel] = {}
        self._diallers: dict[str, asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def post(self, frames: Mapping[str, bytes]) -> None:
        for name, text in frames.items():
            if (channel := self._channels.get(name)) is not None:
                channel.send(text)

    def connect(self, peers: Sequence[Peer]) -> None:
        """Keep the connections that still lead to the same node, and replace the others."""
        before, self._wanted = self._wanted, {peer.name: peer for peer in peers}
        for name, old in before.items():
            new = self._wanted.get(name)
            if new is None or (new.url, new.key, new.dial) != (old.url, old.key, old.dial):
                self.hang_up(name)
                if dialler := self._diallers.pop(name, None):
                    dialler.cancel()
        for peer in peers:
            if peer.dial and peer.name not in self._diallers:
                self._diallers[peer.name] = self._spawn(self._dial(peer))

    def reconnect(self) -> None:
        peers = list(self._wanted.values())
        self.connect([])
        self.connect(peers)

    def hang_up(self, name: str) -> None:
        if channel := self._channels.pop(name, None):
            self._host.unlinked(name)
            self._spawn(channel.close())

    async def close(self) -> None:
        self.connect([])
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def accept(self, request: web.Request) -> web.StreamResponse:
        """`GET /link`: the key says which neighbour is calling."""
        key = credentials.bearer(request.headers)
        name = next((peer.name for peer in self._wanted.values() if credentials.same(peer.key, key)), None)
        if name is None:
            raise web.HTTPUnauthorized(text="This is not the key of a link to this node.")
        socket = web.WebSocketResponse(max_msg_size=limits.FRAME_BYTES, compress=False, decode_text=False)
        try:
            await socket.prepare(request)
        except ConnectionError:
            raise web.HTTPRequestTimeout from None  # the caller gave up while this node was busy
        # In a task of its own, or each frame would resume the server's whole chain of handlers.
        await asyncio.create_task(self._listen(name, socket))
        return socket

    async def _dial(self, peer: Peer) -> None:
        loop = asyncio.get_running_loop()
        pauses, complain_at = back_off(), loop.time() + _COMPLAIN_AFTER
        patience = _FIRST_PATIENCE
        while True:
            try:
                async with asyncio.timeout(patience):
                    socket = await self._session.ws_connect(
                        f"{peer.url}/link",
                        headers=credentials.authorization(peer.key),
                        max_msg_size=limits.FRAME_BYTES,
                        decode_text=False,
                        ssl=self._tls or True,
                    )
            except (aiohttp.ClientError, OSError, ValueError) as error:
                if isinstance(error, TimeoutError):  # hasty new attempts would swamp a busy neighbour
                    patience = min(2 * patience, _MOST_PATIENCE)
                if loop.time() >= complain_at:
                    complain_at = loop.time() + 60
                    reason = (
                        f"node {self._host.agents[0]} cannot reach node {peer.name} at {peer.url}: "
                        f"{why_failed(error)}"
                    )
                    log.warning(reason)
                    self._host.actions.append(Tell(Trouble(reason=reason[:2000])))
                    self._pump()
            else:
                opened, patience = loop.time(), _FIRST_PATIENCE
                await self._listen(peer.name, socket)
                complain_at = loop.time() + _COMPLAIN_AFTER
                if loop.time() > opened + 1:
                    pauses = back_off()
            await asyncio.sleep(next(pauses))

    async def _listen(self, name: str, socket: Socket) -> None:
        host, pump, time = self._host, self._pump, asyncio.get_running_loop().time
        self.hang_up(name)
        channel = self._channels[name] = Channel(socket)
        host.linked(name)
        pump()
        try:
            while (message := await socket.receive()).type in _DATA:
                if self._channels.get(name) is not channel:
                    break
                if host.from_peer(name, message.data, time()):
                    pump()
            host.counts["refused"] += isinstance(message.data, aiohttp.WebSocketError)
        finally:
            if self._channels.get(name) is channel:
                self.hang_up(name)
                pump()
