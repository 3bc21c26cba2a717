"""Solves argmin f(y) + ½w‖y − centre‖²_H tick after tick, from the last answer.

Each agent's inverse is kept for as long as it works well, and one step with it is mostly enough. Each row
decides by itself, so placement changes no bit.
"""

from typing import NamedTuple

import numpy as np

from tickmesh.nodes.costs.cost import Cost, Smooth
from tickmesh.protocol.arrays import Floats, Mask

_GOOD, _POOR = 0.1**2, 0.5**2
"""The squared share of the residual that a step may leave: to be the last of its tick, and to be taken."""
_EXACT, _NEARLY_EXACT = 1e-11**2, 1e-7**2
"""Relative to the point's size, squared. A shorter step is taken on trust, or is not tried again."""
_MOST_STEPS, _MOST_HALVINGS = 30, 80


class _Point(NamedTuple):
    """A point, and the Newton step from it."""

    y: Floats
    slope: Floats
    """Of the cost alone."""
    residual: Floats
    step: Floats
    energy: Floats
    """A column with the residual's squared length, in the metric of the inverse."""


class Newton:
    """For a smooth cost."""

    def __init__(self, smooth: Smooth, metric: Floats, weight: Floats, y: Floats) -> None:
        """`metric` is H, and `weight` a column."""
        self._smooth, self._metric, self._weight = smooth, metric, weight
        self._scale = weight * metric.diagonal()
        self._centre, self._all = y, np.ones((len(y), 1), dtype=bool)
        self._known: tuple[Floats, Floats] | None = None
        self._inverse = np.empty((len(y), *metric.shape))
        self._invert(y, self._all)

    def solve(self, y: Floats, centre: Floats) -> Floats:
        self._centre = centre
        return self._descend(y, self._all)

    def _descend(self, y: Floats, rows: Mask) -> Floats:
        """Only the answers of `rows` count."""
        if self._smooth.quadratic:
            return y - times(self._inverse, self._residual(y, self._slope(y)))
        here = self._point(y, self._slope(y))
        there = self._point(y - here.step)
        if not (np.abs(there.energy) <= _GOOD * here.energy).all():
            there = self._persist(here, there, rows)
        self._known = there.y, there.slope
        return there.y

    def _slope(self, y: Floats) -> Floats:
        if self._known is None or self._known[0] is not y:
            self._known = y, self._smooth.gradient(y)
        return self._known[1]

    def _persist(self, here: _Point, there: _Point, going: Mask) -> _Point:
        """Further steps, with new inverses and then a line search, for the agents that need them."""
        size, fresh = _dot(self._scale * here.y, here.y), ~self._all
        for _ in range(_MOST_STEPS):
            done = (np.abs(there.energy) <= _GOOD * here.energy) | (np.abs(here.energy) <= _EXACT * size)
            taken = going & (done | (np.abs(there.energy) <= _POOR * here.energy))
            here = _Point(*(np.where(taken, new, old) for new, old in zip(there, here, strict=True)))
            failed = going & fresh & ~taken
            going = fresh = going & ~done & ~(failed & (here.energy <= _NEARLY_EXACT * size))
            if not going.any():
                break
            if (failed := failed & going).any():
                here = self._point(self._downhill(here, failed))
            self._invert(here.y, going)
            here = self._point(here.y, here.slope)
            there = self._point(here.y - np.where(going, here.step, 0))
        return here

    def _downhill(self, here: _Point, rows: Mask) -> Floats:
        """A point along the step at which the cost still falls, but at less than half the rate."""
        short, long, length = np.zeros_like(here.energy), np.ones_like(here.energy), 1.0 * rows
        searching = rows & (here.energy > 0)
        for _ in range(_MOST_HALVINGS):
            y = here.y - length * here.step
            rate = _dot(self._residual(y, self._smooth.gradient(y)), here.step)
            short, long = np.where(searching & (rate >= 0), length, short), np.where(rate >= 0, long, length)
            searching &= ~((rate >= 0) & ((rate <= here.energy / 2) | (length == 1)))
            if not searching.any():
                break
            length = (short + long) / 2
        return here.y - short * here.step

    def _invert(self, y: Floats, rows: Mask) -> None:
        self._inverse[rows[:, 0]] = _inverses(self._hessians(y, rows[:, 0]))

    def _hessians(self, y: Floats, rows: Mask) -> Floats:
        return self._smooth.hessian(y)[rows] + self._weight[rows, :, None] * self._metric

    def _residual(self, y: Floats, slope: Floats) -> Floats:
        residual = times(self._metric, y - self._centre)
        residual *= self._weight
        residual += slope
        return residual

    def _point(self, y: Floats, slope: Floats | None = None) -> _Point:
        slope = self._smooth.gradient(y) if slope is None else slope
        residual = self._residual(y, slope)
        step = times(self._inverse, residual)
        return _Point(y, slope, residual, step, _dot(residual, step))


class ActiveSetNewton(Newton):
    """With an `l1` term, limits or both. Variables reach or leave a kink one at a time; the rest are free."""

    def __init__(self, cost: Cost, smooth: Smooth, metric: Floats, weight: Floats, y: Floats) -> None:
        none, l1, box = np.zeros_like(y), cost.l1_weight, cost.box
        self._l1 = none if l1 is None else none + l1
        self._lower = none + (-np.inf if box is None else box.lower)
        self._upper = none + (np.inf if box is None else box.upper)
        y = np.clip(y, self._lower, self._upper)
        self._free, self._signs = self._between_kinks(y), np.sign(y)
        super().__init__(smooth, metric, weight, y)

    def _between_kinks(self, y: Floats) -> Mask:
        between: Mask = (self._lower < y) & (y < self._upper) & ((y != 0) | (self._l1 == 0))
        return between

    def solve(self, y: Floats, centre: Floats) -> Floats:
        self._centre, going, places = centre, self._all, np.arange(y.shape[1])
        if ((y < self._lower) | (y > self._upper)).any():
            y = np.clip(y, self._lower, self._upper)
        self._release(self._between_kinks(y), np.sign(y), y)
        for _ in range(4 * y.shape[1] + 4):
            goal, free, signs = self._descend(y, going), self._free, self._signs
            kept = np.where((goal * signs < 0) & (self._l1 > 0), 0, goal).clip(self._lower, self._upper)
            crosses = going & (kept != goal)
            stopped = crosses.any(axis=1, keepdims=True)
            if stopped.any():  # go as far as the first kink, and stay there
                shares = np.where(crosses, (y - kept) / np.where(crosses, y - goal, 1), 1)
                share = shares.min(axis=1, keepdims=True)
                first = crosses & (shares == share)
                partway = np.clip(y + share * (goal - y), self._lower, self._upper)
                goal = np.where(first, kept, np.where(stopped, partway, goal))
                free, going = free & ~first, going & (share > 0)
            y = goal if going.all() else np.where(going, goal, y)
            # Of the variables at a kink, the one that is pulled hardest beyond what it holds goes free.
            pull = super()._residual(y, self._slope(y))
            sides = np.where(y == 0, -np.sign(pull), np.sign(y))
            room = np.where(pull > 0, y > self._lower, y < self._upper)
            excess = np.abs(pull) + self._l1 * (sides * np.sign(pull) - 1e-12)
            excess *= (~free & room) / np.sqrt(self._scale)
            freed = going & ~stopped & (excess > 0) & (places == excess.argmax(axis=1, keepdims=True))
            self._release(free | freed, np.where(freed, sides, signs), y)
            if not (going := going & (stopped | freed.any(axis=1, keepdims=True))).any():
                break
        return y

    def _release(self, free: Mask, signs: Floats, y: Floats) -> None:
        changed, self._free, self._signs = (free != self._free).any(axis=1, keepdims=True), free, signs
        if changed.any():
            self._invert(y, changed)

    def _invert(self, y: Floats, rows: Mask) -> None:
        free = self._free[rows[:, 0]]
        both = free[:, :, None] & free[:, None, :]
        among_free = np.where(both, self._hessians(y, rows[:, 0]), np.eye(y.shape[1]))
        self._inverse[rows[:, 0]] = both * _inverses(among_free)

    def _residual(self, y: Floats, slope: Floats) -> Floats:
        return super()._residual(y, slope) + self._l1 * self._signs


def times(matrices: Floats, rows: Floats) -> Floats:
    """Row by row, since one product of all rows would round differently for each size of block."""
    return (matrices @ rows[:, :, None])[:, :, 0]


def _inverses(matrices: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=np.float64)
    except np.linalg.LinAlgError:  # the penalty is lost in the rounding of a cost that has grown far stiffer
        if len(matrices) == 1:
            stiffened = matrices + 1e-12 * matrices * np.eye(matrices.shape[1])
            return np.asarray(np.linalg.inv(stiffened), dtype=np.float64)
        return np.concatenate([_inverses(matrix[None]) for matrix in matrices])


def _dot(first: Floats, second: Floats) -> Floats:
    dots: Floats = np.vecdot(first, second)[:, None]
    return dots
