"""A coordinator in a process of its own, which a drill starts with `python -m`, and can lose.

It reads its `LaunchRequest` as a line of JSON on stdin, and ends when stdin closes. It reports its address on
stdout, and asks there for nodes to be killed and started.
"""

import asyncio
import json
import os
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO, TypedDict

from tickmesh.coordinator.entries import Commit, Entry, Event
from tickmesh.deploy.loop import run_loop
from tickmesh.nodes.registry import load_plugins
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.errors import TickmeshError
from tickmesh.protocol.scenario import Scenario
from tickmesh.running.dashboard import watch
from tickmesh.running.service import coordinating, on_loopback
from tickmesh.running.session import Session

KILLED = "The coordinator is killed."
_MID_WINDOW = 0.005
"""Seconds from the commit to the kill, so that the nodes are caught at work."""


class LaunchRequest(TypedDict):
    scenario: dict[str, Any]
    plugins: list[str]
    path: list[str]
    out: str
    port: int
    dashboard: bool
    die_at: int | None


class Reporter:
    """A `Supervisor` that passes its orders on to the drill, which owns the nodes."""

    def __init__(self, pipe: TextIO) -> None:
        self._pipe = pipe

    def tell(self, **report: object) -> None:
        print(json.dumps(report), file=self._pipe, flush=True)

    def kill(self, agents: Sequence[str]) -> None:
        self.tell(kill=list(agents))

    def start(self, agents: Sequence[str]) -> None:
        self.tell(start=list(agents))


async def _coordinate(session: Session, orders: LaunchRequest, reporter: Reporter) -> None:
    loop, die_at = asyncio.get_running_loop(), orders["die_at"]

    def die() -> None:
        reporter.tell(dying=True)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def observe(entry: Entry) -> None:
        if not isinstance(entry, Commit) or die_at is None or entry.point.tick < die_at:
            return
        if entry.point.tick > die_at + 1:
            die()
        elif not any(event.kind == "killed" and event.tick == die_at for event in session.journal.events):
            session.journal.take(Event(die_at, entry.point.seconds, "killed", KILLED))
            loop.call_later(_MID_WINDOW, die)

    def end_with_the_drill() -> None:
        os.read(0, 1)
        loop.call_soon_threadsafe(service.interrupt)

    session.journal.observers.append(observe)
    async with coordinating(session, on_loopback(orders["port"]), reporter, killable=True) as service:
        threading.Thread(target=end_with_the_drill, daemon=True).start()
        reporter.tell(url=service.url)
        async with watch(service, orders["dashboard"]):
            await service.ended()


def main() -> None:
    reporter = Reporter(os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)  # a plug-in may print
    orders: LaunchRequest = json.loads(sys.stdin.readline())
    sys.path[:] = orders["path"]
    try:
        load_plugins(orders["plugins"])
        session = Session(make_plan(Scenario.parse(orders["scenario"])), Path(orders["out"]), resume=True)
        try:
            run_loop(_coordinate(session, orders, reporter))
        finally:
            session.close()
    except TickmeshError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
