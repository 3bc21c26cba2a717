"""A graph that cannot fit gets one message and status 2, under a cap on the address space."""

import gzip
import subprocess
import sys

import pytest

from support import COMMAND, write

resource = pytest.importorskip("resource")
CAP = 3_000_000_000
DEEP = 200_000
MANY = " ".join(map(str, range(20_000)))
FILES = {
    "deep.json": ('{"nodes": ' + "[" * DEEP + "]" * DEEP + "}", "nested too deeply"),
    "deep.gml": ("graph [ " + "a [ " * DEEP + "] " * DEEP + "]", "nested too deeply"),
    "deep.dot": ("graph { a -- b " + "subgraph {" * DEEP + "}" * DEEP + "}", "nested too deeply"),
    "deep.graphml": (
        "<graphml><graph>"
        + '<node id="a" yfiles.foldertype="group"><graph>' * 5000
        + "</graph></node>" * 5000
        + "</graph></graphml>",
        "nested too deeply",
    ),
    "empty.net": ("*Vertices 9000000\n", "9,000,000 agents and 0 links would need"),
    "empty.mtx": ("%%MatrixMarket matrix coordinate pattern general\n9000000 9000000 0\n", "would need"),
    "beyond.net": ("*Vertices 99999999999\n", "more than the limit of 10,000,000"),
}


def refusal(folder, graph, **tables):
    document = {"graph": graph, "objective": {"kind": "average", "values": 1}, "run": {"ticks": 1}} | tables
    done = subprocess.run(
        [*COMMAND, "simulate", write(folder / "large.toml", document)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr[-2000:]
    return done.stderr


@pytest.mark.parametrize(
    "graph",
    [
        {"kind": "complete", "nodes": 10_000},
        {"kind": "ring", "nodes": 10_000_000},
        {"kind": "clusters", "clusters": [4000, 4000]},
        {"kind": "erdos-renyi", "nodes": 100_000, "probability": 0.005},
        {"nodes": 10_000_000, "edges": [[0, 1]]},
    ],
    ids=lambda graph: graph.get("kind", "edges"),
)
def test_a_generated_graph_is_refused_before_it_is_built(tmp_path, graph):
    assert "of memory, and the limit on address space leaves" in refusal(tmp_path, graph)


@pytest.mark.parametrize("name", FILES)
def test_a_small_file_that_asks_for_too_much_is_refused(tmp_path, name):
    text, cause = FILES[name]
    (tmp_path / name).write_text(text)
    assert cause in refusal(tmp_path, {"file": name})


def test_the_limit_holds_for_what_a_file_unpacks_to(tmp_path):
    (tmp_path / "links.gz").write_bytes(gzip.compress(b"1 2\n" * 10_000_000, 1))
    assert "links.gz: reading it would need" in refusal(tmp_path, {"file": "links.gz"})


def test_graphviz_s_sets_of_agents_cannot_make_links_without_bound(tmp_path):
    (tmp_path / "sets.dot").write_text(f"graph {{ {{ {MANY} }} -- {{ {MANY} }} }}")
    assert "memory" in refusal(tmp_path, {"file": "sets.dot"})


def test_a_run_that_outgrows_the_estimate_still_ends_with_one_message(tmp_path):
    objective = {"kind": "private", "dimension": 1_000_000}
    assert "memory" in refusal(
        tmp_path, {"kind": "ring", "nodes": 1000}, objective=objective, run={"start": 1}
    )


def test_the_functions_refuse_what_the_command_does():
    program = f"""
import resource, tickmesh
resource.setrlimit(resource.RLIMIT_AS, ({CAP}, {CAP}))
objective = dict(kind="private", dimension=1_000_000)
for call in (tickmesh.simulate, tickmesh.run):
    try:
        call(dict(graph=dict(kind="ring", nodes=1000), objective=objective, run=dict(start=1)))
    except tickmesh.InputError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, encoding="utf-8", check=True)
    assert done.stdout.count("it ran out of memory") == 2
