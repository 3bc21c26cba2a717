"""Small pieces of HTML that the report and a notebook share. Every text that comes in is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from tickmesh.coordinator.entries import Ending
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import agents_named
from tickmesh.protocol.outcome import Outcome, Score

_VARIABLES = 6


def distance(value: float | None) -> str:
    return "–" if value is None else f"{value:.2g}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"


def facts(outcome: Outcome) -> list[tuple[str, str]]:
    """The headline figures, each with its label."""
    pairs = [("ticks", f"{outcome.ticks:,}"), ("epochs", str(outcome.epochs))]
    pairs += [(name, distance(getattr(outcome, name))) for name in ("error", "disagreement")]
    pairs += [("error bound", distance(outcome.error_bound))] * (outcome.error is None)
    pairs += merits(outcome.cost, outcome.scores)
    pairs += [("seconds", f"{outcome.seconds.ticks:.2f}")] * bool(outcome.seconds.ticks)
    named = {"lost": outcome.lost, "left": outcome.left, "suspects": outcome.suspects}
    return pairs + [(name, agents_named(agents)) for name, agents in named.items() if agents]


def merits(cost: float | None, scores: Mapping[str, Score] | None) -> list[tuple[str, str]]:
    """How good the answer is in the problem's own terms, as plain text with labels."""
    pairs = [] if cost is None else [("cost", f"{cost:.9g}")]
    for rows, score in (scores or {}).items():
        if "rmse" in score:
            pairs.append((f"{rows} RMSE", f"{score['rmse']:.6g}"))
        elif "deviance" in score:
            pairs.append((f"{rows} deviance", f"{score['deviance']:.6g}"))
        else:
            pairs.append((f"{rows} accuracy", f"{score['accuracy']:.2%}"))
    return pairs


def coefficient_table(outcome: Outcome) -> tuple[list[str], dict[str, list[float]]]:
    """The header, and each feature's numbers."""
    columns = {"coefficient": outcome.coefficients, "standard error": outcome.standard_errors}
    known = {title: column for title, column in columns.items() if column}
    rows = {name: [column[name] for column in known.values()] for name in outcome.coefficients or {}}
    return ["feature", *known], rows


def answer_tables(outcome: Outcome, most: int) -> dict[str, str]:
    """By title, what the estimates mean: a model's coefficients, decisions, or shared variables."""
    tables = {}
    if outcome.coefficients:
        header, numbers = coefficient_table(outcome)
        rows = [[name, *(f"{one:.8g}" for one in own)] for name, own in islice(numbers.items(), most)]
        tables["Coefficients"] = table(header, rows) + _part(most, len(numbers))
    if decisions := list((outcome.decisions or {}).items()):
        periods = len(decisions[0][1])
        header = [f"period {place + 1}" for place in range(periods)] if periods > 1 else ["amount"]
        rows = [[agent, *(f"{one:.8g}" for one in own[:most])] for agent, own in decisions[:most]]
        tables["Decisions"] = table(["agent", *header[:most]], rows) + _part(most, len(decisions))
    if shared := outcome.shared:
        rows = [[name, _numbers(value, most)] for name, value in islice(shared.items(), most)]
        tables["Shared variables"] = table(["name", "value"], rows) + _part(most, len(shared))
    return tables


def _numbers(value: Any, most: int) -> str:
    """Row by row."""
    flat = np.ravel(value).tolist()
    return ", ".join([*(f"{one:.8g}" for one in flat[:most]), *["…"] * (len(flat) > most)])


def _part(shown: int, size: int) -> str:
    return f'<p class="muted">The first {shown:,} of {size:,}.</p>' * (shown < size)


def estimates_table(ending: Ending, most: int, labels: Sequence[str] | None = None) -> str:
    """The first `most` agents and the first few variables."""

    def cells(x: Floats) -> list[str]:
        return ["–" if number != number else f"{number:.8g}" for number in x[:_VARIABLES].tolist()]

    size, dimension = ending.x.shape
    names = ending.outcome.variables or [f"x[{index}]" for index in range(min(dimension, _VARIABLES))]
    header = ["agent", *names[:_VARIABLES]]
    rows = [[agent, *cells(x)] for agent, x in zip(ending.ids[:most], ending.x, strict=False)]
    if labels:
        header.insert(1, "label")
        rows = [[agent, label, *rest] for (agent, *rest), label in zip(rows, labels, strict=False)]
    if size <= most and dimension <= _VARIABLES:
        return table(header, rows)
    shown = f"{len(rows):,} of {size:,} agents, and {min(dimension, _VARIABLES)} of {dimension:,} variables."
    return f'{table(header, rows)}<p class="muted">{shown}</p>'
