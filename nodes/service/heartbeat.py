"""Signs of life from a node whose event loop is held up by a long local computation."""

import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import suppress

import orjson

from tickmesh.protocol import credentials


class BackupHeartbeat:
    """A thread that posts to the coordinator's `/alive` when the event loop misses a heartbeat. So a busy
    node stays in the run, and a frozen process, whose threads all stop, does not."""

    def __init__(
        self, url: str, credential: str | None, incarnation: str, tls: ssl.SSLContext | None
    ) -> None:
        self.interval = 1.0
        self.on_evicted: Callable[[], None] = lambda: None
        """Called on the thread, if the coordinator has stopped waiting for the computation."""
        self._last = time.monotonic()
        self._muted_until = 0.0
        self._request = urllib.request.Request(
            f"{url}/alive", orjson.dumps({"incarnation": incarnation}), credentials.authorization(credential)
        )
        self._tls = tls
        self._thread = threading.Thread(target=self._watch, name="tickmesh heartbeat", daemon=True)
        self._done = threading.Event()

    def start(self, interval: float) -> None:
        self.interval = interval
        self.beat()
        if self._thread.ident is None:
            self._thread.start()

    def beat(self) -> None:
        """The loop is running."""
        self._last = time.monotonic()

    def mute(self, seconds: float) -> None:
        self._muted_until = time.monotonic() + seconds

    def stop(self) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(self.interval):
            if time.monotonic() > max(self._last + 1.2 * self.interval, self._muted_until):
                handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self._tls)
                with suppress(Exception):  # the coordinator may be away, in any of many ways
                    try:
                        urllib.request.build_opener(*handlers).open(self._request, timeout=2).close()
                    except urllib.error.HTTPError as error:
                        error.close()
                        if error.code == 410:
                            self.on_evicted()
