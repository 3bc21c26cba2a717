"""Brings users' functions to the processes that their own launcher starts. tickmesh's links carry no code."""

import atexit
import hashlib
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from tickmesh.nodes.objectives.calls import look_up
from tickmesh.protocol.errors import InputError

_LOADER = """import pickle
import sys

from tickmesh.nodes.objectives.calls import FUNCTIONS, enter

if sys.version_info[:2] != {python!r}:  # its bytecode would crash any other
    raise ImportError(
        "the scenario's functions were packed for Python {python[0]}.{python[1]}, and this is another. "
        "Define them at the top level of a plug-in file, under @tickmesh.function."
    )
for name, call in pickle.loads({packed!r}).items():
    if name not in set(FUNCTIONS):
        enter(name, call)
"""


def plugins_for(names: Iterable[str]) -> list[str]:
    """The files and modules that define these functions. A file is written for those that have none."""
    plugins, loose = [], {}
    for name in names:
        call = look_up(name)
        module = getattr(call, "__module__", "__main__")
        if module.startswith("tickmesh_plugin_") and "#" not in name:
            plugins.append(str(sys.modules[module].__file__))
        else:
            loose[name] = call
    if loose:
        source = _LOADER.format(packed=_pickled(loose), python=sys.version_info[:2]).encode()
        path = _folder() / f"functions_{hashlib.sha256(source).hexdigest()[:12]}.py"
        path.write_bytes(source)
        plugins.append(str(path))
    return plugins


def _pickled(calls: dict[str, Callable[..., Any]]) -> bytes:
    """The user's own modules go by value, since another process may not find them."""
    import cloudpickle  # type: ignore[import-untyped]

    homes = {sys.modules.get(getattr(call, "__module__", "")) for call in calls.values()}
    own = [
        home
        for home in homes
        if home is not None
        and home.__name__.partition(".")[0] not in sys.stdlib_module_names
        and "-packages" not in str(getattr(home, "__file__", ""))
        and home.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    for home in own:
        cloudpickle.register_pickle_by_value(home)
    try:
        return bytes(cloudpickle.dumps(calls))
    except Exception as error:  # whatever a closure holds may refuse
        raise InputError(
            f"the functions cannot be handed to other processes: {error}. Define them in a plug-in file, "
            "under @tickmesh.function."
        ) from None
    finally:
        for home in own:
            cloudpickle.unregister_pickle_by_value(home)


@cache
def _folder() -> Path:
    """Only this user can read it."""
    folder = Path(tempfile.mkdtemp(prefix="tickmesh-functions-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
