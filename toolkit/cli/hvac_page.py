"""The page that `tickmesh hvac --out` keeps, with the command that repeats the study."""

import shlex
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from typer import Context

from tickmesh.hvac.accounts import account
from tickmesh.hvac.energyplus.comparison import Comparison
from tickmesh.hvac.replay import Replay
from tickmesh.hvac.study import Study
from tickmesh.hvac.sweep import Sweep
from tickmesh.output.files import write_file
from tickmesh.readers.text import read_text
from tickmesh.reports.study import STUDY, StoredStudy

_SETTINGS_FILES = ("building", "points")
_FILES = (*_SETTINGS_FILES, "log", "energyplus", "weather")
_NO_EFFECT = ("plot", "csv", "out", "as_json", "dashboard", "port")


class Recipe(NamedTuple):
    command: str
    files: dict[str, str]


def recipe(context: Context) -> Recipe:
    """The page may be sent on, so it names files without their folders, and holds those with settings."""
    words, files = ["tickmesh", "hvac"], {}
    for parameter in context.command.params:
        name, flag = parameter.name, [parameter.opts[0]] * parameter.opts[0].startswith("--")
        if name in _NO_EFFECT or not (given := context.params.get(name or "")):
            continue
        for value in given if isinstance(given, list | tuple) else [given]:
            words += flag + [Path(value).name if name in _FILES else str(value)] * (value is not True)
        if name in _SETTINGS_FILES and Path(given).is_file():  # a pipe can be read only once
            files[Path(given).name] = read_text(Path(given))
    return Recipe(shlex.join(words), files)


def keep_page(path: Path, made_by: Recipe, result: Study | Comparison | Replay | Sweep) -> Path:
    title, sections = account(result)
    study = StoredStudy(title=title, sections=sections, version=version("tickmesh"), **made_by._asdict())
    write_file(path.with_name(STUDY), study.model_dump_json().encode())
    write_file(path, study.page().encode(errors="replace"))
    return path
