"""The parts of a cost that have no gradient. Each has a proximal step, and says whether it is separable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tickmesh.protocol.arrays import Floats

Map = Callable[[Floats], Floats]
Subgradients = Callable[[Floats, float], tuple[Floats, Floats | None]]
"""The least and the greatest subgradient within a radius of x. The second is None where there is no kink."""


class Term:
    """A convex function g for each agent, known by its proximal step."""

    separable: ClassVar[bool] = True
    """It is a sum over the variables, so a range for each variable describes all its subgradients."""
    takes_matrix: ClassVar[bool] = False
    """Its solver's weight may differ by variable, or be a matrix. That solver then suggests one."""

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        """argmin g(y) + ‖y − z‖²/(2·step)."""
        raise NotImplementedError

    @property
    def l1_weight(self) -> Floats | float | None:
        """The w for which g is Σ w·|x| wherever it is finite; None if there is none."""
        return None

    def solver(self) -> "TermSolver":
        return TermSolver(self)


class TermSolver:
    """Takes one term's proximal steps, tick after tick. A subclass may start each from the last."""

    def __init__(self, term: Term) -> None:
        self._term = term

    def step(self, z: Floats, weight: Floats) -> Floats:
        """argmin g(y) + ½·weight·‖y − z‖²."""
        return self._term.prox(z, 1 / weight)

    def first_weight(self) -> Floats:
        """If the term `takes_matrix`: a weight for each variable that suits it, before any step."""
        raise NotImplementedError

    def metric(self) -> Floats:
        """And after a step: each agent's curvature there, as a matrix or its diagonal."""
        raise NotImplementedError

    def trial(self, z: Floats, weight: Floats) -> Floats:
        """As `step`, but it leaves no trace. Raises an ArithmeticError unless its answer is exact."""
        return self.step(z, weight)

    def report(self) -> dict[str, Any]:
        """What the last step found beside its point, as fields of a `Readout`."""
        return {}


@dataclass(frozen=True, eq=False)
class L1(Term):
    """Σ weight·|x|."""

    weight: Floats

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        return z - np.clip(z, -step * self.weight, step * self.weight)

    @property
    def l1_weight(self) -> Floats:
        return self.weight

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats]:
        weight = self.weight
        return np.where(x > radius, weight, -weight), np.where(x < -radius, -weight, weight)


@dataclass(frozen=True, eq=False)
class Box(Term):
    """Zero between the limits, and infinite outside. An agent has one pair, or one for each variable."""

    lower: Floats
    upper: Floats

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        return self.clip(z)

    @property
    def l1_weight(self) -> float:
        return 0.0

    def subgradients_around(self, inner: Subgradients, x: Floats, radius: float) -> tuple[Floats, Floats]:
        """Those of a cost that is kept to the box. A limit acts as a wall, of infinite slope."""
        low, high = inner(self.clip(x), radius)
        outside = np.where(x + radius < self.lower, -np.inf, np.where(x - radius > self.upper, np.inf, 0))
        low, high = np.where(outside, outside, low), np.where(outside, outside, low if high is None else high)
        return (
            np.where(x - radius <= self.lower, -np.inf, low),
            np.where(x + radius >= self.upper, np.inf, high),
        )


@dataclass(frozen=True, eq=False)
class Projection(Term):
    """Zero on a convex set, and infinite outside. `nearest` gives the set's nearest point."""

    separable = False
    nearest: Map

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        return self.nearest(z)


@dataclass(frozen=True, eq=False)
class Opaque(Term):
    """A separable term of which only the proximal step is known, such as a plug-in's."""

    step: Callable[[Floats, Floats | float], Floats]

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        return self.step(z, step)
