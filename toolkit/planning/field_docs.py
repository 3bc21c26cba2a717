"""A table's JSON Schema, with each key described by the docstring below it.

pydantic can read those itself, but as each class is defined, which would slow the start of every node.
"""

import ast
import inspect
import re
import sys
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from tickmesh.protocol import arrays
from tickmesh.protocol.scenario import plain

Schema = dict[str, Any]
NUMBERS = {"$ref": "#/definitions/numbers"}
"""A number, or lists of them at any depth."""
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_ARRAY = "an array"


def described(cls: type[BaseModel]) -> Schema:
    """Inner tables are written out in place."""
    schema = cls.model_json_schema(schema_generator=_Generator)
    tables = schema.pop("$defs", {})

    def tidy(part: Any, within: tuple[str, ...]) -> Any:
        if isinstance(part, list):
            return [tidy(one, within) for one in part]
        if not isinstance(part, dict):
            return part
        part = {_BOUNDS.get(word, word): one for word, one in part.items() if word != "title"}
        if (name := part.pop("$ref", "").rpartition("/")[2]) and name not in within:
            inner = tidy(tables[name], (*within, name))
            texts = filter(None, (part.get("description"), inner.get("description")))
            return inner | part | {"description": "\n\n".join(texts)}
        for word in part.keys() - {"default", "const", "enum", "properties"}:
            part[word] = tidy(part[word], within)
        if "properties" in part:
            part["properties"] = {key: tidy(one, within) for key, one in part["properties"].items()}
        return _simplified(part)

    return dict(tidy(schema, ()))


def _simplified(part: Schema) -> Schema:
    if part.get("default", 0) is None:
        del part["default"]
    if part.get("exclusiveMaximum") == 2**63:  # no user meets it, and not every editor can read it
        del part["exclusiveMaximum"]
    if part.pop(_ARRAY, False):
        return part | {"anyOf": [NUMBERS]}
    if "prefixItems" in part:  # draft 7 has another word for it
        part["items"] = part.pop("prefixItems")
    forms = [
        inner for one in part.get("anyOf", ()) for inner in (one["anyOf"] if [*one] == ["anyOf"] else [one])
    ]
    if len(forms) == 2 and forms[1] == {"type": "null"} and isinstance(forms[0].get("type"), str):
        del part["anyOf"]
        only: Schema = forms[0] | {"type": [forms[0]["type"], "null"]}
        texts = [one["description"] for one in (part, only) if one.get("description")]
        listed = {"enum": [*only["enum"], None]} if "enum" in only else {}
        return only | part | listed | ({"description": "\n\n".join(texts)} if texts else {})
    return part | {"anyOf": forms} if forms else part


class _Generator(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Schema:
        table, cls = super().model_schema(schema), schema["cls"]
        if "description" in table:
            table["description"] = flowed(table["description"])
        for name, field in cls.model_fields.items():
            key = table.get("properties", {}).get(field.alias or name)
            if key is not None and (text := docstring(cls, name)):
                key.setdefault("description", text)
        return table

    def function_plain_schema(self, schema: Any) -> Schema:
        return {_ARRAY: True} if schema["function"]["function"] in (arrays.numbers, arrays.bounds) else {}

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        """A plug-in's key may have a type that JSON lacks."""
        return {}

    def encode_default(self, dft: Any) -> Any:
        return super().encode_default(plain(dft))


def docstring(cls: type, name: str) -> str:
    """Of an attribute, from the nearest class that has one."""
    found = (docstrings(base.__module__).get(f"{base.__name__}.{name}") for base in cls.__mro__)
    return next(filter(None, found), "")


@cache
def docstrings(module: str) -> dict[str, str]:
    """Of a module's variables by name, and of its classes' attributes as Class.name."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):  # it has no file, as in a notebook
        return {}
    found = {}
    for node in ast.walk(tree):
        body, prefix = getattr(node, "body", None), f"{node.name}." if isinstance(node, ast.ClassDef) else ""
        for pair in pairwise(body if isinstance(body, list) else ()):
            match pair:
                case (
                    ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                    ast.Expr(ast.Constant(str(text))),
                ):
                    found[prefix + name] = flowed(text)
    return found


def flowed(text: str) -> str:
    """Each paragraph on one line. Indented lines, which hold equations, stay as they are."""
    return re.sub(r"(?<=\S)\n(?=\S)", " ", inspect.cleandoc(text))


def given(key: str) -> Schema:
    """The condition that a table has this key."""
    return {"required": [key], "properties": {key: {"not": {"type": "null"}}}}


def joined(table: Schema, other: type[BaseModel]) -> Schema:
    """With another table's keys, as optional ones."""
    more = {key: one for key, one in described(other)["properties"].items() if key not in table["properties"]}
    return table | {"properties": table["properties"] | more}
