"""Keeps what a run produces: in memory within a bound, in the run record, and for whoever watches."""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable

from tickmesh.coordinator.checkpoint import Checkpoint
from tickmesh.coordinator.entries import Commit, Ending, Entry, Event, HistoryPoint
from tickmesh.coordinator.record.writer import Record

log = logging.getLogger("tickmesh.coordinator")
Observer = Callable[[Entry], None]
_MEMORY = 128 * 2**20
_OVERHEAD = 600
"""Bytes that a sample takes beside its estimates."""
_EVENTS = 10_000
_LAST_CHANCE = 5.0
"""Seconds for which the end of a run waits for a record that is locked."""


class Journal:
    """Takes each entry of a run. A record that cannot be written never stops the run."""

    def __init__(self, record: Record | None = None, observers: Iterable[Observer] = ()) -> None:
        self.record = record
        self.observers = list(observers)
        self.commits: list[Commit] = []
        """The first, the latest, and evenly spaced ones between: all of them, while they fit in memory."""
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self.trouble: str | None = None
        """Why the record cannot be written just now."""
        self.missed = 0
        """Samples that the record lacks for such reasons."""
        self._gap: list[HistoryPoint] = []
        """The first and the last of those since the record was last written."""
        self._unwritten: deque[Event] = deque(maxlen=_EVENTS)
        self._seen = 0
        self._stride = 1

    def take(self, entry: Entry) -> None:
        if isinstance(entry, Commit):
            self._keep(entry)
        elif isinstance(entry, Event):
            self.events.append(entry)
        if self.record is not None:
            self._write(self.record, entry)
        if not isinstance(entry, Checkpoint):
            for observer in self.observers:
                observer(entry)

    def _write(self, record: Record, entry: Entry) -> None:
        """While the record fails, the run goes on. Events wait to be written, and samples leave a gap."""
        if isinstance(entry, Event):
            self._unwritten.append(entry)
        elif isinstance(entry, Ending):
            record.wait_for_locks(_LAST_CHANCE)
        try:
            if not isinstance(entry, Event):
                record.write(entry)
        except (OSError, sqlite3.Error) as error:
            self._fail(record, error)
            if isinstance(entry, Commit):
                self.missed += 1
                self._gap = [*(self._gap[:1] or [entry.point]), entry.point]
            return
        if isinstance(entry, Checkpoint):
            return
        try:
            while self._unwritten:
                record.write(self._unwritten[0])
                self._unwritten.popleft()
        except (OSError, sqlite3.Error) as error:
            self._fail(record, error)
            return
        if self.trouble is not None and not (self._gap and isinstance(entry, Event)):
            trouble, gap, self.trouble, self._gap = self.trouble, self._gap, None, []
            log.warning("The run record in %s is written again.", record.folder)
            if gap:
                text = (
                    f"The record lacks the samples from tick {gap[0].tick:,} to {gap[1].tick:,}: {trouble}."
                )
                self.take(Event(gap[1].tick, gap[1].seconds, "gap", text))

    def _fail(self, record: Record, error: Exception) -> None:
        if self.trouble is None:
            log.error(
                "The run record in %s cannot be written for now. The run goes on: %s", record.folder, error
            )
        self.trouble = str(getattr(error, "strerror", None) or error)

    def resume(self, record: Record) -> None:
        """Take in what a resumed run recorded before."""
        self.events.extend(record.events())
        for commit in record.commits():
            self._keep(commit)

    def _keep(self, commit: Commit) -> None:
        if self._seen and (self._seen - 1) % self._stride:
            self.commits.pop()  # it was kept only for being the latest
        elif len(self.commits) % 2 and len(self.commits) > max(4, _MEMORY // (commit.x.nbytes + _OVERHEAD)):
            self.commits, self._stride = self.commits[::2], 2 * self._stride
        self.commits.append(commit)
        self._seen += 1

    def close(self) -> None:
        if self.record is not None:
            self.record.close()
            self.record = None
