"""Links that change during a run: as the scenario schedules, as an agent asks, or as a node comes back."""

import networkx as nx
import numpy as np
import pytest
from virtual import Plant, kinds, play

import tickmesh
from tickmesh.results.records import Recorded

VALUES = [1.0, 5.0, -2.0, 8.0, 0.5, 11.5]
RING = {"graph": {"kind": "ring", "nodes": 6}, "objective": {"kind": "average", "values": VALUES}}
PATH = RING | {"graph": {"kind": "path", "nodes": 6}}
CHORD = {"tick": 7, "add_links": [[0, 3]], "remove_links": [[0, 1]]}


def links(topology):
    return {"".join(sorted(topology.named(link))) for link in topology.edges}


def heard(plant, name):
    """Whom the node really exchanges with."""
    return {peer.name for peer in plant.nodes[name].host.engine.assign.peers}


def ask(plant, agent, neighbours):
    answers, node = [], plant.nodes[agent]
    node.do(node.host.links.ask, agent, list(neighbours), answers.append)
    plant.wait(1)
    [answer] = answers
    return answer


def metropolis(graph):
    weights = np.zeros((len(graph), len(graph)))
    for one, other in graph.edges:
        weights[one, other] = weights[other, one] = 1 / (1 + max(graph.degree[one], graph.degree[other]))
    return weights + np.diag(1 - weights.sum(axis=1))


def test_after_a_scheduled_change_the_estimates_go_on_with_the_new_graphs_weights():
    document = RING | {"algorithm": {"name": "dgd", "step": 0.1}, "run": {"ticks": 15, "tolerance": 0}}
    x, graph = np.array(VALUES), nx.cycle_graph(6)
    for tick in range(15):
        if tick == 7:
            graph.add_edge(0, 3)
            graph.remove_edge(0, 1)
        x = metropolis(graph) @ x - 0.1 * (x - VALUES)
    simulated = tickmesh.simulate(document | {"changes": [CHORD]})
    assert np.allclose(simulated.x.ravel(), x, rtol=0, atol=1e-13)
    assert np.array_equal(play(document | {"changes": [CHORD]}).x, simulated.x)


@pytest.mark.parametrize("rule", [None, "gossip", "extra", "diging", "pi", "admm", "matrix-admm", "totals"])
def test_automatic_keys_suit_a_graph_that_goes_from_complete_to_a_path_to_a_star(rule):
    path = [[k, k + 1] for k in range(5)]
    others = [link for link in map(list, nx.complete_graph(6).edges) if link not in path]
    star = {"tick": 9, "add_links": [[0, k] for k in range(2, 6)], "remove_links": path[1:]}
    result = tickmesh.simulate(
        RING
        | {"graph": {"kind": "complete", "nodes": 6}, "algorithm": {"name": rule}}
        | {
            "changes": [{"tick": 1, "remove_links": others}, star],
            "faults": [{"kind": "loss", "probability": 0.1}],
        }
    )
    assert result.status == "optimal"
    assert np.allclose(result.x, np.mean(VALUES), atol=1e-8)
    assert kinds(result).count("linked") == 2


def test_designed_weights_and_the_reduced_form_follow_the_links():
    designed = tickmesh.simulate(RING | {"weights": {"kind": "fastest"}, "changes": [CHORD]})
    assert designed.status == "optimal"
    objective = {"kind": "quadratic", "hessian": 1}
    objective |= {"variables": [[k // 2] for k in range(6)], "linear": [[value] for value in VALUES]}
    reduced = tickmesh.simulate(
        RING | {"objective": objective, "changes": [CHORD]} | {"algorithm": {"name": "pi", "reduced": True}}
    )
    assert reduced.status == "optimal"
    assert np.allclose(np.nanmean(reduced.x, axis=0), np.reshape(VALUES, (3, 2)).mean(axis=1), atol=1e-7)


@pytest.mark.parametrize(
    ("tables", "change", "why"),
    [
        (PATH, {"remove_links": [[3, 4]]}, "split the graph, and leave agents 4 and 5"),
        ({}, {"remove_links": [[0, 2]]}, "agents 0 and 2 have no link"),
        ({}, {"add_links": [[0, 9]]}, "add_links: unknown agent '9'"),
        ({}, {"add_links": [[2, 2]]}, "its own neighbour"),
        ({}, CHORD | {"tick": None}, "tick: is missing"),
        ({"graph": nx.cycle_graph(6, nx.DiGraph)}, CHORD, "the graph is directed"),
        ({"weights": {"kind": "matrix", "values": metropolis(nx.cycle_graph(6))}}, CHORD, "weights.values"),
        ({"constraint": {"basis": np.ones((6, 1))}}, CHORD, "constraint.basis"),
        ({"weights": {"kind": "laplacian", "epsilon": 0.45}}, {"add_links": [[0, 3]]}, "too large for this"),
    ],
)
def test_a_scheduled_change_that_cannot_work_is_refused_before_the_run(tables, change, why):
    with pytest.raises(tickmesh.InputError, match=why):
        tickmesh.simulate(RING | tables | {"changes": [{"tick": 5} | change]})


def test_a_record_resumes_with_the_links_of_its_epoch_and_a_cut_on_a_link_that_is_gone(tmp_path):
    cuts = [{"kind": "cut", "links": [link], "start": 2, "stop": 12} for link in ([0, 1], [0, 3])]
    document = RING | {"algorithm": {"name": "extra"}, "changes": [CHORD], "faults": cuts}
    disturbed = play(document, {10: lambda made: made.crash_coordinator(1)}, out=tmp_path)
    assert "resumed" in kinds(disturbed)
    assert np.array_equal(disturbed.x, tickmesh.simulate(document).x)
    assert links(Recorded(tmp_path).topology) == {"03", "05", "12", "23", "34", "45"}


def test_an_agent_gets_the_neighbours_that_it_asks_for_and_keeps_its_estimate():
    with Plant(RING) as plant:
        plant.wait(10)
        first = len(plant.entries)
        assert ask(plant, "0", "23") == ""
        assert (heard(plant, "0"), heard(plant, "1"), heard(plant, "3")) == (
            {"2", "3"},
            {"2"},
            {"0", "2", "4"},
        )
        commits = [entry for entry in plant.entries[first:] if hasattr(entry, "x")]
        assert np.allclose(next(one.x for one in commits if one.point.epoch == 1), np.mean(VALUES))
        plant.put("0", values=7)
        plant.wait(10)
        assert plant.error(np.mean(VALUES) + 1) < 1e-8
        assert plant.events("linked")[0].text == "The links change: added 0–2 and 0–3; removed 0–1 and 0–5."


def test_a_request_that_would_split_the_living_agents_changes_nothing():
    with Plant(RING) as plant:
        plant.wait(1)
        plant.nodes["3"].leave()
        plant.wait(1)
        epoch = plant.clock.epoch.number
        assert "leave agents 1 and 2 with no path" in ask(plant, "0", "5")
        assert "split the graph" in ask(plant, "0", "3")
        assert "split the graph" in ask(plant, "0", "")
        assert "unknown agent '9'" in ask(plant, "0", "19")
        assert ask(plant, "0", "15") == ""
        assert plant.clock.epoch.number == epoch


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_links_outlive_the_coordinator_with_or_without_its_record(tmp_path, recorded, seed):
    with Plant(RING, out=tmp_path if recorded else None, seed=seed) as plant:
        plant.wait(1)
        assert ask(plant, "4", "015") == ask(plant, "0", "12") == ""
        plant.network.add(["n"], tickmesh.Objective.from_cost(plant.plan.cost.take(np.array([0]))), ["4"])
        plant.wait(1)
        before = links(plant.clock.members.topology)
        assert before == {"01", "02", "12", "14", "23", "45", "4n"}
        plant.network.crash_coordinator(2)
        plant.wait(20)
        assert links(plant.clock.epoch.topology) == before
        assert heard(plant, "4") == {"1", "5", "n"}
        assert plant.error(np.mean([*VALUES, VALUES[0]])) < 1e-8


def test_a_request_that_is_made_while_the_coordinator_is_away_is_granted_on_its_return():
    with Plant(RING) as plant:
        plant.wait(1)
        plant.network.crash_coordinator(2)
        answers, node = [], plant.nodes["0"]
        node.do(node.host.links.ask, "0", ["3"], answers.append)
        plant.wait(6)
        assert (answers, heard(plant, "0")) == ([""], {"3"})


def come_back(plant, name, neighbours, cost=None):
    plant.nodes[name].leave()
    plant.wait(1)
    plant.network.add([name], cost, list(neighbours))
    plant.wait(1)


def test_a_node_that_comes_back_with_other_neighbours_gets_them_unless_that_splits_the_graph():
    with Plant(RING) as plant:
        plant.wait(1)
        come_back(plant, "0", "3")
        assert heard(plant, "0") == {"3"}
        come_back(plant, "3", "2")
        assert plant.nodes["3"].host.stopped.status == "refused"
        assert "split the graph" in plant.nodes["3"].host.stopped.reason


def test_a_restart_with_the_same_neighbours_keeps_the_links_that_others_have_made_to_it():
    with Plant(RING) as plant:
        cost = tickmesh.Objective.from_cost(plant.plan.cost.take(np.array([0])))
        for name, neighbour in ("a0", "ba"):
            plant.network.add([name], cost, [neighbour])
            plant.wait(1)
        for _ in range(2):
            come_back(plant, "a", "0", cost)
            assert heard(plant, "a") == {"0", "b"}


def test_an_agent_that_was_dropped_while_away_comes_back_on_its_first_links():
    with Plant(PATH) as plant:
        plant.wait(1)
        plant.nodes["5"].leave()
        plant.wait(1)
        assert ask(plant, "4", "3") == ""
        plant.network.start(["5"])
        plant.wait(20)
        assert heard(plant, "5") == {"4"}
        assert plant.error(np.mean(VALUES)) < 1e-8


def test_a_scheduled_change_is_skipped_if_requests_have_made_it_split_the_graph():
    def drop_a_link(made):
        node = made.nodes["3"]
        node.do(node.host.links.ask, "3", ["2"], lambda _: None)

    document = RING | {"changes": [{"tick": 300, "remove_links": [[0, 1]]}], "algorithm": {"name": "extra"}}
    result = play(document, {5: drop_a_link})
    assert result.status == "optimal"
    assert ["split" in event.text for event in result.events if event.kind == "skipped"] == [True]
