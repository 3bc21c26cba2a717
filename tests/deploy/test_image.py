"""What the image is built from."""

import json
import os
import subprocess
import sys
import sysconfig

from support import ROOT, cli_json
from tickmesh.deploy.image import build_context, image_of


def test_the_build_context_is_a_whole_tickmesh(tmp_path):
    cli_json("deploy", "compose", "ring", "--out", tmp_path)
    path = os.pathsep.join([str(tmp_path / "image"), sysconfig.get_path("purelib")])
    command = [
        sys.executable,
        "-S",
        "-P",
        "-m",
        "tickmesh",
        "simulate",
        "hvac",
        "--json",
    ]  # -S hides this one
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=True)
    assert json.loads(done.stdout)["status"] == "optimal"
    dashboard = {file.name for file in (ROOT / "coordinator/dashboard").iterdir() if file.is_file()}
    assert dashboard <= {file.name for file in (tmp_path / "image/tickmesh/coordinator/dashboard").iterdir()}


def test_other_code_or_another_base_gives_the_image_another_name(monkeypatch):
    context = build_context()
    names = [image_of(context), image_of(context | {"tickmesh/nodes/faults.py": b"# edited"})]
    assert image_of(build_context()) == names[0]
    monkeypatch.setenv("TICKMESH_BASE_IMAGE", "localhost/other")
    assert len({*names, image_of(context)}) == 3
