"""The base of everything that a user writes as a table of keys, and its error messages."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from tickmesh.protocol import limits
from tickmesh.protocol.errors import InputError, counted, listing, unknown


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _whole(value: object) -> object:
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def agent_id(label: object) -> str:
    """The id for any label of a networkx graph. A whole number stands for its decimal string."""
    return str(_whole(label))


def _id(value: object) -> object:
    value = _whole(value)
    return value if isinstance(value, float | bool | list | dict | None) else agent_id(value)


Number = Annotated[float, Strict(), Field(allow_inf_nan=False), BeforeValidator(_plain)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, Strict(), Field(ge=0, lt=2**63), BeforeValidator(_whole)]
Count = Annotated[int, Strict(), Field(ge=1, lt=2**63), BeforeValidator(_whole)]
AgentId = Annotated[
    str,
    Field(min_length=1, max_length=limits.ID_LENGTH),
    BeforeValidator(_id, json_schema_input_type=str | int),
]


def _text_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'{name[:40]!r} is no encoding. Give one such as "cp1250" or "shift_jis".') from None
    return name


Encoding = Annotated[str, AfterValidator(_text_encoding)]

_HOMES = {
    "seed": "at the top, above the first table",
    "step": "in [algorithm], if the rule has one",
    "ticks": "in [run]",
    "tolerance": "in [run]",
    "noise": "in [objective]",
    "nodes": "in [graph] or [[faults]]",
}
"""Keys that are easily put in the wrong table."""
_TYPES = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a table",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "string_type": "text",
    "tuple_type": "a list",
}


def unknown_key(key: str, known: list[str]) -> str:
    if key in _HOMES:
        return f"unknown key {key!r}. It belongs {_HOMES[key]}."
    # A rule, an objective or a fault does not see the keys that all of its sort share.
    return unknown("key", key, [*known, *(other for other in _HOMES if other[:-1] == key)])


class Table(BaseModel):
    """A frozen model that answers an unknown key with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_by_name=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys as a user writes them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            known = cls.known_keys()
            for key in data:
                if key not in known and key not in cls.model_fields:
                    raise ValueError(unknown_key(str(key), known))
        return data

    @classmethod
    def parse(cls, data: object, where: str = "") -> Self:
        """Validate `data`, or raise an `InputError` that names the key below `where`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error, data, where)) from None


def explain(error: ValidationError, data: object, where: str = "") -> str:
    """The most telling of a validation's complaints, as 'key: what is wrong'."""

    def path(location: tuple[int | str, ...], missing: bool) -> list[int | str]:
        # pydantic mixes the names of a union's members into the location; keep the real keys.
        steps: list[int | str] = []
        here: Any = data
        for step in location:
            in_list = isinstance(here, list | tuple) and isinstance(step, int) and step < len(here)
            if in_list or (isinstance(here, Mapping) and step in here):
                steps.append(step)
                here = here[step]
        return [*steps, location[-1]] if missing else steps

    found = [(path(item["loc"], item["type"] == "missing"), item) for item in error.errors()]
    steps, worst = max(found, key=lambda pair: (len(pair[0]), not _is_mismatch(pair[1])))
    key = (where + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)).lstrip(
        "."
    )
    if worst["type"] == "missing":
        text = "is missing."
    elif worst["type"] == "value_error":
        text = str(worst["ctx"]["error"])
    else:
        rivals = [item for place, item in found if place == steps and _is_mismatch(item)]
        wishes = list(dict.fromkeys(map(_wish, rivals if _is_mismatch(worst) else [worst])))
        given = " ".join(repr(worst["input"])[:60].split())
        text = f"should be {listing(wishes, last='or')}, not {given}."
        if key == "faults" and isinstance(worst["input"], Mapping):
            text = "should be a list of tables. In TOML, write [[faults]] with two brackets."
    return f"{key}: {text}" if key else text


def _is_mismatch(complaint: ErrorDetails) -> bool:
    """Whether the value is of another sort altogether, as it is for all but one member of a union."""
    return complaint["type"].endswith(("_type", "literal_error"))


def _wish(complaint: ErrorDetails) -> str:
    kind, bounds = complaint["type"], complaint.get("ctx", {})
    if kind.endswith(("too_short", "too_long")):
        sort, unit = ("text", "character") if kind.startswith("string") else ("a list", "item")
        if "min_length" in bounds:
            return f"{sort} of at least {counted(bounds['min_length'], unit)}"
        return f"{sort} of at most {counted(bounds['max_length'], unit)}"
    return _TYPES.get(kind) or complaint["msg"].removeprefix("Input should be ")
