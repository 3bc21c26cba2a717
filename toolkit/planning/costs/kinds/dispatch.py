"""The generators and demands of a `dispatch`, from its keys or from a MATPOWER case."""

from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.dispatch import UNIT_KEYS, Dispatch
from tickmesh.planning.costs.kinds.base import Context, Keys, Statement, for_all
from tickmesh.planning.field_docs import Schema
from tickmesh.protocol.arrays import UNBOUNDED, Floats, Numbers, numbers
from tickmesh.protocol.errors import InputError, counted, listing
from tickmesh.protocol.tables import Encoding, Table
from tickmesh.readers.matpower import read_case


class DispatchSpec(Table):
    file: str | None = None
    """A MATPOWER case with polynomial or piecewise linear costs, in place of the other keys. It can be
    `graph.file` too. A bus's demand is its Pd and its shunt's Gs."""
    encoding: Encoding | None = None
    """That of a text file, such as `"cp1250"`. By default UTF-8, UTF-16 or Windows-1252 is detected."""
    demand: Any = None
    """For each agent a number, or a vector over the periods. So are the costs and limits."""
    profile: Numbers | None = None
    """A factor on the demand for each period."""
    quadratic: Any = None
    """The cost of p². By default 0."""
    linear: Any = None
    """The cost of p. By default 0."""
    constant: Any = None
    """The fixed cost. By default 0."""
    lower: Any = None
    """The least that the agent makes. By default 0."""
    upper: Any = None
    """The most; 0 if it only consumes. By default there is no limit."""


class DispatchStatement(Statement):
    """Each agent has one generator, or those of its bus in a MATPOWER case."""

    of = Dispatch

    def parse(self, keys: Keys, context: Context) -> Objective:
        fields = _fields(keys, context.topology, context.notes, context.among_others)
        if keys.get("file") is not None:
            context.meaning.units = {"unit": "$/MWh", "decision_unit": "MW"}
        return for_all(self.cls, fields, context)

    def schema(self) -> Schema:
        return self.schema_of(DispatchSpec)


def _fields(
    params: dict[str, Any], topology: Topology, notes: list[str], among_others: bool
) -> dict[str, Floats]:
    spec, size = DispatchSpec.parse(params, "objective"), len(topology.ids)
    given = {
        key: _periods(key, value, size)
        for key in ("demand", *UNIT_KEYS)
        if (value := getattr(spec, key)) is not None
    }
    if spec.file is not None:
        if stray := [key for key in given if key != "demand"]:
            raise InputError(f"objective.{stray[0]}: does not go with file, which has the generators.")
        fields = _from_case(Path(spec.file), spec.encoding, topology, notes, among_others) | given
    elif "demand" not in given:
        raise InputError("objective.demand: is missing. Give it, or a MATPOWER case as file.")
    else:
        costly = "quadratic" in given or "linear" in given
        defaults = {key: np.zeros((size, 1)) for key in UNIT_KEYS} | {
            "upper": np.full((size, 1), UNBOUNDED * costly)
        }
        fields = {key: one if key == "demand" else one[:, :, None] for key, one in (defaults | given).items()}
    if spec.profile is not None and (spec.profile.ndim != 1 or not spec.profile.size):
        raise InputError("objective.profile: needs a number for each period, by which the demand is scaled.")
    profile = np.ones((1, 1)) if spec.profile is None else spec.profile[None]
    lengths = {key: one.shape[1] for key, one in (fields | {"profile": profile}).items() if one.shape[1] > 1}
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"objective: the periods differ: {listing([f'{key} has {n}' for key, n in lengths.items()])}."
        )
    periods = max(lengths.values(), default=1)
    fields["demand"] = fields["demand"] * profile
    fields = {key: np.repeat(one, periods // one.shape[1], axis=1) for key, one in fields.items()}
    for key, wrong, text in (
        ("quadratic", fields["quadratic"] < 0, "is below 0, so its cost is not convex"),
        ("lower", fields["lower"] > fields["upper"], "is above its upper"),
    ):
        if wrong.any():
            raise InputError(
                f"objective.{key}: that of agent {topology.ids[int(np.argwhere(wrong)[0, 0])]} {text}."
            )
    return fields


def _periods(key: str, value: Any, size: int) -> Floats:
    """Agents × periods. Some agents may give one number where others give a vector."""
    listed = isinstance(value, list | tuple) or np.ndim(value) > 0
    if listed and len(value) != size:
        raise InputError(
            f"objective.{key}: has {len(value)} entries, and the graph {counted(size, 'agent')}. Each "
            "agent's is a number, or a list over the periods."
        )
    rows = []
    for place, own in enumerate(value if listed else [value]):
        try:
            rows.append(np.atleast_1d(numbers(own, endless=key in ("lower", "upper"))))
        except ValueError as error:
            raise InputError(f"objective.{key}{f'[{place}]' * listed}: {error}") from None
    periods = max(len(row) for row in rows) or 1
    for place, row in enumerate(rows):
        if row.shape not in ((1,), (periods,)):
            raise InputError(
                f"objective.{key}[{place}]: needs a number, or one for each of {counted(periods, 'period')}."
            )
    return np.array([np.broadcast_to(row, periods) for row in rows * (1 if listed else size)])


def _from_case(
    path: Path, encoding: str | None, topology: Topology, notes: list[str], among_others: bool
) -> dict[str, Floats]:
    """The agents are the buses, by their numbers or else in order."""
    case, size = read_case(path, encoding), len(topology.ids)
    notes += [f"{path.name}: {note}" for note in case.notes]
    row = {bus: topology.number[bus] for bus in case.demand if bus in topology.number}
    if len(row) < size and len(case.demand) == size:
        notes.append(f"{path.name}: its buses are dealt to the agents in the graph's order.")
        row = {bus: place for place, bus in enumerate(case.demand)}
    elif len(row) < size or (len(case.demand) > size and not among_others):
        raise InputError(
            f"{path}: has {len(case.demand):,} buses, and the graph {counted(size, 'agent')}, of which "
            f"{len(row):,} are among them. Use the case as graph.file too."
        )
    units: list[list[tuple[float, ...]]] = [[] for _ in range(size)]
    for bus, *unit in case.units:
        if bus in row:
            units[row[bus]].append(tuple(unit))
    most = max(1, *map(len, units))
    table = np.array([own + [(0.0,) * len(UNIT_KEYS)] * (most - len(own)) for own in units])
    demand = np.zeros((size, 1))
    demand[list(row.values()), 0] = [case.demand[bus] for bus in row]
    return {"demand": demand} | {key: table[:, None, :, place] for place, key in enumerate(UNIT_KEYS)}
