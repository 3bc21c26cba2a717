"""`tickmesh connect`, and `tickmesh building`, which gives it something to connect to."""

from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from tickmesh.cli import app
from tickmesh.cli.environment import TokenFile, credential_from, single
from tickmesh.cli.options import Settings
from tickmesh.protocol.errors import InputError, counted, unknown

if TYPE_CHECKING:
    from collections.abc import Coroutine

    from tickmesh.connect.points import Site
    from tickmesh.connect.status import Status

Host = Annotated[str, Option("--host", metavar="ADDRESS", help="The address to listen on; 0.0.0.0 for all.")]


@app.command()
def connect(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="The points file.")] = None,
    check: Annotated[bool, Option("--check", help="Read every point once, report, and end.")] = False,
    write: Annotated[bool, Option("--write", help="Write the set-point. Default: only advise.")] = False,
    log: Annotated[
        Path | None, Option("--log", metavar="FILE", help="Also append each write to this file, as JSON.")
    ] = None,
    scenario: Annotated[
        bool, Option("--scenario", help="Print the scenario for the zones' coordinator, and end.")
    ] = False,
    port: Annotated[
        int | None,
        Option("--port", min=0, max=65535, metavar="PORT", help="Serve the live floor plan on this port."),
    ] = None,
    host: Host = "127.0.0.1",
    token_file: TokenFile = None,
    ca: Annotated[Path | None, single("--ca", "FILE", "The authority of the nodes' certificates.")] = None,
    cert: Annotated[Path | None, single("--cert", "FILE", "A certificate for the floor plan (PEM).")] = None,
    key: Annotated[Path | None, single("--key", "FILE", "The certificate's private key (PEM).")] = None,
    settings: Settings = None,
    as_json: Annotated[
        bool, Option("--json", help="Print a line of JSON for each interval; with --check, one in all.")
    ] = False,
    discover: Annotated[
        list[str] | None,
        Option(
            "--discover",
            metavar="ADDRESS",
            help="Print a draft points file from this BACnet device's objects, and end. May be repeated.",
        ),
    ] = None,
) -> None:
    """Join a live network to a building's BACnet and MQTT points."""
    if check + write + scenario + bool(discover) > 1:
        raise InputError("give only one of --check, --write, --scenario and --discover.")
    if log is not None and not write:
        raise InputError("--log records the writes, and so needs --write.")
    if discover:
        if file is not None or as_json or port is not None:
            raise InputError("--discover prints a new points file, and takes no FILE, --json or --port.")
        _discover(discover, tuple(settings or ()))
        return
    if file is None:
        raise InputError("name a points file. --discover ADDRESS drafts one from a BACnet device.")

    from tickmesh.cli.output import show, show_json
    from tickmesh.connect.points import read_site
    from tickmesh.connect.writer import check_writable
    from tickmesh.deploy.logs import say
    from tickmesh.planning.sources import blame

    site = read_site(file, tuple(settings or ()))
    if check:
        raise Exit(_check(site, as_json))

    from tickmesh.connect.agents import checked_scenario, node_urls
    from tickmesh.connect.connector import connect_site
    from tickmesh.connect.page import floor_page
    from tickmesh.deploy.tls import server_context

    with blame(file):
        node_urls(site, ca is not None)
        text = checked_scenario(site)
        if write:
            check_writable(site)
    if scenario:
        print(text, end="")
        return
    if log is not None:
        _check_log(log, file)
    if write and "heartbeat" not in site.supply:
        say("note: there is no heartbeat point, so the building cannot tell if this process is killed.")
    token, tls = credential_from(token_file), server_context(cert, key)

    async def work() -> None:
        async with AsyncExitStack() as stack:
            page = None
            if port is not None:
                page = await stack.enter_async_context(floor_page(site, host.strip("[]"), port, token, tls))

            def report(status: "Status") -> None:
                if as_json:
                    show_json(status.to_dict())
                else:
                    show(str(status))

            await connect_site(site, report, write, log, token, ca, page)

    _until_stopped(work())


def _until_stopped(work: "Coroutine[None, None, None]") -> None:
    """The first signal cancels the work, and further ones do not cut its clean-up short."""
    import asyncio
    import signal
    import sys

    async def guarded() -> None:
        task = asyncio.ensure_future(work)
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:  # nohup ignores SIGHUP
                with suppress(NotImplementedError):  # on Windows, where Ctrl-C cancels this task
                    task.get_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with suppress(asyncio.CancelledError):
            await task

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(line_buffering=True)
    # aiomqtt needs a selector, which the default loop of Windows lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(guarded())
    raise Exit(130)


def _check_log(log: Path, points: Path) -> None:
    try:
        if log.exists() and log.samefile(points):
            raise InputError(f"--log {log}: that is the points file. Choose another name.")
        log.open("ab").close()
    except OSError as error:
        raise InputError(f"--log {log}: cannot be written: {error.strerror}.") from None


def _discover(devices: list[str], settings: tuple[str, ...]) -> None:
    import asyncio

    from tickmesh.connect.draft import draft
    from tickmesh.connect.points import Bacnet
    from tickmesh.connect.wiring import needing_extra
    from tickmesh.deploy.logs import say
    from tickmesh.readers.document import with_settings

    with needing_extra():
        from tickmesh.connect.discovery import discover, facing

    devices = list(dict.fromkeys(device.strip() for device in devices))
    addresses = list(map(facing, devices))
    document = with_settings({"bacnet": {"address": addresses[0]}}, settings)
    if set(document) != {"bacnet"}:
        raise InputError("--set: with --discover, only the keys of [bacnet] have an effect.")
    found = asyncio.run(discover(devices, Bacnet.parse(document["bacnet"], "bacnet"), say))
    print(draft(found, document["bacnet"]), end="")


def _check(site: "Site", as_json: bool) -> int:
    import asyncio

    from tickmesh.cli.output import show, show_json, show_table
    from tickmesh.connect.check import check_points
    from tickmesh.connect.points import OUTPUTS
    from tickmesh.deploy.logs import say

    def amount(value: float | None, unit: str | None) -> str:
        return "" if value is None else f"{value:.5g} {unit or ''}"

    if any(point.topic for _, _, point in site.entries):
        say(f"waiting up to {site.interval:g} s for a message on each topic")
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        findings = runner.run(check_points(site))
    problems = sum(one.problem is not None for one in findings)
    if as_json:
        show_json({"ok": not problems, "points": [one._asdict() for one in findings]})
    else:
        rows = [
            [name, point, amount(reading, unit or state) or state or "", amount(value, own), problem or "ok"]
            for name, point, reading, unit, value, own, problem, state in findings
        ]
        show_table([["key", "point", "reads", "which is", "verdict"], *rows])
        tried = any(point.topic and role in OUTPUTS for _, role, point in site.entries)
        sent = "Nothing was written, but for a null to try the delivery" if tried else "Nothing was written"
        show(f"{counted(len(site.entries), 'point')}, {counted(problems, 'problem')}. {sent}.")
    return 1 if problems else 0


@app.command()
def building(
    file: Annotated[
        Path | None, Argument(metavar="[BUILDING]", help="A building file. Default: an office of ten zones.")
    ] = None,
    points: Annotated[bool, Option("--points", help="Print this building's points file, and end.")] = False,
    day: Annotated[
        str | None,
        Option("--day", metavar="NAME", help="The day to repeat. Default: shoulder, or the first."),
    ] = None,
    speed: Annotated[
        float, Option("--speed", metavar="FACTOR", help="How many times as fast as a real building.")
    ] = 120.0,
    watchdog: Annotated[
        int, Option("--watchdog", min=1, metavar="SECONDS", help="Clear a command that has no heartbeat.")
    ] = 20,
    host: Host = "127.0.0.1",
    port: Annotated[int, Option("--port", min=0, max=65535, metavar="PORT", help="The UDP port.")] = 47808,
    settings: Settings = None,
) -> None:
    """Serve the model building as a BACnet/IP device, to try `connect` with no hardware."""
    from tickmesh.connect.model_points import points_file
    from tickmesh.connect.wiring import needing_extra
    from tickmesh.hvac.building import OFFICE, read_building
    from tickmesh.nodes.addresses import own_host

    if not 0.001 <= speed <= 10_000:
        raise InputError(f"--speed {speed:g}: should be from 0.001 to 10000.")
    model = read_building(file or OFFICE, tuple(settings or ()))
    day = day or ("shoulder" if "shoulder" in model.days else next(iter(model.days)))
    if day not in model.days:
        raise InputError(f"--day: {unknown('day', day, model.days)}")
    if points:
        humid = model.days[day].dew_point is not None
        print(points_file(model, f"{own_host(host)}:{port}", speed, humid), end="")
        return
    with needing_extra():
        from tickmesh.connect.model import serve_building
    _until_stopped(serve_building(model, day, speed, watchdog, host, port))
