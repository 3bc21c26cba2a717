"""What each point measures, and its conversion to °C, kg/s or percent."""

import math
import re
from typing import Literal, NamedTuple

from tickmesh.hvac.units import Unit, unit_of

Quantity = Literal["temperature", "flow", "proportion", "switch"]
_DENSITY, _CUBIC_FOOT = 1.2, 0.3048**3
_MORE_UNITS = {
    "cubic-feet-per-second": Unit("ft³/s", "flow", _CUBIC_FOOT),
    "cubic-feet-per-hour": Unit("ft³/h", "flow", _CUBIC_FOOT / 3600),
    "cubic-meters-per-minute": Unit("m³/min", "flow", 1 / 60),
    "liters-per-hour": Unit("L/h", "flow", 1e-3 / 3600),
    "kilograms-per-second": Unit("kg/s", "flow", 1 / _DENSITY),
    "kilograms-per-minute": Unit("kg/min", "flow", 1 / _DENSITY / 60),
    "kilograms-per-hour": Unit("kg/h", "flow", 1 / _DENSITY / 3600),
}
"""Those of BACnet that exports do not use."""
_PERCENT = Unit("%", "other")
_DEGREES = {"C": (1.0, 0.0), "F": (1.8, 32.0), "K": (1.0, 273.15)}
"""How each scale shows a temperature in °C: a factor, then an offset."""
OWN_UNITS: dict[Quantity, str] = {"temperature": "°C", "flow": "kg/s", "proportion": "%", "switch": ""}
_EXAMPLES: dict[Quantity, str] = {"temperature": '"C" or "F"', "flow": '"cfm" or "L/s"', "proportion": '"%"'}


class Role(NamedTuple):
    quantity: Quantity
    least: float
    most: float
    """Beyond these, the sensor has failed or the unit is wrong."""


_ROOM, _FLOW, _SWITCH = Role("temperature", 4, 45), Role("flow", 0, 100), Role("switch", 0, 1)
ROLES = {
    "temperature": _ROOM,
    "heating_setpoint": _ROOM,
    "cooling_setpoint": _ROOM,
    "return_air": _ROOM,
    "discharge": Role("temperature", 2, 65),
    "setpoint": Role("temperature", 4, 40),
    "outdoors": Role("temperature", -55, 55),
    "dew_point": Role("temperature", -65, 35),
    "command": Role("temperature", -math.inf, math.inf),  # read only for its unit and its health
    "flow": Role("flow", -0.05, 100),  # a closed box may read a little below zero
    "min_flow": _FLOW,
    "max_flow": _FLOW,
    "humidity": Role("proportion", 1, 100),
    "outdoor_share": Role("proportion", 0, 100),
    "fan": _SWITCH,
    "enable": _SWITCH,
    "heartbeat": Role("switch", -math.inf, math.inf),
}
"""By key of the points file."""


def known_unit(text: str) -> Unit | None:
    if re.fullmatch(r"% ?(rh)?|percent(-relative-humidity)?|pct", folded := text.strip().casefold()):
        return _PERCENT
    return _MORE_UNITS.get(folded) or unit_of(text)


def spelt(unit: Unit) -> str:
    return f"°{unit.name}" if unit.name in ("C", "F") else unit.name


def unit_for(quantity: Quantity, stated: str | None, reported: str | None) -> Unit | None:
    """From the points file and from the point itself, which must not differ. Raises a ValueError."""
    if quantity == "switch":
        return None
    ours, theirs = known_unit(stated or ""), known_unit(reported or "")
    if ours and theirs and ours.name != theirs.name:
        raise ValueError(f"is in {spelt(theirs)}, but the points file says {spelt(ours)}")
    if (unit := ours or theirs) is None:
        what = f"has the unit {reported[:40]!r}" if reported else "states no unit"
        raise ValueError(f"{what}. Give it one in the points file, such as unit = {_EXAMPLES[quantity]}")
    if unit != _PERCENT if quantity == "proportion" else unit.quantity != quantity:
        raise ValueError(f"is in {spelt(unit)}, which is no unit of {quantity}")
    return unit


def converted(role: Role, value: float, unit: Unit | None) -> float:
    """In our own unit. Raises a ValueError for what no sound point of this role reads."""
    own = value
    if unit is not None and role.quantity == "temperature":
        factor, offset = _DEGREES[unit.name]
        own = (value - offset) / factor
    elif unit is not None and role.quantity == "flow":
        own = value * unit.size * _DENSITY
    if role == _SWITCH and own not in (0, 1):
        raise ValueError(f"reads {value:g}, which is neither on (1) nor off (0)")
    if not (math.isfinite(own) and role.least <= own <= role.most):
        raise ValueError(f"reads {value:g}{f' {spelt(unit)}' if unit else ''}, which is implausible")
    return own


def from_celsius(celsius: float, unit: Unit) -> float:
    factor, offset = _DEGREES[unit.name]
    return celsius * factor + offset
