"""Makes the metric of a rule that takes one: the mean of the Hessians that the nodes report.

It is made when an epoch starts. Where Hessians move it is looked at again, the more seldom the less it moves.
"""

import math
from typing import Any

import numpy as np

from tickmesh.coordinator.epochs.secant import Secant
from tickmesh.protocol.arrays import Floats

_TOLERATED = 1.3
"""The factor by which the metric may be off in a direction. It grows with each change, so that they end."""
_FASTEST_FALL = 10.0
"""In one survey. The prices' errors move the agents the further, the smaller the metric is."""
_SOONEST = 4
_FLAT = 1e-14
"""For each variable, the share of the diagonal that a curvature must exceed to count."""
_FIRST_REACH = 1e3
"""In sizes of the estimates, the longest first step that a cost which is straight there may take."""


class MetricEstimator:
    def __init__(self, tick: int) -> None:
        self.metric: Floats | None = None
        self.changes = self._revisions = 0
        self._began = tick
        self._due: float = tick
        self._secant = Secant()

    def due(self, tick: int) -> bool:
        """Whether the samples of this tick are to hold Hessians."""
        return tick >= self._due

    def follow(self, tick: int, revisions: int) -> bool:
        """Told of every sample, and of how often the costs have been changed. Returns whether it was due."""
        due = self.due(tick)
        if revisions != self._revisions and not due:
            self._began, self._due = tick, tick + 1
        self._revisions = revisions
        return due

    def take(
        self, tick: int, hessians: Floats | None, fixed: bool, measured: bool, x: Floats, slopes: Floats
    ) -> None:
        """A row for each agent. `fixed` Hessians are the same everywhere; `measured` ones are rough."""
        if hessians is None:
            new, fixed = _from_spread(x, slopes), True
        elif hessians.ndim == 2:
            mean = np.einsum("ij->j", hessians) / len(hessians)
            new = np.where(mean > 0, mean, mean.max() or 1.0)
        else:
            mean = hessians.mean(axis=0)
            new = _definite(mean if fixed else mean + self._floor(x, slopes), measured)
        if changed := self._renew(new, np.inf if fixed else _FASTEST_FALL):
            self.changes += 1
        self._due = math.inf if fixed else tick + _SOONEST + (0 if changed else tick - self._began)

    def balance(self, tick: int, x: Floats, pulls: Floats) -> None:
        """In place of `take`, for costs that report the subgradients of their proximal steps."""
        self.changes += self._renew(self._secant.metric(self.metric, x, pulls), np.inf)
        self._due = tick + Secant.pause(tick - self._began)

    def _floor(self, x: Floats, slopes: Floats) -> Floats:
        """Where the costs slope but hardly curve, this keeps the steps from growing too fast."""
        if self.metric is None or self.metric.ndim < 2:
            work = _FIRST_REACH * (1 + np.abs(x).max()) * np.linalg.norm(slopes, axis=1).sum()
        else:
            work = 10 * _FASTEST_FALL * np.vdot(slopes.T, np.linalg.solve(self.metric, slopes.T))
        floor: Floats = slopes.T @ slopes / (work or 1.0)
        return floor

    def _renew(self, new: Floats, fastest_fall: float) -> bool:
        old, self.metric = self.metric, new
        if old is None or old.shape != new.shape:
            return True
        if new.ndim == 2:
            root = np.linalg.cholesky(old)
            whiten = np.linalg.inv(root)
            ratios, axes = np.linalg.eigh(whiten @ new @ whiten.T)
            # What is lacking is added, since the product of all would lose the least ratios in rounding.
            axes, lacking = root @ axes, np.maximum(1 / fastest_fall - ratios, 0)
            self.metric = new + axes * lacking @ axes.T
            if lacking.any():  # and the sum must stay definite in its own rounding
                self.metric += np.diag(_FLAT * len(new) * self.metric.diagonal())
        else:
            ratios = new / old
        tolerated = _TOLERATED ** (1 + self.changes / 16)
        if 1 / tolerated <= ratios.min() and ratios.max() <= tolerated:
            self.metric = old
        return self.metric is not old

    def memory(self) -> list[Any]:
        """All but the metric, ready for JSON."""
        due = None if self._due == math.inf else self._due
        return [self.changes, self._revisions, self._began, due, self._secant.memory()]

    def recall(self, memory: list[Any], metric: Floats) -> None:
        self.changes, self._revisions, self._began, due, *secant = memory
        self._secant = Secant(*secant)
        self.metric, self._due = metric, math.inf if due is None else due


def _from_spread(x: Floats, slopes: Floats) -> Floats:
    """One number, for costs with no Hessian: many kinks in a row act like a curve."""
    return np.array([2 * (np.abs(slopes).max() or 1.0) / (np.ptp(x, axis=0).max() or 1.0)])


def _definite(hessian: Floats, measured: bool) -> Floats:
    """A flat direction gets an ordinary curvature. With next to none, rounding would push agents along it."""
    diagonal = hessian.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / (2 * scale * scale[:, None]))
    flat = values <= max((1e-10 if measured else _FLAT) * len(values), -10 * values[0])
    vectors = scale[:, None] * vectors
    definite: Floats = vectors * np.where(flat, 1, values) @ vectors.T
    return (definite + definite.T) / 2
