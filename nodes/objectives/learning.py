"""Fitting a linear model to rows of data that are spread over the agents."""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
from pydantic import Field

from tickmesh.nodes.costs.cost import Form
from tickmesh.nodes.costs.terms import L1
from tickmesh.nodes.objectives.base import Objective, Parabolic, PerAgent
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import Count, Positive


class LinearModel(Objective):
    """Σ share · loss(aᵀx, y) + (l2/2)‖x‖² + l1·‖x‖₁ over an agent's rows.

    All agents have as many rows as the one with most; the padding has a share of zero.
    """

    features: PerAgent
    targets: PerAgent
    shares: PerAgent
    l2: PerAgent
    l1: Positive | None = None
    """Of the summed cost. An agent bears as much of it as its rows' shares add up to."""
    batch: Count | None = None
    """Rows that an agent draws, with replacement, for each gradient."""
    free_intercept: bool = Field(default=False, exclude_if=lambda free: not free)
    """The penalties leave out the last feature. Unless it is set, it stays off the wire."""

    def loss(self, score: Floats, targets: Floats) -> Floats:
        raise NotImplementedError

    def slope(self, score: Floats, targets: Floats) -> Floats:
        raise NotImplementedError

    def bend(self, score: Floats) -> Floats:
        raise NotImplementedError

    def _scores(self, x: Floats) -> Floats:
        return (self.features @ x[:, :, None])[:, :, 0]

    def check_update(self, row: int, keys: Collection[str]) -> None:
        for key in ("l2", "shares"):
            if key in keys and getattr(self, key)[row].min() < 0:
                raise InputError(f"{key}: should be at least 0.")

    def form(self) -> Form:
        return "smooth" if self.l1 is None else "composite"

    def value(self, x: Floats) -> Floats:
        penalty = 0.5 * self.own_l2 * x * x + (0 if self.l1 is None else self._lasso.weight * np.abs(x))
        value: Floats = self._losses(x) + penalty.sum(axis=1)
        return value

    def _losses(self, x: Floats) -> Floats:
        losses: Floats = (self.shares * self.loss(self._scores(x), self.targets)).sum(axis=1)
        return losses

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x, self.features, self.targets, self.shares)

    def sampled(self) -> bool:
        return self.batch is not None

    def sampled_gradient(self, x: Floats, draw: Callable[[int], Floats]) -> Floats:
        if self.batch is None:
            return self.gradient(x)
        rows, shares = self._draw(draw, self.batch)
        return self._gradient(x, self.features[rows], self.targets[rows], shares)

    def _draw(self, draw: Callable[[int], Floats], batch: int) -> tuple[tuple[Ints, Ints], Floats]:
        """The places of a mini-batch's rows, and the share that each then has."""
        counted, counts = self._counted_rows
        agent = np.arange(len(counts))[:, None]
        rows = agent, counted[agent, (draw(batch) * counts).astype(int)]
        return rows, self.shares[rows] * counts / batch

    @cached_property
    def _counted_rows(self) -> tuple[Ints, Ints]:
        """Each agent's rows with those that have a share first, and a column that says how many do."""
        unused = self.shares == 0
        return np.argsort(unused, axis=1, kind="stable"), (~unused).sum(axis=1, keepdims=True)

    def _gradient(self, x: Floats, features: Floats, targets: Floats, shares: Floats) -> Floats:
        pull = shares * self.slope((features @ x[:, :, None])[:, :, 0], targets)
        gradient: Floats = (pull[:, None, :] @ features)[:, 0, :] + self.own_l2 * x
        return gradient

    @cached_property
    def penalised(self) -> Floats | float:
        """1 for the variables that the penalties act on, and 0 for the rest."""
        width = self.start().shape[1]
        return (np.arange(width) < width - 1).astype(float) if self.free_intercept else 1.0

    @cached_property
    def own_l2(self) -> Floats:
        return self.l2 * self.penalised

    @cached_property
    def _lasso(self) -> L1:
        return L1((self.l1 or 0.0) * self.shares.cumsum(axis=1)[:, -1:] * self.penalised)

    def _nonsmooth_part(self) -> L1:
        return self._lasso

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        gradient = self.gradient(x)
        if self.l1 is None:
            return gradient, None
        low, high = self._lasso.subgradients(x, radius)
        return gradient + low, gradient + high

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        return z if self.l1 is None else self._lasso.prox(z, step)

    def _whole_features(self) -> Floats:
        return self.features

    def second_derivative(self, x: Floats) -> Floats:
        features = self._whole_features()
        weighted = features * (self.shares * self.bend(self._scores(x)))[:, :, None]
        return weighted.transpose(0, 2, 1) @ features + self.own_l2[:, :, None] * np.eye(x.shape[1])

    def _data_curvature(self) -> tuple[Floats, Floats]:
        """The extreme eigenvalues of Σ share · aaᵀ."""
        singular = np.linalg.svd(self.features * np.sqrt(self.shares)[:, :, None], compute_uv=False)
        full_rank = self.features.shape[1] >= self.features.shape[2]
        return singular[:, -1] ** 2 * full_rank, singular[:, 0] ** 2


class LeastSquares(LinearModel, Parabolic):
    """The loss ½(aᵀx − y)²."""

    kind = "least-squares"

    def loss(self, score: Floats, targets: Floats) -> Floats:
        return 0.5 * np.square(score - targets)

    def slope(self, score: Floats, targets: Floats) -> Floats:
        return score - targets

    def bend(self, score: Floats) -> Floats:
        return np.ones_like(score)

    def curvature(self) -> tuple[Floats, Floats]:
        least, most = self._data_curvature()
        return least + self.own_l2.min(axis=1), most + self.l2[:, 0]


class Logistic(LinearModel):
    """The loss log(1 + exp(−y·aᵀx)). Of the two classes, the larger number or the later word is y = +1."""

    kind = "logistic"

    def loss(self, score: Floats, targets: Floats) -> Floats:
        return np.logaddexp(0, -targets * score)

    def slope(self, score: Floats, targets: Floats) -> Floats:
        return -targets * np.exp(-np.logaddexp(0, targets * score))

    def bend(self, score: Floats) -> Floats:
        bend: Floats = np.exp(-np.logaddexp(0, score) - np.logaddexp(0, -score))
        return bend

    def curvature(self) -> tuple[Floats, Floats]:
        return self.own_l2.min(axis=1), self._data_curvature()[1] / 4 + self.l2[:, 0]
