"""`tickmesh hvac`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from tickmesh.cli import app
from tickmesh.cli.options import Dashboard, Hosts, Json, Port
from tickmesh.protocol.errors import InputError

_CSV, _PLOT, _PAGE = "hvac.csv", "hvac.png", "report.html"


def _file(name: str, text: str) -> Any:
    return Option(name, metavar="FILE", help=text)


@app.command()
def hvac(
    context: Context,
    building: Annotated[
        Path | None,
        Argument(
            metavar="[BUILDING]",
            help="A building file. Default: an office of ten zones. With --energyplus, only settings.",
        ),
    ] = None,
    days: Annotated[
        list[str] | None, Option("--day", metavar="NAME", help="Only this day: summer, shoulder or winter.")
    ] = None,
    faults: Annotated[
        list[str] | None,
        Option(
            "--fault", metavar="stuck|offline", help="Also run this fault, under a plain and a robust rule."
        ),
    ] = None,
    example: Annotated[bool, Option("--example", help="Print the built-in building file, to edit.")] = False,
    log: Annotated[
        list[Path] | None, _file("--log", "Replay a building system's export instead. Several are joined.")
    ] = None,
    points: Annotated[Path | None, _file("--points", "Which columns of the log hold what.")] = None,
    model: Annotated[
        str | None,
        Option("--model", metavar="quadratic|physical", help="The cost for a log. Default: quadratic."),
    ] = None,
    sweep: Annotated[
        bool, Option("--sweep", help="Sweep dgcg's θ, from one shared set-point to one for each zone.")
    ] = False,
    clusters: Annotated[
        int | None,
        Option("--clusters", min=1, metavar="K", help="For --sweep. Default: found from the data."),
    ] = None,
    simulate: Annotated[bool, Option("--simulate", help="Run the agents in this process.")] = False,
    hosts: Hosts = None,
    port: Port = 0,
    dashboard: Dashboard = False,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Override a key of the building or points file."),
    ] = None,
    plot: Annotated[Path | None, _file("--plot", "Draw the result, as .png, .svg or .pdf.")] = None,
    csv: Annotated[Path | None, _file("--csv", "Write the result as a table.")] = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help=f"Keep the run record, {_PAGE}, {_PLOT} and {_CSV} here."),
    ] = None,
    as_json: Json = False,
    energyplus: Annotated[
        str | None,
        Option(
            "--energyplus",
            metavar="MODEL",
            help="Let EnergyPlus be the building: office, or an IDF or epJSON file.",
        ),
    ] = None,
    weather: Annotated[
        str | None,
        Option(
            "--weather",
            metavar="W",
            help="For --energyplus: an EPW file, or chicago (the office's default), denver, miami, phoenix, "
            "san-francisco or washington.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option("--start", metavar="MM-DD", help="For --energyplus: the first day. Default: 01-01."),
    ] = None,
    length: Annotated[
        int | None,
        Option("--days", min=1, max=365, metavar="N", help="For --energyplus: how many days. Default: 7."),
    ] = None,
    controllers: Annotated[
        list[str] | None,
        Option(
            "--controller",
            metavar="NAME",
            help="For --energyplus: only this one of fixed, trim-and-respond, agents, commissioned and "
            "as-modelled. May be repeated.",
        ),
    ] = None,
) -> None:
    """Zones agree on their supply-air temperature: in a built-in model, in EnergyPlus, or on a real log."""
    _refuse_clashes(
        {"BUILDING": building, "--day": days, "--fault": faults, "--log": log, "--points": points}
        | {
            "--model": model,
            "--sweep": sweep,
            "--clusters": clusters,
            "--simulate": simulate,
            "--hosts": hosts,
        }
        | {"--port": port, "--dashboard": dashboard, "--example": example, "--json": as_json}
        | {"--energyplus": energyplus is not None, "--weather": weather, "--start": start, "--days": length}
        | {"--controller": controllers}
    )
    if energyplus not in (None, "office") and weather is None:
        raise InputError("--energyplus needs --weather for a model of your own.")
    from tickmesh.hvac.building import OFFICE, read_building, read_controls

    if example:
        print(OFFICE.read_text(encoding="utf-8"), end="")
        return
    plots, sheets = _targets(
        plot,
        csv,
        out,
        inputs=[building, *(log or []), points, *(Path(name) for name in (energyplus, weather) if name)],
    )

    from tickmesh.cli.hvac_page import keep_page, recipe
    from tickmesh.deploy.logs import say
    from tickmesh.hvac.energyplus.comparison import CONTROLLERS, StudySetup, compare
    from tickmesh.hvac.log import read_log
    from tickmesh.hvac.network import Hosting
    from tickmesh.hvac.points import read_points
    from tickmesh.hvac.replay import replay
    from tickmesh.hvac.study import study
    from tickmesh.hvac.sweep import example_zones, logged_zones
    from tickmesh.hvac.sweep import sweep as sweep_theta
    from tickmesh.running.blocking import block_on

    hosting, changes = Hosting(simulate, hosts, port, dashboard, out), tuple(settings or ())
    logged = read_log(log, read_points(points, changes)) if log and points else None
    for line in [*logged.read, *(f"note: {note}" for note in logged.notes)] if logged else ():
        say(line)
    deliver = partial(
        _deliver, as_json, plots, sheets, partial(keep_page, out / _PAGE, recipe(context)) if out else None
    )
    if energyplus is not None:
        controls = read_controls(building, changes)
        trial = block_on(
            StudySetup.read(energyplus, weather or "chicago", start or "01-01", length or 7, controls)
        )
        hosting = Hosting(simulate=hosts is None, hosts=hosts, out=out)
        deliver(block_on(compare(trial, hosting, say, controllers or CONTROLLERS)))
    elif sweep:
        deliver(sweep_theta(logged_zones(logged) if logged else example_zones(changes), clusters))
    elif logged:
        deliver(block_on(replay(logged, model or "quadratic", hosting)))
    else:
        block_on(
            study(read_building(building or OFFICE, changes), hosting, days or (), faults or (), say, deliver)
        )


def _deliver(
    as_json: bool, plots: list[Path], sheets: list[Path], page: Callable[[Any], Path] | None, result: Any
) -> None:
    """`result` is a study, a comparison, a replay or a sweep."""
    from tickmesh.cli.hvac_summaries import summarise
    from tickmesh.cli.output import show_json
    from tickmesh.deploy.logs import say
    from tickmesh.output.sheets import write_csv

    if as_json:
        show_json(result.to_dict())
    else:
        summarise(result)
    for path in sheets:
        write_csv(path, *result.sheet())
    if plots:
        from tickmesh.hvac.figures import figure_of
        from tickmesh.output.style import save

        for path in plots:
            save(figure_of(result), path)
    if written := [*([page(result)] if page else []), *plots, *sheets]:
        say(f"wrote {', '.join(map(str, written))}")
    elif not as_json:
        say("--out DIR keeps this as a page, --plot FILE.png draws it, and --csv FILE writes a table.")


def _refuse_clashes(options: dict[str, object]) -> None:
    given = {name for name, value in options.items() if value}
    for name, needed in (
        ("--log", "--points"),
        ("--points", "--log"),
        ("--model", "--log"),
        ("--clusters", "--sweep"),
        ("--weather", "--energyplus"),
        ("--start", "--energyplus"),
        ("--days", "--energyplus"),
        ("--controller", "--energyplus"),
    ):
        if name in given and needed not in given:
            raise InputError(f"{name} needs {needed}.")
    of_processes = {"--hosts", "--port", "--dashboard"}
    for name, excluded in (
        ("--example", set(options) - {"--example"}),
        ("--log", {"BUILDING", "--day", "--fault", "--dashboard"}),
        ("--sweep", {"BUILDING", "--day", "--fault", "--model", *of_processes}),
        ("--energyplus", {"--day", "--fault", "--log", "--sweep", "--port", "--dashboard"}),
        ("--simulate", of_processes),
    ):
        if name in given and (clashing := sorted(given & excluded)):
            raise InputError(f"{name} does not go with {clashing[0]}.")


def _targets(
    plot: Path | None, csv: Path | None, out: Path | None, inputs: list[Path | None]
) -> tuple[list[Path], list[Path]]:
    """The plots and the tables to write, checked before any work is done."""
    plots, sheets = (
        [path for path in (own, out and out / name) if path] for own, name in ((plot, _PLOT), (csv, _CSV))
    )
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: the name should end in .png, .svg or .pdf.")
    for path in filter(Path.exists, [*plots, *sheets, *([out / _PAGE] if out else [])]):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if any(source and source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is one of the inputs, and would be overwritten. Choose another name.")
        if path not in (plot, csv):
            raise InputError(f"{path} is there already, and is never overwritten. Choose another --out.")
    return plots, sheets
