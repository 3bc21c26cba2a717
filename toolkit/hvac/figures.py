"""The plots of `tickmesh hvac`."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from tickmesh.hvac.day import USES, Trace
from tickmesh.hvac.energyplus.comparison import CONTROLLERS, Comparison
from tickmesh.hvac.log import after_gaps
from tickmesh.hvac.replay import Replay
from tickmesh.hvac.savings import money
from tickmesh.hvac.study import CAVEAT, Study
from tickmesh.hvac.sweep import Sweep
from tickmesh.hvac.weather import HOURS
from tickmesh.output.style import COLOURS, INK, MUTED, drawing

_LINES: tuple[dict[str, Any], ...] = (
    {"color": MUTED, "linewidth": 1.0},
    {"color": COLOURS[1]},
    {"color": INK, "linestyle": ":", "zorder": 3},
    {"color": COLOURS[0]},
    {"color": COLOURS[2]},
)
"""In the order of a study's controllers."""
_COMPARED = dict(zip(CONTROLLERS, (*_LINES[:2], *_LINES[3:], _LINES[2]), strict=True))
_USE_COLOURS = (COLOURS[6], COLOURS[7], COLOURS[5], "#9aa4b2")


def figure_of(result: Study | Comparison | Replay | Sweep) -> Figure:
    match result:
        case Study():
            return _study_figure(result)
        case Comparison():
            return _comparison_figure(result)
        case Replay():
            return _replay_figure(result)
        case Sweep():
            return _sweep_figure(result)


def _study_figure(study: Study) -> Figure:
    """A row for each day and fault."""
    cases = study.cases()
    with drawing(len(cases), 3, size=(13, 1.0 + 2.7 * len(cases))) as (figure, axes):
        for row, ((day, fault), traces) in enumerate(cases.items()):
            supply, zones, energy = axes[3 * row : 3 * row + 3]
            for trace, style in zip(traces, _LINES, strict=False):
                supply.plot(HOURS, trace.supply_air, drawstyle="steps-post", label=trace.controller, **style)
            handler = study.building.air_handler
            supply.set(ylabel="supply air (°C)", ylim=(handler.low - 0.4, handler.high + 0.4))
            supply.set_title(study.title(day, fault))
            _draw_zones(zones, traces[-1])
            _draw_energy(energy, traces)
            saved = study.contest([day], fault).headlines(study.building.prices.currency)
            energy.set_title(
                "\n".join(one.brief for one in saved), fontsize=8.5, fontweight="normal", loc="right"
            )
        for bottom in axes[-3:-1]:
            bottom.set_xlabel("hour of the day")
        handles = axes[0].get_legend_handles_labels()[0] + axes[2].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
        figure.supxlabel(CAVEAT, color=MUTED, fontsize=9)
    return figure


def _draw_zones(axes: Any, trace: Trace) -> None:
    comfort = trace.building.comfort
    axes.fill_between(trace.building.schedule.occupied, comfort.heating, comfort.cooling, color="#dcefe6")
    axes.plot(HOURS, trace.air, color=COLOURS[0], linewidth=0.8, alpha=0.7)
    axes.set(ylabel="zone air (°C)", xlim=(0, 24), xticks=range(0, 25, 6))
    axes.set_title(f"zones ({trace.controller})", fontweight="normal")


def _draw_energy(axes: Any, traces: list[Trace]) -> None:
    names, left = [trace.controller for trace in traces], np.zeros(len(traces))
    for use, colour in zip(USES, _USE_COLOURS, strict=True):
        widths = np.array([trace.kwh()[use] for trace in traces])
        bars = axes.barh(names, widths, left=left, color=colour, height=0.6, label=use)
        left += widths
    labels = [
        f"{money(trace.cost(), trace.building.prices.currency)}, {trace.discomfort():.1f} K·h"
        for trace in traces
    ]
    axes.bar_label(bars, labels, padding=4, fontsize=8.5)
    axes.set(xlim=(0, 1.7 * left.max() or 1), ylim=(len(traces) - 0.5, -0.5))
    axes.grid(visible=False, axis="y")
    axes.set_xlabel("energy (kWh), with cost and discomfort")


def _comparison_figure(comparison: Comparison) -> Figure:
    """The first air handler's set-point, and what each controller has run up in the whole building."""
    cost = f"cost ({comparison.currency})" if comparison.currency else "cost"
    sums = {"cost": cost, "discomfort": "discomfort (K·h)", "humid": "humid (zone-hours)"}
    period = comparison.trial.period
    with drawing(1 + len(sums), 1, size=(11, 9), sharex=True) as (figure, (supply, *others)):
        for run in comparison.runs:
            style = _COMPARED[run.controller]
            days = np.linspace(0, period.days, len(run.rows), endpoint=False)
            supply.plot(
                days,
                [row.supply_air[0] for row in run.rows],
                label=run.controller,
                **style | {"linewidth": 0.9},
            )
            for axes, (column, label) in zip(others, sums.items(), strict=True):
                axes.plot(days, np.cumsum([getattr(row, column) for row in run.rows]), **style)
                axes.set_ylabel(label)
        supply.set(
            title=comparison.title(), ylabel=f"{comparison.trial.handlers[0].system.name}: supply air (°C)"
        )
        others[0].set_title("".join(one.brief for one in comparison.contest().headlines(comparison.currency)))
        others[-1].set_xlabel(f"days from {period.first:%m-%d}")
        figure.legend(loc="outside upper right", ncols=len(comparison.runs))
        figure.supxlabel(CAVEAT, color=MUTED, fontsize=9)
    return figure


def _replay_figure(replay: Replay) -> Figure:
    log, times = replay.log, replay.log.times
    order = np.argsort(times.seconds, kind="stable")
    gaps = np.flatnonzero(after_gaps(times.seconds[order]))
    seconds = np.insert(times.seconds[order], gaps, times.seconds[order][gaps])
    by_date = times.midnight is not None and seconds[-1] > 2 * 86_400
    when = np.datetime64(times.midnight) + seconds.astype("timedelta64[s]") if by_date else seconds / 3600
    with drawing(size=(10, 4.2)) as (figure, (axes,)):
        for label, values, style in (
            ("mixed air", log.mixed_air, {"color": "#b4bcc8", "linewidth": 0.8}),
            ("recorded supply air", log.supply_air, {"color": COLOURS[1], "linewidth": 1.0}),
            ("advised supply air", replay.advice, {"color": COLOURS[0], "marker": ".", "markersize": 2}),
        ):
            if not np.isnan(values).all():
                axes.plot(when, np.insert(values[order], gaps, np.nan), label=label, **style)
        if by_date:
            locator: Any = AutoDateLocator()  # type: ignore[no-untyped-call]
            dates: Any = ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
            dates.zero_formats[1] = "%b %Y" if times.dated else "%b"
            axes.xaxis.set(major_locator=locator, major_formatter=dates)
        label = f"{log.stamps[order[0]]} to {log.stamps[order[-1]]}"
        axes.set(xlabel=label if by_date else f"hours from midnight: {label}", ylabel=f"°{log.unit}")
        axes.set_title(f"Advice of the {replay.model} model")
        if axes.lines:
            figure.legend(loc="outside upper right", ncols=3)
    return figure


def _sweep_figure(sweep: Sweep) -> Figure:
    cluster_of = [number for number, cluster in enumerate(sweep.clusters) for _ in cluster]
    titles = {"complete": "Complete graph", "clusters": "Clusters joined by weak gateways"}
    with drawing(1, 2, size=(10.5, 4.2), sharey=True) as (figure, both):
        for axes, (graph, points) in zip(both, sweep.graphs.items(), strict=True):
            thetas, paths = (
                [point.theta for point in points],
                np.array([point.supply_air for point in points]).T,
            )
            for path, number in zip(paths, cluster_of, strict=True):
                axes.semilogx(thetas, path, ".-", color=COLOURS[number % len(COLOURS)], linewidth=1.1)
            axes.set(title=titles[graph], xlabel="θ: from one shared set-point to one for each zone")
        both[0].set_ylabel(f"each zone's supply air (°{sweep.unit})")
    return figure
