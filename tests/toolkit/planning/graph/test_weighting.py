import itertools
import sys

import cvxpy
import networkx as nx
import numpy as np
import pytest

import tickmesh
from tickmesh.planning.graph.topology import build_topology
from tickmesh.planning.graph.weighting import build_weights, missing_links, weighable

U = np.array([[1, 1], [2, 1], [3, 2], [4, 2]], dtype=float)
P = U @ np.linalg.pinv(U)
PAIRS = list(itertools.combinations(range(4), 2))


def network(graph, basis=None, **weights):
    tables = {} if basis is None else {"constraint": {"basis": basis}}
    scenario = tickmesh.scenario(graph=graph, weights=weights, objective={"kind": "private"}, **tables)
    return scenario, build_topology(scenario.graph, 0, [])


def matrix(scenario, topology):
    topology = weighable(scenario, topology, [])
    return build_weights(scenario, topology).matrix(topology).toarray()


@pytest.mark.parametrize(("without", "sigma"), [((1, 2), 0.149071), ((0, 3), 0.516398)])
def test_fastest_weights_are_the_default_under_a_subspace_and_reach_the_known_sigma(without, sigma):
    w = matrix(*network({"nodes": 4, "edges": [pair for pair in PAIRS if pair != without]}, U))
    assert np.linalg.norm(w - P, 2) == pytest.approx(sigma, abs=1e-6)
    assert w[without] == 0
    assert np.abs(w @ U - U).max() < 1e-13


@pytest.mark.parametrize("size", [7, 40])
def test_fastest_weights_on_a_path_reach_the_closed_form(size):
    w = matrix(*network({"kind": "path", "nodes": size}, kind="fastest"))
    assert np.linalg.norm(w - 1 / size, 2) == pytest.approx(np.cos(np.pi / size), abs=1e-6)
    assert np.abs(w.sum(axis=1) - 1).max() < 1e-15


def test_fastest_weights_follow_a_graph_that_has_split():
    scenario, topology = network({"kind": "path", "nodes": 8}, kind="fastest")
    left = topology.among(np.arange(8) != 3)
    values = np.linalg.eigvalsh(build_weights(scenario, left).matrix(left).toarray())
    assert np.sort(np.abs(values))[-3:] == pytest.approx([np.cos(np.pi / 4), 1, 1], abs=1e-6)


@pytest.mark.parametrize("kind", ["ring", "path"])
def test_a_graph_with_no_valid_weights_gets_as_few_links_as_brute_force_finds(kind):
    scenario, topology = network({"kind": kind, "nodes": 4}, U)
    edges = [tuple(edge) for edge in topology.edges.tolist()]
    absent = [pair for pair in PAIRS if pair not in edges]

    def works(added):
        """I − W = NXNᵀ with X ≻ 0, where each absent link is one linear condition on X."""
        null = np.linalg.svd(U)[0][:, 2:]
        cells = [np.outer(null[i], null[j]) for i, j in absent if (i, j) not in added]
        rows = np.array([[c[0, 0], c[0, 1] + c[1, 0], c[1, 1]] for c in cells]).reshape(-1, 3)
        x = np.random.default_rng(0).normal(size=(500, 3)) @ (np.eye(3) - np.linalg.pinv(rows) @ rows)
        return (x[:, 0] * x[:, 2] - x[:, 1] ** 2 > 1e-6).any()

    fewest = next(k for k in range(4) if any(map(works, itertools.combinations(absent, k))))
    added = [tuple(link) for link in missing_links(scenario, topology).tolist()]
    assert works(added)
    assert len(added) == fewest > 0
    with pytest.raises(tickmesh.InputError, match="add_edges = true"):
        weighable(scenario, topology, [])
    w = matrix(*network({"kind": kind, "nodes": 4}, U, add_edges=True))
    assert np.linalg.norm(w - P, 2) < 1


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        (np.full((4, 4), 0.25), "WU = U"),
        (np.eye(4), "σ is 1"),
        (P - 1.2 * (np.eye(4) - P), "σ is 1.2"),
        (P + np.triu(np.ones((4, 4)), 1), "symmetric"),
        (np.eye(3), "4 rows"),
    ],
)
def test_given_weights_that_break_a_condition_are_refused(values, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        matrix(*network({"kind": "complete", "nodes": 4}, U, kind="matrix", values=values))


def test_valid_weights_for_a_subspace_are_used_as_given():
    given = P + 0.19 * (np.eye(4) - P)
    w = matrix(*network({"kind": "complete", "nodes": 4}, U, kind="matrix", values=given))
    assert np.abs(w - given).max() < 1e-15


@pytest.mark.parametrize(
    ("basis", "weights", "complaint"),
    [
        (U, {"kind": "metropolis"}, "fastest"),
        (U, {"probability": 0.5}, "cannot change"),
        (U[:3], {}, "a row for each of the 4"),
        (None, {"kind": "laplacian", "epsilon": 0.5}, "below 0.5"),
        (None, {"cycle": [[[0, 1]], [[0, 2]]]}, r"cycle\[1\]: agents 0 and 2 have no link"),
        (None, {"cycle": [[[0, 1]], [[2, 3]]]}, "do not connect"),
    ],
)
def test_weights_that_cannot_work_are_refused(basis, weights, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        matrix(*network({"kind": "ring", "nodes": 4}, basis, **weights))


def test_fastest_weights_match_a_general_solver_on_an_irregular_graph():
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.5, seed=1)
    w, sigma = cvxpy.Variable((14, 14), symmetric=True), cvxpy.Variable()
    zeros = [w[pair] == 0 for pair in nx.non_edges(graph)]
    bounds = [w - 1 / 14 << sigma * np.eye(14), w - 1 / 14 >> -sigma * np.eye(14)]
    cvxpy.Problem(cvxpy.Minimize(sigma), [cvxpy.sum(w, axis=1) == 1, *zeros, *bounds]).solve("CLARABEL")
    ours = matrix(*network(graph, kind="fastest"))
    assert np.linalg.norm(ours - 1 / 14, 2) == pytest.approx(sigma.value, abs=1e-6)


def test_only_the_search_for_links_needs_cvxpy_and_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    star = matrix(*network({"kind": "star", "nodes": 11}, kind="fastest"))
    assert np.linalg.norm(star - 1 / 11, 2) == pytest.approx(10 / 12, abs=1e-6)
    with pytest.raises(tickmesh.InputError, match=r"pip install '\.\[analysis\]'"):
        matrix(*network({"kind": "ring", "nodes": 4}, U))
