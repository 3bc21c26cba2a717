"""Finds EnergyPlus and the files that come with it, and runs it in a process of its own."""

import asyncio
import os
import re
import shutil
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import orjson

from tickmesh.protocol.errors import InputError, TickmeshError

HOME = "TICKMESH_ENERGYPLUS"
_WORKER = Path(__file__).with_name("worker.py")
_FOLDERS = ("pyenergyplus/data/model", "pyenergyplus/data/weather", "ExampleFiles", "WeatherData")
_EXTRA = "pip install 'tickmesh[buildings]'"


def _homes() -> list[Path]:
    """The folders that hold `pyenergyplus`: the one asked for, the extra's, and that of the program."""
    named, spec, program = os.environ.get(HOME), find_spec("pyenergyplus"), shutil.which("energyplus")
    homes = [Path(named).resolve()] if named else []
    homes += [Path(spec.origin).parent.parent] if spec and spec.origin else []
    homes += [Path(program).resolve().parent] if program else []
    found = [home for home in homes if (home / "pyenergyplus" / "api.py").is_file()]
    if named and homes[0] not in found:
        raise InputError(
            f"{HOME}: {named} holds no pyenergyplus. Name the folder of an installed EnergyPlus."
        )
    if not found:
        raise InputError(
            f"EnergyPlus is not installed. Run {_EXTRA}, or set {HOME} to the folder of your own."
        )
    return found


def bundled(name: str) -> Path:
    """A model or weather file that comes with EnergyPlus."""
    for path in (home / folder / name for home in _homes() for folder in _FOLDERS):
        if path.is_file():
            return path
    raise InputError(f"this EnergyPlus comes without {name}. Name a file, or run {_EXTRA}.")


async def expand_templates(folder: Path, subject: str) -> None:
    """Rewrites the folder's in.idf. EnergyPlus's own flag for this needs a file that the extra lacks."""
    home, quiet = _homes()[0], asyncio.subprocess.DEVNULL
    if (program := shutil.which("ExpandObjects", path=home)) is None:
        raise InputError(f"{subject}: it has HVACTemplate objects, and {home} has no ExpandObjects for them.")
    if (dictionary := home / "Energy+.idd").is_file():
        shutil.copy(dictionary, folder)
    process = await asyncio.create_subprocess_exec(program, stdin=quiet, stdout=quiet, cwd=folder)
    await process.wait()
    if (expanded := folder / "expanded.idf").is_file():  # it holds any complaints, which EnergyPlus repeats
        expanded.replace(folder / "in.idf")


class EnergyPlusProcess:
    """One run of EnergyPlus. `subject` names the user's files in errors."""

    def __init__(self, process: asyncio.subprocess.Process, folder: Path, subject: str) -> None:
        self._process, self._folder, self._subject = process, folder, subject

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        if not self._process.stdin.is_closing():  # else `receive` tells why it has ended
            self._process.stdin.write(orjson.dumps(message) + b"\n")

    async def receive(self) -> list[float | None] | None:
        """The readings after the next step, or None once the run is complete."""
        assert self._process.stdout is not None
        if (line := await self._process.stdout.readline()).endswith(b"\n"):
            readings: list[float | None] = orjson.loads(line.replace(b"NaN", b"null"))
            return readings
        if status := await self._process.wait():
            raise self._failure(status)
        return None

    def _failure(self, status: int) -> TickmeshError:
        errors, printed = (
            path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
            for path in (self._folder / "eplusout.err", self._folder / "printed.txt")
        )
        errors = re.sub(r"\n\s*\*\*\s+~~~\s+\*\*", "", errors)  # joins the lines of one message
        if not (severe := re.findall(r"\*\*\s+(?:Severe|Fatal)\s+\*\*(.*)", errors)):
            last = "".join(f"\n  {line[:400]}" for line in printed.strip().splitlines()[-3:])
            return TickmeshError(f"{self._subject}: EnergyPlus ended with status {status}, after:{last}")
        shown = severe if len(severe) <= 4 else [severe[0], *severe[-3:]]
        said = "".join(f"\n  {' '.join(message.split())[:400]}" for message in shown)
        if version := re.search(r"Version: in IDF=\"(.*?)\".*expected=\"(.*?)\"", errors):
            said += f"\nThe model is for EnergyPlus {version[1]}, and this is {version[2]}. {UPDATE}"
        return InputError(f"{self._subject}: EnergyPlus stopped, and said:{said}")


UPDATE = f"Convert it with IDFVersionUpdater, or set {HOME} to the folder of that EnergyPlus."


@asynccontextmanager
async def started(
    folder: Path, subject: str, arguments: list[str], **job: Any
) -> AsyncIterator[EnergyPlusProcess]:
    """EnergyPlus, run in `folder` with these arguments of its command line. `worker.py` explains the job."""
    home, pipe = str(_homes()[0]), asyncio.subprocess.PIPE
    with (folder / "printed.txt").open("wb") as printed:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-I", str(_WORKER)),
            stdin=pipe,
            stdout=pipe,
            stderr=printed,
            cwd=folder,
            limit=2**26,
            start_new_session=True,  # Ctrl-C is for the parent
        )
    try:
        engine = EnergyPlusProcess(process, folder, subject)
        engine.send({"home": home, "arguments": arguments, **job})
        yield engine
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
