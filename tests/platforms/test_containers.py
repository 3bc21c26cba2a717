"""`tickmesh run --containers` and `drill --containers`, on Docker Engine."""

import re
import signal

import pytest
from docker_engine import SESSION, docker, engine_events, import_image, left_of, tutorial_files

from support import cli, cli_json, get_json, quadratic, until, write
from tickmesh.drills import SHIPPED

pytestmark = [pytest.mark.timeout(1800), pytest.mark.usefixtures("image")]
PATIENT = {"deadline": 60, "evict_after": 60, "startup_timeout": 300}
_LABEL = r"label tickmesh.run=(\S+)"


def same_bits(*arguments):
    contained, simulated = cli_json("run", *arguments, "--containers"), cli_json("simulate", *arguments)
    assert contained["status"] == "optimal"
    assert (contained["ticks"], contained["estimates"]) == (simulated["ticks"], simulated["estimates"])


@pytest.fixture
def endless(start, tmp_path):
    """A run that is under way, the value of its label, and its URL."""
    path = write(tmp_path / "s.toml", quadratic(3, run={"ticks": "unlimited", "period": 0.02} | PATIENT))
    run = start("run", path, "--containers", "--dashboard", "--json", env={"BROWSER": "true"})
    name, url = run.expect(_LABEL)[1], run.expect(r"dashboard at (http://127.0.0.1:\d+/)")[1]
    until(lambda: get_json(f"{url}status")["tick"] > 5, "some ticks")
    assert len(left_of(name)) == 5  # the nodes, the tunnel and the network
    return run, name, url


def test_data_files(tmp_path):
    tutorial_files(tmp_path)
    same_bits(tmp_path / "fit.toml", "--set", "run.deadline=60")


def test_crashes_and_loss(tmp_path):
    faults = [{"kind": "crash", "nodes": [1], "start": 20, "stop": 25}, {"kind": "loss", "probability": 0.2}]
    same_bits(write(tmp_path / "s.toml", quadratic(4, faults=faults, run=PATIENT)))


def test_a_cvxpy_cost_gets_an_image_with_the_solver(tmp_path):
    (tmp_path / "costs.py").write_text(
        "import cvxpy as cp, tickmesh\n@tickmesh.function\ndef near(x, goal):\n"
        "    return cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), [cp.sum(x) <= 2])\n"
    )
    data = [{"goal": goal} for goal in ([4, 0], [0, 4])]
    objective = {"kind": "cvxpy", "problem": "near", "dimension": 2, "data": data}
    document = {"graph": {"kind": "path", "nodes": 2}, "objective": objective, "run": PATIENT}
    same_bits(write(tmp_path / "s.toml", document), "--plugin", tmp_path / "costs.py")


def test_ctrl_c_gives_the_result_and_leaves_nothing(endless):
    run, name, _ = endless
    run.send_signal(signal.SIGINT)
    assert run.result(status=130)["status"] == "interrupted"
    assert left_of(name) == []


def test_a_killed_launcher_leaves_nothing_though_a_node_is_paused(endless):
    run, name, _ = endless
    docker("pause", f"{name}-node-0")
    run.kill()
    until(lambda: not left_of(name), "the janitor")


def test_a_launcher_that_is_killed_as_it_starts_its_nodes_leaves_nothing(start):
    run = start("run", "ring", "--containers")
    name = run.expect(_LABEL)[1]
    until(lambda: len(left_of(name)) > 2, "the first node")
    run.kill()
    run.communicate()  # the janitor and each `docker run` hold the pipe
    assert left_of(name) == []


def test_a_node_that_lacks_a_plug_ins_library_fails_the_run_and_nothing_is_left(tmp_path):
    (tmp_path / "rule.py").write_text(
        "import pytest\nfrom tickmesh import Estimate, Rule\nclass Mix(Rule):\n    name = 'plain-mix'\n"
        "    def tick(self, state, block):\n        return Estimate((yield {'x': state.x}).mix('x'))\n"
    )
    path = write(tmp_path / "s.toml", quadratic(2, algorithm={"name": "plain-mix"}))
    done = cli("run", path, "--containers", "--plugin", tmp_path / "rule.py")
    assert (done.returncode, done.stdout[:6]) == (1, "failed")
    assert re.search("in its container: .*No module named 'pytest'", done.stderr)
    assert left_of(re.search(_LABEL, done.stderr)[1]) == []


def test_an_image_or_a_base_that_will_not_do_is_named(image, tmp_path):
    import_image(tmp_path, empty := f"localhost/tickmesh-test-empty:{SESSION}")
    assert cli_json("run", "ring", "--containers", "--image", image, "--hosts", 1)["status"] == "optimal"
    done = cli("run", "ring", "--containers", "--image", f"{empty}-absent")
    assert (done.returncode, "the engine has no such image" in done.stderr) == (2, True)
    done = cli("run", "ring", "--containers", "--image", empty)
    assert (done.returncode, f"the image {empty} did not start" in done.stderr) == (1, True)
    assert left_of(re.search(_LABEL, done.stderr)[1]) == []
    done = cli("run", "ring", "--containers", env={"TICKMESH_BASE_IMAGE": empty})
    assert (done.returncode, f"could not be built on {empty}" in done.stderr) == (1, True)


@pytest.mark.parametrize("drill", SHIPPED)
def test_each_shipped_drill_passes(drill):
    with engine_events() as events:
        done = cli("drill", drill, "--containers")
        assert done.returncode == 0, done.stdout + done.stderr
        done_to = events(re.search(_LABEL, done.stderr)[1])
    assert ("pause" in done_to["node-0"]) == (drill == "live-hang")
    assert (done_to["node-0"].count("connect") == 2) == (drill == "live-blackout")


@pytest.mark.parametrize("node", [0, 2])  # one dials its neighbours, and the other is dialled
def test_a_node_comes_back_from_a_blackout_under_another_address(node, image, start, tmp_path):
    faults = [{"kind": "blackout", "nodes": [node], "start": 30, "seconds": 10}]
    expect = {"status": "optimal", "error": 1e-8, "lost": [], "events": ["moved"]}
    path = write(tmp_path / "s.toml", quadratic(3, faults=faults, expect=expect, run=PATIENT))
    drill = start("drill", path, "--containers", "--json")
    name = drill.expect(_LABEL)[1]
    drill.expect("is off the network")
    takes_the_address = f"--label=tickmesh.run={name}", f"--network={name}", "--entrypoint=sleep", image, 600
    docker("run", "--detach", *takes_the_address)
    assert drill.result()["passed"]
    assert left_of(name) == []
