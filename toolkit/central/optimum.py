"""The minimisers of a summed cost, and the distance to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats

NO_MINIMISER = "no minimiser was found, and the summed cost may have none"
UNBOUNDED_BELOW = "the summed cost falls for ever, so it has no minimiser"
_PROBE = 0.1
"""Relative to the minimiser's size, how far off others are looked for."""
_SAME = 10.0
"""In rounding errors, how far apart two minimisers still count as one."""


class Unsolved(Exception):
    """Its text is a clause that says why."""


class Infeasible(Unsolved):
    """No point meets the constraints."""


class Solution(NamedTuple):
    """One minimiser."""

    point: Floats
    flat: Floats
    """An orthonormal basis of the directions in which the sum is flat there."""
    rounding_error: Floats
    """How far rounding leaves each variable of the point uncertain."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """A box; or a point and the directions in which the sum is flat; or a point and a way to find others."""

    low: Floats
    """One vector for all agents; under a subspace constraint, a row for each."""
    high: Floats
    flat: Floats | None = None
    """Orthonormal columns, each as long as `low` has entries."""
    rounding_error: Floats | float = 0.0
    sound: bool = True
    complete: bool = True
    """These three are as in `Reference`."""
    near: Callable[[Floats], Floats] | None = None
    """Gives a minimiser near a point."""

    @classmethod
    def probed(
        cls, point: Floats, rounding_error: Floats, near: Callable[[Floats], Floats], size: Floats | float
    ) -> "Optimum":
        """Solving again for each sample is spared where searches from two sides come back to the point.

        `size` is a magnitude that is normal for the variables.
        """
        way = _PROBE * size * np.random.default_rng(0).normal(size=len(point))
        spread = np.abs([near(point + way) - point, near(point - way) - point]).max(axis=0)
        if (spread <= _SAME * rounding_error).all():
            return cls(point, point, rounding_error=rounding_error + 2 * spread)
        return cls(point, point, rounding_error=rounding_error, near=near)

    def offset(self, x: Floats) -> Floats:
        """From the nearest minimiser to each agent's estimate. NaN stays NaN."""
        if self.near is not None:
            return x - self.near(x.mean(axis=0))
        if self.flat is None or not self.flat.size:
            return x - (self.low if self.high is self.low else np.clip(x, self.low, self.high))
        offset, held = x - self.low, ~np.isnan(x)
        usual = np.nansum(offset, axis=0) / np.maximum(held.sum(axis=0), 1)
        filled = np.where(held, offset, usual).reshape(-1, len(self.flat))
        return offset - (filled @ self.flat @ self.flat.T).reshape(x.shape)

    def distance(self, x: Floats) -> Floats:
        rows = self.offset(x)
        squares = np.einsum("ij,ij->i", rows, rows)
        lengths: Floats = np.sqrt(np.nansum(rows * rows, axis=1) if np.isnan(squares).any() else squares)
        return lengths
