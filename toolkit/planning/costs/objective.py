"""From a scenario's `[objective]` to the costs of all agents."""

from collections.abc import Sequence

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import OBJECTIVES, Objective, cost_of
from tickmesh.nodes.objectives.constrained import Constraint, constrained
from tickmesh.planning.costs.kinds.base import Context, statement_of
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import ObjectiveSpec


def build_objective(
    spec: ObjectiveSpec,
    topology: Topology,
    notes: list[str],
    among_others: bool = False,
    meaning: Meaning | None = None,
) -> Objective:
    """With `among_others`, the topology is a part of the agents, and a file may have rows for the rest."""
    try:
        cls = OBJECTIVES[spec.kind]
    except InputError as error:
        raise InputError(f"objective.kind: {error}") from None
    context = Context(topology, notes, among_others, meaning or Meaning())
    objective = statement_of(cls).build(spec.params, context)
    context.meaning.market = cost_of(objective).market
    return objective


def kept_to(objective: Objective, constraint: Constraint | None, ids: Sequence[str]) -> Objective:
    """With its constraint, and after the checks that have to stay within that."""
    whole = objective if constraint is None else constrained(objective, constraint)
    statement_of(type(objective)).check(whole, ids)
    return whole
