"""A user's plug-ins, packed for a machine that does not have them.

Only the user's own scheduler carries them. tickmesh's links never carry code.
"""

import atexit
import shutil
import site
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

from tickmesh.nodes.registry import load_plugins


def _roots(top: str) -> list[Path]:
    """The folders of a loaded package, or the file of a module."""
    found = getattr(sys.modules[top], "__dict__", {})
    return [Path(root) for root in found.get("__path__") or [found.get("__file__")] if root]


def _modules_beside(file: Path) -> list[str]:
    """The loaded modules that lie in a plug-in file's folder, from which it may import."""
    return [
        name
        for name in list(sys.modules)
        if "." not in name and any(root.parent == file.parent and root.stem == name for root in _roots(name))
    ]


def source_of(module: str) -> dict[str, bytes]:
    """The Python files of a loaded module's top-level package, by their path below `sys.path`.

    Nothing for an installed library, which the other machine must have too.
    """
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    return {
        file.relative_to(root.parent).as_posix(): file.read_bytes()
        for root in _roots(module.partition(".")[0])
        if not any(root.is_relative_to(library) for library in libraries)
        for file in (sorted(root.rglob("*.py")) if root.is_dir() else [root])
    }


@dataclass(frozen=True)
class PackedPlugins:
    modules: tuple[str, ...]
    files: tuple[tuple[str, bytes], ...]

    @classmethod
    def of(cls, plugins: Iterable[str]) -> Self:
        """A plug-in file keeps the module name that it has here, so that pickles find its classes."""
        modules, files = [], {}
        for plugin in load_plugins(plugins):
            if plugin in sys.modules:
                modules.append(plugin)
                files.update(source_of(plugin))
                continue
            name = next(
                name
                for name, module in reversed(sys.modules.items())
                if name.startswith("tickmesh_plugin_") and module.__file__ == plugin
            )
            modules.append(name)
            files[f"{name}.py"] = Path(plugin).read_bytes()
            for module in _modules_beside(Path(plugin)):
                files.update(source_of(module))
        return cls(tuple(modules), tuple(files.items()))

    def open(self) -> None:
        """Load the plug-ins in this process."""
        if self.files:
            _unpack(self.files)
        load_plugins(self.modules)


@cache
def _unpack(files: tuple[tuple[str, bytes], ...]) -> None:
    folder = Path(tempfile.mkdtemp(prefix="tickmesh-plugins-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    sys.path.insert(0, str(folder))
