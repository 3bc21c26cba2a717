"""Live estimates are called good only where they are, with or without the coordinator."""

import numpy as np
import orjson
import pytest
from virtual import Plant

from tickmesh import NotReady
from tickmesh.drills.problems import Quartic
from tickmesh.nodes.agreement import OVERFLOWED
from tickmesh.nodes.host.health import output
from tickmesh.nodes.host.host import Host

RING = {"kind": "ring", "nodes": 5}
ONE_WAY = {"edges": [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [0, 2]], "directed": True}
VALUES = [20, 21, 22, 23, 24]
AWAY = 1000


def average(rule=None, graph=RING):
    document = {"graph": graph, "objective": {"kind": "average", "values": VALUES}}
    return document | ({"algorithm": {"name": rule}} if rule else {})


def watch(plant, right, seconds, tolerance=1e-6):
    """Reads after every tick, and checks each value that is called good. Returns the last answer."""
    for _ in range(int(seconds / 0.02)):
        plant.wait(0.02)
        if not isinstance(answer := plant.read(tolerance), NotReady):
            assert np.linalg.norm(answer.value - right) <= answer.error_bound <= tolerance * 1.001
    return answer


def good(plant, right, seconds, tolerance=1e-6):
    answer = watch(plant, right, seconds, tolerance)
    assert not isinstance(answer, NotReady), answer
    return answer


def restarts(plant):
    return max(node.host.engine.wire.restarts for node in plant.nodes.values() if node.alive)


@pytest.mark.parametrize("rule", [None, "nids", "diging", "gossip", "admm"])
def test_a_healthy_network_is_trusted_within_its_bound_and_never_restarted(rule):
    with Plant(average(rule)) as plant:
        assert good(plant, 22, 4).agents == list("01234")
        plant.put("3", values=28)
        assert isinstance(plant.read(), NotReady)
        good(plant, 23, 4)
        good(plant, 23, 3, tolerance=1e-11)
        assert restarts(plant) == 0


@pytest.mark.parametrize(("rule", "graph"), [("nids", RING), ("push-pull", ONE_WAY)])
def test_a_rule_that_crawls_on_raw_data_is_not_taken_to_be_there(rule, graph):
    random = np.random.default_rng(1)
    features = np.column_stack([random.uniform(1e6, 9e6, 50), random.uniform(0, 1, 50), np.ones(50)])
    targets = features @ [1e-6, 8, -3] + random.normal(0, 0.1, 50)
    objective = {"kind": "least-squares", "features": features, "targets": targets}
    with Plant({"graph": graph, "objective": objective, "algorithm": {"name": rule}}) as plant:
        right = np.linalg.lstsq(features, targets)[0]
        plant.wait(0.5)
        assert plant.error(right) > 5
        assert "from the optimum" in str(plant.read())
        watch(plant, right, 5)


@pytest.mark.parametrize(
    ("rule", "graph"), [("push-sum", ONE_WAY), *((rule, RING) for rule in ("nids", "diging", "gossip", None))]
)
def test_a_huge_reading_that_is_taken_back_leaves_no_trace_without_the_coordinator(rule, graph):
    with Plant(average(rule, graph)) as plant:
        plant.wait(1)
        plant.network.crash_coordinator(AWAY)
        plant.put("1", values=1e20)
        plant.wait(0.5)
        plant.put("1", values=21)
        good(plant, 22, 15)


def test_estimates_that_have_overflowed_lose_their_bound_at_once():
    with Plant(average("nids")) as plant:
        good(plant, 22, 4)
        for node in plant.nodes.values():
            node.host.engine.state.x[:] = np.nan
        views = [output(node.host, plant.network.timeline.now) for node in plant.nodes.values()]
        assert {(view["doubt"], view["error_bound"]) for view in views} == {(OVERFLOWED, None)}
        assert OVERFLOWED in str(plant.read())


def test_a_median_comes_back_from_a_huge_lie():
    lie = {"kind": "stubborn", "nodes": ["1"], "value": 1e17, "start": 50, "stop": 70}
    with Plant(
        {"graph": RING, "objective": {"kind": "median", "values": [0, 1, 2, 3, 4]}, "faults": [lie]}
    ) as plant:
        good(plant, 2, 12)


@pytest.mark.parametrize("rule", [None, "nids"])
def test_costs_that_turn_far_flatter_are_followed_without_the_coordinator(rule):
    bowls = {"kind": "quadratic", "hessian": [1] * 5, "linear": [0, 1, 2, 3, 4]}
    with Plant(average(rule) | {"objective": bowls}) as plant:
        good(plant, 2, 3)
        plant.network.crash_coordinator(AWAY)
        for agent in range(5):
            plant.put(str(agent), hessian=1e-8, linear=1e-8 * (agent + 3))
        good(plant, 5, 8)
        assert restarts(plant) >= 1


def test_one_node_knows_of_a_reading_at_the_far_end():
    with Plant(average(graph={"kind": "path", "nodes": 5})) as plant:
        good(plant, 22, 4)
        plant.put("4", values=29)
        plant.wait(0.12)
        assert isinstance(plant.read(names=["0"]), NotReady)
        plant.wait(4)
        assert plant.read(names=["0"]).value == pytest.approx([23], abs=1e-6)


@pytest.mark.parametrize("dead", "01234")
def test_the_survivors_audit_themselves_whichever_node_dies(dead):
    with Plant(average(), heal_after=1) as plant:
        good(plant, 22, 2)
        plant.network.crash_coordinator(AWAY)
        plant.nodes[dead].kill()
        plant.wait(0.2)
        rest = np.mean(np.delete(VALUES, int(dead)))
        assert dead not in good(plant, rest, 8).agents


def test_a_stubborn_agent_is_not_trusted_and_restarts_grow_rarer():
    with Plant(average("nids") | {"faults": [{"kind": "stubborn", "nodes": ["1"], "value": 50}]}) as plant:
        assert "from the optimum" in str(watch(plant, 22, 30))
        assert 1 <= restarts(plant) <= 5
        assert any("restart their rule" in event.text for event in plant.events("trouble"))


@pytest.mark.parametrize("rule", ["robust-admm", "dgd"])
def test_a_rule_that_is_not_exact_gives_its_value_with_no_bound(rule):
    with Plant(average(rule)) as plant:
        plant.wait(6)
        answer = plant.read(tolerance=1e-6 if rule == "robust-admm" else 3)
        assert (answer.error_bound, answer.value) == (None, pytest.approx([22], abs=1e-5))


def test_a_projection_gives_no_bound_and_is_trusted_only_when_all_agree_and_rest():
    with Plant(average() | {"constraint": {"projection": lambda x: np.minimum(x, 30)}}) as plant:
        plant.wait(0.1)
        for reading, right in ((24, 22), (124, 30)):
            plant.put("4", values=reading)
            for _ in range(300):
                plant.wait(0.02)
                answer = plant.read(names=["4"])
                assert isinstance(answer, NotReady) or answer.value == pytest.approx([right], abs=1e-5)
            assert answer.error_bound is None


@pytest.mark.parametrize(
    ("objective", "inside"),
    [
        ({"kind": "median", "values": list(range(10))}, (4, 5)),
        ({"kind": "quantile", "q": 0.3, "values": list(range(10))}, (2, 3)),
    ],
)
def test_any_of_many_minimisers_is_trusted(objective, inside):
    with Plant({"graph": {"kind": "ring", "nodes": 10}, "objective": objective}) as plant:
        plant.wait(12)
        assert inside[0] - 1e-6 <= plant.read().value[0] <= inside[1] + 1e-6
        assert restarts(plant) == 0


def test_a_shortage_is_not_trusted_without_the_coordinator_and_the_price_returns():
    market = {
        "kind": "dispatch",
        "quadratic": [0.5] * 5,
        "linear": [10] * 5,
        "upper": [10] * 5,
        "demand": [4] * 5,
    }
    with Plant({"graph": RING, "objective": market, "algorithm": {"name": "admm", "rho": 0.5}}) as plant:
        price = good(plant, 14, 4).value
        plant.network.crash_coordinator(AWAY)
        plant.put("0", demand=100)
        assert "no minimiser" in str(watch(plant, np.inf, 1))
        plant.put("0", demand=4)
        good(plant, price, 6)


def test_agents_with_their_own_variables_give_one_value():
    objective = {
        "kind": "quadratic",
        "hessian": [[1, 1], [1, 1], [1]],
        "variables": [[0, 1], [1, 2], [2]],
        "linear": [[1, 2], [4, 6], [2]],
    }
    document = {"graph": {"kind": "path", "nodes": 3}, "objective": objective}
    with Plant(document | {"algorithm": {"name": "pi", "reduced": True}}) as plant:
        good(plant, [1, 3, 4], 8)
        assert plant.read(names=["2"]).value == pytest.approx([4])


def test_groups_that_share_no_variable_audit_themselves():
    objective = {"kind": "quadratic", "hessian": [[1]] * 6, "linear": [[one] for one in range(6)]}
    objective["variables"] = [[agent // 2] for agent in range(6)]
    document = {"graph": {"kind": "ring", "nodes": 6}, "objective": objective}
    with Plant(document | {"algorithm": {"name": "pi", "reduced": True}}) as plant:
        good(plant, [0.5, 2.5, 4.5], 5)
        assert all(node.host.auditor.standing()["majority"] for node in plant.nodes.values())


def test_a_minimum_without_curvature_gives_its_value_once_the_agents_are_near():
    bowls = {"kind": Quartic.kind, "values": [[1, 1]] * 3}
    with Plant({"graph": {"kind": "ring", "nodes": 3}, "objective": bowls}) as plant:
        answers = [plant.wait(0.1) or plant.read(tolerance=1e-2) for _ in range(30)]
        trusted = [one for one in answers if not isinstance(one, NotReady)]
        assert isinstance(answers[0], NotReady)
        assert trusted
        assert max(np.linalg.norm(one.value - 1) for one in trusted) < 1e-2


def test_beside_a_node_that_knows_no_audits_the_value_has_no_bound(monkeypatch):
    hello = Host.hello

    def as_released(host, url):
        return hello(host, url).model_copy(update={"audits": host.agents != ["2"]})

    monkeypatch.setattr(Host, "hello", as_released)
    monkeypatch.setattr(Host, "_take_wave", lambda *_: pytest.fail("a wave was sent"))
    with Plant(average()) as plant:
        plant.wait(4)
        assert (plant.read().error_bound, plant.read().value) == (None, pytest.approx([22]))


@pytest.mark.parametrize(
    "content",
    [
        {"query": {"subject": "survey", "numbers": [1, 2, 3]}},
        {"query": {"subject": "newton", "numbers": []}},
        {"query": {"subject": "gossip", "numbers": []}},
        {"totals": {"sums": [[1]], "greatest": []}},
        {"finding": {"agents": 5, "location": {"centre": [0, 0], "radius": [0], "rounding": []}}},
    ],
    ids=str,
)
def test_a_malformed_wave_spoils_no_later_audit(content):
    with Plant(average()) as plant:
        plant.wait(1)
        node, number = plant.nodes["0"], 10**6
        survey = {"query": {"subject": "survey", "numbers": [22]}}
        for one, peer in ((survey, "1"), (content, "4"), (content, "1")):
            wave = {"type": "wave", "epoch": 0, "number": number, "root": "1"} | one
            node.do(node.host.from_peer, peer, orjson.dumps(wave), plant.network.timeline.now)
        plant.put("3", values=28)
        good(plant, 23, 12)
