"""A run's progress, through `logging`."""

import logging
import math

from tickmesh.coordinator.entries import Commit, Entry, Event

_WORRYING_EVENTS = ("lost", "refused", "trouble", "suspect")
_SAMPLE_EVERY = 10.0


class EntryLog:
    """Logs every event with its fields, and a sample every few seconds."""

    def __init__(self) -> None:
        self._log = logging.getLogger("tickmesh.run")
        self._due = -math.inf

    def __call__(self, entry: Entry) -> None:
        if isinstance(entry, Event):
            level = logging.WARNING if entry.kind in _WORRYING_EVENTS else logging.INFO
            fields = {"event": entry.kind, "tick": entry.tick, "agents": list(entry.agents)}
            self._log.log(level, entry.text, extra={"fields": fields})
        elif isinstance(entry, Commit) and entry.point.seconds >= self._due:
            self._due = entry.point.seconds + _SAMPLE_EVERY
            known = {key: value for key, value in entry.point._asdict().items() if math.isfinite(value or 0)}
            self._log.info("Tick %d.", entry.point.tick, extra={"fields": {"event": "sample", **known}})
