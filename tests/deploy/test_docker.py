"""A short case of each use of Docker Engine. `tests/platforms` has the rest."""

import re
from pathlib import Path

import numpy as np
import pytest
from containers import certificates
from docker_engine import engine_events, left_of, tutorial_files
from studies import by_statsmodels, patients, save_sites, study

import tickmesh
from support import cli, cli_json, quadratic, write

pytestmark = pytest.mark.timeout(900)  # the first to run builds the image
PATIENT = {"deadline": 60, "evict_after": 60, "startup_timeout": 300}


def test_the_tutorials_compose_project_gives_the_simulators_numbers_over_tls(image, project, tmp_path):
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


def test_three_sites_in_containers_fit_their_joined_rows_and_each_sees_only_its_own(image, project, tmp_path):
    table = patients([590, 40, 9])
    files = save_sites(table, tmp_path)
    mounted = (f"--data={site}={file.name}" for site, file in files.items())
    cli_json("deploy", "compose", study(tmp_path), "--out", "project", *mounted, cwd=tmp_path)
    fit, services = project(tmp_path / "project/compose.yaml"), ("coordinator", "node-0", "node-1", "node-2")
    fit.up()
    assert [fit.status(service) for service in services] == [0] * 4
    outside = [
        [
            (one["Source"], one["RW"])
            for one in fit.inspect(service)["Mounts"]
            if Path(one["Source"]).parent == tmp_path
        ]
        for service in services
    ]
    assert outside == [[], *([(str(file), False)] for file in files.values())]
    result, expected = tickmesh.load(fit.fetch_record(tmp_path / "record")), by_statsmodels(table)
    assert result.coefficients == pytest.approx(dict(expected.params), rel=1e-7)
    assert result.standard_errors == pytest.approx(dict(expected.bse), rel=1e-7)


def test_run_gives_the_simulators_bits_and_leaves_nothing(image, start, tmp_path):
    (tmp_path / "beside.py").write_text("POWER = 2\n")
    (tmp_path / "my costs.py").write_text(
        "import tickmesh\nfrom beside import POWER\n"
        "@tickmesh.function\ndef bowl(x, centre):\n    return ((x - centre) ** POWER).sum()\n"
    )
    data = [{"centre": [centre, 1]} for centre in (1, 2, 9)]
    document = {
        "graph": {"kind": "path", "nodes": 3},
        "objective": {"kind": "function", "cost": "bowl", "dimension": 2, "data": data},
        "run": PATIENT,
    }
    arguments = write(tmp_path / "bowls.toml", document), "--plugin", tmp_path / "my costs.py"
    run = start("run", *arguments, "--containers", "--hosts", 2, "--out", tmp_path / "record", "--json")
    name = run.expect(r"label tickmesh.run=(\S+)")[1]
    result = run.result()
    assert result["status"] == "optimal"
    assert result["estimates"] == cli_json("simulate", *arguments)["estimates"]
    assert np.abs(tickmesh.load(tmp_path / "record").x - [4, 1]).max() < 1e-6
    assert left_of(name) == []


def test_a_drill_has_the_engine_kill_one_node_and_disconnect_another(image, tmp_path):
    faults = [
        {"kind": "crash", "nodes": [0], "start": 10, "stop": 20},
        {"kind": "blackout", "nodes": [1], "start": 30, "seconds": 1},
    ]
    expect = {"status": "optimal", "error": 1e-8, "lost": []}
    path = write(
        tmp_path / "s.toml", quadratic(3, faults=faults, expect=expect, run=PATIENT | {"deadline": 1})
    )
    with engine_events() as events:
        done = cli("drill", path, "--containers")
        assert done.returncode == 0, done.stdout + done.stderr
        name = re.search(r"label tickmesh.run=(\S+)", done.stderr)[1]
        done_to = events(name)
    assert done_to["node-0"][:4] == ["create", "connect", "start", "kill"]
    assert done_to["node-1"][:5] == ["create", "connect", "start", "disconnect", "connect"]
    assert left_of(name) == []


@pytest.mark.parametrize(
    ("flags", "client", "message"),
    [
        (["--containers"], None, "Install Docker Engine"),
        (["--containers"], "echo Cannot connect >&2; exit 1", "none answers.*\n.*Cannot connect"),
        (["--containers", "--ray", "auto"], None, "does not go with --ray"),
        (["--image", "mine"], None, "--image goes with --containers"),
    ],
)
def test_what_cannot_run_in_containers_is_refused_with_the_reason(flags, client, message, tmp_path):
    if client:
        (tmp_path / "docker").write_text(f"#!/bin/sh\n{client}\n")
        (tmp_path / "docker").chmod(0o755)
    done = cli("run", "ring", *flags, "--out", tmp_path / "record", env={"PATH": str(tmp_path)})
    assert done.returncode == 2
    assert re.search(message, done.stderr)
    assert not (tmp_path / "record").exists()
