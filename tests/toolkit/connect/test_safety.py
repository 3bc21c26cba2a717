"""The survey, the governor and the writer, with no network."""

import asyncio
import json
import math
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sites import OUTDOORS, SETPOINT, ZONES, site_document

from tickmesh.connect.governor import Governor
from tickmesh.connect.points import Site
from tickmesh.connect.reading import Reading
from tickmesh.connect.source import PointError
from tickmesh.connect.survey import survey
from tickmesh.connect.wiring import Wiring
from tickmesh.connect.writer import Writer
from tickmesh.hvac.costs import Air, zone_keys
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical

SITE = Site.parse(site_document(interval=60))
F = "degrees-fahrenheit"


def readings(site=SITE, **changes):
    """All at time 0. `changes` are for the air handler's points, or else the first zone's."""
    supply = {
        "setpoint": (SETPOINT, F),
        "outdoors": (OUTDOORS, F),
        "enable": (1, None),
        "heartbeat": (0, None),
    }
    found = {site.supply[role]: Reading(*pair, 0) for role, pair in supply.items()}
    for zone, row in zip(site.zones.values(), ZONES.values(), strict=True):
        for role, value, unit in zip(("temperature", "discharge", "flow"), row, (F, F, "cfm"), strict=True):
            found[zone.by_role[role]] = Reading(value, unit, 0)
    points = next(iter(site.zones.values())).by_role | site.supply
    return found | {points[role]: reading for role, reading in changes.items()}


SOUND = survey(SITE, readings(), 0)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"temperature": Reading(math.nan, F, 0)}, "implausible"),
        ({"temperature": Reading(0, "C", 0)}, "implausible"),
        ({"discharge": Reading(math.inf, F, 0)}, "implausible"),
        ({"flow": Reading(-9999, "cfm", 0)}, "implausible"),
        ({"flow": Reading(2100, "cfm", 0)}, "twice max_flow"),
        ({"flow": Reading(500, "cfm", -241)}, "stale"),
        ({"flow": Reading(500, "cfm", 0, "is faulted")}, "flow is faulted"),
    ],
)
def test_a_bad_point_takes_away_its_zones_cost_and_limits(change, why):
    seen = survey(SITE, readings(**change), 0)
    assert (list(seen.out), seen.no_advice) == (["east"], None)
    assert why in seen.out["east"]
    assert seen.costs(datetime.now())["east"] == {"importance": 0, "low": 12, "high": 18}


def test_a_sensor_of_outdoor_air_reaches_the_cost_with_the_fans_share_of_full_flow():
    document, when = site_document(), datetime.now()
    document["air_handler"]["points"]["outdoor_share"] = "AI:2"
    site = Site.parse(document)
    seen = survey(site, readings(site, outdoor_share=Reading(35, "percent")), 0)
    air = Air(supply_air=16, outdoors=10, flow_share=1500 / 3000, outdoor_share=0.35)
    keys = zone_keys(site.controls, seen.boxes["east"], air, when)
    assert [seen.costs(when)["east"][key] for key in keys] == pytest.approx(list(map(float, keys.values())))


@given(st.floats(), st.floats(), st.floats(-200, 2500), st.floats(-80, 140))
def test_whatever_the_points_read_the_agents_get_costs_that_they_accept(zone, discharge, flow, outdoors):
    zone, discharge = (value % 150 if abs(value) < 1e9 else value for value in (zone, discharge))
    change = {
        "temperature": Reading(zone, F),
        "discharge": Reading(discharge, F),
        "flow": Reading(flow, "cfm"),
    }
    costs = survey(SITE, readings(outdoors=Reading(outdoors, F), **change), 0).costs(datetime.now())
    assert all(map(math.isfinite, costs["east"].values()))
    if costs["east"]["importance"]:
        HvacPhysical.parse(costs["east"])


@given(st.lists(st.tuples(st.floats() | st.floats(10, 20), st.floats(0, 1000)), max_size=30))
def test_whatever_the_advice_each_write_is_within_the_limits_and_the_rate(steps):
    governor, now, last = Governor(SITE), 0, None
    for advice, pause in steps:
        now += pause
        order = governor.order(survey(SITE, readings(setpoint=Reading(last or 16, "C")), 0), advice, now)
        if not math.isfinite(advice):
            assert order is None or order.celsius is None
        else:
            assert 12 <= order.celsius <= 18
            allowed = 6 * (min(pause, 60) if last else 60) / 3600
            assert abs(order.celsius - (last or 16)) <= allowed + 1e-9
        if order:
            governor.done(order, True, now)
            last = order.celsius


@pytest.mark.parametrize(("pause", "step"), [(35, 35 / 600), (60, 0.1), (90, 0.1)])
def test_when_an_operator_lets_go_the_command_leaves_their_value_at_the_rate(pause, step):
    governor, theirs = Governor(SITE), Reading(12.5, "C", slots=((8, 12.5),))
    governor.done(governor.order(SOUND, 15, 0), True, 0)
    governor.done(governor.order(survey(SITE, readings(setpoint=theirs), 0), 15, 60), True, 60)
    released = survey(SITE, readings(setpoint=Reading(12.5, "C", slots=((12, 12.5),))), 0)
    assert governor.order(released, 15, 60 + pause).celsius == pytest.approx(12.5 + step)


def test_the_limits_come_before_the_rate():
    assert Governor(SITE).order(survey(SITE, readings(setpoint=Reading(70, F)), 0), 15, 0).celsius == 18


@pytest.mark.parametrize(
    ("seen", "advice"),
    [
        (SOUND, "there is no agreement"),
        (survey(SITE, readings(), 241), 15),
        (survey(SITE, readings(enable=Reading(0)), 0), 15),
        (survey(SITE, readings(enable=Reading(2)), 0), 15),
        (survey(SITE, readings(enable=Reading(1, None, -241)), 0), 15),
        (survey(SITE, readings(heartbeat=Reading(1, None, 0, "is out of service")), 0), 15),
        (SOUND.without({"east": "is dead", "west": "is dead"}), 15),
    ],
)
def test_a_relinquish_is_ordered_until_it_is_acknowledged(seen, advice):
    governor = Governor(SITE)
    governor.done(governor.order(SOUND, 15, 0), True, 0)
    for acknowledged in (False, False, True):
        order = governor.order(seen, advice, 0)
        assert order.celsius is None
        governor.done(order, acknowledged, 0)
    assert governor.order(seen, advice, 0) is None


def run(governor, controller, intervals, advice=12.0, start=0):
    """`controller` makes the set-point of our command. Returns each command, and if it was overridden."""
    found = []
    for now in range(60 * start, 60 * (start + intervals), 60):
        seen = survey(SITE, readings(setpoint=Reading(controller(governor.command), "C")), 0)
        governor.done(order := governor.order(seen, advice, now), True, now)
        governor.command = order.celsius
        found.append((order.celsius, governor.overridden))
    return found


@pytest.mark.parametrize("resolution", [1e-9, 0.1, 5 / 9], ids=["exact", "tenths", "whole °F"])
def test_an_override_that_no_priority_shows_is_found_and_ends_without_a_jump(resolution):
    def obeying(command):
        return round(command / resolution) * resolution

    governor, operators = Governor(SITE), obeying(17.8)
    governor.command = 16.0
    assert run(governor, obeying, 20)[-1] == (pytest.approx(obeying(16) - 2, abs=resolution), False)
    held = run(governor, lambda _: operators, 20, start=20)
    assert all(overridden for _, overridden in held)
    assert max(abs(command - operators) for command, _ in held) <= min(max(resolution, 0.1), 0.3) + 1e-6
    after = run(governor, obeying, 5, start=40)
    assert [overridden for _, overridden in after] == [False] * 5
    assert after[-1][0] == pytest.approx(held[-1][0] - 0.5)


def test_a_setpoint_that_never_follows_is_overridden_and_one_that_follows_late_is_not():
    deaf, slow, sent = Governor(SITE), Governor(SITE), [16.0] * 3
    deaf.command = slow.command = 16.0
    ignored = run(deaf, lambda _: 16.0, 30)
    assert (ignored[-1][1], min(command for command, _ in ignored)) == (True, pytest.approx(15.7))
    assert not any(overridden for _, overridden in run(slow, lambda new: sent.append(new) or sent[-4], 30))


@pytest.mark.parametrize(
    ("setpoint", "slots", "celsius", "overridden"),
    [
        (95, (), None, True),
        (42, (), None, True),
        (60.8, ((12, 60.8), (17, 95)), None, True),
        (60.8, ((12, 60.8), (16, 55), (17, 0)), 15.9, False),
        (62.6, ((8, 62.6), (12, 54)), 17, True),
        (62.6, ((0, 62.6),), 17, True),
        (68, ((8, 68),), 18, True),
    ],
)
def test_who_else_wants_the_setpoint_decides_what_is_written(setpoint, slots, celsius, overridden):
    governor = Governor(SITE)
    order = governor.order(survey(SITE, readings(setpoint=Reading(setpoint, F, slots=slots)), 0), 15, 0)
    assert (order.celsius, governor.overridden) == (pytest.approx(celsius), overridden)


@pytest.mark.parametrize(
    ("mode", "writes"),
    [
        (Reading(1), True),
        (Reading(4, state="Occupied Standby"), True),
        (Reading(state="occupied_standby"), True),
        (Reading(2, state="Warm-up"), False),
        (Reading(1, problem="is faulted"), False),
    ],
)
def test_it_writes_only_in_the_modes_that_are_allowed(mode, writes):
    document = site_document()
    document["air_handler"]["points"]["mode"] = {"object": "MSI:1", "allow": [1, "occupied standby"]}
    seen = survey(site := Site.parse(document), readings(site, mode=mode), 0)
    assert (seen.no_advice, Governor(site).order(seen, 15, 0).celsius is not None) == (None, writes)


class Device:
    def __init__(self, refuses=(), commandable=True):
        self.refuses, self.commandable, self.written = refuses, commandable, []

    async def can_relinquish(self, point):
        return self.commandable

    async def write(self, point, value):
        role = "command" if point == SITE.supply["command"] else "heartbeat"
        self.written.append((role, value))
        if role in self.refuses and value is not None:
            raise PointError("does not answer")

    def writer(self, log=None):
        return Writer(SITE, Wiring(dict.fromkeys(SITE.supply.values(), self)), log)


async def test_a_write_that_may_have_landed_is_taken_back_and_logged_and_has_no_heartbeat(tmp_path):
    device = Device(refuses=["command"])
    await device.writer(tmp_path / "log").follow(SOUND, 16.0)
    assert device.written == [("command", 60.8), ("command", None)]
    entries = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [(one["value"], "failed" in one) for one in entries] == [
        (60.8, False),
        (60.8, True),
        (None, False),
    ]


async def test_without_a_working_heartbeat_the_setpoint_is_not_taken_again():
    writer = (device := Device(refuses=["heartbeat"])).writer()
    for _ in range(3):
        await writer.follow(SOUND, 16.0)
    assert [value for role, value in device.written if role == "command"] == [60.8, None]
    assert (writer.written, writer.reason) == (None, "the heartbeat point does not answer")


async def test_what_cannot_be_taken_back_is_never_written():
    writer = (device := Device(commandable=False)).writer()
    await writer.follow(SOUND, 16.0)
    assert (await writer.close(), device.written) == (True, [])


async def test_what_cannot_be_logged_is_not_written_but_is_relinquished(tmp_path):
    device = Device()
    await device.writer(tmp_path / "gone/log").follow(SOUND, 16.0)
    assert device.written == [("command", None)]


async def test_a_write_that_is_cut_short_by_the_exit_is_taken_back():
    class Stopping(Device):
        async def write(self, point, value):
            await super().write(point, value)
            if value == 60.8:
                raise asyncio.CancelledError

    writer = (device := Stopping()).writer()
    await writer.follow(SOUND, "not yet")
    with pytest.raises(asyncio.CancelledError):
        await writer.follow(SOUND, 16.0)
    assert await writer.close()
    assert [value for role, value in device.written if role == "command"] == [None, 60.8, None]
