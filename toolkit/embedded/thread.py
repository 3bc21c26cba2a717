"""A service on a thread and an event loop of its own, so that its computations hold up nobody else."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

from tickmesh.deploy.loop import new_loop
from tickmesh.protocol.errors import TickmeshError

T = TypeVar("T")
Serve = Callable[[Callable[[], None]], Awaitable[None]]
"""Runs a service, and calls its argument once that can be used."""
_GRACE = 2.0
"""Seconds that a computation still gets to return, if the wait for it is cancelled."""
_LOG = logging.getLogger("tickmesh")


class ServiceThread:
    """The caller's side of such a thread. All but `fail` are for the event loop on which it was started.

    The thread's loop outlasts the service, so that its last state can be asked for until `stop`.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._thread: threading.Thread | None = None
        self._stopping = False
        self._failure: BaseException | None = None
        self._raised = False

    async def start(self, serve: Serve) -> None:
        """Returns when the service can be used. If that raises, nothing is left running."""
        if self._thread is not None:
            raise TickmeshError(f"the {self._name} has been entered before. Make a new one.")
        self._home = asyncio.get_running_loop()
        # uvloop keeps threads of its own for good, so it is used only where the program has chosen it.
        self._loop = new_loop() if type(self._home).__module__ == "uvloop" else asyncio.new_event_loop()
        self._closing = asyncio.Event()
        ready, self._failed, self._gone = (self._home.create_future() for _ in range(3))
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._spin, serve, ready), name=f"tickmesh {self._name}"
        )
        self._thread.daemon = True
        self._thread.start()
        try:
            await self._unless_failed(ready)
        except BaseException:
            await self.stop(quietly=True)
            raise

    async def call(self, work: Callable[[], Awaitable[T]]) -> T:
        """Await something on the thread's loop. Raises the service's failure, as soon as there is one."""

        async def there() -> T:
            return await work()

        self.check()
        answer = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(there(), self._loop))
        try:
            return await self._unless_failed(answer)
        finally:
            answer.cancel()

    def check(self) -> None:
        """Raise if the service cannot be used."""
        self.raise_failure()
        if self._thread is None or self._stopping:
            raise TickmeshError(f"the {self._name} is not running. Use it inside `async with`.")

    def raise_failure(self) -> None:
        if self._failure is not None:
            self._raised = True
            raise self._failure

    def fail(self, error: BaseException) -> None:
        """From any thread. Of several failures, the first holds."""
        if self._failure is None:
            self._failure = error
            _LOG.debug("The %s has failed: %s", self._name, error)
            self._settle(self._failed)

    async def stop(self, quietly: bool) -> None:
        """Cancel the service, and wait for the thread's end. A computation cannot be cut short, so if this
        wait is cancelled, or the service has failed, the thread may be left to end by itself.

        Unless `quietly`, a failure that no call has raised is raised here.
        """
        self._stopping = True
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._closing.set)
        try:
            await asyncio.wait([self._gone, self._failed], return_when=asyncio.FIRST_COMPLETED)
        finally:
            await self._join()
        if self._failure is not None and not (quietly or self._raised):
            raise self._failure

    async def _join(self) -> None:
        """Cancellations are put off meanwhile, since some libraries repeat theirs at every `await`."""
        cancelled, end = None, self._home.time() + _GRACE
        while not self._gone.done() and (left := end - self._home.time()) > 0:
            try:
                await asyncio.wait([self._gone], timeout=left)
            except asyncio.CancelledError as error:
                cancelled = error
        if self._gone.done() and self._thread is not None:
            self._thread.join()
        if cancelled is not None:
            raise cancelled

    async def _unless_failed(self, answer: asyncio.Future[T]) -> T:
        await asyncio.wait([answer, self._failed, self._gone], return_when=asyncio.FIRST_COMPLETED)
        if answer.done() and not answer.cancelled() and answer.exception() is None:
            return answer.result()
        self.check()
        return answer.result()

    # On the thread

    def _settle(self, future: asyncio.Future[None]) -> None:
        with suppress(RuntimeError):  # the program has closed its loop without leaving the block
            self._home.call_soon_threadsafe(lambda: None if future.done() else future.set_result(None))

    def _spin(self, serve: Serve, ready: asyncio.Future[None]) -> None:
        _LOG.addHandler(handler := logging.NullHandler())  # with none at all, Python would print the warnings
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._until_closed(serve, ready))
        except BaseException as error:  # as the SystemExit of a user's cost
            self.fail(error)
        finally:
            _LOG.removeHandler(handler)
            self._settle(self._gone)

    async def _until_closed(self, serve: Serve, ready: asyncio.Future[None]) -> None:
        async def serving() -> None:
            try:
                await serve(lambda: self._settle(ready))
            except Exception as error:
                self.fail(error)

        task = asyncio.create_task(serving())
        await self._closing.wait()
        task.cancel()
        await asyncio.wait([task])
