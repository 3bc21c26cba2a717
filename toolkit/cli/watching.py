"""What the user sees of a run: progress while it goes, then a summary and the exit status."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import typer

from tickmesh.cli.output import EXIT_STATUS, show, show_json, show_table
from tickmesh.coordinator.entries import Commit, Entry, Event
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.journal import Observer
from tickmesh.deploy.logs import printable, say, structured
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import counted, listing
from tickmesh.results.markup import merits
from tickmesh.results.result import Result
from tickmesh.running.entry_log import EntryLog
from tickmesh.running.session import Session

_QUIET_EVENTS = ("epoch", "end")
_AGENTS, _NAMES = 8, 20
"""The most that a summary lists."""

Row = tuple[str, str]


def carry_out(session: Session, out: Path | None, as_json: bool, drive: Callable[[Session], object]) -> None:
    """Run the session with `drive`, print the result, and exit with its status."""
    conclude(watched(session, drive), out, as_json)


def conclude(result: Result, out: Path | None, as_json: bool) -> NoReturn:
    if as_json:
        show_json(result.to_dict())
    else:
        summarise(result, out)
    raise typer.Exit(EXIT_STATUS.get(result.status, 0))


def watched(session: Session, drive: Callable[[Session], object]) -> Result:
    """Ctrl-C gives an `interrupted` result."""
    plan = session.plan
    size = f"{counted(len(plan.topology.ids), 'agent')}, {counted(len(plan.topology.edges), 'link')}"
    say(
        f"{size}; {plan.rule.name} on the {plan.scenario.objective.kind} objective, "
        f"{counted(plan.dimension, 'variable')}"
    )
    try:
        with suppress(KeyboardInterrupt), redirect_stdout(sys.stderr), _progress(plan) as observer:
            session.journal.observers.append(observer)
            drive(session)
    finally:
        result = session.close()
    return result


@contextmanager
def _progress(plan: Plan) -> Iterator[Observer]:
    def log(entry: Entry) -> None:
        if isinstance(entry, Event) and entry.kind not in _QUIET_EVENTS:
            say(f"tick {entry.tick}: {entry.text}")

    if structured():
        yield EntryLog()
        return
    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (
        SpinnerColumn(),
        BarColumn(20),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("waiting for the nodes", total=plan.scenario.run.last_tick)

        def draw(entry: Entry) -> None:
            log(entry)
            if isinstance(entry, Commit):
                point = entry.point
                error = "" if point.error is None else f"  error {point.error:.1e}"
                progress.update(
                    task,
                    completed=point.tick,
                    description=f"tick {point.tick:,}{error}  disagreement {point.disagreement:.1e}",
                )

        yield draw


def _vector(x: Floats) -> str:
    x = x[~np.isnan(x)]
    return "  ".join(f"{number:.6g}" for number in x[:6]) + (f"  … ({len(x)} in all)" if len(x) > 6 else "")


def _listed(rows: Iterable[Row], size: int, most: int) -> list[Row]:
    shown = [(printable(label), text) for label, text in islice(rows, most)]
    return shown + [("", f"and {size - most:,} more; --json prints all")] * (size > most)


def _estimates(result: Result) -> list[Row]:
    if shared := result.shared:
        named = ((f"  {name}", _vector(value.ravel())) for name, value in shared.items())
        return [("shared", ""), *_listed(named, len(shared), _NAMES)]
    vectors = [_vector(x) for x in result.x[:_AGENTS]]
    if result.status == "optimal" and len(set(vectors)) == 1:
        return [("estimate" if result.decisions is None else "price", vectors[0])]
    labels = (f"agent {agent}" for agent in result.agents)
    return _listed(zip(labels, vectors, strict=False), len(result.agents), _AGENTS)


def _by_name(numbers: dict[str, float]) -> list[Row]:
    return _listed(((f"  {name}", f"{one:.6g}") for name, one in numbers.items()), len(numbers), _NAMES)


def _meaning(result: Result) -> list[Row]:
    """The answer in the problem's own terms."""
    rows: list[Row] = []
    named = result.coefficients
    if not (named or result.shared) and result.status == "optimal" and len(result.variables or ()) > 1:
        named = dict(zip(result.variables or (), np.nanmedian(result.x, axis=0).tolist(), strict=True))
    if named:
        rows.append(("coefficients", "in the data's own units") if result.coefficients else ("variables", ""))
        rows += _by_name(named)
    if result.standard_errors:
        rows += [("standard errors", ""), *_by_name(result.standard_errors)]
    if result.decisions:
        active = {agent: own for agent, own in result.decisions.items() if own.any()}
        total = np.sum(list(result.decisions.values()), axis=0)
        rows.append(("decisions", f"{_vector(total)}  in sum"))
        each = ((f"  agent {agent}", _vector(own)) for agent, own in active.items())
        rows += _listed(each, len(active), _AGENTS)
    return rows + merits(result.cost, result.scores)


def summarise(result: Result, out: Path | None = None) -> None:
    show(f"{result.status} at tick {result.ticks:,}. {result.reason}")
    rows = _estimates(result) + _meaning(result)
    rows += [
        (name.replace("_", " "), f"{value:.1e}")
        for name in ("error_bound" if result.error is None else "error", "disagreement")
        if (value := getattr(result, name)) is not None
    ]
    rows += [
        (name, listing(agents)) for name in ("lost", "left", "suspects") if (agents := getattr(result, name))
    ]
    rows.append(
        ("seconds", f"{result.seconds['startup']:.2f} to start, {result.seconds['ticks']:.2f} for the ticks")
    )
    show_table(rows + [("run record", str(out))] * (out is not None), indent="  ")
