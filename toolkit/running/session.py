"""One run of a plan: its clock, its journal and its record, however the nodes are hosted."""

import secrets
import sqlite3
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.clock.driver import Driver
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.journal import Journal, Observer
from tickmesh.coordinator.record.writer import Record, fingerprint
from tickmesh.protocol.errors import InputError
from tickmesh.results.result import Result


class Session:
    """`clock` is for reading. To change the run, go through `driver.act`."""

    def __init__(
        self,
        plan: Plan,
        out: Path | None = None,
        observers: Iterable[Observer] = (),
        began: float | None = None,
        resume: bool = False,
        timer: Callable[[], float] = time.monotonic,
        managed: bool = False,
    ) -> None:
        """`began` is the `timer()` from which start-up is counted.

        With `resume`, an unfinished record of the same scenario in `out` is taken up where it ends.
        """
        run = secrets.token_hex(8)
        record = None if out is None else Record(out, plan, run, resume)
        began = timer() if began is None else began
        self.plan = plan
        run, key = record.run if record else run, secrets.token_hex(32)
        scenario = fingerprint(plan) if plan.mode.adopts_nodes else ""
        clock = Clock(plan, run, key, began, record is not None, managed, scenario)
        self.journal = Journal(record, observers)
        self.driver = Driver(clock, self.journal, timer)
        self.clock = self.driver.clock
        if record is not None and record.resumed:
            try:
                self.journal.resume(record)
                if (last := record.checkpoint()) is not None:
                    clock.resume(*last, timer())
            except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
                record.close()
                raise InputError(
                    f"{out}: the run record is damaged, and cannot be resumed: {error}"
                ) from None

    def close(self) -> Result:
        """End the run if it has not ended, and finish the record."""
        if self.clock.ending is None and not self.clock.driven and self.journal.record is not None:
            self.journal.record.abandon()
            self.journal.record = None
        self.driver.detach()
        self.driver.act(Clock.interrupt)
        self.journal.close()
        return self.result()

    def result(self) -> Result:
        """Of a run that has ended."""
        assert self.clock.ending is not None
        return Result(self.plan.scenario, self.clock.ending, self.journal.commits, self.journal.events)
