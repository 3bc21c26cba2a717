"""Linear models whose rows of features are mostly zero, stored as lists of the entries that are not."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from tickmesh.nodes.objectives.base import PerAgent
from tickmesh.nodes.objectives.learning import LeastSquares, LinearModel, Logistic
from tickmesh.nodes.solvers.curvature import greatest_eigenvalue
from tickmesh.nodes.solvers.euclidean import fista
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import Count


class SparseModel(LinearModel):
    """`features` holds each agent's entries, and `rows` and `columns` their places. Zeros pad the lists."""

    rows: PerAgent
    columns: PerAgent
    dimension: Annotated[Count, Field(le=limits.DIMENSION)]

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """In the flattened scores and estimates."""
        agent = np.arange(len(self.rows))[:, None]
        return (
            (agent * self.shares.shape[1] + self.rows.astype(np.int64)).ravel(),
            (agent * self.dimension + self.columns.astype(np.int64)).ravel(),
        )

    def check_update(self, row: int, keys: Collection[str]) -> None:
        super().check_update(row, keys)
        for key, size in (("rows", self.shares.shape[1]), ("columns", self.dimension)):
            if key in keys and not np.isin(getattr(self, key)[row], np.arange(size)).all():
                raise InputError(f"{key}: should be whole numbers from 0 to {size - 1}.")

    def start(self) -> Floats:
        return np.zeros((len(self.rows), self.dimension))

    def _scores(self, x: Floats) -> Floats:
        rows, columns = self._places
        terms = self.features.ravel() * x.take(columns)
        return np.asarray(np.bincount(rows, terms, self.shares.size), float).reshape(self.shares.shape)

    def _pulled(self, pulls: Floats) -> Floats:
        """Σ pull · a over each agent's rows."""
        (rows, columns), size = self._places, len(pulls) * self.dimension
        terms = self.features.ravel() * pulls.take(rows)
        return np.asarray(np.bincount(columns, terms, size), float).reshape(len(pulls), -1)

    def gradient(self, x: Floats) -> Floats:
        return self._weighted(x, self.shares)

    def sampled_gradient(self, x: Floats, draw: Callable[[int], Floats]) -> Floats:
        if self.batch is None:
            return self.gradient(x)
        (drawn, shares), weights = self._draw(draw, self.batch), np.zeros_like(self.shares)
        np.add.at(weights, drawn, shares)
        return self._weighted(x, weights)

    def _weighted(self, x: Floats, shares: Floats) -> Floats:
        gradient = self._pulled(shares * self.slope(self._scores(x), self.targets))
        gradient += self.own_l2 * x
        return gradient

    def _whole_features(self) -> Floats:
        whole = np.zeros((self.shares.size, self.dimension))
        np.add.at(whole, (self._places[0], self.columns.astype(np.int64).ravel()), self.features.ravel())
        return whole.reshape(*self.shares.shape, -1)

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """By gradients alone, since a Hessian would be dense."""
        return fista(self.gradient, self.shrink, self._stiffness, z, weight)

    def _data_curvature(self) -> tuple[Floats, Floats]:
        shape = len(self.rows), self.dimension
        return np.zeros(shape[0]), greatest_eigenvalue(
            lambda v: self._pulled(self.shares * self._scores(v)), shape
        )


class SparseLeastSquares(SparseModel, LeastSquares):
    """`least-squares`, for features that are mostly zero."""

    kind = "sparse-least-squares"


class SparseLogistic(SparseModel, Logistic):
    """`logistic`, for features that are mostly zero."""

    kind = "sparse-logistic"
