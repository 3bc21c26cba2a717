"""A short case of each use of Docker Engine. `tests/platforms` has the rest."""

import numpy as np
import pytest
from containers import certificates
from docker_engine import tutorial_files

import tickmesh
from support import cli_json

pytestmark = pytest.mark.timeout(900)  # the first to run builds the image


def test_the_tutorials_compose_project_gives_the_simulators_numbers_over_tls(project, tmp_path):
    tutorial_files(tmp_path)
    tls = certificates(tmp_path / "tls", "coordinator.tickmesh.internal", "*.nodes.tickmesh.internal")
    cli_json("deploy", "compose", "fit.toml", "--out", "project", "--tls", tls, cwd=tmp_path)
    fit = project(tmp_path / "project/compose.yaml")
    fit.up()
    assert [fit.status(service) for service in ("coordinator", "node-0", "node-1", "node-2")] == [0] * 4
    assert "at https://node-2.nodes.tickmesh.internal:7400" in fit.log("node-2")
    result = tickmesh.load(fit.fetch_record(tmp_path / "record"))
    assert result.status == "optimal"
    assert np.array_equal(result.x, tickmesh.simulate(tmp_path / "fit.toml").x)
