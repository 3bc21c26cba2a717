"""The report: one HTML file that holds its own data, styles and scripts, and asks no server for anything."""

from collections.abc import Mapping
from html import escape
from typing import Any

import orjson

from tickmesh.coordinator.dashboard.answer import answer_tables
from tickmesh.coordinator.dashboard.assets import assets
from tickmesh.coordinator.dashboard.scene import subtitle
from tickmesh.output.toml_text import as_toml
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import plain
from tickmesh.reports.frame import card, cut, figure_list, html_page, section
from tickmesh.reports.views import comparison_view, run_view
from tickmesh.results import markup
from tickmesh.results.records import Recorded

_ROWS = 200
_MOST_DIFFERENCES = 30


def report_page(records: Mapping[str, Recorded]) -> str:
    """By name. One record gives its report, and several a comparison."""
    if len(records) == 1:
        ((name, record),) = records.items()
        charts = record.meta.panel.charts if record.meta.panel else ()
        return html_page(name, _run(name, record), {"run": run_view(record), "charts": charts})
    data = {"runs": [comparison_view(name, record) for name, record in records.items()]}
    return html_page(f"{len(records)} runs compared", _comparison(records), data)


def missing(record: Recorded) -> list[str]:
    """What a reader should know to be absent."""
    notes, outcome = list(record.damage), record.ending.outcome
    last = record.commits[-1].point.tick if record.commits else None
    endless = record.scenario is not None and record.scenario.run.last_tick is None  # stopping is its end
    if not record.ended:
        notes.append("There is no verdict: the run was killed, is still going, or its result is lost.")
    elif outcome.status == "interrupted" and not endless:
        notes.append(f"The run was stopped at tick {outcome.ticks:,}, before it reached a verdict.")
    if last is None:
        notes.append("There are no samples, so there are no charts.")
    elif last < outcome.ticks or (record.damage and not record.ended):
        notes.append(f"The samples end at tick {last:,}.")
    return notes


def repeatable(record: Recorded) -> dict[str, Any]:
    """The scenario with the faults that were added by hand, and with "auto" where later epochs used it."""
    if record.scenario is None:
        return {}
    document = record.scenario.model_copy(update={"faults": record.faults}).document()
    if record.meta.algorithm is not None and record.ending.outcome.epochs > 1:
        document["algorithm"] = plain(record.meta.algorithm)
    return document


def _scrolling(content: str, style: str = "") -> str:
    return f'<div class="scroll tall {style}" tabindex="0">{content}</div>'


def _bullets(title: str, style: str, notes: list[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f'<div class="{style}"><h2>{title}</h2><ul>{items}</ul></div>' if notes else ""


def _standing(record: Recorded) -> tuple[str, str]:
    """The word for how it ended, and the state that colours it. A drill is judged by its expectations."""
    if (drill := record.review("")) is None:
        return record.ending.outcome.status, record.ending.outcome.status
    return ("PASS", "optimal") if drill.passed else ("FAIL", "failed")


def _verdict(record: Recorded, name: str = "") -> str:
    outcome, (word, state) = record.ending.outcome, _standing(record)
    text = (
        outcome.reason if word == outcome.status else f"The run ended as {outcome.status}. {outcome.reason}"
    )
    named = f"<b>{escape(name)}</b> " if name else ""
    badge = f'<span class="state" data-state="{state}">{word}</span>'
    return f'<p class="verdict" data-state="{state}">{named}{badge} {escape(text)}</p>'


def _expectations(records: Mapping[str, Recorded]) -> str:
    rows = [
        [*[name] * (len(records) > 1), "met" if check.passed else "NOT MET", check.text]
        for name, record in records.items()
        if (drill := record.review(name))
        for check in drill.checks
    ]
    header = [*["run"] * (len(records) > 1), "outcome", "expectation"]
    return card("Expectations", _scrolling(markup.table(header, rows), "words")) if rows else ""


def _repeat(record: Recorded) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in record.meta.versions.items()) or "not known"
    about = f"<p>Versions: {escape(versions)}.</p>"
    if not (document := repeatable(record)):
        return f"{about}<p>The scenario is missing.</p>"
    command = "drill" if "expect" in document else "run"
    how = f"Save this as <code>scenario.toml</code>, and run <code>tickmesh {command} scenario.toml</code>."
    how += " It goes on until it is stopped." * (command == "run" and document["run"]["ticks"] == "unlimited")
    return f'{about}<p>{how}</p><pre tabindex="0">{escape(_toml(document))}</pre>'


def _toml(document: dict[str, Any]) -> str:
    try:
        return as_toml(document)
    except TypeError as error:
        raise InputError(f"the record's scenario cannot be written as TOML: {error}.") from None


def _run(name: str, record: Recorded) -> str:
    scenario, outcome = record.scenario, record.ending.outcome
    about = subtitle(scenario, record.topology) if scenario and record.topology.ids else ""
    title = scenario.description if scenario and scenario.description else name
    table = markup.estimates_table(record.ending, scenario, _ROWS, record.topology.labels)
    tables = markup.answer(record.ending, scenario, _ROWS, record.topology.called)
    caveat = '<p class="warning">This is where the agents stood. The run did not end as optimal.</p>'
    caveat *= outcome.status != "optimal"
    answer = "".join(card(heading, caveat + _scrolling(one, "brief")) for heading, one in tables.items())
    details = card("Each agent's last estimate", _scrolling(table))
    if any(commit.point.cost is not None for commit in record.commits):
        details += card("Summed cost", '<div id="cost"></div>')
    return "\n".join(
        [
            f'<div class="headline"><div><h1>{escape(title)}</h1><p class="muted">{escape(about)}</p></div>',
            f"{figure_list(markup.facts(outcome, scenario))}</div>",
            _verdict(record),
            _bullets("What is missing", "missing", missing(record)),
            _expectations({name: record}),
            section(record.meta.panel) if record.meta.panel else "",
            f'<div class="tiles">{answer}</div>' * bool(answer),
            assets()["scene.html"].replace("{aside}", "") * bool(record.commits),
            f'<div class="tiles">{details}</div>',
            card("To repeat this run", _repeat(record)),
            _bullets("Notes", "card", outcome.notes),
        ]
    )


def _comparison(records: Mapping[str, Recorded]) -> str:
    header = ["run", "status", "rule", "agents", "ticks", "error", "error bound", "disagreement"]
    merits = {
        name: dict(markup.merits(record.ending.outcome.cost, record.ending.outcome.scores))
        for name, record in records.items()
    }
    scored = list(dict.fromkeys(label for own in merits.values() for label in own))
    header += [*scored, "messages", "seconds"]
    rows = []
    for name, record in records.items():
        outcome, rule = record.ending.outcome, record.scenario.algorithm.name if record.scenario else None
        counts = [f"{count:,}" for count in (len(record.ending.ids), outcome.ticks)]
        distances = map(markup.distance, (outcome.error, outcome.error_bound, outcome.disagreement))
        scores = [merits[name].get(label, "–") for label in scored]
        status = ", ".join(dict.fromkeys([_standing(record)[0], outcome.status]))
        costs = [f"{outcome.traffic.messages:,}", f"{outcome.seconds.ticks:.2f}"] if record.ended else "––"
        rows.append([name, status, rule or "–", *counts, *distances, *scores, *costs])
    charts = "".join(
        f'<div><h3>{measure.capitalize()}</h3><div id="{measure}"></div></div>'
        for measure in ("error", "disagreement")
    )
    axis = '<label>Against <select id="against"><option>tick<option>messages<option>seconds</select></label>'
    repeats = "".join(
        f"<details><summary>{escape(name)}</summary>{_repeat(record)}</details>"
        for name, record in records.items()
    )
    gaps = [f"{name}: {note}" for name, record in records.items() for note in missing(record)]
    return "\n".join(
        [
            f"<h1>{len(records)} runs compared</h1>",
            f'<section class="card">{_scrolling(markup.table(header, rows))}</section>',
            _bullets("What is missing", "missing", gaps),
            _expectations(records),
            _answers(records),
            f'<section class="card"><header><h2>Convergence</h2>{axis}</header>',
            f'<div class="tiles">{charts}</div></section>',
            *(_verdict(record, name) for name, record in records.items()),
            card("How the scenarios differ", _differences(records)),
            card("To repeat these runs", repeats),
        ]
    )


def _answers(records: Mapping[str, Recorded]) -> str:
    """The tables of one title side by side, with each run's columns."""
    merged: dict[tuple[str, str], dict[str, dict[str, str]]] = {}
    for name, record in records.items():
        for table in answer_tables(record.ending, record.scenario, _ROWS, record.topology.called):
            first, *others = table.columns
            columns = merged.setdefault((table.title, first), {})
            for place, column in enumerate(others, 1):
                columns[f"{name}: {column}"] = {str(row[0]): str(row[place]) for row in table.rows}
    cards = []
    for (title, first), columns in merged.items():
        labels = dict.fromkeys(label for column in columns.values() for label in column)
        rows = [[label, *(column.get(label, "–") for column in columns.values())] for label in labels]
        cards.append(card(title, _scrolling(markup.table([first, *columns], rows), "brief")))
    return "".join(cards)


def _differences(records: Mapping[str, Recorded]) -> str:
    def settings(document: dict[str, Any]) -> dict[str, str]:
        flat = {key: value for key, value in document.items() if not isinstance(value, dict)}
        for name, table in document.items():
            flat |= {f"{name}.{key}": value for key, value in table.items()} if name not in flat else {}
        return {key: orjson.dumps(value).decode() for key, value in flat.items() if key != "description"}

    each = {name: settings(repeatable(record)) for name, record in records.items() if record.scenario}
    keys = dict.fromkeys(key for one in each.values() for key in one)
    rows = [[key, *(one.get(key, "–") for one in each.values())] for key in keys]
    rows = [[cut(cell) for cell in row] for row in rows if len(set(row[1:])) > 1][:_MOST_DIFFERENCES]
    return _scrolling(markup.table(["key", *each], rows), "words") if rows else "<p>They do not.</p>"
