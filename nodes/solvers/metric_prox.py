"""An agent's proximal step in a metric H: argmin f(y) + ½ρΣⱼ‖y − uⱼ‖²_H over its links.

H is a number, a diagonal or a matrix.
"""

from functools import partial
from typing import Literal

import numpy as np

from tickmesh.nodes.costs.cost import Cost, Prox
from tickmesh.nodes.solvers.metric_newton import ActiveSetNewton, Newton, times
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.protocol.arrays import Floats, Mask

MetricShape = Literal["number", "diagonal", "matrix"]


def metric_shape(cost: Cost) -> MetricShape:
    """The fullest metric that the smooth part gives. Kinks other than `l1` and limits need a number."""
    if cost.smooth is None or cost.implicit or cost.l1_weight is None:
        return "number"
    return "matrix" if cost.smooth.diagonal is None else "diagonal"


def own_metric(solver: ProxSolver, x: Floats) -> Floats | None:
    """Each agent's Hessian, or only its diagonal where that is all; None if the metric must be a number."""
    cost = solver.cost
    if not solver.uniform and (cost.takes_matrix or cost.polyhedral):
        return solver.metric() if cost.takes_matrix else np.zeros_like(x)
    if cost.smooth is None or (shape := metric_shape(cost)) == "number":
        return None
    return cost.smooth.diagonal if shape == "diagonal" else cost.smooth.hessian(x)


_DAMPED_FROM, _FORGETTING, _DRAG, _LEAST = 64, 10.0, 1.0, 1e-3


class _Damper:
    """Damps the oscillation that ADMM has on costs without curvature, such as linear programs.

    In a long run, each agent is also pulled a little toward its own recent mean, which moves no fixed point.
    The oscillations that remain are ever slower, so that mean reaches ever further back.
    """

    def __init__(self) -> None:
        self._ticks, self._mean = 0, np.zeros(0)

    def step(self, prox: Prox, x: Floats, centre: Floats, weight: Floats) -> Floats:
        self._ticks += 1
        if self._ticks <= _DAMPED_FROM:
            self._mean = x
            return prox(centre, weight)
        rate = max(_FORGETTING / 2 ** self._ticks.bit_length(), _LEAST)  # in stages, to keep factorisations
        self._mean = self._mean + rate * (x - self._mean)
        drag = _DRAG * rate
        return prox(centre + drag / (1 + drag) * (self._mean - centre), weight * (1 + drag))


class MetricProx:
    """Takes that step tick after tick, while the metric and the costs change now and then."""

    def __init__(self, solver: ProxSolver) -> None:
        self._solver = solver
        self._metric = self._next = np.ones(1)
        self._newton: Newton | None = None
        swings = solver.cost.implicit or (solver.cost.polyhedral and not solver.uniform)
        self._damper = _Damper() if swings else None
        self._links: tuple[Floats, Mask | None] | None = None

    def use(self, solver: ProxSolver) -> None:
        """Go on with other costs."""
        self._solver, self._newton = solver, None

    def renew(self, metric: Floats) -> None:
        """The rule takes it up at its next tick, through `carry_over`."""
        self._next = self._metric if np.array_equal(metric, self._metric) else metric

    def inherit(self, last: "MetricProx") -> None:
        """Start in the metric in which the last epoch's prices are stated."""
        self._metric = self._next = last._metric

    @property
    def renewed(self) -> bool:
        return self._next is not self._metric

    def carry_over(self, own: Floats, u: Floats) -> Floats:
        """Take up the new metric. Returns the links' anchors that have the same prices in it as `u` had."""
        old, new = self._metric, self._next
        self._metric, self._newton = new, None
        if new.ndim < 2 and old.ndim == 2:
            return own + times(old, u - own) / new
        if new.ndim < 2:
            return own + (u - own) * (old / new)
        inverse = np.linalg.inv(new)
        return own + times(inverse @ old if old.ndim == 2 else inverse * old, u - own)

    def nearest(self, x: Floats, anchors: Floats, degree: Floats, rho: float) -> Floats:
        """`x` is the last answer, and `anchors` the sum of the u. An agent with no link pulls to itself."""
        if self._links is None:
            self._links = np.maximum(degree, 1), None if degree.all() else degree == 0
        count, alone = self._links
        centre = (anchors if alone is None else anchors + alone * x) / count
        solver, metric = self._solver, self._metric
        if metric.ndim == 2 and (smooth := solver.cost.smooth) is not None:
            if self._newton is None:
                method = partial(ActiveSetNewton, solver.cost) if solver.cost.terms else Newton
                self._newton = method(smooth, metric, rho * count, x)
            return self._newton.solve(x, centre)
        if metric.ndim < 2:
            weight = count * (rho * metric)
        elif solver.cost.takes_matrix:
            weight = count[:, :, None] * (rho * metric)
        else:  # it has joined a live run, and the metric has yet to be made anew
            weight = count * (rho * metric.diagonal().mean())
        if self._damper is None:
            return solver.prox(centre, weight)
        return self._damper.step(solver.prox, x, centre, weight)
