"""The search for a step, given a way to measure one.

Candidate steps form a geometric ladder. Its rungs are whole numbers, and a higher rung is a larger step.
What is measured differs: a rule's spectral radius (`stepping`), the decay of a run on quadratic costs
(`one_way`), or the error that a simulation with faults leaves (`trials`).
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import inf

_NOTICEABLE = 1e-3
"""The relative difference from which one score counts as better, where rounding could decide otherwise."""


class StepSearch:
    """Finds the rung with the lowest score. Each rung is measured at most once, and only if need be."""

    def __init__(self, score: Callable[[int], float], unstable_from: float = inf) -> None:
        """A step is stable if its score is below `unstable_from`."""
        self.score, self._unstable_from = cache(score), unstable_from

    def is_stable(self, rung: int) -> bool:
        return self.score(rung) < self._unstable_from

    def descend(self, rungs: Sequence[int], gain: float = 0.0, patience: float = inf) -> int:
        """The best of `rungs`, which are tried from the largest step down. It is unstable only if all are.

        A smaller step must score lower by the share `gain` to be preferred. Once a stable step is known,
        the search ends after `patience` rungs in a row that are not.
        """
        best, misses = rungs[0], 0
        for rung in rungs[1:]:
            if self.score(rung) < self.score(best) * (1 - (gain if self.is_stable(rung) else _NOTICEABLE)):
                best, misses = rung, 0
            else:
                misses += 1
                if self.is_stable(best) and misses >= patience:
                    break
        return best

    def refine(self, rung: int, strides: Sequence[int]) -> int:
        """A pattern search from a stable rung: with each stride in turn, move up or else down while the
        score's distance from `unstable_from`, which must be finite, grows noticeably."""
        score, edge = self.score, self._unstable_from
        for stride in strides:
            for move in (stride, -stride):
                before = rung
                while score(rung + move) < score(rung) - _NOTICEABLE * (edge - score(rung)):
                    rung += move
                if rung != before:
                    break
        return rung

    def with_margin(self, rung: int, margin: int) -> int:
        """Go down until the step `margin` rungs higher is stable too, but never to an unstable step."""
        while not self.is_stable(rung + margin) and self.is_stable(rung - 1):
            rung -= 1
        return rung
