"""An agent's proximal step in a metric H: argmin f(y) + ½ρΣⱼ‖y − uⱼ‖²_H over its links.

H is a number, a diagonal or a matrix.
"""

import numpy as np

from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.base import Parabolic
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.nodes.objectives.stepped import Stepped, is_tied
from tickmesh.nodes.solvers.newton import KinkedNewton, Newton, times
from tickmesh.protocol.arrays import Floats, Mask


def own_metric(objective: Objective, x: Floats) -> Floats | None:
    """Each agent's Hessian, or only its diagonal where that is all; None if only `prox` can serve it."""
    if (diagonal := hessian_diagonal(objective)) is not None:
        return diagonal
    return objective.second_derivative(x) if takes_matrix(objective) else None


def hessian_diagonal(objective: Objective) -> Floats | None:
    cost = bare(objective)
    return cost.hessian_diagonal() if isinstance(cost, Parabolic) and not is_tied(objective) else None


def takes_secant(objective: Objective | None) -> bool:
    """Its metric is one number, which is found as the run goes."""
    return objective is not None and (is_tied(objective) or isinstance(bare(objective), Stepped))


def is_parabolic(objective: Objective) -> bool:
    return isinstance(bare(objective), Parabolic)


def takes_matrix(objective: Objective) -> bool:
    """Of the costs with kinks, only `l1` and limits have a solver for it."""
    cost = bare(objective)
    return not takes_secant(objective) and (cost.form() == "smooth" or isinstance(cost, LinearModel))


_DAMPED_FROM, _FORGETTING, _DRAG, _LEAST = 64, 10.0, 1.0, 1e-3


class _Damper:
    """Where costs are straight, nothing takes the swing out of the agents, as in a linear program.

    So a long run also pulls each agent a little toward its own recent mean, which moves no fixed point. The
    longer it has run, the slower the swings that are left, and the further back that mean reaches.
    """

    def __init__(self) -> None:
        self._ticks, self._mean = 0, np.zeros(0)

    def step(self, objective: Objective, x: Floats, centre: Floats, weight: Floats) -> Floats:
        self._ticks += 1
        if self._ticks <= _DAMPED_FROM:
            self._mean = x
            return objective.prox(centre, weight)
        rate = max(_FORGETTING / 2 ** self._ticks.bit_length(), _LEAST)  # in stages, to keep factorisations
        self._mean = self._mean + rate * (x - self._mean)
        drag = _DRAG * rate
        return objective.prox(centre + drag / (1 + drag) * (self._mean - centre), weight * (1 + drag))


class MetricProx:
    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._metric = self._next = np.ones(1)
        self._newton: Newton | None = None
        self._damper = _Damper() if takes_secant(objective) else None
        self._links: tuple[Floats, Mask | None] | None = None

    def renew(self, metric: Floats) -> None:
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
        if self._damper is not None and self._metric.ndim < 2:
            return self._damper.step(self.objective, x, centre, count * (rho * self._metric))
        if self._metric.ndim < 2:
            return self.objective.prox(centre, count * (rho * self._metric))
        if self._newton is None or self._newton.objective is not self.objective:
            solver = Newton if self.objective.form() == "smooth" else KinkedNewton
            self._newton = solver(self.objective, self._metric, rho * count, x)
        return self._newton.solve(x, centre)
