"""Reads a run record back, as far as it can be read. Nothing in it is changed."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, ValidationError

from tickmesh.coordinator.checkpoint import Roster
from tickmesh.coordinator.dashboard.panel import Panel
from tickmesh.coordinator.entries import Commit, Ending, Event, HistoryPoint
from tickmesh.coordinator.record.writer import (
    ALL_SAMPLES,
    DATABASE,
    FORMAT,
    RESULT,
    SCENARIO,
    keeps_cost,
    unpacked,
)
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.arrays import Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.outcome import Outcome
from tickmesh.protocol.scenario import FaultSpec, Scenario
from tickmesh.readers.document import read_document
from tickmesh.results.result import Result
from tickmesh.results.review import Review, review

_DAMAGE = (sqlite3.Error, OSError, LookupError, TypeError, ValueError)
_COUNTS = ("tick", "epoch", "messages", "numbers", "bytes", "late", "refused")


class Meta(BaseModel):
    run: str = ""
    fingerprint: str = ""
    versions: dict[str, str] = {}
    dimension: int = 0
    widths: list[tuple[int, int]] = []
    variables: list[str] | None = None
    ids: list[str] = []
    edges: list[tuple[int, int]] = []
    one_way: list[tuple[int, int]] | None = None
    labels: list[str] | None = None
    places: list[tuple[float, float] | None] | None = None
    algorithm: dict[str, Any] | None = None
    last_change: int = 0
    panel: Panel | None = None


class Recorded:
    """What a record holds. `damage` has a sentence for each part that could not be read."""

    def __init__(self, folder: Path, memory: int | None = None) -> None:
        """Past about `memory` bytes, only evenly spaced samples keep their estimates."""
        if not any((folder / name).is_file() for name in (DATABASE, RESULT)):
            inner = next(folder.glob(f"*/{DATABASE}"), None) if folder.is_dir() else None
            near = inner.parent if inner else folder.parent if folder.name in (DATABASE, RESULT) else None
            advice = f"Did you mean {near}?" if near else "A run keeps one with --out DIR."
            raise InputError(f"{folder} is not a run record: it has no {DATABASE}. {advice}")
        self.folder = folder
        self.damage: list[str] = []
        self.scenario: Scenario | None = None
        self.meta = Meta()
        self.topology = Topology.build([], np.zeros(0, dtype=np.int64))
        self.commits: list[Commit] = []
        self.events: list[Event] = []
        self.faults: list[FaultSpec] = []
        """The scenario's, and those that were added during the run."""
        self.gone: list[str] = []
        with self._reading(f"The scenario in {SCENARIO}"):
            self.scenario = Scenario.parse(read_document(folder / SCENARIO))
            self.faults = self.scenario.faults
        found = 0
        with self._reading(f"The samples and events in {DATABASE}"), closing(self._connect()) as database:
            found = database.execute("PRAGMA user_version").fetchone()[0]
            if found <= FORMAT:
                self._read_database(database, memory)
        if found > FORMAT:
            raise InputError(
                f"{folder} has the record format {found}, and this tickmesh reads up to {FORMAT}. Upgrade it."
            )
        self.ending, self.ended = self._last_sample(), False
        if (folder / RESULT).exists():
            with self._reading(f"The verdict in {RESULT}"):
                self.ending, self.ended = self._verdict(), True

    def review(self, name: str) -> Review | None:
        """If the scenario is a drill."""
        scenario = self.scenario
        if scenario is None or scenario.expect is None:
            return None
        ticks = [tick for fault in scenario.faults for tick in (fault.start, fault.stop)]
        ticks += [self.meta.last_change, *(change.tick for change in scenario.changes or ())]
        since = max((tick for tick in ticks if tick and tick < (scenario.run.last_tick or inf)), default=0)
        return review(name, Result(scenario, self.ending, self.commits, self.events), since)

    @contextmanager
    def _reading(self, part: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            why = "it is malformed" if isinstance(error, ValidationError | LookupError) else str(error)
            why = why.removeprefix(str(self.folder) + os.sep)[:200].rstrip(".")
            self.damage.append(f"{part} could not be read: {why}.")

    def _connect(self) -> sqlite3.Connection:
        path = (self.folder / DATABASE).resolve()
        if not path.is_file():
            raise OSError("the file is missing")
        # With no log beside it the file is complete, and `immutable` reads it even in a read-only folder.
        logged = path.with_name(f"{DATABASE}-wal").exists()
        database = sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable={int(not logged)}", uri=True)
        database.execute("PRAGMA writable_schema = ON")  # opens a file that was cut short
        return database

    def _read_database(self, database: sqlite3.Connection, memory: int | None) -> None:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        with self._reading("The agents, the graph and the versions"):
            rows = database.execute("SELECT key, value FROM meta")
            meta = self.meta = Meta.model_validate({key: orjson.loads(value) for key, value in rows})
            edges = _links(meta.edges, meta.ids)
            self.topology = Topology.build(meta.ids, edges).described(meta.labels, meta.places)
            if meta.one_way is not None:
                self.topology = self.topology.directed_by(
                    np.array(meta.one_way, dtype=np.int64).reshape(-1, 2)
                )
        with self._reading("The faults and agents that were added during the run"):
            query = "SELECT value FROM standing WHERE part = 'roster'"
            for (text,) in database.execute(query) if "standing" in tables else ():
                self._follow(Roster.model_validate_json(text))
        with self._reading("Some of the samples"):
            stride = 1 + (self.folder / DATABASE).stat().st_size // memory if memory else 1
            self._read_samples(database, stride)
        with self._reading("Some of the events"):
            rows = database.execute("SELECT tick, seconds, kind, text, agents FROM events ORDER BY rowid")
            for tick, seconds, kind, text, agents in rows:
                self.events.append(Event(int(tick), seconds, str(kind), str(text), orjson.loads(agents)))

    def _follow(self, roster: Roster) -> None:
        self.faults, self.gone = [FaultSpec.parse(fault) for fault in roster.faults], list(roster.gone)
        for agents, neighbours in roster.joins:
            known = self.topology
            if agents[0] not in known.number:
                self.topology = known.joined_by(agents, neighbours)
            else:
                links = [known.numbers([agent, other]) for agent in agents for other in neighbours]
                self.topology = known.relinked(np.vstack([known.edges, *links]))
        if roster.edges is not None:
            self.topology = self.topology.with_edges(_links(roster.edges, self.topology.ids))

    def _read_samples(self, database: sqlite3.Connection, stride: int) -> None:
        rows = database.execute(ALL_SAMPLES if keeps_cost(database) else ALL_SAMPLES.replace("cost", "NULL"))
        dimension, size = max(self.meta.dimension, 1), len(self.topology.ids)
        widths = self.meta.widths or [(0, dimension)]
        nothing, latest, held = np.zeros((0, dimension)), None, 0
        for *values, estimates in rows:
            point = HistoryPoint(*values)
            sound = all(type(getattr(point, name)) is int for name in _COUNTS)
            sound &= all(isinstance(value, int | float | None) for value in values)
            if not sound or (self.commits and point.tick < self.commits[-1].point.tick):
                raise ValueError("a sample is malformed")
            x = unpacked(estimates, point.epoch, widths)[:size] if estimates and size else nothing
            if len(x):
                if latest is not None and (held - 1) % stride:  # it was kept only for being the latest
                    self.commits[latest] = Commit(self.commits[latest].point, nothing)
                latest, held = len(self.commits), held + 1
            self.commits.append(Commit(point, x))

    def _last_sample(self) -> Ending:
        x = np.full((len(self.topology.ids), self.meta.dimension), np.nan)
        outcome = Outcome(status="interrupted", reason="The record ends without a result.", ticks=0)
        if last := next((commit for commit in reversed(self.commits) if len(commit.x)), None):
            x[: len(last.x)] = last.x
        if last := last or next(reversed(self.commits), None):
            outcome.ticks, outcome.epochs = last.point.tick, last.point.epoch + 1
            outcome.error, outcome.disagreement = last.point.error, last.point.disagreement
            outcome.lost = self.gone
        return Ending(outcome, self.topology.ids, x)

    def _verdict(self) -> Ending:
        document = read_document(self.folder / RESULT)
        reduced = isinstance(document.get("variables"), dict)  # then they are places, and not names
        variables = document.pop("variables") if reduced else {}
        outcome, estimates = Outcome.model_validate(document), dict(document["estimates"])
        outcome.variables = outcome.variables or self.meta.variables
        ids = self.topology.ids or list(estimates)
        places = [max(held) + 1 for held in variables.values()] or [len(x) for x in estimates.values()]
        x = np.full((len(ids), self.meta.dimension or max(places, default=0)), np.nan)
        for number, agent in enumerate(ids):
            if agent in estimates:
                x[number, variables.get(agent, slice(None))] = estimates[agent]
        return Ending(outcome, ids, x)


def _links(pairs: Sequence[Sequence[int]], ids: Sequence[str]) -> Ints:
    edges = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    if edges.size and not 0 <= edges.min() <= edges.max() < len(ids):
        raise ValueError("a link names no agent")
    return edges


def load(folder: str | os.PathLike[str]) -> Result:
    """The result of a recorded run. One that never ended is `interrupted` at its last sample."""
    record = Recorded(Path(folder))
    if record.damage or record.scenario is None:
        raise InputError(
            f"{folder}: the run record is damaged. {record.damage[0]} `tickmesh report` shows what is left."
        )
    return Result(record.scenario, record.ending, record.commits, record.events)
