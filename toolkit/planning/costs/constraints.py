"""A scenario's `[constraint]`: each agent's own set, or a subspace in which their estimates lie together."""

from collections.abc import Sequence

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.verdict.estimator import span_of
from tickmesh.coordinator.weights import Weights
from tickmesh.nodes.objectives.constrained import Constraint
from tickmesh.nodes.registry import describe
from tickmesh.planning.costs.kinds.coded import calls_of, rows_of
from tickmesh.protocol.arrays import UNBOUNDED, Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import ConstraintSpec, Scenario

_MOST_CENTRAL = 2000


def local_constraint(spec: ConstraintSpec | None, ids: Sequence[str], dimension: int) -> Constraint | None:
    if spec is not None and spec.data is not None and spec.projection is None:
        raise InputError("constraint.data: is for constraint.projection, which is missing.")
    if spec is None or (spec.lower is None and spec.upper is None and spec.projection is None):
        return None
    lower, upper = (
        np.zeros((len(ids), 1))
        + (none if given is None else rows_of(given, len(ids), dimension, f"constraint.{key}"))
        for key, given, none in (("lower", spec.lower, -UNBOUNDED), ("upper", spec.upper, UNBOUNDED))
    )
    if (empty := (lower > upper) | (lower >= UNBOUNDED) | (upper <= -UNBOUNDED)).any():
        row, place = np.argwhere(empty)[0]
        where = f"agent {ids[row]}" + f", at x[{place}]" * (dimension > 1)
        raise InputError(
            f"constraint.lower: is above constraint.upper for {where}, so the limits leave no point."
        )
    if spec.projection is None:
        return Constraint(lower=lower, upper=upper)
    calls = calls_of({"projection": spec.projection}, spec.data, len(ids), "constraint")
    constraint = Constraint(lower=lower, upper=upper, projection=calls)
    _check_projection(constraint, ids, dimension)
    return constraint


def _check_projection(constraint: Constraint, ids: Sequence[str], dimension: int) -> None:
    """A function that only returns some point of the set would lead the agents to another optimum."""
    points = (
        np.random.default_rng(0).normal(size=(8, len(ids), dimension))
        * np.geomspace(0.1, 1e3, 8)[:, None, None]
    )
    try:
        nearest = np.array([constraint.project(x) for x in points])
    except Exception as error:
        raise InputError(
            f"constraint.projection: {describe(error).removeprefix('constraint.projection: ')}"
        ) from error
    away, sizes = points - nearest, np.linalg.norm(nearest, axis=2) + np.linalg.norm(points, axis=2)
    angles = np.einsum("pav,pqav->pqa", away, nearest[None] - nearest[:, None])
    if (wrong := ~(angles <= 1e-6 * sizes[None] * sizes[:, None]).all(axis=(0, 1))).any():
        raise InputError(
            f"constraint.projection: that of agent {ids[wrong.argmax()]} does not return the nearest point "
            "of a convex set."
        )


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
