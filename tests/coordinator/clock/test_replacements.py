"""Services that are stopped and started again, by hand or by a platform, on the virtual network."""

import copy
from functools import partial

import numpy as np
import pytest
from virtual import kinds, network, play

import tickmesh
from support import optimum, quadratic
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.entries import Commit
from tickmesh.drills import virtual
from tickmesh.running.session import Session

DOCUMENT = quadratic(run={"period": 0.001, "window": 2})


@pytest.fixture
def managed(monkeypatch):
    monkeypatch.setattr(virtual, "Session", partial(Session, managed=True))


def assert_whole(result):
    assert (result.status, result.agents, result.lost, result.left) == ("optimal", list("012345"), [], [])
    assert np.abs(result.x - optimum(DOCUMENT)).max() < 1e-8
    assert "only" not in result.reason


def stopped_one_by_one(out):
    def stop(net):
        for place, node in enumerate(net.nodes.values()):
            net.timeline.after(0.02 * place, node.leave)

    assert play(DOCUMENT, {10: stop}, out=out).status == "failed"


def resumed(out, monkeypatch, agents):
    """The nodes come half a second apart."""
    monkeypatch.setattr(virtual, "Session", lambda *given, **more: Session(*given, **more | {"resume": True}))
    net = network(DOCUMENT, out=out)
    for node in net.nodes.values():
        node.kill()
    for place, agent in enumerate(agents):
        net.timeline.after(0.5 * place, net.start, [agent])
    return net.run(patience=600)


@pytest.mark.parametrize("order", ["543210", "012345"])
def test_a_resumed_run_waits_for_the_nodes_that_were_stopped_before_it(order, tmp_path, monkeypatch):
    stopped_one_by_one(tmp_path)
    assert len(tickmesh.load(tmp_path).history.ticks) > 10  # epochs without some were recorded
    assert_whole(resumed(tmp_path, monkeypatch, order))


def test_a_resumed_run_waits_once_for_a_node_that_never_comes_and_says_whom_it_lacks(tmp_path, monkeypatch):
    stopped_one_by_one(tmp_path)
    result = resumed(tmp_path, monkeypatch, "01234")
    assert np.abs(result.x - optimum(DOCUMENT, without=[5])).max() < 1e-8
    assert result.reason.endswith(". This result is from only 5 of the 6 planned agents, without agent 5.")
    assert 60 <= result.seconds["ticks"] < 65


def test_a_network_that_lived_on_does_not_wait_for_an_agent_that_had_left(tmp_path):
    def both(net):
        net.crash_coordinator(1)
        net.nodes["3"].kill()

    result = play(DOCUMENT, {10: lambda net: net.nodes["2"].leave(), 20: both}, out=tmp_path)
    assert (result.left, result.lost) == (["2"], ["3"])
    assert result.seconds["ticks"] < 20


@pytest.mark.parametrize("how", ["leave", "kill"])
def test_a_managed_run_stands_still_until_a_node_is_replaced(managed, how):
    def drain(net):
        getattr(net.nodes["2"], how)()
        net.timeline.after(45, net.start, ["2"])

    result = play(DOCUMENT, {10: drain})
    assert_whole(result)
    assert (result.epochs, kinds(result).count("waiting")) == (2, 1)
    first = np.flatnonzero(result.history.epochs == 1)[0]
    assert np.array_equal(result.history.x[first], result.history.x[first - 1])


def test_a_managed_run_goes_on_without_a_node_that_is_not_replaced_in_time(managed):
    result = play(DOCUMENT, {10: lambda net: net.nodes["2"].leave()})
    assert (result.status, result.left) == ("optimal", ["2"])
    assert "only 5 of the 6 planned agents, without agent 2" in result.reason
    assert 60 <= result.seconds["ticks"] < 65


@pytest.mark.parametrize("delay", [0, 0.5, 3])
def test_a_machine_that_is_drained_takes_a_node_and_the_coordinator_with_it(managed, delay, tmp_path):
    def drain(net):
        net.nodes["2"].leave()
        net.timeline.after(delay, net.crash_coordinator, 5)
        net.timeline.after(40, net.start, ["2"])

    assert_whole(play(DOCUMENT, {10: drain}, out=tmp_path))


@pytest.mark.parametrize("hosts", [None, 1])
def test_an_endless_managed_run_waits_only_when_nobody_is_left(managed, hosts):
    def restart(net):
        net.nodes["0"].leave()
        net.timeline.after(1, net.start, ["0"])
        net.timeline.after(3, lambda: net._act(Clock.interrupt))

    net = network(DOCUMENT | {"run": {"ticks": "unlimited", "period": 0.002}}, {10: restart}, hosts)
    present = set()
    net.session.journal.observers.append(
        lambda entry: isinstance(entry, Commit) and present.add(np.isfinite(entry.x[:, 0]).sum())
    )
    result = net.run()
    assert present == ({6} if hosts else {5, 6})
    assert np.abs(result.x - optimum(DOCUMENT)).max() < 1e-8


@pytest.mark.parametrize("name", ["0", "5"])
def test_the_neighbours_of_a_node_that_comes_back_under_another_address_are_told_it(name):
    def move(net):
        node, vacant = net.nodes[name], copy.copy(net.nodes[name])
        vacant.alive = False
        net.by_url[node.url], net.by_url["elsewhere"], node.url = vacant, node, "elsewhere"
        node.go_offline(1)

    result = play(DOCUMENT, {10: move})
    assert_whole(result)
    assert (kinds(result).count("moved"), result.epochs) == (1, 2)
