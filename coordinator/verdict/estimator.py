"""How far the honest agents are from agreeing, and the evidence on their distance from the optimum."""

from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.samples import Snapshot
from tickmesh.coordinator.epochs.secant import diagonal_of
from tickmesh.coordinator.plan import Impossible, Plan
from tickmesh.coordinator.verdict.conflicts import crossed_limits
from tickmesh.coordinator.verdict.evidence import (
    Evidence,
    from_enclosed_zero,
    from_least_curvature,
    from_newton_step,
)
from tickmesh.protocol import limits as bounds
from tickmesh.protocol.arrays import GRAIN, ROUNDING, Floats, Mask

_MOST_ROUNDING = 1e-3
"""Relative to the problem's scale. Where rounding hides more than this, no point is called optimal."""


class Measurement(NamedTuple):
    """What one sample shows of the honest agents."""

    disagreement: float
    """The largest distance of an agent from the agents' mean, or from the subspace."""
    residual: float
    """The summed gradient over the summed greatest curvature. It is a distance, but bounds none."""
    error: float | None
    size: float
    """The largest entry of any estimate."""
    bound: float | None = None
    """How far from the optimum the evidence allows an agent to be."""
    agreed: bool = False
    stationary: bool = False
    """They agree, and the residual is small: needed for optimality, but no evidence of it."""
    near: bool = False
    """The evidence puts them within the tolerance, or within rounding where that is more."""
    cost: float | None = None
    """The sum of their costs, each at its own estimate."""
    impossible: str | None = None
    """Why the problem has no solution, as a clause."""

    @property
    def distance(self) -> float:
        """From optimality, as far as it shows without a central solution."""
        return max(self.disagreement, self.residual)

    def stalled_since(self, before: "Measurement", gain: float) -> bool:
        """It is nearer by at most this factor, and so near that the cause may be rounding, which only
        evidence can tell."""
        return before.distance / gain <= self.distance <= _MOST_ROUNDING / 100 * self.size


class ErrorEstimator:
    """Turns samples into measurements, against the central solution if there is one, else from subgradients.

    It holds for one epoch, one set of honest agents, and the costs of one tick.
    """

    def __init__(self, plan: Plan, epoch: Epoch, honest: Mask, costs_known: bool, tick: int) -> None:
        self.honest, self.costs_known = honest, costs_known
        self.tolerance = plan.scenario.run.accuracy
        self._plan, self._epoch = plan, epoch
        numbers = np.flatnonzero(honest)
        self._rows = slice(None) if honest.all() else numbers
        found = plan.reference(numbers, tick) if costs_known else None
        self.impossible = str(found) if isinstance(found, Impossible) else None
        self.seek_gap_at = 0 if found is None or type(found) is str else np.inf
        """The tick from which the nodes of a coupled problem may be asked whether it has a solution."""
        self.unsolved = found if isinstance(found, str) and not self.impossible else None
        """Why there is no central solution, though the costs are known."""
        self.reference = None if isinstance(found, str) else found
        self.span = None if plan.basis is None else span_of(plan.basis[numbers])

    def read(self, snapshot: Snapshot, scale: float, inquired: Evidence | None = None) -> Measurement:
        """`scale` is a distance that is normal for this run."""
        x, reference = snapshot.x[self._rows], self.reference
        apart, size = self._apart(x), float(np.fmax(np.fmax.reduce(x, None), -np.fmin.reduce(x, None)))
        slope, error, evidence = self._slope(snapshot), None, [inquired]
        if reference is not None:
            offset = reference.offset(x)
            offset = offset if self._epoch.setup.holds is None else np.nan_to_num(offset)
            error = _longest(offset)
            evidence.append(Evidence(offset, reference.rounding_error) if reference.sound else None)
        if self._plan.pooled:
            evidence.append(from_newton_step(x, snapshot.readouts.pooled))
        elif reference is None or not reference.sound:
            evidence.append(self._from_sample(snapshot, apart, slope, size))
        bound, near, loosest = None, False, self._limits(x, size, 0.0)
        for offset, rounding, radius in filter(None, evidence):
            slack = float(np.sqrt(np.square(rounding).sum(axis=-1).max()) if np.ndim(rounding) else rounding)
            limits = self._limits(x, size, np.minimum(rounding, _MOST_ROUNDING * max(size, scale)), slack)
            of_reference = reference is not None and rounding is reference.rounding_error
            longest = error if of_reference and error is not None else _longest(offset)
            if np.isfinite(reach := longest + slack + radius):
                bound = reach if bound is None else min(bound, reach)
                within = _longest(offset / limits) if np.ndim(limits) else longest / limits
                near |= bool(within + radius / np.min(limits) <= 1)
                loosest = np.maximum(loosest, limits)
        disagreement = _longest(apart)
        agreed = bool((_longest(apart / loosest) if np.ndim(loosest) else disagreement / loosest) <= 1)
        if (residual := self._residual(snapshot, slope, len(x))) is None:
            residual = max(size, scale) or 1.0
        stationary = agreed and residual <= float(np.max(loosest))
        if error is not None and bound is not None:
            error = min(error, bound)  # another minimiser may be nearer than the one that was solved for
        if impossible := self.impossible or self._conflict(snapshot, size):
            bound, near = None, False
        return Measurement(
            disagreement,
            residual,
            error,
            size,
            bound,
            agreed,
            stationary,
            near,
            self._cost(snapshot),
            impossible,
        )

    def _residual(self, snapshot: Snapshot, slope: float, agents: int) -> float | None:
        """None where there is none. Beyond a limit the slope is infinite, however near it is."""
        if self._plan.pooled:
            totals = snapshot.readouts.pooled
            return None if totals is None or totals.step is None else float(np.abs(totals.step).max())
        if snapshot.penalty is not None:  # how far its holders' net pull moves each variable
            pull, weight = (np.nansum(one[self._rows], axis=0) for one in (snapshot.low, snapshot.penalty))
            return float(np.abs(pull[weight > 0] / weight[weight > 0]).max())
        beyond = snapshot.high is not None and slope * agents >= bounds.MAGNITUDE / 2
        return None if beyond else self._imbalance(snapshot, slope)

    def _cost(self, snapshot: Snapshot) -> float | None:
        if (totals := snapshot.readouts.pooled) is not None:
            return totals.value / max(totals.rows, 1)
        values = snapshot.readouts.rows("values")
        return None if values is None or np.isnan(total := values[self._rows].sum()) else float(total)

    def _imbalance(self, snapshot: Snapshot, slope: float) -> float:
        """The residual. Where nodes report which subgradients they have taken, it is of those.

        At a kink an agent has many subgradients, each with its own decision. That some choice of them sums
        to zero is not enough: those that the agents have really taken must.
        """
        if (pulls := snapshot.readouts.rows("pulls")) is None or self.span is not None:
            return slope / self.stiffness
        high = snapshot.low if snapshot.high is None else snapshot.high
        if np.isnan(pulls := pulls[self._rows]).any():  # other nodes' costs are of another kind
            sums = [
                np.where(np.isnan(pulls), side[self._rows], pulls).mean(axis=0)
                for side in (snapshot.low, high)
            ]
            mean = np.clip(0, *sums)
        else:
            mean = pulls.mean(axis=0)
        beyond_rounding = np.maximum(np.abs(mean) - ROUNDING * np.fmax.reduce(np.abs(pulls), initial=0), 0)
        survey = self._epoch.metric_estimator
        metric = self.stiffness if survey is None or survey.metric is None else diagonal_of(survey.metric)
        return float(np.linalg.norm(beyond_rounding / metric))

    def _conflict(self, snapshot: Snapshot, size: float) -> str | None:
        """What the samples show of costs that the coordinator does not know."""
        if self.reference is not None or self.span is not None:
            return None
        return self._plan.conflict(snapshot.readouts, self.honest) or self._walls(snapshot, size)

    def _walls(self, snapshot: Snapshot, size: float) -> str | None:
        """A limit shows as an infinite slope."""
        rows = self._rows
        if snapshot.high is None:
            return None
        x, low, high = snapshot.x[rows], snapshot.low[rows], snapshot.high[rows]
        lower = np.where(low <= -bounds.MAGNITUDE, x, -np.inf)
        upper = np.where(high >= bounds.MAGNITUDE, x, np.inf)
        margin = 4 * max(self._epoch.kink_radius, 1e-14 * size)
        if not (lower.max(axis=0) - upper.min(axis=0)).max() > margin:
            return None
        return crossed_limits(self._epoch.topology.named(self.honest), lower, upper)

    def movement(self, change: Floats, snapshot: Snapshot, size: float) -> Floats:
        """The honest agents' changes, but for those that are only the rounding of their variable."""
        rounding_error = 0.0 if self.reference is None else self.reference.rounding_error
        floor = np.maximum(
            self._rounding(snapshot.x[self._rows], size) / 10, np.minimum(rounding_error, ROUNDING * size)
        )
        change = np.abs(change[self._rows])
        return np.where(change > floor, change, 0)

    def pull(self, snapshot: Snapshot) -> float:
        """How far its own cost would at least move the agent that is pulled hardest."""
        low = snapshot.low[self._rows]
        slopes = low if snapshot.high is None else np.clip(0, low, snapshot.high[self._rows])
        sizes = np.abs(slopes)
        if snapshot.high is not None:  # beyond a limit, the slope is infinite
            sizes = sizes * (sizes < bounds.MAGNITUDE)
        return float(np.fmax.reduce(sizes, None)) / self.stiffness

    @property
    def stiffness(self) -> float:
        """The mean of the agents' greatest curvatures, which turns a gradient into a distance."""
        return float(self._epoch.curvature[self._rows, 1].mean()) or 1.0

    def least_curvature(self, snapshot: Snapshot) -> float:
        """Of the summed cost: along the consensus, or along the subspace's orthonormal basis."""
        least = self._epoch.curvature[self._rows, 0] * (not snapshot.measured)
        if self.span is None:
            return float(least.sum())
        return max(0.0, float(np.linalg.eigvalsh(self.span.T @ (least[:, None] * self.span))[0]))

    def _rounding(self, x: Floats, size: float) -> Floats | float:
        """Each variable's rounding error; or just the largest, while that is far below the tolerance."""
        if ROUNDING * size <= self.tolerance / 100:
            return ROUNDING * size
        rounding: Floats = ROUNDING * np.nan_to_num(np.fmax.reduce(np.abs(x), axis=0))
        return rounding

    def _limits(self, x: Floats, size: float, rounding: Floats | float, slack: float = 0.0) -> Floats | float:
        """How far off each variable may be: the tolerance, or its rounding error where that is more.

        `rounding` is that of the evidence, by variable, and `slack` the length of that vector.
        """
        tolerance = max(self.tolerance - slack, self.tolerance / 2)
        if max(ROUNDING * size, slack) <= tolerance:
            return tolerance
        limits: Floats = np.maximum(np.maximum(self._rounding(x, size), rounding), tolerance)
        return limits

    def _apart(self, x: Floats) -> Floats:
        """Each estimate less the agents' mean, or less its projection on the subspace."""
        if self._epoch.setup.holds is not None:
            held, x = ~np.isnan(x), np.nan_to_num(x)
            apart: Floats = held * (x - x.sum(axis=0) / np.maximum(held.sum(axis=0), 1))
            return apart
        return x - (_total(x) / len(x) if self.span is None else self.span @ (self.span.T @ x))

    def _slope(self, snapshot: Snapshot) -> float:
        """The length of the agents' mean subgradient that is nearest to zero, or of its projection."""
        low = snapshot.low[self._rows]
        high = low if snapshot.high is None else snapshot.high[self._rows]
        if self._epoch.setup.holds is not None:
            low, high = np.nan_to_num(low), np.nan_to_num(high)
        if self.span is not None:
            slopes = low if high is low else _most_balanced(self.span, low, high)
            return _longest(self.span @ (self.span.T @ slopes))
        total = _total(low)
        nearest_zero = total if high is low else np.clip(0, total, _total(high))
        return float(np.linalg.norm(nearest_zero)) / len(low)

    def _from_sample(self, snapshot: Snapshot, apart: Floats, slope: float, size: float) -> Evidence | None:
        """What the subgradients at the agents' own estimates show, about the point nearest to them all."""
        radius, summed = 0.0, None
        if snapshot.high is not None:
            radius = max(self._epoch.kink_radius, 1e-14 * size)
            if not slope and self.span is None:
                return from_enclosed_zero(apart, np.abs(apart).max(axis=0), radius)
            summed = np.nansum(snapshot.low[self._rows], axis=0), np.nansum(snapshot.high[self._rows], axis=0)
        radius *= apart.shape[1] ** 0.5
        # Each gradient was taken at its agent's own estimate, and differs by at most L times the way there.
        errors = self._epoch.curvature[self._rows, 1] * (_lengths(apart) + radius + GRAIN * size)
        errors += GRAIN * self.pull(snapshot) * self.stiffness
        if self.span is None:
            steepest = len(apart) * slope + float(errors.sum())
        else:
            steepest = float(np.linalg.norm(slope + errors))
        return from_least_curvature(apart, steepest, self.least_curvature(snapshot), summed, radius)


def span_of(basis: Floats) -> Floats:
    """Orthonormal columns with the same range."""
    largest = np.abs(basis).max(axis=0)
    left, singular, _ = np.linalg.svd(basis / np.where(largest > 0, largest, 1), full_matrices=False)
    span: Floats = left[:, singular > 1e-12 * singular[0]]
    return span


def _most_balanced(span: Floats, low: Floats, high: Floats) -> Floats:
    """The subgradients between `low` and `high` that pull least along the subspace."""
    from scipy.optimize import lsq_linear

    slopes: Floats = np.clip(0, low, high)
    for column in np.flatnonzero((low < high).any(axis=0)):
        free = low[:, column] < high[:, column]
        pull = span[~free].T @ slopes[~free, column]
        bounds = low[free, column], high[free, column]
        slopes[free, column] = lsq_linear(span[free].T, -pull, bounds, method="bvls", tol=1e-15).x
    return slopes


def _total(rows: Floats) -> Floats:
    """The sum of the rows; on tall, narrow arrays several times faster than `sum`."""
    total: Floats = np.einsum("ij->j", rows)
    return total


def _lengths(rows: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return lengths


def _longest(rows: Floats) -> float:
    return float(np.sqrt(np.einsum("ij,ij->i", rows, rows).max()))
