"""The sending side of a websocket, with a bounded queue: a stalled peer costs neither time nor memory."""

import asyncio
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import aiohttp
from aiohttp import ClientError, ClientWebSocketResponse, WSMsgType, web

from tickmesh.protocol import limits

STEPS_BY_HAND = aiohttp.__version__.startswith("3.14.") and hasattr(
    asyncio.Future, "_asyncio_future_blocking"
)
"""Stepping needs that attribute, and a send that uses no task of its own, as in the versions tested."""
Socket = web.WebSocketResponse[Any] | ClientWebSocketResponse[Any]
_LOST = (ClientError, OSError, asyncio.CancelledError)
"""A frame is lost with its connection, which the receiving side notices."""
_ENDED, _TEXT = (StopIteration, *_LOST), WSMsgType.TEXT


class Channel:
    """Sends frames on a websocket without awaiting.

    A send suspends only while the socket's buffer is full, so its coroutine is run by hand, on the spot.
    Waking a task for each frame would cost a turn of the event loop, which is much of a tick. With versions
    of aiohttp for which that is not known to be safe, each send does get a task.
    """

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._start = self._step if STEPS_BY_HAND else self._spawn
        self._queue: deque[bytes] = deque()
        self._bytes = 0
        self._blocked: Coroutine[Any, Any, None] | asyncio.Task[None] | None = None
        self._drained = asyncio.Event()

    def send(self, text: bytes) -> None:
        """Send a frame, or queue it. When the queue is full, the oldest frames are lost."""
        if self._blocked is None:
            self._start(self._socket.send_frame(text, _TEXT))
            return
        self._queue.append(text)
        self._bytes += len(text)
        while self._bytes > limits.QUEUE_BYTES and len(self._queue) > 1:
            self._bytes -= len(self._queue.popleft())

    def _step(self, sending: Coroutine[Any, Any, None]) -> None:
        try:
            waits_for = sending.send(None)
        except _ENDED:
            self._blocked = None
        else:
            self._blocked = sending
            waits_for._asyncio_future_blocking = False  # as a task does, so that others can await it too
            waits_for.add_done_callback(self._resume)

    def _spawn(self, sending: Coroutine[Any, Any, None]) -> None:
        self._blocked = asyncio.create_task(sending)
        self._blocked.add_done_callback(self._resume)

    def _resume(self, _: object) -> None:
        assert self._blocked is not None
        if isinstance(self._blocked, asyncio.Task):
            sent, self._blocked = self._blocked, None
            with suppress(*_LOST):
                sent.result()
        else:
            self._step(self._blocked)
        while self._queue and self._blocked is None:
            self._bytes -= len(self._queue[0])
            self.send(self._queue.popleft())
        if self._blocked is None:
            self._drained.set()

    async def close(self) -> None:
        """Send what is queued, if that is quick, and close."""
        if self._blocked is not None:
            self._drained.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), 0.3)
        self._queue.clear()
        with suppress(TimeoutError, ClientError, OSError):
            await asyncio.wait_for(self._socket.close(), 0.3)
