"""Costs that are cvxpy problems, with constraints and variables of their own."""

from collections.abc import Mapping
from functools import cached_property, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self

from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.costs.terms import Box
from tickmesh.nodes.objectives.base import Composed
from tickmesh.nodes.objectives.function import Coded
from tickmesh.nodes.solvers.conic_term import Conic
from tickmesh.protocol.arrays import Bound, Floats, Mask, Numbers, numbers
from tickmesh.protocol.errors import InputError, amounts

if TYPE_CHECKING:
    from tickmesh.nodes.solvers.programs import Compiled


def require_cvxpy() -> None:
    if find_spec("cvxpy") is None:
        raise InputError("this cost needs cvxpy, which comes with the extra tickmesh[analysis].")


class Convex(Coded, Composed):
    """`problem(x, **data)` returns an agent's cvxpy problem. All agents are to agree on the variable x."""

    kind = "cvxpy"
    lower: Bound
    upper: Bound
    """Limits on the estimate, which the program takes in."""

    def _as_cost(self) -> Cost:
        return Cost(None, (Conic(lambda: self._programs, self.lower, self.upper),))

    def within_limits(self, lower: Floats, upper: Floats) -> Self:
        return self.replaced(lower=lower + 0 * self.origin, upper=upper + 0 * self.origin)

    @cached_property
    def _programs(self) -> list["Compiled"]:
        require_cvxpy()
        from tickmesh.nodes.solvers.programs import compiled

        rows, dimension = self.origin.shape
        return [compiled(partial(self.calls.call, row, 0), dimension) for row in range(rows)]


class Resource(Convex):
    """`problem(use, **data)` is an agent's cvxpy problem. The summed uses meet a `limit` or a `total`.

    The estimate is the resource's price, and an agent's gradient there is its share minus its use.
    """

    kind = "resource"
    share: Numbers
    exact: bool

    def _as_cost(self) -> Cost:
        dual = Conic(lambda: self._programs, self.lower, self.upper, self.share, self.exact)
        return Cost(None, (dual,), market=self)

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """Beside the agent's data, its `share` can change."""
        data, share = dict(changes), self.share.copy()
        if "share" in data and "share" not in self.calls.arguments[row]:
            try:
                share[row] = numbers(data.pop("share"))
            except ValueError:
                raise InputError(f"share: needs one number or {share.shape[1]}.") from None
        return self.replaced(calls=self.calls.updated(row, data), share=share).tried(row)

    # As a `Market`. The uses, and any lack of the resource, show only when the programs are solved.

    def report(self, price: Floats, subgradients: Floats, box: Box | None) -> dict[str, Any]:
        return {}

    def shortage(self, box: Box | None) -> None:
        return None

    def departure(self, gone: Mask, whose: str) -> str:
        share = amounts(self.share[gone[: len(self.share)]].sum(axis=0).tolist())
        return f"The share of {whose}, {share}, stays set aside; the rest keep to their own."
