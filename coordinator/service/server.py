"""The coordinator service: aiohttp and the wall clock around a `Clock`."""

import asyncio
import itertools
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Concatenate

from aiohttp import WSMsgType, web

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.clock.driver import Driver, P, Supervisor, T
from tickmesh.coordinator.dashboard.routes import BOARD
from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.service.api import coordinator_app
from tickmesh.protocol import codec, credentials
from tickmesh.protocol.errors import InputError, ProtocolError
from tickmesh.protocol.messages import Answer, Hello, Sample, Stop, ToNode

_HELLO_WITHIN = 30.0
_FAREWELL = 0.5
"""Seconds that nodes get to take their `Stop`."""
_BACKLOG = 1000
"""Messages that may wait for one node, past which its connection is dropped."""


@dataclass(frozen=True)
class CoordinatorSettings:
    """Where the coordinator listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: int = 0
    secret: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    public_url: str | None = None
    """Where browsers find the dashboard, if that is through a proxy."""


class CoordinatorService:
    """`async with` listens; `await ended()` runs the run. Leaving early interrupts it."""

    def __init__(
        self,
        driver: Driver,
        settings: CoordinatorSettings,
        supervisor: Supervisor | None = None,
        killable: bool = False,
    ) -> None:
        credentials.require_secret(settings.host, settings.secret)
        self.clock, self.journal, self.settings = driver.clock, driver.journal, settings
        self._driver = driver
        driver.attach(self, supervisor, killable)
        self.url = ""
        self._outboxes: dict[int, asyncio.Queue[ToNode | None]] = {}
        self._handlers: set[asyncio.Task[Any]] = set()
        self._numbers = itertools.count()
        self._roused = asyncio.Event()
        """The run has ended, or has to be looked at sooner than was thought."""
        self._failure: Exception | None = None

    async def __aenter__(self) -> "CoordinatorService":
        settings = self.settings
        app = self.app = coordinator_app(
            self.clock, self.journal, settings.secret, self.act, self._accept, settings.public_url
        )
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        try:
            # asyncio binds "::" to IPv6 alone, and None to every address of both families.
            host = None if settings.host == "::" and settings.port else settings.host
            await web.TCPSite(
                self._runner, host, settings.port, ssl_context=settings.tls, backlog=4096
            ).start()
        except OSError as error:
            await self._runner.cleanup()
            raise InputError(
                f"cannot listen on {settings.host} port {settings.port}: {error.strerror}"
            ) from None
        self.url = credentials.http_url(settings.host, self._runner.addresses[0][1], settings.tls is not None)
        return self

    async def __aexit__(self, *_: object) -> None:
        self.interrupt()
        if self._handlers:
            await asyncio.wait(self._handlers, timeout=_FAREWELL)
        for handler in self._handlers:
            handler.cancel()
        await self.app[BOARD].farewell()
        await self._runner.cleanup()

    async def ended(self) -> Ending:
        while self.clock.ending is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(max(0, self.clock.wake_at - time.monotonic())):
                    await self._roused.wait()
            self._roused.clear()
            if self._failure is not None:
                raise self._failure
            self.act(Clock.advance)
        return self.clock.ending

    def interrupt(self) -> None:
        self.act(Clock.interrupt)

    def act(self, change: Callable[Concatenate[Clock, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """As `Driver.act`, and wakes `ended` if the change calls for that."""
        planned = self.clock.wake_at
        result = self._driver.act(change, *args, **kwargs)
        if self.clock.ending is not None or self.clock.wake_at < planned:
            self._roused.set()
        return result

    def send(self, connection: int, message: ToNode) -> None:
        if (outbox := self._outboxes.get(connection)) is not None:
            outbox.put_nowait(message if outbox.qsize() < _BACKLOG else None)

    def drop(self, connection: int) -> None:
        if (outbox := self._outboxes.get(connection)) is not None:
            outbox.put_nowait(None)

    async def _accept(self, request: web.Request) -> web.StreamResponse:
        """`GET /node`: one node's connection."""
        socket = web.WebSocketResponse(
            max_msg_size=self.clock.welcome.frame_bytes + 1,
            compress=False,
            decode_text=False,
            timeout=_FAREWELL,
        )
        await socket.prepare(request)
        connection = next(self._numbers)
        outbox = self._outboxes[connection] = asyncio.Queue()
        tasks = [
            asyncio.create_task(self._write(socket, outbox)),
            asyncio.create_task(self._read(socket, connection, credentials.bearer(request.headers))),
        ]
        self._handlers.update(tasks)
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._outboxes[connection]
            self.act(Clock.disconnected, connection)
            for task in tasks:
                task.cancel()
            self._handlers.difference_update(tasks)
        return socket

    async def _write(self, socket: web.WebSocketResponse[Any], outbox: asyncio.Queue[ToNode | None]) -> None:
        with self._failing(), suppress(OSError):
            while (message := await outbox.get()) is not None:
                await socket.send_frame(codec.encode(message), WSMsgType.TEXT)
                if isinstance(message, Stop):
                    break

    async def _read(self, socket: web.WebSocketResponse[Any], connection: int, credential: str) -> None:
        clock, unasked, patience = self.clock, credentials.RateLimit(), _HELLO_WITHIN
        if self.settings.secret and not credentials.same(self.settings.secret, credential):
            self.act(Clock.restrict, connection)
        with self._failing(), suppress(TimeoutError):
            while (frame := await socket.receive(patience or None)).type is WSMsgType.TEXT:
                try:
                    message = codec.decode_to_coordinator(frame.data)
                except ProtocolError as error:
                    self.act(Clock.count_refused)
                    if connection not in clock.members.connected:
                        self._refuse(connection, str(error))
                    message = None
                if not isinstance(message, Sample | Answer) and unasked.exceeded(time.monotonic()):
                    return
                secret = self.settings.secret
                if (
                    isinstance(message, Hello)
                    and secret
                    and not credentials.speaks_for(secret, credential, message.agents, message.neighbours)
                ):
                    self._refuse(connection, "the token was issued for other agents or neighbours.")
                elif message is not None:
                    self.act(Clock.receive, connection, message)
                    patience = 0 if connection in clock.members.connected else _HELLO_WITHIN

    @contextmanager
    def _failing(self) -> Iterator[None]:
        """An observer's error, or a bug, is better raised in `ended` than lost with a task."""
        try:
            yield
        except Exception as error:
            self._failure = error
            self._roused.set()

    def _refuse(self, connection: int, reason: str) -> None:
        self._outboxes[connection].put_nowait(Stop(status="refused", reason=reason))
