"""Plays one random schedule on the virtual network, and checks its result against an exact solution."""

import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.entries import Event
from tickmesh.drills.own_problems import by_names
from tickmesh.drills.schedules import HORIZON, Schedule, draw
from tickmesh.drills.stage import Stage
from tickmesh.drills.twins import is_twin, twin
from tickmesh.drills.twists import twisted
from tickmesh.drills.virtual import NoProgress
from tickmesh.nodes.objectives import cost_of
from tickmesh.nodes.trust import NotReady
from tickmesh.protocol.arrays import Floats
from tickmesh.results.result import Result

_PATIENCE = 600.0
"""Virtual seconds without a commit that count as a hang."""


class Trial(NamedTuple):
    seed: int
    failure: str | None
    status: str
    seconds: float
    events: Sequence[Event]
    """Kept for a failure, or when asked for."""


def schedule_for(seed: int) -> Schedule:
    return twin(seed) if is_twin(seed) else twisted(draw(seed), seed)


def trial(seed: int, keep_events: bool = False) -> Trial:
    return play(schedule_for(seed), keep_events)


def play(schedule: Schedule, keep_events: bool = False) -> Trial:
    began, seed, events = time.monotonic(), schedule.scenario["seed"], list[Event]()
    crashes = any(mishap.kind == "coordinator" for mishap in schedule.mishaps)
    try:
        with TemporaryDirectory() if crashes else nullcontext() as folder:
            stage = Stage(schedule, seed, Path(folder) if folder else None, events)
            result = stage.network.run(_PATIENCE)
        failure = _false_trust(stage)
        if not _overflowed(schedule, events):
            failure = (
                failure or _false_claim(result, schedule, stage) or _broken_promise(result, schedule, stage)
            )
    except NoProgress as error:
        return Trial(seed, f"hang: {error}", "hung", time.monotonic() - began, events)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return Trial(seed, f"crash: {error!r} in {where}", "crashed", time.monotonic() - began, events)
    return Trial(
        seed, failure, result.status, time.monotonic() - began, events if failure or keep_events else []
    )


def trials(seeds: range, keep_events: bool = False) -> list[Trial]:
    return [trial(seed, keep_events) for seed in seeds]


def _overflowed(schedule: Schedule, events: Sequence[Event]) -> bool:
    """A named rule may be unstable, and false values may overflow a cost. Where a finite run is then
    `diverged`, an endless one evicts the nodes."""
    misled = bool(schedule.named("liar", "stubborn"))
    excused = not schedule.easy and ("name" in schedule.scenario["algorithm"] or misled)
    return excused and any(event.kind == "suspect" and "not finite" in event.text for event in events)


def _false_trust(stage: Stage) -> str | None:
    if (controller := stage.controller) is None:
        return None
    never = stage.must_be_trusted and isinstance(controller.answer, NotReady)
    return controller.failure or (f"never trusted: {controller.answer}" if never else None)


def _false_claim(result: Result, schedule: Schedule, stage: Stage) -> str | None:
    """What the result says of the optimum that is not so, if anything."""
    status, bound, tolerance = result.status, result.error_bound, schedule.scenario["run"]["tolerance"]
    if status == "failed":
        return f"failed: {result.reason}"
    honest = schedule.honest()
    if status == "diverged" and (schedule.easy or result.ticks <= HORIZON):
        return f"diverged: {result.reason}" if schedule.easy else None
    if (minimisers := stage.costs.minimisers(honest)) is None:
        claims = status == "optimal" or bound is not None
        return (
            f"false {'optimal' if status == 'optimal' else 'bound'}: there is no optimum" if claims else None
        )

    def distance(x: Floats, less: Floats | float = 0.0) -> float:
        offset = np.maximum(np.abs(minimisers.offset(x[honest])) - less, 0)
        return float(np.linalg.norm(offset, axis=1).max())

    x = stage.commits[-1].x
    if result.shared and result.variables:
        x = by_names(x, result.variables)
    error, beyond_rounding = distance(x), distance(x, minimisers.rounding + minimisers.doubt)
    away = f"{error:.1e} from the optimum"
    if status == "optimal" and beyond_rounding > tolerance:
        return f"false optimal: {away}"
    if status == "diverged":
        # Before an agent joined, the optimum was another one.
        way = [distance(commit.x) for commit in stage.commits[-10:] if len(commit.x) == len(x)]
        return f"false diverged: {away}, and nearing it" if (np.diff(way) < 0).all() else None
    if (bound is None and status == "optimal") or (
        bound is not None and error > 1.001 * bound + minimisers.doubt
    ):
        return f"false bound: {bound}, and {away}"
    if status == "interrupted":
        return f"the endless run is {away}" if schedule.easy and beyond_rounding > tolerance else None
    there = error + minimisers.doubt + np.nan_to_num(np.ptp(x[honest], axis=0)).max() < tolerance / 1000
    if schedule.scenario["objective"].get("private"):  # a pooled fit's evidence comes a whole round later
        there = there and distance(stage.commits[len(stage.commits) // 2].x) < tolerance / 1000
    if cost_of(schedule.costs.objective([0])).restricted:  # at the right price, the amounts must add up too
        there = there and (result.residual or 0) < tolerance / 1000
    if status != "optimal" and (schedule.easy or there):
        return f"{status}, {away}: {result.reason}"
    return None


def _broken_promise(result: Result, schedule: Schedule, stage: Stage) -> str | None:
    crashed = schedule.named("crash", lasting=True)
    if result.status != "diverged" and (
        set(result.lost) != crashed or result.left or set(result.agents) != set(schedule.agents) - crashed
    ):
        return f"the run ended with {result.agents}; lost {result.lost}, left {result.left}"
    if wronged := sorted(set(result.suspects) - schedule.named("stubborn", "liar")):
        return f"honest agents were suspected: {wronged}"
    commits = [(commit.point.epoch, commit.point.tick) for commit in stage.commits]
    if list(zip(result.history.epochs.tolist(), result.history.ticks.tolist(), strict=True)) != commits:
        return "a committed sample was lost"
    if commits != sorted(set(commits)) or (np.diff(result.history.ticks) < 0).any():
        return "the run went back before a committed sample"
    return None
