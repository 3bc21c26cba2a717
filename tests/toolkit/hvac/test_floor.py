"""The demo's page, and the figures on it."""

import numpy as np
import pytest

from tickmesh.hvac.building import read_building
from tickmesh.hvac.controllers import readings
from tickmesh.hvac.day import at_midnight
from tickmesh.hvac.influence import own_optima
from tickmesh.hvac.savings import saving
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical

NO_BROWSER = {"BROWSER": "", "DISPLAY": "", "WAYLAND_DISPLAY": ""}


def test_a_zone_wants_the_setpoint_at_which_its_own_cost_is_least():
    plant = at_midnight(read_building(), "shoulder")
    for step in range(400):
        plant.advance(step, 15.0)
    cost, tried = HvacPhysical.parse(keys := dict(readings(plant, 400, 15.0))), np.linspace(12, 18, 601)
    best = tried[np.argmin([cost.value(np.full((10, 1), x)) for x in tried], axis=0)]
    assert np.ptp(best) > 1
    assert own_optima(keys) == pytest.approx(best, abs=0.01)


def test_a_loss_is_a_negative_saving_and_a_free_baseline_has_no_share():
    ours = {"controller": "agents", "cost": 5.0, "kwh": {"total": 40.0}, "discomfort": 1.0}
    usual = {"controller": "fixed", "cost": 4.0, "kwh": {"total": 50.0}, "discomfort": 0.0}
    assert saving(ours, usual) == ("fixed", -1.0, -0.25, 10.0, -1.0)
    assert saving(ours, usual | {"cost": 0.0}).share is None


def test_one_page_follows_both_rules_to_the_end_of_the_day_and_has_the_terminals_totals(browser, start):
    short = ("--day", "shoulder", "--set", "schedule.fan=[8.5, 10.5]", "--set", "agents.interval=30")
    demo = start("hvac", *short, "--fault", "offline", "--dashboard", "--hosts", 2, "--json", env=NO_BROWSER)
    page, errors, hosts = browser.new_page(), [], set()
    page.set_default_timeout(90_000)
    page.on("pageerror", errors.append)
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    page.goto(demo.expect(r"dashboard at (\S+)")[1])
    page.locator("#title", has_text="meeting offline (agents, robust-admm)").wait_for()
    page.locator("#state", has_text="Day over").wait_for()
    rows = [row.split("\t") for row in page.locator("#rows tbody tr").all_inner_texts()]
    saved = page.locator("#savings dd").all_inner_texts()

    page.locator("#steps").fill("300")
    page.locator("#clock", has_text="10:00").wait_for()
    offline = page.locator(".room", has_text="agent offline")
    assert offline.locator("h3").inner_text() == "meeting"
    assert offline.locator(".reading").inner_text().endswith("°C")
    assert page.locator(".room .wants").count() == 9
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    page.get_by_role("link", name="The agents' network").evaluate("link => location.assign(link.href)")
    page.locator("#state", has_text="settled").wait_for()
    page.close()

    runs = [run for run in demo.result()["runs"] if run["fault"]]
    assert rows == [
        [run["controller"], f"{run['cost']:.2f}", f"{run['kwh']['total']:.1f}", f"{run['discomfort']:.1f}"]
        for run in runs
    ]
    shown = [float(text.split()[0].replace("−", "-")) for text in saved]
    assert shown == pytest.approx([run["cost"] - runs[-1]["cost"] for run in runs[:2]], abs=0.005)
    assert (errors, len(hosts)) == ([], 1)
