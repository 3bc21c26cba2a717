"""From a scenario's coupled cvxpy problems to the agents' costs."""

from functools import partial
from typing import Any

from pydantic import StrictBool

from tickmesh.coordinator.catalogue import check_shapes
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.coupled import Coupled, own_problem, tried
from tickmesh.nodes.registry import describe
from tickmesh.planning.costs.kinds.base import Context, Keys, Statement
from tickmesh.planning.costs.kinds.coded import Names, calls_of
from tickmesh.planning.field_docs import Schema
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import Table


class CoupledSpec(Table):
    problem: Names | None = None
    """A function that returns a cvxpy problem, or one for each agent. It needs the extra `analysis`. Without
    it, every node brings its own."""
    data: list[dict[str, Any]] | None = None
    """For each agent, a table of numbers and arrays of any sizes. Its keys can change during a run."""
    private: StrictBool = False
    """States explicitly that every node brings its own problem."""

    @property
    def is_left_to_nodes(self) -> bool:
        unstated = self.problem is None and self.data is None
        if self.private and not unstated:
            raise InputError("objective.private: the nodes bring their problems. Leave out problem and data.")
        return unstated


class CoupledStatement(Statement):
    """By the name of a function that is given `shared`."""

    of = Coupled

    def build(self, keys: Keys, context: Context) -> Objective:
        spec, ids, problems = CoupledSpec.parse(keys, "objective"), context.topology.ids, []
        if spec.problem is None:
            raise InputError("objective.problem: is missing. Give a function that returns a cvxpy problem.")
        calls = calls_of({"problem": spec.problem}, spec.data, len(ids), "objective")
        for row, agent in enumerate(ids):
            try:
                problems.append(tried(own_problem(partial(calls.call, row, 0))))
            except Exception as error:
                raise InputError(f"objective: agent {agent}: {describe(error)}") from error
        try:
            check_shapes({agent: own.shapes for agent, own in zip(ids, problems, strict=True)})
        except InputError as error:
            raise InputError(f"objective: {error}") from None
        return Coupled.of(calls, problems)

    def schema(self) -> Schema:
        return self.schema_of(CoupledSpec)
