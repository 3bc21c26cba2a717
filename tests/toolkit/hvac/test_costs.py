from datetime import datetime

import numpy as np
import pytest

from tickmesh.hvac.building import STEP, read_building, read_controls
from tickmesh.hvac.controllers import Central, Fixed, central_optimum
from tickmesh.hvac.costs import Air, BoxReadings, dew_point_of, zone_keys
from tickmesh.hvac.day import Trace, at_midnight, run_day
from tickmesh.hvac.tariff import Prices
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical

NOON = datetime(2026, 7, 1, 12)
COOLING = BoxReadings(0.2, 13.0, 24.0, 21.0, 24.0, min_flow=0.2, max_flow=1.0)
MUGGY = Air(supply_air=13.0, outdoors=28.0, dew_point=22.0)


def keys_of(box, air, *settings):
    return zone_keys(read_controls(None, settings), box, air, NOON)


async def day_of(day, *settings, fixed=False):
    building = read_building(settings=("agents.interval=60", *settings))
    controller = Fixed() if fixed else Central(building)
    return await run_day(at_midnight(building, day), controller, Trace(building, day, ""))


@pytest.mark.parametrize(
    ("when", "price"),
    [
        ("2026-07-01 14:00", 0.3),
        ("2026-07-01 19:00", 0.12),
        ("2026-07-04 15:00", 0.12),
        ("2026-01-07 15:00", 0.12),
        ("2026-01-07 23:00", 0.05),
        ("2026-01-08 05:59", 0.05),
    ],
)
def test_a_tariff_follows_the_hour_the_month_and_the_weekday(when, price):
    peak = {"electricity": 0.3, "hours": [14, 19], "months": [7], "days": "weekdays"}
    prices = Prices.parse({"periods": [peak, {"electricity": 0.05, "hours": [22, 6]}]})
    assert prices.at(datetime.fromisoformat(when))["electricity"] == price


async def test_each_use_is_billed_at_its_own_fuels_price():
    gas = ('air_handler.heating_fuel="gas"', "air_handler.heating_efficiency=0.8", "prices.gas=0.05")
    electric, burnt = await day_of("winter", fixed=True), await day_of("winter", *gas, fixed=True)
    kwh = electric.kwh()
    assert electric.cost() == pytest.approx(0.12 * kwh["total"])
    assert burnt.cost() == pytest.approx(0.12 * kwh["fan"] + 0.05 * (kwh["reheat"] + kwh["preheat"]) / 0.8)


async def test_cheap_gas_preheat_takes_the_place_of_electric_reheat():
    gas = ('air_handler.preheat_fuel="gas"', "air_handler.preheat_efficiency=0.8")
    aware, blind = await day_of("winter", *gas), await day_of("winter", *gas, "prices.gas=0.096")
    blind.building = aware.building
    assert aware.kwh()["preheat"] > blind.kwh()["preheat"] + 10
    assert aware.cost() < blind.cost() - 0.5


async def test_a_humid_day_keeps_the_air_cold():
    dry, humid = [await day_of("shoulder", f"days.shoulder.dew_point={point}") for point in (15, 16)]
    assert np.nanmax(dry.supply_air) > 16
    assert np.nanmax(humid.supply_air) <= 12.8


async def test_the_set_point_moves_no_faster_than_its_limit():
    trace = await day_of("shoulder", "air_handler.max_rate=1.5")
    assert np.nanmax(np.abs(np.diff(trace.supply_air))) == pytest.approx(1.5 * STEP / 3600)


@pytest.mark.parametrize(("air", "humidity", "dew_point"), [(24, 50, 12.9), (30, 80, 26.2), (20, 100, 20)])
def test_the_dew_point_is_that_of_the_psychrometric_chart(air, humidity, dew_point):
    assert dew_point_of(air, humidity) == pytest.approx(dew_point, abs=0.06)


def test_a_dry_zone_allows_warmer_air_a_damp_one_wants_colder_and_one_without_a_sensor_55_f():
    box = COOLING._replace(flow=np.full(3, 0.2), humidity=np.array([45.0, 62.0, np.nan]))
    dry, damp, unknown = keys_of(box, MUGGY)["high"]
    assert (dry > 15, damp, unknown) == (True, 12, pytest.approx(12.78, abs=0.01))
    assert keys_of(box, MUGGY, "air_handler.humid_high=13.5")["high"].tolist() == [13.5] * 3
    assert keys_of(box, MUGGY._replace(dew_point=5.0))["high"].tolist() == [18] * 3


def test_a_box_that_reheats_asks_for_warm_air_and_a_full_one_for_cold():
    reheating = COOLING._replace(discharge=25.0, temperature=21.0)
    full = COOLING._replace(flow=1.0, temperature=25.0)
    wishes = [keys_of(box, Air(supply_air=13.0, outdoors=5.0)) for box in (reheating, full)]
    optima = [
        central_optimum({key: value[None] for key, value in keys.items()}, np.ones(1, bool))
        for keys in wishes
    ]
    assert optima == pytest.approx([18, 12], abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_any_readings_make_a_valid_cost_with_the_same_keys_whichever_sensors_are_missing(seed):
    random = np.random.default_rng(seed)
    ranges = [(0, 1.5), (5, 45), (10, 35), (15, 22), (22, 30), (0, 0.5), (0.5, 1), (0, 100)]
    box = BoxReadings(*(random.uniform(*span, 50) for span in ranges))
    for missing in random.random((20, 4)) < 0.5:
        optional = np.where(missing, np.nan, random.uniform([-20, 15, 0, 0], [28, 30, 1.2, 1]))
        keys = keys_of(box, Air(random.uniform(12, 18), random.uniform(-30, 45), *optional))
        assert keys.keys() == keys_of(COOLING, MUGGY).keys()
        assert np.isfinite(HvacPhysical.parse(keys).value(np.full((50, 1), 12.0))).all()
