"""From the keys of an `[objective]` to its class's fields, and the schema of those keys."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.registry import describe
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.planning.data.readings import ReadingsFile, read_readings
from tickmesh.planning.field_docs import Schema, described, given, joined
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.tables import Table, unknown_key

Keys = dict[str, Any]


class Context(NamedTuple):
    """What an objective is built for."""

    topology: Topology
    notes: list[str]
    among_others: bool
    """The topology is a part of the agents, and a file may have rows for the rest."""
    meaning: Meaning


class Statement:
    """How a scenario states objectives of one class, and of its subclasses.

    By default the keys are the fields, and one called `values` may come from a file. A kind needs a statement
    of its own only if users write it otherwise, as a table of data or a MATPOWER case.
    """

    of: ClassVar[type[Objective]] = Objective

    def __init_subclass__(cls) -> None:
        if "of" in cls.__dict__:
            _STATEMENTS[cls.of] = cls

    def __init__(self, cls: type[Objective]) -> None:
        self.cls = cls

    def build(self, keys: Keys, context: Context) -> Objective:
        objective = self.parse(keys, context)
        _try_out(objective, len(context.topology.ids))
        if objective.form() != "smooth" and not _separable(objective):
            raise InputError(
                f"objective {objective.kind}: its non-smooth part ties coordinates together, so no optimum "
                "could be confirmed. Give a set as constraint.projection, or state the cost as a cvxpy "
                "problem."
            )
        return objective

    def parse(self, keys: Keys, context: Context) -> Objective:
        if self._reads_values:
            _read_values(self.cls, keys, context)
        return for_all(self.cls, keys, context)

    def check(self, objective: Objective, ids: Sequence[str]) -> None:
        """Raise an InputError if the objective, now with its constraint, cannot be used."""

    def schema(self) -> Schema:
        own = described(self.cls)
        if not self._reads_values:
            return own
        if "values" in own.get("required", ()):
            own["required"].remove("values")
            own["oneOf"] = [given("values"), given("file")]
        return joined(own, ReadingsFile)

    def schema_of(self, keys: type[Table]) -> Schema:
        """Another table's keys, under the objective's own description."""
        return described(keys) | {"description": described(self.cls).get("description", "")}

    @property
    def _reads_values(self) -> bool:
        return "values" in self.cls.model_fields and "file" not in self.cls.model_fields


_STATEMENTS: dict[type[Objective], type[Statement]] = {Objective: Statement}


def statement_of(cls: type[Objective]) -> Statement:
    return next(_STATEMENTS[base] for base in cls.__mro__ if base in _STATEMENTS)(cls)


def _read_values(cls: type[Objective], keys: Keys, context: Context) -> None:
    """Put `values` in place of the keys that describe a file."""
    own = [*cls.known_keys(), *cls.model_fields]
    source = {key: keys.pop(key) for key in ReadingsFile.known_keys() if key in keys and key not in own}
    if cls.model_config["extra"] == "forbid" and (stray := [key for key in keys if key not in own]):
        raise InputError(f"objective: {unknown_key(stray[0], [*own, *ReadingsFile.known_keys()])}")
    if "file" in source and "values" in keys:
        raise InputError("objective: give values or file, but not both.")
    if source:
        file = ReadingsFile.parse(source, "objective")
        keys["values"], names = read_readings(file, context.topology, context.among_others, context.notes)
        if cls.__module__.startswith("tickmesh."):  # a plug-in's variables need not be its values' columns
            context.meaning.variables = names


def for_all(cls: type[Objective], fields: Keys, context: Context) -> Objective:
    """Give every agent the fields that were stated as one number, and check the others' length."""
    objective, size, repeated = cls.parse(fields, "objective"), len(context.topology.ids), {}
    for name, array in objective.per_agent().items():
        if array.shape == (1, 1) and np.ndim(fields.get(name, 0)) == 0:
            repeated[name] = np.repeat(array, size, axis=0)
        elif len(array) != size:
            raise InputError(
                f"objective.{name}: has {len(array)} entries, and the graph {counted(size, 'agent')}."
            )
    return objective.parse(fields | repeated, "objective") if repeated else objective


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
