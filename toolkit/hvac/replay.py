"""The set-point that the zones would have agreed on, for each row of a log.

Advice does not change the rows after it, so the agents settle many rows at once, one variable for each.
"""

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from tickmesh.hvac.log import Log
from tickmesh.hvac.network import Hosting, connected, endless, neighbourly
from tickmesh.hvac.units import from_celsius, to_celsius
from tickmesh.nodes.objectives.hvac import Hvac
from tickmesh.nodes.objectives.hvac_physical import AIR, HvacPhysical
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError, TickmeshError, agents_named, unknown

_ROWS_AT_ONCE = 1500
_MOST_TICKS = 10_000
_DEFAULTS = {"low": 12.0, "high": 18.0, "room": 24.0}
"""In °C."""


class LogCosts(NamedTuple):
    """A model of a log. Its tables have a row for each zone and a column for each row of the log."""

    constants: dict[str, Any]
    readings: dict[str, Floats]
    present: Mask
    rho: float
    tolerance: float
    unit: str


def quadratic(log: Log) -> LogCosts:
    points, present = log.points, ~np.isnan(log.discharge)
    total = points.cooling + points.heating
    readings = {
        "mixed_air": log.mixed_air,
        "discharge": np.nan_to_num(log.discharge),
        "cooling": present * points.cooling / total,
        "heating": present * points.heating / total,
    }
    return LogCosts({"kind": Hvac.kind}, readings, present, 0.5, 1e-7, log.unit)


def physical(log: Log) -> LogCosts:
    """Each zone is to get the heating or cooling that it got in the log."""
    plant = log.points.physical
    low, high, room = (_setting(log, key) for key in _DEFAULTS)
    if low > high:
        raise InputError("physical.low should not be above physical.high.")
    flow, least, most = _flows(log)
    present = ~np.isnan(log.discharge) & (flow > 0)
    flow = np.where(present, flow, least)
    least, most = np.minimum(least, flow), np.maximum(most, flow)
    room_air = np.nan_to_num(to_celsius(log.temperature, log.unit), nan=room)
    discharge = np.where(present, to_celsius(log.discharge, log.unit), room_air)
    load = AIR * flow * (room_air - discharge)
    least = np.where(load > 0, least, flow)
    mixed_air, recorded = to_celsius(log.mixed_air, log.unit), to_celsius(log.supply_air, log.unit)
    readings = {
        "discharge": room_air - load / (AIR * least),
        "temperature": room_air,
        "load": load,
        "min_flow": least,
        "max_flow": most,
        "mixed_air": mixed_air,
        "warmest_mix": mixed_air,
        "supply_air": np.clip(np.where(np.isnan(recorded), discharge.min(axis=0), recorded), low, high),
        "importance": present.astype(float),
    }
    prices = {"cooling": 1 / plant.cop, "heating": 1 / plant.heating_efficiency, "fan": plant.fan}
    constants = {"kind": HvacPhysical.kind, "low": low, "high": high, "steadiness": 0.002, **prices}
    return LogCosts(constants, readings, present, 0.3, 1e-4, "C")


def _setting(log: Log, key: str) -> float:
    if (value := getattr(log.points.physical, key)) is None:
        return _DEFAULTS[key]
    if not 4 <= (celsius := float(to_celsius(value, log.unit))) <= 35:
        raise InputError(f"physical.{key}: {value:g} is implausible in °{log.unit}, the log's unit.")
    return celsius


def _flows(log: Log) -> tuple[Floats, Floats, Floats]:
    """Each zone's flow, and its least and most, as shares of the mean box. Their unit then cancels.

    Limits that the points file leaves out come from the log. A zone with no flow column gets the mean flow.
    """
    if log.flow_error:
        raise log.flow_error
    flow = np.where(log.flow > 0, log.flow, np.nan)
    measured = flow[:, log.fan][~np.isnan(flow[:, log.fan])]
    limits = np.empty((len(flow), 2))
    for place, (name, zone) in enumerate(log.points.zones.items()):
        if zone.flow is None:
            flow[place] = measured.mean() if measured.size else 1.0
        seen = flow[place, log.fan & ~np.isnan(flow[place])]
        usual, peak = np.percentile(seen, [10, 100]) if seen.size else (1.0, 1.0)
        limits[place] = zone.min_flow or min(usual, zone.max_flow or usual), zone.max_flow or peak
        if zone.min_flow and zone.max_flow and zone.min_flow > zone.max_flow:
            raise InputError(f"zones.{name}: min_flow should not be above max_flow.")
    scale = limits[:, 1].mean()
    return flow / scale, limits[:, :1] / scale, limits[:, 1:] / scale


MODELS = {"quadratic": quadratic, "physical": physical}


@dataclass(frozen=True)
class Replay:
    log: Log
    model: str
    advice: Floats
    """In the log's unit; NaN where there is none."""
    present: Mask
    ticks: int

    def without_advice(self) -> dict[str, int]:
        """How many rows have none, by the first reason that applies."""
        left, counts = np.isnan(self.advice), {}
        for reason, applies in (
            ("fan_off", ~self.log.fan),
            ("no_mixed_air", np.isnan(self.log.mixed_air)),
            ("no_zone", ~self.present.any(axis=0)),
            ("no_agreement", left),
        ):
            counts[reason], left = int((left & applies).sum()), left & ~applies
        return counts

    def sat_out(self) -> dict[str, int]:
        """For each zone, the rows with the fan on in which it had no reading."""
        counts = (~self.present & self.log.fan).sum(axis=1)
        return dict(zip(self.log.points.zones, counts.tolist(), strict=True))

    def sheet(self) -> tuple[list[str], list[list[object]]]:
        advised, recorded = (
            [None if math.isnan(value) else value for value in column.tolist()]
            for column in (self.advice, self.log.supply_air)
        )
        zones = (self.present.sum(axis=0) * ~np.isnan(self.advice)).tolist()
        rows = zip(self.log.stamps, advised, recorded, zones, strict=True)
        return ["time", "supply_air", "recorded", "zones"], list(map(list, rows))

    def to_dict(self) -> dict[str, Any]:
        header, rows = self.sheet()
        seconds = (self.log.times.seconds - self.log.times.seconds.min()).tolist()
        return {
            "model": self.model,
            "unit": self.log.unit,
            "rows": len(rows),
            "advised": int((~np.isnan(self.advice)).sum()),
            "without_advice": self.without_advice(),
            "sat_out": self.sat_out(),
            "ticks": self.ticks,
            "read": self.log.read,
            "notes": self.log.notes,
            "intervals": [
                dict(zip(header, row, strict=True), seconds=elapsed)
                for row, elapsed in zip(rows, seconds, strict=True)
            ],
        }


async def replay(log: Log, model: str, hosting: Hosting) -> Replay:
    if model not in MODELS:
        raise InputError(f"--model: {unknown('model', model, MODELS)}")
    costs, zones = MODELS[model](log), list(log.points.zones)
    usable = np.flatnonzero(log.fan & ~np.isnan(log.mixed_air) & costs.present.any(axis=0))
    advice, ticks = np.full(len(log.stamps), np.nan), 0
    if usable.size:
        count = -(-usable.size // _ROWS_AT_ONCE)
        batches = np.resize(usable, (count, -(-usable.size // count)))  # the last is filled up with repeats
        tables = {key: np.broadcast_to(table, costs.present.shape) for key, table in costs.readings.items()}
        objective = costs.constants | {key: table[:, batches[0]] for key, table in tables.items()}
        rule = {"name": "admm", "rho": costs.rho}
        scenario = endless(zones, neighbourly(zones), objective, rule, unit=f"°{costs.unit}")
        async with connected(scenario, hosting) as network:
            for rows in batches:
                readings = {key: table[:, rows] for key, table in tables.items()}
                agreement = await network.agree(readings, costs.tolerance, _MOST_TICKS, unanimous=True)
                if lost := list(compress(zones, np.isnan(agreement.estimates[:, 0]))):
                    raise TickmeshError(
                        f"the replay lost {agents_named(lost)}, without which it would mislead."
                    )
                advice[rows], ticks = agreement.value, ticks + agreement.ticks
    return Replay(
        log, model, advice if costs.unit == log.unit else from_celsius(advice, log.unit), costs.present, ticks
    )
