"""A random schedule as a file, which keeps its meaning when the draw changes.

It is a scenario with a `[schedule]` table: the nodes, the mishaps, the costs and their exact optimum.
"""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tickmesh.drills import SCHEDULE, own_problems, twins
from tickmesh.drills.exact import Minimisers
from tickmesh.drills.own_problems import Stated
from tickmesh.drills.schedules import Mishap, ReadingSwap, Schedule, Spike
from tickmesh.nodes.objectives.calls import name_of
from tickmesh.planning.sources import scenario as checked
from tickmesh.protocol.arrays import Numbers
from tickmesh.protocol.scenario import plain
from tickmesh.protocol.tables import Count, NonNegative, Positive, Table

_FUNCTIONS = own_problems.FUNCTIONS | twins.FUNCTIONS
_Digits = list[Annotated[Decimal, Field(strict=False, allow_inf_nan=True)]]


class _Optimum(Table):
    low: _Digits
    high: _Digits
    rounding: Numbers
    along: Numbers | None = None
    doubt: NonNegative

    def minimisers(self) -> Minimisers:
        return Minimisers(np.array(self.low), np.array(self.high), self.rounding, self.along, self.doubt)


class _Pinned(Stated):
    pinned = True


class _Costs(Table):
    kind: str
    each: dict[str, Numbers]
    shared: dict[str, Any]
    data: tuple[str, ...] = ()
    projected: bool = False


class _Schedule(Table):
    agents: list[str]
    nodes: list[list[str]]
    private: list[str]
    joiner: tuple[int, list[str]] | None = None
    changes: list[ReadingSwap]
    mishaps: list[Mishap]
    latency: Positive
    ticks: Count
    easy: bool
    spikes: list[Spike] = Field(default_factory=list)
    costs: _Costs
    optimum: _Optimum | None = None
    """Of the honest agents' last costs. Left out where there is none."""


def document_of(schedule: Schedule, description: str) -> dict[str, Any]:
    """The scenario's objective and constraint are left out where they follow from the costs."""
    costs = last = schedule.costs
    for change in sorted(schedule.changes):
        last = last.swapped(change.row, change.other)
    table = vars(schedule) | {"scenario": None, "costs": vars(costs) | {"solver": None}}
    if (found := last.minimisers(schedule.honest())) is not None:
        table["optimum"] = found._asdict() | {"low": _text(found.low), "high": _text(found.high)}
    implied = _written(_implied(schedule))
    tables = {key: one for key, one in _written(schedule.scenario).items() if one != implied.get(key)}
    return {"description": description} | tables | {SCHEDULE: _written(table)}


def schedule_of(document: Mapping[str, Any]) -> Schedule:
    scenario = _read(document)
    stored = _Schedule.parse(scenario.pop(SCHEDULE), SCHEDULE)
    keys = dict(stored)
    optimum = keys.pop("optimum")
    keys["costs"] = _Pinned(**dict(stored.costs), solver=lambda **_: optimum and optimum.minimisers())
    schedule = Schedule(scenario, **keys)
    schedule = replace(schedule, scenario=_implied(schedule) | scenario)
    checked(schedule.scenario)  # so that a mistake in the file is not taken for one of tickmesh
    return schedule


def _implied(schedule: Schedule) -> dict[str, Any]:
    costs, rows = schedule.costs, range(len(schedule.agents) - bool(schedule.joiner))
    return {"objective": costs.table(rows), "constraint": costs.constraint(rows)}


def _text(numbers: Any) -> list[str]:
    return [str(number) for number in numbers]


def _written(value: Any) -> Any:
    """As TOML holds it. A function's name loses the serial number that it has in this process."""
    if isinstance(value, dict):
        return {key: _written(item) for key, item in value.items() if item is not None}
    return value.partition("#")[0] if isinstance(value, str) else plain(value)


def _read(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _read(item) for key, item in value.items()}
    return name_of(_FUNCTIONS[value]) if isinstance(value, str) and value in _FUNCTIONS else value
