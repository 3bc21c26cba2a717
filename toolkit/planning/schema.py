"""The JSON Schema of a scenario file, for editors: draft 7, with the keys of every rule, objective and fault.

It checks names, types and ranges. Lengths, files, and whether a rule suits the costs, show only in planning.
"""

from collections.abc import Mapping
from typing import Any

from tickmesh.nodes.faults import FAULTS
from tickmesh.nodes.objectives import OBJECTIVES, Objective
from tickmesh.nodes.objectives.constrained import Constrained
from tickmesh.nodes.objectives.convex import Resource
from tickmesh.nodes.objectives.dispatch import Dispatch
from tickmesh.nodes.objectives.function import Coded, Function
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.nodes.objectives.quadratic import Quadratic
from tickmesh.nodes.objectives.sparse import SparseQuadratic
from tickmesh.nodes.rules import RULES, Rule
from tickmesh.planning.costs.coded import ConvexSpec, FunctionSpec, ResourceSpec
from tickmesh.planning.costs.dispatch import DispatchSpec
from tickmesh.planning.costs.variables import VariablesSpec
from tickmesh.planning.data.datasets import DataSpec
from tickmesh.planning.data.readings import ReadingsFile
from tickmesh.planning.data.series import SeriesFile
from tickmesh.planning.field_docs import NUMBERS, Schema, described
from tickmesh.planning.graph.generators import FAMILIES
from tickmesh.planning.setting import PRIVATE, PrivateSpec
from tickmesh.protocol.scenario import Scenario
from tickmesh.tuning.tuner import AUTO, Spread, takes_spread


def scenario_schema() -> Schema:
    """It covers the plug-ins that are loaded."""
    schema = described(Scenario)
    tables = schema["properties"]
    tables["$schema"] = {"type": "string", "description": "Where an editor finds this schema."}
    tables["graph"]["properties"]["kind"]["enum"] = [*FAMILIES, None]
    tables["graph"]["oneOf"] = [_given(key) for key in ("kind", "edges", "file")]
    _tell_apart(tables["algorithm"], "name", {name: rule_keys(RULES[name]) for name in RULES})
    _tell_apart(tables["objective"], "kind", objective_keys())
    _tell_apart(tables["faults"]["items"], "kind", {kind: described(FAULTS[kind]) for kind in FAULTS})
    change = tables["changes"]["items"]
    change |= {"if": _given("file"), "then": _beside(described(SeriesFile), change)}
    numbers = {"type": ["number", "array"], "items": NUMBERS}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "tickmesh scenario",
        **schema,
        "definitions": {"numbers": numbers},
    }


def rule_keys(cls: type[Rule]) -> Schema:
    table = _joined(described(cls), Spread) if takes_spread(cls) else described(cls)
    keys = table["properties"]
    for key in [key for key in keys if hasattr(cls, f"auto_{key}")]:
        about = {word: keys[key].pop(word) for word in ("description", "default") if word in keys[key]}
        forms = keys[key].get("anyOf", [keys[key]])
        keys[key] = {"anyOf": [*forms, {"const": AUTO}], "default": AUTO} | about
        table["required"] = [other for other in table.get("required", ()) if other != key]
    return table


def objective_keys() -> dict[str, Schema]:
    """By kind, as a scenario states them. `Constrained` is only ever made from a `[constraint]`."""
    kinds = {kind: _stated(OBJECTIVES[kind]) for kind in OBJECTIVES if kind != Constrained.kind}
    return kinds | {PRIVATE: described(PrivateSpec)}


def _stated(cls: type[Objective]) -> Schema:
    """It follows `costs.build_objective`."""
    own = described(cls)
    about = {"description": own.get("description", "")}
    if issubclass(cls, Coded):
        spec = FunctionSpec if issubclass(cls, Function) else ConvexSpec
        return described(ResourceSpec if issubclass(cls, Resource) else spec) | about
    if cls is Dispatch:
        return described(DispatchSpec) | about
    if issubclass(cls, LinearModel):  # with `shares`, the rows are already dealt out
        return about | {"if": {"not": _given("shares")}, "then": described(DataSpec), "else": own}
    if cls is Quadratic:
        return _joined(own, VariablesSpec)
    if cls is SparseQuadratic:
        own["required"].remove("dimension")
    elif "values" in cls.model_fields and "file" not in cls.model_fields:
        if "values" in own.get("required", ()):
            own["required"].remove("values")
            own["oneOf"] = [_given("values"), _given("file")]
        return _joined(own, ReadingsFile)
    return own


def _given(key: str) -> Schema:
    return {"required": [key], "properties": {key: {"not": {"type": "null"}}}}


def _joined(table: Schema, other: Any) -> Schema:
    """With another table's keys, as optional ones."""
    more = {key: one for key, one in described(other)["properties"].items() if key not in table["properties"]}
    return table | {"properties": table["properties"] | more}


def _beside(table: Schema, shared: Schema) -> Schema:
    """The table, with room for the keys that all of its sort share."""
    if "if" in table:
        return table | {branch: _beside(table[branch], shared) for branch in ("then", "else")}
    return table | {"properties": {key: {} for key in shared["properties"]} | table["properties"]}


def _tell_apart(table: Schema, tag: str, variants: Mapping[str, Schema]) -> None:
    """Check an open table against the variant that its key `tag` names."""
    table["properties"][tag]["enum"] = [*variants, *([] if tag in table.get("required", ()) else [None])]
    table["allOf"] = [
        {"if": {"required": [tag], "properties": {tag: {"const": name}}}, "then": _beside(variant, table)}
        for name, variant in variants.items()
    ]
    # Some editors follow no conditions, and a rule need not be named. So the table itself lists every key.
    owners: dict[str, list[str]] = {}
    for name, variant in variants.items():
        for part in (variant, variant.get("then", {}), variant.get("else", {})):
            for key in part.get("properties", ()):
                owners.setdefault(key, []).append(name)
    for key, names in owners.items():
        table["properties"].setdefault(key, {"description": f"For {', '.join(dict.fromkeys(names))}."})
    parts = (part for one in variants.values() for part in (one, one.get("then", {})))
    table["additionalProperties"] = any(part.get("additionalProperties") is True for part in parts)
