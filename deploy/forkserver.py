"""The process that starts a local run's nodes: `python -m tickmesh.deploy.forkserver`.

It imports the node's code once and, on Linux, forks it for each node, which saves most of the start-up
time and memory. It reads JSON orders on stdin, the first of which is its `ForkRequest`, and reports on
stdout. When stdin closes, the launcher is gone and the nodes are ended; a node ends when this does.
"""

import asyncio
import gc
import json
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TextIO, TypedDict

from tickmesh.deploy.logs import configure_logs, say
from tickmesh.deploy.loop import allow_many_files, new_loop, run_loop
from tickmesh.nodes.registry import load_plugins
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.protocol import credentials
from tickmesh.protocol.errors import TickmeshError

_MOST_HANDLES = 60 if sys.platform == "win32" else sys.maxsize
"""That one `wait` can take."""


class ForkRequest(TypedDict):
    coordinator: str
    secret: str | None
    plugins: list[str]
    path: list[str]


def _end_with(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _node(orders: ForkRequest, agents: list[str], lifeline: Connection, inherited: list[int]) -> None:
    """A fork has `inherited` the lifeline's other end, and the pipes to the nodes before it."""
    for descriptor in inherited:
        os.close(descriptor)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    credential = orders["secret"] and credentials.issue_token(orders["secret"], agents)

    async def serve() -> None:
        task = asyncio.ensure_future(
            NodeService(NodeSettings(orders["coordinator"], agents, credential=credential)).serve()
        )
        with suppress(NotImplementedError):  # on Windows
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    if sys.platform == "linux":
        with suppress(OSError):  # a node that is woken by a frame then lets its sender finish the tick
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    configure_logs()
    try:
        load_plugins(orders["plugins"])
        run_loop(serve())
    except TickmeshError as error:
        sys.exit(f"node {agents[0]}: {error}")


def _relay_orders(orders: TextIO, pipe: Connection) -> None:
    """Windows cannot wait on stdin and on processes together, so a thread passes the lines on."""
    for line in orders:
        pipe.send_bytes(line.encode())
    pipe.send_bytes(b"")


def _wait(handles: list[Any]) -> list[Any]:
    """As `wait`, for any number of handles. The first are answered at once, and the rest soon."""
    if len(handles) <= _MOST_HANDLES:
        return wait(handles)
    groups = [handles[first : first + _MOST_HANDLES] for first in range(0, len(handles), _MOST_HANDLES)]
    return [ready for group in groups for ready in wait(group, 0.05 if group is groups[0] else 0)]


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher decides what Ctrl-C means
    allow_many_files()
    source, reports = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a plug-in prints goes to stderr
    with open(os.devnull) as nothing:  # on Windows, a node hangs if it inherits a pipe that is being read
        os.dup2(nothing.fileno(), 0)
    configure_logs()
    new_loop().close()
    if not (first := source.readline()):
        return
    orders: ForkRequest = json.loads(first)
    sys.path[:] = orders["path"]
    forks = sys.platform == "linux"
    context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    incoming, relayed = context.Pipe(duplex=False)
    threading.Thread(target=_relay_orders, args=(source, relayed), daemon=True).start()
    gc.freeze()  # a collection would write to every shared page
    nodes: dict[str, BaseProcess] = {}
    status = 0
    try:
        while True:
            ready = _wait([incoming, *(node.sentinel for node in nodes.values())])
            for name in [name for name, node in nodes.items() if node.sentinel in ready]:
                node = nodes.pop(name)
                node.join()
                print(json.dumps({"node": name, "exit": node.exitcode}), file=reports)
            if incoming not in ready:
                continue
            if not (line := incoming.recv_bytes()):
                return
            order = json.loads(line)
            name = order["agents"][0]
            if (old := nodes.pop(name, None)) is not None:
                old.kill()
                old.join()
            if order["start"]:
                held = [held_end.fileno(), *(node.sentinel for node in nodes.values())] if forks else []
                node = context.Process(target=_node, args=(orders, order["agents"], lifeline, held))
                node.start()
                nodes[name] = node
                print(json.dumps({"node": name, "pid": node.pid}), file=reports)
    except BrokenPipeError:
        pass  # the launcher is gone
    except OSError as error:
        status = 1
        say(f"Only {len(nodes)} processes could be started: {error.strerror}. Use fewer, with --hosts.")
    finally:
        for node in nodes.values():
            node.kill()
        for node in nodes.values():
            node.join()
        os._exit(status)


if __name__ == "__main__":
    main()
