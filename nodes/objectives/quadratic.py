"""Quadratic costs: the average of readings, and the general form."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from tickmesh.nodes.objectives.base import Parabolic, PerAgent
from tickmesh.nodes.solvers.curvature import extremes
from tickmesh.nodes.solvers.euclidean import solve
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError


class Average(Parabolic):
    """½‖x − v‖², whose sum is least at the mean of the readings."""

    kind = "average"
    values: PerAgent
    """A number or a vector for each agent, at which it also starts."""

    def start(self) -> Floats:
        return self.values

    def value(self, x: Floats) -> Floats:
        value: Floats = 0.5 * np.square(x - self.values).sum(axis=1)
        return value

    def gradient(self, x: Floats) -> Floats:
        return x - self.values

    def curvature(self) -> tuple[Floats, Floats]:
        return np.ones(len(self.values)), np.ones(len(self.values))

    def hessian_diagonal(self) -> Floats:
        return np.ones_like(self.values)

    def prox(self, z: Floats, weight: Floats) -> Floats:
        return (self.values + weight * z) / (1 + weight)

    def minimisers(self) -> tuple[Floats, Floats]:
        mean = self.values.mean(axis=0)
        return mean, mean


class Quadratic(Parabolic):
    """½xᵀHx − cᵀx, with each agent's H a number, a diagonal or a matrix."""

    kind = "quadratic"
    linear: PerAgent
    """c: a number or a vector for each agent."""
    hessian: PerAgent
    """H for each agent: symmetric, with no negative eigenvalue."""

    @cached_property
    def _diagonal(self) -> Floats | None:
        if self.hessian.ndim == 3:
            return None
        return np.ascontiguousarray(np.broadcast_to(self.hessian, self.linear.shape))

    def hessian_diagonal(self) -> Floats | None:
        return self._diagonal

    def check_update(self, row: int, keys: Collection[str]) -> None:
        if "hessian" in keys:
            own = self.hessian[row]
            slack = 1e-12 * np.abs(own).max()
            least = (np.linalg.eigvalsh(own) if own.ndim == 2 else own).min()
            if least < -slack or np.abs(own - own.T).max() > slack:
                raise InputError("hessian: should be symmetric, with no negative eigenvalue.")

    def _times(self, x: Floats) -> Floats:
        diagonal = self._diagonal
        return (self.hessian @ x[:, :, None])[:, :, 0] if diagonal is None else diagonal * x

    def value(self, x: Floats) -> Floats:
        value: Floats = (x * (0.5 * self._times(x) - self.linear)).sum(axis=1)
        return value

    def gradient(self, x: Floats) -> Floats:
        gradient = self._times(x)
        gradient -= self.linear
        return gradient

    def second_derivative(self, x: Floats) -> Floats:
        return self.hessian if self._diagonal is None else self._diagonal[:, :, None] * np.eye(x.shape[1])

    def curvature(self) -> tuple[Floats, Floats]:
        if self._diagonal is None:
            return extremes(self.hessian)
        return self.hessian.min(axis=1), self.hessian.max(axis=1)

    def prox(self, z: Floats, weight: Floats) -> Floats:
        pull = self.linear + weight * z
        if self._diagonal is not None:
            return pull / (self._diagonal + weight)
        return solve(self.hessian, weight, pull)

    def minimisers(self) -> tuple[Floats, Floats] | None:
        if self._diagonal is None or not ((total := self._diagonal.sum(axis=0)) > 0).all():
            return None
        point = self.linear.sum(axis=0) / total
        return point, point

    def uses(self) -> Mask:
        curved = self.hessian.any(axis=2) if self._diagonal is None else self._diagonal != 0
        used: Mask = curved | (self.linear != 0)
        return used
