import numpy as np
import pytest
from scipy.linalg import expm

from tickmesh.hvac.building import STEP, Day, read_building
from tickmesh.hvac.controllers import TrimAndRespond, view_of
from tickmesh.hvac.plant import Plant
from tickmesh.hvac.weather import HOURS, conditions, facade_sun
from tickmesh.protocol.errors import InputError

OFFICE = read_building()


def plant_on(day, *settings):
    building = read_building(settings=settings)
    return Plant(building, conditions(building, building.days[day]))


@pytest.mark.parametrize("day", OFFICE.days)
def test_the_energy_balance_closes_around_zones_and_air_handler(day):
    plant = plant_on(day)
    weather, entered = plant.weather, 0.0
    plant.stuck[0] = 30

    def stored():
        return plant.air_capacity @ plant.air + plant.mass_capacity @ plant.mass

    before = stored()
    for step, hour in enumerate(HOURS):
        through_walls = OFFICE.each("envelope") @ (weather.outdoors[step] - plant.air) / 1000
        flows = plant.advance(step, 15 + 3 * np.sin(hour))
        plant_side = flows.reheat.sum() + flows.preheat + flows.fan + flows.ventilation - flows.cooling
        entered += STEP * (
            through_walls + weather.sun[step].sum() + weather.internal[step].sum() + plant_side
        )
    assert abs(entered) > 1e4
    assert stored() - before == pytest.approx(entered, abs=1e-6)


@pytest.mark.parametrize("day", OFFICE.days)
def test_boxes_and_dampers_keep_their_limits(day):
    plant = plant_on(day, "schedule.fan=[0, 24]")
    for step, hour in enumerate(HOURS):
        supply_air, air = 15 + 3 * np.sin(hour), plant.air
        flows = plant.advance(step, supply_air)
        assert (OFFICE.each("min_flow") <= flows.flow).all()
        assert (flows.flow <= OFFICE.each("max_flow")).all()
        assert flows.reheat.min() >= 0
        assert (supply_air + flows.reheat / (1.006 * flows.flow)).max() <= 35 + 1e-9
        assert min(flows.cooling, flows.preheat) == 0
        outdoor_share = flows.ventilation / (1.006 * flows.flow @ (plant.weather.outdoors[step] - air))
        assert 0.2 - 1e-6 <= outdoor_share <= 1 + 1e-6


def test_a_floating_zone_cools_as_the_differential_equation_says():
    plant = plant_on(
        "winter",
        "schedule.fan=[0, 0]",
        "days.winter.outdoors=[0, 0]",
        "days.winter.sun=0",
        "zones.north.gains=0",
    )
    for step in range(len(HOURS)):
        plant.advance(step, 13)
    air, mass, wall, between = 12 * 120, 160 * 120, 0.13, 0.012 * 120
    rates = np.array([[-(wall + between) / air, between / air], [between / mass, -between / mass]])
    assert [plant.air[0], plant.mass[0]] == pytest.approx(expm(86_400 * rates) @ [22.5, 22.5], abs=0.01)


def test_the_sun_goes_round_by_the_south():
    north, east, south, west = facade_sun(40, Day(day_of_year=21, outdoors=(0, 0)), np.arange(4) * 90.0).T
    assert HOURS[east.argmax()] < 12 == HOURS[south.argmax()] < HOURS[west.argmax()]
    assert north.max() < 0.15 < 0.7 < south.max() < 1
    assert (south > 0).sum() * STEP / 3600 == pytest.approx(9.6, abs=0.2)  # the day's length at 40° N


async def test_trim_and_respond_answers_only_the_requests_that_it_does_not_ignore():
    plant = plant_on("winter")
    reset = TrimAndRespond(plant.building)

    async def after(decisions, reading):
        plant.stuck[0] = reading
        return [(await reset.decide(view_of(plant, 0, 15))).supply_air for _ in range(decisions)][-1]

    assert await after(10, 26.5) == 18  # two requests
    assert await after(10, 28) == pytest.approx(17)  # three: it trims by 0.1 and responds by 0.2
    assert await after(5, np.nan) == pytest.approx(17.5)


async def test_trim_and_respond_supplies_its_coldest_air_in_hot_weather():
    plant = plant_on("summer")
    assert (await TrimAndRespond(plant.building).decide(view_of(plant, 400, 15))).supply_air == 12


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("air_handler.low=55", "air_handler.low: .* Is it in °F"),
        ("air_handler.safe=20", "safe .* should be from low"),
        ("zones.core.max_flow=1600", "zones.core: .* flows in kg/s"),
        ("zones.core.min_flow=2", "zones.core: min_flow should not be above"),
        ("zones.core.aera=3", "Did you mean 'area'"),
        ("faults.stuck=nort", "faults.stuck: .* Did you mean 'north'"),
        ("schedule.fan=[19, 5]", "schedule.fan: 19 should not be above 5"),
        ("agents.interval=5", "agents.interval: .* multiple of 2"),
    ],
)
def test_a_mistake_in_the_building_file_is_named(setting, message):
    with pytest.raises(InputError, match=f"office.toml: .*{message}"):
        read_building(settings=(setting,))
