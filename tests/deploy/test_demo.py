"""`deploy/compose.yaml` as it is written, with each service at an address of its own."""

import signal
import tomllib
from contextlib import closing
from datetime import datetime

import numpy as np
from containers import Network, from_compose
from namespaces import require

from support import ROOT, until
from tickmesh.connect.agents import checked_scenario
from tickmesh.connect.model_points import points_file
from tickmesh.connect.points import Site, read_site
from tickmesh.hvac.building import read_building

FLOOR = ROOT / "examples/floor"


def test_the_demos_files_are_what_the_commands_print():
    site, printed = read_site(FLOOR / "points.toml"), points_file(read_building(), "building", 120)
    assert site.entries == Site.parse(tomllib.loads(printed)).entries
    assert tomllib.loads(checked_scenario(site)) == tomllib.loads((FLOOR / "scenario.toml").read_text())


def test_the_loop_stays_closed_when_a_zone_and_the_coordinator_are_killed(tmp_path):
    require("setpriv")
    with closing(Network(tmp_path)) as network:

        def writes(without):
            """Wait for a write that is newer than this call, and that the building then shows."""
            asked, written = datetime.now().astimezone(), []

            def shown():
                status = network.ask("status", of="connect")
                new = datetime.fromisoformat(status["time"]) > asked
                if new and status["state"] == "writing" and set(status["sitting_out"]) == without:
                    written.append(status["written"])
                    return np.isclose(status["air_handler"]["setpoint"], written, atol=1e-3).any()
                return False

            until(shown, f"the loop to close without {without}", patience=200)

        def kill(name):
            network.processes[name].kill()
            network.processes[name].wait()

        network.up(from_compose(ROOT / "deploy/compose.yaml", tmp_path, {"TICKMESH_TOKEN": "a secret"}))
        writes(without=set())
        assert len(set(network.ask("status")["nodes"].values())) == 10
        assert network.healthy("connect")
        kill("coordinator")
        kill("meeting")
        writes(without={"meeting"})
        network.start("coordinator")
        network.start("meeting")
        writes(without=set())
        network.processes["connect"].send_signal(signal.SIGTERM)
        assert network.processes["connect"].wait() == 130
        assert "relinquish building analog-value,1 at priority 14" in network.log("connect").splitlines()[-1]
