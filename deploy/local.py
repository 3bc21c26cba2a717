"""The local launcher: node processes on this machine, which never outlive it."""

import asyncio
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from tickmesh.protocol.credentials import SECRET_VARIABLE

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def blocks(agents: Sequence[str], hosts: int | None) -> list[Sequence[str]]:
    """The agents in order, cut into `hosts` blocks of nearly equal size; by default one each."""
    count = min(hosts or len(agents), len(agents))
    return [
        agents[len(agents) * index // count : len(agents) * (index + 1) // count] for index in range(count)
    ]


class NodeLauncher(Protocol):
    """Starts and kills the nodes of a coordinator that listens on this machine's loopback."""

    def open(
        self,
        coordinator: str,
        secret: str | None,
        plugins: Sequence[str],
        on_exit: Callable[[str | None, int], None],
    ) -> None:
        """`on_exit(node, status)` is called on the running loop; with None if what serves them all ends."""

    def start(self, agents: Sequence[str]) -> None:
        """In place of the node that hosts these agents, if there is one."""

    def kill(self, agents: Sequence[str]) -> None: ...

    def close(self) -> None:
        """End every node, and wait until they are gone."""


class LocalNodes:
    """A `NodeLauncher` of processes. Its fork server begins to load as soon as this is made."""

    def __init__(self) -> None:
        self.pids: dict[str, int] = {}
        """Of the running nodes, by name."""
        environment = _ONE_THREAD | {
            key: value for key, value in os.environ.items() if key != SECRET_VARIABLE
        }
        self._forkserver = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-W",
                "ignore:This process:DeprecationWarning",
                "-m",
                "tickmesh.deploy.forkserver",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C reaches the launcher alone, even while the fork server loads
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def open(
        self,
        coordinator: str,
        secret: str | None,
        plugins: Sequence[str],
        on_exit: Callable[[str | None, int], None],
    ) -> None:
        self._order(
            {"coordinator": coordinator, "secret": secret, "plugins": list(plugins), "path": sys.path}
        )
        threading.Thread(target=self._listen, args=(asyncio.get_running_loop(), on_exit), daemon=True).start()

    def start(self, agents: Sequence[str]) -> None:
        self._order({"start": True, "agents": list(agents)})

    def kill(self, agents: Sequence[str]) -> None:
        self.pids.pop(agents[0], None)
        self._order({"start": False, "agents": list(agents[:1])})

    def close(self) -> None:
        assert self._forkserver.stdin is not None
        with suppress(OSError):
            self._forkserver.stdin.close()
        try:
            self._forkserver.wait(timeout=1.0 if self.pids else 0.05)
        except subprocess.TimeoutExpired:
            self._forkserver.kill()
            self._forkserver.wait()

    def _order(self, order: dict[str, Any]) -> None:
        assert self._forkserver.stdin is not None
        with suppress(OSError, ValueError):  # its end is reported by `_listen`
            self._forkserver.stdin.write(json.dumps(order).encode() + b"\n")
            self._forkserver.stdin.flush()

    def _listen(self, loop: asyncio.AbstractEventLoop, on_exit: Callable[[str | None, int], None]) -> None:
        assert self._forkserver.stdout is not None
        with self._forkserver.stdout as reports, suppress(RuntimeError):  # the loop may have closed
            for report in map(json.loads, reports):
                if "pid" in report:
                    self.pids[report["node"]] = report["pid"]
                else:
                    self.pids.pop(report["node"], None)
                    loop.call_soon_threadsafe(on_exit, report["node"], report["exit"])
            loop.call_soon_threadsafe(on_exit, None, self._forkserver.wait())
