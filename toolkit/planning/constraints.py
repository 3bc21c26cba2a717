"""Subspace constraints: the agents' estimates, coordinate by coordinate, lie in the range of a basis."""

import numpy as np

from tickmesh.coordinator.measures import span_of
from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.weights import Weights
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import Scenario

_MOST_CENTRAL = 2000


def with_checked_basis(scenario: Scenario, size: int) -> Scenario:
    """The scenario, with its basis as a matrix of independent columns."""
    if scenario.constraint is None or (basis := scenario.basis) is None:
        return scenario
    basis = basis[:, None] if basis.ndim == 1 else basis
    if basis.ndim != 2 or len(basis) != size or not basis.size:
        raise InputError(
            f"constraint.basis: needs a row for each of {counted(size, 'agent')}; its shape is {basis.shape}."
        )
    if (rank := span_of(basis).shape[1]) < basis.shape[1]:
        raise InputError(
            f"constraint.basis: has {counted(basis.shape[1], 'column')} but the rank {rank}. Leave out "
            "those that depend on the others."
        )
    return scenario.model_copy(update={"constraint": scenario.constraint.model_copy(update={"basis": basis})})


def everyone_linked(topology: Topology) -> Topology:
    """The complete graph on the same agents, on which a central rule runs."""
    if len(topology.ids) > _MOST_CENTRAL:
        raise InputError(
            f"algorithm.name: a central rule links all agents, and takes {_MOST_CENTRAL:,} at most."
        )
    return topology.relinked(np.column_stack(np.triu_indices(len(topology.ids), 1)))


def projector(basis: Floats | None, topology: Topology) -> Weights:
    """W = P, the projector on the constraint among the present agents."""
    present = topology.present
    if len(topology.edges) < present.sum() * (present.sum() - 1) / 2:
        raise InputError("a central rule needs a link between every two agents.")
    span = span_of(np.where(present[:, None], 1.0 if basis is None else basis, 0.0))
    first, second = topology.edges.T
    return Weights((span[first] * span[second]).sum(axis=1)[None], np.square(span).sum(axis=1)[None])
