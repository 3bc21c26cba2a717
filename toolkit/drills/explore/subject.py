"""The scenario that is explored, with its tables filled in. A run as it stands gives its time and scale."""

from dataclasses import dataclass
from math import floor, log10
from typing import Any

import numpy as np

from tickmesh.coordinator.epochs.timetable import Timetable
from tickmesh.coordinator.plan import Plan
from tickmesh.drills.drawing import SEVERITY, Bounds, FaultTable
from tickmesh.drills.expectations import check_expectations
from tickmesh.drills.explore.ladders import round_up
from tickmesh.drills.runner import Drill, simulated
from tickmesh.nodes.faults import FAULTS
from tickmesh.nodes.rules import RULES
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import ExpectSpec, ExploreSpec, Scenario
from tickmesh.results.result import Result
from tickmesh.results.review import BROKEN, recovery

EARLY = 1
"""A fault is surest to show from this tick: the run has begun, and is far from its answer."""
_KINDS = ["crash", "cut", "partition", "loss", "delayed"]
_DRAWN = ("nodes", "start", "stop", "links", "groups", "unforeseen")
_PLACES: dict[str, FaultTable] = {"cut": {"links": [("a", "b")]}, "partition": {"groups": [["a"]]}}
"""They stand in for drawn ones while a kind's other keys are checked."""
_SLACK = 3
"""Where the run is not optimal by itself, faults may make its error so many times as large."""
_LEAST_SETTLING, _FIRST_LOOK, _MOST_TICKS, _SLOWDOWN = 20, 400, 5000, 20
"""An endless run is watched for `_SLOWDOWN` times as long as it takes to settle, between these bounds."""


@dataclass(frozen=True)
class Subject:
    scenario: Scenario
    """As it was written, with the `[expect]` table in force."""
    explore: ExploreSpec
    assumed: dict[str, Any]
    """The tables that were filled in, in whole or in part."""
    plan: Plan
    kinds: list[FaultTable]
    """Each with the keys that are not drawn."""
    bounds: Bounds
    latest_stop: int
    """A fault that ends by then leaves the run time to recover."""

    @property
    def last_tick(self) -> int:
        return _last_tick(self.scenario)

    def rounded(self, value: float) -> float:
        """A false value, without the digits that do not matter on this scenario's scale."""
        return round(value, 3 - floor(log10(self.bounds.scale)))


def subject_of(written: Scenario, hosts: int | None) -> Subject:
    plan = make_plan(written, advised=False)
    if plan.cost is None:
        raise InputError(
            "objective: the costs are private, so no schedule can be run here. Explore a copy of the "
            "scenario that states costs like the nodes' own."
        )
    if not len(plan.topology.edges):
        raise InputError("graph: has no link, so there is no network to break.")
    explore = written.explore or ExploreSpec()
    explore = explore.model_copy(update={"kinds": explore.kinds or _usual_kinds(plan, explore)})
    kinds = [_kind(entry, explore) for entry in explore.kinds or ()]
    expect = (written.expect or ExpectSpec()).model_dump(exclude_none=True)
    quiet = Timetable(plan).quiet_from()

    def run(expect: dict[str, Any]) -> tuple[Plan, Result]:
        scenario = written.model_copy(update={"expect": ExpectSpec.parse(expect)})
        made = make_plan(scenario, advised=False, settled=plan.scenario.algorithm)
        check_expectations(made)
        return made, simulated(Drill("", scenario, made, None), hosts)

    checks = {} if expect.keys() - {"ticks"} else {"status": "optimal"}
    if written.run.endless and "ticks" not in expect:
        first = run(expect | checks | {"ticks": quiet + _FIRST_LOOK})[1]
        healing = 2 * (written.run.healing or 0) / written.run.period if written.run.period else 0
        watched = _SLOWDOWN * _settling(first, quiet, written) + healing
        expect["ticks"] = quiet + int(np.clip(round(watched, -2), _FIRST_LOOK, _MOST_TICKS))
    plan, result = run(expect | checks)
    expect |= _usual_checks(plan, result) if checks else {}

    scenario = written.model_copy(update={"expect": ExpectSpec.parse(expect), "explore": None})
    tables = {"expect": (scenario.expect, written.expect), "explore": (explore, written.explore)}
    assumed = {
        name: now.model_dump(exclude_none=True) for name, (now, was) in tables.items() if now and now != was
    }
    last = _last_tick(scenario)
    latest_stop = max((min(quiet, last // 2) + last) // 2, 2)
    horizon = min(quiet + 2 * _settling(result, quiet, scenario), latest_stop)
    waits = 2 * max(scenario.run.deadline, scenario.run.evict_after)
    bounds = Bounds(horizon, explore.loss, explore.delay, *_extent(result), waits)
    return Subject(scenario, explore, assumed, plan, kinds, bounds, latest_stop)


def _last_tick(scenario: Scenario) -> int:
    return scenario.run.last_tick or (scenario.expect and scenario.expect.ticks) or 0


def _usual_kinds(plan: Plan, explore: ExploreSpec) -> list[str]:
    """Those that a sound network bears. No rule but a robust one bears a stubborn agent, or stays optimal."""
    expect = plan.scenario.expect or ExpectSpec()
    setup = plan.configure(plan.topology, plan.curvature)
    robust = RULES[plan.rule.name].limits_pull or setup.outliers_dropped
    allowed = (
        expect.error is not None and expect.suspects is None and expect.status not in ("optimal", ["optimal"])
    )
    kinds = [*_KINDS, *["stubborn"] * bool(robust and allowed)]
    return [kind for kind in kinds if not _ruled_out(kind, explore)]


def _ruled_out(kind: str, explore: ExploreSpec) -> str | None:
    """The key of `[explore]` that is 0, and leaves nothing of this kind to draw."""
    key = {"loss": "loss", "sleep": "loss", "delayed": "delay"}.get(kind)
    return key if key and not getattr(explore, key) else None


def _kind(entry: str | FaultTable, explore: ExploreSpec) -> FaultTable:
    table = {"kind": entry} if isinstance(entry, str) else dict(entry)
    if not isinstance(table.get("kind"), str):
        raise InputError('explore.kinds: a table needs its kind, as in {kind = "liar", mode = "flip"}.')
    try:
        cls = FAULTS[table["kind"]]
    except InputError as error:
        raise InputError(f"explore.kinds: {error}") from None
    kind = table["kind"] = cls.kind
    if drawn := [key for key in _DRAWN if key in table]:
        raise InputError(f"explore.kinds: {drawn[0]} is drawn. To fix it, declare the fault in [[faults]].")
    if key := _ruled_out(kind, explore):
        raise InputError(f"explore.{key}: is 0, so no {kind} can be drawn. Raise it, or leave that kind out.")
    stand_ins = _PLACES.get(kind, {}) | ({SEVERITY[kind]: 1} if kind in SEVERITY else {})
    try:
        cls.parse(
            stand_ins | {key: one for key, one in table.items() if key not in ("kind", "restart")}, kind
        )
    except InputError as error:
        raise InputError(
            f'explore.kinds: {error} Give its keys in a table, as in {{kind = "{kind}", KEY = VALUE}}.'
        ) from None
    return table


def _usual_checks(plan: Plan, result: Result) -> dict[str, Any]:
    """The optimum, if the run gets there or should; or else nearly as good an end as it has by itself."""
    torn = RULES[plan.rule.name].limits_pull and result.status == "settled" and not plan.faults
    ended = result.status in BROKEN and result.ticks < _last_tick(plan.scenario)
    if not plan.scenario.run.endless and (result.status == "optimal" or torn or ended):
        return {"status": "optimal"}
    history, accuracy = result.history, plan.scenario.run.accuracy
    late = history.error[history.ticks >= (Timetable(plan).quiet_from() + 3 * result.ticks) / 4]
    if ended or result.error is None or not np.isfinite(worst := np.max(late, initial=result.error)):
        return {
            "status": "interrupted" if plan.scenario.run.endless else ["optimal", "settled", "unfinished"]
        }
    return {"error": accuracy if worst <= accuracy else round_up(_SLACK * float(worst))}


def _settling(result: Result, since: int, scenario: Scenario) -> int:
    """The ticks that the run took to come as near the optimum as it is asked to, or nearly as it ever did."""
    asked = (scenario.expect and scenario.expect.error) or scenario.run.accuracy
    ticks = recovery(result, since, max(asked, _SLACK * (result.error or 0)))
    return max(_LEAST_SETTLING, result.ticks - since if ticks is None else ticks)


def _extent(result: Result) -> tuple[float, float]:
    """A typical estimate, and a distance from it that is large in the scenario's own units."""
    seen = np.concatenate([result.history.x[:1].ravel(), result.x.ravel()])
    if not len(seen := seen[np.isfinite(seen)]):
        return 0.0, 1.0
    centre = float(np.median(seen))
    return centre, round_up(3 * (float(np.ptp(seen)) or abs(centre) or 1.0))
