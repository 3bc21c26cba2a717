"""Newton's method on a smooth summed cost, with a bound on the error that rounding leaves."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tickmesh.central.optimum import NO_MINIMISER, UNBOUNDED_BELOW, Solution, Unsolved
from tickmesh.central.summed import Summed
from tickmesh.protocol.arrays import Floats

_FAR = 1e40
_ASTRAY = 100
_WEAKEST = 8
_LEVELS_OUT = "the summed cost is flat where the search ends, and may have no minimiser"


class SplitHessian:
    """A Hessian scaled to a unit diagonal, split into its curved and its flat directions."""

    def __init__(self, hessian: Floats, flatness: float) -> None:
        self.scale = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
        values, vectors = np.linalg.eigh(hessian * self.scale * self.scale[:, None])
        curved, vectors = values > flatness * len(hessian), self.scale[:, None] * vectors
        self.inverse = vectors[:, curved] / values[curved] @ vectors[:, curved].T
        self.level = vectors[:, ~curved]
        self.weakest = (vectors[:, curved] / np.sqrt(values[curved]))[:, :_WEAKEST]
        """Directions, each of the length along which the curvature is 1."""

    def flat(self) -> Floats:
        return np.linalg.qr(self.level)[0]

    def slope_where_flat(self, slope: Floats, noise: Floats) -> Floats:
        """The steepest direction among the flat ones, leaving out what is only rounding."""
        along = self.level.T @ slope
        direction: Floats = self.level @ (along * (np.abs(along) > 16 * np.abs(self.level).T @ noise))
        return direction


def newton(summed: Summed, w: Floats) -> Solution:
    """A search can stray far along a flat direction, which costs digits. It then begins again, nearer."""
    found = _descend(summed, w)
    astray = found.flat @ (found.flat.T @ (found.point - w))
    if np.abs(astray).max() > _ASTRAY * np.abs(found.point - astray).max():
        with suppress(Unsolved):
            return min(
                found, _descend(summed, found.point - astray), key=lambda one: one.rounding_error.max()
            )
    return found


def _descend(summed: Summed, w: Floats) -> Solution:
    """Whole steps while they work well, and exact line searches where they do not or the cost is straight."""
    slope, least, idle = summed.gradient(w), np.inf, 0
    for _ in range(100 + 10 * min(len(w), 30)):
        if not np.isfinite(hessian := summed.hessian(w)).all():
            raise Unsolved("the costs' curvature overflows on the way")
        curves, noise, before = SplitHessian(hessian, summed.flatness), summed.noise(w, hessian), w
        step, rounding_error = curves.inverse @ slope, np.abs(curves.inverse) @ noise
        straight, steepness = curves.slope_where_flat(slope, noise), np.linalg.norm(curves.scale * slope)
        if not straight.any() and (np.abs(step) <= rounding_error).all():
            w = w - step
            break
        w, slope = w - step, summed.gradient(w - step)
        if straight.any() or not np.linalg.norm(curves.scale * slope) < steepness / 3:
            w = downhill(summed.gradient, before, step, reach=_FAR)
            w = downhill(summed.gradient, w, straight, reach=_FAR)
            slope = summed.gradient(w)
        # The gradient may be rougher than its terms show. Then it stops falling while w only jitters.
        jitters = np.linalg.norm(w - before) <= 1e-8 * np.linalg.norm(w) + np.linalg.norm(rounding_error)
        idle, least = (idle + 1) * bool(jitters and steepness >= least / 2), min(least, float(steepness))
        if idle == 3 and not straight.any():
            rounding_error = rounding_error + np.abs(step) + np.abs(w - before)
            break
    else:
        raise Unsolved(NO_MINIMISER)
    _confirm_flat(summed, w, hessian, curves.level)
    if not summed.exact_hessian or rounding_error.max() > 1e-10 * np.abs(w).max():
        for direction in curves.weakest.T:
            rounding_error = rounding_error + _beyond_rounding(summed, w, hessian, direction)
    return Solution(w, curves.flat(), rounding_error)


def _beyond_rounding(summed: Summed, w: Floats, hessian: Floats, direction: Floats) -> Floats:
    """How much further than the curvature says one must go, to both sides, for the cost to rise for sure."""

    def rounding(at: Floats) -> float:
        return float(summed.noise(at, hessian) @ np.abs(direction))

    def rises(length: float) -> bool:
        ends = {side: w + side * length * direction for side in (1, -1)}
        return all(side * summed.gradient(end) @ direction > rounding(end) for side, end in ends.items())

    first = length = 8 * rounding(w) + 1e-150
    while not rises(length):
        length *= 4
        if length * np.abs(direction).max() > 1e3 * (1 + np.abs(w).max()):
            raise Unsolved(_LEVELS_OUT)
    return (length > first) * length * np.abs(direction)


def _confirm_flat(summed: Summed, w: Floats, hessian: Floats, level: Floats) -> None:
    """A cost that only levels out, as a logistic one does on classes that a plane divides, looks flat too.

    So does a weak curve. A robust loss stops growing steeper, so that far out its slope is lost in rounding.
    """
    for mix in np.random.default_rng(0).normal(size=(2 * bool(level.size), level.shape[1])):
        direction = level @ mix / np.abs(level @ mix).max()
        for length in (1e3, -1e3, 1, -1, 1e-3, -1e-3):
            far = w + length * (1 + np.abs(w).max()) * direction
            rounding = summed.noise(far, hessian) @ np.abs(direction)
            if not abs(summed.gradient(far) @ direction) <= 16 * rounding:
                raise Unsolved(_LEVELS_OUT)


def downhill(gradient: Callable[[Floats], Floats], w: Floats, step: Floats, reach: float = 1) -> Floats:
    """The lowest point of a convex function between w and w − reach·step."""
    from scipy.optimize import brentq

    def slope(length: float) -> float:
        return float(np.nan_to_num(gradient(w - length * step) @ step, nan=-np.inf))

    if not step.any() or not slope(0) > 0:
        return w
    short, long = 0.0, 1.0
    while slope(long) > 0:
        if long >= reach > 1:
            raise Unsolved(UNBOUNDED_BELOW)
        if long >= reach:
            return w - step
        short, long = long, 4 * long
    length: float = brentq(slope, short, long, xtol=1e-18, disp=False)
    return w - length * step
