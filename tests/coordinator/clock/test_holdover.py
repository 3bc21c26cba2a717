"""A live network goes on without its coordinator, heals its links, and is taken up as it is found."""

import numpy as np
import pytest
from virtual import Plant

from support import optimum, quadratic
from tickmesh.nodes.rules import RULES

RING = {"graph": {"kind": "ring", "nodes": 4}, "objective": {"kind": "average", "values": [1, 2, 3, 4]}}
EXACT_LINEAR = sorted(
    {rule.name for rule in RULES.classes() if rule.linear and rule.exact and not rule.central}
    - {rule.name for rule in RULES.classes() if not rule.__module__.startswith("tickmesh.")}
)


def until(plant, condition, seconds=600):
    for _ in range(seconds):
        plant.wait(1)
        if condition():
            return
    raise AssertionError(f"it did not come about in {seconds} virtual seconds")


@pytest.mark.parametrize("rule", [None, "gossip", "nids", "robust-admm"])
@pytest.mark.parametrize("how", ["closed", "mute"])
def test_a_dead_link_heals_with_no_epoch(rule, how):
    algorithm = {"name": rule} | ({"lambda": 200} if rule == "robust-admm" else {}) if rule else {}
    with Plant(RING | {"algorithm": algorithm}) as plant:
        plant.wait(3)
        if how == "closed":
            plant.network.cut_link("0", "1")
        else:
            plant.network.cut.append({"0", "1"})
            for end in (plant.nodes["0"].links["1"], plant.nodes["1"].links["0"]):
                end.stall(1e9)
        plant.wait(1)
        plant.put("0", values=101)
        plant.wait(2)
        assert plant.health("0")["silent"] == ["1"]
        assert plant.health("0")["doubt"]
        plant.wait(15)
        assert plant.error(27.5) < 1e-9
        assert plant.health("0") | {"silent": ["1"], "epoch": 0, "doubt": None} == plant.health("0")
        plant.network.cut.clear()
        plant.put("2", values=7)
        plant.wait(10)
        assert plant.error(28.5) < 1e-9
        assert (plant.health("0")["silent"], plant.clock.suspects) == ([], [])


@pytest.mark.parametrize("rule", [None, "admm", *EXACT_LINEAR])
def test_survivors_reach_their_optimum_alone_and_take_the_node_back(rule, tmp_path):
    document = quadratic(4, 1, algorithm={"name": rule} if rule else {})
    with Plant(document, out=tmp_path, heal_after=1) as plant:
        plant.wait(2)
        plant.network.crash_coordinator(1e9)
        plant.wait(1)
        plant.nodes["2"].kill()
        until(plant, lambda: plant.error(optimum(document, without=[2])) < 1e-8)
        assert plant.health("1") | {"coordinator": False, "silent": ["2"], "doubt": None} == plant.health("1")
        reached = plant.health("1")["tick"]
        plant.network.start(["2"])
        plant.network.start_coordinator(resume=True)
        plant.wait(2)
        assert plant.health("1")["tick"] > reached
        until(plant, lambda: plant.error(optimum(document)) < 1e-8)
        assert (plant.clock.gone, plant.clock.suspects, plant.health("1")["coordinator"]) == ({}, [], True)


@pytest.mark.parametrize("pace", ["together", "free"])
@pytest.mark.parametrize("recorded", [True, False], ids=["from its record", "with no record"])
def test_the_coordinators_return_moves_no_estimate_and_loses_no_tick(recorded, pace, tmp_path):
    with Plant(RING, out=tmp_path if recorded else None, pace=pace) as plant:
        plant.wait(2)
        plant.network.crash_coordinator(20)
        plant.wait(1)
        plant.put("0", values=101)
        plant.wait(18)
        ticks = []
        for _ in range(200):
            plant.wait(0.02)
            assert plant.error(27.5) < 1e-9
            ticks.append(plant.health("3")["tick"])
        assert ticks == sorted(ticks)
        assert ticks[-1] == pytest.approx(25 / 0.02, rel=0.05)
        assert plant.clock.tick == pytest.approx(ticks[-1], abs=30)
        assert plant.clock.epoch.number == (0 if recorded else 1)


def test_a_coordinator_with_no_record_does_without_a_node_that_died_meanwhile():
    with Plant(RING) as plant:
        plant.wait(2)
        plant.network.crash_coordinator(5)
        plant.nodes["3"].kill()
        plant.wait(25)
        assert plant.clock.gone == {"3": "lost"}
        assert np.nanmax(np.abs(plant.clock.estimates() - 2)) < 1e-9


def test_nodes_hold_over_when_the_coordinator_falls_silent_without_closing():
    with Plant(RING) as plant:
        plant.wait(2)
        for node in plant.nodes.values():
            node.uplink.stall(12)
            node.uplink.other.stall(12)
        plant.put("0", values=101)
        plant.wait(8)
        assert plant.error(27.5) < 1e-9
        assert not plant.health("0")["coordinator"]
        plant.wait(10)
        assert plant.error(27.5) < 1e-9
        assert (plant.clock.epoch.number, plant.health("0")["coordinator"]) == (0, True)
        assert plant.clock.tick == pytest.approx(plant.health("0")["tick"], abs=15)


@pytest.mark.parametrize("period", [0.02, 0])
@pytest.mark.parametrize("seconds", [15, 100])
def test_the_run_waits_through_an_outage_of_the_whole_network(seconds, period):
    with Plant(RING, period=period) as plant:
        plant.wait(1)
        for node in plant.nodes.values():
            node.go_offline(seconds)
        plant.put("0", values=101)
        plant.wait(seconds - 1)
        assert plant.clock.ending is None
        assert not plant.health("0")["taking_part"]
        until(plant, lambda: np.abs(plant.clock.estimates() - 27.5).max() < 1e-9, 10)
        assert (plant.clock.gone, plant.clock.epoch.number) == ({}, 0)


def test_a_paused_run_stays_paused_and_its_estimates_go_stale():
    with Plant(RING) as plant:
        plant.network.hold_at = 100
        plant.wait(5)
        plant.nodes["1"].uplink.sever()
        plant.wait(10)
        tick = plant.health("1")["tick"]
        plant.wait(20)
        view = plant.health("1")
        assert (view["tick"], view["coordinator"], view["taking_part"]) == (tick, True, False)
        assert view["age"] > 20
        plant.network.hold_at = None
        plant.put("0", values=101)
        plant.wait(6)
        assert plant.error(27.5) < 1e-9


def test_a_reading_that_a_restart_loses_is_marked_until_it_is_given_again(tmp_path):
    with Plant(RING, out=tmp_path) as plant:
        plant.wait(1)
        plant.put("0", values=101)
        plant.wait(1)
        plant.nodes["0"].kill()
        plant.network.crash_coordinator(1)
        plant.network.start(["0"])
        plant.wait(8)
        assert plant.error(2.5) < 1e-9
        assert [event.agents for event in plant.events("forgotten")] == [["0"]]
        assert plant.clock.tracker.latest.point.error is None
        assert "lost in a restart" in plant.health("0")["doubt"]
        plant.put("0", values=101)
        plant.wait(5)
        assert (plant.clock.members.forgotten, plant.health("0")["doubt"]) == (set(), None)


def test_a_stiffer_reading_outlives_an_eviction_without_upsetting_the_step():
    document = quadratic(4, 1, algorithm={"name": "nids"})
    with Plant(document, evict_after=2) as plant:
        plant.wait(1)
        plant.put("0", hessian=20)
        plant.wait(1)
        plant.nodes["0"].go_offline(4)
        document["objective"]["hessian"][0] = [20]
        plant.wait(8)
        until(plant, lambda: plant.error(optimum(document)) < 1e-8, 30)
        assert (len(plant.events("lost")), plant.clock.suspects) == (1, [])
        assert max(entry.point.disagreement for entry in plant.network.session.journal.commits) < 10
