"""A study's money, energy and comfort, as the sections of its page."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tickmesh.coordinator.dashboard.panel import Panel, PanelChart, PanelTable
from tickmesh.hvac.building import STEP, ControlSettings
from tickmesh.hvac.energyplus.comparison import Comparison
from tickmesh.hvac.replay import Replay
from tickmesh.hvac.savings import Contest, saving
from tickmesh.hvac.study import Study
from tickmesh.hvac.sweep import Sweep
from tickmesh.hvac.weather import HOURS
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import counted, listing

_POINTS = 720
_CONTROLLERS = {
    "fixed": "holds the supply air at 55 °F (12.8 °C).",
    "trim": "trim and respond, after ASHRAE Guideline 36: warmer air, until zones ask for cooling.",
    "commissioned": "trim and respond, set up for this air handler.",
    "as-modelled": "the model's own control.",
    "central": "minimises the agents' costs in one place, with every zone's readings. It is a reference.",
    "agents": "one agent for each zone. They agree on the set-point of least summed cost.",
}
"""By how their names begin."""


def account(result: Study | Comparison | Replay | Sweep) -> tuple[str, list[Panel]]:
    """The page's title, and its sections."""
    match result:
        case Study():
            return f"Supply-air control of {counted(len(result.building.zones), 'zone')}", _study(result)
        case Comparison():
            return f"Supply-air control of {result.title()}", _comparison(result)
        case Replay():
            return "The supply air that the zones would have chosen", [_replay(result)]
        case Sweep():
            return "From one shared set-point to one for each zone", [_sweep(result)]


def _study(study: Study) -> list[Panel]:
    sections, currency = [], study.building.prices.currency
    if len(days := [day for day, fault in study.cases() if fault is None]) > 1:
        title = f"The {len(days)} days together: {listing(days)}"
        sections.append(_case(title, study.contest(days, None), currency, []))
    for (day, fault), traces in study.cases().items():
        costs = {one.controller: np.cumsum(one.costs()) for one in traces}
        supply = {one.controller: np.array(one.supply_air) for one in traces}
        charts = _charts("hour of the day", HOURS + STEP / 3600, costs, {"Supply air": supply}, currency)
        sections.append(_case(study.title(day, fault), study.contest([day], fault), currency, charts))
    low, high = study.building.comfort.heating, study.building.comfort.cooling
    return [
        *sections,
        _terms(
            study.building,
            (one.controller for one in study.traces),
            f"{low:g} to {high:g} °C",
            study.to_dict()["note"],
        ),
    ]


def _comparison(comparison: Comparison) -> list[Panel]:
    document, trial, runs = comparison.to_dict(), comparison.trial, comparison.runs
    controls, period = trial.handlers[0].controls, trial.period
    supplies = {
        f"Supply air of {handler.system.name}": {
            run.controller: np.array([row.supply_air[place] for row in run.rows]) for run in runs
        }
        for place, handler in enumerate(trial.handlers)
    }
    costs = {run.controller: np.cumsum([row.cost for row in run.rows]) for run in runs}
    days = np.linspace(0, period.days, len(runs[0].rows) + 1)[1:]
    charts = _charts(f"days from {period.first:%m-%d}", days, costs, supplies, controls.prices.currency)
    title = f"{counted(period.days, 'day')}, {period.first:%m-%d} to {period.last:%m-%d}"
    humid = f"Humid hours are those of occupied zones above {controls.comfort.humidity:g}% relative humidity."
    notes = " ".join([humid, *document["notes"], document["note"]])
    case = _case(title, comparison.contest(), controls.prices.currency, charts)
    return [case, _terms(controls, costs, "their thermostats' set-points", notes)]


def _case(
    title: str,
    contest: Contest,
    currency: str,
    charts: list[PanelChart],
) -> Panel:
    (agents, usual, runs), unit = contest, f" ({currency})" * bool(currency)
    extra = ["humid"] * ("humid" in runs[0])
    rows: list[list[Any]] = [
        [run["controller"], f"{run['cost']:,.2f}", f"{run['kwh']['total']:,.1f}"]
        + [f"{run[key]:,.1f}" for key in ("discomfort", *extra)]
        for run in runs
    ]
    amounts = ["energy (kWh)", "discomfort (K·h)"]
    columns = ["controller", f"cost{unit}", *amounts, *["humid (zone-h)"] * len(extra)]
    tables = [PanelTable("Each controller", columns, rows)]
    for ours in agents if usual else ():
        rows = [
            [
                *(one.baseline, f"{one.money:z,.2f}", "–" if one.share is None else f"{one.share:z.1%}"),
                *(f"{one.kwh:z,.1f}", f"{one.discomfort:z,.1f}"),
            ]
            for one in (saving(ours, other) for other in usual)
        ]
        heading = f"Saved by the {ours['controller']} (below 0 is a loss)"
        tables.append(PanelTable(heading, ["against", f"money{unit}", "share", *amounts], rows))
    uses = [use for use in runs[0]["kwh"] if use != "total"]
    rows = [[run["controller"], *(f"{run['kwh'][use]:,.1f}" for use in uses)] for run in runs]
    tables.append(PanelTable("Energy by use (kWh)", ["controller", *uses], rows))
    results = contest.headlines(currency)
    figures = [figure for one in results for figure in one.figures]
    return Panel(title, " ".join(one.sentence for one in results), figures, charts, tables)


def _terms(controls: ControlSettings, names: Iterable[str], comfort: str, notes: str) -> Panel:
    prices = controls.prices
    rows: list[list[Any]] = [
        [
            "electricity",
            f"{one.hours[0]:g} to {one.hours[1]:g} h"
            + f", on {one.days}" * (one.days != "all")
            + (f", in months {listing(list(map(str, one.months)), most=12)}" if one.months else ""),
            f"{one.electricity:g}",
        ]
        for one in prices.periods
    ]
    rows += [["electricity", "at other times" if rows else "always", f"{prices.electricity:g}"]]
    rows += [["gas", "always", f"{prices.gas:g}"], ["district", "always", f"{prices.district:g}"]]
    note = (
        f"Discomfort is the kelvin-hours (K·h) by which occupied zones are outside {comfort}, summed "
        f"over the zones. Costs are those of heating, cooling and fans, without demand charges. {notes}"
    )
    price = f"{prices.currency or 'price'} per kWh"
    meanings = [
        [name, text]
        for name in dict.fromkeys(names)
        for start, text in _CONTROLLERS.items()
        if name.startswith(start)
    ]
    tables = [
        PanelTable("Prices", ["fuel", "when", price], rows),
        PanelTable("Controllers", ["name", "what it does"], meanings),
    ]
    return Panel("Prices and terms", note, tables=tables)


def _charts(
    axis: str,
    x: Floats,
    costs: Mapping[str, Floats],
    supplies: Mapping[str, Mapping[str, Floats]],
    currency: str,
) -> list[PanelChart]:
    charts = [_chart("Cost so far", axis, f"cost ({currency})" if currency else "cost", x, costs)]
    return charts + [_chart(title, axis, "set-point (°C)", x, lines) for title, lines in supplies.items()]


def _chart(title: str, axis: str, label: str, x: Floats, lines: Mapping[str, Floats]) -> PanelChart:
    """Of a long series, evenly spaced points up to the last."""
    kept = np.arange(len(x) - 1, -1, -max(1, len(x) // _POINTS))[::-1]
    shown = {
        name: [None if np.isnan(value) else round(value, 4) for value in line[kept].tolist()]
        for name, line in lines.items()
    }
    return PanelChart(title, axis, label, x[kept].round(4).tolist(), shown)


def _replay(replay: Replay) -> Panel:
    log, order = replay.log, np.argsort(replay.log.times.seconds, kind="stable")
    lines = {
        "advised": replay.advice[order],
        "recorded": log.supply_air[order],
        "mixed air": log.mixed_air[order],
    }
    hours = (log.times.seconds[order] - log.times.seconds.min()) / 3600
    advised = ~np.isnan(lines["advised"])
    figures = [("rows with advice", f"{advised.sum():,} of {len(advised):,}")]
    for name in ("advised", "recorded"):
        if (values := lines[name][advised & ~np.isnan(lines[name])]).size:
            figures.append((f"mean, {name}", f"{values.mean():.1f} °{log.unit}"))
    note = f"A replay shows what the {replay.model} model would have chosen, not what that would have saved."
    chart = _chart("Supply air", f"hours from {log.stamps[order[0]]}", f"°{log.unit}", hours, lines)
    return Panel(
        f"{log.stamps[order[0]]} to {log.stamps[order[-1]]}", " ".join([note, *log.notes]), figures, [chart]
    )


def _sweep(sweep: Sweep) -> Panel:
    tables = [
        PanelTable(
            f"Supply air (°{sweep.unit}), by θ: {graph}",
            ["θ", *sweep.zones],
            [[f"{one.theta:g}", *(f"{x:.2f}" for x in one.supply_air)] for one in points],
        )
        for graph, points in sweep.graphs.items()
    ]
    note = f"The clusters are {' | '.join(map(', '.join, sweep.clusters))}."
    return Panel("Each zone's set-point", note, tables=tables)
