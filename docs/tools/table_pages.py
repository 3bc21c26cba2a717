"""The pages that list the keys of tables: those of a scenario, the result and the messages."""

import json
from collections.abc import Container, Iterator
from typing import Literal, get_args, get_origin

import numpy as np
from markup import quoted, table

import tickmesh
from tickmesh.nodes.faults import FAULTS
from tickmesh.nodes.rules import RULES, Rule
from tickmesh.nodes.rules.base import StepSchedule
from tickmesh.planning.data.datasets import DataSpec
from tickmesh.planning.data.series import SeriesFile
from tickmesh.planning.field_docs import Schema, described, docstring, flowed
from tickmesh.planning.schema import objective_keys, rule_keys, scenario_schema
from tickmesh.protocol import messages as wire
from tickmesh.protocol.arrays import RawArray
from tickmesh.protocol.audit import Wave
from tickmesh.protocol.outcome import Outcome
from tickmesh.protocol.readout import PooledTotals, Readout
from tickmesh.protocol.scenario import AlgorithmSpec, ChangeSpec, FaultSpec, ObjectiveSpec


def _keys(schema: Schema, but: Container[str] = ()) -> str:
    def default(key: str, about: Schema) -> str:
        if key in schema.get("required", ()):
            return "required"
        value = about.get("default", [])
        return (
            ""
            if value in ([], "")
            else f"`{f'{value:.4g}' if isinstance(value, float) else json.dumps(value)}`"
        )

    def meaning(about: Schema) -> str:
        text = about["description"].partition("\n\n")[0]
        choices = [choice for choice in about.get("enum", ()) if choice is not None]
        return text if all(f"{choice}" in text for choice in choices) else f"{text} One of {quoted(choices)}."

    keys = {key: about for key, about in schema["properties"].items() if key not in but}
    return table(
        ["key", "default", "meaning"],
        ([f"`{key}`", default(key, one), meaning(one)] for key, one in keys.items()),
    )


def scenario() -> Iterator[str]:
    schema = scenario_schema()
    yield "# Scenario keys"
    yield (
        "[Writing a scenario](../guides/scenarios.md) shows these in use. Paths are relative to the "
        "scenario file."
    )
    yield _keys(schema, but=["$schema"])
    yield (
        "[Objectives](objectives.md), [rules](rules.md) and [faults](faults.md) have a page each for the "
        "keys of `objective`, `algorithm` and `faults`."
    )
    for name in ("graph", "weights", "constraint", "run", "analysis", "expect", "explore"):
        yield f"## {name.capitalize()}"
        yield schema["properties"][name]["description"].partition("\n\n")[2]
        yield _keys(schema["properties"][name])
    change = described(ChangeSpec)
    yield from ("## Changes", change["description"], _keys(change))
    yield from ("With `file`:", _keys(described(SeriesFile), but=change["properties"]))


def objectives() -> Iterator[str]:
    yield "# Objectives"
    yield (
        "`[objective]` gives each agent its cost, and the network minimises their sum. A list has an entry "
        "for each agent, in the graph's order, and one number stands for all agents. Agents start at 0 "
        "unless it says otherwise. [Your own problem](../guides/problems.md) has examples."
    )
    yield _keys(described(ObjectiveSpec))
    for kind, schema in sorted(objective_keys().items()):
        if not kind.startswith("sparse-"):  # the planner makes these from the plain kinds
            yield from (f"## {kind}", schema["description"])
            yield "It takes the [keys for learning](#keys-for-learning)." if "if" in schema else _keys(schema)
    learning = described(DataSpec)
    yield from ("## Keys for learning", learning["description"], _keys(learning))


def rules() -> Iterator[str]:
    yield "# Rules"
    yield (
        "A rule is one agent's update in one tick. [Choosing a rule](../guides/rules.md) says which to "
        'take, and [tuning](../explanation/tuning.md) how `"auto"` becomes a number.'
    )
    yield (
        "Rows of x are agents, and g = ∇f(x) row by row. x⁺ and x⁻ are the next and the last tick's "
        "values. W holds the weights, W̃ = (I + W)/2, P is the projector on the constraint, and σ = ‖W − "
        "P‖. m and L are the least and greatest curvature of any cost. dᵢ is an agent's degree, d their "
        "mean, and λ₂ the Laplacian's second eigenvalue. Sums over j run over the neighbours that an agent "
        "hears: inᵢ of them, while outᵢ hear it."
    )
    header = ["rule", "exact", "costs", "subspace", "changing weights", "own steps", "one-way links"]
    yield table([*header, "exchanges", "vectors sent"], map(_traits, RULES.classes()))
    yield _keys(described(AlgorithmSpec))
    for cls in RULES.classes():
        schema = rule_keys(cls)
        yield from (f"## {cls.name}", schema["description"], _keys(schema))
        yield f"It is also called {quoted(cls.aliases)}." if cls.__dict__.get("aliases") else ""
    yield from ("## Step schedules", "`step` may be a table with these keys.", _keys(described(StepSchedule)))


def _traits(cls: type[Rule]) -> list[str]:
    """What it sends is counted in a run."""
    pair, width, ticks = {"kind": "path", "nodes": 2}, 100, 4
    sent = tickmesh.simulate(
        {
            "graph": pair,
            "objective": {"kind": "average", "values": np.eye(2, width)},
            "algorithm": {"name": cls.name},
            "run": {"ticks": ticks, "tolerance": 0},
        }
    ).traffic
    costs = {"smooth": "smooth", "composite": "smooth, `l1`, limits", "nonsmooth": "any"}[cls.costs]
    traits = (cls.subspace, cls.varying, cls.own_steps and "step" in cls.model_fields, cls.directed)
    exact = "yes" if cls.exact else "from the critical λ" if cls.limits_pull else "no"
    return [
        f"[`{cls.name}`](#{cls.name})",
        exact if cls.uses_cost or "bias" not in vars(cls) or cls.model_fields else "for the average",
        costs if cls.uses_cost else "ignored",
        *("yes" if trait else "no" for trait in traits),
        f"{sent['messages'] / 2 / ticks:.0f}",
        f"{sent['numbers'] / 2 / ticks / width:.0f}",
    ]


def faults() -> Iterator[str]:
    yield "# Faults"
    yield (
        "Each `[[faults]]` table has these keys, and those of its kind. Faults are seeded, so `simulate` "
        "and `run` give the same bits as long as no deadline is missed. See [what each rule "
        "survives](../explanation/faults.md)."
    )
    yield _keys(described(FaultSpec))
    for kind in (kind for kind in FAULTS if FAULTS[kind].kind == kind):
        schema = described(FAULTS[kind])
        dishonest = " Its agents do not count towards the optimum while it lasts." * (not FAULTS[kind].honest)
        yield from (f"## {kind}", schema["description"] + dishonest, _keys(schema))


def result() -> Iterator[str]:
    yield "# The result"
    yield (
        "`--json` prints this, a [run record](records.md) holds it as `result.json`, and a "
        "[`Result`](python.md#result) has the same attributes. [Verdicts](../explanation/verdicts.md) says "
        "what each `status` means."
    )
    rows = [[f"`{key}`", docstring(Outcome, key)] for key in Outcome.model_fields]
    rows.insert(3, ["`estimates`", "A list of numbers for each agent that is still in the run."])
    yield table(["key", "meaning"], rows)


def messages() -> Iterator[str]:
    yield "# Messages"
    yield '[The protocol](protocol.md) says when each is sent, and what "Endless" and "Experiments" mark.'
    parts = {
        "From a node to the coordinator": get_args(wire.ToCoordinator),
        "From the coordinator to a node": [cls for cls in get_args(wire.ToNode) if cls is not wire.Heartbeat],
        "Between nodes": [wire.Values, Wave],
        "Parts of messages": [
            *(cls for cls in wire.Model.__subclasses__() if "type" not in cls.model_fields),
            Readout,
            PooledTotals,
        ],
    }
    for title, models in parts.items():
        yield f"## {title}"
        for cls in models:
            kinds = dict(cls.__annotations__)
            yield f"### {get_args(kinds.pop('type'))[0] if 'type' in kinds else cls.__name__}"
            yield flowed(cls.__doc__)
            rows = (
                [f"`{key}`", _sort(kind), _wire_default(cls, key), docstring(cls, key)]
                for key, kind in kinds.items()
            )
            yield table(["key", "type", "default", "meaning"], rows)


def _wire_default(cls: type, key: str) -> str:
    field = (cls.model_fields if issubclass(cls, wire.BaseModel) else cls.__dataclass_fields__)[key]
    plain = isinstance(field.default, int | float | str | list | dict | None)
    return (
        f"`{json.dumps(field.default)}`"
        if plain
        else "zeros"
        if callable(field.default_factory)
        else "required"
    )


def _sort(kind: object) -> str:
    """A field's type, in the words of JSON."""
    names = {int: "integer", float: "number", str: "text", bool: "boolean", list: "list", dict: "object"}
    if kind == wire.FloatArray or kind == wire.IntArray:
        return "array" if kind == wire.FloatArray else "integer array"
    if kind == RawArray:
        return "packed array, which need not be finite"
    if get_origin(kind) is Literal:
        return quoted(get_args(kind))
    if isinstance(kind, type) and issubclass(kind, wire.BaseModel):
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    if get_origin(kind) is list:
        return f"list of {_sort(get_args(kind)[0])}"
    return names.get(get_origin(kind) or kind) or _sort(get_args(kind)[0])
