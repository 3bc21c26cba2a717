"""From what a user has (a file, tables, a networkx graph) to a checked `Scenario`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.nodes.faults import Fault
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.calls import CODED_KINDS, name_of
from tickmesh.nodes.rules import Rule
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.scenario import Scenario, file_keys
from tickmesh.protocol.tables import agent_id
from tickmesh.readers.document import check_nesting, read_document, with_settings
from tickmesh.readers.memory import within_memory
from tickmesh.scenarios import BUILT_IN

Source = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def scenario(source: Source | None = None, /, **tables: Any) -> Scenario:
    """A scenario from a file, a built-in example's name or a dictionary; from tables given by name; or from
    both.

    A table given by name replaces the source's, and None removes it. `algorithm`, `objective` and a fault's
    `kind` may be instances of plug-in classes, and lists may be numpy arrays. `graph` may be a networkx
    graph: an agent's id is its label as text, the order is that of `graph.nodes`, and attributes are ignored.
    """
    if isinstance(source, Scenario):
        if not tables:
            return source
        source = source.model_dump(exclude_none=True)
    with within_memory(), blame(source):
        if not isinstance(source, Mapping | str | os.PathLike | None):
            raise InputError(
                f"a scenario is a path, a dictionary or a Scenario, not a {type(source).__name__}. "
                "Build one with tickmesh.scenario(graph=..., objective=...)."
            )
        if source is None or isinstance(source, Mapping):
            document, folder = dict(source or {}), Path()
        else:
            document, folder = _read(Path(source)), Path(source).parent
        document |= tables
        check_nesting(document, "scenario")
        document |= {name: _named(document[name]) for name in ("objective", "constraint") if name in document}
        return _checked({key: as_table(one) for key, one in document.items() if one is not None}, folder)


def read_scenario(path: Path, settings: Sequence[str] = ()) -> Scenario:
    """A file with `--set` overrides. Paths in it are relative to the file, and in a setting to here."""
    with blame(path):
        return _checked(with_settings(_read(path), settings), path.parent)


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put the scenario file's name before the errors raised inside."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | os.PathLike) or str(error).startswith(f"{Path(source)}:"):
            raise
        raise InputError(f"{Path(source)}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    if not os.path.isfile(path) and str(path) in BUILT_IN:
        path = BUILT_IN[str(path)]
    elif not os.path.exists(path) and str(path) == path.stem:
        raise InputError(f"no such file, and {unknown('example', str(path), BUILT_IN)}")
    return _anchored(read_document(path), path.parent)


def _checked(document: dict[str, Any], folder: Path) -> Scenario:
    document = _anchored(document, Path())
    document.pop("$schema", None)  # how a JSON file names its schema to an editor
    return Scenario.parse(document).read_in(os.path.abspath(folder))


def _anchored(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    document = {name: _copied(table) for name, table in document.items()}
    for name, table, key in file_keys(document):
        if "://" in str(file := table[key]):
            raise InputError(f"{name}.{key}: should be a path. Download the file first.")
        path = folder / os.path.expanduser(file)
        if not os.path.exists(path):  # a scenario written on Windows
            path = folder / str(file).replace("\\", "/")
        table[key] = os.path.abspath(path)
    return document


def _copied(table: Any) -> Any:
    if isinstance(table, list):
        return [dict(one) if isinstance(one, Mapping) else one for one in table]
    return dict(table) if isinstance(table, Mapping) else table


def _named(table: Any) -> Any:
    """A scenario holds only names and numbers, so functions are entered under names."""

    def name(value: Any) -> Any:
        if isinstance(value, list | tuple) and any(map(callable, value)):
            return [name(item) for item in value]
        return name_of(value) if callable(value) else value

    if not isinstance(table, Mapping) or table.get("kind") not in (None, *CODED_KINDS):
        return table
    if hasattr(np.ravel(np.array(table.get("problem") or 0, dtype=object))[0], "solve"):
        raise InputError(
            "objective.problem: give a function that takes the shared variable and returns the problem, as "
            "in lambda x: cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(x - 1)))."
        )
    return {key: name(value) for key, value in table.items()}


def as_table(value: Any) -> Any:
    if isinstance(value, Rule | Objective | Fault):
        key = "name" if isinstance(value, Rule) else "kind"
        if not hasattr(value, key):
            raise InputError(
                f'{type(value).__name__} has no {key}. Give the class one, as in {key} = "mine".'
            )
        return {key: getattr(value, key)} | value.model_dump(by_alias=True, exclude_none=True)
    if isinstance(value, Mapping) and isinstance(value.get("kind"), Fault):
        return {**value, **as_table(value["kind"])}
    if isinstance(value, list | tuple):
        return [as_table(item) for item in value]
    if hasattr(value, "is_directed"):
        return {
            "nodes": list(map(agent_id, value)),
            "edges": [tuple(map(agent_id, ends)) for ends in value.edges()],
            "directed": value.is_directed() or None,
        }
    return value
