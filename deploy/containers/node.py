"""What a node's container runs: `python -m tickmesh.deploy.containers.node`.

It reads its `NodeOrders` as a line of JSON on stdin, so that the engine stores no token and mounts no file.
It ends when stdin closes. In a drill it asks on stdout for faults, and a line on stdin answers each.
"""

import base64
import json
import os
import sys
import threading
from typing import TypedDict

from tickmesh.deploy.containers.staging import StagedNode
from tickmesh.deploy.containers.tunnel import in_background
from tickmesh.deploy.logs import configure_logs
from tickmesh.deploy.loop import allow_many_files, run_loop
from tickmesh.deploy.packed_plugins import PackedPlugins
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.protocol.errors import TickmeshError


class NodeOrders(TypedDict):
    """What the launcher tells a new container."""

    coordinator: str
    agents: list[str]
    token: str
    plugins: list[str]
    files: dict[str, str]
    """The plug-ins' source, in base64."""
    staged: bool
    """Whether the engine carries out its faults."""


class _Launcher:
    """The launcher, as its container hears it. This process ends when that one does."""

    def __init__(self, requests: int) -> None:
        self._requests, self._answers = requests, threading.Semaphore(0)
        in_background(self._listen)

    def ask(self, kind: str, seconds: float) -> None:
        os.write(self._requests, json.dumps([kind, seconds]).encode() + b"\n")
        self._answers.acquire()

    def _listen(self) -> None:
        while byte := os.read(0, 1):
            if byte == b"\n":
                self._answers.release()
        os._exit(1)


def main() -> None:
    requests = os.dup(1)
    os.dup2(2, 1)  # whatever a plug-in prints goes to stderr
    configure_logs()
    allow_many_files()
    if not (line := sys.stdin.buffer.readline()):
        return
    orders: NodeOrders = json.loads(line)
    launcher = _Launcher(requests)
    files = tuple((name, base64.b64decode(source)) for name, source in orders["files"].items())
    settings = NodeSettings(orders["coordinator"], orders["agents"], "0.0.0.0", credential=orders["token"])
    try:
        PackedPlugins(tuple(orders["plugins"]), files).open()
        service = StagedNode(settings, launcher.ask) if orders["staged"] else NodeService(settings)
        run_loop(service.serve())
    except TickmeshError as error:
        sys.exit(f"node {orders['agents'][0]}, in its container: {error}")


if __name__ == "__main__":
    main()
