"""Makes the metric of a rule that takes one: the mean of the Hessians that the nodes report.

It is made when an epoch starts. Unless the Hessians are constant it is updated, less often while it holds.
"""

import math
from dataclasses import dataclass

import numpy as np

from tickmesh.coordinator.checkpoint import StoredFloats
from tickmesh.coordinator.epochs.secant import (
    coupled_blocks,
    diagonal_of,
    explained,
    first_weight,
    secant_interval,
    secant_metric,
)
from tickmesh.protocol.arrays import Floats

_TOLERATED = 1.3
"""The factor by which the metric may be off in a direction. It grows with each change, so that they end."""
_FASTEST_FALL = 10.0
"""The most by which one update divides the metric. Under a smaller one, wrong prices push agents further."""
_SOONEST = 4
_FLAT = 1e-14
"""For each variable, the share of the diagonal that a curvature must exceed to count."""
_HIGHEST = 1e6
"""In multiples of the costs' own curvature, how far a metric may rise for prices that keep growing."""
_FIRST_REACH = 1e3
"""In sizes of the estimates, the longest first step that a cost which is straight there may take."""


@dataclass
class MetricState:
    """What a checkpoint keeps of a `MetricEstimator`. The metric is large, so it is in the `Roster`."""

    began: int
    """The tick at which the epoch began, or the costs last changed."""
    due: float
    """The tick of the next update; infinite if the Hessians are constant."""
    changes: int = 0
    """Of the metric."""
    revisions: int = 0
    """Of the costs."""
    secant_point: StoredFloats | None = None
    """The estimates and the slopes at the last update by a secant."""


class MetricEstimator:
    """The metric of one epoch, for a rule that asks for one by its trait `takes_metric`."""

    def __init__(self, tick: int, uniform: bool = False) -> None:
        """A `uniform` metric takes no scale from the costs, where it is made from secants."""
        self._uniform = uniform
        self.metric: Floats | None = None
        self.state = MetricState(began=tick, due=tick)

    def due(self, tick: int) -> bool:
        """Whether the samples of this tick are to hold Hessians."""
        return tick >= self.state.due

    def follow(self, tick: int, revisions: int) -> bool:
        """Told of every sample, and of how often the costs have been changed. Returns whether it was due."""
        due = self.due(tick)
        if revisions != self.state.revisions and not due:
            self.state.began, self.state.due = tick, tick + 1
        self.state.revisions = revisions
        return due

    def take_hessians(
        self, tick: int, hessians: Floats | None, fixed: bool, measured: bool, x: Floats, slopes: Floats
    ) -> None:
        """A row for each agent. `fixed` Hessians are the same everywhere; `measured` ones are rough."""
        if hessians is None:
            new, fixed = _from_spread(np.ptp(x, axis=0).max(keepdims=True), slopes), True
        elif hessians.ndim == 2 and not hessians.any():
            new, fixed = _from_spread(np.ptp(x, axis=0), slopes), True
        elif hessians.ndim == 2:
            new = _positive(np.einsum("ij->j", hessians) / len(hessians))
        else:
            mean = hessians.mean(axis=0)
            new = _definite(mean if fixed else mean + self._floor(x, slopes), measured)
        if changed := self._renew(new, np.inf if fixed else _FASTEST_FALL):
            self.state.changes += 1
        self.state.due = math.inf if fixed else tick + _SOONEST + (0 if changed else tick - self.state.began)

    def take_secant(
        self, tick: int, x: Floats, pulls: Floats, hessians: Floats | None, stiffness: float
    ) -> None:
        """In place of `take_hessians`, for costs that report the subgradients of their proximal steps.

        Their Hessians miss the kinks. Once one is met, they give only the shape of the metric.
        """
        state, point, old = self.state, np.stack([x, pulls]), self.metric
        if hessians is None or not hessians.any():
            shape = np.array([first_weight(point) or (0 if self._uniform else stiffness) or 1.0])
        else:
            shape = hessians.mean(axis=0)
        if coupled_blocks(shape).max() < len(shape) - 1:
            new = _definite(shape, measured=False)
        else:
            new = _positive(diagonal_of(shape))
        smooth = hessians is not None and explained(hessians, new, state.secant_point, point)
        if old is not None and len(old) == len(new) and not smooth:
            ceiling = 0.0 if hessians is None else _HIGHEST * diagonal_of(new)
            new = secant_metric(old, new, state.secant_point, point, self._uniform, ceiling)
        state.changes += self._renew(new, np.inf)
        state.secant_point, state.due = point, tick + secant_interval(tick - state.began)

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
        tolerated = _TOLERATED ** (1 + self.state.changes / 16)
        if 1 / tolerated <= ratios.min() and ratios.max() <= tolerated:
            self.metric = old
        return self.metric is not old


def _from_spread(spread: Floats, slopes: Floats) -> Floats:
    """For costs with no curvature, from the agents' spread. Many kinks in a row act like a curve."""
    metric: Floats = 2 * (np.abs(slopes).max() or 1.0) / _positive(spread)
    return metric


def _positive(diagonal: Floats) -> Floats:
    return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)


def _definite(hessian: Floats, measured: bool) -> Floats:
    """A flat direction gets an ordinary curvature. With next to none, rounding would push agents along it."""
    diagonal = hessian.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / (2 * scale * scale[:, None]))
    flat = values <= max((1e-10 if measured else _FLAT) * len(values), -10 * values[0])
    vectors = scale[:, None] * vectors
    definite: Floats = vectors * np.where(flat, 1, values) @ vectors.T
    return (definite + definite.T) / 2
