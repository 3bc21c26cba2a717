"""A run's charts as matplotlib figures, for exports and for Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tickmesh.coordinator.dashboard.answer import variable_names
from tickmesh.coordinator.entries import Ending, Event
from tickmesh.output.style import COLOURS, MUTED, drawing
from tickmesh.output.thinning import peaks
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import Scenario
from tickmesh.results.history import History

_BUCKETS = 500
_LINES = 40
_MOST_MARKS = 60
_MARKED = ("fault", "heal", "lost", "left", "joined")


def run_figure(
    ending: Ending, scenario: Scenario | None, history: History, events: Sequence[Event], variable: int = 0
) -> Figure:
    """The estimates of one variable above, error and disagreement below."""
    if len(history) and not 0 <= variable < history.dimension:
        raise InputError(f"variable: should be from 0 to {history.dimension - 1}, not {variable}.")
    with drawing(2, sharex=True, size=(7.6, 5.4)) as (figure, (above, below)):
        _estimates(above, history, variable)
        _distances(below, history.ticks, history.error, "error", color=COLOURS[0])
        _distances(below, history.ticks, history.disagreement, "disagreement", color=COLOURS[1], ls="--")
        marked = sorted({event.tick for event in events if event.kind in _MARKED})[:_MOST_MARKS]
        for axes in (above, below):
            lines = [axes.axvline(tick, color=MUTED, ls=":", lw=0.9) for tick in marked]
        for line in lines[:1]:
            line.set_label("a fault, or its end")
        unit, names = scenario and scenario.unit, variable_names(ending, scenario, variable + 1)
        above.set_title(f"{ending.outcome.status} at tick {ending.outcome.ticks:,}")
        above.set_ylabel("".join(names[variable:]) + f" ({unit})" * bool(unit))
        below.set(xlabel="tick", ylabel=f"distance ({f'{unit}, ' * bool(unit)}log scale)")
        _legend(below, *below.get_legend_handles_labels())
    return figure


def comparison_figure(histories: Mapping[str, History]) -> Figure:
    with drawing(2, sharex=True, size=(7.6, 5.4)) as (figure, both):
        for axes, measure in zip(both, ("error", "disagreement"), strict=True):
            drawn = {}
            for index, (name, history) in enumerate(histories.items()):
                colour = COLOURS[index % len(COLOURS)]
                for line in _distances(axes, history.ticks, getattr(history, measure), name, color=colour):
                    drawn[name] = line
            axes.set_ylabel(f"{measure} (log scale)")
            _legend(axes, list(drawn.values()), list(drawn))
        both[1].set_xlabel("tick")
    return figure


def _estimates(axes: Any, history: History, variable: int) -> None:
    ticks, x = history.thinned(variable, 2 * _BUCKETS)
    size = len(history.agents)
    if size <= len(COLOURS):
        _legend(axes, axes.plot(ticks, x) if size else [], [f"agent {agent}" for agent in history.agents])
    else:
        lines = axes.plot(ticks, x[:, :: -(-size // _LINES)], color=COLOURS[0], lw=0.7, alpha=0.6)
        low, high = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
        band = axes.fill_between(ticks, low, high, color=COLOURS[0], alpha=0.12, lw=0)
        _legend(axes, [lines[0], band], [f"{len(lines)} agents", f"range of all {size:,}"])


def _distances(axes: Any, ticks: Ints, values: Floats, label: str, **style: str) -> list[Any]:
    if not (values > 0).any():
        return []
    kept = peaks(values, _BUCKETS)
    return list(axes.semilogy(ticks[kept], np.where(values > 0, values, np.nan)[kept], label=label, **style))


def _legend(axes: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    if handles:
        short = [label if len(label) <= 28 else f"{label[:27]}…" for label in labels]
        axes.legend(handles, short, loc="upper left", bbox_to_anchor=(1, 1))
