"""How fast a run goes, and who keeps it from going faster."""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from tickmesh.coordinator.entries import Commit

Waits = Mapping[tuple[str, str], float]
"""Seconds that the first node has waited for the second."""
_RECENT = 3.0
"""Seconds over which both are measured."""


def tick_rate(commits: Sequence[Commit], idle: float) -> float:
    """Ticks a second, lately. `idle` is the time since the last sample, so a stalled run falls to zero."""
    if len(commits) < 2:
        return 0.0
    last = commits[-1].point
    place = bisect_left(commits, last.seconds - _RECENT, key=lambda commit: commit.point.seconds)
    first = commits[min(place, len(commits) - 2)].point
    span = last.seconds - first.seconds
    if span <= 0 or idle > max(_RECENT, 2 * span):
        return 0.0
    return (last.tick - first.tick) / span


def blame(waits: Waits) -> dict[str, float]:
    """For each node, how much longer its neighbours waited for it than it waited for anybody.

    Waiting spreads: a slow node's neighbours hold up their own. Only the cause waits for nobody itself.
    """
    caused: defaultdict[str, float] = defaultdict(float)
    suffered: defaultdict[str, float] = defaultdict(float)
    for (node, peer), seconds in waits.items():
        caused[peer] = max(caused[peer], seconds)
        suffered[node] = max(suffered[node], seconds)
    return {node: seconds - suffered[node] for node, seconds in caused.items() if seconds > suffered[node]}


class Stragglers:
    """Turns totals of waiting into each node's share of the last few seconds."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, Waits]] = deque()
        self._shares: dict[str, float] = {}

    def shares(self, seconds: float, waits: Waits) -> dict[str, float]:
        """`seconds` is the time of the sample that the totals go up to. The worst comes first."""
        if self._earlier and seconds < self._earlier[-1][0] + _RECENT / 4:
            return self._shares
        while len(self._earlier) > 1 and self._earlier[1][0] < seconds - _RECENT:
            self._earlier.popleft()
        if self._earlier:
            then, before = self._earlier[0]
            blamed = blame({pair: total - before.get(pair, 0.0) for pair, total in waits.items()})
            worst = sorted(blamed, key=blamed.__getitem__, reverse=True)
            self._shares = {node: min(1.0, blamed[node] / (seconds - then)) for node in worst}
        self._earlier.append((seconds, dict(waits)))
        return self._shares
