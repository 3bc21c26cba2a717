"""From the points' latest readings to who takes part, and with what cost. No I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tickmesh.connect.points import OUTPUTS, Point, Site
from tickmesh.connect.quantities import ROLES, converted, unit_for
from tickmesh.hvac.costs import Air, BoxReadings, zone_keys
from tickmesh.hvac.units import Unit
from tickmesh.protocol.errors import counted

_MOST_FLOW = 2.0
"""Of a box's `max_flow`. More is a failed sensor, or the wrong unit."""
Keys = dict[str, float]


class Reading(NamedTuple):
    """A point as its device or broker gave it."""

    value: float = math.nan
    unit: str | None = None
    at: float = math.inf
    """When it came, on the monotonic clock. Infinite for what does not age."""
    problem: str | None = None


Readings = Mapping[Point, Reading]


class Measured(NamedTuple):
    value: float
    """In our own unit."""
    unit: Unit | None
    """The point's."""


def measure(site: Site, role: str, point: Point, readings: Readings, now: float) -> Measured:
    """Raises a ValueError that says why the point cannot be used."""
    if point.value is not None:
        reading = Reading(point.value)
    elif point.topic and role in OUTPUTS:
        reading = Reading(0.0)  # a topic that we publish has nothing to read
    else:
        reading = readings.get(point, Reading(problem="has not been heard from"))
    if reading.problem:
        raise ValueError(reading.problem)
    if now - reading.at > site.max_age:
        raise ValueError(f"is stale: it was last heard over {site.max_age:g} s ago")
    unit = unit_for(ROLES[role].quantity, point.unit, reading.unit)
    return Measured(converted(ROLES[role], reading.value, unit), unit)


@dataclass(frozen=True)
class Survey:
    site: Site
    supply: dict[str, Measured]
    """The air handler's sound points, by role."""
    troubles: dict[str, str]
    """What is wrong with the others."""
    boxes: dict[str, BoxReadings]
    out: dict[str, str]
    """The zones that sit out, and why."""

    def without(self, zones: Mapping[str, str]) -> "Survey":
        boxes = {name: box for name, box in self.boxes.items() if name not in zones}
        return Survey(self.site, self.supply, self.troubles, boxes, {**zones, **self.out})

    @property
    def no_advice(self) -> str | None:
        """Why no set-point can be advised, if none can."""
        for role, trouble in self.troubles.items():
            if role not in (*OUTPUTS, "enable"):
                return f"the air handler's {role} {trouble}"
        if "fan" in self.supply and not self.supply["fan"].value:
            return "the fan is off"
        if 2 * len(self.boxes) <= len(self.site.zones):
            return f"only {len(self.boxes)} of {counted(len(self.site.zones), 'zone')} can take part"
        return None

    @property
    def no_writing(self) -> str | None:
        """Why advice must not be written, if it must not."""
        if "enable" in self.supply and not self.supply["enable"].value:
            return "the enable point is off"
        return next((f"the {role} point {trouble}" for role, trouble in self.troubles.items()), None)

    def costs(self, when: datetime) -> dict[str, Keys]:
        """For every zone's agent. One that sits out has no cost and sets no limit, but still relays.

        The costs are scaled to a mean box of 1 kg/s, so that one scenario suits a building of any size.
        """
        handler = self.site.air_handler
        costs = {
            name: {"importance": 0.0, "low": handler.low, "high": handler.high} for name in self.site.zones
        }
        if self.no_advice is None:
            told = {role: self.supply[role].value for role in Air._fields if role in self.supply}
            full = sum(float(box.max_flow) for box in self.boxes.values())
            if "outdoor_share" in told:  # without it, the cost would guess at a large share when flow is low
                told["outdoor_share"] /= 100
                told["flow_share"] = sum(float(box.flow) for box in self.boxes.values()) / full
            air = Air(supply_air=self.supply["setpoint"].value, **told)
            importance = len(self.boxes) / full
            for name, box in self.boxes.items():
                keys = zone_keys(self.site.controls, box, air, when)
                costs[name] = {key: float(value) for key, value in keys.items()} | {"importance": importance}
        return costs


def survey(site: Site, readings: Readings, now: float) -> Survey:
    def measured(points: Mapping[str, Point]) -> tuple[dict[str, Measured], dict[str, str]]:
        sound, troubles = {}, {}
        for role, point in points.items():
            try:
                sound[role] = measure(site, role, point, readings, now)
            except ValueError as error:
                troubles[role] = str(error)
        return sound, troubles

    boxes, out = {}, {}
    usual = {"heating_setpoint": site.comfort.heating, "cooling_setpoint": site.comfort.cooling}
    for name, zone in site.zones.items():
        sound, troubles = measured(zone.by_role)
        values = usual | {role: one.value for role, one in sound.items()}
        if trouble := next((" ".join(pair) for pair in troubles.items()), None) or _contradiction(values):
            out[name] = trouble
        else:
            boxes[name] = BoxReadings(**values | {"flow": max(values["flow"], 0.0)})
    return Survey(site, *measured(site.supply), boxes, out)


def _contradiction(box: Mapping[str, float]) -> str | None:
    if box["max_flow"] < 1e-3:
        return "max_flow is zero"
    if box["min_flow"] > box["max_flow"]:
        return "min_flow is above max_flow"
    if box["flow"] > _MOST_FLOW * box["max_flow"]:
        return "flow is more than twice max_flow"
    if box["heating_setpoint"] > box["cooling_setpoint"]:
        return "heating_setpoint is above cooling_setpoint"
    return None
