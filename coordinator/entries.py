"""What a run produces as it goes: samples, events, and its ending."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tickmesh.coordinator.checkpoint import Checkpoint
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.outcome import Outcome


class HistoryPoint(NamedTuple):
    """The measures of one sample. The counts are totals since the start."""

    tick: int
    epoch: int
    seconds: float
    error: float | None
    disagreement: float
    residual: float
    debt: float
    messages: int
    numbers: int
    bytes: int
    late: int
    refused: int
    cost: float | None = None


class Commit(NamedTuple):
    """A sample from every node is in, and the run will never go back before it."""

    point: HistoryPoint
    x: Floats
    """A row for each agent, with NaN where it is absent or does not keep the variable."""


class Event(NamedTuple):
    """Something that happened in a run, in words. `docs/reference/records.md` lists the kinds."""

    tick: int
    seconds: float
    kind: str
    text: str
    agents: Sequence[str] = ()


CLEARING = ("heal", "joined")
"""The kinds of event that end the suspicion of their agents."""


@dataclass(frozen=True, eq=False)
class Ending:
    """How a run ended, with its last estimates."""

    outcome: Outcome
    ids: Sequence[str]
    x: Floats
    """As in `Commit`."""

    def document(self) -> dict[str, Any]:
        """The result, as `--json` prints it and `result.json` holds it."""
        held = ~np.isnan(self.x)
        present = np.flatnonzero(held.any(axis=1))
        ids = [self.ids[number] for number in present.tolist()]
        measures = self.outcome.model_dump()
        document = {key: measures.pop(key) for key in ("status", "reason", "ticks")}
        if held[present].all():
            document["estimates"] = dict(zip(ids, self.x[present].tolist(), strict=True))
        else:
            document["estimates"] = {self.ids[n]: self.x[n, held[n]].tolist() for n in present.tolist()}
            measures["variables"] = {self.ids[n]: np.flatnonzero(held[n]).tolist() for n in present.tolist()}
        return document | measures


Entry = Commit | Event | Ending | Checkpoint
