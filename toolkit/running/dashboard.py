"""`--dashboard`: open the page, and keep the run slow enough and long enough to be watched."""

import asyncio
import math
import os
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.dashboard.board import Board
from tickmesh.coordinator.dashboard.routes import BOARD, Watched
from tickmesh.coordinator.service.server import CoordinatorService
from tickmesh.deploy.logs import say
from tickmesh.protocol.credentials import SECRET_VARIABLE

PERIOD = 0.05
PAGE_WITHIN = 20.0
_CLOSED_AFTER = 4.0
"""Seconds without a request or an open connection, after which a page counts as closed."""
_GLANCE = 0.1


@asynccontextmanager
async def watch(service: CoordinatorService, wanted: bool) -> AsyncIterator[Board]:
    """Paces a scenario that sets no pace of its own. Unless `wanted`, the run is left alone."""
    board = service.app[BOARD]
    if not wanted:
        yield board
        return
    board.act(Clock.pace, board.clock.period or PERIOD)
    board.await_page()
    timer = asyncio.get_running_loop().call_later(PAGE_WITHIN, board.stop_awaiting)
    url = service.settings.public_url or f"{service.url}/"
    say(f"dashboard at {url}")
    open_browser(url)
    try:
        yield board
    finally:
        timer.cancel()
    if board.clock.ending is not None:
        await linger(board, f"The run is over ({board.state}).")


def open_browser(url: str) -> None:
    """In a process of its own, where it can neither write to our stdout nor see the secret."""
    environment = {key: value for key, value in os.environ.items() if key != SECRET_VARIABLE}
    if sys.platform == "linux" and not any(map(environment.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        return  # the choice would fall on a text browser
    with suppress(OSError):
        subprocess.Popen(
            [sys.executable, "-P", "-m", "webbrowser", "-t", url],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )


async def linger(board: Watched, news: str) -> None:
    """Stay while a page is open. Somebody at a terminal may also have yet to open one."""

    def watched() -> bool:
        if board.seen_at == -math.inf:
            return sys.stderr.isatty()
        return time.monotonic() - max(board.seen_at, board.present_at) < _CLOSED_AFTER

    if watched():
        say(f"{news} The dashboard stays until you close the page or press Ctrl-C.")
    while watched():
        await asyncio.sleep(_GLANCE)
