"""Quadratic objectives as scenarios state them: over all variables, or over those that each agent names."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.quadratic import Quadratic
from tickmesh.nodes.objectives.sparse import SparseQuadratic
from tickmesh.planning.costs.kinds.base import Context, Keys, Statement, for_all
from tickmesh.planning.field_docs import Schema, described, joined
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Numbers
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import plain
from tickmesh.protocol.tables import Table, Whole


class VariablesSpec(Table):
    variables: list[list[Annotated[Whole, Field(lt=limits.DIMENSION)]]]
    """For each agent, the indices from 0 of the variables that it uses. `linear` and `hessian` then cover
    those in that order, or all. List them if the costs will change under the reduced form."""
    linear: list[Numbers]
    hessian: list[Numbers] | Numbers


class QuadraticStatement(Statement):
    """With the key `variables`, it becomes the sparse kind."""

    of = Quadratic

    def parse(self, keys: Keys, context: Context) -> Objective:
        if _names_variables(keys):
            return SparseStatement(SparseQuadratic).parse(keys, context)
        objective = for_all(self.cls, keys, context)
        _check_hessians(objective.per_agent(), context.topology)
        return objective

    def schema(self) -> Schema:
        return joined(described(self.cls), VariablesSpec)


class SparseStatement(Statement):
    """Unless `dimension` is given, the agents' lists have yet to be padded to one length."""

    of = SparseQuadratic

    def parse(self, keys: Keys, context: Context) -> Objective:
        fields = _sparse_fields(keys, context.topology) if _names_variables(keys) else keys
        objective = for_all(self.cls, fields, context)
        _check_hessians(objective.per_agent(), context.topology)
        return objective

    def schema(self) -> Schema:
        own = described(self.cls)
        own["required"].remove("dimension")
        return own


def _names_variables(keys: Keys) -> bool:
    return "variables" in keys and "dimension" not in keys


def _check_hessians(fields: dict[str, Floats], topology: Topology) -> None:
    hessian, dimension = fields["hessian"], fields["linear"].shape[-1]
    if hessian.shape[1:] not in ((1,), (dimension,), (dimension, dimension)):
        raise InputError(
            f"objective.hessian: each agent needs a number, {dimension} numbers or a {dimension} × "
            f"{dimension} matrix, to match linear."
        )
    size = np.abs(hessian).reshape(len(hessian), -1).max(axis=1)
    if (
        hessian.ndim == 3
        and (skew := np.abs(hessian - hessian.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-12 * size).any()
    ):
        raise InputError(
            f"objective.hessian: the matrix of agent {topology.named(skew)[0]} is not symmetric."
        )
    least = (np.linalg.eigvalsh(hessian) if hessian.ndim == 3 else hessian).min(axis=1)
    if (concave := least < -1e-12 * size).any():
        raise InputError(
            f"objective.hessian: the cost of agent {topology.named(concave)[0]} is not convex: it has "
            "a negative eigenvalue."
        )


def _sparse_fields(params: dict[str, Any], topology: Topology) -> dict[str, Any]:
    """The fields of a `SparseQuadratic`. The numbers cover an agent's own variables, or else all."""
    spec, size = VariablesSpec.parse(plain(params), "objective"), len(topology.ids)
    shared = not isinstance(spec.hessian, list) and not spec.hessian.ndim
    hessians = [np.asarray(spec.hessian)] * size if shared else list(spec.hessian)
    for key, entries in (("variables", spec.variables), ("linear", spec.linear), ("hessian", hessians)):
        if len(entries) != size:
            raise InputError(
                f"objective.{key}: has {len(entries)} entries, and the graph {counted(size, 'agent')}."
            )
    if not (width := max(map(len, spec.variables))):
        raise InputError("objective.variables: no agent uses any variable.")
    dimension = 1 + max(max(own, default=0) for own in spec.variables)
    whole = any(c.size != len(own) for c, own in zip(spec.linear, spec.variables, strict=True))
    if whole := whole and len({c.size for c in spec.linear}) == 1 and spec.linear[0].size >= dimension:
        dimension = spec.linear[0].size

    variables = np.full((size, width), -1.0)
    linear, hessian = np.zeros((size, width)), np.zeros((size, width, width))
    for row, (agent, own) in enumerate(zip(topology.ids, spec.variables, strict=True)):
        if len(set(own)) < len(own):
            raise InputError(f"objective.variables: agent {agent} names a variable twice.")
        c, h = _own_terms(spec.linear[row], hessians[row], own, dimension if whole else None, agent)
        variables[row, : len(own)], linear[row, : len(own)], hessian[row, : len(own), : len(own)] = own, c, h
    return {"linear": linear, "hessian": hessian, "variables": variables, "dimension": dimension}


def _own_terms(c: Floats, h: Floats, own: list[int], whole: int | None, agent: str) -> tuple[Floats, Floats]:
    """One agent's c and H over its own variables. `whole` is their size, if they were given over all."""
    count = whole or len(own)
    if c.size != count or c.ndim > 1:
        raise InputError(f"objective.linear: agent {agent} needs {counted(count, 'number')}, not {c.size}.")
    if h.shape not in ((), (count,), (count, count)):
        raise InputError(
            f"objective.hessian: agent {agent} needs a number, {count} numbers or a {count} × {count} matrix."
        )
    c, matrix = c.reshape(count), h if h.ndim == 2 else h * np.eye(count)
    if whole is None:
        return c, matrix
    used = (c != 0) | (h.ndim > 0) & (matrix.any(axis=0) | matrix.any(axis=1))
    if stray := sorted(set(np.flatnonzero(used).tolist()) - set(own)):
        raise InputError(f"objective.variables: the cost of agent {agent} also uses variable {stray[0]}.")
    return c[own], matrix[np.ix_(own, own)]
