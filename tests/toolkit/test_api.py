"""The Python API: networkx and numpy in, arrays out, blocking or awaited."""

import asyncio
import json
import os
import signal
import threading

import networkx as nx
import numpy as np
import psutil
import pytest

import tickmesh
from support import optimum, quadratic, until

ENDLESS = {"ticks": "unlimited"}


def samples(record):
    try:
        return len(tickmesh.load(record).history)
    except tickmesh.InputError:  # it is still being made
        return 0


@pytest.mark.parametrize(
    "labels",
    [[5, 3, 9], ["b", "a", "ü"], [(0, 1), (1, 0), (1, 1)], [0.5, 2.0, frozenset([1])], list(np.arange(3))],
    ids=["numbers", "text", "tuples", "mixed", "numpy"],
)
def test_a_networkx_graph_keeps_its_order_whatever_its_labels(labels):
    result = tickmesh.simulate(
        {
            "graph": nx.path_graph(labels),
            "objective": {"kind": "average", "values": np.array([3.0, 6.0, 12.0])},
            "algorithm": {"name": "gossip"},
            "run": {"ticks": 1},
            "faults": [{"kind": "stubborn", "nodes": [labels[2]]}],
        }
    )
    assert result.agents == ["2" if label == 2 else str(label) for label in labels]
    assert np.allclose(result.x, [[4], [7], [12]], rtol=0, atol=1e-14)
    assert result.estimates[result.agents[1]] == result.x[1]


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (nx.DiGraph([(0, 1)]), "not strongly connected"),
        (nx.Graph([(1, "1")]), "'1' is listed twice"),
        (nx.Graph([(0, 1), (2, 3)]), "2 pieces"),
        (nx.Graph(), "no agents"),
    ],
)
def test_an_unusable_networkx_graph_is_refused(graph, cause):
    with pytest.raises(tickmesh.InputError, match=cause):
        tickmesh.simulate(quadratic(graph=graph))


def test_a_graph_alone_is_not_a_scenario():
    with pytest.raises(tickmesh.InputError, match=r"not a Graph\. Build one"):
        tickmesh.simulate(nx.path_graph(3))


def test_arrays_stand_for_lists_everywhere_and_are_not_changed(tmp_path):
    random = np.random.default_rng(0)
    features, targets = random.normal(size=(12, 2)).astype(np.float32), random.integers(0, 9, 12)
    start = np.ones((3, 2))
    result = tickmesh.simulate(
        {
            "seed": np.int64(1),
            "graph": {"nodes": np.arange(3), "edges": np.array([[0.0, 1], [1, 2], [2, 0]])},
            "weights": {"kind": "matrix", "values": np.full((3, 3), 0.25) + np.eye(3) / 4},
            "objective": {
                "kind": "least-squares",
                "features": features,
                "targets": targets,
                "agents": np.arange(12) // 4,
            },
            "algorithm": {"name": "diging", "step": np.array([0.2, 0.2, 0.2])},
            "run": {"start": start, "tolerance": np.float64(1e-10)},
            "faults": [{"kind": "delayed", "nodes": np.array([1]), "ticks": np.int32(1)}],
        },
        out=tmp_path,
    )
    assert np.allclose(result.x, np.linalg.lstsq(features.astype(float), targets)[0], rtol=0, atol=1e-9)
    assert (start == 1).all()
    assert np.array_equal(tickmesh.simulate(tmp_path / "scenario.json").x, result.x)


def test_the_history_follows_the_rule_tick_by_tick_and_survives_the_record(tmp_path):
    scenario = tickmesh.scenario("average", graph={"kind": "ring", "nodes": 9}, run={"ticks": 6, "window": 1})
    result = tickmesh.simulate(scenario, out=tmp_path)
    weights = (np.eye(9) + nx.to_numpy_array(nx.cycle_graph(9))) / 3
    values = np.array(scenario.document()["objective"]["values"])
    expected = np.array([np.linalg.matrix_power(weights, tick) @ values for tick in range(7)])
    for history in (result.history, tickmesh.load(tmp_path).history):
        assert history.ticks.tolist() == list(range(7))
        assert np.allclose(history.x[:, :, 0], expected, rtol=0, atol=1e-13)
        assert np.allclose(history.error, np.abs(expected - values.mean()).max(axis=1))
    assert tickmesh.load(tmp_path).to_dict() == result.to_dict() == json.loads(json.dumps(result.to_dict()))


def test_a_run_record_is_never_overwritten(tmp_path):
    tickmesh.simulate("average", out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for go in (tickmesh.simulate, tickmesh.run):
        with pytest.raises(tickmesh.InputError, match="never overwritten"):
            go("ring", out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


async def test_all_four_forms_agree_inside_a_running_loop():
    document = quadratic(size=3)
    results = await asyncio.gather(tickmesh.run_async(document), tickmesh.simulate_async(document))
    results += [tickmesh.run(document, hosts=2), tickmesh.simulate(document)]
    assert all(np.array_equal(result.x, results[0].x) for result in results)
    assert np.allclose(results[0].x, optimum(document), rtol=0, atol=1e-8)


@pytest.mark.parametrize("go", [tickmesh.simulate_async, tickmesh.run_async])
async def test_cancelling_ends_the_processes_and_keeps_the_record(go, tmp_path):
    before = set(psutil.Process().children(recursive=True))
    task = asyncio.create_task(go(quadratic(size=3, run=ENDLESS), out=tmp_path))
    await asyncio.to_thread(until, lambda: samples(tmp_path) > 1)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("go", [tickmesh.simulate, tickmesh.run])
def test_ctrl_c_raises_interrupted_with_what_the_run_had(go, tmp_path):
    def press():
        until(lambda: samples(tmp_path) > 1)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    try:
        with pytest.raises(tickmesh.Interrupted) as caught:
            go(quadratic(size=3, run=ENDLESS), out=tmp_path)
    finally:
        signal.signal(signal.SIGINT, handler)
    result = caught.value.result
    assert (result.status, result.x.shape) == ("interrupted", (3, 2))
    assert tickmesh.load(tmp_path).ticks == result.ticks > 0


def test_every_public_name_loads():
    assert [getattr(tickmesh, name) is not None for name in tickmesh.__all__].count(False) == 0
    assert not hasattr(tickmesh, "no_such_name")
