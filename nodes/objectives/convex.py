"""Costs that are cvxpy problems, with constraints and variables of their own."""

from collections.abc import Mapping
from functools import cached_property, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tickmesh.nodes.objectives.base import Form
from tickmesh.nodes.objectives.function import Coded
from tickmesh.nodes.objectives.stepped import Stepped
from tickmesh.protocol.arrays import UNBOUNDED, Bound, Floats, Numbers, numbers
from tickmesh.protocol.errors import InputError

if TYPE_CHECKING:
    from tickmesh.nodes.solvers.programs import Compiled, Stepper

_TROUBLES = {
    "infeasible": "an agent's own constraints leave no point",
    "unbounded": "an agent's cost falls for ever along its own variables",
}


class Convex(Coded, Stepped):
    """`problem(x, **data)` returns an agent's cvxpy problem. All agents are to agree on the variable x."""

    kind = "cvxpy"
    lower: Bound
    upper: Bound
    """Limits on the estimate, which the program takes in."""

    def tied(self) -> bool:
        return True

    def form(self) -> Form:
        return "nonsmooth"

    def within_limits(self, lower: Floats, upper: Floats) -> Self:
        return self.replaced(lower=lower + 0 * self.origin, upper=upper + 0 * self.origin)

    def limits(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper

    @cached_property
    def compiled(self) -> list["Compiled"]:
        if find_spec("cvxpy") is None:
            raise InputError("this cost needs cvxpy, which comes with the extra tickmesh[analysis].")
        from tickmesh.nodes.solvers.programs import compiled

        rows, dimension = self.origin.shape
        return [compiled(partial(self.calls.call, row, 0), dimension) for row in range(rows)]

    @cached_property
    def steppers(self) -> list["Stepper"]:
        own = self.compiled
        from tickmesh.nodes.solvers.programs import Stepper

        return list(map(Stepper, own, *self.limits()))

    def step(self, z: Floats, weight: Floats) -> Floats:
        steppers = self.steppers
        from tickmesh.nodes.solvers.conic import NoSolution

        try:
            return np.array([one.step(z[row], weight[row].item()) for row, one in enumerate(steppers)])
        except NoSolution as error:
            why = _TROUBLES.get(str(error), f"the solver gave up on an agent's problem ({error})")
            raise InputError(f"{why}.") from None

    def trial_step(self, z: Floats, weight: Floats) -> Floats:
        points = [one.point for one in self.steppers]
        try:
            y = self.step(z, weight)
            if not all(one.point and one.point.exact for one in self.steppers):
                raise ArithmeticError("the solver's answer is rough")
            return y
        finally:
            for one, point in zip(self.steppers, points, strict=True):
                one.point = point

    def reported(self, x: Floats, pulls: Floats) -> dict[str, Any]:
        found = [(one.own, one.solution()) for one in self.steppers]
        local = [{name: u[places].tolist() for name, places in own.local.items()} for own, u in found]
        values = np.array([[own.program.value(u)] for own, u in found])
        return {"pulls": pulls, "values": values} | ({"local": local} if any(local) else {})


class Resource(Convex):
    """`problem(use, **data)` is an agent's cvxpy problem. The uses add up to at most the shares, or to them.

    The estimate is the resource's price, and an agent's slope there is its share less its use.
    """

    kind = "resource"
    share: Numbers
    exact: bool

    def limits(self) -> tuple[Floats, Floats]:
        """A resource that may be left over has no negative price."""
        lower = np.maximum(self.lower, -UNBOUNDED if self.exact else 0)
        if (lower > self.upper).any():
            raise InputError("constraint.upper: is below 0, and the price of a limit never is.")
        return lower, self.upper

    @cached_property
    def steppers(self) -> list["Stepper"]:
        own = self.compiled
        from tickmesh.nodes.solvers.programs import PriceStepper

        return list(map(PriceStepper, own, *self.limits(), self.share))

    def reported(self, x: Floats, pulls: Floats) -> dict[str, Any]:
        uses = np.array([one.own.seen @ one.solution() for one in self.steppers])
        return super().reported(x, pulls) | {"decisions": uses}

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """Beside the agent's data, its `share` can change."""
        data, share = dict(changes), self.share.copy()
        if "share" in data and "share" not in self.calls.arguments[row]:
            try:
                share[row] = numbers(data.pop("share"))
            except ValueError:
                raise InputError(f"share: needs one number or {share.shape[1]}.") from None
        return self.replaced(calls=self.calls.updated(row, data), share=share).tried(row)
