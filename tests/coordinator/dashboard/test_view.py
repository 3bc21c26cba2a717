"""What the page is sent stays small, and still shows what matters."""

import asyncio
import time

import numpy as np
import orjson
import pytest
from live import live
from virtual import Plant

import tickmesh
from support import quadratic, write
from tickmesh.coordinator.dashboard import series
from tickmesh.coordinator.dashboard.board import Board, Wish
from tickmesh.coordinator.dashboard.controls import Controls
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
        assert board.view(Wish())["warnings"] == []
        plant.wait(4)
        assert sorted(board.view(Wish())["warnings"]) == ["0 does not hear 1", "1 does not hear 0"]


def watching(plant):
    session = plant.network.session
    return Board(plant.clock, session.journal, session.driver.act)


def answer_of(view):
    return {row[0]: row[1:] for table in view["answer"] for row in table.rows}


def test_a_standardised_fit_states_its_coefficients_in_the_datas_units_and_names_its_variables_apart(
    tmp_path,
):
    random = np.random.default_rng(0)
    table = random.normal([10, 500, 0], [2, 100, 1], (40, 3))
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="alcohol,sugar,quality", comments="")
    objective = {"kind": "least-squares", "file": tmp_path / "a.csv", "target": "quality"}
    document = quadratic(objective=objective | {"standardize": True, "intercept": True}, algorithm={})
    right = np.linalg.lstsq(np.column_stack([table[:, :2], np.ones(40)]), table[:, 2])[0]
    with Plant(document) as plant:
        board = watching(plant)
        plant.wait(0.1)
        assert not board.view(Wish())["converged"]
        plant.wait(4)
        view = board.view(Wish())
    assert view["converged"]
    assert view["graph"]["variables"][0] == "alcohol (standardised)"
    assert list(answer_of(view)) == ["alcohol", "sugar", "intercept"]
    assert np.allclose([float(value) for (value,) in answer_of(view).values()], right, rtol=1e-5)
    assert [len(row) for row in answer_of(board_of(document).view(Wish())).values()] == [2, 2, 2]


def test_a_dispatch_states_its_price_and_what_each_agent_makes():
    market = {"kind": "dispatch", "quadratic": [0.1, 0.5], "linear": [10, 10], "demand": [30, 30]}
    document = {"graph": {"edges": [[0, 1]]}, "objective": market, "unit": "€/MWh", "decision_unit": "MW"}
    view = board_of(document).view(Wish(agent=0))
    assert answer_of(view) == {"price": ["20 €/MWh"], "agent 0": ["50 MW"], "agent 1": ["10 MW"]}
    assert view["decision"] == pytest.approx([50])


def test_dead_nodes_are_silent_and_a_run_that_has_none_left_is_not_running():
    with Plant(quadratic(3)) as plant:
        plant.wait(1)
        board = watching(plant)
        for node in plant.nodes.values():
            node.freeze()
        for seconds in (4, 30):
            plant.wait(seconds)
            view = board.view(Wish(agent=0))
            assert (view["state"], view["contact"]["coordinator"]) == ("waiting", False)
            assert dict(view["marks"]) == {number: ["silent"] for number in range(3)}
        for node in plant.nodes.values():
            node.thaw()
        plant.wait(5)
        assert (board.view(Wish())["state"], board.view(Wish())["marks"]) == ("running", [])


def test_no_line_crosses_an_outage_and_a_dropped_pause_is_announced(tmp_path):
    with Plant(quadratic(3), out=tmp_path) as plant:
        plant.wait(1)
        Controls(watching(plant)).pause()
        plant.wait(1)
        plant.network.crash_coordinator(20)
        plant.wait(25)
        view = watching(plant).view(Wish())
        assert "pause has ended" in plant.events("unpaused")[0].text
    ticks, line = view["traces"]["ticks"], view["traces"]["lines"][0]
    after = int(np.diff(ticks).argmax()) + 1
    assert ticks[after] - ticks[after - 1] > 500
    assert np.flatnonzero(np.isnan(line)).tolist() == [after]


def test_a_cut_that_splits_the_graph_is_named_by_its_labels(tmp_path):
    nodes = [{"id": number, "label": label} for number, label in enumerate(["Paris", "Tours", "Nice"])]
    (tmp_path / "map.json").write_bytes(orjson.dumps({"nodes": nodes, "links": [[0, 1], [1, 2]]}))
    cut = {"kind": "cut", "links": [[0, 1]], "start": 10}
    with Plant(quadratic(3, graph={"file": tmp_path / "map.json"}, faults=[cut])) as plant:
        plant.wait(0.5)
        view = watching(plant).view(Wish())
    assert "split into 2 pieces (Tours (1) and Nice (2); Paris (0))" in view["warnings"][0]
    assert view["faults"][0]["text"] == "cut: Paris (0)–Tours (1)"
    assert any(event["text"].endswith("Paris (0), Tours (1)") for event in view["events"])


def test_only_one_way_links_have_arrows():
    graph = {"edges": [[0, 1], [1, 0], [1, 2], [2, 0]], "directed": True}
    view = board_of(quadratic(3, graph=graph, algorithm={}, run={"ticks": 1})).view(Wish())
    assert sorted(view["graph"]["one_way"]) == [[1, 2], [2, 0]]


def test_a_restored_agent_is_suspect_again_only_when_it_gives_cause():
    def stubborn(start):
        return {"kind": "stubborn", "nodes": [1], "value": 50, "start": start, "stop": start + 100}

    with Plant(quadratic(4, faults=[stubborn(0), stubborn(200)])) as plant:
        board, marks = watching(plant), []
        for seconds in (1.5, 2, 2, 2):
            plant.wait(seconds)
            marks.append("suspect" in dict(board.view(Wish())["marks"]).get(1, []))
        assert marks == [True, False, True, False]
        assert plant.clock.suspects == ["1"]


@pytest.mark.parametrize("nodes", [[["0"], ["1"], ["2"]], [["0", "1"], ["2"]]], ids=["alone", "in a block"])
def test_an_agent_that_is_killed_and_restored_with_its_state_has_lost_nothing(nodes):
    crash = {"kind": "crash", "nodes": [0], "start": 100, "stop": 150}
    average = {"kind": "average", "values": [1, 2, 3]}
    with Plant(quadratic(3, objective=average, algorithm={}, faults=[crash]), nodes) as plant:
        plant.network.states["0"] = {}
        plant.nodes["0"].kill()
        plant.network.start(nodes[0])
        plant.wait(1)
        plant.put("0", values=10)
        plant.wait(1.5)
        assert watching(plant).view(Wish(agent=0))["contact"] is None
        plant.wait(5)
        assert (watching(plant).view(Wish())["warnings"], plant.events("forgotten")) == ([], [])
        assert plant.read().value == pytest.approx([5])


async def test_a_saved_drill_leaves_out_idle_ticks_and_moves_with_its_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "here").mkdir()
    (folder / "links.csv").write_text("0,1\n1,2\n2,0\n")
    document = quadratic(3, graph={"file": "links.csv"}, algorithm={})
    assert make_plan(tickmesh.scenario(write(folder / "a.toml", document))).scenario.folder == str(folder)
    monkeypatch.chdir(folder)
    async with live(document) as run:
        await run.step(3000)
        await run.inject(kind="stubborn", nodes=[1], value=9)
        await run.step(3000)
        text, x = await run.ask("GET", "/drill"), run.clock.estimates()
    monkeypatch.undo()
    assert str(tmp_path) not in text
    (folder / "drill.toml").write_text(text)
    replay = tickmesh.simulate(folder.rename(tmp_path / "there") / "drill.toml")
    assert replay.ticks < 1000
    assert np.allclose(replay.x, x, atol=1e-9)
