"""Services and launchers as real processes: starting, stopping, dying, and getting in each other's way."""

import asyncio
import json
import os
import signal

import numpy as np
import psutil
import pytest
from live import live

import tickmesh
from support import cli, free_port, get_json, optimum, quadratic, until, write
from tickmesh.deploy.loop import allow_many_files
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.protocol import limits

posix = pytest.mark.skipif(os.name == "nt", reason="needs signals")


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def endless(start, tmp_path):
    """A launcher whose run is under way, and the processes that it started."""
    path = write(tmp_path / "endless.toml", quadratic(size=4, run={"ticks": "unlimited", "period": 0.01}))
    launcher = start("run", path, "--out", tmp_path / "record", "--json")
    url = launcher.url()
    until(lambda: get_json(f"{url}/status")["tick"] >= 5, "five ticks")
    children = psutil.Process(launcher.pid).children(recursive=True)
    assert len(children) >= 4
    yield launcher, children
    for child in filter(alive, children):
        child.kill()


def test_nodes_may_start_before_and_after_the_coordinator(start, tmp_path):
    document, port, own_port = quadratic(size=3), free_port(), free_port()
    url = f"http://127.0.0.1:{port}"
    early = start("node", "--coordinator", url, "--id", 2, "--port", own_port, "--json")
    until(lambda: get_json(f"http://127.0.0.1:{own_port}/healthz"), "the early node")
    assert get_json(f"http://127.0.0.1:{own_port}/estimate")["estimates"] == {}
    coordinator = start("coordinator", write(tmp_path / "ring.toml", document), "--port", port, "--json")
    assert {"tick", "epoch"} <= get_json(f"{coordinator.url()}/status").keys()
    late = start("node", "--coordinator", url, "--id", 1, "--id", 0, "--json")
    estimates = coordinator.result()["estimates"]
    assert estimates == tickmesh.simulate(document).to_dict()["estimates"]
    assert estimates == early.result()["estimates"] | late.result()["estimates"]


async def test_a_node_that_never_comes_is_named(start, tmp_path):
    path = write(tmp_path / "ring.toml", quadratic(size=3, run={"startup_timeout": 3}))
    coordinator = start("coordinator", path, "--port", 0, "--json")
    stop = await NodeService(NodeSettings(coordinator.url(), ["0", "2"])).serve()
    result = coordinator.result(status=1)
    assert result["status"] == stop.status == "failed"
    assert "No node came for agent 1 within 3 s" in result["reason"]


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_ctrl_c_ends_every_process_and_keeps_the_record(endless, tmp_path, name):
    launcher, children = endless
    launcher.send_signal(getattr(signal, name))
    result = launcher.result(status=130)
    assert not any(map(alive, children))
    assert result["status"] == "interrupted"
    assert len(result["estimates"]) == 4
    assert result == json.loads((tmp_path / "record" / "result.json").read_text())
    assert tickmesh.load(tmp_path / "record").history.ticks[-1] == result["ticks"] >= 5


def test_a_launcher_killed_outright_leaves_no_node_and_a_readable_record(endless, tmp_path):
    launcher, children = endless
    launcher.kill()
    until(lambda: not any(map(alive, children)), "the nodes to end", patience=20)
    assert tickmesh.load(tmp_path / "record").status == "interrupted"


def test_two_runs_side_by_side_do_not_clash(endless, start, tmp_path):
    document = quadratic(size=4, seed=1)
    result = start("run", write(tmp_path / "second.toml", document), "--json").result()
    assert np.allclose(list(result["estimates"].values()), optimum(document), rtol=0, atol=1e-8)
    clash = cli("run", tmp_path / "second.toml", "--out", tmp_path / "record")
    assert (clash.returncode, "record" in clash.stderr) == (2, True)
    launcher, children = endless
    assert launcher.poll() is None
    assert all(map(alive, children))


@pytest.mark.parametrize("hub", [0, 150], ids=["the hub dials", "the hub is dialled"])
async def test_a_hub_with_150_neighbours(start, tmp_path, hub):
    allow_many_files()
    values = np.arange(151.0)
    document = {
        "graph": {"nodes": 151, "edges": [[hub, leaf] for leaf in range(151) if leaf != hub]},
        "objective": {"kind": "average", "values": values.tolist()},
        "algorithm": {"name": "gossip"},
        "run": {"ticks": 5, "deadline": 60, "evict_after": 60},
    }
    coordinator = start("coordinator", write(tmp_path / "star.toml", document), "--port", 0, "--json")
    url = coordinator.url()
    await asyncio.gather(*(NodeService(NodeSettings(url, [str(agent)])).serve() for agent in range(151)))
    result = coordinator.result()
    laplacian = np.eye(151)
    laplacian[hub] = laplacian[:, hub] = -1
    laplacian[hub, hub] = 150
    expected = np.linalg.matrix_power(np.eye(151) - laplacian / 151, 5) @ values
    assert np.allclose(np.ravel(list(result["estimates"].values())), expected, rtol=0, atol=1e-12)
    assert (result["traffic"]["messages"], result["traffic"]["late"]) == (5 * 300, 0)


async def test_a_frame_that_is_too_large_fails_the_run_with_advice(monkeypatch):
    monkeypatch.setattr(limits, "FRAME_BYTES", 20_000)
    wide = {"kind": "average", "values": np.random.default_rng(0).normal(size=(2, 2000))}
    async with live({"graph": {"kind": "path", "nodes": 2}, "objective": wide}) as run:
        await run.ask("POST", "/control/resume")
        await run.service.ended()
    outcome = run.clock.ending.outcome
    assert outcome.status == "failed"
    assert "use fewer variables" in outcome.reason
