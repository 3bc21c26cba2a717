"""The building as the dashboard shows it."""

from collections.abc import Sequence

import numpy as np

from tickmesh.coordinator.dashboard.panel import Panel, PanelChart, PanelTable
from tickmesh.hvac.day import Trace, clock_time
from tickmesh.hvac.weather import HOURS


def building_panel(traces: Sequence[Trace], note: str) -> Panel:
    """The last trace is the agents', as far as it has come. The others are cut off there."""
    live = traces[-1]
    steps = max(live.decisions, default=0) + 1
    shown = slice(min(live.decisions, default=0), steps)
    decision, flows, zones = live.decisions.get(steps - 1), live.flows[steps - 1], list(live.building.zones)

    def line(values: Sequence[float]) -> list[float | None]:
        return [None if np.isnan(value) else round(float(value), 2) for value in values[shown]]

    figures = [("Time", clock_time(steps - 1)), ("Outdoors", f"{live.weather.outdoors[steps - 1]:.1f} °C")]
    if decision is not None:
        figures += [
            ("Supply air", f"{decision.supply_air:.1f} °C ({decision.supply_air * 1.8 + 32:.1f} °F)"),
            ("Agreement", "none: the safe set-point" if decision.fell_back else f"in {decision.ticks} ticks"),
        ]
    hours = HOURS[shown].tolist()
    supply = {trace.controller: line(trace.supply_air) for trace in reversed(traces)}
    air = dict(zip(zones, map(line, np.transpose(live.air)), strict=True))
    energy: list[list[str | float | None]] = [
        [
            trace.controller,
            round(trace.kwh(steps)["total"], 1),
            round(trace.cost(steps), 2),
            round(trace.discomfort(steps), 2),
        ]
        for trace in traces
    ]
    now = np.column_stack([live.air[steps - 1], flows.flow, flows.reheat]).round(2).tolist()
    return Panel(
        f"Building: {live.day}" + (f", with a zone {live.fault}" if live.fault else ""),
        note,
        figures,
        unit="°C",
        charts=[
            PanelChart("Set-point", "hour of the day", "supply air (°C)", hours, supply),
            PanelChart("Zones", "hour of the day", "zone air (°C)", hours, air),
        ],
        tables=[
            PanelTable("Energy so far", ["controller", "kWh", "cost", "discomfort (K·h)"], energy, bar=1),
            PanelTable(
                "Zones now",
                ["zone", "°C", "flow (kg/s)", "reheat (kW)"],
                [[zone, *row] for zone, row in zip(zones, now, strict=True)],
            ),
        ],
    )
