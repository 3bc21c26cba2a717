"""Carries the nodes' connections to the coordinator over one container's stdin and stdout.

So the coordinator stays on loopback, no port is published, and the nodes' network needs no way out.
`python -m tickmesh.deploy.containers.tunnel` is the end in that container. It first prints its address.
"""

import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from queue import SimpleQueue
from typing import IO

_HEADER = struct.Struct("!QI")
"""A frame's connection number and length. An empty frame closes its connection."""
_CHUNK = 2**16


def in_background(function: Callable[..., object], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


class Tunnel:
    """One end of a pair of pipes that carries many TCP connections, each under a number."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._sending = threading.Lock()
        self._backlogs: dict[int, SimpleQueue[bytes]] = {}
        """What has come for each open connection, so that a node that stops reading holds up no other."""

    def frames(self) -> Iterator[tuple[int, bytes]]:
        """What the other end sends, until it closes the pipe."""
        while len(header := self._incoming.read(_HEADER.size)) == _HEADER.size:
            number, length = _HEADER.unpack(header)
            yield number, self._incoming.read(length)

    def send(self, number: int, data: bytes) -> None:
        with self._sending, suppress(OSError, ValueError):  # if the other end has gone, `frames` ends
            self._outgoing.write(_HEADER.pack(number, len(data)) + data)
            self._outgoing.flush()

    def attach(self, number: int, connection: socket.socket) -> None:
        """Send what the socket receives, and write to it what is delivered under its number."""
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        backlog = self._backlogs[number] = SimpleQueue()
        in_background(self._write, connection, backlog)
        in_background(self._read, number, connection)

    def deliver(self, number: int, data: bytes) -> None:
        if (backlog := self._backlogs.get(number)) is not None:
            backlog.put(data)

    def _read(self, number: int, connection: socket.socket) -> None:
        with suppress(OSError):
            while data := connection.recv(_CHUNK):
                self.send(number, data)
        self.send(number, b"")
        self._backlogs.pop(number).put(b"")

    def _write(self, connection: socket.socket, backlog: SimpleQueue[bytes]) -> None:
        with connection, suppress(OSError):
            while data := backlog.get():
                connection.sendall(data)
            connection.shutdown(socket.SHUT_RDWR)


def forward(tunnel: Tunnel, entrance: str, coordinator: tuple[str, int]) -> None:
    """The launcher's end: continue each connection that a node made to the address `entrance`."""
    seen = set()
    for number, data in tunnel.frames():
        if number not in seen:
            seen.add(number)
            # As a reverse proxy does, since a coordinator without a secret answers only to a loopback name.
            data = data.replace(f"Host: {entrance}\r\n".encode(), b"Host: localhost\r\n", 1)
            try:
                tunnel.attach(number, socket.create_connection(coordinator))
            except OSError:  # a drill has killed it, and the node will call again
                tunnel.send(number, b"")
        tunnel.deliver(number, data)


def main() -> None:
    listener = socket.create_server((socket.gethostbyname(socket.gethostname()), 0), backlog=4096)
    print("{}:{}".format(*listener.getsockname()), flush=True)
    tunnel = Tunnel(sys.stdin.buffer, open(1, "wb"))  # noqa: SIM115

    def accept() -> None:
        for number in count():
            tunnel.attach(number, listener.accept()[0])

    in_background(accept)
    for number, data in tunnel.frames():
        tunnel.deliver(number, data)


if __name__ == "__main__":
    main()
