"""The command line. A command imports what it needs when it runs, so that `--help` answers at once."""

import atexit
import gc
import sys
import time
from importlib import import_module
from typing import Annotated

try:
    import logging
    from pkgutil import iter_modules

    import typer

    from tickmesh.cli.interruption import interruptible
    from tickmesh.deploy.cluster import leaving_by_exit
    from tickmesh.deploy.logs import configure_logs, structured
    from tickmesh.protocol.errors import InputError, TickmeshError
    from tickmesh.readers.memory import within_memory
except KeyboardInterrupt:  # before `main` can take it
    sys.exit(130)

BEGAN = time.monotonic()
_FIRST = ("demo", "example", "run", "simulate", "inspect", "certify", "tune", "compare", "drill", "report")
app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print("tickmesh", import_module("tickmesh").__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Networks of agents that optimise together. Start with: tickmesh demo"""


def _find_commands() -> None:
    """`--help` lists them as a new user meets them, each with its whole first line."""
    commands = import_module("tickmesh.cli.commands")
    for module in iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    for command in app.registered_commands:
        command.short_help = (command.callback.__doc__ or "").partition("\n")[0]
    places = {name: place for place, name in enumerate(_FIRST)}
    app.registered_commands.sort(
        key=lambda one: places.get(getattr(one.callback, "__name__", ""), len(places))
    )


@leaving_by_exit()
def main() -> None:
    atexit.register(gc.freeze)  # Python's last collections, over all the libraries, would delay every exit
    try:
        with interruptible(), within_memory():
            sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
            configure_logs()
            _find_commands()
            app(prog_name="tickmesh")
    except TickmeshError as error:
        failure = error
    except KeyboardInterrupt:
        sys.exit(130)
    else:
        return
    if structured():
        logging.getLogger("tickmesh").error(failure)
    else:
        print(f"error: {failure}", file=sys.stderr)
    sys.exit(2 if isinstance(failure, InputError) else 1)
