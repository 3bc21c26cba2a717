"""From prices, limits and what a real VAV box reports, to the keys of a zone's `hvac-physical` cost.

Temperatures are in °C, flows in kg/s and heat in kW. Every function works zone by zone, on numbers or arrays.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from tickmesh.hvac.building import Controls
from tickmesh.nodes.objectives.hvac_physical import AIR
from tickmesh.protocol.arrays import Floats

_URGENCY = 2.5
"""A zone that is 1 K off its set-point asks for as much as this many K on its box's full flow."""

Values = Floats | float


class Box(NamedTuple):
    """What a VAV box reports."""

    flow: Values
    discharge: Values
    temperature: Values
    heating_setpoint: Values
    cooling_setpoint: Values
    min_flow: Values
    max_flow: Values
    humidity: Values = np.nan
    """Relative, in percent; NaN without a sensor."""


class Air(NamedTuple):
    """What the air handler tells all its zones. NaN stands for a sensor that it lacks."""

    supply_air: float
    """The present set-point."""
    outdoors: float
    dew_point: float = np.nan
    """Outdoors."""
    return_air: float = np.nan
    flow_share: float = np.nan
    """The fan's flow over the sum of the boxes' full flows."""
    outdoor_share: float = np.nan
    """Of the fan's flow, as it is now."""


def priced(controls: Controls, when: datetime) -> dict[str, float]:
    """The keys that hold prices. Their unit is the usual price of a kWh of electricity.

    So a cost is money, but keeps its size in any currency, and with it the rule's ρ and λ.
    """
    handler, usual = controls.air_handler, controls.prices.electricity
    price = {fuel: value / usual for fuel, value in controls.prices.at(when).items()}
    return {
        "cooling": price[handler.cooling_fuel] / handler.cop,
        "heating": price[handler.heating_fuel] / handler.heating_efficiency,
        "preheat": price[handler.preheat[0]] / handler.preheat[1],
        "fan": price["electricity"] * handler.fan,
        "fan_exponent": handler.fan_exponent,
        "discomfort": controls.comfort.discomfort,
    }


def ceiling(controls: Controls, dew_point: float) -> float:
    """The warmest supply air that still dries the outdoor air enough."""
    handler = controls.air_handler
    if dew_point > handler.humid_dew_point:
        return min(max(handler.humid_high, handler.low), handler.high)
    return handler.high


def paced(controls: Controls, present: float, wanted: float, minutes: float) -> float:
    """The set-point after so many minutes on its way to `wanted`, at no more than `air_handler.max_rate`."""
    if (rate := controls.air_handler.max_rate) is None:
        return wanted
    return min(max(wanted, present - rate * minutes / 60), present + rate * minutes / 60)


def zone_keys(controls: Controls, box: Box, air: Air, when: datetime) -> dict[str, Floats]:
    """Every key of the cost, each in the shape of the box's readings. `when` is local time, for the tariff.

    A box does not know its zone's load. It is taken to be what the box now delivers, and more or less as the
    zone is off its set-points.
    """
    handler, zone = controls.air_handler, box.temperature
    delivered, urgency = AIR * box.flow * (zone - box.discharge), _URGENCY * AIR * box.max_flow
    load, heat = (
        delivered + urgency * (zone - box.cooling_setpoint),
        urgency * (box.heating_setpoint - zone) - delivered,
    )
    reheats = (heat > 0) & (box.discharge > air.supply_air + 1)
    least = np.clip(reheats * box.flow, np.maximum(box.min_flow, 0.01 * box.max_flow), box.max_flow)
    returned = zone if np.isnan(air.return_air) else air.return_air
    least_open = returned + handler.outdoor_air * (air.outdoors - returned)
    keys: dict[str, Values] = {
        "temperature": zone,
        "load": load,
        "discharge": np.minimum(zone + heat / (AIR * least), handler.max_discharge),
        "min_flow": least,
        "max_flow": box.max_flow,
        "mixed_air": np.minimum(least_open, air.outdoors),
        "warmest_mix": np.maximum(least_open, air.outdoors),
        "supply_air": air.supply_air,
        "low": handler.low,
        "high": ceiling(controls, air.dew_point),
        **priced(controls, when),
    }
    blank = np.zeros(np.shape(load))
    return {key: np.asarray(blank + value) for key, value in keys.items()}
