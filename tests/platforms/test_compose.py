"""The manual's Compose projects, on Docker Engine."""

import os
import re
import signal
from datetime import datetime

import numpy as np
import pytest
from containers import certificates
from docker_engine import docker, tutorial_files

import tickmesh
from support import ROOT, cli_json, optimum, quadratic, until, write

pytestmark = pytest.mark.timeout(1800)
IDS = ["Zone A", "Café $HOME ${X}", "no", 'a"b: #']


@pytest.fixture
def deployed(project, tmp_path):
    def deploy(document, *flags):
        cli_json("deploy", "compose", write(tmp_path / "s.toml", document), "--out", tmp_path / "a b", *flags)
        return project(tmp_path / "a b/compose.yaml")

    return deploy


def test_the_tutorials_project_ends_by_itself_and_repeats_its_result_when_started_again(project, tmp_path):
    tutorial_files(tmp_path)
    cli_json("deploy", "compose", "fit.toml", "--out", "project", cwd=tmp_path)
    fit = project(tmp_path / "project/compose.yaml")
    assert re.search(r"outdoors +7\.96087", fit.compose("up"))
    result = tickmesh.load(fit.fetch_record(tmp_path / "record"))
    assert np.array_equal(result.x, tickmesh.simulate(tmp_path / "fit.toml").x)
    fit.compose("down")
    fit.compose("up")
    assert "has ended already" in fit.log("coordinator")
    for service in ("coordinator", "node-0", "node-1", "node-2"):
        assert (fit.status(service), fit.inspect(service)["RestartCount"]) == (0, 0)


def test_up_resumes_from_the_record_that_down_kept(deployed, tmp_path):
    graph = {"nodes": IDS, "edges": [[agent, IDS[number - 1]] for number, agent in enumerate(IDS)]}
    document = quadratic(4, graph=graph, run={"period": 1, "window": 1})
    tls = certificates(tmp_path / "tls", "coordinator.tickmesh.internal", "*.nodes.tickmesh.internal")
    ring = deployed(document, "--tls", tls, "--public-url", "https://hub.example/a$b/")
    ring.up()
    ring.pass_tick(2)
    assert "dashboard at https://hub.example/a$b/" in ring.log("coordinator")
    until(lambda: ring.inspect("coordinator")["State"]["Health"]["Status"] == "healthy", "the health check")
    assert ring.healthy("node-0")
    ring.compose("stop")
    assert [ring.status(service) for service in ("coordinator", "node-0")] == [130, 130]  # and not killed
    ring.compose("down")
    ring.up()
    assert until(lambda: ring.ask("status"), "the coordinator")["tick"] > 2
    ring.ask("control/pace", b'{"period": 0}')
    assert ring.status("coordinator") == 0
    result = tickmesh.load(ring.fetch_record(tmp_path / "record"))
    assert (result.status, result.agents) == ("optimal", IDS)
    assert np.abs(result.x - optimum(document)).max() < 1e-8


def test_a_node_of_an_endless_run_is_restarted_and_keeps_its_reading(deployed):
    def reaches(mean):
        def there():
            return abs(pair.ask("estimate", of="node-0")["estimates"].get("0", [0])[0] - mean) < 1e-8

        until(there, f"the mean {mean}")

    objective, run = {"kind": "average", "values": [1, 3]}, {"ticks": "unlimited", "period": 0.02}
    pair = deployed(quadratic(2, objective=objective, algorithm={"name": "extra"}, run=run))
    pair.up()
    reaches(2)
    pair.ask("objective", b'{"values": 17}', "node-0", "PUT")
    os.kill(pair.inspect("node-0")["State"]["Pid"], signal.SIGKILL)  # after `docker kill`, it would stay down
    until(lambda: pair.inspect("node-0")["RestartCount"] == 1, "the restart")
    reaches(10)
    pair.compose("down")
    pair.up()
    reaches(10)
    pair.compose("down", "--volumes")
    pair.up()
    reaches(2)


def test_the_hvac_demo_outlives_a_zone_the_coordinator_and_the_connector(project):
    def writes(without):
        """Wait for a write that is newer than this call, and that the building then shows."""
        asked, written = datetime.now().astimezone(), []

        def shown():
            status = demo.ask("status", of="connect")
            new = datetime.fromisoformat(status["time"]) > asked
            if new and status["state"] == "writing" and set(status["sitting_out"]) == without:
                written.append(status["written"])
                return np.isclose(status["air_handler"]["setpoint"], written, atol=1e-3).any()
            return False

        until(shown, f"the loop to close without {without}", patience=200)

    demo = project(ROOT / "deploy/compose.yaml", "a secret")
    demo.up()
    writes(without=set())
    assert len(set(demo.ask("status")["nodes"].values())) == 10
    assert all(map(demo.healthy, ("connect", "coordinator", "meeting")))
    demo.compose("kill", "meeting")
    writes(without={"meeting"})
    demo.compose("kill", "coordinator")
    writes(without={"meeting"})
    demo.compose("start", "coordinator", "meeting")
    writes(without=set())
    demo.compose("kill", "connect")
    docker("wait", demo.container("connect"))
    demo.compose("start", "connect")
    writes(without=set())
    demo.compose("stop")
    assert [demo.status(service) for service in ("connect", "building", "coordinator", "core")] == [130] * 4
    assert "relinquish building analog-value,1 at priority 14" in demo.log("connect").splitlines()[-1]
