"""The connector as the page shows it.

The advice is the last interval's. Readings, writes and nodes are as they stand at the moment of asking, so
that a failure shows before the interval is over.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from tickmesh.connect.points import Point, Site
from tickmesh.connect.reading import Readings, measure
from tickmesh.connect.status import Status
from tickmesh.connect.writer import Writer
from tickmesh.hvac.floor.layout import completed
from tickmesh.hvac.floor.view import Figure, FloorView, Listing, Room, Tone, Trend, comfort_of
from tickmesh.protocol.errors import counted, listing

_HISTORY = 240


class Live(NamedTuple):
    """What goes on between two intervals."""

    readings: Callable[[], Readings] = dict
    polls: Iterable[float] = ()
    """When the latest rounds of reading began."""
    writer: Writer | None = None
    silent: Callable[[], Collection[str]] = tuple
    """The zones whose nodes do not answer."""


class _Value(NamedTuple):
    """The last sound reading of a point, however old."""

    value: float | None
    age: float | None
    overdue: bool


class _Sample(NamedTuple):
    """An interval on the chart. None leaves a gap."""

    at: float
    written: float | None = None
    setpoint: float | None = None
    advice: float | None = None
    coldest: float | None = None
    warmest: float | None = None


class FloorPlan:
    def __init__(self, site: Site, clock: Callable[[], float] = time.monotonic) -> None:
        self._site, self._clock = site, clock
        self._places = completed({name: zone.place for name, zone in site.zones.items()})
        self._samples = deque[_Sample](maxlen=_HISTORY)
        self.latest: Status | None = None
        self.live = Live()
        self.stopped = False

    def add(self, status: Status) -> None:
        """What rests on overdue readings leaves a gap in the chart."""
        setpoint = self._read("setpoint", self._site.supply, self.live.readings())
        sample, wants = _Sample(self._clock(), status.written), status.wants.values()
        if not setpoint.overdue:
            extremes = min(wants, default=None), max(wants, default=None)
            sample = _Sample(sample.at, status.written, setpoint.value, status.advice, *extremes)
        self._samples.append(sample)
        self.latest = status

    def view(self) -> FloorView:
        site, status, writer = self._site, self.latest, self.live.writer
        title = f"Air handler with {counted(len(site.zones), 'zone')}"
        subtitle = f"Set-point: {site.supply['setpoint']}. Read every {site.interval:g} s."
        if_gone = "The connector is stopped or cut off." + (
            " Its last write may still be in force." if writer else ""
        )
        if status is None:
            return FloorView(
                title, subtitle, "Starting", "neutral", "The first interval is not over.", if_gone
            )
        readings, silent = self.live.readings(), self.live.silent()
        setpoint, outdoors = (self._read(role, site.supply, readings) for role in ("setpoint", "outdoors"))
        rooms = [self._room(name, status, readings, name in silent) for name in site.zones]
        state, tone, summary = self._standing(status, setpoint)
        taking_part = sum(not (room.trouble or room.stale) for room in rooms)
        advised = self._clock() - self._samples[-1].at
        return FloorView(
            title,
            subtitle,
            state,
            tone,
            summary,
            None if self.stopped else if_gone,
            clock=f"{datetime.now():%H:%M:%S}",
            stale=self.stopped,
            warnings=self._warnings(status, rooms, silent),
            figures=[
                Figure("Set-point in force", setpoint.value, age=setpoint.age, stale=setpoint.overdue),
                Figure(
                    "The zones' advice",
                    status.advice,
                    age=None if status.advice is None else advised,
                    stale=setpoint.overdue or advised > 2 * site.interval,
                ),
                *([self._last_write(writer)] if writer else []),
                Figure("Outdoors", outdoors.value, age=outdoors.age, stale=outdoors.overdue),
                Figure(
                    "Zones heard",
                    taking_part,
                    f"of {len(rooms)}",
                    digits=0,
                    tone="neutral" if taking_part == len(rooms) else "bad",
                ),
            ],
            rooms=rooms,
            agreed=status.advice,
            trends=[self._trend()] if any(one.setpoint is not None for one in self._samples) else [],
            table=_writes(writer) if writer else None,
        )

    def _read(self, role: str, points: Mapping[str, Point], readings: Readings) -> _Value:
        with suppress(KeyError, ValueError):
            found = measure(self._site, role, points[role], readings, -math.inf)
            if math.isinf(at := found.reading.at):
                return _Value(found.value, None, False)
            return _Value(found.value, self._clock() - at, self._overdue(points[role], at))
        return _Value(None, None, False)

    def _overdue(self, point: Point, heard: float) -> bool:
        """A published point is so half-way to being stale, and a polled one once it has missed a poll."""
        site, now = self._site, self._clock()
        if point.topic:
            return now - heard > site.max_age / 2
        patience = max(site.interval / 4, 1)
        missed = any(heard < asked < now - patience for asked in self.live.polls)
        return now - heard > (site.interval + patience if missed else site.max_age)

    def _room(self, name: str, status: Status, readings: Readings, silent: bool) -> Room:
        comfort, points = self._site.comfort, self._site.zones[name].by_role
        read = {role: self._read(role, points, readings) for role in points}
        values = {"heating_setpoint": comfort.heating, "cooling_setpoint": comfort.cooling}
        values |= {role: one.value for role, one in read.items() if one.value is not None}
        air, flow, full = map(values.get, ("temperature", "flow", "max_flow"))
        stale, out = any(one.overdue for one in read.values()), silent or name in status.survey.out
        return Room(
            name,
            self._places[name],
            air,
            None if air is None else comfort_of(air, values["heating_setpoint"], values["cooling_setpoint"]),
            max(flow, 0) / full if flow is not None and full else None,
            values.get("discharge"),
            None if out else status.wants.get(name),
            driving=name in status.driving and not (out or stale),
            trouble="agent offline" if silent else "sits out" if out else None,
            age=max((one.age for one in read.values() if one.age is not None), default=None),
            stale=stale,
        )

    def _standing(self, status: Status, setpoint: _Value) -> tuple[str, Tone, str]:
        """The state, and who holds the set-point. The worst news comes first."""
        writer, priority = self.live.writer, self._site.bacnet.priority
        if writer and writer.unreleased:
            then = "Release it by hand" if self.stopped else "The connector tries again in every interval"
            why = f"the command point {writer.unreleased}"
            return "Relinquish failed", "bad", f"A write of ours may still hold the set-point: {why}. {then}."
        if self.stopped:
            return "Stopped", "neutral", "The connector has stopped. The building holds the set-point."
        if setpoint.overdue:
            return (
                "No readings",
                "bad",
                "The air handler has fallen silent, so who holds its set-point is unknown.",
            )
        if writer:
            status = status._replace(
                written=writer.written, reason=writer.reason, overridden=writer.overridden
            )
        at = f" at priority {priority}" if priority and writer and self._site.supply["command"].object else ""
        holder = {
            "writing": f"The connector holds the set-point{at}",
            "overridden": "Another writer is in control",
        }
        summary = f"{holder.get(status.state, 'The building holds the set-point')}: {status.reason}."
        if status.driving:
            summary += f" The advice is driven by {listing(list(status.driving), most=5)}."
        as_meant = status.state == ("writing" if writer else "advising")
        return status.state.capitalize(), "good" if as_meant else "warn", summary

    def _warnings(self, status: Status, rooms: Iterable[Room], silent: Collection[str]) -> list[str]:
        """Zones that sit out for one reason share a line."""
        reasons: dict[str, list[str]] = {}
        for name, why in (status.survey.out | dict.fromkeys(silent, "its node does not answer")).items():
            reasons.setdefault(why, []).append(name)
        found = [
            f"{listing(names)} sit{'s' * (len(names) == 1)} out: {why}" for why, names in reasons.items()
        ]
        if late := [room.name for room in rooms if room.stale and not room.trouble]:
            found.append(f"The readings of {listing(late)} are overdue")
        return [f"{text}." for text in (*found, *status.warnings.values())]

    def _last_write(self, writer: Writer) -> Figure:
        if (last := next((one for one in reversed(writer.writes) if one.celsius is not None), None)) is None:
            return Figure("Last write", None)
        in_force = writer.written is not None
        note = "failed" if last.failure else "overridden" if writer.overridden else ""
        if not (note or in_force):
            note = (
                "not taken back"
                if writer.unreleased
                else "sent"
                if last is writer.writes[-1]
                else "relinquished"
            )
        return Figure("Last write", last.celsius, note=note, age=self._clock() - last.at, stale=not in_force)

    def _trend(self) -> Trend:
        times, written, setpoint, advice, coldest, warmest = zip(*self._samples, strict=True)
        minutes = [round((at - self._clock()) / 60, 3) for at in times]
        lines = {"in force": setpoint, "advice": advice} | ({"written": written} if self.live.writer else {})
        span = (min(minutes[0], -self._site.interval / 6), 0.0)
        return Trend(
            "Supply-air set-point", "minutes from now", "°C", minutes, {**lines}, (coldest, warmest), span
        )


def _writes(writer: Writer) -> Listing:
    rows = [
        [
            f"{one.time:%H:%M:%S}",
            "relinquish" if one.celsius is None else f"{one.celsius:.2f} °C",
            "failed" if one.failure else "done" if one.done else "sent",
            f"the point {one.failure}" if one.failure else one.reason,
        ]
        for one in reversed(writer.writes)
    ]
    failed = [at for at, one in enumerate(reversed(writer.writes)) if one.failure]
    return Listing("Writes, the latest first", ["time", "command", "result", "why"], rows, failed=failed)
