"""What the page is sent stays small, and still shows what matters."""

import asyncio
import time

import numpy as np
import orjson
from live import live
from virtual import Plant

import tickmesh
from support import quadratic
from tickmesh.coordinator.dashboard import series
from tickmesh.coordinator.dashboard.board import Board, Wish
from tickmesh.coordinator.entries import Commit, HistoryPoint
from tickmesh.planning.planner import make_plan
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation


def commit(tick, x):
    return Commit(HistoryPoint(tick, 0, tick / 1000, 1.0, 1.0, 1.0, 0.0, 0, 0, 0, 0, 0), x)


def board_of(document):
    session = Session(make_plan(tickmesh.scenario(document)))
    Simulation(session).run()
    return Board(session.clock, session.journal, act=None)


def test_thinning_keeps_the_ends_and_the_samples_around_an_event():
    commits = [commit(tick, None) for tick in range(0, 1_000_001, 50)]
    ticks = [one.point.tick for one in series.thinned(commits, around=[333_350])]
    assert 200 < len(ticks) <= series.POINTS + 4
    assert {0, 333_350, 333_400, 1_000_000} <= set(ticks)
    assert ticks == sorted(set(ticks))
    assert [one.point.tick for one in series.thinned(commits, since=999_900)] == [999_900, 999_950, 1_000_000]


def test_a_thousand_agents_and_a_million_ticks_give_a_small_view_that_spans_every_agent():
    values = np.random.default_rng(0).normal(size=1000)
    values[777] = 40
    objective = {"kind": "average", "values": values}
    board = board_of({"graph": {"kind": "ring", "nodes": 1000}, "objective": objective, "run": {"ticks": 0}})
    for tick in range(50, 1_000_001, 50):
        board.journal.take(commit(tick, values[:, None]))
    view = board.view(Wish(agent=123))
    assert len(orjson.dumps(view, option=orjson.OPT_SERIALIZE_NUMPY)) < 300_000
    traces = view["traces"]
    assert 777 not in traces["agents"]
    assert (traces["high"][-1], traces["low"][-1], traces["ticks"][-1]) == (40, values.min(), 1_000_000)
    assert traces["lines"][traces["agents"].index(123)][-1] == values[123]
    assert board.view(Wish(graph=view["key"]))["graph"] is None


def test_each_fault_marks_its_agents_or_links_while_it_lasts():
    faults = [
        {"kind": "stubborn", "nodes": [0], "stop": 3},
        {"kind": "delayed", "nodes": [1], "ticks": 1},
        {"kind": "crash", "nodes": [2], "start": 2},
        {"kind": "partition", "groups": [[4]]},
        {"kind": "stubborn", "nodes": [5], "start": 4},
    ]
    view = board_of(quadratic(faults=faults, run={"ticks": 6})).view(Wish())
    assert dict(view["marks"]) == {1: ["late"], 2: ["lost"], 5: ["stubborn"]}
    assert [link for fault in view["faults"] for link in fault["links"]] == [[3, 4], [4, 5]]


async def test_a_closing_coordinator_waits_for_an_open_page_to_see_the_end():
    board = board_of(quadratic(run={"ticks": 1}))
    await board.farewell()  # nobody is watching
    board.seen_at = time.monotonic() + 1000
    closing = asyncio.create_task(board.farewell())
    await asyncio.sleep(0)
    assert not closing.done()
    assert board.view(Wish())["state"] == "unfinished"
    await closing


async def test_a_browser_that_never_reads_its_answers_does_not_stop_the_run():
    async with live(quadratic(size=3)) as run:
        await run.step(50)
        host = run.service.url.removeprefix("http://")
        _, writer = await asyncio.open_connection(*host.split(":"), limit=1)
        writer.write(f"GET /assets/graph.js HTTP/1.1\r\nHost: {host}\r\n\r\n".encode() * 3000)
        writer.write(f"POST /view HTTP/1.1\r\nHost: {host}\r\nContent-Length: 0\r\n\r\n".encode())
        await run.step(500)
        assert run.clock.tick == 550
        writer.transport.abort()


def test_an_endless_run_shows_who_does_not_hear_whom():
    with Plant(quadratic(3, faults=[{"kind": "cut", "links": [[0, 1]], "start": 100}])) as plant:
        plant.wait(1)
        board = Board(plant.clock, plant.network.session.journal, act=None)
        assert board.warnings() == []
        plant.wait(4)
        assert sorted(board.warnings()) == ["0 does not hear 1", "1 does not hear 0"]
