"""The data behind a report's charts, in the form that the dashboard's code draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickmesh.coordinator.dashboard import series
from tickmesh.coordinator.dashboard.answer import variable_names
from tickmesh.coordinator.dashboard.scene import Scene
from tickmesh.coordinator.entries import Commit
from tickmesh.output.thinning import peaks
from tickmesh.results.records import Recorded

_VARIABLES = 16
"""The first so many can be chosen in the page."""


def run_view(record: Recorded) -> dict[str, Any] | None:
    if not record.commits:
        return None
    ending, outcome = record.ending, record.ending.outcome
    scene = Scene(
        record.topology,
        record.faults,
        record.events,
        max(outcome.ticks, record.commits[-1].point.tick),
        max(outcome.epochs - 1, 0),
        lost=outcome.lost + outcome.left,
        suspects=outcome.suspects,
    )
    held = series.thinned([commit for commit in record.commits if len(commit.x)], around=scene.moments())
    held, measured = (series.broken(one, scene.outages()) for one in (held, _with_peaks(record.commits)))
    names = variable_names(ending, record.scenario, _VARIABLES) or ["estimate"]
    return scene.document() | {
        "graph": scene.graph() | {"variables": names},
        "unit": (record.scenario and record.scenario.unit) or (record.meta.panel and record.meta.panel.unit),
        "measures": series.measures(measured),
        "cost": [commit.point.cost for commit in measured],
        "variables": [
            {
                "variable": variable,
                "x": ending.x[: scene.size, variable : variable + 1].ravel().tolist(),
                "traces": series.traces(held, variable, scene.size, scene.traced()),
            }
            for variable in range(len(names))
        ],
    }


def comparison_view(name: str, record: Recorded) -> dict[str, Any]:
    commits = _with_peaks(record.commits)
    measures = series.measures(commits)
    return {
        "name": name,
        "tick": measures.pop("ticks"),
        "messages": [commit.point.messages for commit in commits],
        "seconds": [commit.point.seconds - commits[0].point.seconds for commit in commits],
        **measures,
    }


def _with_peaks(commits: Sequence[Commit]) -> list[Commit]:
    table = np.array([(commit.point.error, commit.point.disagreement) for commit in commits], dtype=float)
    kept = np.union1d(*(peaks(column, series.POINTS) for column in table.reshape(-1, 2).T))
    return [commits[index] for index in kept.tolist()]
