"""`tickmesh.Coordinator`: a run's coordinator inside its user's own program."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Self, TypeVar
from urllib.parse import urlsplit

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.deploy.tls import File, server_context
from tickmesh.embedded.thread import ServiceThread
from tickmesh.nodes.addresses import checked_port, own_host, service_url
from tickmesh.planning import sources
from tickmesh.planning.planner import make_plan, resumed_plan
from tickmesh.protocol import credentials
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.origins import checked_public_url
from tickmesh.readers.memory import within_memory
from tickmesh.results.result import Result
from tickmesh.running.ended import ended_run
from tickmesh.running.entry_log import EntryLog
from tickmesh.running.session import Session

log = logging.getLogger("tickmesh.coordinator")
T = TypeVar("T")
Serving = Callable[[Session], AbstractAsyncContextManager[CoordinatorService]]
_LISTEN_FOR = 5.0
"""Seconds, in which a waiting node calls several times."""


class Coordinator:
    """Keeps the clock of a scenario's run in your program, and serves its dashboard. `async with` plans the
    run and listens, on a thread of its own. Leaving the block interrupts a run that has not ended.

    `out` keeps the run record, and resumes an unfinished one. `token` is the run's secret, by default
    TICKMESH_TOKEN. The other keywords are the flags of `tickmesh coordinator`.
    """

    def __init__(
        self,
        scenario: sources.Source,
        *,
        port: int = 0,
        out: File | None = None,
        token: str | None = None,
        host: str = "127.0.0.1",
        advertise: str | None = None,
        cert: File | None = None,
        key: File | None = None,
        public_url: str | None = None,
        managed: bool = False,
    ) -> None:
        self._scenario, self._out = scenario, None if out is None else Path(out)
        self._advertise, self._managed = advertise, managed
        secret, tls = credentials.run_secret(credentials.given(token)), server_context(cert, key)
        self._settings = CoordinatorSettings(
            host.strip("[]"), checked_port(port), secret, tls, checked_public_url(public_url)
        )
        credentials.require_secret(self._settings.host, secret)
        if managed and out is None:
            raise InputError("--managed needs --out: the next coordinator goes on from the run record.")
        self.url: str = self._advertised(port)
        """Where nodes reach it and browsers find the dashboard, once it has been entered."""
        self._thread = ServiceThread("coordinator")
        self._serving: Serving = lambda session: CoordinatorService(session.driver, self._settings)
        self._session: Session | None = None
        self._past: Result | None = None
        """Under `managed`, the result of the run in `out`, if that has ended already."""
        self._result: Result | None = None

    async def __aenter__(self) -> Self:
        await self._thread.start(self._serve)
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        await self._thread.stop(quietly=kind is not None)

    async def result(self) -> Result:
        """Wait for the run's end. It can be had after the block too."""
        self._thread.raise_failure()
        if self._result is None:
            await self._thread.call(lambda: self._ended.wait())
        assert self._result is not None
        return self._result

    # For tickmesh's own commands

    def prepare(self, plan: Plan, began: float | None = None, serving: Serving | None = None) -> Session:
        """Take a plan that is made already, and open its run, before the block is entered. `serving` takes
        the place of the plain service, as one that also starts the nodes."""
        self._serving = serving or self._serving
        self._past = ended_run(self._out, plan) if self._managed and self._out else None
        if self._past is None:
            self._session = Session(
                plan, self._out, began=began, resume=serving is None, managed=self._managed
            )
        else:
            self._session = Session(plan)
            self._session.driver.act(Clock.finish, self._past.status, self._past.reason)
        return self._session

    async def call(self, work: Callable[[CoordinatorService], Awaitable[T]]) -> T:
        """Await something on the coordinator's thread, where alone the run may be changed."""
        return await self._thread.call(lambda: work(self._service))

    def _advertised(self, port: int) -> str:
        address = self._advertise or own_host(self._settings.host)
        return service_url(address, "--advertise", port, self._settings.tls is not None)

    # On the coordinator's thread

    def _plan(self) -> Session:
        began = time.monotonic()
        with within_memory(), sources.blame(self._scenario):
            scenario = sources.scenario(self._scenario)
            plan = make_plan(scenario) if self._out is None else resumed_plan(scenario, self._out)
        for note in plan.notes:
            log.info("note: %s", note)
        session = self.prepare(plan, began)
        session.journal.observers.append(EntryLog())
        return session

    async def _serve(self, ready: Callable[[], None]) -> None:
        session, self._ended = self._session or self._plan(), asyncio.Event()
        try:
            async with self._serving(session) as self._service:
                self.url = self._advertised(urlsplit(self._service.url).port or 0)
                ready()
                await self._service.ended()
                if self._past is not None:  # the last coordinator may have died before it told its nodes
                    await asyncio.sleep(_LISTEN_FOR)
                self._result = self._past or session.result()
                self._ended.set()
                await asyncio.Event().wait()  # late nodes are told the end, and the dashboard stays
        finally:
            closed = session.close()
            self._result = self._past or closed
