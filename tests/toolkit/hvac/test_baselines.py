"""The commissioned controller, and which usual controller the agents are measured against."""

import numpy as np
import pytest

from tickmesh.hvac.building import ControlSettings
from tickmesh.hvac.controllers import Commissioned, TrimAndRespond, View
from tickmesh.hvac.savings import fair_baseline


async def after_an_hour(controller, zones, asking):
    view = View(10.0, 1.0 * (np.arange(zones) < asking), np.zeros(zones), np.ones(zones, dtype=bool), dict, 2)
    return [await controller.decide(view) for _ in range(30)][-1].supply_air


@pytest.mark.parametrize(("zones", "asking", "falls"), [(5, 1, True), (60, 6, False), (60, 7, True)])
async def test_it_ignores_one_request_for_every_ten_zones(zones, asking, falls):
    expected = 18 - 25 * 0.1 if falls else 18
    assert await after_an_hour(Commissioned(ControlSettings()), zones, asking) == pytest.approx(expected)


async def test_it_starts_afresh_once_the_fan_has_been_off_and_plain_trim_and_respond_does_not():
    plain, commissioned = TrimAndRespond(ControlSettings()), Commissioned(ControlSettings())
    assert [await after_an_hour(one, 5, 5) for one in (plain, commissioned)] == [12, 12]
    assert (plain.idle(10), commissioned.idle(10), commissioned.idle(18.5)) == (None, 18, 15)
    assert await after_an_hour(plain, 5, 0) == pytest.approx(15)
    assert await after_an_hour(commissioned, 5, 0) == 18


def test_the_baseline_is_the_cheapest_that_is_about_as_comfortable_and_as_dry():
    def run(controller, cost, discomfort, humid):
        totals = {"cost": cost, "discomfort": discomfort, "humid": humid, "occupied": 1000}
        return {"controller": controller} | totals

    agents, hot, damp = run("agents", 90, 100, 0), run("hot", 70, 140, 0), run("damp", 75, 0, 30)
    usual = [run("dear", 120, 0, 0), run("fair", 100, 125, 9), hot, damp]
    assert fair_baseline(agents, usual) == ("fair", True, pytest.approx(-0.1))
    assert fair_baseline(agents, [damp, hot])[:2] == ("hot", False)
