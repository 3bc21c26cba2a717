"""A cost that is a conic program for each agent, as a term. cvxpy and scipy load with its first step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tickmesh.nodes.costs.terms import Term, TermSolver
from tickmesh.protocol.arrays import UNBOUNDED, Floats
from tickmesh.protocol.errors import InputError

if TYPE_CHECKING:
    from tickmesh.nodes.solvers.programs import Compiled, Stepper

_TROUBLES = {
    "infeasible": "an agent's own constraints leave no point",
    "unbounded": "an agent's cost falls for ever along its own variables",
}


@dataclass(frozen=True, eq=False)
class Conic(Term):
    """A program's least cost as a function of the variable that the agents share, within limits on it."""

    separable = False
    takes_matrix = True
    programs: Callable[[], Sequence["Compiled"]]
    lower: Floats
    upper: Floats
    share: Floats | None = None
    """If given, the term is the dual: the programs' variable is the use of a resource, and x is its price."""
    exact: bool = True
    """The uses must equal the shares. If they may fall short of them, the price is never negative."""

    def limits(self) -> tuple[Floats, Floats]:
        lower = np.maximum(self.lower, -UNBOUNDED if self.exact else 0)
        if (lower > self.upper).any():
            raise InputError("constraint.upper: is below 0, and the price of a limit never is.")
        return lower, self.upper

    def prox(self, z: Floats, step: Floats | float) -> Floats:
        return self.solver().step(z, np.ones((len(z), 1)) / step)

    def solver(self) -> TermSolver:
        return _ConicSolver(self)


class _ConicSolver(TermSolver):
    """Keeps each agent's factorisations and last solution, from which its next step starts."""

    _term: Conic

    @cached_property
    def _steppers(self) -> list["Stepper"]:
        term, programs = self._term, self._term.programs()
        from tickmesh.nodes.solvers.programs import PriceStepper, Stepper

        if term.share is None:
            return list(map(Stepper, programs, *term.limits()))
        return list(map(PriceStepper, programs, *term.limits(), term.share))

    def step(self, z: Floats, weight: Floats) -> Floats:
        steppers = self._steppers
        from tickmesh.nodes.solvers.conic import NoSolution

        try:
            return np.array([one.step(z[row], weight[row]) for row, one in enumerate(steppers)])
        except NoSolution as error:
            why = _TROUBLES.get(str(error), f"the solver gave up on an agent's problem ({error})")
            raise InputError(f"{why}.") from None

    def first_weight(self) -> Floats:
        weights = np.array([one.natural_weight for one in self._steppers])
        return np.where(weights > 0, weights, 1.0)

    def metric(self) -> Floats:
        return np.array([one.metric() for one in self._steppers])

    def trial(self, z: Floats, weight: Floats) -> Floats:
        points = [one.point for one in self._steppers]
        try:
            y = self.step(z, weight)
            if not all(one.point and one.point.exact for one in self._steppers):
                raise ArithmeticError("the solver's answer is rough")
            return y
        finally:
            for one, point in zip(self._steppers, points, strict=True):
                one.point = point

    def report(self) -> dict[str, Any]:
        found = [(one.own, one.solution()) for one in self._steppers]
        fields: dict[str, Any] = {"values": np.array([[own.program.value(u)] for own, u in found])}
        if any(own.local for own, _ in found):
            fields["local"] = [{name: u[at].tolist() for name, at in own.local.items()} for own, u in found]
        if self._term.share is not None:
            fields["decisions"] = np.array([own.seen @ u for own, u in found])
        return fields
