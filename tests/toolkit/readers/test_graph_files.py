"""Graph files give the graph that their writer meant."""

import gzip
import json
import random
import re
import tomllib
from contextlib import suppress

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import mmwrite

from graph_writers import DOUBTFUL, PLAIN, bare, frame, known_graph, matrix, node_link
from tickmesh import InputError
from tickmesh.planning.graph.topology import build_topology
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.graph import read_graph

WRITERS = {
    "GML": nx.write_gml,
    "GraphML": nx.write_graphml,
    "networkx's edge list": nx.write_edgelist,
    "weighted edge list": nx.write_weighted_edgelist,
    "edge list with commas": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "numpy's edge list": lambda graph, path: np.savetxt(path, list(graph.edges), header="links"),
    "adjacency matrix": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph), delimiter=","),
    "Matrix Market": lambda graph, path: mmwrite(path, nx.to_scipy_sparse_array(graph)),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("graph") / "net"


def read(path, text, **keys):
    path.write_text(text, encoding="utf-8")
    return read_graph(path, GraphSpec(file=str(path), **keys))


def planned(path, text=None, **keys):
    """The topology, and the notes of a run."""
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return build_topology(GraphSpec(file=str(path), **keys), 0, notes := []), notes


def links_of(graph):
    return {frozenset(map(str, edge)) for edge in graph.edges}


def links(listed):
    return {frozenset(listed.ids[end] for end in edge) for edge in listed.edges.tolist()}


@given(
    st.integers(3, 9),
    st.integers(0, 1000),
    st.sampled_from(list(WRITERS)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_what_other_programs_write_is_read_back(path, size, seed, writer, encoding, line_end):
    graph = nx.compose(nx.path_graph(size), nx.gnp_random_graph(size, 0.3, seed))
    nx.set_edge_attributes(graph, 0.25, "weight")
    nx.set_edge_attributes(graph, "fibre", "kind")
    with path.open("wb") as file:
        WRITERS[writer](graph, file)
    path.write_bytes(path.read_text().replace("\n", line_end).encode(encoding))
    first = writer == "Matrix Market"
    assert links(read_graph(path)) == {frozenset(str(end + first) for end in edge) for edge in graph.edges}


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("Source;Target\nZürich;Bern\nBern;Basel\n", ["Zürich", "Bern", "Basel"]),
        ("My network\n\nfrom,to\na,b\nb,c\n", ["a", "b", "c"]),
        ("id,km,target,source\n1,5,b,a\n2,7,c,b\n", ["a", "b", "c"]),
        (",source,target\n0,a,b\n1,b,c\n", ["a", "b", "c"]),
        ("source,target\na,b\nsource,target\nb,c\n", ["a", "b", "c"]),
        ("u,v\na,b\nb,c\n", ["a", "b", "c"]),
        ("u,v\nv,w\n", ["u", "v", "w"]),
        ("node1 node2\nnode2 node3\n", ["node1", "node2", "node3"]),
        ("von;nach\n1;2\n2;3\n", ["1", "2", "3"]),
        ('"New York" Boston # by rail\nBoston Miami\n', ["New York", "Boston", "Miami"]),
        ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n", ["(0, 0)", "(0, 1)", "(1, 1)"]),
        ("a -- b\nb -- c\n", ["a", "b", "c"]),
        ("1 -> 2\n2 -> 3\n", ["1", "2", "3"]),
        (",1,2\n,2,3\n", ["1", "2", "3"]),
        ("a: b\nb: a, c\nc: b\n", ["a", "b", "c"]),
        ("3 2\n2\n1 3\n2\n", ["1", "2", "3"]),
        ("% asym positive\n1 2\t1 900\n2 3\t4 950\n", ["1", "2", "3"]),
        ("name,type,bus0,bus1\nL1,Al,a,b\nL2,Al,b,c\n", ["a", "b", "c"]),
        ("parent,child\na,b\nb,c\n", ["a", "b", "c"]),
        ("| from | to |\n|---|:--|\n| a | b |\n| b | c |\n", ["a", "b", "c"]),
        ("<NUMBER OF NODES> 3\n~ Init node Term node Toll ;\n 1 2 0.5;\n 2 3 0.5;\n", ["1", "2", "3"]),
        (
            "<NUMBER OF NODES> 3\t\n<ORIGINAL HEADER>~\tInit node\tTerm node\t;\n<END OF METADATA>\t\t\n\n"
            "~\tinit_node\tterm_node\t;\n\t1\t2\t;\n\t2\t3\t;\n",
            ["1", "2", "3"],
        ),
        ("07 08\n08 10\n", ["07", "08", "10"]),
        ("1.0,2.0\n2,3.0\n", ["1", "2", "3"]),
        ("1.1 1.10\n1.10 2.0\n", ["1.1", "1.10", "2.0"]),
        ("1 2 0,5\n2 3 0,7\n", ["1", "2", "3"]),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", ["a", "b", "c"]),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", ["a", "b", "c"]),
        ("source,hub,target\n0,1,0\n1,0,1\n0,1,0\n", ["source", "hub", "target"]),
        (",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n", ["a", "b", "c"]),
        ("Plant 7\n,a,b,c\n0,,x,\n1,x,,x\n2,,x,\n", ["a", "b", "c"]),
        ('"","X1","St..Paul","b"\n"1",0,1,0\n"St. Paul",1,0,1\n"b",0,1,0\n', ["1", "St. Paul", "b"]),
        ("3\n0 1 0\n0 0 1\n0 0 0\n", ["0", "1", "2"]),
        ("0 1 0\n0.5 0 0.5\n0 1 0\n", ["0", "1", "2"]),
        ("from,to,km\n-,-,km\na,b,1\nb,c,2\nTotal,,3\n", ["a", "b", "c"]),
        ("```csv\nfrom,to\na,\u00e9\ne\u0301,c\n```\n", ["a", "\u00e9", "c"]),
        (",A,B,C,All\na,0,1,0,1\nb,1,0,1,2\nc,0,1,0,1\nAll,1,2,1,4\n", ["a", "b", "c"]),
        (",a,b,sum\na,0,1,0\nb,1,0,1\nsum,0,1,0\n", ["a", "b", "sum"]),
        ("3 2\n0 1\n1 2\n", ["0", "1", "2"]),
        ("3\n2\n0 1\n1 2\n", ["0", "1", "2"]),
        ("0 1 2\n1 2 3\n", ["0", "1", "2"]),
        ("0,1\nhall,lab\nlab,loft\n", ["hall", "lab", "loft"]),
        ("e1,a,b\ne2,b,c\n", ["a", "b", "c"]),
        ("Raum,Nachbar,Weg\nhall,lab,5\nlab,loft,7\n", ["hall", "lab", "loft"]),
        ("source,from,to\nsurvey,a,b\nmap,b,c\n", ["a", "b", "c"]),
        ("start_time,end_time,start_stop,end_stop\n8:00,8:10,a,b\n9:00,9:30,b,c\n", ["a", "b", "c"]),
        ("# weight source target\n0.5 1 2\n0.7 2 3\n", ["1", "2", "3"]),
        ("<NUMBER OF NODES> 3\n~\tinit_node\tterm_node\t;\n\t1\t2\t;\n\t2\t3\t;\n", ["1", "2", "3"]),
        (
            '/* plant */ strict graph "A b" {\n a:n -- b; subgraph cluster { b -- { "c d" } } }',
            ["a", "b", "c d"],
        ),
        ("// plant\ngraph {\n graph [charset=latin1]\n Zürich -- b -- c\n}", ["Zürich", "b", "c"]),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": [[0, 1], [1, 2]]}',
            ["a", "b", "c"],
        ),
        ('{"nodes": [1, 2, 3], "edges": [{"from": 1, "to": "2"}, {"from": 2.0, "to": 3}]}', ["1", "2", "3"]),
        ("% plant\n*Network p\n*Vertices 3\n*Arcs\n1 2\n\n*Edges\n2 3\n", ["1", "2", "3"]),
        ('*Vertices 3\n1 "a"\n2 "b c"\n3 O\'Hare\n*Edgeslist\n2 1 3\n', ["a", "b c", "O'Hare"]),
        ("*Vector v\n*Vertices 2\n.5\n.5\n*Network n\n*Vertices 3\n*Edges\n1 2\n2 3\n", ["1", "2", "3"]),
        ('*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Edges\n12:2 3 1\n', ["1", "2", "3"]),
        (
            "*Partition p\n*Vertices 3\n1\n1\n1\n*Network\n*Vertices 3\n*Edgeslist\n4: 2 1 3\n",
            ["1", "2", "3"],
        ),
        ('*Vertices 3\n1 "a"\n2 "a"\n3 "b"\n*Matrix\n0 1 0\n1 0 .5\n0 .5 0\n', ["1", "2", "3"]),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0,5\n2 3 1\n", ["1", "2", "3"]),
    ],
)
def test_a_path_of_three_as_people_type_it(path, text, ids):
    listed = read(path, text)
    assert (listed.ids, links(listed)) == (ids, {frozenset(ids[:2]), frozenset(ids[1:])})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n2,\n3,4\n", "line 2 has '2': a link needs two agents"),
        ("New York Boston\nBoston Miami\n", "quotation marks around a name"),
        ("a -- b -- c\nc -- d -- e\n", "line 1 has 'a -- b -- c'"),
        ("[(1, 2), (2, 3), (3, 4), (4, 5)]", "1 line of 8 cells"),
        ("% bip unweighted\n1 1\n1 2\n2 2\n", "bipartite"),
        ("c a remark\n" * 300 + "p col  2  1 \ne 1 2\n", "looks like DIMACS"),
        ("nodedef>name VARCHAR\na\nb\nedgedef>node1,node2\na,b\n", "looks like GDF"),
        ("1 2\n2 3\nExported by me\n", "line 3"),
        ("0 1 2\n1 2\n", "one link on each line"),
        ("source,target\n", "no links"),
        ("1,2\n2,NA\n2,3\n", "line 2 has '2 NA': a link needs two agents"),
        ("from,to\nBoston,Miami\nWashington, DC,Boston\n", "more cells than the header"),
        ("a,b,c,d\n0,1,0,1\n1,0,1,0\n0,1,0,1\n", "looks like an adjacency matrix"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,l\n1,0,1,0\n", "matrix, but 'l' in line 3 is not a number"),
        (",a,b,c,note\na,0,2,0,x\nb,3,0,4,y\nc,0,5,0,z\n", "looks like an adjacency matrix"),
        (",a,b,c\na,0,1.5,0\nb,1.5,0,2\nc,0,2,0\nd,3,0,4\n", "looks like an adjacency matrix"),
        ("0,5,7,12\n5,0,2,7\n7,2,0,9\n", "looks like an adjacency matrix"),
        ("0,5,7\n5,0,2km\n7,2,0\n", "'2km' in line 2 is not a number"),
        (",a,b,c\na,0,1?,0\nb,1,0,1\nc,0,1,0\n", "'1?' in line 2 is not a number"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nd,0,1,0\n", "'d' along its side, and 'c'"),
        ("a,b,a\n0,1,0\n1,0,1\n0,1,0\n", "names 'a' twice"),
        ('{"nodes": []}', 'one of "links" or "edges"'),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "link 1 names 'b'"),
        ('{"nodes": [{"id": 1}, {"id": "1"}], "links": []}', "two nodes are called '1'"),
        ('{"nodes": ["a", "\\ud800"], "links": []}', "half of a character"),
        ("graph G {\n a -- b\n b --\n}", "syntax error in line 4"),
        ("graph { 1a -- 2b }", "badly delimited number '1a'"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: there is no vertex 3"),
        ("*Vertices 2\n*Matrix\n0 1\n", "2 rows of 2 numbers"),
        ("p edge 2 1\ne 1 2\n", "looks like DIMACS"),
        ("graph [ node [ id 0 ] edge [ source 0 target 2 ] ]", "undefined target 2"),
        ("<graphml><graph>", "not valid GraphML"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n2 1\n", "2 × 3"),
    ],
)
def test_what_is_not_a_graph_is_refused_with_the_cause(path, text, cause):
    with pytest.raises(InputError, match="net: .*" + re.escape(cause)):
        read(path, text)


@given(st.lists(st.sampled_from([*'012,,;.\n\n\t  "#(){a', "source", "to"]), max_size=30).map("".join))
def test_no_text_gives_a_traceback(path, text):
    with suppress(InputError):
        listed = read(path, text)
        assert listed.edges.max(initial=0) < len(listed.ids)


def advice(error):
    """Each set of keys that a refusal offers."""
    text = str(error).partition(" Set ")[2]
    if ends := re.fullmatch(r"graph.source = (\d) and graph.target = (\d) .* or (\d) and (\d) .*", text):
        return [{"source": int(ends[at]), "target": int(ends[at + 1])} for at in (1, 3)]
    key = re.match(r"graph\.(\w+) = ", text)
    assert key, error
    return [tomllib.loads(f"{key[1]} = {value}") for value in re.findall(r'"\w+"|true|false', text)]


@pytest.mark.parametrize("writer", PLAIN)
def test_a_graph_that_is_saved_in_a_usual_way_is_read_back(path, writer):
    for seed in range(40):
        graph = known_graph(seed)
        assert links(read(path, PLAIN[writer](graph))) == links_of(graph), seed


@pytest.mark.parametrize("writer", DOUBTFUL)
def test_a_file_with_two_readings_is_read_back_or_refused_with_a_key_that_works(path, writer):
    refused = 0
    for seed in range(100):
        graph = known_graph(seed)
        text = DOUBTFUL[writer](graph)
        try:
            readings = [links(read(path, text))]
        except InputError as error:
            readings, refused = [], refused + 1
            for keys in advice(error):
                with suppress(InputError):
                    readings.append(links(read(path, text, **keys)))
        assert links_of(graph) in readings, seed
    assert refused < 33


@pytest.mark.parametrize("seed", range(3))
def test_graphviz_workbooks_gzip_and_lists_of_neighbours_are_read_back(tmp_path, seed):
    graph = known_graph(seed)
    nx.nx_agraph.write_dot(bare(graph), tmp_path / "net.gv")
    frame(graph).to_excel(tmp_path / "links.xlsx", startrow=seed, startcol=seed)
    matrix(graph).to_excel(tmp_path / "matrix.xlsx")
    frame(graph).to_csv(tmp_path / "links.csv.gz")
    nx.write_graphml(bare(graph), tmp_path / "net.graphml.gz")
    nx.write_adjlist(graph, tmp_path / "net.adjlist.bz2")
    (tmp_path / "net.json.gz").write_bytes(gzip.compress(PLAIN["D3's JSON"](graph).encode("utf-16")))
    for file in tmp_path.iterdir():
        assert links(read_graph(file)) == links_of(graph), file.name


@pytest.mark.parametrize("header", [["from", "to"], False])
def test_a_workbook_s_links_are_found_past_its_cover_and_its_agents(tmp_path, header):
    with pd.ExcelWriter(book := tmp_path / "plant.xlsx") as writer:
        pd.DataFrame([["Author", "Jo"]]).to_excel(writer, sheet_name="Cover", index=False, header=False)
        pd.DataFrame({"id": [1, 2], "label": ["x", "y"]}).to_excel(writer, sheet_name="Nodes", index=False)
        pd.DataFrame([[1, 2], [2, 3]]).to_excel(writer, sheet_name="Links", index=False, header=header)
    topology, notes = planned(book)
    assert topology.ids == ["1", "2", "3"]
    assert "read the sheet 'Links', and not 'Cover' or 'Nodes'" in " ".join(notes)


def test_a_sheet_must_be_named_where_none_is_plainly_the_graph(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "plant.xlsx") as writer:
        for name, row in {"Cover": ["Author", "Jo"], "Pipes": ["hall", "lab"]}.items():
            pd.DataFrame([row]).to_excel(writer, sheet_name=name, index=False, header=False)
    with pytest.raises(InputError, match="which of 'Cover' and 'Pipes' holds the table"):
        planned(book)
    assert planned(book, sheet="pipes")[0].ids == ["hall", "lab"]


@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.petersen_graph(), nx.lollipop_graph(4, 3)])
def test_neighbours_by_line_number_or_after_a_colon_are_not_taken_for_links(path, graph):
    graph = nx.convert_node_labels_to_integers(graph, 1)
    lists = {agent: " ".join(map(str, graph[agent])) for agent in sorted(graph)}
    metis = "\n".join([f"{len(graph)} {graph.size()}", *lists.values()])
    colons = "\n".join(f"{agent}: {others}" for agent, others in lists.items())
    assert links(read(path, metis)) == links(read(path, colons)) == links_of(graph)


@pytest.mark.parametrize(("name", "text"), [("TGF", "1 a\n2 b\n#\n1 2\n"), ("LGL", "# a\nb 1\n# b\nc 1\n")])
def test_formats_that_would_pass_for_a_list_of_links_are_refused(tmp_path, name, text):
    with pytest.raises(InputError, match=f"looks like {name}"):
        read(tmp_path / f"net.{name.lower()}", text)


@pytest.mark.parametrize(
    ("text", "hint", "keys"),
    [
        ("0,1,2\n5,6,0.5\n6,7,1.5\n", "pandas' header", {"header": True}),
        ("Raum,Nachbar\nhall,lab\nlab,loft\n", "graph.header = true", {"header": True}),
        ("pump1,pump2\npump3,pump4\npump4,pump5\n", "in 2 pieces", {"component": "largest"}),
        ("kind,x,y\npipe,a,b\nwire,b,c\n", "graph.source and graph.target", {"source": "X", "target": "y"}),
        ("a\tbinds\tb\nb\tbinds\tc\n", "kind of every link", {"source": 1, "target": 3}),
        ("5 1 2\n7.5 2 3\n", "graph.source", {"source": 2, "target": 3}),
        ("7 8 9\n8\n9\n", '"neighbours"', {"format": "neighbours"}),
        (
            "from_x,to_x,from_y,to_y\n1,2,a,b\n2,1,b,c\n",
            "'from_x' and 'to_x', or",
            {"source": "from_y", "target": "to_y"},
        ),
    ],
)
def test_what_cannot_be_guessed_is_settled_by_the_key_that_the_error_names(path, text, hint, keys):
    with pytest.raises(InputError, match=re.escape(hint)):
        planned(path, text)
    topology = planned(path, text, **keys)[0]
    assert (len(topology.ids), len(topology.edges)) == (3, 2)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (
            "u,v\n1,2\n",
            {"source": "u", "target": "vv"},
            "graph.target: unknown column 'vv'. Did you mean 'v'",
        ),
        ("u,v\n1,2\n", {"source": 1, "target": "u"}, "the same column"),
        ("u,v\n1,2\n", {"sheet": 1}, "is not a workbook"),
        ("1,2\n2,3\n3,4\n4,5\n", {"format": "matrix"}, "4 rows of 2 cells is not a square"),
        ("graph [ node [ id 0 ] ]", {"header": True}, "graph.header: is for tables"),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_refused(path, text, keys, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(path, text, **keys)


@pytest.mark.parametrize(
    ("text", "links", "keys", "overruled"),
    [("0,1\n1,2\n2,3\n3,1\n", 4, {"header": True}, 3), ("4 3\n0 1\n1 2\n2 3\n", 3, {"header": False}, 4)],
)
def test_a_first_line_that_could_go_either_way_is_noted_with_its_key(path, text, links, keys, overruled):
    topology, notes = planned(path, text)
    assert len(topology.edges) == links
    assert f"graph.header = {json.dumps(keys['header'])}" in notes[1]
    assert len(planned(path, text, **keys)[0].edges) == overruled


def test_a_path_with_small_weights_keeps_its_first_column(path):
    assert links(read(path, "0 1 5\n1 2 3\n2 3 4\n3 4 5\n4 5 3\n")) == links_of(nx.path_graph(6))


DESCRIBING = {
    "GML": nx.write_gml,
    "GraphML": nx.write_graphml,
    "Pajek": nx.write_pajek,
    "Graphviz DOT": nx.nx_agraph.write_dot,
    "node-link JSON": lambda graph, path: path.write_text(json.dumps(node_link(graph, "links"))),
}
NUMERIC = {
    "Matrix Market": lambda graph, path: mmwrite(path, nx.to_scipy_sparse_array(graph)),
    "an adjacency matrix": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
}


@pytest.mark.parametrize("form", DESCRIBING | NUMERIC)
def test_a_run_says_what_it_read_and_that_it_ignored_weights_and_directions(tmp_path, form):
    path = tmp_path / ("net.mtx" if form == "Matrix Market" else "net")
    write = (DESCRIBING | NUMERIC)[form]
    write(nx.cycle_graph(4), path)
    assert planned(path)[1] == [f"{path.name}: read 4 agents and 4 links from {form}."]
    graph = nx.cycle_graph(4, nx.DiGraph)
    nx.set_edge_attributes(graph, 2.5, "weight")
    write(graph, path)
    _, weights, directions = planned(path)[1]
    assert weights.endswith("weights come from [weights].")
    assert directions.endswith("links are taken both ways.")


@pytest.mark.parametrize(
    "text", ["0 1 {'weight': 2}\n1 2 {}\n", "0 1 2.5\n1 2 1.5\n", "u,v,km\n0,1,\n1,2,4\n"]
)
def test_a_list_s_weights_are_noted(path, text):
    summary, weights = planned(path, text)[1]
    assert "3 agents and 2 links" in summary
    assert weights.endswith("weights come from [weights].")


@pytest.mark.parametrize(
    "text",
    [
        'graph [ node [ id 0 label "St. Paul" graphics [ x 1.5 y -2 ] ] node [ id 1 label "St. Paul" '
        "Longitude 3 Latitude 4 ] node [ id 2 ] ]",
        '<graphml><key id="a" for="node" attr.name="name"/><key id="x" for="node" attr.name="x"/>'
        '<key id="y" for="node" attr.name="y"/><graph><node id="0"><data key="a">St. Paul</data>'
        '<data key="x">1.5</data><data key="y">-2</data></node><node id="1"><data key="a">St. Paul</data>'
        '<data key="x">3</data><data key="y">4</data></node><node id="2"/></graph></graphml>',
        r'graph { node [label="\N"]; 0 [label="St.\nPaul" pos="1.5,-2!"]; 1 [label=<<b>St.</b> Paul> '
        'pos="3,4"]; 2 }',
        '{"nodes": [{"id": 0, "label": "St. Paul", "pos": [1.5, -2]}, {"id": 1, "name": "St. Paul", '
        '"lon": 3, "lat": 4}, {"id": 2, "x": NaN, "y": 1}], "links": []}',
        '*Vertices 3\n0 "St. Paul" 1.5 -2 0.5\n1 "St. Paul" 3 4 box\n2 "2" ellipse ic Red\n',
    ],
    ids=["GML", "GraphML", "DOT", "JSON", "Pajek"],
)
@pytest.mark.filterwarnings("error")
def test_labels_and_coordinates_are_kept(path, text):
    listed = read(path, text)
    assert (listed.ids, listed.labels) == (["0", "1", "2"], ["St. Paul", "St. Paul", "2"])
    np.testing.assert_array_equal(listed.places, [[1.5, -2], [3, 4], [np.nan, np.nan]])


@pytest.mark.parametrize("writer", [name for name in PLAIN | DOUBTFUL if name != "GraphML"])
def test_no_damage_to_a_file_gives_a_traceback(path, writer):
    draw = random.Random(writer)
    scraps = [*',;\t \n"#*{}[]:-.01²\\', "", "", "null", "1e999", "9" * 30, "*Arcs\n", "*Matrix\n", '"id"']
    for seed in range(60):
        pieces = re.findall(r"\w+|\W", (PLAIN | DOUBTFUL)[writer](known_graph(seed % 5)))
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(len(pieces) + 1)
            pieces[at : at + draw.choice([0, 1, 1, 5, 1000])] = [draw.choice([*scraps, *pieces[:20]])]
        keys = draw.choice([{}, {}, {"header": True}, {"format": "matrix"}, {"source": 2, "target": 3}])
        with suppress(InputError):
            topology = planned(path, "".join(pieces), component="largest", **keys)[0]
            assert topology.edges.max(initial=0) < len(set(topology.ids)) == len(topology.ids)
