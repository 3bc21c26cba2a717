"""Real processes, real signals."""

import asyncio
import os
import signal
import sqlite3
import sys
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

import tickmesh
from support import free_port, get_json, optimum, quadratic, until, write
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.deploy.local import LocalNodes
from tickmesh.planning.planner import make_plan
from tickmesh.running.session import Session

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
FAST = {"name": "extra", "step": 0.2}


class Site:
    """A coordinator that learns of a death only by silence, as it does across machines."""

    def __init__(self, service, nodes):
        self.service, self.clock, self.nodes = service, service.clock, nodes

    async def until(self, condition):
        await asyncio.to_thread(until, condition)

    async def run_to(self, tick):
        self.service.act(Clock.hold, tick)
        self.service.act(Clock.advance)
        await self.until(lambda: self.clock.tick == tick)

    def signal(self, node, number):
        os.kill(self.nodes.pids[node], number)


@asynccontextmanager
async def site(document, plugins=()):
    session = Session(make_plan(tickmesh.scenario(document)))
    session.driver.act(Clock.hold, 0)
    with closing(LocalNodes()) as nodes:
        async with CoordinatorService(session.driver, CoordinatorSettings()) as service:
            nodes.open(service.url, None, plugins, lambda *_: None)
            for agent in session.plan.topology.ids:
                nodes.start([agent])
            running = asyncio.create_task(service.ended())
            yield Site(service, nodes)
            running.cancel()


async def test_survivors_reach_their_own_optimum_and_restarts_bring_the_whole_back():
    document = quadratic(10, 1, algorithm=FAST, run={"ticks": 700, "tolerance": 0, "evict_after": 3})
    async with site(document) as run:
        await run.run_to(20)
        for node in "345":
            run.signal(node, signal.SIGKILL)
        await run.run_to(400)
        assert run.clock.gone == dict.fromkeys("345", "lost")
        survivors = np.delete(run.clock.estimates(), [3, 4, 5], axis=0)
        assert np.abs(survivors - optimum(document, without=[3, 4, 5])).max() < 1e-8
        for node in "345":
            run.nodes.start([node])
        await run.until(lambda: not run.clock.gone)
        await run.run_to(700)
    outcome = run.clock.ending.outcome
    assert (outcome.status, outcome.lost) == ("optimal", [])
    assert np.abs(run.clock.ending.x - optimum(document)).max() < 1e-8


async def test_a_node_that_is_stopped_and_continued_does_no_harm():
    document = quadratic(
        4, 1, algorithm=FAST, run={"ticks": 300, "tolerance": 0, "evict_after": 3, "deadline": 0.05}
    )
    async with site(document) as run:
        await run.run_to(5)
        run.signal("1", signal.SIGSTOP)  # past its deadlines
        window = asyncio.create_task(run.run_to(10))
        await run.until(lambda: run.clock.waiting_for() == ["1"])
        run.signal("1", signal.SIGCONT)
        await window
        assert run.clock.tracker.traffic["late"] > 0
        run.signal("2", signal.SIGSTOP)  # past its eviction
        await run.run_to(20)
        assert run.clock.gone == {"2": "lost"}
        run.signal("2", signal.SIGCONT)
        await run.until(lambda: not run.clock.gone)
        await run.run_to(300)
    assert run.clock.ending.outcome.status == "optimal"
    assert np.abs(run.clock.ending.x - optimum(document)).max() < 1e-8


PONDER = """
import time
import tickmesh

class Ponder(tickmesh.Behaviour):
    kind = "ponder"
    honest = True

    def send(self, sending):
        if sending.field == "x":
            time.sleep(5)  # blocks the node's event loop
        return sending.values
"""


def test_a_long_computation_is_not_taken_for_a_death(tmp_path):
    (plugin := tmp_path / "ponder.py").write_text(PONDER)
    faults = [{"kind": "ponder", "nodes": [1], "start": 3, "stop": 4}]
    document = quadratic(3, 1, algorithm=FAST, faults=faults, run={"evict_after": 3})
    result = tickmesh.run(document, plugins=[plugin])
    assert (result.status, result.epochs) == ("optimal", 1)


def samples(out):
    with closing(sqlite3.connect(f"file:{out / 'run.sqlite'}?mode=ro", uri=True)) as database:
        return database.execute("SELECT tick, epoch, estimates FROM samples ORDER BY rowid").fetchall()


def test_a_killed_coordinator_resumes_while_the_nodes_wait(start, tmp_path):
    run = {"ticks": 300, "tolerance": 0, "period": 0.01, "window": 10}
    document = quadratic(4, faults=[{"kind": "loss", "probability": 0.2}], run=run)
    port, out = free_port(), tmp_path / "out"
    command = ("coordinator", write(tmp_path / "ring.toml", document), "--port", port, "--out", out, "--json")
    first = start(*command)
    url = first.url()
    nodes = [start("node", "--coordinator", url, "--id", a, "--id", b) for a, b in ((0, 1), (2, 3))]
    seen = until(lambda: (tick := get_json(f"{url}/status")["tick"]) >= 20 and tick)
    first.kill()
    first.wait()
    committed = samples(out)
    assert seen <= committed[-1][0] < 300

    result = start(*command).result()
    tickmesh.simulate(document | {"run": run | {"period": 0}}, out=tmp_path / "calm")
    calm = tickmesh.load(tmp_path / "calm").to_dict()
    for key in ("status", "ticks", "estimates", "error", "epochs", "lost"):
        assert result[key] == calm[key]
    assert samples(out) == samples(tmp_path / "calm")
    assert [node.wait() for node in nodes] == [0, 0]
