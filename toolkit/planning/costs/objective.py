"""From a scenario's `[objective]` to the costs of all agents."""

from typing import Any

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import OBJECTIVES, Objective
from tickmesh.nodes.objectives.dispatch import Dispatch
from tickmesh.nodes.objectives.function import Coded
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.nodes.objectives.quadratic import Quadratic
from tickmesh.nodes.objectives.sparse import SparseQuadratic
from tickmesh.nodes.registry import describe
from tickmesh.planning.costs.coded import coded_objective
from tickmesh.planning.costs.dispatch import dispatch_fields
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.planning.costs.variables import sparse_fields
from tickmesh.planning.data.datasets import learning_fields
from tickmesh.planning.data.readings import ReadingsFile, read_readings
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import ObjectiveSpec
from tickmesh.protocol.tables import unknown_key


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
    params, size = spec.params, len(topology.ids)
    meaning = meaning or Meaning()
    if issubclass(cls, Coded):
        meaning.objective = coded_objective(cls, params, topology.ids)
        meaning.variables = params.get("names")
        return meaning.objective
    if cls is Dispatch:
        params = dispatch_fields(params, topology, notes, among_others)
    elif issubclass(cls, LinearModel) and "shares" not in params:
        kind = spec.kind.removeprefix("sparse-")
        params, meaning.model = learning_fields(kind, params, topology, notes, among_others)
        meaning.variables = meaning.model.variables()
        cls = OBJECTIVES[f"sparse-{kind}" if "columns" in params else kind]
    elif cls in (Quadratic, SparseQuadratic) and "variables" in params and "dimension" not in params:
        cls, params = SparseQuadratic, sparse_fields(params, topology)
    elif "values" in cls.model_fields and "file" not in cls.model_fields:
        params, meaning.variables = _with_readings(cls, params, topology, among_others, notes)
    objective = meaning.objective = _for_all(cls.parse(params, "objective"), params, size)
    if isinstance(objective, Quadratic):
        _check_hessians(objective, topology)
    if isinstance(objective, SparseQuadratic):
        _check_hessians(objective.local, topology)
    _try_out(objective, size)
    if objective.form() != "smooth" and not _separable(objective):
        raise InputError(
            f"objective {objective.kind}: its non-smooth part ties coordinates together, so no optimum could "
            "be confirmed. Give a set as constraint.projection, or state the cost as a cvxpy problem."
        )
    return objective


def _with_readings(
    cls: type[Objective], params: dict[str, Any], topology: Topology, among_others: bool, notes: list[str]
) -> tuple[dict[str, Any], list[str] | None]:
    """Put `values` in place of the keys that describe a file. Also gives the names of its columns."""
    own = [*cls.known_keys(), *cls.model_fields]
    source = {key: params.pop(key) for key in ReadingsFile.known_keys() if key in params and key not in own}
    if cls.model_config["extra"] == "forbid" and (stray := [key for key in params if key not in own]):
        raise InputError(f"objective: {unknown_key(stray[0], [*own, *ReadingsFile.known_keys()])}")
    if "file" in source and "values" in params:
        raise InputError("objective: give values or file, but not both.")
    names = None
    if source:
        params["values"], names = read_readings(
            ReadingsFile.parse(source, "objective"), topology, among_others, notes
        )
    return params, names if cls.__module__.startswith("tickmesh.") else None


def _for_all(objective: Objective, params: dict[str, Any], size: int) -> Objective:
    """Give every agent the fields that were stated as one number, and check the others' length."""
    repeated = {}
    for name, array in objective.per_agent().items():
        if array.shape == (1, 1) and np.ndim(params.get(name, 0)) == 0:
            repeated[name] = np.repeat(array, size, axis=0)
        elif len(array) != size:
            raise InputError(
                f"objective.{name}: has {len(array)} entries, and the graph {counted(size, 'agent')}."
            )
    return objective.parse(params | repeated, "objective") if repeated else objective


def _check_hessians(objective: Quadratic, topology: Topology) -> None:
    hessian, dimension = objective.hessian, objective.linear.shape[-1]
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


def _try_out(objective: Objective, size: int) -> None:
    """Meet a plug-in's mistakes here, and not in every process."""
    try:
        with np.errstate(all="ignore"):
            start = objective.start()
            gradient = objective.subgradients(start, 0.0)[0] if start.ndim == 2 else start
    except Exception as error:
        raise InputError(f"objective {objective.kind}: {describe(error)}") from error
    if start.ndim != 2 or len(start) != size or not 0 < start.shape[1] <= limits.DIMENSION:
        raise InputError(
            f"objective: each of the {size} agents needs 1 to {limits.DIMENSION:,} variables; the "
            f"shape is {start.shape}."
        )
    if np.shape(gradient) != start.shape:
        raise InputError(
            f"objective {objective.kind}: its gradient has the shape {np.shape(gradient)}, not {start.shape}."
        )
    if not np.abs(start).max() < limits.MAGNITUDE:
        raise InputError(
            f"objective: numbers beyond {limits.MAGNITUDE:g} are too large. Rescale the problem."
        )


def _separable(objective: Objective) -> bool:
    """Whether, in a trial, moving every other coordinate leaves the rest of the non-smooth part alone."""
    start = objective.start()
    if start.shape[1] == 1:
        return True

    def rough(z: Floats) -> Floats:
        if objective.form() == "composite":
            return objective.shrink(z, 1.0)
        if objective.implements("prox"):
            return objective.prox(z, np.ones((len(z), 1)))
        return objective.subgradients(z, 0.0)[0]

    z = start + np.random.default_rng(0).normal(0, 10, start.shape)
    moved = z + 7 * (np.arange(z.shape[1]) % 2)
    return bool(np.allclose(rough(z)[:, ::2], rough(moved)[:, ::2], rtol=1e-9, atol=1e-9))
