"""`tickmesh inspect`, `certify` and `tune`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from tickmesh.cli import app
from tickmesh.cli.options import Json, Plugins, ScenarioFile, Settings
from tickmesh.cli.remote import Ray

_QUIET_SECONDS = 2.0


class ProgramSize(StrEnum):
    agents = "agents"
    modes = "modes"


@app.command()
def inspect(
    scenario: ScenarioFile,
    stubborn: Annotated[
        list[int] | None,
        typer.Option(metavar="K", min=1, help="Bound the pull of K stubborn agents. Default: 1, 2 and 3."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Show a network's σ, weak points, safe step and critical lambda."""
    from tickmesh.analysis.inspection import inspection
    from tickmesh.cli.findings import show_inspection
    from tickmesh.cli.inputs import scenario_from

    source = scenario_from(scenario, settings, plugins)
    with _working(scenario) as progress:
        report = inspection(source, stubborn or (1, 2, 3), progress)
    _print(report, as_json, show_inspection)


@app.command()
def certify(
    scenario: ScenarioFile,
    method: Annotated[
        ProgramSize | None,
        typer.Option(help="The semidefinite program: per agent, or of fixed size. Default: by network size."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Prove a rule's worst-case rate and its sensitivity to noise."""
    from tickmesh.analysis.certificate import certificate
    from tickmesh.cli.findings import show_certificate
    from tickmesh.cli.inputs import scenario_from

    source = scenario_from(scenario, settings, plugins)
    with _working(scenario) as progress:
        report = certificate(source, None if method is None else method.value, progress)
    _print(report, as_json, show_certificate)


@app.command()
def tune(
    scenario: ScenarioFile,
    algorithms: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The rules to try. Default: the exact linear ones.")
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    ray: Ray = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write tune.svg and tune.csv here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Rank rules and steps by certified rate, and print the table to paste."""
    from tickmesh.analysis.ranking import keep, ranking
    from tickmesh.cli.findings import show_ranking
    from tickmesh.cli.inputs import scenario_from
    from tickmesh.deploy.logs import say
    from tickmesh.output.files import prepare_folder

    source = scenario_from(scenario, settings, plugins)
    names = None if algorithms is None else [name.strip() for name in algorithms.strip(", ").split(",")]
    if out is not None:
        prepare_folder(out, ["tune"])
    with _working(scenario) as progress:
        report = ranking(source, names, progress, ray, plugins)
    _print(report, as_json, show_ranking)
    if out is not None:
        with redirect_stdout(sys.stderr):  # Ray may still print a warning
            keep(report, out)
        say(f"wrote {out / 'tune.svg'} and {out / 'tune.csv'}")
    elif report["ranking"] and not as_json:
        say("--out DIR plots rate against sensitivity.")


@contextmanager
def _working(scenario: Path) -> Iterator[Callable[[str], None]]:
    """Progress on stderr: a spinner on a terminal, and elsewhere a line now and then."""
    from rich.console import Console
    from rich.text import Text

    from tickmesh.deploy.logs import printable, say
    from tickmesh.planning.sources import blame

    console, spoke = Console(stderr=True), time.monotonic()

    def progress(doing: str) -> None:
        nonlocal spoke
        status.update(Text(printable(doing)))
        if not console.is_terminal and time.monotonic() - spoke > _QUIET_SECONDS:
            say(f"{doing} …")
            spoke = time.monotonic()

    with blame(scenario), redirect_stdout(sys.stderr), console.status("reading the scenario") as status:
        yield progress


def _print(report: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    from tickmesh.cli.output import show_json
    from tickmesh.deploy.logs import say

    for note in report["notes"]:
        say(f"note: {note}")
    (show_json if as_json else show)(report)
