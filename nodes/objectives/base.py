"""What a cost is: a gradient over rows of agents, and whatever more it can say about itself."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np

from tickmesh.nodes.objectives import measuring, proximal
from tickmesh.nodes.registry import Registry
from tickmesh.protocol.arrays import Bound, Floats, Mask, Numbers, numbers
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.messages import PackedCost
from tickmesh.protocol.scenario import plain
from tickmesh.protocol.tables import Table

_PER_AGENT = object()
if TYPE_CHECKING:  # it is read as an array, and Any lets it be given as a list
    PerAgent: TypeAlias = Floats | Any
    """A field with a row for each agent; a flat list becomes a column. A node gets only its own rows."""
else:
    PerAgent = Annotated[Numbers, _PER_AGENT]
PerAgentBound = Annotated[Bound, _PER_AGENT]

Form = Literal["smooth", "composite", "nonsmooth"]
"""A cost has a gradient; or a gradient and a term that `shrink` handles; or only subgradients."""

OBJECTIVES: Registry["Objective"] = Registry("objective")


class Objective(Table):
    """The costs of a block of agents. Every array has one row per agent.

    A subclass sets `kind`, declares its keys as fields, and gives one of `gradient`, `subgradients` and
    `prox`. The rest is optional. A field called `values` can also come from `file` and `column`.
    """

    kind: ClassVar[str]
    """What `objective.kind` calls it."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" in cls.__dict__:
            OBJECTIVES.add(cls.kind, cls)

    def model_post_init(self, context: Any) -> None:
        for name, array in self.per_agent().items():
            if array.ndim < 2:
                self.__dict__[name] = array.reshape(-1, 1)

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the cost, or of its smooth part where `shrink` handles the rest."""
        raise NotImplementedError(f"objective {self.kind} has no gradient")

    def start(self) -> Floats:
        """Where the agents start, which also fixes the dimension. Default: zeros like the first field."""
        if (first := next(iter(self.per_agent().values()), None)) is None:
            raise InputError("it needs a field of the type PerAgent, which gives each agent its own cost.")
        return np.zeros((len(first), first.shape[-1]))

    def value(self, x: Floats) -> Floats:
        """Each agent's cost, as a flat array, for the result's `cost`."""
        raise NotImplementedError(f"objective {self.kind} has no value")

    def curvature(self) -> tuple[Floats, Floats]:
        """Each agent's least and greatest curvature, as two flat arrays, for tuning, verdicts and
        certificates. Default: measured at a few points, which is no bound."""
        if self.form() == "nonsmooth":
            return np.zeros(len(self.start())), np.zeros(len(self.start()))
        return measuring.measured(self.gradient, self.second_derivative, self.start())

    def second_derivative(self, x: Floats) -> Floats:
        """Each agent's Hessian. Default: central differences of the gradient."""
        return measuring.differenced(self.gradient, x)

    def sampled_gradient(self, x: Floats, draw: Callable[[int], Floats]) -> Floats:
        """The gradient that a rule sees. `draw(k)` gives each agent k uniform numbers, for a mini-batch."""
        return self.gradient(x)

    def sampled(self) -> bool:
        """Whether `sampled_gradient` is random."""
        return self.implements("sampled_gradient")

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        """The least and greatest subgradient within `radius` of x; the second is None if smooth.

        Default: found from `shrink` or `prox`, which must then act on each coordinate by itself.
        """
        if self.form() == "smooth":
            return self.gradient(x), None
        if self.form() == "composite":
            low, high = proximal.slopes_of(lambda z: self.shrink(z, 1.0), x, radius)
            return self.gradient(x) + low, self.gradient(x) + high
        if not self.implements("prox"):
            raise InputError("it needs one of the methods gradient, subgradients and prox.")
        return proximal.slopes_of(lambda z: self.prox(z, np.ones((len(x), 1))), x, radius)

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        """The proximal step of the part of the cost that `gradient` leaves out."""
        return z

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """argmin f(y) + ½·weight·‖y − z‖², for a column of weights. Default: solved numerically."""
        match self.form():
            case "smooth":
                return proximal.by_newton(self.gradient, self.second_derivative, z, weight)
            case "composite":
                return proximal.by_splitting(self.gradient, self.shrink, self._stiffness, z, weight)
            case "nonsmooth":
                return proximal.by_bisection(lambda y: self.subgradients(y, 0.0), z, weight)

    @cached_property
    def _stiffness(self) -> Floats:
        return self.curvature()[1][:, None]

    def form(self) -> Form:
        """Default: read from the methods that the class has."""
        if not self.implements("gradient"):
            return "nonsmooth"
        if self.implements("shrink"):
            return "composite"
        return "nonsmooth" if self.implements("subgradients") else "smooth"

    @classmethod
    def implements(cls, method: str) -> bool:
        """Whether the class has its own version of a method."""
        return getattr(cls, method) is not getattr(Objective, method)

    def minimisers(self) -> tuple[Floats, Floats] | None:
        """The corners of the box that minimises the summed cost, where a closed form gives them."""
        return None

    def uses(self) -> Mask | None:
        """Which variables each agent's cost depends on; None for all."""
        return None

    def per_agent(self) -> dict[str, Floats]:
        fields = type(self).model_fields
        return {name: self.__dict__[name] for name in fields if _PER_AGENT in fields[name].metadata}

    def _given(self) -> dict[str, Any]:
        """Its fields, without what it has worked out from them."""
        return {name: self.__dict__[name] for name in type(self).model_fields}

    def to_cost(self) -> PackedCost:
        each = self.per_agent()
        return PackedCost(kind=self.kind, each=each, shared=plain(self.model_dump(exclude=set(each))))

    @staticmethod
    def from_cost(cost: PackedCost) -> "Objective":
        return OBJECTIVES[cost.kind].unpacked(cost)

    @classmethod
    def unpacked(cls, cost: PackedCost) -> "Objective":
        return cls.parse(cost.shared | cost.each, "objective")

    def within_limits(self, lower: Floats, upper: Floats) -> Self:
        """The cost as it must be under these limits, which are enforced around it."""
        return self

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """A copy in which one agent has new values for some of its fields."""
        return self.with_rows([row], changes)

    def with_rows(self, rows: list[int], changes: Mapping[str, object]) -> Self:
        """The same for several agents, with an entry for each in every value."""
        cost = self.to_cost()
        each = dict(cost.each)
        for key, value in changes.items():
            if key not in each:
                raise InputError(unknown("key", key, each))
            try:
                new = numbers(value)
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
            if new.size != each[key][rows].size:
                raise InputError(f"{key}: needs {each[key][0].size} numbers, not {new.size // len(rows)}.")
            each[key] = each[key].copy()
            each[key][rows] = new.reshape(each[key][rows].shape)
        updated = self.parse(cost.shared | each)
        for row in rows:
            updated.check_update(row, changes.keys())
        return updated

    def check_update(self, row: int, keys: Collection[str]) -> None:
        """Raise an InputError if an agent's new values for these keys make no usable cost."""


class Parabolic(Objective):
    """A cost whose smooth part has the same Hessian everywhere."""

    def hessian_diagonal(self) -> Floats | None:
        """Each agent's, if there is nothing beside it. `prox` then takes a weight for each variable."""
        return None
