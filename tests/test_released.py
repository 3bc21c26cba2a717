"""The two promises: programs written against a release keep working, and what it stored still opens.

Each release has a folder in `released`, which is never edited.
"""

import hashlib
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import tomllib
import urllib.request
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import tickmesh
from support import cli, cli_json, free_port, get_json, optimum, quadratic, until, write
from surface import surface

RELEASED = Path(__file__).parent / "released"


def every(name, pattern):
    paths = sorted(RELEASED.glob(pattern))
    assert paths
    return pytest.mark.parametrize(name, paths, ids=lambda path: path.relative_to(RELEASED).as_posix())


def restored(folder, tmp_path):
    """The record, and the ticks and event texts that SQLite itself finds in it."""
    record = shutil.copytree(folder, tmp_path / "record")
    with closing(sqlite3.connect(record / "run.sqlite")) as database:
        database.executescript((folder / "run.sql").read_text(encoding="utf-8"))
        ticks = [tick for (tick,) in database.execute("SELECT tick FROM samples ORDER BY rowid")]
        texts = [text for (text,) in database.execute("SELECT text FROM events ORDER BY rowid")]
    return record, ticks, texts


@every("sums", "*.sha256")
def test_nothing_released_is_edited(sums):
    for line in sums.read_text("utf-8").splitlines():
        digest, name = line.split()
        content = (RELEASED / name).read_bytes().replace(b"\r\n", b"\n")
        assert hashlib.sha256(content).hexdigest() == digest, name


@every("listed", "*/surface.txt")
def test_the_public_surface_only_grows(listed):
    assert set(listed.read_text("utf-8").splitlines()) - surface() == set()


@every("program", "*/program.py")
def test_a_released_program_prints_what_it_did(program, tmp_path):
    done = subprocess.run([sys.executable, "-P", program, tmp_path], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for case, stored in json.loads(program.with_suffix(".json").read_bytes()).items():
        for key, value in stored.items():
            if key in ("x", "sigma"):
                np.testing.assert_allclose(found[case][key], value, rtol=0, atol=2e-9, err_msg=case)
            else:
                assert found[case][key] == value, case


@every("node", "*/node.py")
@pytest.mark.parametrize("dimension", [2, 70], ids=["text", "base64"])
def test_a_released_node_takes_part_and_changes_no_bit(node, dimension, start, tmp_path):
    crash = {"kind": "crash", "nodes": [3], "start": 30}
    document = quadratic(size=4, dimension=dimension, faults=[crash], run={"deadline": 60})
    coordinator = start("coordinator", write(tmp_path / "ring.toml", document), "--port", 0, "--json")
    url = coordinator.url()
    start("node", "--coordinator", url, "--id", 0)
    start("node", "--coordinator", url, "--id", 2, "--id", 3)
    old = subprocess.run([sys.executable, "-P", node, url, "1"], capture_output=True, encoding="utf-8")
    assert old.stdout.startswith("optimal"), old.stdout + old.stderr
    assert coordinator.result()["estimates"] == tickmesh.simulate(document).to_dict()["estimates"]


@every("verdict", "**/result.json")
def test_a_released_record_opens_whole(verdict, tmp_path):
    record, ticks, texts = restored(verdict.parent, tmp_path)
    stored, result = json.loads(verdict.read_bytes()), tickmesh.load(record)
    assert {key: result.to_dict()[key] for key in stored} == stored
    assert result.history.ticks.tolist() == ticks
    assert [event.text for event in result.events] == texts
    assert held(result.history.x[-1]) == list(stored["estimates"].values())
    assert cli("report", record).returncode == 0


def held(x):
    return [row[kept].tolist() for row, kept in zip(x, ~np.isnan(x), strict=True) if kept.any()]


@every("verdict", "**/result.json")
def test_a_released_scenario_reaches_the_same_answer(verdict):
    stored, result = json.loads(verdict.read_bytes()), tickmesh.simulate(verdict.with_name("scenario.json"))
    assert result.status == stored["status"] == "optimal"
    for ours, theirs in zip(held(result.x), stored["estimates"].values(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-9)


@every("folder", "*/unfinished-*")
@pytest.mark.parametrize("scenario", ["scenario.toml", "scenario.json"])
def test_a_released_record_that_is_unfinished_resumes(folder, scenario, start, tmp_path):
    record, ticks, _ = restored(folder, tmp_path)
    coordinator = start("coordinator", folder / scenario, "--port", 0, "--out", record, "--json")
    start("node", "--coordinator", coordinator.url(), *(f"--id={agent}" for agent in range(4)))
    assert coordinator.result()["status"] == "optimal"
    result, document = tickmesh.load(record), tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    assert np.allclose(result.x, optimum(document), rtol=0, atol=2e-9)
    assert result.history.ticks.tolist()[: len(ticks)] == ticks
    assert np.array_equal(result.history.x[len(ticks)], result.history.x[len(ticks) - 1])
    assert result.scenario.algorithm.name == tickmesh.scenario(folder / "scenario.json").algorithm.name


@every("dump", "*/*/run.sql")
def test_a_released_record_keeps_every_sample_and_link(dump, tmp_path):
    record, _, _ = restored(dump.parent, tmp_path)
    with closing(sqlite3.connect(record / "run.sqlite")) as database:
        rows = database.execute("SELECT * FROM samples ORDER BY rowid")
        columns = dict(zip([name for name, *_ in rows.description], zip(*rows, strict=True), strict=True))
        events = database.execute("SELECT tick, seconds, kind, text, agents FROM events ORDER BY rowid")
        events = [(*event, json.loads(agents)) for *event, agents in events]
        meta = {key: json.loads(value) for key, value in database.execute("SELECT key, value FROM meta")}
    result = tickmesh.load(record)
    for x, blob in zip(result.history.x, columns.pop("estimates"), strict=True):
        stored = np.frombuffer(blob, "<f8").reshape(-1, meta["dimension"])
        np.testing.assert_array_equal(x[: len(stored)], stored)
        assert np.isnan(x[len(stored) :]).all()  # those that joined later
    for name, values in columns.items():
        found = getattr(result.history, {"tick": "ticks", "epoch": "epochs"}.get(name, name))
        np.testing.assert_array_equal(found, np.array(values, dtype=float), err_msg=name)
    assert [(e.tick, e.seconds, e.kind, e.text, list(e.agents)) for e in result.events] == events
    if one_way := meta.get("one_way"):
        assert cli("report", record, "--export", "npz").returncode == 0
        both_ways = [edge for edge in meta["edges"] if edge not in one_way and edge[::-1] not in one_way]
        arrows = [*one_way, *both_ways, *(edge[::-1] for edge in both_ways)]
        with np.load(record / "run.npz") as exported:
            assert sorted(exported["edges"].tolist()) == sorted(arrows)


def assert_close(found, stored, tolerance, where=""):
    """All that was stored is found, and its numbers within the tolerance. A table may have gained keys."""
    if isinstance(stored, dict):
        for key in stored:
            assert_close(found[key], stored[key], tolerance, f"{where}.{key}")
    elif isinstance(stored, list):
        for place, (ours, theirs) in enumerate(zip(found, stored, strict=True)):
            assert_close(ours, theirs, tolerance, f"{where}[{place}]")
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=0, abs=tolerance), where
    else:
        assert found == stored, where


@every("verdict", "287b254/*/result.json")
def test_a_released_scenario_means_the_same(verdict):
    stored, result = json.loads(verdict.read_bytes()), tickmesh.simulate(verdict.with_name("scenario.json"))
    meaning = {key: stored[key] for key in ("cost", "decisions", "coefficients", "scores", "variables")}
    assert_close(result.to_dict(), meaning, 2e-9)


def resume(record, plan, start):
    """Go on with new nodes: to the end, or in an endless run to the tick `until`."""
    coordinator = start("coordinator", record / plan["scenario"], "--port", 0, "--out", record, "--json")
    url = coordinator.url()
    for arguments in plan["nodes"]:
        start("node", "--coordinator", url, *(argument.format(record=record) for argument in arguments))
    if plan["until"] is None:
        coordinator.result()
        return tickmesh.load(record), None
    until(lambda: get_json(f"{url}/status")["tick"] > plan["until"], "the run to go on")
    status, faults = get_json(f"{url}/status"), get_json(f"{url}/faults")
    coordinator.kill()
    coordinator.wait()
    return tickmesh.load(record), {"lost": status["lost"], "suspects": status["suspects"], "faults": faults}


@every("expected", "*/*/resumed.json")
def test_a_released_record_of_a_killed_coordinator_goes_on_as_it_did(expected, start, tmp_path):
    """`resumed.json` has what the release itself made of it: `samples` only if the rule's keys are named."""
    stored = json.loads(expected.read_bytes())
    record, ticks, texts = restored(expected.parent, tmp_path)
    assert tickmesh.load(record).status == "interrupted"
    result, standing = resume(record, stored, start)
    history, old = result.history, len(ticks)
    assert history.ticks.tolist()[:old] == ticks
    assert [event.text for event in result.events][: len(texts)] == texts
    assert (history.ticks[old], history.epochs[old]) == (ticks[-1], history.epochs[old - 1] + 1)
    assert history.messages[old] == history.messages[old - 1] > 0
    np.testing.assert_array_equal(history.x[old], history.x[old - 1])
    found = {
        "status": result.status,
        "standing": standing,
        "samples": {str(tick): held(x) for tick, x in zip(history.ticks, history.x, strict=True)},
        "estimates": result.to_dict()["estimates"],
    }
    assert_close(found, {key: stored[key] for key in found}, 2e-9)
    assert found["estimates"].keys() == stored["estimates"].keys()


def test_an_automatic_step_is_still_tuned_anew_if_a_run_resumes_by_its_records_own_scenario(start, tmp_path):
    """There the step stands as a number. Taken for the user's, it would be too long for a stiffer reading."""
    folder = RELEASED / "287b254/stopped-endless"
    stored = json.loads((folder / "resumed.json").read_bytes())
    result, _ = resume(restored(folder, tmp_path)[0], stored | {"scenario": "scenario.json"}, start)
    assert_close(result.to_dict()["estimates"], stored["estimates"], 2e-9)


def post(url, **body):
    request = urllib.request.Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30).close()


def identity(database):
    """What tells one run of a scenario, on one node, from another: its id, and that of the node's process."""
    (run,) = database.execute("SELECT value FROM meta WHERE key = 'run'").fetchone()
    standing = b"".join(value for (value,) in database.execute("SELECT value FROM standing"))
    return run, re.search(rb'"incarnation":"(\w+)"', standing)[1]


@pytest.mark.parametrize("name", ["287b254/stopped-fit", "287b254/stopped-dispatch"])
def test_a_released_checkpoint_goes_on_in_its_epoch_with_a_node_that_waited(name, start, tmp_path):
    """Only here do the stored metric and its memory count, since a new epoch makes its own.

    A node cannot be stored. So one is run up to the record's last tick, and the record is made out to it.
    """
    record, ticks, _ = restored(RELEASED / name, tmp_path)
    scenario, twin = record / "scenario.json", tmp_path / "twin"
    first = start("coordinator", scenario, "--port", 0, "--out", twin)
    url, port = first.url(), free_port()
    post(f"{url}/control/pause")
    start("node", "--coordinator", url, "--port", port, *(f"--id={agent}" for agent in range(4)))
    until(lambda: get_json(f"{url}/status")["disagreement"] is not None, "the first sample")
    post(f"{url}/control/step", ticks=ticks[-1])
    until(lambda: get_json(f"{url}/status")["tick"] == ticks[-1], "the record's last tick")
    first.kill()
    first.wait()
    with closing(sqlite3.connect(twin / "run.sqlite")) as database:
        run, process = identity(database)
    with closing(sqlite3.connect(record / "run.sqlite")) as database, database:
        (roster,) = database.execute("SELECT value FROM standing WHERE part = 'roster'").fetchone()
        roster = re.sub(rb"127\.0\.0\.1:\d+", b"127.0.0.1:%d" % port, roster)
        roster = roster.replace(identity(database)[1], process)
        database.execute("UPDATE standing SET value = ? WHERE part = 'roster'", [roster])
        database.execute("UPDATE meta SET value = ? WHERE key = 'run'", [run])
    start("coordinator", scenario, "--port", urlsplit(url).port, "--out", record, "--json").result()
    result, undisturbed = tickmesh.load(record), tickmesh.simulate(scenario)
    assert (result.status, result.epochs) == ("optimal", 1)
    assert result.history.ticks.tolist() == undisturbed.history.ticks.tolist()
    np.testing.assert_allclose(result.history.x, undisturbed.history.x, rtol=0, atol=2e-9)


@every("folder", "*/state")
def test_the_readings_in_a_released_state_folder_come_back(folder, start, tmp_path):
    document = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    agents, objective = document["graph"]["nodes"], document["objective"]
    coordinator = start("coordinator", folder / "scenario.toml", "--port", 0, "--json")
    kept = shutil.copytree(folder / "kept", tmp_path / "kept")
    start("node", "--coordinator", coordinator.url(), "--state", kept, *(f"--id={one}" for one in agents))
    for agent, keys in json.loads((folder / "given.json").read_bytes()):
        for key, value in keys.items():
            objective[key][agents.index(agent)] = value
    result = coordinator.result()
    assert result["status"] == "optimal"
    assert_close(result["estimates"], dict.fromkeys(agents, optimum(document).tolist()), 2e-9)


@every("building", "*/building/building.toml")
def test_a_released_building_file_means_the_same(building):
    """Where the set-point is solved for, the figures are only as exact as the file's `agents.tolerance`."""
    stored, found = (
        json.loads(building.with_suffix(".json").read_bytes()),
        cli_json("hvac", building, "--simulate"),
    )
    assert (found["zones"], found["safe"]) == (stored["zones"], stored["safe"])
    for ours, theirs in zip(found["runs"], stored["runs"], strict=True):
        assert_close(ours, theirs, 2e-9 if "controller" in theirs else 1e-3)


@every("advice", "*/replay/*.json")
def test_a_released_points_file_means_the_same(advice):
    """The advice is as exact as the agreement. `connect-points.toml` is opened in test_points.py."""
    log, points = advice.with_name("log.csv"), advice.with_name("points.toml")
    found = cli_json("hvac", "--log", log, "--points", points, "--model", advice.stem, "--simulate")
    assert_close(found, json.loads(advice.read_bytes()), {"quadratic": 1e-6, "physical": 1e-3}[advice.stem])
