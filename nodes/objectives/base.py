"""How a cost is stated: a table of the agents' data, with methods over their rows.

`cost_of` turns any objective, a plug-in's too, into the one `Cost` on which the solvers work.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np

from tickmesh.nodes.costs.cost import Cost, Form, Smooth
from tickmesh.nodes.costs.terms import Opaque, Term
from tickmesh.nodes.registry import Registry
from tickmesh.nodes.solvers.curvature import differenced, measured
from tickmesh.nodes.solvers.euclidean import bisection, fista, newton, slopes_of
from tickmesh.nodes.solvers.prox import ProxSolver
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
        return measured(self.gradient, self.second_derivative, self.start())

    def second_derivative(self, x: Floats) -> Floats:
        """Each agent's Hessian. Default: central differences of the gradient."""
        return differenced(self.gradient, x)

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
            low, high = slopes_of(lambda z: self.shrink(z, 1.0), x, radius)
            return self.gradient(x) + low, self.gradient(x) + high
        if not self.implements("prox"):
            raise InputError("it needs one of the methods gradient, subgradients and prox.")
        return slopes_of(lambda z: self.prox(z, np.ones((len(x), 1))), x, radius)

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        """The proximal step of the part of the cost that `gradient` leaves out."""
        return z

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """argmin f(y) + ½·weight·‖y − z‖², for a column of weights. Default: solved numerically."""
        match self.form():
            case "smooth":
                return newton(self.gradient, self.second_derivative, z, weight)
            case "composite":
                return fista(self.gradient, self.shrink, self._stiffness, z, weight)
            case "nonsmooth":
                return bisection(lambda y: self.subgradients(y, 0.0), z, weight)

    @cached_property
    def _stiffness(self) -> Floats:
        return self.curvature()[1][:, None]

    def _as_cost(self) -> Cost:
        """Read from the methods above. A built-in kind may add what it knows of its structure.

        This and its two parts are private, so that a plug-in may give its fields any name.
        """
        form = self.form()
        return Cost(
            None if form == "nonsmooth" else self._smooth_part(),
            () if form == "smooth" else (self._nonsmooth_part(),),
            separable=form == "nonsmooth" or self.start().shape[1] == 1,
            prox=self.prox,
            subgradients=self.subgradients,
            minimisers=self.minimisers,
        )

    def _smooth_part(self) -> Smooth:
        exact = self.implements("second_derivative")
        return Smooth(self.gradient, self.second_derivative, lambda: self._stiffness, exact)

    def _nonsmooth_part(self) -> Term:
        if self.form() == "composite":
            return Opaque(self.shrink)
        return Opaque(lambda z, step: self.prox(z, np.ones((len(z), 1)) / step))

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


def cost_of(objective: Objective) -> Cost:
    return objective._as_cost()


class Parabolic(Objective):
    """A cost whose smooth part has the same Hessian everywhere."""

    def hessian_diagonal(self) -> Floats | None:
        """Each agent's, if there is nothing beside it. `prox` then takes a weight for each variable."""
        return None

    def _as_cost(self) -> Cost:
        cost = super()._as_cost()
        return replace(cost, separable=cost.separable or self.hessian_diagonal() is not None)

    def _smooth_part(self) -> Smooth:
        return replace(super()._smooth_part(), quadratic=True, diagonal=self.hessian_diagonal())


class Composed(Objective):
    """The other way round: a subclass puts its `Cost` together from terms, and these methods follow from it.

    Each call solves from cold. Whoever takes many steps keeps a `ProxSolver`.
    """

    def _as_cost(self) -> Cost:
        raise NotImplementedError

    def form(self) -> Form:
        return self._as_cost().form

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        return ProxSolver(self._as_cost()).subgradients(x, radius)

    def prox(self, z: Floats, weight: Floats) -> Floats:
        return ProxSolver(self._as_cost()).prox(z, weight)

    def minimisers(self) -> tuple[Floats, Floats] | None:
        return self._as_cost().minimisers()
