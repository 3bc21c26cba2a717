"""A live coupled problem is solved again for new data, and is trusted only when that is done."""

from contextlib import AsyncExitStack, aclosing

import cvxpy as cp
import numpy as np
import pytest
from coupled_problems import BENCHMARK, miss, own_cost, own_keys, robots
from virtual import Plant

import tickmesh

RING = {"graph": {"kind": "ring", "nodes": 4}}


def trusted(plant, tolerance=1e-4, seconds=20):
    """The first estimate that a client would accept."""
    for _ in range(10 * seconds):
        if not isinstance(answer := plant.read(tolerance), tickmesh.NotReady):
            return answer
        plant.wait(0.1)
    raise answer


def private_plant(document, out=None, **run):
    plant = Plant(document | {"objective": {"kind": "coupled"}}, [["0"]], out, **run)
    plant.nodes.pop("0").kill()
    for row in range(len(document["objective"]["data"])):
        plant.network.add([str(row)], own_cost(document, row))
    return plant


async def test_nodes_and_a_client_get_the_shared_and_their_own_variables():
    def tank(shared, number, wanted):
        flows, level = shared("flows", (2, 3)), cp.Variable(3, name="level")
        return cp.Problem(
            cp.Minimize(cp.sum_squares(level - wanted)), [level == flows[number], flows[0] == flows[1]]
        )

    data = [{"number": number, "wanted": [2.0 * number] * 3} for number in range(2)]
    document = {"objective": {"kind": "coupled", "problem": tank, "data": data}}
    live = {
        "graph": {"kind": "path", "nodes": 2},
        "objective": {"kind": "coupled"},
        "run": {"ticks": "unlimited", "period": 0.01},
    }
    async with AsyncExitStack() as stack:
        hub = await stack.enter_async_context(tickmesh.Coordinator(live))
        nodes = [
            await stack.enter_async_context(tickmesh.Node(hub.url, row, objective=own_keys(document, row)))
            for row in range(2)
        ]
        np.testing.assert_allclose(
            (await nodes[0].wait(60)).shared["flows"], np.ones((2, 3)), atol=1e-6, strict=True
        )

        await nodes[0].put({"wanted": [4, 6, 8]})
        answer = await nodes[0].wait(60)
        assert list(answer.local) == ["0"]
        assert answer.error_bound is None
        np.testing.assert_allclose(answer.local["0"]["level"], [3, 4, 5], atol=1e-6)

        async with tickmesh.Client([node.url for node in nodes]) as client:
            await client.put("1", {"wanted": [0, 0, 0]})
            answer = await client.wait(60)
        np.testing.assert_allclose(answer.shared["flows"], [[2, 3, 4]] * 2, atol=1e-6)
        np.testing.assert_allclose(
            [answer.local[agent]["level"] for agent in "01"], [[2, 3, 4]] * 2, atol=1e-6
        )
        async with aclosing(nodes[1].stream()) as estimates:
            assert (await anext(estimates)).shared["flows"].shape == (2, 3)


def test_it_outlives_a_node_the_coordinator_and_new_links(tmp_path):
    document = robots(4) | RING
    data = document["objective"]["data"]
    with private_plant(document, tmp_path, evict_after=1) as plant:
        assert miss(trusted(plant).shared, document) < 1e-4

        plant.nodes["1"].kill()
        plant.wait(2)
        assert miss(trusted(plant).shared, document, without=[1]) < 1e-4
        plant.network.start(["1"])
        plant.wait(1)
        assert miss(trusted(plant).shared, document) < 1e-4

        plant.network.crash_coordinator(1)
        data[2]["goal"] = np.array([-5.0, 3.0])
        plant.put("2", goal=[-5.0, 3.0])
        assert miss(trusted(plant).shared, document) < 1e-4

        plant.wait(3)
        plant.nodes["0"].do(plant.nodes["0"].host.links.ask, "0", ["3"], lambda *_: None)
        data.append(data[3] | {"me": 4, "start": np.array([-4.0, 0.0]), "goal": np.zeros(2)})
        plant.network.add(["4"], own_cost(document, 4), ["0"])
        plant.wait(1)
        answer = trusted(plant)
        assert "path 4" in answer.shared
        assert miss(answer.shared, document) < 1e-4
        plant.network.interrupt()
        plant.network.run()
    loaded = tickmesh.load(tmp_path)
    assert loaded.history.x.shape[1:] == (5, 50)
    assert miss(loaded.shared, document) < 1e-4


def test_a_dead_link_is_bypassed_and_casts_doubt_if_it_cannot_be():
    document = robots(4) | RING
    with Plant(robots(4) | RING, heal_after=1) as plant:
        trusted(plant)
        plant.network.cut_link("1", "2")
        document["objective"]["data"][1]["goal"] = np.array([-5.0, 3.0])
        plant.put("1", goal=[-5.0, 3.0])
        assert miss(trusted(plant).shared, document) < 1e-4

        plant.network.cut_link("0", "1")
        plant.wait(1)
        tick = plant.clock.tick
        with pytest.raises(tickmesh.NotReady):
            trusted(plant, seconds=6)
        assert plant.clock.tick > tick + 50


def test_a_slow_problem_is_not_trusted_while_it_creeps():
    case, _ = BENCHMARK["GRID"]["congested"]("case30", 4)
    areas = [set(range(first, min(first + 8, 31))) for first in range(1, 31, 8)]
    document = BENCHMARK["GRID"]["by_areas"](case, areas)[0]
    with Plant(document, [["0", "1"], ["2", "3"]]) as plant:
        for tolerance in (1e-2, 1e-4):
            assert miss(trusted(plant, tolerance, seconds=60).shared, document) < tolerance


def between(shared, goal, lower, upper):
    return cp.Problem(
        cp.Minimize(cp.square(shared("a") - goal)), [lower <= shared("a"), shared("a") <= upper]
    )


def test_limits_that_clash_for_a_while_are_named_and_leave_no_trace():
    data = [{"goal": 50.0, "lower": -9.0, "upper": 1.0}, {"goal": -70.0, "lower": 1.0, "upper": 9.0}]
    with Plant(
        {
            "graph": {"kind": "path", "nodes": 2},
            "objective": {"kind": "coupled", "problem": between, "data": data},
        }
    ) as plant:
        plant.wait(1)
        plant.put("1", lower=3.0)
        plant.wait(8)
        assert "the constraints of agents 0 and 1 have no point in common" in str(plant.read())
        for clash in (0, 1):  # the second is over before it is named, and has driven the penalty up
            plant.put("1", lower=1.01)
            plant.wait(clash)
            plant.put("1", lower=-5.0 - clash)
            assert trusted(plant).shared["a"] == pytest.approx(-5 - clash, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"me": 2}, "this changes 'path 0' and 'path 2'"),
        ({"goal": [1, 2, 3]}, "cannot take this"),
        ({"gaol": 1}, "goal"),
    ],
)
def test_data_that_the_problem_cannot_take_is_refused(keys, message):
    with Plant(document := robots(2)) as plant:
        plant.wait(0.2)
        with pytest.raises(tickmesh.InputError, match=message):
            plant.nodes["1"].host.update("1", keys)
        assert miss(trusted(plant).shared, document) < 1e-4
