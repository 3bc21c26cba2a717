"""`--check`: every point is read once, and nothing is written."""

import asyncio
import math
import time
from typing import NamedTuple

from tickmesh.connect.points import OUTPUTS, Point, Site
from tickmesh.connect.quantities import OWN_UNITS, ROLES, spelt
from tickmesh.connect.source import PointError
from tickmesh.connect.survey import measure, survey
from tickmesh.connect.wiring import Wiring, wired
from tickmesh.connect.writer import NOT_COMMANDABLE


class Finding(NamedTuple):
    name: str
    point: str
    reading: float | None = None
    unit: str | None = None
    value: float | None = None
    """The reading in `converted_to`."""
    converted_to: str | None = None
    problem: str | None = None


async def check_points(site: Site) -> list[Finding]:
    async with wired(site, writing=False) as wiring:
        await asyncio.gather(
            wiring.refresh(None, [point for point in wiring.sources if point.object]),
            wiring.refresh(site.interval, [point for point in wiring.sources if point.topic]),
        )
        now = min([time.monotonic(), *(reading.at for reading in wiring.readings.values())])
        findings = [await _finding(site, wiring, *entry, now) for entry in site.entries]
        for name, why in survey(site, wiring.readings, now).out.items():
            if not any(one.problem and one.name.rpartition(".")[0] == f"zones.{name}" for one in findings):
                findings.append(Finding(f"zones.{name}", "", problem=why))
        return findings


async def _finding(site: Site, wiring: Wiring, table: str, role: str, point: Point, now: float) -> Finding:
    finding, reading = Finding(f"{table}.{role}", str(point), point.value), wiring.readings.get(point)
    if reading is not None and math.isfinite(reading.value):
        finding = finding._replace(reading=reading.value)
    try:
        value, unit = measure(site, role, point, {point: reading} if reading else {}, now)
        finding = finding._replace(unit=unit and spelt(unit))
        if role in OUTPUTS and not await wiring.sources[point].can_relinquish(point) and role == "command":
            raise PointError(NOT_COMMANDABLE)
    except (ValueError, PointError) as error:
        return finding._replace(problem=str(error))
    if finding.reading is None:
        return finding
    return finding._replace(value=value, converted_to=OWN_UNITS[ROLES[role].quantity] or None)
