"""From `[graph]` to agents and links: the families, and every public graph."""

import networkx as nx
import pytest

import tickmesh
from support import data
from tickmesh.planning.graph.topology import build_topology
from tickmesh.protocol.scenario import GraphSpec


def built(seed=0, **keys):
    notes = []
    topology = build_topology(GraphSpec.parse(keys, "graph"), seed, notes)
    graph = nx.empty_graph(topology.ids)
    graph.add_edges_from(topology.named(edge) for edge in topology.edges)
    assert len(graph.edges) == len(topology.edges)
    return graph, notes


@pytest.mark.parametrize(
    ("name", "agents", "links", "note"),
    [
        ("Abilene.gml", 11, 14, None),
        ("Abilene.graphml", 11, 14, None),
        ("Cogentco.gml", 197, 243, "merged 2 parallel links."),
        ("Cogentco.graphml", 197, 243, "merged 2 parallel links."),
        ("karate.mtx", 34, 78, None),
        ("as20graph.txt", 6474, 12572, "merged 12,572 parallel links and dropped 1,323 self-loops."),
    ],
)
def test_a_public_graph_has_its_published_size(name, agents, links, note):
    graph, notes = built(file=str(data(f"graphs/{name}")))
    assert (len(graph), len(graph.edges)) == (agents, links)
    assert notes[0].startswith(f"{name}: read {agents:,} agents and {links:,} links from ")
    assert [one for one in notes[1:] if "ignored the links'" not in one] == [f"{name}: {note}"] * bool(note)


def test_the_karate_club_is_the_one_that_networkx_knows():
    assert nx.is_isomorphic(built(file=str(data("graphs/karate.mtx")))[0], nx.karate_club_graph())


@pytest.mark.parametrize("name", ["Ntt.gml", "Ntt.graphml"])
def test_a_graph_in_pieces_is_refused_with_their_names_unless_the_largest_is_asked_for(name):
    whole = nx.Graph(nx.read_graphml(data("graphs/Ntt.graphml")))
    largest = max(nx.connected_components(whole), key=len)
    with pytest.raises(tickmesh.InputError, match=r'16 pieces.*graph\.component = "largest"') as caught:
        built(file=str(data(f"graphs/{name}")))
    assert set(str(caught.value).partition("rest: ")[2].partition(".")[0].split("; ")) == set(whole) - largest
    graph, notes = built(file=str(data(f"graphs/{name}")), component="largest")
    assert list(graph) == [agent for agent in whole if agent in largest]
    assert nx.utils.edges_equal(graph.edges, whole.subgraph(largest).edges)
    assert "kept the largest of 16 pieces" in notes[-1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"kind": "ring", "nodes": 5}, nx.cycle_graph(5)),
        ({"kind": "ring", "nodes": 2}, nx.path_graph(2)),
        ({"kind": "ring", "nodes": 1}, nx.empty_graph(1)),
        ({"kind": "path", "nodes": ["c", "a", "b"]}, nx.path_graph("cab")),
        ({"kind": "star", "nodes": 5}, nx.star_graph(4)),
        ({"kind": "complete", "nodes": 5}, nx.complete_graph(5)),
        ({"kind": "grid", "nodes": 12}, nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
        (
            {"kind": "grid", "rows": 3, "columns": 2},
            nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 2)),
        ),
        ({"kind": "clusters", "clusters": [4, 4]}, nx.barbell_graph(4, 0)),
        ({"edges": [["b", 7], [7.0, "a"]]}, nx.path_graph("b7a")),
    ],
)
def test_a_family_is_the_one_that_networkx_builds(keys, expected):
    graph, expected = built(**keys)[0], nx.relabel_nodes(expected, str)
    assert list(graph) == list(expected)
    assert nx.utils.edges_equal(graph.edges, expected.edges)


@pytest.mark.parametrize("kind", ["erdos-renyi", "geometric", "regular", "small-world", "scale-free"])
def test_a_random_family_is_connected_and_follows_the_seed(kind):
    first, again, other = (built(seed, kind=kind, nodes=40)[0] for seed in (1, 1, 2))
    assert len(first) == 40
    assert nx.is_connected(first)
    assert list(first.edges) == list(again.edges) != list(other.edges)


@pytest.mark.parametrize("pair", [["07", "7"], ["Lab", "lab"], ["3", "3.0"]])
def test_ids_that_may_be_one_agent_are_noted(pair):
    assert built(edges=[pair])[1] == [f"graph: {pair[0]!r} and {pair[1]!r} are taken as two agents."]


def test_labels_and_places_follow_their_agents_into_the_largest_piece_and_through_a_join(tmp_path):
    graph = nx.empty_graph(["cellar"])
    nx.add_path(graph, ["hall", "lab"])
    nx.set_node_attributes(graph, {"cellar": [0, -1], "lab": [2, 3]}, "pos")
    nx.write_gml(graph, tmp_path / "rooms.gml")
    topology = build_topology(GraphSpec(file=str(tmp_path / "rooms.gml"), component="largest"), 0, [])
    assert (topology.ids, topology.labels) == (["1", "2"], ["hall", "lab"])
    joined = topology.joined_by(["loft"], ["2"])
    assert (joined.labels, joined.points()) == (["hall", "lab", "loft"], [None, [2, 3], None])
