"""The page of the public Python names."""

import inspect
from collections.abc import Iterator

from markup import table

import tickmesh
from tickmesh.planning.field_docs import docstring, docstrings, flowed

_FOR_BUILT_INS = {
    "Coordinator": "prepare call",
    "History": "thinned",
    "Objective": "form implements sampled updated with_rows within_limits",
    "Rule": "bias central conserves fades implied largest_safe_step limits_pull outliers_dropped priced "
    "prices proven_bounds restless takes_metric time_constant",
    "Behaviour": "once",
    "Scenario": " ".join([*tickmesh.Scenario.model_fields, "basis"]),
}
"""Members that a user has no need of, or that another page lists."""


def python() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These are the names in `tickmesh.__all__`, all typed. A `source` is a `Scenario`, a dictionary with "
        "[a scenario's keys](scenario.md), a file's path or a built-in example's name. "
        "[Python and plug-ins](../guides/python.md) has examples."
    )
    named = {name: getattr(tickmesh, name) for name in tickmesh.__all__}
    yield "## Functions"
    for name, function in named.items():
        if inspect.isfunction(function):
            yield from (f"### {name}()", f"`{_signature(name, function)}`", flowed(function.__doc__))
    yield "## Classes"
    for name, cls in named.items():
        if inspect.isclass(cls):
            made = _signature(name, cls.__init__) if hasattr(cls, "__aenter__") else ""
            yield from (f"### {name}", made and f"`{made}`", flowed(cls.__doc__))
            yield table(["member", "meaning"], _members(name, cls))
    yield "## Types"
    types = docstrings(tickmesh.Rule.__module__) | docstrings(tickmesh.Objective.__module__)
    others = (name for name, one in named.items() if not (inspect.isclass(one) or inspect.isfunction(one)))
    yield table(["type", "meaning"], ([f"`{name}`", types[name]] for name in others))


def _members(name: str, cls: type) -> Iterator[list[str]]:
    ours = [
        base for base in cls.__mro__ if base.__module__.startswith("tickmesh") and base.__name__ != "Table"
    ]
    members = {one: None for base in reversed(ours) for one in [*inspect.get_annotations(base), *vars(base)]}
    for member in members:
        if member.startswith(("_", "model_")) or member in _FOR_BUILT_INS.get(name, "").split():
            continue
        value = inspect.getattr_static(cls, member, None)
        if text := docstring(cls, member):
            yield [f"`{member}{f' = {value!r}' if isinstance(value, bool | str) else ''}`", text]
        elif inspect.isfunction(value) and value.__doc__:
            yield [f"`{_signature(member, value)}`", flowed(value.__doc__)]
        elif (hasattr(value, "fget") or hasattr(value, "func")) and value.__doc__:
            yield [f"`{member}`", flowed(value.__doc__)]


def _signature(name: str, function: object) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return f"{'await ' * inspect.iscoroutinefunction(function)}{name}{inspect.Signature(bare)}"
