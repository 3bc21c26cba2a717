"""Checks that each point is the quantity that it should be, and brings like points to one unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickmesh.hvac.series import Series
from tickmesh.hvac.units import CELSIUS, KELVIN
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError, listing

USUAL = {"mixed_air": (2, 43), "supply_air": (4, 50), "discharge": (4, 60), "temperature": (5, 40)}
"""In °C, where the median of a column lies if its unit is right."""
_POSSIBLE = (-40, 80)
"""In °C. Any other reading is a failed sensor's."""
_STEP = 5.0
"""In K. A true reading of 0 has another this near before or after it."""
_FREEZING = 273.15
"""In kelvin."""


def to_celsius(value: Floats | float, unit: str) -> Floats:
    return np.asarray((value - 32) / 1.8 if unit == "F" else value, dtype=float)


def from_celsius(value: Floats, unit: str) -> Floats:
    return value * 1.8 + 32 if unit == "F" else value


def from_kelvin(series: Series, unit: str | None, notes: list[str]) -> Series:
    """In °C, if it was in kelvin. Above lower readings, a header's K is a zone or a type of thermocouple."""
    others = [own for own in series.units if own != KELVIN]
    if others or not (series.units or unit == "K"):
        return replace(series, units=others)
    readings = series.values[np.nan_to_num(series.values) != 0]
    if readings.size and np.median(readings) < _FREEZING + _POSSIBLE[0]:
        if unit == "K":
            raise InputError(
                f"{series.where()} has a median of {np.median(readings):g}, which is implausible in kelvin. "
                "Check the unit, and that this is the right column."
            )
        return replace(series, units=[])
    if unit == "F":
        raise InputError(f'{series.where()} is in kelvin, but the points file says °F. Set unit = "K" there.')
    if (note := f"{series.clock.sheet.path.name}: its kelvin were converted to °C.") not in notes:
        notes.append(note)
    return replace(series, values=(series.values - _FREEZING).round(10), units=[CELSIUS])


def common_degrees(temperatures: Sequence[Series], unit: str | None) -> str:
    """The unit of the points file, or else of the first column that states one. None may contradict it."""
    source = "the points file"
    for series in temperatures:
        for own in series.units:
            if own.quantity != "temperature":
                raise InputError(
                    f"{series.where()} is in {own.name}, and the points file gives it as a temperature. "
                    "Name another column there."
                )
            if unit is None:
                unit, source = own.name, f"column {series.name!r}"
            if own.name != unit:
                raise InputError(
                    f"{series.where()} is in °{own.name}, but {source} gives the unit as °{unit}. All "
                    "temperatures need the one unit that the points file names."
                )
    if unit is None:
        raise InputError(
            f'{temperatures[0].where()} does not state its unit. Put unit = "F", "C" or "K" in the points '
            "file."
        )
    return unit


def sound_temperatures(series: Series, role: str, unit: str, notes: list[str]) -> Series:
    """Without the readings of a sensor that has failed. `role` is a key of `USUAL`."""
    values, (low, high) = series.values, USUAL[role]
    readings = values[np.nan_to_num(values) != 0]
    if readings.size and not low <= to_celsius(median := float(np.median(readings)), unit) <= high:
        readings_in = {"°C": median, "°F": (median - 32) / 1.8, "K": median - _FREEZING}
        fits = [other for other, celsius in readings_in.items() if low <= celsius <= high]
        raise InputError(
            f"{series.where()} has a median of {median:g}, which is implausible in °{unit}. "
            + "".join(f'If the log is in {one}, set unit = "{one[-1]}" in the points file. ' for one in fits)
            + "Check the unit, and that this is the right column."
        )
    celsius = to_celsius(values, unit)
    impossible = (celsius < _POSSIBLE[0]) | (celsius > _POSSIBLE[1])
    dropped = _dropouts(values, _STEP * (1.8 if unit == "F" else 1))
    for which, what in ((impossible, "impossible reading"), (dropped, "dropout")):
        if which.any():
            notes.append(series.note(which, what))
    return replace(series, values=np.where(impossible | dropped, np.nan, values))


def _dropouts(values: Floats, step: float) -> Mask:
    """Readings of exactly 0 that the nearest others, before and after, do not lead to."""
    others = np.flatnonzero(np.nan_to_num(values) != 0)
    near = np.concatenate([[False], np.abs(values[others]) <= step, [False]])
    following = np.searchsorted(others, np.arange(len(values)))
    dropped: Mask = (values == 0) & ~near[following] & ~near[following + 1]
    return dropped


def flow_factors(flows: Sequence[Series], notes: list[str]) -> dict[Series, float]:
    """What brings each series to the first one's unit. Raises an InputError if nothing does."""
    for series in flows:
        if len(series.units) > 1 or any(unit.quantity == "temperature" for unit in series.units):
            names = [f"°{one.name}" if one.quantity == "temperature" else one.name for one in series.units]
            raise InputError(
                f"{series.where()} is in {listing(names)}, and the points file gives it as a flow. Name a "
                "column of flows in one unit."
            )
    units = list(dict.fromkeys(unit for series in flows for unit in series.units))
    if len(units) < 2:
        return dict.fromkeys(flows, 1.0)
    stated = listing([unit.name for unit in units])
    for series in flows:
        if not series.units or series.units[0].quantity != "flow":
            raise InputError(
                f"{series.where()} states no unit of air flow, and the flows are in {stated}. Put its unit "
                "in its header, as in 'flow (cfm)', or name another column."
            )
    notes.append(f"the flows are in {stated}, and were all converted to {units[0].name}.")
    return {series: series.units[0].size / units[0].size for series in flows}
