"""The JSON Schema of a scenario file, for editors: draft 7, with the keys of every rule, objective and fault.

It checks names, types and ranges. Lengths, files, and whether a rule suits the costs, show only in planning.
"""

from collections.abc import Mapping

from tickmesh.nodes.faults import FAULTS
from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.objectives.constrained import Constrained
from tickmesh.nodes.rules import RULES, Rule
from tickmesh.planning.costs.kinds.base import statement_of
from tickmesh.planning.data.series import SeriesFile
from tickmesh.planning.field_docs import NUMBERS, Schema, described, given, joined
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
    tables["graph"]["oneOf"] = [given(key) for key in ("kind", "edges", "file")]
    _tell_apart(tables["algorithm"], "name", {name: rule_keys(RULES[name]) for name in RULES})
    _tell_apart(tables["objective"], "kind", objective_keys())
    _tell_apart(tables["faults"]["items"], "kind", {kind: described(FAULTS[kind]) for kind in FAULTS})
    change = tables["changes"]["items"]
    change |= {"if": given("file"), "then": _beside(described(SeriesFile), change)}
    numbers = {"type": ["number", "array"], "items": NUMBERS}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "tickmesh scenario",
        **schema,
        "definitions": {"numbers": numbers},
    }


def rule_keys(cls: type[Rule]) -> Schema:
    table = joined(described(cls), Spread) if takes_spread(cls) else described(cls)
    keys = table["properties"]
    for key in [key for key in keys if hasattr(cls, f"auto_{key}")]:
        about = {word: keys[key].pop(word) for word in ("description", "default") if word in keys[key]}
        forms = keys[key].get("anyOf", [keys[key]])
        keys[key] = {"anyOf": [*forms, {"const": AUTO}], "default": AUTO} | about
        table["required"] = [other for other in table.get("required", ()) if other != key]
    return table


def objective_keys() -> dict[str, Schema]:
    """By kind, as a scenario states them. `Constrained` is only ever made from a `[constraint]`."""
    kinds = {kind: statement_of(OBJECTIVES[kind]).schema() for kind in OBJECTIVES if kind != Constrained.kind}
    return kinds | {PRIVATE: described(PrivateSpec)}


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
