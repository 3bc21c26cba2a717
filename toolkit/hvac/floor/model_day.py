"""A day of the model building as the page shows it, at any step that the agents have reached. No I/O."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickmesh.hvac.controllers import Decision, View
from tickmesh.hvac.day import Trace, clock_time
from tickmesh.hvac.floor.layout import by_facade
from tickmesh.hvac.floor.view import Figure, FloorView, Line, Listing, Room, Trend, comfort_of
from tickmesh.hvac.influence import drivers, own_optima
from tickmesh.hvac.savings import Totals, saving
from tickmesh.hvac.weather import HOURS
from tickmesh.nodes.objectives.hvac_physical import AIR
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import listing

_UNNAMED = "in the prices' currency"
_USUAL = 2
"""A day's first traces are those of the usual controllers, and the next is the central optimum."""


class _Interval(NamedTuple):
    decision: Decision
    wants: dict[str, float]
    """Of the zones that were online."""
    driving: list[str]


class ModelDay:
    def __init__(self, title: str, note: str, traces: list[Trace]) -> None:
        """The last trace is the agents', which is still being filled. The others are whole."""
        self._title, self._note, self._traces, self._ours = title, note, traces, traces[-1]
        self._building = self._ours.building
        self._cost_label = f"cost ({self._building.prices.currency or _UNNAMED})"
        self._intervals: list[_Interval] = []
        self._drawn: tuple[int, FloorView] | None = None
        self.name = ", ".join(filter(None, (self._ours.day, self._ours.fault, self._ours.controller)))

    @property
    def steps(self) -> int:
        return len(self._ours.flows)

    @staticmethod
    def is_over(steps: int) -> bool:
        return steps == len(HOURS)

    def heard(self, view: View, decision: Decision) -> None:
        """For each of the agents' decisions, in order."""
        online = [at for at, zone in enumerate(self._building.zones) if zone not in decision.offline]
        names = [zone for zone in self._building.zones if zone not in decision.offline]
        keys = {key: rows[online] for key, rows in view.readings().items()}
        pulling = (
            [] if decision.fell_back else drivers(keys, decision.supply_air, self._building.air_handler.high)
        )
        wants = dict(zip(names, own_optima(keys), strict=True)) if names else {}
        self._intervals.append(_Interval(decision, wants, [names[at] for at in pulling]))

    def view(self, steps: int) -> FloorView:
        """After so many steps."""
        if self._drawn is None or self._drawn[0] != steps:
            self._drawn = steps, self._draw(steps)
        return self._drawn[1]

    def _draw(self, steps: int) -> FloorView:
        ours, now = self._ours, self._interval(steps - 1)
        totals = [trace.totals(steps) for trace in self._traces]
        state, summary = "Fan off", "The fan is off, so there is no set-point to choose."
        if self.is_over(steps):
            state, summary = (
                "Day over",
                "These are the whole day's totals. Move the slider to see any time of it.",
            )
        elif now and now.decision.fell_back:
            state, summary = "No agreement", "The zones did not agree in time, so the safe set-point holds."
        elif now:
            state, summary = (
                "Agreed",
                f"The zones agreed on the set-point in {now.decision.ticks} ticks.",
            )
            summary += f" It is driven by {listing(now.driving, most=5)}." * bool(now.driving)
        supply = ours.supply_air[steps - 1]
        return FloorView(
            title=f"{self._title} ({ours.controller})",
            subtitle=self._note,
            state=state,
            tone="bad" if now and now.decision.fell_back else "good" if now else "neutral",
            summary=summary,
            if_gone=None,
            clock=f"{clock_time(steps)} in the model",
            warnings=self._warnings(steps, now),
            savings=[self._saved(totals[-1], usual, steps) for usual in totals[:_USUAL]],
            figures=[
                Figure(
                    "Supply-air set-point", supply, note=f"{supply * 1.8 + 32:.1f} °F" if now else "fan off"
                ),
                Figure("Outdoors", float(ours.weather.outdoors[steps - 1])),
            ],
            rooms=self._rooms(steps, now),
            agreed=now.decision.supply_air if now else None,
            trends=self._trends(steps),
            table=self._table(totals, steps),
        )

    def _interval(self, step: int) -> _Interval | None:
        """The one in force. None while the fan is off."""
        if not self._ours.weather.fan[step]:
            return None
        return self._intervals[bisect_left(list(self._ours.decisions), step + 1) - 1]

    def _stuck(self, steps: int) -> str | None:
        faults = self._building.faults
        return faults.stuck if self._ours.fault == "stuck" and HOURS[steps - 1] >= faults.start else None

    def _warnings(self, steps: int, now: _Interval | None) -> list[str]:
        found = [f"{zone} sits out: its agent is offline" for zone in (now.decision.offline if now else ())]
        if stuck := self._stuck(steps):
            reading = self._building.faults.reading
            found.append(
                f"The sensor of {stuck} is stuck at {reading:g} °C. The plan shows its true temperature"
            )
        return [f"{text}." for text in found]

    def _saved(self, ours: Totals, usual: Totals, steps: int) -> Figure:
        saved = saving(ours, usual)
        money, comfort = round(saved.money, 2), round(saved.discomfort, 1)
        notes = (
            []
            if saved.share is None
            else [f"{abs(saved.share):.1%} {'more' if saved.money < 0 else 'less'} cost"]
        )
        notes.append(
            f"{abs(comfort):.1f} K·h {'more' if comfort < 0 else 'less'} discomfort"
            if comfort
            else "same comfort"
        )
        if not self._building.prices.currency:
            notes.insert(0, _UNNAMED)
        return Figure(
            f"Saved {'today' if self.is_over(steps) else 'so far'} against {saved.baseline}",
            saved.money,
            self._building.prices.currency,
            digits=2,
            note=", ".join(notes),
            tone="bad" if money < 0 else "good" if money else "neutral",
        )

    def _rooms(self, steps: int, now: _Interval | None) -> list[Room]:
        ours, comfort, places = self._ours, self._building.comfort, by_facade(self._building)
        flows, rooms = ours.flows[steps - 1], []
        for at, (name, zone) in enumerate(self._building.zones.items()):
            air, flow = float(ours.air[steps - 1][at]), float(flows.flow[at])
            occupied, offline = ours.weather.occupied[steps - 1, at], now and name in now.decision.offline
            rooms.append(
                Room(
                    name,
                    places[name],
                    air,
                    comfort_of(air, comfort.heating, comfort.cooling) if occupied else "unoccupied",
                    flow / zone.max_flow,
                    ours.supply_air[steps - 1] + float(flows.reheat[at]) / (AIR * flow) if flow else None,
                    now.wants.get(name) if now else None,
                    driving=now is not None and name in now.driving,
                    trouble="agent offline"
                    if offline
                    else "sensor stuck"
                    if name == self._stuck(steps)
                    else None,
                )
            )
        return rooms

    def _trends(self, steps: int) -> list[Trend]:
        ours, usual = self._ours, self._traces[:_USUAL]
        start, stop = self._building.schedule.fan
        shown = np.flatnonzero(ours.weather.fan[:steps]).tolist()
        hours, span = HOURS[shown].tolist(), (start, max(stop, start + 0.1))

        def line(values: Sequence[float] | Floats) -> Line:
            return [round(float(values[step]), 3) for step in shown]

        wants = [one.wants.values() for one in map(self._interval, shown) if one]
        supply = {trace.controller: line(trace.supply_air) for trace in (ours, *usual)}
        band = [min(one, default=math.nan) for one in wants], [max(one, default=math.nan) for one in wants]
        spent = {trace.controller: line(np.cumsum(trace.costs(steps))) for trace in (ours, *usual)}
        return [
            Trend("Supply-air set-point", "hour of the day", "°C", hours, supply, band, span),
            Trend("Cost since midnight", "hour of the day", self._cost_label, hours, spent, range=span),
        ]

    def _table(self, totals: Sequence[Totals], steps: int) -> Listing:
        rows = [
            [
                run["controller"],
                f"{run['cost']:.2f}",
                f"{run['kwh']['total']:.1f}",
                f"{run['discomfort']:.1f}",
            ]
            for run in totals
        ]
        columns = ["controller", self._cost_label, "energy (kWh)", "discomfort (K·h)"]
        return Listing(f"Totals from midnight to {clock_time(steps)}", columns, rows, numeric=True)
