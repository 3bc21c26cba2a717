"""From a scenario's functions and cvxpy problems to the agents' costs."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, StrictBool

from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.calls import Calls, look_up
from tickmesh.nodes.objectives.convex import Convex, Resource
from tickmesh.nodes.objectives.function import Function
from tickmesh.nodes.registry import describe
from tickmesh.planning.costs.function_checks import check_function
from tickmesh.planning.costs.kinds.base import Context, Keys, Statement
from tickmesh.planning.field_docs import Schema
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import UNBOUNDED, Floats, Numbers
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.tables import Count, Table

Names = str | list[str]


class CodedSpec(Table):
    dimension: Annotated[Count, Field(le=limits.DIMENSION)] | None = None
    """How many numbers x has. `names` or `start` may say so instead."""
    start: Numbers | None = None
    """Where the agents start. By default 0."""
    names: list[str] | None = None
    """The variables' names."""
    data: list[dict[str, Any]] | None = None
    """For each agent, a table of numbers and arrays of any sizes. Its keys can change during a run."""

    def origin(self, size: int, width: int | None = None) -> Floats:
        """Where each agent starts. `width` is a dimension that other keys imply."""
        start = np.zeros(()) if self.start is None else self.start
        width = (
            self.dimension or (self.names and len(self.names)) or width or (start.ndim and start.shape[-1])
        )
        if not width:
            raise InputError("objective.dimension: is missing. Say how many numbers x has.")
        if self.names is not None and len(self.names) != width:
            raise InputError(
                f"objective.names: has {len(self.names)} entries for {counted(width, 'variable')}."
            )
        return np.array(np.broadcast_to(rows_of(start, size, width, "objective.start"), (size, width)))


class FunctionSpec(CodedSpec):
    cost: Names
    """A function `cost(x, **data)`, or one for each agent."""
    gradient: StrictBool | Names = False
    """A function with the same arguments, or a list; `true` if `cost` returns the value and the gradient.
    Without it, differences take 6 or more calls for each variable, which is slow beyond about ten."""


class ConvexSpec(CodedSpec):
    problem: Names
    """A function that returns a cvxpy problem, or one for each agent. It needs the extra `analysis`."""

    def arrays(self, size: int) -> dict[str, Any]:
        """The objective's fields, but for its calls and limits."""
        return {"origin": self.origin(size)}


class ResourceSpec(ConvexSpec):
    limit: Numbers | None = None
    """The summed uses may not exceed it: a number, a vector over resources or periods, or a row for each
    agent with its share. Otherwise the shares are equal."""
    total: Numbers | None = None
    """In place of `limit`: they must equal it."""

    def arrays(self, size: int) -> dict[str, Any]:
        whole = self.total if self.limit is None else self.limit
        if whole is None or not (self.limit is None or self.total is None):
            raise InputError(
                "objective: give limit, which the uses may not exceed, or total, which they must meet."
            )
        origin = self.origin(size, whole.shape[-1] if whole.ndim else None if self.names else 1)
        key = "objective.total" if self.limit is None else "objective.limit"
        if whole.shape not in ((), origin.shape[1:], origin.shape):
            raise InputError(
                f"{key}: needs a number, {origin.shape[1]} numbers, or such a row for each agent; its shape "
                f"is {whole.shape}."
            )
        return {
            "origin": origin,
            "share": 0 * origin + whole / (1 if whole.ndim == 2 else size),
            "exact": self.limit is None,
        }


class FunctionStatement(Statement):
    """By the names of a cost and perhaps of its gradient."""

    of = Function

    def build(self, keys: Keys, context: Context) -> Objective:
        spec, size = FunctionSpec.parse(keys, "objective"), len(context.topology.ids)
        roles = {"cost": spec.cost} | ({} if isinstance(spec.gradient, bool) else {"gradient": spec.gradient})
        slopes = "paired" if spec.gradient is True else "given" if spec.gradient else "differenced"
        calls = calls_of(roles, spec.data, size, "objective")
        return _tried(
            self.cls.parse({"calls": calls, "origin": spec.origin(size), "slopes": slopes}), spec, context
        )

    def check(self, objective: Objective, ids: Sequence[str]) -> None:
        check_function(objective, ids)

    def schema(self) -> Schema:
        return self.schema_of(FunctionSpec)


class ConvexStatement(Statement):
    """By the name of a function that returns a cvxpy problem."""

    of: ClassVar[type[Objective]] = Convex
    spec: ClassVar[type[ConvexSpec]] = ConvexSpec

    def build(self, keys: Keys, context: Context) -> Objective:
        spec, size = self.spec.parse(keys, "objective"), len(context.topology.ids)
        fields = spec.arrays(size)
        endless = np.full_like(fields["origin"], UNBOUNDED)
        calls = calls_of({"problem": spec.problem}, spec.data, size, "objective")
        return _tried(
            self.cls.parse(fields | {"calls": calls, "lower": -endless, "upper": endless}), spec, context
        )

    def schema(self) -> Schema:
        return self.schema_of(self.spec)


class ResourceStatement(ConvexStatement):
    """The same, with the limit or the total of the resource."""

    of = Resource
    spec = ResourceSpec


def rows_of(given: Floats, size: int, dimension: int, key: str) -> Floats:
    """A number, a vector or a row for each agent, as an array of two axes that broadcasts to all."""
    if dimension == 1 and given.shape == (size,):
        return given[:, None]
    if given.shape not in ((), (dimension,), (size, 1), (size, dimension)):
        raise InputError(
            f"{key}: needs a number, a vector of {dimension}, or a row for each of the "
            f"{counted(size, 'agent')}; its shape is {given.shape}."
        )
    return np.atleast_2d(given)


def calls_of(roles: Mapping[str, Names], data: list[dict[str, Any]] | None, size: int, table: str) -> Calls:
    each = {key: [names] * size if isinstance(names, str) else names for key, names in roles.items()}
    for key, entries in (each | {"data": data or [{}] * size}).items():
        if len(entries) != size:
            raise InputError(
                f"{table}.{key}: has {len(entries)} entries, and the graph {counted(size, 'agent')}."
            )
    for key, names in each.items():
        try:
            for name in set(names):
                look_up(name)
        except InputError as error:
            raise InputError(f"{table}.{key}: {error}") from None
    for row, own in enumerate(data or []):
        try:
            Calls.of([[""]], [own])
        except ValueError as error:
            raise InputError(f"{table}.data[{row}].{error}") from None
    return Calls.of(list(zip(*each.values(), strict=True)), data or [{}] * size)


def _tried(objective: Objective, spec: CodedSpec, context: Context) -> Objective:
    """A mistake is met here, where it can be said whose it is."""
    try:
        _try(objective)
    except Exception as error:
        cost, whose = objective.to_cost(), ""
        for row, agent in enumerate(context.topology.ids):
            try:
                alone = Objective.from_cost(cost.take(np.array([row])))
                _try(alone)
            except Exception:
                whose = f"agent {agent}: "
                break
        raise InputError(f"objective: {whose}{describe(error)}") from error
    context.meaning.variables = spec.names
    return objective


def _try(objective: Objective) -> None:
    with np.errstate(all="ignore"):
        objective.subgradients(objective.start(), 0.0)
        if objective.implements("value"):
            objective.value(objective.start())
