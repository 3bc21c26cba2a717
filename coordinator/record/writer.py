"""Writes the run record: `scenario.json`, `run.sqlite` and, at the end, `result.json`.

`docs/reference/records.md` describes the format. A change to it raises FORMAT and comes with a migration.
The checkpoint's progress has a version of its own, which `clock/migration.py` follows.
"""

import hashlib
import os
import platform
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from tickmesh.coordinator.checkpoint import Checkpoint, Roster
from tickmesh.coordinator.entries import Commit, Ending, Entry, Event, HistoryPoint
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.thinning import Thinner
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import plain

FORMAT = 1
SCENARIO, DATABASE, RESULT = "scenario.json", "run.sqlite", "result.json"
_ALWAYS_KEPT = 20_000
"""Samples of up to this many numbers all keep their estimates; larger ones at ticks a quarter apart."""
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA user_version = {FORMAT};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE samples (
    tick INTEGER NOT NULL, epoch INTEGER NOT NULL, seconds REAL NOT NULL,
    error REAL, disagreement REAL, residual REAL, debt REAL,
    messages INTEGER, numbers INTEGER, bytes INTEGER, late INTEGER, refused INTEGER,
    estimates BLOB, cost REAL
);
CREATE TABLE events (tick INTEGER NOT NULL, seconds REAL NOT NULL, kind TEXT, text TEXT, agents TEXT);
CREATE TABLE standing (part TEXT PRIMARY KEY, value BLOB NOT NULL);
"""
_COLUMNS = f"{', '.join(HistoryPoint._fields)}, estimates"
ALL_SAMPLES = f"SELECT {_COLUMNS} FROM samples ORDER BY rowid"
_RESUMABLE = ("interrupted", "failed")
_ROW_BYTES = 120
"""What a sample takes beside its estimates."""
_RESULT_BYTES_EACH = 25


def require_unused(folder: Path) -> None:
    if any((folder / name).exists() for name in (SCENARIO, DATABASE, RESULT)):
        raise InputError(
            f"{folder} already holds a run record, which is never overwritten. Choose another --out."
        )


def keeps_cost(database: sqlite3.Connection) -> bool:
    """The samples of release 0.1.0 lack that column."""
    return any(column[1] == "cost" for column in database.execute("PRAGMA table_info(samples)"))


def unpacked(estimates: bytes, epoch: int, widths: Sequence[tuple[int, int]]) -> Floats:
    """A sample's, padded to the last width. `widths` has each epoch from which x is wider, as it becomes when
    agents bring new names."""
    width = [width for since, width in widths if since <= max(epoch, 0)][-1]
    x, lacking = np.frombuffer(estimates, "<f8").reshape(-1, width), widths[-1][1] - width
    return np.pad(x, ((0, 0), (0, lacking)), constant_values=np.nan) if lacking else x


def fingerprint(plan: Plan) -> str:
    """The same for two plans that define the same run, wherever their files lie."""
    document = plan.scenario.document()
    for key in ("description", "unit", "decision_unit", "expect", "explore", "analysis"):
        document.pop(key, None)
    for table in ("graph", "objective"):
        for key in ("file", "test_file"):
            document[table].pop(key, None)
    if document.pop("changes", None):
        document["changes"] = [change.model_dump() for change in plan.changes]
    if plan.link_changes:
        document["link_changes"] = plain([tuple(change) for change in plan.link_changes])
    if plan.topology.one_way is not None:
        document["one_way"] = plan.topology.one_way.tolist()
    digest = hashlib.sha256(orjson.dumps([document, plan.topology.ids], option=orjson.OPT_SORT_KEYS))
    for array in (plan.topology.edges, *(plan.cost.each.values() if plan.cost else ())):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


class Record:
    """The folder of one run, open for writing and locked against a second writer."""

    def __init__(self, folder: Path, plan: Plan, run: str, resume: bool = False) -> None:
        """With `resume`, an unfinished record of the same plan goes on, and `run` is then that record's."""
        self.folder, self.run = folder, run
        self.resumed = resume and (folder / DATABASE).exists()
        if not self.resumed:
            require_unused(folder)
        self._widths = [(0, plan.dimension)]
        self._keep_from = 0
        self._checkpoint: Checkpoint | None = None
        self._thinner: Thinner | None = None
        self._stale_result = self.resumed
        with ExitStack() as self._resources:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._lock()
                (self._reopen if self.resumed else self._create)(plan)
                if (most := plan.scenario.run.record_bytes) is not None:
                    numbers = len(plan.topology.ids) * (plan.dimension + 1)
                    most -= (folder / SCENARIO).stat().st_size + _RESULT_BYTES_EACH * numbers
                    self._thinner = Thinner(self._database, most)
                self.wait_for_locks(0)
            except (OSError, sqlite3.Error, KeyError, orjson.JSONDecodeError) as error:
                doing = "resume the" if self.resumed else "write a"
                raise InputError(
                    f"cannot {doing} run record in {folder}: {getattr(error, 'strerror', error)}."
                ) from None
            self._resources = self._resources.pop_all()

    def _lock(self) -> None:
        """The lock ends with the process, so a killed coordinator does not block the next."""
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(self.folder, os.O_RDONLY)
            self._resources.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"a run is still writing to {self.folder}. Choose another --out.") from None
            except OSError:
                pass  # a file system without locks

    def _connect(self) -> None:
        self._database = sqlite3.connect(self.folder / DATABASE, check_same_thread=False)
        self._resources.callback(self._database.close)

    def _create(self, plan: Plan) -> None:
        with (self.folder / SCENARIO).open("xb") as file:
            file.write(orjson.dumps(plan.scenario.document()))
        self._connect()
        self._database.executescript(_SCHEMA)
        versions = {name: version(name) for name in ("tickmesh", "numpy")}
        self.describe(
            last_change=max((one.tick for one in plan.changes if one.tick < plan.mode.last_tick), default=0),
            run=self.run,
            fingerprint=fingerprint(plan),
            versions=versions | {"python": platform.python_version()},
            algorithm=plain(plan.asked.model_dump(exclude_none=True)) if plan.asked else None,
            dimension=plan.dimension,
            ids=plan.topology.ids,
            edges=plan.topology.edges.tolist(),
            one_way=None if plan.topology.one_way is None else plan.topology.one_way.tolist(),
            labels=plan.topology.labels,
            places=plan.topology.points(),
        )

    def _reopen(self, plan: Plan) -> None:
        folder, advice = self.folder, "which is never overwritten. Choose another --out"
        if (folder / RESULT).exists() and orjson.loads((folder / RESULT).read_bytes())[
            "status"
        ] not in _RESUMABLE:
            raise InputError(f"{folder} already holds the run record of a finished run, {advice}.")
        self._connect()
        if (found := self._database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise InputError(f"{folder} has the record format {found}. Upgrade tickmesh to resume it.")
        self._database.execute("PRAGMA synchronous = NORMAL")
        meta = dict(
            self._database.execute(
                "SELECT key, value FROM meta WHERE key IN ('run', 'fingerprint', 'widths')"
            )
        )
        if orjson.loads(meta["fingerprint"]) != fingerprint(plan):
            raise InputError(
                f"{folder} already holds the run record of a different scenario, {advice}, or resume "
                f"with {folder / SCENARIO}."
            )
        self.run = orjson.loads(meta["run"])
        self._widths = orjson.loads(meta["widths"]) if "widths" in meta else self._widths
        if not keeps_cost(self._database):
            self._database.execute("ALTER TABLE samples ADD COLUMN cost REAL")

    def checkpoint(self) -> tuple[Checkpoint, Commit] | None:
        """Where the run last stood, if it ever did."""
        parts = dict(self._database.execute("SELECT part, value FROM standing"))
        if not parts:
            return None
        *point, estimates = self._database.execute(f"{ALL_SAMPLES} DESC LIMIT 1").fetchone()
        checkpoint = Checkpoint(Roster.model_validate_json(parts["roster"]), parts["progress"])
        return checkpoint, self._commit(point, estimates or parts["estimates"])

    def commits(self) -> Iterator[Commit]:
        for *point, estimates in self._database.execute(ALL_SAMPLES):
            yield self._commit(point, estimates or b"")

    def events(self) -> Iterator[Event]:
        for tick, seconds, kind, text, agents in self._database.execute(
            "SELECT * FROM events ORDER BY rowid"
        ):
            yield Event(tick, seconds, kind, text, orjson.loads(agents))

    def _commit(self, point: list[Any], estimates: bytes) -> Commit:
        measures = HistoryPoint(*point)
        return Commit(measures, unpacked(estimates, measures.epoch, self._widths))

    def wait_for_locks(self, seconds: float) -> None:
        """While it waits, so does the run."""
        self._database.execute(f"PRAGMA busy_timeout = {int(1000 * seconds)}")

    def describe(self, **meta: Any) -> None:
        with self._database:
            rows = [(key, orjson.dumps(value).decode()) for key, value in meta.items()]
            self._database.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)

    def write(self, entry: Entry) -> None:
        """If it raises, nothing was written, and it may be tried again."""
        if self._stale_result and not isinstance(entry, Checkpoint):
            (self.folder / RESULT).unlink(missing_ok=True)
            self._stale_result = False
        match entry:
            case Checkpoint():  # if the last could not be written, its roster has yet to be
                unwritten = self._checkpoint.roster if self._checkpoint else None
                self._checkpoint = Checkpoint(entry.roster or unwritten, entry.progress)
            case Commit():
                self._write_commit(entry)
            case Event():
                with self._database:
                    agents = orjson.dumps(entry.agents).decode()
                    self._database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", (*entry[:4], agents))
            case Ending():
                partial = self.folder / f"{RESULT}.partial"
                partial.write_bytes(orjson.dumps(entry.document(), option=orjson.OPT_APPEND_NEWLINE))
                partial.replace(self.folder / RESULT)
                self.describe(ids=entry.ids, variables=entry.outcome.variables)

    def _write_commit(self, commit: Commit) -> None:
        point, estimates, parts = commit.point, commit.x.astype("<f8").tobytes(), {}
        if (width := commit.x.shape[1]) != self._widths[-1][1]:
            self.describe(dimension=width, widths=[*self._widths, (point.epoch, width)])
            self._widths.append((point.epoch, width))
        if not (kept := commit.x.size <= _ALWAYS_KEPT or point.tick >= self._keep_from):
            parts["estimates"] = estimates
        if (checkpoint := self._checkpoint) is not None:
            parts["progress"] = checkpoint.progress
            if checkpoint.roster is not None:
                parts["roster"] = checkpoint.roster.model_dump_json().encode()
        if self._thinner is not None:
            self._thinner.make_room(_ROW_BYTES + len(estimates))
        with self._database:
            self._database.execute(
                f"INSERT INTO samples ({_COLUMNS}) VALUES ({'?, ' * len(point)}?)",
                (*point, estimates if kept else None),
            )
            self._database.executemany("INSERT OR REPLACE INTO standing VALUES (?, ?)", parts.items())
        self._checkpoint = None
        if kept:
            self._keep_from = point.tick * 5 // 4

    def close(self) -> None:
        self._resources.close()

    def abandon(self) -> None:
        """Leave the folder as it was found: for a run that could not even start."""
        self.close()
        for name in () if self.resumed else (SCENARIO, DATABASE):
            with suppress(OSError):
                (self.folder / name).unlink()
