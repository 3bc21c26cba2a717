"""A controller attaches to running nodes: readings in, estimates out."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp
import numpy as np
import pytest

import tickmesh
from support import free_port, write
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.credentials import authorization, issue_token
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation

AVERAGE = {
    "graph": {"kind": "ring", "nodes": 4},
    "objective": {"kind": "average", "values": [1, 2, 3, 4]},
    "algorithm": {"name": "gossip"},
    "run": {"ticks": "unlimited", "period": 0.002},
}


def changed_on_the_way(objective, rule, changes):
    tables = {"objective": objective, "algorithm": {"name": rule}, "run": {"ticks": "unlimited"}}
    session = Session(make_plan(tickmesh.scenario(AVERAGE | tables)))
    simulation = Simulation(session)
    session.driver.act(Clock.hold, 200)
    simulation.run()
    simulation.host.update("0", changes)
    session.driver.act(Clock.hold, 2000)
    simulation.run()
    assert session.clock.ending is None
    return session.clock.estimates()


@pytest.mark.parametrize("rule", ["gossip", "diging", "extra", "nids", "svl", "pi", "admm"])
def test_the_network_follows_a_new_reading(rule):
    assert changed_on_the_way(AVERAGE["objective"], rule, {"values": 11}) == pytest.approx(5, abs=1e-8)


@pytest.mark.parametrize("rule", ["diging", "extra", "nids"])
def test_a_much_stiffer_cost_gets_a_new_step(rule):
    objective = {"kind": "quadratic", "hessian": [1, 1, 1, 1], "linear": [1, 2, 3, 4]}
    assert changed_on_the_way(objective, rule, {"hessian": 100}) == pytest.approx(10 / 103, abs=1e-8)


@asynccontextmanager
async def live(tables=AVERAGE, secret=None, blocks=(["0"], ["1"], ["2", "3"])):
    """The coordinator, a client, and the address of each node."""
    session = Session(make_plan(tickmesh.scenario(tables)))
    started = asyncio.Event()
    session.journal.observers.append(lambda _: session.clock.tick and started.set())
    async with (
        CoordinatorService(session.driver, CoordinatorSettings(secret=secret)) as service,
        aiohttp.ClientSession() as client,
    ):
        nodes = [
            NodeService(
                NodeSettings(
                    coordinator=service.url, agents=ids, credential=secret and issue_token(secret, ids)
                )
            )
            for ids in blocks
        ]
        tasks = [asyncio.create_task(work) for work in (service.ended(), *(node.serve() for node in nodes))]
        try:
            await started.wait()
            yield service, client, [f"http://127.0.0.1:{node.port}" for node in nodes]
        finally:
            service.interrupt()
            await asyncio.gather(*tasks)


async def reaches(stream, agent, value):
    async for frame in stream:
        if abs(frame.json()["estimates"][agent][0] - value) < 1e-9:
            return frame.json()["tick"]
    raise AssertionError("the stream ended first")


async def test_a_reading_put_at_one_node_shows_in_the_stream_of_another():
    async with live() as (_, client, urls), client.ws_connect(f"{urls[1]}/stream?every=0.005") as stream:
        await reaches(stream, "1", 2.5)
        answer = await (await client.put(f"{urls[0]}/objective", json={"values": 11})).json()
        assert await reaches(stream, "1", 5.0) > answer["tick"]
        await client.put(f"{urls[2]}/objective?agent=3", json={"values": [0]})
        await reaches(stream, "1", 4.0)
        now = await (await client.get(f"{urls[2]}/estimate")).json()
        assert np.array([now["estimates"]["2"], now["estimates"]["3"]]) == pytest.approx(4.0, abs=1e-6)


async def test_a_stream_ends_with_the_status_of_the_run():
    async with live() as (service, client, urls), client.ws_connect(f"{urls[0]}/stream") as stream:
        await reaches(stream, "0", 2.5)
        service.interrupt()
        last = [frame.json() async for frame in stream][-1]
        assert last["status"] == "interrupted"
        assert last["estimates"]["0"] == pytest.approx([2.5])


async def test_a_bad_request_is_explained_and_changes_nothing():
    objective = {"kind": "quadratic", "hessian": [1, 1, 1, 1], "linear": [1, 2, 3, 4]}
    async with live(AVERAGE | {"objective": objective, "algorithm": {"name": "diging"}}) as (_, client, urls):
        for node, query, body, status, message in [
            (0, "", '{"linaer": 9}', 400, "Did you mean 'linear'?"),
            (0, "", '{"linear": 9, "hessian": "x"}', 400, "not a number"),
            (0, "", '{"linear": [9, 9]}', 400, "not 2"),
            (0, "", '{"linear": NaN}', 400, "not valid JSON"),
            (0, "", '{"linear": null}', 400, "not a number"),
            (0, "", '{"linear": 1e200}', 400, "too large"),
            (0, "", '{"hessian": -5}', 400, "negative eigenvalue"),
            (0, "", "[9]", 400, "should be an object"),
            (0, "?agent=1", '{"linear": 9}', 404, "unknown agent '1'"),
            (2, "", '{"linear": 9}', 400, "?agent=ID"),
        ]:
            response = await client.put(f"{urls[node]}/objective{query}", data=body)
            assert response.status == status, body
            assert message in (await response.json())["error"]
        assert (await client.get(f"{urls[0]}/stream?every=0")).status == 400
        await client.put(f"{urls[1]}/objective", json={"linear": 6})
        async with client.ws_connect(f"{urls[0]}/stream") as stream:
            await reaches(stream, "0", 3.5)


async def test_inputs_and_outputs_need_the_secret_or_the_nodes_own_token():
    secret = "a secret for this test alone"
    async with live(secret=secret) as (_, client, urls):
        for credential, status in [
            (None, 401),
            (issue_token(secret, ["1"]), 401),
            (issue_token(secret, ["0"]), 200),
            (secret, 200),
        ]:
            headers = authorization(credential)
            assert (
                await client.put(f"{urls[0]}/objective", json={"values": 1}, headers=headers)
            ).status == status
            assert (await client.get(f"{urls[0]}/estimate", headers=headers)).status == status
        with pytest.raises(aiohttp.WSServerHandshakeError, match="401"):
            await client.ws_connect(f"{urls[0]}/stream")


async def test_a_node_process_asks_for_patience_until_the_run_starts(start, tmp_path):
    url, port = start("coordinator", write(tmp_path / "live.toml", AVERAGE), "--port", 0).url(), free_port()
    start("node", "--coordinator", url, "--id", 0, "--port", port)
    node = f"http://127.0.0.1:{port}"

    async def put():
        while True:
            try:
                return (await client.put(f"{node}/objective", data='{"values": 11}')).status
            except aiohttp.ClientConnectionError:
                await asyncio.sleep(0.02)

    async with aiohttp.ClientSession() as client:
        assert await put() == 409
        async with client.ws_connect(f"{node}/stream") as stream:
            start("node", "--coordinator", url, "--id", 1, "--id", 2, "--id", 3)
            await reaches(stream, "0", 2.5)
            assert await put() == 200
            await reaches(stream, "0", 5.0)
