"""Starts and kills node containers, which never outlive this process."""

import asyncio
import base64
import json
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import IO, cast
from urllib.parse import urlsplit

from tickmesh.deploy import logs
from tickmesh.deploy.containers.docker import OWN_SESSION, docker
from tickmesh.deploy.containers.janitor import LABEL
from tickmesh.deploy.containers.node import NodeOrders
from tickmesh.deploy.containers.tunnel import Tunnel, forward, in_background
from tickmesh.deploy.packed_plugins import PackedPlugins
from tickmesh.nodes.faults import Hang
from tickmesh.protocol import credentials
from tickmesh.protocol.errors import TickmeshError

_PACKAGE = "tickmesh.deploy.containers"
_CONFINED = "--read-only", "--tmpfs=/tmp", "--cap-drop=ALL", "--security-opt=no-new-privileges"


class _Child:
    """A process with pipes to its stdin and stdout. Each of ours ends when its stdin closes."""

    def __init__(self, *command: str) -> None:
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **OWN_SESSION)
        self.stdin, self.stdout = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)

    def tell(self, message: object) -> None:
        with suppress(OSError, ValueError):  # it has ended, which its exit status reports
            self.stdin.write(json.dumps(message).encode() + b"\n")
            self.stdin.flush()

    def hang_up(self) -> None:
        with suppress(OSError):
            self.stdin.close()


class _Container(_Child):
    """A module of this package in a container, with `docker run` attached to it."""

    def __init__(self, run: str, name: str, image: str, module: str) -> None:
        self.name = f"{run}-{name}"
        super().__init__(
            *("docker", "run", "--rm", "--interactive", "--pull=never", "--no-healthcheck", *_CONFINED),
            *(f"--name={self.name}", f"--label={LABEL}={run}", f"--network={run}", f"--env={logs.VARIABLE}"),
            "--env=OPENBLAS_CORETYPE",  # where it is set, it changes the last bits
            *("--log-driver=none", "--entrypoint=python3", image, "-m", f"{_PACKAGE}.{module}"),
        )


class ContainerNodes:
    """A `NodeLauncher` that gives each node a container, on a network of the run's own."""

    def __init__(self, image: str, staged: bool = False) -> None:
        """With `staged`, the engine carries out blackouts and hangs, which a node otherwise only acts."""
        self._run, self._image, self._staged = f"tickmesh-{secrets.token_hex(4)}", image, staged
        self._nodes: dict[str, _Container] = {}
        self._numbers = count()
        self._closed = False
        logs.say(f"containers of {image}, with the label {LABEL}={self._run}")
        self._janitor = _Child(sys.executable, "-P", "-m", f"{_PACKAGE}.janitor", self._run)
        try:
            if not self._janitor.stdout.readline():
                raise TickmeshError("the engine could not make a network for the run; its reason is above.")
            self._tunnel = _Container(self._run, "tunnel", image, "tunnel")
            self._entrance = self._tunnel.stdout.readline().decode().strip()
            if not self._entrance:
                raise TickmeshError(
                    f"the image {image} did not start; the reason is above. It must hold this tickmesh, as "
                    "the one does that is built without --image."
                )
        except BaseException:
            self.close()
            raise

    def open(
        self,
        coordinator: str,
        secret: str | None,
        plugins: Sequence[str],
        on_exit: Callable[[str | None, int], None],
    ) -> None:
        # A node listens beyond loopback, and so needs a token even if the coordinator asks for none.
        self._secret, self._plugins = secret or credentials.new_secret(), PackedPlugins.of(plugins)
        self._loop, self._on_exit = asyncio.get_running_loop(), on_exit
        url = urlsplit(coordinator)
        in_background(self._forward, (url.hostname, url.port))

    def start(self, agents: Sequence[str]) -> None:
        self.kill(agents)
        node = _Container(self._run, f"node-{next(self._numbers)}", self._image, "node")
        self._nodes[agents[0]] = node
        in_background(self._attend, node, list(agents))

    def kill(self, agents: Sequence[str]) -> None:
        """Returns when the node is dead, or it could call the coordinator again meanwhile."""
        if (node := self._nodes.pop(agents[0], None)) is not None:
            with suppress(TickmeshError):  # it has ended, or has yet to start and will find stdin closed
                docker("kill", node.name)
            node.hang_up()

    def close(self) -> None:
        """Remove every container and the network, and wait until they are gone."""
        self._closed = True
        self._janitor.hang_up()
        self._janitor.process.wait()

    def _forward(self, coordinator: tuple[str, int]) -> None:
        forward(Tunnel(self._tunnel.stdout, self._tunnel.stdin), self._entrance, coordinator)
        self._report_exit(None, self._tunnel.process.wait())

    def _attend(self, node: _Container, agents: list[str]) -> None:
        orders = NodeOrders(
            coordinator=f"http://{self._entrance}",
            agents=agents,
            token=credentials.issue_token(self._secret, agents),
            plugins=list(self._plugins.modules),
            files={name: base64.b64encode(source).decode() for name, source in self._plugins.files},
            staged=self._staged,
        )
        node.tell(orders)
        for request in node.stdout:
            try:
                self._stage(node, agents[0], *json.loads(request))
            except TickmeshError as error:
                if not self._closed and self._nodes.get(agents[0]) is node and node.process.poll() is None:
                    logs.say(f"error: a fault of node {agents[0]} could not be staged. {error}")
                    self._report_exit(None, 1)
        status = node.process.wait()
        node.hang_up()
        if self._nodes.get(agents[0]) is node:
            self._report_exit(agents[0], status)

    def _stage(self, node: _Container, name: str, kind: str, seconds: float) -> None:
        if kind == Hang.kind:
            docker("pause", node.name)
            logs.say(f"The container of node {name} is paused.")
            return
        docker("network", "disconnect", self._run, node.name)
        logs.say(f"The container of node {name} is off the network, for {seconds:g} s.")
        node.tell("begun")
        time.sleep(seconds)
        docker("network", "connect", self._run, node.name)

    def _report_exit(self, node: str | None, status: int) -> None:
        if not self._closed:
            with suppress(RuntimeError):  # the loop may have closed
                self._loop.call_soon_threadsafe(self._on_exit, node, status)
