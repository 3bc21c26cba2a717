"""The HTTP controls, against real nodes."""

import re
import tomllib

import aiohttp
import jsonschema
import numpy as np
import pytest
from live import live

import tickmesh
from support import optimum, quadratic
from tickmesh.coordinator.dashboard.openapi import description
from tickmesh.protocol.credentials import authorization, issue_token
from tickmesh.reports.page import repeatable
from tickmesh.results.records import Recorded

GUARDED = [
    (method.upper(), path.replace("{id}", "0"))
    for path, methods in description()["paths"].items()
    for method in methods
    if path != "/healthz"
] + [("POST", "/view"), ("GET", "/view")]


async def test_pausing_and_stepping_change_no_number():
    async with live(quadratic()) as run:
        await run.step(3)
        await run.ask("POST", "/control/step")
        await run.until(lambda: run.clock.tick == 4)
        assert (await run.ask("GET", "/status"))["state"] == "paused"
        assert (await run.ask("POST", "/control/pace", {"period": 0.001}))["period"] == 0.001
        assert (await run.ask("POST", "/control/resume"))["state"] == "running"
        await run.until(lambda: run.clock.tick > 30)
        tick = (await run.ask("POST", "/control/pause"))["pause_at"]
        await run.until(lambda: run.clock.tick == tick)
        x = run.clock.estimates()
    assert np.array_equal(x, tickmesh.simulate(quadratic(run={"ticks": tick, "tolerance": 0})).x)


async def test_a_killed_agent_leaves_the_optimum_and_a_restored_one_brings_it_back():
    document = quadratic(size=4)
    async with live(document) as run:
        fault = await run.inject(kind="crash", nodes=[2])
        await run.step(450)
        assert (await run.ask("GET", "/status"))["lost"] == ["2"]
        assert np.nanmax(np.abs(run.clock.estimates() - optimum(document, without=[2]))) < 1e-6
        await run.ask("DELETE", f"/faults/{fault}")
        await run.step(450)
        assert np.abs(run.clock.estimates() - optimum(document)).max() < 1e-6


@pytest.mark.parametrize("step", [0.03, "auto"])
async def test_the_saved_drill_and_the_report_replay_what_was_done_by_hand(step, tmp_path):
    planned = [
        {"kind": "loss", "probability": 0.2, "start": 5},
        {"kind": "delayed", "nodes": [5], "ticks": 2},
        {"kind": "liar", "nodes": [0], "start": 3},
    ]
    document = quadratic(faults=planned, algorithm={"name": "diging", "step": step})
    async with live(document, out=tmp_path) as run:
        await run.step(10)
        for fault in range(len(planned)):
            await run.ask("DELETE", f"/faults/{fault}")
            await run.step(4)
        undone_at_once = await run.inject(kind="stubborn", nodes=["4"], value=-3)
        await run.ask("DELETE", f"/faults/{undone_at_once}")
        await run.step(5)
        cut = await run.inject(kind="cut", links=[["0", "1"]])
        await run.ask("POST", "/control/step", {"ticks": 60})
        await run.inject(kind="stubborn", nodes=["1"], value=5)  # while a window is under way
        await run.step(5)
        await run.ask("DELETE", f"/faults/{cut}")
        await run.inject(kind="crash", nodes=["3"])
        await run.step(12)
        drill, x, tick = tomllib.loads(await run.ask("GET", "/drill")), run.clock.estimates(), run.clock.tick
    replay = tickmesh.simulate(drill)
    assert (replay.ticks, replay.lost) == (tick, drill["expect"]["lost"]) == (tick, ["3"])
    assert np.array_equal(replay.x, np.delete(x, 3, axis=0))
    assert replay.error <= drill["expect"]["error"] < 3 * replay.error
    assert np.array_equal(
        tickmesh.simulate(repeatable(Recorded(tmp_path)) | {"run": drill["run"]}).x, replay.x
    )


async def test_a_bad_request_says_what_is_wrong_and_changes_nothing():
    refusals = [
        ("/faults", {"kind": "stuborn", "nodes": [1]}, 400, "Did you mean 'stubborn'"),
        ("/faults", {"kind": "stubborn", "nodes": [9]}, 400, "unknown agent '9'"),
        ("/faults", {"kind": "stubborn", "nodes": [1], "value": [1, 2, 3]}, 400, "value"),
        ("/faults", {"kind": "cut", "links": [[0, 2]]}, 400, "no link"),
        ("/faults", {"kind": "crash", "nodes": [1], "start": 7}, 400, "starts now"),
        ("/faults", {"kind": "crash", "nodes": [0, 1, 2, 3]}, 409, "no agent"),
        ("/faults", {"kind": "coordinator-crash"}, 400, "only a drill"),
        ("/faults", ["crash"], 400, "should be an object"),
        ("/control/pace", {"period": -1}, 400, "period"),
        ("/control/step", {"tick": 1}, 400, "Did you mean 'ticks'"),
        ("/control/step", {"ticks": 2**63 - 1}, 400, "ticks"),
    ]
    async with live(quadratic(size=4)) as run:
        for path, body, status, words in refusals:
            assert words in await run.ask("POST", path, body, status)
        async with run.client.post(f"{run.service.url}/faults", data=b"kind=crash") as response:
            assert (response.status, "not JSON" in await response.text()) == (400, True)
        await run.ask("DELETE", "/faults/0", status=404)
        assert (await run.ask("GET", "/faults"), run.clock.tick, run.clock.epoch.number) == ([], 0, 0)
        fault = await run.inject(kind="delayed", nodes=[1], ticks=1)
        await run.step(2)
        await run.ask("DELETE", f"/faults/{fault}")
        assert "not active" in await run.ask("DELETE", f"/faults/{fault}", status=409)
        run.service.interrupt()
        assert "over" in await run.ask("POST", "/control/resume", status=409)


async def test_only_the_secret_opens_the_controls_and_the_page_holds_nothing_of_the_run():
    secret = "a secret of some length"
    async with live(quadratic(size=3, description="confidential"), secret) as run:
        url = run.service.url
        for credential in (None, "wrong", issue_token(secret, ["0"])):
            async with aiohttp.ClientSession(headers=authorization(credential)) as visitor:
                for method, path in GUARDED:
                    async with visitor.request(method, url + path) as response:
                        assert response.status == 401, path
                for path in ("/", "/assets/live.js", "/openapi.json"):
                    async with visitor.get(url + path) as response:
                        assert response.status == 200
                        assert not re.search(f"confidential|{secret}", await response.text())
        await run.ask("GET", "/assets/board.py", status=404)
        async with run.client.post(
            f"{url}/control/resume", headers={"Origin": "http://localhost:1"}
        ) as response:
            assert response.status == 403
        assert run.clock.pause_at == 0


async def test_the_openapi_description_is_complete_and_true():
    async with live(quadratic()) as run:
        document = await run.ask("GET", "/openapi.json")
        served = {
            (route.method.lower(), route.resource.canonical) for route in run.service.app.router.routes()
        }
        internal = {"/", "/assets/{name}", "/openapi.json", "/view", "/node", "/alive"}
        described = {(method, path) for path, methods in document["paths"].items() for method in methods}
        assert {route for route in served if route[0] != "head" and route[1] not in internal} == described

        calls = [("post", "/faults", one) for one in document["components"]["schemas"]["Fault"]["examples"]]
        calls += [("post", "/control/pace", {"period": 0}), ("delete", "/faults/{id}", None)]
        calls += [("get", path, None) for path in ("/status", "/faults", "/drill", "/metrics")]
        calls += [("post", f"/control/{name}", None) for name in ("step", "resume", "pause")]
        for method, path, body in calls:
            code, answer = next(iter(document["paths"][path][method]["responses"].items()))
            (content,) = answer["content"].values()
            found = await run.ask(method, path.replace("{id}", "0"), body, int(code))
            jsonschema.validate(found, content["schema"] | {"components": document["components"]})
