"""A run so far as a drill: its scenario with all that was done by hand, and its outcome as what to expect."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import tomli_w

from tickmesh.coordinator.clock.view import ClockView
from tickmesh.coordinator.entries import Commit
from tickmesh.protocol.arrays import ROUNDING
from tickmesh.protocol.scenario import file_keys, plain, relative_to

_TICKS_TO_SHOW = 1000
"""How long a drill goes on after a change that the run itself has not got past."""
_REST_KEPT = 100
"""Ticks for which the agents stay at rest in a drill, before the next thing happens."""


def drill_text(clock: ClockView, commits: Sequence[Commit]) -> str:
    scenario, specs = clock.plan.scenario, [fault.spec for fault in clock.timetable.faults]
    document = relative_to(scenario.document(), scenario.folder)
    if clock.plan.asked is not None:
        document["algorithm"] = plain(clock.plan.asked.model_dump(exclude_none=True))
    idle = _idle_stretches(clock, commits)

    def earlier(tick: int) -> int:
        return tick - sum(end - start for start, end in idle if end <= tick)

    faults = document["faults"] = [spec.document() for spec in specs]
    for fault in faults:
        fault |= {key: earlier(fault[key]) for key in ("start", "stop") if key in fault}
    latest = max((spec.stop or spec.start for spec in specs if spec.restart), default=0)
    document["run"]["ticks"] = earlier(clock.tick if latest < clock.tick else latest + _TICKS_TO_SHOW)
    document["expect"] = {"status": ["optimal", "settled", "unfinished"]}
    if latest < clock.tick:
        document["expect"] |= _outcome(clock, slack=10 if idle else 2)
    lines = ["Saved from a live run. Replay it with: tickmesh drill FILE"]
    lines += ["Keep it beside the run's scenario, whose files it names."] * any(file_keys(document))
    lines += [f"It leaves out {clock.tick - earlier(clock.tick):,} ticks of rest."] * bool(idle)
    return "".join(f"# {line}\n" for line in lines) + tomli_w.dumps(document)


def _outcome(clock: ClockView, slack: float) -> dict[str, Any]:
    """Random faults draw by the tick, so a shortened drill needs more `slack` in its error."""
    topology = clock.members.topology
    crashed = topology.named(clock.timetable.crashed(topology, max(clock.tick - 1, 0)))
    if set(crashed) != set(clock.gone):  # a process that died by itself is not in the file
        return {}
    outcome = dict[str, Any]()
    if clock.ending is not None and clock.ending.outcome.status not in ("failed", "interrupted"):
        outcome["status"] = clock.ending.outcome.status
    if (latest := clock.tracker.latest) is not None and latest.point.error is not None:
        outcome["error"] = max(float(f"{slack * latest.point.error:.1e}"), clock.plan.scenario.run.accuracy)
    return outcome | {"lost": crashed}


def _idle_stretches(clock: ClockView, commits: Sequence[Commit]) -> list[tuple[int, int]]:
    """The ticks from when the agents had come to rest until the next fault. Scheduled changes keep their
    ticks, which a file may hold, so none is before the last of those. A run with a verdict is kept whole."""
    plan, ticks = clock.plan, [commit.point.tick for commit in commits]
    if clock.ending is not None and clock.ending.outcome.status != "interrupted":
        return []
    first = max([0, *(one.tick for one in plan.changes), *(one.tick for one in plan.link_changes)])
    moments = {tick or 0 for fault in clock.timetable.faults for tick in (fault.spec.start, fault.spec.stop)}
    stretches = []
    for start, end in pairwise(
        sorted(one for one in {first, clock.tick, *moments} if first <= one <= clock.tick)
    ):
        within = commits[bisect_right(ticks, start + _REST_KEPT) : bisect_right(ticks, end)]
        resting = (now for then, now in pairwise(within) if _same(then, now, plan.scenario.run.accuracy))
        if (rest := next(resting, None)) is not None and rest.point.tick + 2 * _REST_KEPT < end:
            stretches.append((rest.point.tick + _REST_KEPT, end))
    return stretches


def _same(then: Commit, now: Commit, accuracy: float) -> bool:
    if then.x.shape != now.x.shape:
        return False
    return np.allclose(then.x, now.x, rtol=ROUNDING, atol=accuracy / 1000, equal_nan=True)
