"""The record of an endless run outlasts a lock and a full disk, and keeps to its size."""

import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest
from live import live
from virtual import Plant

import tickmesh

RING = {"graph": {"kind": "ring", "nodes": 4}, "objective": {"kind": "average", "values": [1, 2, 3, 4]}}
WIDE = RING | {"objective": {"kind": "average", "values": np.arange(4000).reshape(4, -1)}}


@contextmanager
def locked(folder, _):
    with closing(sqlite3.connect(folder / "run.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def full(_, record):
    """SQLite answers as it does on a full disk."""
    record._database.execute("PRAGMA max_page_count = 1")
    yield
    record._database.execute("PRAGMA max_page_count = 1000000")


@pytest.mark.parametrize(("trouble", "word"), [(locked, "locked"), (full, "full")])
async def test_recording_resumes_and_the_gap_is_shown(trouble, word, tmp_path):
    async with live(WIDE | {"run": {"window": 5}}, out=tmp_path) as run:
        await run.step(10)
        with trouble(tmp_path, run.service.journal.record):
            await run.step(15)
            assert word in str((await run.ask("GET", "/status"))["record"])
            assert "tickmesh_recording 0" in await run.ask("GET", "/metrics")
        await run.step(10)
        metrics = await run.ask("GET", "/metrics")
        assert "tickmesh_recording 1" in metrics
        assert "tickmesh_unrecorded_samples_total 3" in metrics
    record = tickmesh.load(tmp_path)
    assert record.history.ticks.tolist() == [0, 5, 10, 30, 35]
    assert ["from tick 15 to 25" in event.text for event in record.events if event.kind == "gap"] == [True]


def test_older_samples_are_thinned_to_fit_and_events_stay(tmp_path):
    faults = [{"kind": "loss", "probability": 0.1, "start": tick, "stop": tick + 5} for tick in (10, 300)]
    with Plant(WIDE | {"faults": faults}, [list("0123")], tmp_path, keep=2, window=2) as plant:
        for _ in range(60):
            plant.wait(0.5)
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 2 * 2**20
        plant.network.crash_coordinator(0)
        plant.wait(3)
        last = plant.clock.tick
    record = tickmesh.load(tmp_path)
    ticks = record.history.ticks
    assert (ticks[0], ticks[-1], ticks[-1] - ticks[-2]) == (0, last, 2)
    assert len(ticks) > 20
    assert last > 1500
    assert [event.tick for event in record.events if event.kind == "fault"] == [10, 300]
    assert "resumed" in [event.kind for event in record.events]
