"""Directed graphs: how they are given, and the two rules that work on them."""

import networkx as nx
import numpy as np
import pytest
from virtual import Plant, play

import tickmesh
from support import optimum, quadratic
from tickmesh.nodes.rules.pushing import PushSum
from tickmesh.planning.planner import make_plan
from tickmesh.results.records import Recorded

ARROWS = [(agent, (agent + 1) % 12) for agent in range(12)] + [(0, 5), (3, 9), (7, 2), (10, 4), (1, 0)]
GRAPH = {"nodes": 12, "edges": ARROWS, "directed": True}
VALUES = np.random.default_rng(1).normal(20, 3, (12, 2))
LOSS = [{"kind": "loss", "probability": 0.3}]


def problem(rule, **tables):
    if rule == "push-sum":
        return {"graph": GRAPH, "objective": {"kind": "average", "values": VALUES}} | tables, VALUES.mean(
            axis=0
        )
    document = quadratic(12, graph=GRAPH, algorithm={}) | tables
    return document, optimum(document)


def matrices():
    linked = np.eye(12)
    linked[tuple(np.array(ARROWS).T[::-1])] = 1
    return linked / linked.sum(axis=1, keepdims=True), linked / linked.sum(axis=0)


def test_the_rules_follow_their_equations():
    pull, push = matrices()
    run, pushed = {"ticks": 15, "tolerance": 0}, np.linalg.matrix_power(push, 15)
    found = tickmesh.simulate(problem("push-sum", run=run)[0])
    assert found.x == pytest.approx(pushed @ VALUES / pushed.sum(axis=1, keepdims=True), abs=1e-12)

    document, _ = problem("push-pull", run=run | {"start": 1}, algorithm={"step": 0.02})
    hessian, linear = (np.array(document["objective"][key]) for key in ("hessian", "linear"))
    x, y = np.ones((12, 2)), hessian - linear
    for _ in range(15):
        x, before = pull @ x - 0.02 * y, x
        y = push @ y + hessian * (x - before)
    found = tickmesh.simulate(document)
    assert found.x == pytest.approx(x, abs=1e-12)
    assert found.traffic["messages"] == 15 * len(ARROWS)


@pytest.mark.parametrize("rule", ["push-sum", "push-pull"])
@pytest.mark.parametrize(
    "faults",
    [
        [],
        LOSS,
        [*LOSS, {"kind": "delayed", "nodes": [0, 7], "ticks": 5}],
        [{"kind": "partition", "groups": [[0, 1, 2]], "start": 5, "stop": 1500}],
        [{"kind": "crash", "nodes": [6], "start": 10, "stop": 100}],
        [{"kind": "liar", "nodes": [6], "start": 10, "stop": 100}],
    ],
    ids=["healthy", "loss", "late and loss", "split", "crash", "liar"],
)
def test_they_are_chosen_and_exact_in_one_process_and_in_many(rule, faults):
    document, best = problem(rule, faults=faults)
    result = tickmesh.simulate(document)
    assert (result.status, result.scenario.algorithm.name) == ("optimal", rule)
    assert np.abs(result.x - best).max() < 1e-9
    assert result.suspects == ["6" for fault in faults if fault["kind"] == "liar"]
    if faults == LOSS:
        assert np.array_equal(play(document, hosts=5).x, result.x)


def test_push_pull_runs_as_processes_and_its_record_keeps_the_directions(tmp_path):
    document, best = problem("push-pull", faults=LOSS)
    assert np.abs(tickmesh.run(document, hosts=3, out=tmp_path).x - best).max() < 1e-9
    assert sorted(map(tuple, Recorded(tmp_path).topology.arrows.tolist())) == sorted(ARROWS)


@pytest.mark.parametrize("graph", [{"kind": "ring", "nodes": 8}, {"kind": "erdos-renyi", "nodes": 150}])
def test_the_automatic_step_suits_other_graphs(graph):
    document = quadratic(graph["nodes"], graph=graph | {"directed": True}, algorithm={}, faults=LOSS)
    result = tickmesh.simulate(document)
    assert result.status == "optimal"
    assert np.abs(result.x - optimum(document)).max() < 1e-9


def test_push_sum_keeps_its_precision_when_its_sums_have_grown(monkeypatch):
    """As after 10¹² ticks."""
    start = PushSum.start

    def late(self, x, block):
        state, grown = start(self, x, block), np.repeat([1e12, 0], 3)
        return state._replace(pushed=state.pushed + grown, taken=state.taken + grown)

    monkeypatch.setattr(PushSum, "start", late)
    document, best = problem("push-sum", faults=LOSS, run={"tolerance": 1e-12})
    assert np.abs(tickmesh.simulate(document).x - best).max() < 1e-11


@pytest.mark.parametrize("rule", ["push-sum", "push-pull"])
def test_a_live_network_follows_a_new_reading(rule):
    objective = {"kind": "average", "values": [1, 2, 3, 4]}
    graph = {"kind": "ring", "nodes": 4, "directed": True}
    with Plant({"graph": graph, "objective": objective, "algorithm": {"name": rule}}) as plant:
        plant.wait(1)
        plant.put("0", values=101)
        plant.wait(10)
        assert plant.error(27.5) < 1e-9


@pytest.mark.parametrize("rule", ["push-sum", "push-pull"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "crash", "nodes": [5]}, "hear from each other"),
        ({"kind": "cut", "links": [[0, 5]]}, "deliver nothing"),
    ],
)
def test_a_lasting_break_is_named(rule, fault, cause):
    result = tickmesh.simulate(problem(rule, faults=[fault | {"start": 3}], run={"ticks": 600})[0])
    assert result.status in ("settled", "unfinished")
    assert cause in result.reason


def planned(graph, **tables):
    return make_plan(tickmesh.scenario(graph=graph, objective={"kind": "private"}, **tables))


def test_agents_that_are_cut_off_are_named():
    graph = {"edges": [*zip("abc", "bca", strict=True), ("in", "a"), ("b", "out")], "directed": True}
    with pytest.raises(tickmesh.InputError, match=r"reaches agent in\. Nothing from agent out reaches"):
        planned(graph)
    topology = planned(graph | {"component": "largest"}).topology
    assert (topology.ids, sorted(topology.arrows.tolist())) == (list("abc"), [[0, 1], [1, 2], [2, 0]])


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"algorithm": {"name": "nids"}}, "lead both ways.*Use push-pull"),
        ({"weights": {"kind": "fastest"}}, "follow from the degrees"),
        ({"constraint": {"lower": 0}}, "No rule can solve it"),
    ],
)
def test_what_needs_two_ways_is_refused(tables, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        tickmesh.simulate(problem("push-pull", **tables)[0])


@pytest.mark.parametrize("analysis", [tickmesh.inspect, tickmesh.certify, tickmesh.tune])
def test_the_analyses_say_why_they_do_not_apply(analysis):
    with pytest.raises(tickmesh.InputError, match="symmetric weights"):
        analysis(problem("push-pull")[0])


def write_matrix_market(graph, path):
    from scipy.io import mmwrite

    mmwrite(path, nx.to_scipy_sparse_array(graph))


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.gml", nx.write_gml),
        ("a.graphml", nx.write_graphml),
        ("a.net", nx.write_pajek),
        ("a.mtx", write_matrix_market),
        ("a.csv", lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph), "%d", ",")),
        ("a.txt", lambda graph, path: nx.write_edgelist(graph.to_directed(), path, data=False)),
    ],
)
def test_a_file_keeps_its_directions_only_if_asked(name, write, kind, tmp_path):
    graph = kind(ARROWS)
    write(graph, tmp_path / name)
    for keys, expected in (({"directed": True}, graph), ({}, graph.to_undirected())):
        topology = planned({"file": tmp_path / name} | keys, algorithm={"name": "push-sum"}).topology
        numbers = np.array(list(map(int, topology.ids)))
        arrows = (numbers - numbers.min())[topology.arrows].tolist()
        assert sorted(map(tuple, arrows)) == sorted(expected.to_directed().edges)
    assert len(planned(graph).topology.arrows) == graph.to_directed().size()
