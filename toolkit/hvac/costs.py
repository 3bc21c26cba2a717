"""From prices, limits and what a real VAV box reports, to the keys of a zone's `hvac-physical` cost.

Temperatures are in °C, flows in kg/s and heat in kW. Every function works zone by zone, on numbers or arrays.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from tickmesh.hvac.building import FIXED, AirHandler, ControlSettings
from tickmesh.nodes.objectives.hvac_physical import AIR
from tickmesh.protocol.arrays import Floats

_URGENCY = 2.5
"""A zone that is 1 K off its set-point asks for as much as this many K on its box's full flow."""
_CAUTION = 4.0
"""Discomfort weighs so much more where a zone's load is inferred, and so is known late."""
_NEAR, _COOL = ((0.0, 3.0), (0.5, 0.0)), ((15.0, 20.0), (1.0, 0.0))
"""Heat taken from a zone near its heating set-point, in cool weather, is partly bought back later."""
_FAN_HEAT = 0.7
"""K."""
_WET, _LATENT = 1.0, 1.6
"""A coil is wet from so many K above the dew point, and then takes so much latent heat per sensible."""
_MARGIN = 0.42
"""For each K of dew point beyond `humid_dew_point`, zones keep so many percent below `comfort.humidity`.

Moist air leaks in overnight, so a zone that ends the day at its limit starts the next one above it.
"""

Values = Floats | float


class BoxReadings(NamedTuple):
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


def priced(controls: ControlSettings, when: datetime) -> dict[str, float]:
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


def ceiling(controls: ControlSettings, dew_point: float) -> float:
    """The warmest supply air that still dries the outdoor air enough."""
    handler = controls.air_handler
    if dew_point > handler.humid_dew_point:
        return min(max(handler.humid_high or FIXED, handler.low), handler.high)
    return handler.high


def zone_ceiling(controls: ControlSettings, box: BoxReadings, air: Air) -> Values:
    """A zone that knows its humidity allows air as much warmer as its own dew point may rise."""
    handler, outdoors = controls.air_handler, ceiling(controls, air.dew_point)
    if handler.humid_high is not None or air.dew_point <= handler.humid_dew_point:
        return outdoors
    limit = controls.comfort.humidity - _MARGIN * np.fmax(air.dew_point - handler.humid_dew_point, 0.0)
    room = dew_point_of(box.temperature, limit) - dew_point_of(box.temperature, box.humidity)
    own = np.fmin(air.supply_air, air.dew_point + _WET) + room
    own = np.where(own > air.dew_point + _WET, handler.high, np.clip(own, handler.low, handler.high))
    return np.where(np.isnan(own), outdoors, own)


def dew_point_of(temperature: Values, humidity: Values) -> Values:
    """The Magnus formula, with the constants of Alduchov and Eskridge."""
    exponent = np.log(np.maximum(humidity, 1.0) / 100) + 17.625 * temperature / (243.04 + temperature)
    dew_point: Values = 243.04 * exponent / (17.625 - exponent)
    return dew_point


def paced(controls: ControlSettings, present: float, wanted: float, minutes: float) -> float:
    """The set-point after so many minutes on its way to `wanted`, at no more than `air_handler.max_rate`."""
    if (rate := controls.air_handler.max_rate) is None:
        return wanted
    return min(max(wanted, present - rate * minutes / 60), present + rate * minutes / 60)


def zone_keys(controls: ControlSettings, box: BoxReadings, air: Air, when: datetime) -> dict[str, Floats]:
    """Every key of the cost, in the shape of the box's readings. `when` is local time, for the tariff."""
    handler, keys = controls.air_handler, dict[str, Values](priced(controls, when))
    keys |= _demand(handler, box, air) | _coils(handler, box, air, keys["cooling"])
    keys["discomfort"] *= _CAUTION
    if not np.isnan(air.flow_share):  # more air costs what it adds to the one fan, whichever box draws it
        wanted = keys["load"] / (AIR * np.maximum(box.temperature - air.supply_air, 1e-6))
        own_share = np.clip(wanted, keys["min_flow"], box.max_flow) / box.max_flow
        keys["fan"] *= (max(air.flow_share, 0.1) / own_share) ** (handler.fan_exponent - 1)
    keys |= {"supply_air": air.supply_air, "low": handler.low, "high": zone_ceiling(controls, box, air)}
    blank = np.zeros(np.shape(keys["load"]))
    return {key: np.asarray(blank + value) for key, value in keys.items()}


def _demand(handler: AirHandler, box: BoxReadings, air: Air) -> dict[str, Values]:
    """A box does not know its zone's load. That is what it delivers, and more or less off the set-points."""
    zone = box.temperature
    delivered, urgency = AIR * box.flow * (zone - box.discharge), _URGENCY * AIR * box.max_flow
    heat = urgency * (box.heating_setpoint - zone) - delivered
    reheats = (heat > 0) & (box.discharge > air.supply_air + 1)
    least = np.clip(reheats * box.flow, np.maximum(box.min_flow, 0.01 * box.max_flow), box.max_flow)
    return {
        "temperature": zone,
        "load": delivered + urgency * (zone - box.cooling_setpoint),
        "discharge": np.minimum(zone + heat / (AIR * least), handler.max_discharge),
        "min_flow": least,
        "max_flow": box.max_flow,
        "foresight": np.interp(zone - box.heating_setpoint, *_NEAR) * np.interp(air.outdoors, *_COOL),
    }


def _coils(handler: AirHandler, box: BoxReadings, air: Air, cooling: Values) -> dict[str, Values]:
    """What the air handler's coils spend on colder air, and on more of it.

    More air is outdoor air while the economiser is open, and return air while it is shut. Below the outdoor
    dew point, colder air also wrings water out. That makes each K dearer, which the cost takes as a higher
    price on a smaller difference.
    """
    returned = box.temperature if np.isnan(air.return_air) else air.return_air
    least = np.fmin(air.outdoor_share, handler.outdoor_air / np.fmin(max(air.flow_share, 0.1), 1.0))
    if np.isnan(air.outdoor_share):
        open_, share = np.less(air.outdoors, returned), least
    else:
        open_ = air.outdoor_share > 0.9 or air.outdoors + _FAN_HEAT < air.supply_air
        share = air.outdoor_share
    wet = np.fmax(air.dew_point + _WET - air.supply_air, 0.0)
    latent = _LATENT * (wet > 0) * np.where(open_, 1.0, share)
    lift = np.where(open_, air.outdoors + latent * wet, returned) + _FAN_HEAT - air.supply_air
    least_open = returned + min(least, 1.0) * (air.outdoors - returned)
    return {
        "cooling": cooling * (1 + latent),
        "mixed_air": air.supply_air + lift / (1 + latent),
        "warmest_mix": np.maximum(least_open, air.outdoors) + _FAN_HEAT,
    }
