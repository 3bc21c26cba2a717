"""A record's numbers and figures as files for other programs. Each function gives contents by file name."""

import io
from collections.abc import Mapping

import numpy as np

from tickmesh.coordinator.dashboard.answer import variable_names
from tickmesh.coordinator.entries import HistoryPoint
from tickmesh.output.sheets import csv_bytes
from tickmesh.results.history import History
from tickmesh.results.markup import coefficient_table
from tickmesh.results.records import Recorded

Files = dict[str, bytes]


def export(records: Mapping[str, Recorded], kind: str) -> Files:
    """`kind` is csv, npz, svg or png. With several records, each one's files start with its name."""
    files: Files = {}
    for name, record in records.items():
        prefix = f"{name}-" if len(records) > 1 else ""
        own = (
            _sheets(record) if kind == "csv" else _arrays(record) if kind == "npz" else _figure(record, kind)
        )
        files |= {prefix + file: content for file, content in own.items()}
    if len(records) > 1 and kind != "npz":
        files[f"comparison.{kind}"] = _compared(records, kind)
    return files


def _history(record: Recorded) -> History:
    return History(record.ending.ids, record.commits)


def _variables(record: Recorded) -> list[str]:
    """As the page has them. Those that have no name are x0, x1 and so on."""
    outcome = record.ending.outcome
    if outcome.variables or outcome.decisions:
        return variable_names(record.ending, record.scenario)
    return [f"x{index}" for index in range(record.ending.x.shape[1])]


def _sheets(record: Recorded) -> Files:
    ids, last, variables = record.ending.ids, record.ending.x, _variables(record)
    trajectory = (
        [commit.point.tick, commit.point.epoch, agent, *x.tolist()]
        for commit in record.commits
        for agent, x, absent in zip(
            ids, commit.x, np.isnan(commit.x).sum(axis=1) == commit.x.shape[1], strict=False
        )
        if not absent
    )
    estimates = ([agent, *x.tolist()] for agent, x in zip(ids, last, strict=True) if not np.isnan(x).all())
    events = ([*event[:4], "; ".join(event.agents)] for event in record.events)
    outcome, meaning = record.ending.outcome, {}
    if outcome.coefficients:
        header, numbers = coefficient_table(outcome)
        meaning["coefficients.csv"] = csv_bytes(header, ([name, *own] for name, own in numbers.items()))
    if outcome.decisions:
        rows = ([agent, *own] for agent, own in outcome.decisions.items())
        periods = [f"period {index + 1}" for index in range(last.shape[1])]
        meaning["decisions.csv"] = csv_bytes(["agent", *periods], rows)
    if outcome.shared:
        entries = (
            [name, ",".join(map(str, place)), float(number)]
            for name, value in outcome.shared.items()
            for place, number in np.ndenumerate(value)
        )
        meaning["shared.csv"] = csv_bytes(["name", "index", "value"], entries)
    return meaning | {
        "estimates.csv": csv_bytes(["agent", *variables], estimates),
        "trajectory.csv": csv_bytes(["tick", "epoch", "agent", *variables], trajectory),
        "samples.csv": csv_bytes(HistoryPoint._fields, (commit.point for commit in record.commits)),
        "events.csv": csv_bytes(["tick", "seconds", "kind", "text", "agents"], events),
    }


def _arrays(record: Recorded) -> Files:
    history, buffer = _history(record), io.BytesIO()
    series = {name: value for name, value in vars(history).items() if isinstance(value, np.ndarray)}
    held = History(history.agents, [commit for commit in record.commits if len(commit.x)])
    np.savez_compressed(
        buffer,
        allow_pickle=False,
        agents=np.array(history.agents, dtype=str),
        variables=np.array(_variables(record), dtype=str),
        estimates=record.ending.x,
        x=held.x,
        x_ticks=held.ticks,
        edges=record.topology.edges if record.topology.one_way is None else record.topology.arrows,
        **series,
    )
    return {"run.npz": buffer.getvalue()}


def _figure(record: Recorded, kind: str) -> Files:
    from tickmesh.output.style import render
    from tickmesh.results.figures import run_figure

    figure = run_figure(record.ending, record.scenario, _history(record), record.events)
    return {f"run.{kind}": render(figure, kind)}


def _compared(records: Mapping[str, Recorded], kind: str) -> bytes:
    if kind == "csv":
        keys = ("status", "ticks", "epochs", "error", "disagreement", "reason", "error_bound", "cost")
        outcomes = {name: one.ending.outcome for name, one in records.items()}
        scores = {
            name: {
                f"{part} {key}": one
                for part, score in (own.scores or {}).items()
                for key, one in score.items()
            }
            for name, own in outcomes.items()
        }
        scored = list(dict.fromkeys(label for own in scores.values() for label in own))
        rows = (
            [name, *(getattr(own, key) for key in keys), *map(scores[name].get, scored)]
            for name, own in outcomes.items()
        )
        return csv_bytes(["run", *keys, *scored], rows)
    from tickmesh.output.style import render
    from tickmesh.results.figures import comparison_figure

    return render(comparison_figure({name: _history(record) for name, record in records.items()}), kind)
