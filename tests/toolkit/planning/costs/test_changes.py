"""Costs that change at stated ticks, by hand or from a table."""

import runpy

import numpy as np
import pytest
from virtual import play

import tickmesh
from support import ROOT, cli_json, optimum, quadratic, write
from tickmesh.coordinator.record.writer import fingerprint
from tickmesh.planning.planner import make_plan
from tickmesh.running.bundling import make_bundle

RING = {
    "graph": {"kind": "ring", "nodes": list("abcd")},
    "objective": {"kind": "average", "values": [1, 2, 3, 4]},
}
STEP = [{"tick": 300, "nodes": ["a"], "values": 101}]


@pytest.mark.parametrize("rule", [None, "gossip", "nids", "diging", "admm", "push-sum", "push-pull"])
def test_a_run_waits_for_its_changes_and_measures_from_the_moving_optimum(rule):
    document = RING | {
        "changes": STEP,
        "algorithm": {"name": rule},
        "faults": [{"kind": "loss", "probability": 0.1}],
    }
    result = tickmesh.simulate(document)
    history = result.history
    assert (result.status, result.epochs, result.suspects) == ("optimal", 1, [])
    assert np.abs(result.x - 27.5).max() < 1e-9
    best = np.where(history.ticks > 300, 27.5, 2.5)
    assert history.error == pytest.approx(np.abs(history.x[:, :, 0] - best[:, None]).max(axis=1), abs=1e-12)
    assert history.error[history.ticks == 300] < 1e-9
    assert np.array_equal(play(document, hosts=3).x, result.x)


def test_a_change_acts_in_its_tick():
    changes = [{"tick": 2, "nodes": ["a", "c"], "values": [7, 9]}, {"tick": 0, "values": 1}]
    document = RING | {"changes": changes, "algorithm": {"name": "dgd", "step": 0.5}}
    x = tickmesh.simulate(document | {"run": {"ticks": 3, "window": 1}}).history.x[:, :, 0]
    assert x == pytest.approx(np.array([[1] * 4] * 3 + [[4, 1, 5, 1]]))


@pytest.mark.parametrize("rule", [None, "nids", "extra"])
def test_the_automatic_step_suits_the_stiffest_cost_to_come(rule):
    document = quadratic(algorithm={"name": rule}, changes=[{"tick": 50, "nodes": [1], "hessian": [90, 70]}])
    result = tickmesh.simulate(document)
    document["objective"]["hessian"][1] = [90, 70]
    assert result.status == "optimal"
    assert np.abs(result.x - optimum(document)).max() < 1e-9


def test_changes_outlive_a_crash_of_their_node_and_of_the_coordinator(tmp_path):
    faults = [
        {"kind": "crash", "nodes": ["a"], "start": 310, "stop": 330},
        {"kind": "coordinator-crash", "start": 320},
    ]
    document = RING | {"changes": STEP, "faults": faults, "expect": {"status": "optimal", "recover": 200}}
    estimates = cli_json("drill", write(tmp_path / "a.toml", document))["drills"][0]["result"]["estimates"]
    assert estimates == tickmesh.simulate(document).to_dict()["estimates"]
    assert estimates["b"] == pytest.approx([27.5], abs=1e-9)


def test_limits_and_demands_change_too():
    limited = tickmesh.simulate(
        RING | {"constraint": {"upper": 9}, "changes": [{"tick": 9, "constraint": {"upper": 2}}]}
    )
    assert (limited.status, limited.x[:, 0]) == ("optimal", pytest.approx(2, abs=1e-9))
    objective = {"kind": "dispatch", "quadratic": 0.5, "linear": 0, "lower": 0, "upper": 10, "demand": 1}
    priced = tickmesh.simulate(RING | {"objective": objective, "changes": [{"tick": 9, "demand": 3}]})
    assert (priced.status, priced.x[:, 0]) == ("optimal", pytest.approx(3, abs=1e-9))
    short = tickmesh.simulate(RING | {"objective": objective, "changes": [{"tick": 9, "demand": 30}]})
    assert short.status == "failed"
    assert "demand" in short.reason


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"values": 1}, r"changes\[0\].tick: is missing"),
        ({"tick": 1}, "changes nothing"),
        ({"tick": -1, "values": 1}, "tick"),
        ({"tick": 1, "value": 1}, "Did you mean 'values'"),
        ({"tick": 1, "nodes": ["e"], "values": 1}, "unknown agent 'e'"),
        ({"tick": 1, "nodes": [], "values": 1}, "at least one"),
        ({"tick": 1, "values": [1, 2]}, "needs 1 numbers, not 2"),
        ({"tick": 1, "values": "warm"}, "not a number"),
        ({"tick": 1, "values": 1e200}, "too large"),
    ],
)
def test_a_wrong_change_is_refused_before_the_run(change, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        make_plan(tickmesh.scenario(RING | {"changes": [change]}))


def from_table(path, text, **keys):
    path.write_text(text, encoding="utf-8")
    return make_plan(tickmesh.scenario(RING | {"changes": [{"file": path} | keys]}))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("tick,b,a,outdoors\n10,5,6.5,0\n20,,7,0\n", {}),
        ("tick;agent;values\n20;a;7\n10;a;6,5\n10;b;5\n", {}),
        ("room,Tick,°C\na,0,6.5\na,10,7\nb,0,5\nb,10,NA\n", {"tick": 10}),
        ("time,a,b\n2025-03-01 08:15,7,\n2025-03-01 08:00,6.5,5\n", {"every": 10, "tick": 10}),
        (
            "at,who,co2,heat\n1 May,a,400,6.5\n1 May,b,410,5\n2 May,a,420,7\n",
            {"every": 10, "tick": 10, "time_column": "at", "column": "heat"},
        ),
        ("a,b\n6.5,5\n7,\n", {"every": 10, "tick": 10}),
    ],
)
def test_tables_of_each_layout_give_the_same_changes(text, keys, tmp_path):
    changes = from_table(tmp_path / "readings.csv", text, **keys).changes
    found = {
        (one.tick, agent): x
        for one in changes
        for agent, x in zip(one.agents, one.keys["values"], strict=True)
    }
    assert {place: np.ravel(x).tolist() for place, x in found.items()} == {
        (10, "a"): [6.5],
        (10, "b"): [5],
        (20, "a"): [7],
    }


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("tick,a\n1.5,2\n", "line 2.*is no tick"),
        ("time,a\n2025-03-01,2\n", r"changes\[0\].every"),
        ("tick,x,y\n1,2,3\n", "no column is headed with an agent's id"),
        ("tick,agent,values\n1,a,2\n2,z,3\n", "line 3.*unknown agent 'z'"),
        ("tick,agent,values\n1,a,2\n1,a,3\n", "line 3 gives agent a a second reading"),
        ("tick,agent,p,q\n1,a,2,3\n", "column: is missing"),
        ("tick,a,b\n1,2,3\n2,warm,4\n3,4,5\n", "line 3, column 'a'"),
    ],
)
def test_a_wrong_table_names_its_line(text, complaint, tmp_path):
    with pytest.raises(tickmesh.InputError, match=complaint):
        from_table(tmp_path / "readings.csv", text)


def test_a_table_goes_into_the_fingerprint_and_the_containers(tmp_path):
    first, moved, other = (
        from_table(tmp_path / name, f"tick,a\n5,{value}\n")
        for name, value in [("a.csv", 1), ("b.csv", 1), ("c.csv", 2)]
    )
    assert fingerprint(first) == fingerprint(moved) != fingerprint(other)
    for name, content in make_bundle(first.scenario, first, "run", None, [], None, None).scenario.items():
        (path := tmp_path / "bundle" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    (tmp_path / "a.csv").unlink()
    assert tickmesh.simulate(tmp_path / "bundle" / "scenario.toml").x[0] == pytest.approx(2.5)


def test_a_table_for_every_tick_gives_the_tracking_error_of_dynamic_consensus(tmp_path):
    signal = np.sin(np.arange(60)[:, None] / 10 + np.arange(4))
    np.savetxt(tmp_path / "signal.csv", signal, delimiter=",")
    changes = [{"file": tmp_path / "signal.csv", "every": 1}]
    history = tickmesh.simulate(RING | {"changes": changes, "algorithm": {"name": "gossip"}}).history
    x, errors = signal[0], []
    for now, before in zip(signal, [signal[0], *signal], strict=False):
        x = x + now - before
        x = (x + np.roll(x, 1) + np.roll(x, -1)) / 3
        errors.append(np.abs(x - now.mean()).max())
    assert history.error[1:60] == pytest.approx(errors[:59])


def test_the_examples_that_move_or_are_noisy_track_their_optimum():
    examples = runpy.run_path(str(ROOT / "examples" / "peers.py"))
    moving, signals, noisy = (
        examples[name](np.random.default_rng(0))
        for name in ("moving_regression", "dynamic_average", "average_over_noisy_links")
    )
    rows = np.vstack([own["rows"] for own in moving["objective"]["data"]])
    for document, every, optima in (
        (moving, 5, [np.linalg.lstsq(rows, one["measured"].ravel())[0] for one in moving["changes"]]),
        (signals, 1, [one["values"].mean(keepdims=True) for one in signals["changes"]]),
    ):
        result = tickmesh.simulate(document)
        history = result.history
        best = np.array(optima)[np.clip((history.ticks - 1) // every, 0, len(optima) - 1)]
        errors = np.linalg.norm(history.x - best[:, None], axis=2).max(axis=1)
        assert history.error == pytest.approx(errors, abs=1e-10)
        assert (result.status, errors[history.ticks > 30].max() < 0.1) == ("optimal", True)
    assert np.abs(tickmesh.simulate(noisy).x - noisy["objective"]["values"].mean(axis=0)).max() < 5e-3


@pytest.mark.parametrize("rule", ["gossip", "push-sum", "nids"])
def test_a_huge_reading_that_is_taken_back_leaves_no_rounding_behind(rule):
    changes = [{"tick": tick, "nodes": ["a"], "values": value} for tick, value in [(33, 1e12), (200, 1)]]
    result = tickmesh.simulate(RING | {"algorithm": {"name": rule}, "changes": changes})
    assert (result.status, result.epochs) == ("optimal", 2)
    assert np.abs(result.x - 2.5).max() < 1e-9


def test_a_table_s_dates_are_sorted_as_a_log_s_are(tmp_path):
    (path := tmp_path / "later.csv").write_text("date,a\n2 Apr 2025,41\n30 Mar 2025,21\n")
    result = tickmesh.simulate(RING | {"changes": [{"file": str(path), "every": 10}]})
    assert np.allclose(result.x, (41 + 2 + 3 + 4) / 4)
