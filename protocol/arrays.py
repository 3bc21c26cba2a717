"""Arrays in models: nested lists of finite numbers, or base64 where number text would be the cost."""

import binascii
import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
import pybase64
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema as schema

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
GRAIN = 4 * float(np.finfo(float).eps)
"""The rounding of a sum, relative to the magnitudes of its terms."""

ROUNDING = 1e-13
"""Relative to a variable's size, what the rounding of a long run leaves uncertain."""

UNBOUNDED = 1e300
"""Stands for infinity in a limit, since JSON has none."""

PACK_FROM = 64
"""Arrays with this many numbers or more travel as base64."""
_MOST_AXES = 8


def pack(array: NDArray[Any]) -> object:
    """The form in which an array is written to the wire."""
    return array.tolist() if 0 < array.size < PACK_FROM else packed(array)


def packed(array: NDArray[Any]) -> object:
    raw = np.ascontiguousarray(array, dtype="<f8" if array.dtype.kind == "f" else "<i8")
    return {"shape": array.shape, "base64": pybase64.b64encode_as_string(raw.tobytes())}


def numbers(value: object, endless: bool = False) -> Floats:
    """A user's number, or nested lists of them, as an array. Raises a ValueError that names the cause."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        array = value.astype(float, copy=False)
    else:
        cells = np.array(value, dtype=object)
        if cells.ndim > _MOST_AXES:
            raise ValueError(f"its lists are nested too deeply. The limit is {_MOST_AXES} levels.")
        all_plain = set(map(type, cells.flat)) <= {int, float}
        for index, cell in enumerate(() if all_plain else cells.flat):
            if isinstance(cell, list | tuple | np.ndarray):
                raise ValueError("the rows differ in length.")
            if isinstance(cell, bool) or not isinstance(cell, int | float | np.number):
                raise ValueError(f"{_entry(index, cells.shape)} is {cell!r}, not a number.")
        try:
            array = cells.astype(float)
        except OverflowError:
            raise ValueError("a number is too large.") from None
    if endless:
        array = np.asarray(np.clip(array, -UNBOUNDED, UNBOUNDED))
    if not (finite := np.isfinite(array)).all():
        index = int(np.argmin(finite))
        raise ValueError(f"{_entry(index, array.shape)} is {array.flat[index]}, not a finite number.")
    return array


def _entry(index: int, shape: tuple[int, ...]) -> str:
    return "entry " + "".join(f"[{i}]" for i in np.unravel_index(index, shape)) if shape else "the value"


def _wire_schema(dtype: np.dtype[Any], cell: schema.CoreSchema, finite: bool = True) -> GetPydanticSchema:
    def unpack(value: Any) -> Any:
        try:
            raw = pybase64.b64decode(value["base64"], validate=True)
        except binascii.Error as error:
            raise ValueError(f"bad base64: {error}") from None
        if len(raw) != 8 * math.prod(value["shape"]):
            raise ValueError("the data do not fill the shape")
        array = np.frombuffer(raw, dtype=dtype).reshape(value["shape"])
        if finite and not np.isfinite(array).all():
            raise ValueError("a number is not finite")
        return array

    def list_of(item: schema.CoreSchema) -> schema.CoreSchema:
        return schema.list_schema(item, fail_fast=True)

    length = schema.int_schema(ge=0, lt=2**31, strict=True)
    encoded = schema.typed_dict_schema(
        {
            "shape": schema.typed_dict_field(schema.list_schema(length, min_length=1, max_length=_MOST_AXES)),
            "base64": schema.typed_dict_field(schema.str_schema()),
        }
    )

    def made_by(make: Callable[[Any], Any], form: schema.CoreSchema) -> schema.CoreSchema:
        return schema.no_info_after_validator_function(make, form)

    vector, listed = list_of(cell), partial(np.array, dtype=dtype)
    forms = [
        made_by(listed, list_of(vector)),
        made_by(listed, vector),
        made_by(unpack, encoded),
        made_by(listed, list_of(list_of(vector))),
    ]
    either = schema.json_or_python_schema(
        schema.union_schema([*forms], mode="left_to_right"), schema.is_instance_schema(np.ndarray)
    )
    return GetPydanticSchema(lambda _type, _handler: either)


FloatArray = Annotated[
    Floats, _wire_schema(np.dtype("<f8"), schema.float_schema(strict=True, allow_inf_nan=False))
]
RawArray = Annotated[Floats, _wire_schema(np.dtype("<f8"), schema.float_schema(strict=True), finite=False)]
"""It may hold infinity and NaN, and is always sent as base64."""
IntArray = Annotated[
    Ints, _wire_schema(np.dtype("<i8"), schema.int_schema(strict=True, ge=-(2**63), lt=2**63))
]

Numbers = Annotated[
    Floats, GetPydanticSchema(lambda _type, _handler: schema.no_info_plain_validator_function(numbers))
]
"""An array that a user writes in a scenario or passes from Python."""


def bounds(value: object) -> Floats:
    return numbers(value, endless=True)


Bound = Annotated[
    Floats, GetPydanticSchema(lambda _type, _handler: schema.no_info_plain_validator_function(bounds))
]
"""As `Numbers`, where `inf` says that there is no limit."""
