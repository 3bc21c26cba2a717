import asyncio

import pytest

from support import ROOT
from tickmesh.hvac.building import read_building
from tickmesh.hvac.controllers import PLAIN, Agents, agents_scenario
from tickmesh.hvac.day import Trace, at_midnight, run_day
from tickmesh.hvac.network import Hosting, connected
from tickmesh.hvac.study import study

SELDOM = "agents.interval=120"


async def agents_alone(*settings, fault=None):
    building = read_building(settings=(SELDOM, *settings))
    async with connected(agents_scenario(building, PLAIN), Hosting()) as network:
        trace = Trace(building, "shoulder", "agents", fault)
        return await run_day(at_midnight(building, "shoulder"), Agents(building, network), trace)


def runs_of(result):
    return {(run["day"], run["fault"], run["controller"]): run for run in result.to_dict()["runs"]}


@pytest.fixture(scope="module")
def three_days():
    return runs_of(asyncio.run(study(read_building(), Hosting())))


@pytest.fixture(scope="module")
def faulty():
    building = read_building(settings=("agents.interval=30",))
    return runs_of(asyncio.run(study(building, Hosting(), ["shoulder"], ["stuck", "offline"])))


@pytest.mark.parametrize("day", ["summer", "shoulder", "winter"])
def test_the_agents_are_within_0_05_kelvin_of_the_central_optimum_at_every_interval(three_days, day):
    agents, central = three_days[day, None, "agents, admm"], three_days[day, None, "central optimum"]
    assert len(agents["intervals"]) == 14 * 6
    for interval in agents["intervals"]:
        assert not interval["fell_back"]
        assert 12 - 1e-9 <= interval["supply_air"] <= 18 + 1e-9
        assert interval["supply_air"] == pytest.approx(interval["central"], abs=0.05)
    assert agents["kwh"] == pytest.approx(central["kwh"], abs=0.1)


@pytest.mark.parametrize("day", ["summer", "winter"])
def test_the_manuals_table_is_what_the_model_gives(three_days, day):
    runs = (three_days[day, None, controller] for controller in ("trim and respond", "agents, admm"))
    figures = " | ".join(f"{run['kwh']['total']:.1f}, {run['discomfort']:.1f}" for run in runs)
    assert f"| {day} | none | {figures} |" in (ROOT / "docs/explanation/building.md").read_text("utf-8")


def test_a_reset_saves_reheat_and_costs_fan_power(three_days):
    fixed, agents = (three_days["winter", None, name]["kwh"] for name in ("fixed 55 °F", "agents, admm"))
    assert agents["reheat"] < fixed["reheat"]
    assert agents["fan"] > fixed["fan"]
    assert agents["total"] == pytest.approx(
        sum(agents[use] for use in ("cooling", "reheat", "preheat", "fan"))
    )


def test_a_stuck_sensor_drags_the_plain_rule_to_the_coldest_air_and_costs_the_robust_one_less(faulty):
    plain, robust = (faulty["shoulder", "stuck", f"agents, {rule}"] for rule in ("admm", "robust-admm"))
    assert all(one["supply_air"] < 12.05 for one in plain["intervals"] if one["time"] >= "10:00")
    assert faulty["shoulder", None, "agents, admm"]["kwh"]["total"] < robust["kwh"]["total"]
    assert robust["kwh"]["total"] < plain["kwh"]["total"]
    assert robust["discomfort"] < plain["discomfort"]


def test_without_an_offline_zone_the_rest_find_their_own_optimum_at_its_expense(faulty):
    offline, healthy = (faulty["shoulder", fault, "agents, admm"] for fault in ("offline", None))
    assert (offline["agreements"]["fallbacks"], offline["agreements"]["offline"]) == (0, ["meeting"])
    assert offline["agreements"]["largest_gap"] < 0.05
    assert offline["discomfort"] > healthy["discomfort"] + 1


async def test_the_safe_set_point_holds_when_time_runs_out():
    trace = await agents_alone("agents.ticks=20", "agents.tolerance=1e-12", "air_handler.safe=13.5")
    late = [step for step, one in trace.decisions.items() if one.fell_back]
    assert len(late) > len(trace.decisions) / 2  # at a limit, zones do agree exactly
    assert {trace.supply_air[step] for step in late} == {13.5}
    assert trace.agreements()["fallbacks"] == len(late)


async def test_the_safe_set_point_holds_without_a_majority():
    offline = 'faults.offline=["north", "east", "south", "west", "core"]'
    trace = await agents_alone(offline, "agents.ticks=200", fault="offline")
    assert [one.fell_back for one in trace.decisions.values()] == [False] * 2 + [True] * 5


async def test_processes_give_the_simulators_set_points_through_a_kill_and_a_return(monkeypatch):
    monkeypatch.setenv("TICKMESH_TOKEN", "a secret for this test alone")
    building = read_building(settings=(SELDOM,))

    async def set_points(hosting):
        found, processes = [], []
        async with connected(agents_scenario(building, PLAIN), hosting) as network:
            for fault in ("offline", None):
                trace = Trace(building, "shoulder", "agents", fault)
                await run_day(at_midnight(building, "shoulder"), Agents(building, network), trace)
                found += [one.supply_air for one in trace.decisions.values() if not one.fell_back]
                processes.append(len(network.clock.members))
        return found, processes

    (real, processes), (simulated, _) = [await set_points(Hosting(simulate=one)) for one in (False, True)]
    assert processes == [9, 10]
    assert len(real) == 14
    assert len(set(real)) > 4
    assert real == pytest.approx(simulated, abs=1e-9)
