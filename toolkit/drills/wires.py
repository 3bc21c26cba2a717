"""A seeded virtual clock, and connections that behave as TCP does: in order, or broken."""

import heapq
import itertools
import random
from collections.abc import Callable
from typing import Any

Task = Callable[..., object]


class Timeline:
    def __init__(self, seed: int, latency: float = 0.001) -> None:
        self.now = 0.0
        self.latency = latency
        """The mean seconds that a frame takes."""
        self.random = random.Random(seed)
        self._due: list[tuple[float, int, Task, tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, when: float, task: Task, *arguments: Any) -> None:
        heapq.heappush(self._due, (max(when, self.now), next(self._order), task, arguments))

    def after(self, seconds: float, task: Task, *arguments: Any) -> None:
        self.at(self.now + seconds, task, *arguments)

    def step(self) -> None:
        self.now, _, task, arguments = heapq.heappop(self._due)
        task(*arguments)


class End:
    """One end of a connection. Its owner sets what is called when a frame comes, and when it breaks."""

    other: "End"
    on_frame: Callable[[bytes], None]
    on_close: Callable[[], None]

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._open = True
        self._busy_until = 0.0

    def send(self, text: bytes) -> None:
        if self._open:
            self._carry(self.other._receive, text)

    def close(self) -> None:
        """The other end gets what was sent before, and then learns of it."""
        if self._open:
            self._open = False
            self._carry(self.other._closed)

    def sever(self) -> None:
        """What is on the way is lost, and both ends learn of it, each in its own time."""
        for end in (self, self.other):
            if end._open:
                end._open = False
                end._carry(end.on_close)

    def stall(self, seconds: float) -> None:
        """What is sent from now on arrives no sooner than this."""
        self._busy_until = max(self._busy_until, self._timeline.now + seconds)

    def _carry(self, task: Task, *arguments: Any) -> None:
        timeline = self._timeline
        arrival = timeline.now + timeline.random.expovariate(1 / timeline.latency)
        self._busy_until = max(self._busy_until, arrival)
        timeline.at(self._busy_until, task, *arguments)

    def _receive(self, text: bytes) -> None:
        if self._open:
            self.on_frame(text)

    def _closed(self) -> None:
        if self._open:
            self._open = False
            self.on_close()


def connection(timeline: Timeline) -> tuple[End, End]:
    first, second = End(timeline), End(timeline)
    first.other, second.other = second, first
    return first, second
