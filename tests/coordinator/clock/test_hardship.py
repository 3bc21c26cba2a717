"""A live network through shortages, clashing limits, unequal agents, and restarts after a put."""

import numpy as np
import pytest
from virtual import Plant

from tickmesh import Objective
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.service.state import StateFolder

RING = {"kind": "ring", "nodes": 4}
AVERAGE = {"graph": RING, "objective": {"kind": "average", "values": [1, 2, 3, 4]}}
MARKET = {
    "kind": "dispatch",
    "quadratic": [0.1, 0.05, 0, 0],
    "linear": [8, 20, 0, 0],
    "upper": [90, 70, 0, 0],
    "demand": [0, 5, 55, 50],
}
PRICE = (110 + 8 / 0.2 + 20 / 0.1) / (1 / 0.2 + 1 / 0.1)
SHORTAGES = {
    "a peak": {
        "changes": [{"tick": tick, "nodes": [2], "demand": mw} for tick, mw in [(100, 150), (600, 55)]]
    },
    "a dead generator": {"faults": [{"kind": "crash", "nodes": [0], "start": 100, "stop": 600}]},
}


@pytest.mark.parametrize("cause", [*SHORTAGES, "a put"])
def test_a_shortage_is_named_doubted_and_outlived(cause):
    with Plant({"graph": RING, "objective": MARKET} | SHORTAGES.get(cause, {})) as plant:
        plant.wait(2)
        if cause == "a put":
            plant.put("2", demand=150)
        plant.wait(8)
        assert "cannot be met" in plant.health("3")["doubt"]
        if cause == "a put":
            plant.put("2", demand=55)
        plant.wait(12)
        assert (plant.clock.ending, plant.clock.suspects, plant.health("3")["doubt"]) == (None, [], None)
        assert len(plant.events("infeasible")) == 1
        assert plant.error(PRICE) < 1e-6


def test_limits_that_clash_for_a_while_put_nobody_out():
    changes = [{"tick": tick, "nodes": [1], "constraint.lower": low} for tick, low in [(50, 5), (300, 0)]]
    with Plant(
        AVERAGE | {"constraint": {"lower": 0, "upper": [[0], [9], [0], [0]]}, "changes": changes}
    ) as plant:
        plant.wait(5)
        assert "no solution" in plant.health("2")["doubt"]
        plant.wait(6)
        assert (plant.clock.gone, plant.clock.suspects, plant.health("2")["doubt"]) == ({}, [], None)
        assert plant.error(0) < 1e-9


UNEQUAL = {
    "subspace": {
        "graph": {"kind": "complete", "nodes": 3},
        "constraint": {"basis": [[1], [1], [5000]]},
        "objective": {"kind": "average", "values": [3, 3.2, 15_000]},
    },
    "reduced": {
        "graph": {"kind": "path", "nodes": 3},
        "algorithm": {"name": "pi", "reduced": True},
        "objective": {
            "kind": "quadratic",
            "variables": [[0], [0], [0, 1]],
            "hessian": 1,
            "linear": [[1], [2], [3, 9e4]],
        },
    },
}


@pytest.mark.parametrize("form", UNEQUAL)
def test_an_agent_whose_numbers_are_rightly_far_larger_stays_but_a_liar_does_not(form):
    liar = {"kind": "false-samples", "nodes": [0], "start": 400, "scale": 1e12}
    with Plant(UNEQUAL[form] | {"faults": [liar]}) as plant:
        plant.wait(7)
        assert (plant.clock.gone, plant.clock.suspects) == ({}, [])
        plant.wait(4)
        assert plant.clock.gone == {"0": "lost"}


def restart(plant, name, seconds=0):
    plant.nodes[name].kill()
    plant.wait(seconds + 0.05)  # by then the coordinator has seen the connection close
    plant.network.start([name])
    plant.wait(8)


@pytest.mark.parametrize(
    ("put_at", "down_at", "mean"), [(1, 5, 5), (1, 2, 5), (5, 6, 35)], ids=["up", "down", "put later"]
)
def test_a_stored_reading_outlives_a_restart_unless_a_later_change_replaced_it(
    tmp_path, put_at, down_at, mean
):
    state = StateFolder(tmp_path)
    with Plant(AVERAGE | {"changes": [{"tick": 200, "nodes": [0], "values": 11}]}, evict_after=1) as plant:
        plant.network._recipes["0"] = lambda url: Host(["0"], url, kept=state.read(["0"]), keep=state.write)
        plant.nodes["0"].kill()
        plant.network.start(["0"])
        plant.wait(put_at)
        plant.put("0", values=131)
        plant.wait(down_at - put_at)
        restart(plant, "0", seconds=6)
        assert plant.error(mean) < 1e-9


def test_a_doubt_lasts_until_every_lost_key_has_been_put_again():
    objective = {"kind": "quadratic", "hessian": [1, 1, 1, 1], "linear": [1, 1, 1, 1]}
    with Plant({"graph": RING, "objective": objective}) as plant:
        plant.wait(1)
        plant.put("0", hessian=5)
        plant.put("0", linear=13)
        plant.wait(1)
        restart(plant, "0")
        plant.put("0", linear=13)
        plant.wait(3)
        assert plant.health("0")["doubt"].endswith("lost in a restart (hessian)")
        restart(plant, "1")  # a new epoch must not clear it
        assert plant.health("0")["doubt"].endswith("(hessian)")
        plant.put("0", hessian=5)
        plant.wait(5)
        assert (plant.health("0")["doubt"], plant.clock.members.forgotten) == (None, set())
        assert plant.error(2) < 1e-9


@pytest.mark.parametrize(("away", "mean"), [(4, 40 / 6), (1e9, 30 / 5)], ids=["late", "dead"])
def test_an_agent_that_joined_by_way_of_another_comes_back_before_it(away, mean):
    with Plant(AVERAGE) as plant:
        for name, value, neighbours in [("first", 10, ["0"]), ("second", 20, ["first", "2"])]:
            plant.wait(1)
            cost = Objective.from_cost(plant.plan.cost.take(np.array([0]))).updated(0, {"values": value})
            plant.network.add([name], cost, neighbours)
        plant.wait(1)
        plant.network.crash_coordinator(1)
        plant.nodes["first"].go_offline(away)
        plant.wait(30)
        assert plant.nodes["second"].alive
        assert plant.error(mean, without=["first"]) < 1e-9
