"""Nodes die, freeze, leave, come back and join, on the virtual network."""

import numpy as np
import pytest
from virtual import kinds, play

import tickmesh
from support import optimum, quadratic
from tickmesh.nodes.objectives import Objective
from tickmesh.planning.planner import make_plan

FAST = {"name": "extra", "step": 0.2}
DOCUMENT = quadratic(5, algorithm=FAST)
LONG = DOCUMENT | {"run": {"period": 0.5}}
"""Its ticks are slow enough for a node to be away for a while."""


def assert_optimal(result, answer, lost=(), left=()):
    assert (result.status, result.lost, result.left) == ("optimal", list(lost), list(left))
    assert np.abs(result.x - answer).max() < 1e-8


def test_a_silent_node_is_evicted_after_evict_after():
    result = play(DOCUMENT | {"run": {"evict_after": 30}}, {10: lambda net: net.nodes["2"].kill()})
    assert_optimal(result, optimum(DOCUMENT, without=[2]), lost=["2"])
    assert 29 <= next(event.seconds for event in result.events if event.kind == "lost") <= 32


def test_a_node_that_leaves_is_not_lost():
    result = play(DOCUMENT, {10: lambda net: net.nodes["2"].leave()})
    assert_optimal(result, optimum(DOCUMENT, without=[2]), left=["2"])
    assert result.seconds["ticks"] < 5


@pytest.mark.parametrize(("seconds", "evicted"), [(8, False), (20, True)])
def test_a_frozen_node_does_no_harm(seconds, evicted):
    def freeze(net):
        net.nodes["2"].freeze()
        net.timeline.after(seconds, net.nodes["2"].thaw)

    result = play(LONG, {5: freeze})
    assert_optimal(result, optimum(DOCUMENT))
    assert ("lost" in kinds(result)) == evicted


def test_broken_connections_are_reopened_and_change_no_bit():
    def sever(net):
        for node in net.nodes.values():
            for end in node.ends():
                end.sever()

    result = play(DOCUMENT, {5: sever, 20: sever})
    assert result.epochs == 1
    assert np.array_equal(result.x, tickmesh.simulate(DOCUMENT).x)


def test_a_new_agent_joins_with_its_own_cost():
    whole = quadratic(6, algorithm=FAST)
    first = {key: whole["objective"][key][:5] for key in ("hessian", "linear")}
    cost = Objective.from_cost(make_plan(tickmesh.scenario(whole)).cost.take(np.array([5])))
    document = DOCUMENT | {"objective": {"kind": "quadratic", **first}}
    result = play(document, {10: lambda net: net.add(["annex"], cost, ["0", "3"])})
    assert_optimal(result, optimum(whole))
    assert (result.agents[-1], result.error) == ("annex", None)


def test_a_loss_that_splits_the_graph_is_named():
    result = play(DOCUMENT | {"graph": {"kind": "path", "nodes": 5}}, {10: lambda net: net.nodes["2"].kill()})
    assert (result.status, result.lost) == ("settled", ["2"])
    assert "split into 2 pieces (0 and 1; 3 and 4)" in result.reason


def test_a_run_with_nobody_left_fails_and_keeps_its_samples():
    result = play(DOCUMENT, {10: lambda net: [node.kill() for node in net.nodes.values()]})
    assert (result.status, len(result.lost)) == ("failed", 5)
    assert result.history.ticks[-1] >= 10


@pytest.mark.parametrize("hosts", [None, 2])
def test_a_declared_crash_gives_the_simulators_bits(hosts):
    crashes = [
        {"kind": "crash", "nodes": [1], "start": 7, "stop": 30},
        {"kind": "crash", "nodes": [4], "start": 40},
    ]
    document = DOCUMENT | {"faults": crashes}
    result = play(document, hosts=hosts)
    assert_optimal(result, optimum(DOCUMENT, without=[4]), lost=["4"])
    assert np.array_equal(result.x, tickmesh.simulate(document).x)


def test_a_new_epoch_at_an_optimum_of_zero_is_no_divergence():
    document = {
        "graph": {"kind": "complete", "nodes": 4},
        "objective": {"kind": "average", "values": [-3, -1, 1, 3]},
        "algorithm": {"name": "extra", "step": 0.5},
        "faults": [{"kind": "loss", "probability": 0, "start": 300, "restart": True}],
    }
    assert_optimal(tickmesh.simulate(document), 0)
