"""A new process calls for an agent whose last node still seems to be connected."""

import numpy as np
import pytest
from virtual import Plant

RING = {"graph": {"kind": "ring", "nodes": 3}, "objective": {"kind": "average", "values": [1, 2, 6]}}


def second_process(plant):
    plant.nodes["first"] = plant.nodes.pop("0")
    plant.network.start(["0"])
    return plant.nodes["0"]


@pytest.mark.parametrize("end", ["leave", "kill", "freeze"])
@pytest.mark.parametrize("seed", range(3))
def test_a_restarted_node_is_let_in_though_its_hello_overtakes_the_old_connections_end(end, seed):
    with Plant(RING, seed=seed) as plant:
        plant.wait(1)
        old = plant.nodes["0"]
        old.uplink.stall(0.5)
        plant.wait(0.2)  # so that a sample is on its way too
        getattr(old, end)()
        new = second_process(plant)
        plant.wait(5)
        assert new.host.stopped is None
        plant.put("1", values=5)
        plant.wait(5)
        assert np.allclose(new.host.estimates()["0"], 4)
        assert not plant.events("refused")


def test_a_second_node_for_a_living_agent_is_refused_and_disturbs_nothing():
    with Plant(RING) as plant:
        plant.wait(1)
        new = second_process(plant)
        plant.wait(4)
        assert new.host.stopped.reason == "another node already hosts agent 0."
        assert plant.nodes["first"].alive
        assert plant.clock.epoch.number == 0


def test_a_second_node_that_gives_up_is_not_let_in_later():
    with Plant(RING) as plant:
        plant.wait(1)
        plant.nodes["0"].freeze()
        new = second_process(plant)
        plant.wait(0.1)
        new.kill()
        plant.wait(4)
        assert not plant.events("joined")
