"""Any cost, kept to each agent's own set: limits on the variables, a user's projection, or both.

A constraint is a proximal step, so every rule that takes one keeps to it.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Self

import numpy as np

from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.costs.terms import Box, Projection
from tickmesh.nodes.objectives.base import Composed, Objective, cost_of
from tickmesh.nodes.objectives.calls import Calls
from tickmesh.protocol.arrays import UNBOUNDED, Bound, Floats, Mask, bounds
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import PackedCost
from tickmesh.protocol.tables import Table

_PREFIX = "constraint."
_LIMITS = (f"{_PREFIX}lower", f"{_PREFIX}upper")


class Constraint(Table):
    """The limits have a row for each agent, with one number or one for each variable."""

    lower: Bound
    upper: Bound
    projection: Calls | None = None

    @cached_property
    def box(self) -> Box:
        return Box(self.lower, self.upper)

    def applied_to(self, cost: Cost) -> Cost:
        if self.projection is None:
            return cost.within(self.box)
        limited = (self.lower > -UNBOUNDED).any() or (self.upper < UNBOUNDED).any()
        return (cost.within(self.box) if limited else cost).plus(Projection(self.project))

    def project(self, x: Floats) -> Floats:
        """By the user's function alone."""
        assert self.projection is not None
        nearest = np.empty(x.shape)
        for row, own in enumerate(x):
            point = np.asarray(self.projection.call(row, 0, own.copy()), dtype=float)
            if point.size != own.size:
                raise InputError(f"constraint.projection: returned {point.size} numbers for {own.size}.")
            nearest[row] = point.ravel()
        return nearest

    def to_cost(self) -> PackedCost:
        each, calls = dict(zip(_LIMITS, (self.lower, self.upper), strict=True)), self.projection
        if calls is None:
            return PackedCost(kind="constraint", each=each)
        return PackedCost(
            kind="constraint", shared={"calls": calls.shared()}, each=each | calls.each(_PREFIX)
        )

    @classmethod
    def from_cost(cls, cost: PackedCost) -> Self:
        lower, upper = (cost.each.get(key) for key in _LIMITS)
        projection = Calls.from_cost(cost, _PREFIX) if "calls" in cost.shared else None
        return cls.parse({"lower": lower, "upper": upper, "projection": projection}, "constraint")

    def updated(self, row: int, changes: Mapping[str, object], dimension: int) -> Self:
        sides = [np.array(np.broadcast_to(side, (len(side), dimension))) for side in (self.lower, self.upper)]
        for key, side in zip(_LIMITS, sides, strict=True):
            try:
                new = bounds(changes.get(key, side[row]))
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
            if new.size not in (1, dimension):
                raise InputError(f"{key}: needs one number or {dimension}, not {new.size}.")
            side[row] = new.ravel()
        if (sides[0][row] > sides[1][row]).any():
            raise InputError(f"{_LIMITS[0]}: should be at most {_LIMITS[1]}.")
        data = {key.removeprefix(_PREFIX): value for key, value in changes.items() if key not in _LIMITS}
        if data and self.projection is None:
            raise InputError(f"unknown key {_PREFIX + next(iter(data))!r}. Use {' or '.join(_LIMITS)}.")
        projection = self.projection and self.projection.updated(row, data)
        return type(self)(lower=sides[0], upper=sides[1], projection=projection)


class Constrained(Composed):
    """What a scenario's `[constraint]` makes of its objective. Outside its set, a cost is infinite."""

    kind = "constrained"
    cost: Objective
    constraint: Constraint

    def implements(self, method: str) -> bool:  # type: ignore[override]
        return self.cost.implements(method)

    def _as_cost(self) -> Cost:
        return self.constraint.applied_to(cost_of(self.cost))

    def start(self) -> Floats:
        return self.constraint.box.clip(self.cost.start())

    def value(self, x: Floats) -> Floats:
        return self.cost.value(x)

    def gradient(self, x: Floats) -> Floats:
        return self.cost.gradient(x)

    def sampled_gradient(self, x: Floats, draw: Callable[[int], Floats]) -> Floats:
        return self.cost.sampled_gradient(x, draw)

    def sampled(self) -> bool:
        return self.cost.sampled()

    def second_derivative(self, x: Floats) -> Floats:
        return self.cost.second_derivative(x)

    def curvature(self) -> tuple[Floats, Floats]:
        least, most = self.cost.curvature()
        # A bound from the least curvature needs a range of subgradients, which only separable terms give.
        return least * (not self._as_cost().nonseparable), most

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        return self.constraint.box.clip(self.cost.shrink(z, step))

    def uses(self) -> Mask | None:
        """An agent must also keep a variable that it limits more tightly than others do."""
        if self._as_cost().nonseparable or (uses := self.cost.uses()) is None:
            return None
        lower, upper = self.constraint.lower, self.constraint.upper
        needed: Mask = uses | (lower > lower.min(axis=0)) | (upper < upper.max(axis=0))
        return needed

    def per_agent(self) -> dict[str, Floats]:
        return self.to_cost().each

    def to_cost(self) -> PackedCost:
        cost, constraint = self.cost.to_cost(), self.constraint.to_cost()
        shared = {"of": cost.kind, "cost": cost.shared, "constraint": constraint.shared}
        return PackedCost(kind=self.kind, shared=shared, each=cost.each | constraint.each)

    @classmethod
    def unpacked(cls, cost: PackedCost) -> Objective:
        each = {key: array for key, array in cost.each.items() if not key.startswith(_PREFIX)}
        inner = Objective.from_cost(PackedCost(kind=cost.shared["of"], shared=cost.shared["cost"], each=each))
        return under(inner, cost.model_copy(update={"shared": cost.shared["constraint"]}))

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """The constraint's keys begin with 'constraint.'."""
        ours = {key: value for key, value in changes.items() if key.startswith(_PREFIX)}
        rest = {key: value for key, value in changes.items() if key not in ours}
        constraint = self.constraint.updated(row, ours, self.start().shape[1]) if ours else self.constraint
        cost = self.cost.updated(row, rest) if rest else self.cost
        return type(self)(cost=cost.within_limits(constraint.lower, constraint.upper), constraint=constraint)


def constrained(objective: Objective, constraint: Constraint) -> Constrained:
    """An objective that already has a constraint, as a node's own may, keeps to both."""
    if isinstance(objective, Constrained):
        own, objective = objective.constraint, objective.cost
        if own.projection and constraint.projection:
            raise InputError("constraint.projection: both the scenario and this node give one. Keep one.")
        constraint = Constraint(
            lower=np.maximum(own.lower, constraint.lower),
            upper=np.minimum(own.upper, constraint.upper),
            projection=own.projection or constraint.projection,
        )
        if (constraint.lower > constraint.upper).any():
            raise InputError("constraint: this node's limits have no point in common with the scenario's.")
    if constraint.projection and cost_of(objective).implicit:
        raise InputError(
            f"constraint.projection: does not go with the kind {objective.kind}. Use constraint.lower and "
            "upper, or state the constraint in a cvxpy problem."
        )
    return Constrained(
        cost=objective.within_limits(constraint.lower, constraint.upper), constraint=constraint
    )


def under(objective: Objective, constraint: PackedCost | None) -> Objective:
    """With a constraint as it comes over the wire, if there is one."""
    return objective if constraint is None else constrained(objective, Constraint.from_cost(constraint))


def bare(objective: Objective) -> Objective:
    """The cost without its constraint."""
    return objective.cost if isinstance(objective, Constrained) else objective
