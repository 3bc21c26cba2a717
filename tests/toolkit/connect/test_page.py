"""The connector's floor plan: what it says in each state, and that a browser shows it."""

import asyncio
import base64
import time
import tomllib
from datetime import datetime

import aiohttp
import pytest
from sites import OUTDOORS, SETPOINT, ZONES, celsius, site_document

from support import cli, free_port, write
from tickmesh.connect.floor_plan import FloorPlan, Live
from tickmesh.connect.page import floor_page
from tickmesh.connect.points import Site
from tickmesh.connect.reading import Reading
from tickmesh.connect.source import PointError
from tickmesh.connect.status import Status
from tickmesh.connect.survey import survey
from tickmesh.connect.wiring import Wiring
from tickmesh.connect.writer import Writer
from tickmesh.protocol.errors import InputError

SITE = Site.parse(site_document(interval=20))


class Rig:
    """A device, a connector's writer and its plan, with a clock that the test moves."""

    def __init__(self):
        self.now, self.answers, self.polls, self.silent = time.monotonic(), True, [], []
        self.writer = Writer(SITE, Wiring(dict.fromkeys(SITE.supply.values(), self)), None)
        self.plan = FloorPlan(SITE, lambda: self.now)
        self.plan.live = Live(lambda: self.readings, self.polls, self.writer, lambda: self.silent)

    async def can_relinquish(self, point):
        return True

    async def write(self, point, value):
        if not self.answers:
            raise PointError("does not answer")

    async def interval(self, slots=()):
        supply = {"outdoors": (OUTDOORS, "F"), "enable": (1, None), "heartbeat": (0, None)}
        self.readings = {SITE.supply[role]: Reading(*pair, self.now) for role, pair in supply.items()}
        self.readings[SITE.supply["setpoint"]] = Reading(SETPOINT, "F", self.now, slots=slots)
        for zone, row in zip(SITE.zones.values(), ZONES.values(), strict=True):
            for role, value, unit in zip(
                ("temperature", "discharge", "flow"), row, ("F", "F", "cfm"), strict=True
            ):
                self.readings[zone.by_role[role]] = Reading(value, unit, self.now)
        await self.writer.follow(seen := survey(SITE, self.readings, self.now), 16.0)
        self.plan.add(Status(datetime.now(), seen, 16.0, None, "", driving=["east"], wants={"east": 13.0}))
        return self.plan.view()


async def test_it_says_who_holds_the_setpoint_and_lists_the_writes():
    rig = Rig()
    view = await rig.interval()
    assert view.state == "Writing"
    assert view.summary.startswith("The connector holds the set-point at priority 12")
    assert "driven by east" in view.summary
    view = await rig.interval(slots=((8, SETPOINT),))
    assert (view.state, view.tone) == ("Overridden", "warn")
    assert "priority 8 holds the set-point at 16.00 °C" in view.summary
    assert [row[1:3] for row in view.table.rows] == [["16.00 °C", "done"]] * 2


async def test_a_failed_relinquish_shows_until_one_succeeds_and_outlasts_the_exit():
    rig = Rig()
    await rig.interval()
    rig.answers = False
    view = await rig.interval()
    assert view.state == "Relinquish failed"
    assert [view.table.rows[at][1] for at in view.table.failed] == ["relinquish", "16.00 °C"]
    rig.plan.stopped = True
    assert "Release it by hand" in rig.plan.view().summary
    rig.answers = True
    assert await rig.writer.close()
    assert (rig.plan.view().state, rig.plan.view().if_gone) == ("Stopped", None)


async def test_readings_are_overdue_after_one_missed_poll_but_not_while_the_connector_is_merely_busy():
    rig = Rig()
    await rig.interval()
    rig.now += 26
    assert (rig.plan.view().state, any(room.stale for room in rig.plan.view().rooms)) == ("Writing", False)
    rig.polls.append(rig.now - 6)
    view = rig.plan.view()
    assert view.state == "No readings"
    assert [(room.stale, room.age) for room in view.rooms] == [(True, pytest.approx(26))] * 3
    assert view.rooms[0].temperature == pytest.approx(celsius(ZONES["east"][0]))


async def test_a_zone_whose_node_is_silent_keeps_its_readings_and_wants_nothing():
    rig = Rig()
    await rig.interval()
    rig.silent.append("east")
    east = rig.plan.view().rooms[0]
    assert (east.trouble, east.wants, east.driving, east.stale) == ("agent offline", None, False, False)
    assert (east.temperature, east.flow) == pytest.approx((24, 0.8))


async def test_only_its_health_is_shown_without_the_secret():
    async def status(route, **headers):
        async with client.get(f"http://127.0.0.1:{port}/{route}", headers=headers) as answer:
            return answer.status

    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    async with (
        floor_page(SITE, "127.0.0.1", port := free_port(), "s:é", None) as plan,
        aiohttp.ClientSession() as client,
    ):
        assert await status("status", Authorization=basic("s:é")) == 503
        plan.add(Status(datetime.now(), survey(SITE, {}, 0), None, None, "nothing is heard"))
        routes = ("healthz", "", "status", "floor")
        assert [await status(route) for route in routes] == [200, 401, 401, 401]
        for wrong in (basic("s"), "Basic !", "Basic é", "Bearer s"):
            assert await status("status", Authorization=wrong) == 401
        assert await asyncio.gather(*(status(one, Authorization=basic("s:é")) for one in routes)) == [200] * 4


async def test_it_does_not_listen_beyond_loopback_without_a_secret():
    with pytest.raises(InputError, match="needs a secret"):
        async with floor_page(SITE, "192.0.2.1", 0, None, None):
            pass


def test_a_phone_shows_the_writes_then_a_killed_node_a_stopped_device_and_a_dead_connector(
    browser, start, tmp_path
):
    def state(text):
        page.locator("#state", has_text=text).wait_for()

    device, hub, ports = free_port(), free_port(), (free_port(), free_port())
    site = tomllib.loads(cli("building", "--points", "--port", device).stdout)
    site["zones"][name := "<b>meeting"] = site["zones"].pop("meeting")
    site["interval"], site["bacnet"]["timeout"] = 2, 1
    for zone, keys in site["zones"].items():
        keys["node"] = f"127.0.0.1:{ports[zone == name]}"
    points, secret = write(tmp_path / "site.toml", site), {"TICKMESH_TOKEN": "a long enough secret"}
    (scenario := tmp_path / "zones.toml").write_text(cli("connect", points, "--scenario").stdout, "utf-8")
    building = start("building", "--port", device)
    start("coordinator", scenario, "--port", hub, env=secret)
    node = ("node", "--coordinator", f"127.0.0.1:{hub}", "--port")
    start(*node, ports[0], *(f"--id={zone}" for zone in site["zones"] if zone != name), env=secret)
    doomed = start(*node, ports[1], "--id", name, env=secret)
    connector = start("connect", points, "--write", "--port", 0, env=secret)
    login = {"username": "", "password": secret["TICKMESH_TOKEN"]}
    page = browser.new_page(http_credentials=login, viewport={"width": 375, "height": 700})
    page.set_default_timeout(90_000)
    page.goto(connector.expect(r"floor plan at (\S+)")[1])
    state("Writing")
    page.locator("#rows tr", has_text="the zones advise").first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    sizes = "all => all.map(one => parseFloat(getComputedStyle(one).fontSize))"
    assert min(page.locator(".room *").evaluate_all(sizes)) >= 12

    doomed.kill()
    room = page.locator(".room", has_text=name).filter(has_text="agent offline")
    assert room.locator(".reading").inner_text().endswith("°C")
    assert "airflow" in room.inner_text()
    page.locator("#warnings", has_text=f"{name} sits out").wait_for()

    state("Writing")
    building.kill()
    state("Relinquish failed")
    page.locator(".room.old").nth(9).wait_for()

    connector.kill()
    state("No connection")
    assert "stale" in page.locator("#main").get_attribute("class")
    assert "may still be in force" in page.inner_text("#warnings")
