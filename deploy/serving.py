"""A node as a process of its own: its signals and its log."""

import asyncio
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from tickmesh.deploy.logs import structured
from tickmesh.nodes.service.server import NodeService
from tickmesh.protocol.messages import Stop

_ENDING = (signal.SIGINT, signal.SIGTERM)
_LEAVING = 2.0
"""Seconds that a computation gets to return after a signal."""


def _abandon(why: str, status: int) -> None:
    os.write(2, f"error: the node ends in the middle of a computation, since {why}.\n".encode())
    os._exit(status)


def _on_signals(loop: asyncio.AbstractEventLoop, leave: Callable[[signal.Signals], None]) -> None:
    """A thread waits for the signal, since a cost's computation may hold up the loop for ever."""
    bell, ear = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno())
    for number in _ENDING:
        signal.signal(number, lambda *_: None)

    def wait(_: socket.socket) -> None:
        while (number := ear.recv(1)[0]) not in _ENDING:
            pass
        free = threading.Event()
        with suppress(RuntimeError):  # the loop has closed, so the node is ending anyway
            loop.call_soon_threadsafe(free.set)
            loop.call_soon_threadsafe(leave, signal.Signals(number))
            if not free.wait(_LEAVING):
                _abandon(f"it got {signal.Signals(number).name}", 128 + number)

    threading.Thread(target=wait, args=[bell], daemon=True).start()


async def serve_until_signal(service: NodeService) -> tuple[Stop, signal.Signals | None]:
    """Serve to the end of the run, or leave it cleanly at SIGTERM or SIGINT."""
    serving = asyncio.ensure_future(service.serve())
    caught: list[signal.Signals] = []

    def leave(number: signal.Signals) -> None:
        caught.append(number)
        serving.cancel()

    service.backup_heartbeat.on_evicted = partial(_abandon, "the coordinator has put it out", 1)
    _on_signals(asyncio.get_running_loop(), leave)
    try:
        return await serving, None
    except asyncio.CancelledError:
        if not caught:
            raise
        return Stop(status="left", reason=f"The node left the run on {caught[0].name}."), caught[0]


@contextmanager
def log_to(write: Callable[[str], None]) -> Iterator[None]:
    """Pass each of tickmesh's log lines to `write`, unless the JSON log already takes them."""
    if structured():
        yield
        return

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            write(record.getMessage())

    log, handler = logging.getLogger("tickmesh"), Lines()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
