"""Agents with variables of their own: what they keep and send, what is refused, and what a run leaves."""

import csv
import re

import cvxpy as cp
import numpy as np
import pytest
from coupled_problems import in_line, in_private, miss, pull, robots
from virtual import network

import tickmesh
from support import cli, get_json, until, write
from tickmesh.protocol import codec

RELAYED = in_line(pull("a", 1), pull("b", [5, 6], 2), pull("b", [7, 8], 2), pull("a", 3))


def on_its_own(shared):
    return cp.Problem(cp.Minimize(cp.square(cp.Variable(name="mine") - 4)))


@pytest.mark.parametrize("solve", [tickmesh.simulate, in_private])
def test_agents_between_a_name_s_holders_relay_it(solve):
    result = solve(RELAYED)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(6)
    assert result.shared["a"].shape == ()
    assert result.shared["a"] == pytest.approx(2)
    assert result.shared["b"] == pytest.approx([6, 7])
    assert np.isfinite(result.x).sum(axis=1).tolist() == [1, 3, 3, 1]


@pytest.mark.parametrize("solve", [tickmesh.simulate, in_private])
def test_an_agent_that_shares_nothing_relays_and_solves_its_own_problem(solve):
    result = solve(in_line(pull("a", 1), on_its_own, pull("a", 3), on_its_own))
    assert result.status == "optimal"
    assert result.shared == {"a": pytest.approx(2)}
    assert result.local == {agent: {"mine": pytest.approx(4)} for agent in "13"}


def test_messages_and_state_do_not_grow_with_the_network():
    def largest(size):
        made = network(robots(size) | {"run": {"ticks": 3}})
        made.run()
        engine = made.nodes["2"].host.engine
        frame = codec.decode_values(engine.wire.recent[-1]["3"])
        return frame.values.size, sum(part.size for part in engine.state), list(engine.assign.shared)

    assert largest(4) == largest(12)
    assert largest(4)[::2] == (3 * 10, ["path 1", "path 2"])


def test_shapes_that_disagree_are_refused_naming_both_agents():
    with pytest.raises(
        tickmesh.InputError, match=r"'a' has the shape \(2,\) for agent 0, and \(2, 1\) for agent 2"
    ):
        tickmesh.simulate(in_line(pull("a", 1, 2), pull("b", 1), pull("a", 1, (2, 1))))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (in_line(on_its_own, on_its_own), "no agent shares anything"),
        (in_line(pull("a", 1), pull("a", 1, -2)), "agent 1: shared: the shape of 'a' needs whole numbers"),
        (in_line(pull(7, 1), pull("a", 1)), "agent 0: shared: a name is text"),
        (
            in_line(pull("a", 1), lambda shared: shared("a")),
            "agent 1: the function must return a cvxpy.Problem",
        ),
        (in_line(pull("a", 1), lambda shared: shared("a", 2) + shared("a")), "with the shapes (2,) and ()"),
        (in_line(pull("a", 1, lower=2, upper=1), pull("a", 1)), "agent 0: an agent's own constraints"),
        (RELAYED | {"algorithm": {"name": "admm"}}, "Use adaptive-admm"),
        (RELAYED | {"algorithm": {"reduced": True}}, "always has that form"),
        (RELAYED | {"constraint": {"lower": 0}}, "has its constraints in each agent's function"),
        (RELAYED | {"run": {"start": [0, 0, 0]}}, "starts at zero"),
    ],
)
def test_a_mistake_is_named(document, message):
    with pytest.raises(tickmesh.InputError, match=re.escape(message)):
        tickmesh.simulate(document)


def test_processes_give_the_simulator_s_numbers_and_a_record_keeps_the_names(tmp_path):
    simulated, ran = tickmesh.simulate(RELAYED), tickmesh.run(RELAYED, hosts=2, out=tmp_path / "run")
    loaded = tickmesh.load(tmp_path / "run")
    for result in (ran, loaded):
        assert result.variables == ["a", "b[0]", "b[1]"]
        np.testing.assert_array_equal(result.x, simulated.x)
        np.testing.assert_array_equal(result.shared["b"], simulated.shared["b"])
    assert cli("report", tmp_path / "run", "--export", "csv").returncode == 0
    assert "Shared variables" in (tmp_path / "run" / "report.html").read_text("utf-8")
    _, *rows = csv.reader((tmp_path / "run" / "shared.csv").read_text("utf-8-sig").splitlines())
    assert [(name, at, round(float(value), 6)) for name, at, value in rows] == [
        ("a", "", 2),
        ("b", "0", 6),
        ("b", "1", 7),
    ]


PLUGIN = """
import cvxpy, tickmesh

@tickmesh.function
def near(shared, goal):
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(shared("level", len(goal)) - goal)))
"""


def test_node_commands_bring_their_problems_and_a_wrong_shape_is_kept_out(start, tmp_path):
    (plugin := tmp_path / "near.py").write_text(PLUGIN)
    scenario = {"graph": {"edges": [["east", "west"]]}, "objective": {"kind": "coupled"}}
    coordinator = start("coordinator", write(tmp_path / "run.toml", scenario), "--port", 0, "--json")
    url = coordinator.url()

    def node(agent, goal):
        own = write(
            tmp_path / f"{agent}.toml", {"kind": "coupled", "problem": "near", "data": [{"goal": goal}]}
        )
        return start("node", "--coordinator", url, "--id", agent, "--objective", own, "--plugin", plugin)

    node("east", [1.0, 2.0])
    until(lambda: "east" in get_json(f"{url}/status")["nodes"])
    assert "(2,) for agent east, and (3,) for agent west" in node("west", [1.0, 2.0, 3.0]).communicate()[1]
    node("west", [3.0, 6.0])
    result = coordinator.result()
    assert (result["status"], result["error"]) == ("optimal", None)
    assert result["shared"] == {"level": pytest.approx([2, 4])}


def test_a_run_goes_on_without_an_agent_and_round_a_link_that_is_cut():
    faults = [
        {"kind": "crash", "nodes": ["4"], "start": 5},
        {"kind": "cut", "links": [["1", "2"]], "start": 9},
    ]
    document = robots(5) | {"graph": {"kind": "complete", "nodes": 5}, "faults": faults}
    result = tickmesh.simulate(document | {"run": {"tolerance": 1e-6}})
    assert result.status == "optimal"
    assert "path 4" not in result.shared
    assert miss(result.shared, document, without=[4]) < 2e-6
