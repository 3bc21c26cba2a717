"""Small pieces of HTML that the report and a notebook share. Every text that comes in is escaped."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

from tickmesh.coordinator.dashboard.answer import answer_tables, variable_names
from tickmesh.coordinator.entries import Ending
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import agents_named
from tickmesh.protocol.outcome import Outcome, Score
from tickmesh.protocol.scenario import Scenario

_VARIABLES = 6


def distance(value: float | None) -> str:
    return "–" if value is None else f"{value:.2g}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"


def facts(outcome: Outcome, scenario: Scenario | None) -> list[tuple[str, str]]:
    """The headline figures, each with its label."""
    pairs = [("ticks", f"{outcome.ticks:,}"), ("epochs", str(outcome.epochs))]
    unit = f" {scenario.unit}" if scenario and scenario.unit else ""
    distances = {
        "error": outcome.error,
        "error bound": outcome.error_bound,
        "disagreement": outcome.disagreement,
    }
    pairs += [(name, distance(value) + unit * (value is not None)) for name, value in distances.items()]
    endless = scenario is not None and scenario.run.endless  # its cost is only that of the last readings
    pairs += merits(None if endless else outcome.cost, outcome.scores)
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


def answer(
    ending: Ending, scenario: Scenario | None, most: int, called: Callable[[str], str] = str
) -> dict[str, str]:
    """The answer's tables, by title."""
    return {
        one.title: table(one.columns, [list(map(str, row)) for row in one.rows])
        for one in answer_tables(ending, scenario, most, called)
    }


def estimates_table(
    ending: Ending, scenario: Scenario | None, most: int, labels: Sequence[str] | None = None
) -> str:
    """The first `most` agents and the first few variables."""

    def cells(x: Floats) -> list[str]:
        return ["–" if number != number else f"{number:.8g}" for number in x[:_VARIABLES].tolist()]

    size, dimension = ending.x.shape
    unit = f" ({scenario.unit})" if scenario and scenario.unit else ""
    header = ["agent", *(name + unit for name in variable_names(ending, scenario, _VARIABLES))]
    rows = [[agent, *cells(x)] for agent, x in zip(ending.ids[:most], ending.x, strict=False)]
    if labels:
        header.insert(1, "label")
        rows = [[agent, label, *rest] for (agent, *rest), label in zip(rows, labels, strict=False)]
    if size <= most and dimension <= _VARIABLES:
        return table(header, rows)
    shown = f"{len(rows):,} of {size:,} agents, and {min(dimension, _VARIABLES)} of {dimension:,} variables."
    return f'{table(header, rows)}<p class="muted">{shown}</p>'
