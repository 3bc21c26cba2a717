"""Names for rules, objectives and faults. Only names cross the wire; plug-ins are loaded locally."""

import hashlib
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Generic, TypeVar

from tickmesh.protocol.errors import InputError, unknown

T = TypeVar("T")
ENTRY_POINTS = "tickmesh.plugins"
LOADING = ContextVar("loading", default=False)
"""Whether a plug-in is being imported. It may not start a run then, since every node imports it too."""
_LIBRARIES = {"tickmesh", "numpy", "scipy", "pydantic", *sys.stdlib_module_names}


class Registry(Generic[T]):
    """The classes of one sort, by name. A class enters when it is defined."""

    def __init__(self, sort: str) -> None:
        self._sort = sort
        self._classes: dict[str, type[T]] = {}

    def add(self, name: str, cls: type[T]) -> None:
        taken = self._classes.get(name)
        if taken is not None and taken.__module__.startswith("tickmesh."):
            raise InputError(f"{name!r} is a built-in {self._sort}. Give yours another name.")
        self._classes[name] = cls

    def __getitem__(self, name: str) -> type[T]:
        if name not in self._classes:
            load_entry_points()
        if name not in self._classes:
            raise InputError(f"{unknown(self._sort, name, self)} Load your own with --plugin.")
        return self._classes[name]

    def classes(self) -> list[type[T]]:
        """Each class once, whatever aliases it has, in the order of their names."""
        return [cls for name in self if getattr(cls := self._classes[name], "name", name) == name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._classes))


def import_all(package: str) -> None:
    """Import every module of a package, for the classes that they define."""
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        importlib.import_module(f"{package}.{module.name}")


@cache
def load_entry_points() -> None:
    from importlib.metadata import entry_points

    load_plugins(point.module for point in entry_points(group=ENTRY_POINTS))


def load_plugins(plugins: Iterable[str | Path]) -> list[str]:
    """Import each file or module. Returns names by which another process finds them."""
    names = []
    for plugin in map(str, plugins):
        is_file = plugin.endswith(".py") or Path(plugin).is_file()
        if is_file and not Path(plugin).is_file():
            raise InputError(f"plug-in {plugin}: no such file.")
        name = str(Path(plugin).resolve()) if is_file else plugin
        mark = LOADING.set(True)
        try:
            (_import_file if is_file else importlib.import_module)(name)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name == name:
                raise InputError(f"plug-in {plugin}: no such module. A file's name ends in .py.") from None
            raise InputError(f"plug-in {plugin}: {describe(error)}") from error
        finally:
            LOADING.reset(mark)
        names.append(name)
    return names


def _import_file(path: str) -> None:
    source = Path(path).read_bytes()
    name = "tickmesh_plugin_" + hashlib.sha256(path.encode() + source).hexdigest()[:12]
    if name not in sys.modules:
        module = sys.modules[name] = type(sys)(name)
        module.__file__ = path
        if (folder := str(Path(path).parent)) not in sys.path:
            sys.path.append(folder)  # for the modules beside it; last, so that they hide no others
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise


def describe(error: Exception) -> str:
    """An exception in a user's code, on one line, with the place where it was raised."""
    if isinstance(error, InputError):
        return str(error)
    stack = list(traceback.walk_tb(error.__traceback__))
    users = [step for step in stack if step[0].f_globals.get("__name__", "").split(".")[0] not in _LIBRARIES]
    place = "".join(
        f" ({Path(frame.f_code.co_filename).name}, line {line})" for frame, line in (users or stack)[-1:]
    )
    return f"{type(error).__name__}: {error}{'' if isinstance(error, SyntaxError) else place}"
