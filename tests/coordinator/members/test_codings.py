"""Nodes that bring their own fitted models must mean the same by x."""

import numpy as np
import pytest

import tickmesh
from support import free_port, get_json, until, write
from tickmesh import InputError
from tickmesh.coordinator.members.membership import Membership
from tickmesh.nodes.host.host import Host
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.planning.costs.private import read_objective
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.messages import Welcome

PAIR = {"edges": [["north", "south"]]}
LINE = {"kind": "least-squares", "target": "y", "intercept": True}
CLASSIFIER = LINE | {"kind": "logistic", "l2": 0.1}
ROWS = "mass,speed,y\n1,4,0\n3,1,1\n7,2,1\n"


def own_cost(folder, name, rows, keys):
    (folder / f"{name}.csv").write_text(rows)
    return write(folder / f"{name}.toml", keys | {"file": f"{name}.csv"})


def hello(folder, name, rows, keys, announce=True):
    meaning = Meaning()
    cost = read_objective(own_cost(folder, name, rows, keys), [name], [], meaning)
    return Host([name], name, cost, coding=meaning.coding if announce else None).hello("url")


def admit(*hellos, objective=None):
    objective = objective or {"kind": "private", "dimension": hellos[0].private.dimension}
    members = Membership(make_plan(tickmesh.scenario(graph=PAIR, objective=objective)))
    for connection, one in enumerate(hellos):
        members.check(one, Welcome(run="run", heartbeat=1.0))
        members.add(one, connection, 0.0)
    return len(members)


MISMATCHES = {
    "order": (
        LINE,
        "speed,mass,y\n1,2,3\n",
        {},
        "south has the features 'speed', 'mass'.* north has 'mass', 'speed'",
    ),
    "intercept": (LINE, ROWS, {"intercept": False}, "'mass' and 'speed', and node north has .*'intercept'"),
    "words": (
        CLASSIFIER,
        "mass,speed,y\n1,2,ill\n2,2,well\n",
        {},
        "'ill' and 'well', and node north has '0' and '1'",
    ),
    "class order": (CLASSIFIER, ROWS, {"classes": [1, 0]}, "'1' and '0', .* '0' and '1'.*objective.classes"),
    "own scaling": (
        LINE | {"standardize": True},
        ROWS + "9,9,9\n",
        {},
        "south standardizes .* north by other",
    ),
    "no scaling": (
        LINE | {"standardize": True},
        ROWS,
        {"standardize": False},
        "north standardizes .* south not at",
    ),
}


@pytest.mark.parametrize(("keys", "rows", "own", "message"), MISMATCHES.values(), ids=MISMATCHES)
def test_a_mismatch_is_refused_with_both_sides_named(tmp_path, keys, rows, own, message):
    with pytest.raises(InputError, match=message):
        admit(hello(tmp_path, "north", ROWS, keys), hello(tmp_path, "south", rows, keys | own))


def test_a_site_with_one_class_is_asked_for_the_list_and_admitted_with_it(tmp_path):
    def both(keys):
        return hello(tmp_path, "north", "a,y\n1,1\n", keys), hello(tmp_path, "south", "a,y\n1,1\n4,2\n", keys)

    with pytest.raises(InputError, match=r"list them in objective\.classes"):
        admit(*both(CLASSIFIER))
    assert admit(*both(CLASSIFIER | {"classes": [1, 2]})) == 2


@pytest.mark.parametrize("labels", [(-1, 1), ("False", "True")])
def test_the_same_model_in_another_notation_is_admitted(tmp_path, labels):
    rows = "MASS,Speed,y\n1,2,{}\n3,4,{}\n".format(*labels)
    assert admit(hello(tmp_path, "north", ROWS, CLASSIFIER), hello(tmp_path, "south", rows, CLASSIFIER)) == 2


def test_a_node_that_announces_nothing_is_admitted_and_sends_no_new_key(tmp_path):
    older = hello(tmp_path, "south", "speed,mass,y\n1,2,3\n", LINE, announce=False)
    assert admit(hello(tmp_path, "north", ROWS, LINE), older) == 2
    assert set(older.model_dump()["private"]) == {"dimension", "lower", "upper"}


def test_the_scenarios_own_model_counts_too(tmp_path):
    (tmp_path / "all.csv").write_text(ROWS)
    with pytest.raises(InputError, match="and the scenario has 'mass', 'speed'"):
        admit(
            hello(tmp_path, "south", "speed,mass,y\n1,2,3\n", LINE),
            objective=LINE | {"file": str(tmp_path / "all.csv")},
        )


def test_real_nodes_are_refused_until_they_agree_and_then_count_equally(tmp_path, start):
    scenario = write(tmp_path / "net.toml", {"graph": PAIR, "objective": {"kind": "private", "dimension": 3}})
    port, south = free_port(), "speed,mass,y\n2,2,5\n0,1,3\n"
    coordinator = start("coordinator", scenario, "--port", port, "--json")
    node = "node", "--coordinator", coordinator.url(), "--objective"
    start(*node, own_cost(tmp_path, "north", ROWS, LINE), "--id", "north")
    until(lambda: get_json(f"http://127.0.0.1:{port}/status")["waiting_for"] == ["south"])
    refused = start(*node, own_cost(tmp_path, "south", south, LINE), "--id", "south")
    refused.expect("sites count equally")
    refused.expect(
        "south has the features 'speed', 'mass' and 'intercept', and node north has 'mass', 'speed'"
    )
    start(*node, own_cost(tmp_path, "south", south, LINE | {"columns": ["mass", "speed"]}), "--id", "south")
    result, weights = coordinator.result(), np.array([3, 3, 3, 2, 2]) ** -0.5
    rows = weights[:, None] * [[1, 4, 1, 0], [3, 1, 1, 1], [7, 2, 1, 1], [2, 2, 1, 5], [1, 0, 1, 3]]
    assert result["estimates"]["north"] == pytest.approx(np.linalg.lstsq(rows[:, :3], rows[:, 3])[0])
    assert any("nothing is masked" in note and "private = true" in note for note in result["notes"])
