"""What `tickmesh hvac` prints."""

from typing import Any

import numpy as np

from tickmesh.cli.output import show, show_table
from tickmesh.deploy.logs import printable
from tickmesh.hvac.day import USES
from tickmesh.hvac.energyplus.comparison import Comparison
from tickmesh.hvac.replay import Replay
from tickmesh.hvac.savings import Contest
from tickmesh.hvac.study import CAVEAT, Study
from tickmesh.hvac.sweep import Sweep
from tickmesh.protocol.errors import counted, listing

_REASONS = {
    "fan_off": "the fan off",
    "no_mixed_air": "no mixed-air reading",
    "no_zone": "no zone's reading",
    "no_agreement": "no agreement in time",
}


def _show_numbers(rows: list[list[str]]) -> None:
    """All columns but the first are flush right."""
    widths = [0, *(max(map(len, column)) for column in list(zip(*rows, strict=True))[1:])]
    show_table([list(map(str.rjust, row, widths)) for row in rows], indent="  ")


def summarise(result: Study | Comparison | Replay | Sweep) -> None:
    match result:
        case Study():
            _show_study(result)
        case Comparison():
            _show_comparison(result)
        case Replay():
            _show_replay(result)
        case Sweep():
            _show_sweep(result)


def _show_study(study: Study) -> None:
    for (day, fault), traces in study.cases().items():
        show(study.title(day, fault))
        rows = [["kWh", *USES, "total", "vs no fault" if fault else "vs 55 °F", "cost", "discomfort (K·h)"]]
        for trace in traces:
            kwh, base = trace.kwh(), study.baseline(trace).kwh()["total"]
            change = f"{kwh['total'] / base - 1:+.1%}" if base else ""
            rows.append(
                [
                    trace.controller,
                    *(f"{value:.1f}" for value in kwh.values()),
                    change,
                    f"{trace.cost():.2f}",
                    f"{trace.discomfort():.1f}",
                ]
            )
        _show_numbers(rows)
        for trace in traces:
            _show_agreements(trace.controller, trace.agreements(), study.building.air_handler.safe)
        _show_savings(study.contest([day], fault), study.building.prices.currency)
        show("")
    show(CAVEAT)


def _show_comparison(comparison: Comparison) -> None:
    document, handlers = comparison.to_dict(), comparison.trial.handlers
    runs, zones = document["runs"], sum(len(handler.system.terminals) for handler in handlers)
    show(f"{comparison.title()}: {counted(zones, 'zone')} on {counted(len(handlers), 'air handler')}")
    rows = [["kWh", *runs[0]["kwh"], "cost", f"vs {runs[0]['controller']}", "discomfort (K·h)", "humid (h)"]]
    for run in runs:
        change = f"{run['cost'] / runs[0]['cost'] - 1:+.1%}" if runs[0]["cost"] else ""
        kwh = (f"{value:,.0f}" for value in run["kwh"].values())
        rows.append(
            [
                run["controller"],
                *kwh,
                f"{run['cost']:,.2f}",
                change,
                f"{run['discomfort']:.1f}",
                f"{run['humid']:.1f}",
            ]
        )
    _show_numbers(rows)
    for run in runs:
        _show_agreements(run["controller"], run["agreements"], handlers[0].controls.air_handler.safe)
    _show_savings(comparison.contest(), comparison.currency)
    for line in ["", *document["notes"], document["note"]]:
        show(printable(line))


def _show_savings(contest: Contest, currency: str) -> None:
    for headline in contest.headlines(currency):
        show(f"  {printable(headline.sentence)}")


def _show_agreements(controller: str, agreements: dict[str, Any] | None, safe: float) -> None:
    if agreements is None:
        return
    count, fallbacks, gap = (agreements[key] for key in ("count", "fallbacks", "largest_gap"))
    text = f"  {controller}: agreed in {count - fallbacks} of {counted(count, 'interval')}"
    if gap is not None:
        text += f", at most {gap:.3f} K from the central optimum of the same readings"
    if fallbacks:
        text += f"; fell back to the safe {safe:.1f} °C in {fallbacks}"
    if agreements["offline"]:
        text += f"; went on without {listing(agreements['offline'])}"
    show(f"{text}.")


def _show_replay(replay: Replay) -> None:
    log, advised = replay.log, ~np.isnan(replay.advice)
    show(f"The {replay.model} model advises on {advised.sum():,} of {counted(len(advised), 'row')}.")
    rows = [[f"°{log.unit}", "least", "mean", "most"]]
    for name, column in (("advised", replay.advice), ("recorded", log.supply_air)):
        if (values := column[advised & ~np.isnan(column)]).size:
            rows.append([name, *(f"{measure(values):.1f}" for measure in (np.min, np.mean, np.max))])
    if len(rows) > 1:
        _show_numbers(rows)
    if reasons := [f"{n:,} with {_REASONS[why]}" for why, n in replay.without_advice().items() if n]:
        show(f"Rows without advice: {listing(reasons)}.")
    absent = [f"{zone} in {counted(n, 'row')}" for zone, n in replay.sat_out().items() if n]
    show(f"Zones that sat out, for want of a reading: {listing(absent, most=30)}.")


def _show_sweep(sweep: Sweep) -> None:
    show(f"Clusters, found from the zones' discharge air: {' | '.join(map(' '.join, sweep.clusters))}")
    for graph, points in sweep.graphs.items():
        show(f"\n{graph}: each zone's supply air (°{sweep.unit}), and the distance from the exact solution")
        _show_numbers(
            [["θ", *map(printable, sweep.zones), "error"]]
            + [
                [f"{one.theta:g}", *(f"{x:.2f}" for x in one.supply_air), f"{one.error:.0e}"]
                for one in points
            ]
        )
