"""Newton's method on totals, for smooth costs with or without `l1` and limits."""

from math import inf

import numpy as np

from tickmesh.nodes.costs.terms import Box
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.totals.model import QuadraticModel
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError

_LENGTHS = 0.5 ** np.arange(12)
"""The shares of a step at which its slope is totalled."""
_WIDTHS = _LENGTHS - np.append(_LENGTHS[1:], 0)


class NewtonSearch:
    """The question is a trial point. The agents total their gradients and Hessians there, and their slopes on
    the way to it from the estimate.

    A convex cost's slope only grows along a line, so those slopes bound the change in its value from above.
    That needs no `value`, loses no digits near the optimum, and holds when the costs have just changed.
    """

    def __init__(self, x: Floats, diagonal: bool, sized: bool = True) -> None:
        """If `sized`, the magnitudes of the agents' gradients are totalled too, as a scale for rounding."""
        self._sized = sized
        self.estimate = self.question = x
        self.resting = False
        self.model: QuadraticModel | None = None
        """At the last point that was accepted."""
        self._diagonal, self._decrement = diagonal, inf

    def parts(self, objective: Objective, estimates: Floats, questions: Floats) -> Floats:
        cost = cost_of(objective)
        smooth, points = cost.smooth, questions if cost.box is None else cost.box.clip(questions)
        assert smooth is not None
        assert cost.l1_weight is not None
        slopes, steps = np.zeros((len(points), len(_LENGTHS))), points - estimates
        for place, length in enumerate(_LENGTHS if steps.any() else ()):
            try:
                slopes[:, place] = (smooth.gradient(estimates + length * steps) * steps).sum(axis=1)
            except (ArithmeticError, ValueError):  # a user's function is not defined there
                slopes[:, place] = inf
        if np.isposinf(slopes[:, 0]).all():  # the point will be rejected, and may not bear evaluation
            points = estimates
        if self._diagonal:
            assert smooth.diagonal is not None
            hessians = smooth.diagonal
        else:
            hessians = smooth.hessian(points)[:, *np.triu_indices(points.shape[1])]
        gradients, l1 = smooth.gradient(points), np.zeros_like(points) + cost.l1_weight
        return np.hstack([slopes, gradients, np.abs(gradients) * self._sized, l1, hessians])

    def subgradients(self, questions: Floats, parts: Floats) -> None:
        return None

    def take(self, totals: Floats, limits: Box, misfit: float = 0.0) -> None:
        """`misfit` is a fit's own scale for rounding: the length of its residuals."""
        base, point = self.estimate, limits.clip(self.question)
        slopes, gradient, sizes, l1, hessian = np.split(
            totals, np.cumsum([len(_LENGTHS), len(base), len(base), len(base)])
        )
        if not np.array_equal(point, self.question):  # the limits have changed
            self.question = point
            return
        if (length := _length(base, point, slopes, l1)) < 1:
            self.question = base + length * (point - base)
            return
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            raise InputError("the summed cost has no finite gradient where the search stands.")
        model = self.model = QuadraticModel(point, gradient, sizes, self._whole(hessian), l1, limits, misfit)
        last, self._decrement = inf if self.resting else self._decrement, model.decrement
        # So near the answer, a step that is no shorter than the last is only rounding.
        self.resting = model.close and (model.decrement >= last or not model.decrement)
        self.question = point if self.resting else model.minimiser
        self.estimate = self.question if model.close else point

    def reach(self) -> tuple[Floats, Floats] | None:
        """How far a minimiser may be from the estimate, and what rounding may add; None while it is unknown.
        The model holds along a step that is so short, so the step's end is far nearer than its start."""
        if (model := self.model) is None or not model.close:
            return None
        return 2 * np.abs(model.minimiser - model.x), model.cancellation

    def _whole(self, hessian: Floats) -> Floats:
        if self._diagonal:
            return hessian
        whole = np.empty((len(self.estimate),) * 2)
        rows, columns = np.triu_indices(len(whole))
        whole[rows, columns] = whole[columns, rows] = hessian
        return whole


def _length(base: Floats, point: Floats, slopes: Floats, l1: Floats) -> float:
    """1 if the cost is surely no higher at the point. Else the share of the way at which it is best bounded,
    or the least, if it may have risen even there."""
    if np.array_equal(base, point):
        return 1.0
    rises = np.cumsum((np.where(np.isfinite(slopes), slopes, inf) * _WIDTHS)[::-1])[::-1]
    rises += (np.abs(base + _LENGTHS[:, None] * (point - base)) - np.abs(base)) @ l1
    return 1.0 if rises[0] <= 0 else float(_LENGTHS[rises.argmin() if rises.min() < 0 else -1])
