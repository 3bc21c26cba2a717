"""Samples thinned to what a chart can show, at a cost that does not grow with the run."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tickmesh.coordinator.entries import Commit
from tickmesh.protocol.arrays import Floats

POINTS = 400
AGENTS = 2000
"""Of a larger network, the first so many are drawn."""


def thinned(commits: Sequence[Commit], since: int = 0, around: Iterable[int] = ()) -> list[Commit]:
    """Evenly spaced samples from tick `since` on, the last, and those next to the ticks in `around`.

    The spacing is a power of two, so that a line keeps its shape from one view to the next.
    """
    if not commits:
        return []

    def place(tick: int) -> int:
        return bisect_left(commits, tick, key=lambda commit: commit.point.tick)

    first, last = min(place(since), len(commits) - 1), len(commits) - 1
    stride = 1 << ((last - first) // POINTS).bit_length()
    picks = {first, last, *range(first + -first % stride, last, stride)}
    for tick in around if stride > 1 else ():
        picks.update((place(tick) - 1, place(tick), place(tick + 1)))
    return [commits[index] for index in sorted(picks) if first <= index <= last]


def broken(commits: Sequence[Commit], outages: Iterable[int]) -> list[Commit]:
    """With a blank sample before the first one after each outage, so that no line is drawn across it."""
    ends = {bisect_left(commits, tick, key=lambda commit: commit.point.tick) for tick in outages}
    result = []
    for place, commit in enumerate(commits):
        if place and place in ends:
            blank = commit.point._replace(error=None, disagreement=np.nan, cost=None)
            result.append(Commit(blank, np.full_like(commit.x, np.nan)))
        result.append(commit)
    return result


def measures(commits: Sequence[Commit]) -> dict[str, Any]:
    return {
        "ticks": [commit.point.tick for commit in commits],
        "error": [commit.point.error for commit in commits],
        "disagreement": [commit.point.disagreement for commit in commits],
    }


def one_variable(commits: Sequence[Commit], variable: int, size: int) -> Floats:
    """Samples × the first `size` agents."""
    table = np.full((len(commits), size), np.nan)
    for row, commit in zip(table, commits, strict=True):
        if variable < commit.x.shape[1]:  # else an agent has brought it since
            row[: len(commit.x)] = commit.x[:size, variable]
    return table


def traces(commits: Sequence[Commit], variable: int, size: int, traced: Sequence[int]) -> dict[str, Any]:
    """One variable over time: a line for each traced agent, and the range of the first `size` agents."""
    commits = [commit for commit in commits if len(commit.x)]  # a record may hold only the measures
    table = one_variable(commits, variable, size)
    return {
        "ticks": [commit.point.tick for commit in commits],
        "low": np.fmin.reduce(table, axis=1, initial=np.nan),
        "high": np.fmax.reduce(table, axis=1, initial=np.nan),
        "agents": list(traced),
        "lines": np.ascontiguousarray(table[:, list(traced)].T),
    }
