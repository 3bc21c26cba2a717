"""The small problem that a root solves in each round: the summed cost's quadratic model, with its kinks."""

import numpy as np

from tickmesh.nodes.costs.cost import Cost, Smooth
from tickmesh.nodes.costs.terms import L1, Box
from tickmesh.nodes.solvers.metric_newton import ActiveSetNewton
from tickmesh.protocol.arrays import GRAIN, UNBOUNDED, Floats

_FLAT = 1e-14
"""A curvature below this share of the greatest is rounding, once each variable is in its own units."""
_STAND_IN = 1e-5
"""The curvature that such a direction gets. A slope along it then gives a long step, and rounding none."""
_NO_SLOPE = 1e-10
"""Relative to the problem's scale, a slope along it that is only rounding."""
_CLOSE = 1e-8


class QuadraticModel:
    """Minimises gᵀ(y − x) + ½(y − x)ᵀH(y − x) + Σ l1·|y| within limits.

    It works in units in which H has a diagonal of about 1, so the variables' own units do not matter.
    """

    def __init__(
        self,
        x: Floats,
        gradient: Floats,
        sizes: Floats,
        hessian: Floats,
        l1: Floats,
        limits: Box,
        misfit: float,
    ) -> None:
        """`hessian` may be only a diagonal. `sizes` is the sum of the magnitudes of the agents' gradients,
        and `misfit` the length of a fit's residuals."""
        self.x, self.hessian, self._misfit = x, hessian, misfit
        diagonal = hessian if hessian.ndim == 1 else hessian.diagonal()
        # A variable without any curvature takes its unit from its size. Powers of two keep kinks exact.
        stiffness = np.where(diagonal > 0, diagonal, np.abs(gradient) / np.maximum(np.abs(x), 1))
        unit = np.ldexp(1.0, -(np.frexp(stiffness)[1] // 2))
        self._unit = unit
        self.cancellation: Floats = GRAIN * sizes * unit**2 * (diagonal > 0)
        """How far each variable is put off by the rounding of gradients that cancel."""
        z, slope, kinks = x / unit, gradient * unit, L1(l1 * unit)
        within = Box(limits.lower / unit, limits.upper / unit)
        self._scale = float(np.linalg.norm(z) + np.linalg.norm(sizes * unit)) + misfit
        self.rank = int((diagonal > 0).sum())
        if hessian.ndim == 1:
            curvature = np.where(diagonal > 0, diagonal * unit**2, _STAND_IN)
            goal = within.clip(kinks.prox(z - slope / curvature, 1 / curvature))
            pull = curvature * (goal - z)
        else:
            matrix, slope = self._definite(hessian * unit * unit[:, None], slope)
            self._matrix = matrix
            plain = not l1.any() and (np.abs([limits.lower, limits.upper]) >= UNBOUNDED).all()
            goal = (
                z - np.linalg.solve(matrix, slope)
                if plain
                else _by_active_set(z, slope, matrix, kinks, within)
            )
            pull = matrix @ (goal - z)
        self.minimiser: Floats = goal * unit
        self.decrement = float(np.sqrt(abs(pull @ (goal - z))))
        """The step's length in the norm of H."""
        self.close = self.decrement <= _CLOSE * self._scale
        """The step is so short that the model holds all along it."""

    def root(self) -> Floats:
        """An invertible matrix R for which RᵀR is H, but along its flat directions."""
        root: Floats = np.linalg.cholesky(self._matrix).T / self._unit
        return root

    def rounding_error(self) -> Floats:
        """How far rounding may put each variable of a fit off, if H is a matrix. Each row's score is rounded,
        which least squares damps, and so is each sum over the rows."""
        inverse, size = np.linalg.inv(self._matrix), np.abs(self.x / self._unit).sum()
        scaled = np.sqrt(inverse.diagonal()) * size + np.abs(inverse).sum(axis=1) * self._misfit
        error: Floats = GRAIN * self._unit * scaled
        return error

    def _definite(self, matrix: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """The matrix with a curvature along its flat directions, and the slope without its rounding there."""
        values, vectors = np.linalg.eigh(matrix)
        flat = values <= _FLAT * values[-1]
        self.rank, directions = int((~flat).sum()), vectors[:, flat]
        along = slope @ directions
        slope = slope - directions @ (along * (np.abs(along) <= _NO_SLOPE * self._scale))
        return matrix + (directions * (_STAND_IN - values[flat])) @ directions.T, slope


def _by_active_set(z: Floats, slope: Floats, matrix: Floats, kinks: L1, limits: Box) -> Floats:
    smooth = Smooth(
        lambda y: slope + (y - z) @ matrix,
        lambda _: matrix[None],
        lambda: np.ones((1, 1)),
        exact_hessian=True,
        quadratic=True,
    )
    cost, no_pull = Cost(smooth, (kinks, limits), limits), np.full((1, 1), GRAIN**2)
    goal: Floats = ActiveSetNewton(cost, smooth, np.eye(len(z)), no_pull, z[None]).solve(z[None], z[None])[0]
    return goal
