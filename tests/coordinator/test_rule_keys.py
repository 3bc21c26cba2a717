"""The coordinator reads no key of a rule. The rule says what the coordinator needs to know."""

import numpy as np
import pytest
from virtual import play

import tickmesh
from tickmesh.nodes.rules import RULES

STUBBORN = {"kind": "stubborn", "nodes": [2], "value": 9.0}


@pytest.fixture(autouse=True)
def own_rules(monkeypatch):
    """The rules that a test defines are gone after it."""
    monkeypatch.setattr(RULES, "_classes", dict(RULES._classes))


def averaging(algorithm, **tables):
    return {
        "graph": {"kind": "ring", "nodes": 6},
        "objective": {"kind": "average", "values": [1, 5, 2, 7, 3, 4]},
        "algorithm": algorithm,
        "run": {"ticks": 200, "tolerance": 0},
    } | tables


@pytest.mark.parametrize("value", ["outliers", 5])
def test_a_key_called_tolerate_means_nothing_to_the_coordinator(value):
    class Midpoint(tickmesh.Rule):
        name = "midpoint"
        uses_cost = False
        tolerate: str | int

        def tick(self, state, block):
            heard = yield {"x": state.x}
            return state._replace(x=heard.mix("x"))

    assert play(averaging({"name": "midpoint", "tolerate": value}, faults=[STUBBORN])).suspects == ["2"]


def test_an_agent_that_may_drop_all_its_neighbours_is_not_suspected_for_standing_still():
    result = play(averaging({"name": "trimmed-mean", "tolerate": 2}))
    assert (result.x.ravel().tolist(), result.suspects) == ([1, 5, 2, 7, 3, 4], [])


def test_each_node_gets_the_steps_of_its_own_agents():
    steps = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    document = averaging({"name": "dgd", "step": steps.tolist()}, run={"ticks": 1, "start": 0})
    np.testing.assert_allclose(play(document, hosts=3).x.ravel(), steps * [1, 5, 2, 7, 3, 4])
