"""Known readings and learning data, saved in the usual ways, reach the right agents and features."""

import csv
import gzip
import io
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import tickmesh
from support import write
from tickmesh import InputError
from tickmesh.planning.costs.private import read_objective
from tickmesh.planning.setting import Setting
from tickmesh.readers import memory


def as_r_does(frame, path, delimiter, corner):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([""] * corner + list(frame))
        writer.writerows([str(name + 1), *row] for name, *row in frame.itertuples())


def twice(frame, path):
    pd.read_csv(io.StringIO(frame.to_csv())).to_csv(path)


def in_workbook(frame, path, **options):
    with path.open("wb") as file:
        frame.to_excel(file, engine="openpyxl", **options)


WAYS = {
    "to_csv": lambda frame, path: frame.to_csv(path),
    "no index": lambda frame, path: frame.to_csv(path, index=False),
    "reset_index": lambda frame, path: frame.reset_index().to_csv(path, index=False),
    "read and saved again": twice,
    "German": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "tabs in UTF-16": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "quoted": lambda frame, path: frame.to_csv(path, quoting=csv.QUOTE_ALL, lineterminator="\r\n"),
    "gzip": lambda frame, path: frame.to_csv(path, compression="gzip"),
    "workbook": in_workbook,
    "workbook with a margin": lambda frame, path: in_workbook(
        frame, path, index=False, startrow=2, startcol=1
    ),
    "write.csv": lambda frame, path: as_r_does(frame, path, ",", corner=True),
    "write.table": lambda frame, path: as_r_does(frame, path, " ", corner=False),
    "write.table with commas": lambda frame, path: as_r_does(frame, path, ",", corner=False),
}


@pytest.fixture
def plan(tmp_path):
    def planned(text, graph=("hall", "lab", "loft"), kind="average", **keys):
        if text is not None:
            (tmp_path / "table").write_text(text, encoding="utf-8")
        graph = graph if isinstance(graph, dict) else nx.path_graph(graph)
        return Setting(
            tickmesh.scenario(graph=graph, objective={"kind": kind, "file": tmp_path / "table"} | keys)
        )

    return planned


def readings(setting):
    return dict(zip(setting.topology.ids, setting.objective.values[:, 0].tolist(), strict=True))


def rows(setting):
    """Each agent's rows of features, with the target last."""
    model = setting.objective
    table = np.concatenate([model.features, model.targets[:, :, None]], axis=2)
    return {agent: table[n, model.shares[n] > 0].tolist() for n, agent in enumerate(setting.topology.ids)}


def learnt(plan, text, **keys):
    setting = plan(text, ["only"], keys.pop("kind", "least-squares"), **keys)
    return rows(setting)["only"], " ".join(setting.notes)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(6))
def test_each_agent_gets_its_own_reading_however_the_table_is_saved(plan, tmp_path, way, seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 30))
    numbers = random.permutation(size).tolist()
    agents = [numbers, [n + 1 for n in numbers], [f"Büro {n}" for n in numbers]][seed % 3]
    frame = pd.DataFrame({"node": agents, "heat": random.normal(20, 5, size).round(3), "damp": 0.5})
    frame = frame.sample(frac=1, random_state=seed).reset_index(drop=True) if seed < 3 else frame[::-1]
    WAYS[way](frame[random.permutation(frame.columns)], tmp_path / "table")
    setting = plan(None, agents, column="heat")
    assert readings(setting) == dict(zip(map(str, frame.node), frame.heat, strict=True))
    assert re.search(
        f"read {size} rows of 'heat', matched .* 'node'; ignored .*'damp'", " ".join(setting.notes)
    )


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(4))
def test_features_are_those_that_pandas_makes_however_the_table_is_saved(plan, tmp_path, way, seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "PatientId": random.permutation(900)[:40],
            "dose": np.where(random.random(40) < 0.1, -9999, random.normal(0, 900, 40).round(2)),
            "ward": random.choice(["east", "north, upper", "west"], 40),
            "smokes": random.random(40) < 0.5,
            "site": random.choice(["hall", "lab", "loft"], 40),
            "effect": np.where(random.random(40) < 0.1, np.nan, random.normal(size=40).round(4)),
        }
    )
    frame = frame.sample(frac=1, random_state=seed) if seed % 2 else frame
    WAYS[way](frame, tmp_path / "table")
    keys = {"categories": True, "missing": [-9999], "drop_incomplete": True}
    whole = frame.replace(-9999, np.nan).dropna()
    table = pd.concat([whole.dose, pd.get_dummies(whole.ward), whole.smokes, whole.effect], axis=1).astype(
        float
    )
    expected = {site: part.to_numpy().tolist() for site, part in table.groupby(whole.site)}
    assert rows(plan(None, kind="least-squares", **keys)) == expected


@pytest.mark.parametrize("agents", [["b", "c", "a"], [2, 0, 1]])
@pytest.mark.parametrize("name", [None, "heat"])
def test_a_series_is_matched_by_its_index_and_needs_no_column(plan, agents, name):
    series = pd.Series([1.5, 2.5, 3.5], sorted(agents), name=name)
    assert readings(plan(series.to_csv(), agents)) == series.rename(str).to_dict()


@pytest.mark.parametrize(
    ("text", "graph", "keys", "expected"),
    [
        ("room,t\nLOFT,3\nHall,1\nlab,2\n", ["hall", "lab", "loft"], {}, [1, 2, 3]),
        ("loft,3\nhall,1\nlab,2\n", ["hall", "lab", "loft"], {}, [1, 2, 3]),
        ("id,t\n9,3\n7,1\n8.0,2\n", ["07", "08", "09"], {}, [1, 2, 3]),
        ("room,t\nloft,1\nhall,2\nlab,3\n", ["hall", "lab", "loft"], {"agent_column": False}, [1, 2, 3]),
        ("t,floor\n3,2\n1,0\n2,1\n", range(3), {"column": "t", "agent_column": 2}, [1, 2, 3]),
        ("t\n2\n0\n1\n", range(3), {}, [2, 0, 1]),
        ("sensor,t\n1,5\n2,6\n4,7\n", range(3), {"column": "t"}, [5, 6, 7]),
        ("sensor,t\ns3,5\ns2,6\ns1,7\n", range(3), {"column": "t"}, [5, 6, 7]),
        ("floor,t\n1,5\n1,6\n0,7\n", range(3), {"column": "t"}, [5, 6, 7]),
        (",t\n0,5\n1,6\n2,7\n", [3, 1, 2], {}, [5, 6, 7]),
    ],
)
def test_rows_go_by_name_only_where_a_column_names_the_agents(plan, text, graph, keys, expected):
    assert list(readings(plan(text, graph, **keys)).values()) == expected


@pytest.mark.parametrize(
    ("text", "graph", "cause"),
    [
        (
            "room,t\nhall,1\nhall,2\ncellar,3\n",
            ["hall", "lab", "loft"],
            "'cellar'.*one row for agent hall.*lab and loft",
        ),
        ("room,t\nhall,1\nlab,2\n", ["hall", "lab", "loft"], "no row for agent loft"),
        ("room,t\nhall,1\nlab,2\nx,3\ny,4\n", ["hall", "lab"], "Not in the graph: 'x' and 'y', from line 4"),
        ("node,t\n0,1\n1,2\n99,3\n", range(3), "unknown agent '99'.*no row for agent 2"),
        (",node,t\n0,2,1\n1,0,2\n2,2,3\n", range(3), "one row for agent 2.*no row for agent 1"),
        ("node,t\n1,1\n2,2\n3,3\n", [2, 0, 1], "unknown agent '3'"),
        ("id,node,t\n0,2,1\n1,0,2\n2,1,3\n", range(3), "'id' and column 'node' each name.*agent_column"),
        (
            "t,floor\n3,2\n1,0\n2,1\n",
            range(3),
            "'floor' holds the agents' ids, perhaps by chance.*agent_column",
        ),
    ],
)
def test_names_that_do_not_match_are_listed(plan, text, graph, cause):
    with pytest.raises(InputError, match=cause):
        plan(text, graph, column="t")


@pytest.mark.parametrize(
    ("keys", "expected"), [({}, [4, 5, 6]), ({"column": "t"}, [1, 2, 3]), ({"sheet": 3}, [1, 2, 3])]
)
def test_a_workbooks_cover_is_passed_over(plan, tmp_path, keys, expected):
    with (tmp_path / "table").open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, cells in {"About": ["Taken in", 2024], "damp": [4, 5, 6], "T (°C)": [1, 2, 3]}.items():
            pd.DataFrame({name: cells}).to_excel(book, sheet_name=name, index=False)
    assert list(readings(plan(None, **keys)).values()) == expected


def gml(tmp_path, labels, links):
    nodes = "".join(f'node [ id {n} label "{label}" ]\n' for n, label in enumerate(labels))
    (tmp_path / "net.gml").write_text(
        f"graph [\n{nodes}{''.join(f'edge [ source {a} target {b} ] ' for a, b in links)}]"
    )
    return {"file": tmp_path / "net.gml"}


@pytest.mark.parametrize("labels", [["Oslo", "Bern", "Rome"], ["1", "2", "0"]])
def test_labels_are_names_too(plan, tmp_path, labels):
    text = f"node,t\n{labels[2]},3\n{labels[0]},1\n{labels[1]},2\n"
    assert readings(plan(text, gml(tmp_path, labels, [(0, 1), (1, 2)]))) == {"0": 1, "1": 2, "2": 3}


def test_a_label_that_repeats_names_nobody_unless_the_rows_are_in_the_graphs_order(plan, tmp_path):
    graph = gml(tmp_path, ["Oslo", "Hub", "Hub"], [(0, 1), (1, 2)])
    assert readings(plan("city,t\nOslo,1\nHub,2\nHub,3\n", graph)) == {"0": 1, "1": 2, "2": 3}
    with pytest.raises(InputError, match="Several agents are called 'Hub'"):
        plan("city,t\nHub,2\nOslo,1\nHub,3\n", graph)


def test_the_largest_piece_takes_its_own_rows(plan, tmp_path):
    graph = gml(tmp_path, ["Oslo", "Bern", "Rome"], [(0, 2)]) | {"component": "largest"}
    setting = plan("city,t\nRome,3\nBern,2\nOslo,1\n", graph)
    assert readings(setting) == {"0": 1, "2": 3}
    assert "table: left out 1 row for others than these agents: Bern." in setting.notes


def test_a_node_takes_its_own_rows_of_a_private_file(tmp_path):
    def private(agents, **keys):
        table = {"kind": "average", "file": "rooms.csv.gz"} | keys
        return read_objective(write(tmp_path / "own.toml", table), agents, [])

    (tmp_path / "rooms.csv.gz").write_bytes(gzip.compress(b"room,wall,t\nloft,b,3\nhall,a,1\nlab,a,2\n"))
    assert private(["lab", "loft"], column="t").values.tolist() == [[2], [3]]
    with pytest.raises(InputError, match="no row for agent attic"):
        private(["lab", "attic"], column="t")
    model = private(["lab"], kind="least-squares", categories={"wall": ["b", "a"]})
    assert (model.features.tolist(), model.targets.tolist()) == ([[[0, 1]]], [[2]])
    with pytest.raises(InputError, match="Give all nodes the same lists"):
        private(["lab"], kind="least-squares", categories=["wall"])


def test_numbers_deal_learning_data_only_if_they_are_all_the_agents(plan):
    dealt = rows(plan("node,x,y\n1,1,2\n1,3,4\n0,5,6\n", range(2), "least-squares"))
    assert dealt == {"0": [[5, 6]], "1": [[1, 2], [3, 4]]}
    dealt = rows(plan("node,x,y\n1,1,2\n1,3,4\n0,5,6\n", range(3), "least-squares"))
    assert dealt == {"0": [[1, 1, 2]], "1": [[1, 3, 4]], "2": [[0, 5, 6]]}


def test_the_hint_for_an_unknown_key_knows_the_keys_of_a_file(plan):
    with pytest.raises(InputError, match="Did you mean 'agent_column'"):
        plan("t\n1\n2\n3\n", agentcolumn="room")


@pytest.mark.parametrize(
    ("values", "noted"),
    [("20 -9999 22", True), ("1013 -999 990", True), ("3 999.9 4", True), ("990 999 800", False)],
)
def test_a_sentinel_is_noted_where_it_stands_apart(plan, values, noted):
    notes = plan("t\n" + values.replace(" ", "\n")).notes
    assert any("first in line 3, and it is used as a number" in note for note in notes) == noted


def test_the_advice_on_a_sentinel_works(plan):
    text = "x,y\n1,2\n-9999,3\n2,4\n"
    assert "objective.missing = [-9999] and objective.drop_incomplete = true" in learnt(plan, text)[1]
    assert learnt(plan, text, missing=[-9999], drop_incomplete=True)[0] == [[1, 2], [2, 4]]
    assert "-9999" not in learnt(plan, text, missing=[])[1]


@pytest.mark.parametrize(
    ("text", "keys", "expected", "note"),
    [
        ("x,y,id\n1,2,9\n3,4,5\n", {}, [[1, 2], [3, 4]], "left out 'id'"),
        ("id,x,y\n9,1,2\n5,3,4\n", {"columns": ["id", "x"]}, [[9, 1, 2], [5, 3, 4]], "'id' and 'x'"),
        ("shop_id,x,y\n9,1,2\n9,3,4\n", {}, [[9, 1, 2], [9, 3, 4]], "'shop_id' may hold ids"),
        ("No.,x,NO\n9,1,2\n5,3,4\n", {}, [[1, 2], [3, 4]], "left out 'No.'"),
        ("x,2023,2024\n9,1,2\n5,3,4\n", {"target": "2023"}, [[9, 2, 1], [5, 4, 3]], "the target '2023'"),
        ("acid,x,y\n9,1,2\n5,3,4\n", {}, [[9, 1, 2], [5, 3, 4]], "'acid' and 'x'"),
        ("index,y\n9,2\n5,4\n", {}, [[9, 2], [5, 4]], "features from 'index'"),
        (",x,y\n0,1,2\n0,3,4\n", {}, [[1, 2], [3, 4]], "left out the unnamed first column"),
        ("a,x,y\nu,1,2\nv,3,4\n", {"ignore": ["a"]}, [[1, 2], [3, 4]], "ignored 'a'"),
        (
            "x,y\n-9.999,2\n-9999.0,3\n#DIV/0!,4\n",
            {"missing": [-9999], "drop_incomplete": True},
            [[-9.999, 2]],
            "2 incomplete",
        ),
        ("a,x,y\n,-,\nu,1,2\n", {"ignore": ["a"]}, [[1, 2]], "line 2: units"),
        ("a,y\n10,2\n9,4\n", {"categories": ["a"]}, [[0, 1, 2], [1, 0, 4]], "for '9' and '10'"),
        (
            "a,y\nNone,2\nM,4\nm,5\n",
            {"categories": True, "intercept": True},
            [[1, 1, 2], [0, 1, 4], [0, 1, 5]],
            "against 'M'",
        ),
        ("a,b,y\nu,p,2\nv,q,4\n", {"categories": True}, [[1, 0, 0, 2], [0, 1, 1, 4]], "'q', against 'p'"),
        (
            "x,y\nlost,2\n?,3\n3,4\n",
            {"missing": ["Lost"], "drop_incomplete": True},
            [[3, 4]],
            "2 incomplete rows",
        ),
        (
            "x,y\n1,no\n2,\n3,yes\n",
            {"kind": "logistic", "drop_incomplete": True},
            [[1, -1], [3, 1]],
            "line 3",
        ),
    ],
)
def test_each_key_shapes_the_features_and_says_so(plan, text, keys, expected, note):
    table, notes = learnt(plan, text, **keys)
    assert table == expected
    assert note in notes


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("x,y\n1,red\n2,green\n3,blue\n", {"kind": "logistic"}, "'y' has 3 classes.*logistic needs two"),
        ("x,y\n1,0\n2,1\n3,2\n", {"kind": "logistic"}, "3 classes, 0, 1 and 2; logistic needs two"),
        ("a,y\nu,1\nv,2\n", {}, "'a' has no numbers.*objective.categories"),
        ("x,y\n1,2\n,3\n", {}, "line 3, column 'x': the cell is empty.*drop_incomplete"),
        ("x,z,y\n1,,2\n,1,3\n", {"drop_incomplete": True}, "no row is complete"),
        ("a,y\nu,1\nv,2\n", {"categories": {"a": ["u"]}}, "line 3, column 'a': 'v' is not listed"),
        ("x,y\n1,2\n", {"categories": ["y"]}, "'y' is not among the features"),
        ("x,y\n1,2\n", {"sheet": 2}, "no workbook"),
        ("1 1:2\n", {"drop_incomplete": True}, "drop_incomplete: needs a table"),
        ("1 1:1 2000000000:1\n", {}, "line 1: the index 2000000000 is beyond the limit"),
        ("site,x,y\nonly,1,2\nolny,2,3\n", {}, "Line 3 has the unknown agent 'olny'"),
    ],
)
def test_learning_data_that_cannot_be_used_name_the_cause_and_the_key(plan, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        learnt(plan, text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "what"),
    [
        ("".join(f"1 {n}:1 9000:1\n" for n in range(1, 99)), {}, "98 rows of 9,000 features"),
        (
            "a,y\n" + "".join(f"c{n // 2},1\n" for n in range(600)),
            {"categories": True},
            "600 rows of 300 features",
        ),
        ("x,y\n" + "1,2\n" * 90_000, {}, "its 90,001 lines"),
    ],
    ids=["sparse", "categories", "long"],
)
def test_data_that_cannot_fit_in_memory_are_refused(plan, monkeypatch, text, keys, what):
    monkeypatch.setattr(memory, "_rooms", lambda: [(2**20, "this machine")])
    with pytest.raises(InputError, match=f"{what}.* would need about"):
        learnt(plan, text, **keys)


@pytest.mark.parametrize(
    ("form", "graph"),
    [("{}: {}", ["hall", "lab", "loft"]), ("Room {},{}", ["hall", "lab", "loft"]), ("n{},{}", [1, 2, 3])],
)
def test_names_within_longer_cells_are_refused_out_of_order(plan, form, graph):
    lines = [form.format(agent, 10 * place + 10.5) for place, agent in enumerate(graph)]
    assert list(readings(plan("\n".join(lines), graph, column=2)).values()) == [10.5, 20.5, 30.5]
    with pytest.raises(InputError, match=f"line 1 has .*, which may be agent '{graph[2]}'"):
        plan("\n".join(lines[::-1]), graph, column=2)
    assert list(readings(plan(None, graph, column=2, agent_column=False)).values()) == [30.5, 20.5, 10.5]
