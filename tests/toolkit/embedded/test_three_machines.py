"""The tutorial's own files and commands, with a network namespace for each machine."""

import re
import signal
import sys

import pytest
from containers import Container, Network
from manual import FENCE, FILE_NAME
from namespaces import require

from support import ROOT, until
from tickmesh.protocol.credentials import issue_token, new_secret


@pytest.fixture
def network(tmp_path):
    require("setpriv")
    network = Network(tmp_path)
    yield network
    network.close()


def test_the_rooms_agree_across_machines_and_one_on_loopback_is_told_so(network, tmp_path):
    for fence in FENCE.finditer((ROOT / "docs/tutorials/program.md").read_text("utf-8")):
        if name := FILE_NAME.match(fence[3]):
            (tmp_path / name[1]).write_text(fence[3])
    secret = new_secret()
    machines = {
        "hub": Container(["hub"], ["coordinator", tmp_path / "plant.toml"], {"TICKMESH_TOKEN": secret})
    }
    for room in ("north", "east", "south"):
        environment = {"TICKMESH_TOKEN": issue_token(secret, [room]), "TICKMESH_HOST": "0.0.0.0"}
        program = ["env", "--default-signal=INT", sys.executable, "-u", tmp_path / "room.py"]
        machines[room] = Container([room], ["hub:7400", room], environment, entrypoint=program)

    def says(room, text):
        read = len(network.log(room))
        until(lambda: re.search(text, network.log(room)[read:]), f"{room}: {text}")

    def ctrl_c(room):
        network.processes[room].send_signal(signal.SIGINT)
        network.processes[room].wait()

    machines["south"].environment["TICKMESH_HOST"] = ""
    network.up(machines)
    says("south", r"keeps its set-point, since .* Other machines cannot dial http://127.0.0.1")
    ctrl_c("south")
    says("north", "north sets 20.00")
    assert "Node south left the run" in network.log("hub")

    machines["south"].environment["TICKMESH_HOST"] = "0.0.0.0"
    network.start("south")
    says("north", "north sets 22.00")
    network.processes["hub"].kill()
    says("south", r"(?s)(south sets 22.00.*){3}")
