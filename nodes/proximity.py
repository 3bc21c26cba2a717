"""An agent's proximal step in a metric H: argmin f(y) + ½ρΣⱼ‖y − uⱼ‖²_H over its links.

H is a number, a diagonal or a matrix.
"""

import numpy as np

from tickmesh.nodes.newton import LassoNewton, Newton, times
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.base import Parabolic
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.protocol.arrays import Floats, Mask


def own_metric(objective: Objective, x: Floats) -> Floats | None:
    """Each agent's Hessian, or only its diagonal where that is all; None if only `prox` can serve it."""
    if isinstance(objective, Parabolic) and (diagonal := objective.hessian_diagonal()) is not None:
        return diagonal
    return objective.second_derivative(x) if takes_matrix(objective) else None


def is_parabolic(objective: Objective) -> bool:
    return isinstance(bare(objective), Parabolic)


def takes_matrix(objective: Objective) -> bool:
    """Of the costs with kinks, only `l1` has a solver for it."""
    return objective.form() == "smooth" or isinstance(objective, LinearModel)


class Proximity:
    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._metric = self._next = np.ones(1)
        self._newton: Newton | None = None
        self._links: tuple[Floats, Mask | None] | None = None

    def renew(self, metric: Floats) -> None:
        self._next = self._metric if np.array_equal(metric, self._metric) else metric

    def inherit(self, last: "Proximity") -> None:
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
        if self._metric.ndim < 2:
            return self.objective.prox(centre, count * (rho * self._metric))
        if self._newton is None or self._newton.objective is not self.objective:
            solver = Newton if self.objective.form() == "smooth" else LassoNewton
            self._newton = solver(self.objective, self._metric, rho * count, x)
        return self._newton.solve(x, centre)
