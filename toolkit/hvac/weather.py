"""What acts on the building through a day: the outdoor air, the sun and the occupants."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from tickmesh.hvac.building import STEP, Building, Day
from tickmesh.protocol.arrays import Floats, Mask

HOURS = np.arange(0, 86_400, STEP) / 3600
"""When each step of a day begins."""
_WARMEST_HOUR = 15
_STANDBY = 0.15
"""The share of the internal gains that stays on in an empty zone."""


class Conditions(NamedTuple):
    """A row for each step, and where it matters a column for each zone. Gains are in kW."""

    outdoors: Floats
    sun: Floats
    internal: Floats
    occupied: Mask
    fan: Mask
    dew_point: float
    midnight: datetime

    def time(self, step: int) -> datetime:
        return self.midnight + timedelta(seconds=step * STEP)


def conditions(building: Building, day: Day) -> Conditions:
    low, high = day.outdoors
    outdoors = low + (high - low) * (1 + np.cos((HOURS - _WARMEST_HOUR) * np.pi / 12)) / 2
    spans = np.array([zone.occupied or building.schedule.occupied for zone in building.zones.values()])
    from_edge = np.minimum(HOURS[:, None] - spans[:, 0], spans[:, 1] - HOURS[:, None])
    presence = np.clip(2 * from_edge, 0, 1)  # people come and go over half an hour
    start, stop = building.schedule.fan
    return Conditions(
        outdoors=outdoors,
        sun=day.sun * building.each("window") * facade_sun(building.latitude, day, building.each("facing")),
        internal=building.each("area")
        * building.each("gains")
        / 1000
        * (_STANDBY + (1 - _STANDBY) * presence),
        occupied=from_edge > 0,
        fan=(start <= HOURS) & (stop > HOURS),
        dew_point=np.nan if day.dew_point is None else day.dew_point,
        midnight=_weekday(day.day_of_year),
    )


def _weekday(day_of_year: int) -> datetime:
    """That day, in a year that makes it a working day."""
    years = range(2000, 2030)
    dates = {year: datetime(year, 1, 1) + timedelta(day_of_year - 1) for year in years}
    fitting = [date for year, date in dates.items() if date.year == year and date.weekday() < 5]
    return min(fitting, key=lambda date: date.year % 4 == 0)


def facade_sun(latitude: float, day: Day, facing: Floats) -> Floats:
    """kW/m² on vertical walls under a clear sky: the beam, half of the sky, and half of the ground."""
    place, turn = np.radians(latitude), np.radians(15 * (HOURS[:, None] - 12))
    tilt = np.radians(23.45) * np.sin(2 * np.pi * (284 + day.day_of_year) / 365)
    up = np.sin(place) * np.sin(tilt) + np.cos(place) * np.cos(tilt) * np.cos(turn)
    north = np.cos(place) * np.sin(tilt) - np.sin(place) * np.cos(tilt) * np.cos(turn)
    east = -np.cos(tilt) * np.sin(turn)
    beam = 1.1 * np.exp(-0.18 / np.maximum(up, 1e-3)) * (up > 0)
    incidence = north * np.cos(np.radians(facing)) + east * np.sin(np.radians(facing))
    sky = 0.1 * beam
    wall: Floats = beam * np.maximum(incidence, 0) + sky / 2 + 0.2 * (beam * up + sky) / 2
    return wall
