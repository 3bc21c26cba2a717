"""A search for the point at which the summed slope changes its sign, for each variable by itself.

It serves costs that are a sum over the variables, whatever their kinks: medians, quantiles and prices.
"""

import numpy as np

from tickmesh.nodes.costs.terms import Box
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.protocol.arrays import UNBOUNDED, Floats

POINTS = 64
_REACH = np.concatenate(
    [[1e-12, 1e-9, 1e-6], 4.0 ** np.arange(-8, 13), 10.0 ** np.array([9, 11, 13, 16, 20, 26, 34])]
)
_FAN = np.concatenate([-_REACH, _REACH])[:, None]
"""Where to look while no stretch is known to hold the answer, as multiples of the estimate's size."""
_EVEN = np.linspace(0, 1, len(_FAN))[:, None]


class SectionSearch:
    """The question is 64 points, of which the first is the estimate. The agents total their least and their
    greatest slope at each, and the root keeps the stretch in which the sign changes, a 61st of the last.

    The ends of that stretch are among the next points, so a change of the costs shows, and the search starts
    over. The question also says how agents at a kink share what is needed of them.
    """

    def __init__(self, x: Floats) -> None:
        self.resting, self._radius = False, np.full_like(x, np.inf)
        self._pose(x, x, x, np.zeros((2, len(x))), Box(np.array(-UNBOUNDED), np.array(UNBOUNDED)))

    def _pose(self, x: Floats, left: Floats, right: Floats, balance: Floats, limits: Box) -> None:
        """Zero is always tried, since doubles crowd there too densely to reach a kink by sections."""
        even = np.where(_EVEN < 1, left + _EVEN * (right - left), right)
        others = np.where(left < right, even, x + _FAN * np.where(x == 0, 1, np.abs(x)))
        self.estimate = x
        self._points = limits.clip(np.vstack([x, np.zeros_like(x), others]))
        self.question = np.vstack([balance, self._points]).ravel()

    def parts(self, objective: Objective, estimates: Floats, questions: Floats) -> Floats:
        box, subgradients = cost_of(objective).box, cost_of(bare(objective)).subgradients
        assert subgradients is not None
        points = questions.reshape(len(questions), 2 + POINTS, -1)[:, 2:]
        slopes = np.empty((len(points), 2, POINTS, points.shape[2]))
        for place in range(POINTS):
            point = np.ascontiguousarray(points[:, place])
            try:
                low, high = subgradients(point if box is None else box.clip(point), 0.0)
            except (ArithmeticError, ValueError):  # a user's function is not defined there
                low = high = np.full_like(point, np.nan)
            slopes[:, 0, place], slopes[:, 1, place] = low, low if high is None else high
        return np.hstack([np.ones((len(points), 1)), slopes.reshape(len(points), -1)])

    def subgradients(self, questions: Floats, parts: Floats) -> Floats:
        share, excess = questions.reshape(len(questions), 2 + POINTS, -1)[:, :2].swapaxes(0, 1)
        low, high = parts[:, 1:].reshape(len(parts), 2, POINTS, -1)[:, :, 0].swapaxes(0, 1)
        taken: Floats = _between(low, high, share) - excess
        return taken

    def take(self, totals: Floats, limits: Box) -> None:
        """It walks downhill from the estimate to the first point where the slope turns, so that rounding at
        far points cannot mislead it. A point beyond a limit or a cost's domain counts as a wall."""
        agents, (low, high), points = totals[0], totals[1:].reshape(2, POINTS, -1), self._points
        walled = np.isinf(low) != np.isinf(high)  # a cost with limits of its own says so at them, and beyond
        slopes = np.where(walled, low + high, np.clip(0, low, high))
        slopes = np.where(limits.clip(points) == points, slopes, np.nan)
        way = -np.sign(np.nan_to_num(slopes[0]))
        ahead, rise = way * (points - self.estimate), np.where(np.isnan(slopes), np.inf, way * slopes)
        turned = np.where((ahead > 0) & (rise >= 0), ahead, np.inf)
        falling = np.where((ahead >= 0) & (ahead < turned.min(axis=0)), -ahead, np.inf)
        near, far, down, up = (_at(rows, order) for rows in (points, rise) for order in (falling, turned))
        turns = np.isfinite(turned.min(axis=0))
        enclosed = turns & (up > 0)
        secant = near + np.nan_to_num(down / (down - up)) * (far - near)
        left, right = np.minimum(near, far), np.maximum(near, far)

        # If it never turns, it goes to a limit if there is one, or to where the slope ceases to change.
        limit = np.where(way > 0, limits.upper, limits.lower)
        level = _at(points, np.where((ahead >= 0) & (rise >= down), ahead, np.inf))
        stopped = ~turns & (way != 0) & (np.abs(limit) < UNBOUNDED)
        x = np.select([enclosed, turns, stopped], [secant.clip(left, right), far, limit], level)

        low, high = (_at(side, np.abs(points - x)) for side in (low, high))
        tried = (points == x).any(axis=0)
        share = tried * np.nan_to_num(-low / (high - low), nan=0.5).clip(0, 1)
        excess = np.where(tried & stopped, _between(low, high, share) / agents, 0)
        before, left, right = self.question, np.where(enclosed, left, x), np.where(enclosed, right, x)
        found = turns | stopped | (slopes[0] == 0)
        self._radius = np.where(found, np.maximum(x - left, right - x), np.inf)
        self._pose(x, left, right, np.stack([share, excess]), limits)
        self.resting = np.array_equal(self.question, before)

    def reach(self) -> tuple[Floats, Floats] | None:
        """How far a minimiser may be from the estimate, and what rounding may add; None if unknown."""
        return (self._radius, np.zeros_like(self._radius)) if np.isfinite(self._radius).all() else None


def _at(rows: Floats, order: Floats) -> Floats:
    """For each variable, its entry in the first row in which `order` is least."""
    return np.take_along_axis(rows, order.argmin(axis=0)[None], 0).ravel()


def _between(low: Floats, high: Floats, share: Floats) -> Floats:
    return np.where(low < high, low + share * (high - low), low)
