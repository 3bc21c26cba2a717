"""Users' functions as parts of a cost. Only their names and their data cross the wire."""

import itertools
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from math import prod
from typing import Any, Self, TypeVar

import numpy as np

from tickmesh.nodes.registry import Registry
from tickmesh.protocol.arrays import Floats, Numbers, numbers
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.messages import PackedCost
from tickmesh.protocol.tables import Table

F = TypeVar("F", bound=Callable[..., Any])
Data = Mapping[str, Any]
CODED_KINDS = ("function", "cvxpy", "resource", "coupled")
"""The objectives that are stated by users' functions."""


class Named:
    """A function, as a class, so that it is found and loaded as plug-ins are."""

    call: Callable[..., Any]


FUNCTIONS: Registry[Named] = Registry("function")
"""Those that a plug-in has declared. They stay for good."""
_GIVEN: weakref.WeakValueDictionary[str, Callable[..., Any]] = weakref.WeakValueDictionary()
"""Those that were given as Python objects. A closure may hold much data, so it goes when nothing needs it."""
_NAMES: dict[int, str] = {}
"""Their names, by `id`."""
_SERIALS = itertools.count()


class _FunctionName(str):
    """A function's name, which keeps the function alive for as long as a scenario holds the name."""

    call: Callable[..., Any]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def function(call: F) -> F:
    """Lets a scenario name this function, wherever the plug-in that defines it is loaded."""
    enter(call.__name__, call)
    return call


def enter(name: str, call: Callable[..., Any]) -> None:
    FUNCTIONS.add(name, type(name, (Named,), {"call": staticmethod(call), "__module__": "user"}))


def name_of(call: Callable[..., Any]) -> str:
    """The name by which a function that is given in Python is known, while it or the name is in use."""
    name = str(getattr(call, "__name__", type(call).__name__)).strip("<>")
    if name in set(FUNCTIONS) and FUNCTIONS[name].call is call:
        return name
    if not type(call).__weakrefoffset__:  # as a numpy ufunc, it takes no weak reference
        call = partial(call)
    if id(call) not in _NAMES:
        _NAMES[id(call)] = f"{name}#{next(_SERIALS)}"
        _GIVEN[_NAMES[id(call)]] = call
        weakref.finalize(call, _NAMES.pop, id(call))
    holder = _FunctionName(_NAMES[id(call)])
    holder.call = call
    return holder


def look_up(name: str) -> Callable[..., Any]:
    if (call := _GIVEN.get(name)) is not None:
        return call
    try:
        return FUNCTIONS[name].call
    except InputError:
        known = [other for other in FUNCTIONS if "#" not in other]
        problem = unknown("function", name, known) if known else f"unknown function {name!r}."
        raise InputError(
            f"{problem} Put @tickmesh.function above it, and load its file with --plugin."
        ) from None


class Calls(Table):
    """For each agent, a function for each role, and arrays of any shape to call them with."""

    functions: list[str]
    keys: list[str]
    chosen: Numbers
    """Agents × roles: places in `functions`."""
    data: Numbers
    """Each agent's arrays, flattened, one after another. Zeros pad the rows."""
    shapes: Numbers
    """Agents × keys: whether its numbers are whole, its number of axes or −1, and their lengths."""

    @classmethod
    def of(cls, names: Sequence[Sequence[str]], data: Sequence[Data]) -> Self:
        """Both have an entry for each agent. Raises a ValueError that names the entry at fault."""
        functions = {name: place for place, name in enumerate(dict.fromkeys(np.ravel(names).tolist()))}
        keys = list(dict.fromkeys(key for own in data for key in own))
        arrays = [{key: _array(own[key], key) for key in keys if key in own} for own in data]
        axes = max((array.ndim for own in arrays for array in own.values()), default=0)
        flat = np.zeros((len(data), max(sum(array.size for array in own.values()) for own in arrays) or 1))
        shapes = np.full((len(data), len(keys) or 1, 2 + axes), -1.0)
        for row, own in enumerate(arrays):
            end = 0
            for key, array in own.items():
                flat[row, end : (end := end + array.size)] = array.ravel()
                shapes[row, keys.index(key), : 2 + array.ndim] = (
                    array.dtype.kind == "i",
                    array.ndim,
                    *array.shape,
                )
        chosen = np.array([[functions[name] for name in own] for own in names], dtype=float)
        return cls(functions=list(functions), keys=keys, chosen=chosen, data=flat, shapes=shapes)

    @cached_property
    def names(self) -> list[list[str]]:
        return [[self.functions[place] for place in own] for own in self.chosen.astype(int).tolist()]

    @cached_property
    def arguments(self) -> list[dict[str, Any]]:
        """Each agent's data as it was given, with lists as arrays that cannot be changed."""
        arguments: list[dict[str, Any]] = [{} for _ in self.data]
        for own, flat, shapes in zip(arguments, self.data, self.shapes.astype(int).tolist(), strict=True):
            end = 0
            for key, (whole, axes, *lengths) in zip(self.keys, shapes, strict=False):
                if axes >= 0:
                    array = flat[end : (end := end + prod(lengths[:axes]))].reshape(lengths[:axes])
                    array = array.astype(int if whole else float)
                    array.flags.writeable = False
                    own[key] = array if axes else array.item()
        return arguments

    @cached_property
    def _functions(self) -> list[list[Callable[..., Any]]]:
        return [[look_up(name) for name in own] for own in self.names]

    def call(self, row: int, role: int, x: Any) -> Any:
        return self._functions[row][role](x, **self.arguments[row])

    def updated(self, row: int, changes: Data) -> Self:
        """The new arrays may have other shapes than the old."""
        data = list(self.arguments)
        if stray := [key for key in changes if key not in data[row]]:
            raise InputError(unknown("key", stray[0], data[row]))
        data[row] = {**data[row], **changes}
        try:
            return self.of(self.names, data)
        except ValueError as error:
            raise InputError(str(error)) from None

    def shared(self) -> dict[str, Any]:
        return {"functions": self.functions, "keys": self.keys}

    def each(self, prefix: str = "") -> dict[str, Floats]:
        return {f"{prefix}{key}": getattr(self, key) for key in ("chosen", "data", "shapes")}

    @classmethod
    def from_cost(cls, cost: PackedCost, prefix: str = "") -> Self:
        arrays = {key: cost.each.get(f"{prefix}{key}") for key in ("chosen", "data", "shapes")}
        return cls.parse(cost.shared["calls"] | arrays, "objective")


def functions_in(cost: PackedCost | None) -> list[str]:
    """The names of all that a cost or a constraint calls."""

    def within(shared: Mapping[str, Any]) -> list[str]:
        inner = (name for key in ("cost", "constraint") if key in shared for name in within(shared[key]))
        return [*shared.get("calls", {}).get("functions", []), *inner]

    ours = (*CODED_KINDS, "constrained", "constraint")
    return within(cost.shared) if cost and cost.kind in ours else []


def _array(value: object, key: str) -> Any:
    try:
        array = np.asarray(value) if hasattr(value, "__array__") else value
        floats = numbers(array)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    return floats.astype(int) if np.asarray(array).dtype.kind in "iu" else floats
