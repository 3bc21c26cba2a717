"""A coordinator resumes from its run record, and never overwrites one."""

import socket

import numpy as np
import pytest
from virtual import kinds, network, play

import tickmesh
from support import cli, optimum, quadratic, write
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.entries import Commit
from tickmesh.coordinator.record import writer
from tickmesh.planning.planner import make_plan
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation

LOSS = {"kind": "loss", "probability": 0.2}
DOCUMENT = quadratic(3, algorithm={"name": "extra", "step": 0.2})
RUNS = {
    "optimal": DOCUMENT,
    "lossy": DOCUMENT | {"faults": [LOSS]},
    "settled": DOCUMENT | {"algorithm": {"name": "dgd", "step": 0.1}},
    "stubborn": DOCUMENT | {"faults": [{"kind": "stubborn", "nodes": [1], "value": 3, "stop": 100}]},
}


def crash(seconds=3):
    return lambda net: net.crash_coordinator(seconds)


def plan_of(document):
    return make_plan(tickmesh.scenario(document))


def interrupted(document, out, tick=20):
    session = Session(plan_of(document), out)
    session.driver.act(Clock.hold, tick)
    Simulation(session).run()
    return session.close()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("document", RUNS.values(), ids=RUNS)
def test_the_result_is_that_of_an_undisturbed_run(document, tmp_path):
    calm = tickmesh.simulate(document)
    result = play(document, dict.fromkeys([0, 2, 10, 20, 50, 100, 150], crash(100)), out=tmp_path)
    assert kinds(result).count("resumed") >= 4
    for key in ("status", "reason", "ticks", "error", "suspects"):
        assert getattr(result, key) == getattr(calm, key)
    assert result.traffic["messages"] == calm.traffic["messages"]
    for history in (result.history, tickmesh.load(tmp_path).history):
        at = dict(zip(history.ticks.tolist(), history.x, strict=True))
        assert all(
            np.array_equal(at[tick], x)
            for tick, x in dict(zip(calm.history.ticks.tolist(), calm.history.x, strict=True)).items()
        )


def test_a_node_that_died_with_the_coordinator_is_evicted(tmp_path):
    def both(net):
        net.crash_coordinator(1)
        net.nodes["1"].kill()

    result = play(DOCUMENT, {10: both}, out=tmp_path)
    assert (result.status, result.lost) == ("optimal", ["1"])
    assert np.abs(result.x - optimum(DOCUMENT, without=[1])).max() < 1e-8
    assert result.seconds["ticks"] < 20


@pytest.mark.parametrize("large", [False, True])
def test_new_nodes_go_on_from_the_last_sample_of_an_interrupted_run(large, tmp_path, monkeypatch):
    if large:  # then most samples keep no estimates
        monkeypatch.setattr(writer, "_ALWAYS_KEPT", 0)
    document = DOCUMENT | {"run": {"window": 1}}
    before = interrupted(document, tmp_path, tick=23)
    session = Session(plan_of(document), tmp_path, resume=True)
    Simulation(session).run()
    result = session.close()
    assert (result.status, result.lost) == ("optimal", [])
    assert np.array_equal(result.history.x[result.history.epochs == 1][0], before.x)
    assert tickmesh.load(tmp_path).to_dict() == result.to_dict()


def test_a_verdict_survives_a_crash_before_it_is_written(tmp_path):
    calm, net = tickmesh.simulate(DOCUMENT), network(DOCUMENT, out=tmp_path)

    def die(entry):
        if isinstance(entry, Commit) and entry.point.tick == calm.ticks:
            net.session.journal.close()
            raise SystemError

    net.session.journal.observers.append(die)
    with pytest.raises(SystemError):
        net.run()
    assert not (tmp_path / "result.json").exists()
    session = Session(plan_of(DOCUMENT), tmp_path, resume=True)
    Simulation(session).run()
    result = session.close()
    assert (result.status, result.ticks, result.lost) == ("optimal", calm.ticks, [])
    assert np.array_equal(result.x, calm.x)


@pytest.mark.parametrize(
    ("tick", "other", "complaint"),
    [(None, DOCUMENT, "finished run"), (20, DOCUMENT | {"seed": 1}, "different scenario")],
)
def test_a_finished_or_different_record_is_left_alone(tick, other, complaint, tmp_path):
    interrupted(DOCUMENT, tmp_path, tick)
    before = contents(tmp_path)
    with pytest.raises(tickmesh.InputError, match=complaint):
        Session(plan_of(other), tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_changed_data_is_a_different_scenario(tmp_path):
    document = DOCUMENT | {"objective": {"kind": "average", "file": tmp_path / "t.csv", "column": "t"}}
    (tmp_path / "t.csv").write_text("t\n1\n2\n3\n")
    interrupted(document, tmp_path / "out", tick=0)
    (tmp_path / "t.csv").write_text("t\n1\n2\n4\n")
    with pytest.raises(tickmesh.InputError, match="different scenario"):
        Session(plan_of(document), tmp_path / "out", resume=True)


def test_a_record_has_one_writer(tmp_path):
    first = Session(plan_of(DOCUMENT), tmp_path, resume=True)
    with pytest.raises(tickmesh.InputError, match="still writing"):
        Session(plan_of(DOCUMENT), tmp_path, resume=True)
    first.close()


def test_a_damaged_record_is_refused_and_kept(tmp_path):
    interrupted(DOCUMENT, tmp_path)
    (tmp_path / "run.sqlite").write_bytes(b"not a database" * 100)
    before = contents(tmp_path)
    with pytest.raises(tickmesh.InputError, match="cannot resume"):
        Session(plan_of(DOCUMENT), tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_no_key_or_incarnation_reaches_the_record(tmp_path):
    net = network(DOCUMENT, out=tmp_path)
    secrets = [net.session.driver._clock._scheduler._key]
    for name, node in net.nodes.items():
        node.host._incarnation = f"incarnation of {name}"
        secrets.append(node.host._incarnation)
    net.run()
    secrets += [peer.key for peer in net.nodes["0"].host.engine.assign.peers]
    written = b"".join(contents(tmp_path).values())
    assert not [secret for secret in secrets if secret.encode() in written]


def test_a_busy_port_leaves_nothing_that_blocks_the_next_try(tmp_path):
    path, out = write(tmp_path / "ring.toml", DOCUMENT), tmp_path / "out"
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = cli("coordinator", path, "--out", out, "--port", busy.getsockname()[1])
    assert done.returncode == 2
    assert contents(out) == {}
