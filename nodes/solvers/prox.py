"""A cost's proximal step, argmin f(y) + ½·weight·‖y − z‖², and the subgradient that each step implies."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.costs.cost import Cost, Prox
from tickmesh.nodes.solvers.euclidean import dykstra, fista
from tickmesh.nodes.solvers.metric_newton import times
from tickmesh.protocol.arrays import GRAIN, Floats

_STIFFER = 1e2, 1e4
"""The range of an envelope's weight, as multiples of the last step's."""
_STEP_ROUNDING = 10
"""What a step that is solved numerically may be off by, in roundings of its point."""


class _Step(NamedTuple):
    """A proximal step that was taken."""

    point: Floats
    subgradients: Floats
    weight: Floats


class ProxSolver:
    """Picks a method from the cost's parts, and remembers the last step if the cost is `implicit`."""

    def __init__(self, cost: Cost, uniform: bool = False) -> None:
        """If `uniform`, it takes no weight from the cost's own scale."""
        self.cost, self.uniform = cost, uniform
        self._solvers = [term.solver() for term in cost.terms if not term.separable]
        self._steps = [solver.step for solver in self._solvers]
        self._remembers = cost.implicit
        self._last: _Step | None = None

    def prox(self, z: Floats, weight: Floats) -> Floats:
        y = self._solve(z, weight, self._steps)
        if self._remembers:
            self._last = _Step(y, _weighed(weight, z - y), weight)
        return y

    def settle(self, x: Floats, subgradients: Floats) -> None:
        """Take these as the last step's, for a rule that finds them without any step."""
        if self._remembers:
            self._last = _Step(x, subgradients, np.ones((len(x), 1)))

    def _solve(self, z: Floats, weight: Floats, steps: Sequence[Prox]) -> Floats:
        """`steps` are those of the terms that are not separable."""
        cost, smooth = self.cost, self.cost.smooth
        if cost.prox is not None and not steps:
            return cost.prox(z, weight)
        if smooth is None:
            parts = steps if cost.prox is None else [cost.prox, *steps]
            return dykstra([partial(_at_weight, part, weight) for part in parts], z)

        def shrink(y: Floats, step: Floats) -> Floats:
            separable = [partial(cost.shrink, step=step)] if len(cost.terms) > len(steps) else []
            return dykstra([*separable, *(partial(_at_weight, part, 1 / step) for part in steps)], y)

        start = self._last.point if steps and self._last else None
        return fista(smooth.gradient, shrink, smooth.stiffness(), z, weight, start)

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        """Their range near x. A nonseparable cost gives only one of them, which is no evidence by itself."""
        if self.cost.subgradients is None:
            return self.implied_subgradients(x), None
        return self.cost.subgradients(x, radius)

    def implied_subgradients(self, x: Floats) -> Floats:
        """Those of the last step, for each agent that is still where it led."""
        if self._last is None:
            return self._first_subgradients(x)
        y, subgradients, _ = self._last
        there = (x == y).all(axis=1, keepdims=True)
        return subgradients if there.all() else np.where(there, subgradients, self._first_subgradients(x))

    def _first_subgradients(self, x: Floats) -> Floats:
        cost = self.cost
        if cost.first_subgradient is not None:
            return cost.first_subgradient(x)
        if cost.subgradients is None:
            weight = self._first_weight(len(x))
            return weight * (x - self._solve(x, weight, self._steps))
        return nearest_zero(*cost.subgradients(x, 0.0))

    def _first_weight(self, agents: int) -> Floats:
        if self.uniform:
            return np.ones((agents, 1))
        if self.cost.takes_matrix:
            return self._solvers[0].first_weight()
        stiffness = np.zeros((agents, 1)) if self.cost.smooth is None else self.cost.smooth.stiffness()
        return np.where(stiffness > 0, stiffness, 1.0)

    def metric(self) -> Floats:
        """As `TermSolver.metric`, for a cost that `takes_matrix`. A sample's subgradients take the step."""
        return self._solvers[0].metric()

    def envelope(self, x: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Slopes that stand in for those of a nonseparable cost, and the magnitudes that set their rounding.

        They are the augmented Lagrangian's, at the multipliers of the last step. If those add up to zero over
        the agents, the envelopes' sum has the true minimisers. An imbalance moves them less under a greater
        weight, so the weight is as great as rounding allows within the tolerance.
        """
        if self._last is None:
            raise ArithmeticError("no step has been taken")
        y, subgradients, weight = self._last
        inverse = np.asarray(np.linalg.inv(weight) if weight.ndim == 3 else 1 / weight, dtype=float)
        # The step's rounding, as it comes back from the slopes to the variables, grows with the conditioning.
        size = _weighed(np.abs(inverse), _slope_sizes(weight, np.abs(y))).max(axis=1, keepdims=True)
        stiffer = np.clip(tolerance / (100 * GRAIN * size + 1e-100), *_STIFFER)
        z = x + _weighed(inverse, subgradients) / stiffer
        weight = weight * (stiffer[:, :, None] if weight.ndim == 3 else stiffer)
        slopes = _weighed(weight, z - self._solve(z, weight, [solver.trial for solver in self._solvers]))
        return slopes, _slope_sizes(weight, np.maximum(np.abs(x), np.abs(z)))

    def report(self, x: Floats) -> dict[str, Any]:
        """What the last step found beside x, as fields of a `Readout`."""
        if not self._remembers:
            return {}
        fields = {"pulls": self.implied_subgradients(x)}
        for solver in self._solvers:
            fields |= solver.report()
        market = self.cost.market
        return fields if market is None else fields | market.report(x, fields["pulls"], self.cost.box)


def nearest_zero(low: Floats, high: Floats | None) -> Floats:
    """The shortest of a range of subgradients."""
    return low if high is None else np.clip(0, low, high)


def _weighed(weight: Floats, rows: Floats) -> Floats:
    return times(weight, rows) if weight.ndim == 3 else weight * rows


def _slope_sizes(weight: Floats, sizes: Floats) -> Floats:
    """A step's rounding spreads from each variable to all others, once the weight has scaled them alike."""
    scale = np.sqrt(weight.diagonal(0, 1, 2) if weight.ndim == 3 else weight + 0 * sizes)
    return _STEP_ROUNDING * _weighed(np.abs(weight), (scale * sizes).max(axis=1, keepdims=True) / scale)


def _at_weight(prox: Prox, weight: Floats, z: Floats) -> Floats:
    return prox(z, weight)
