"""What every report page is made of: its cards, and the file that holds its styles, scripts and data."""

import base64
import hashlib
import re
from collections.abc import Iterable
from html import escape
from typing import Any

import orjson

from tickmesh.coordinator.dashboard.assets import assets
from tickmesh.coordinator.dashboard.panel import Panel, PanelTable
from tickmesh.results import markup

_IMPORT = re.compile(r'^import .* from "\./(.+)";\n', re.MULTILINE)


def card(title: str, content: str) -> str:
    return f'<section class="card"><header><h2>{escape(title)}</h2></header>{content}</section>'


def figure_list(pairs: Iterable[tuple[str, str]]) -> str:
    """Headline values, each with its label first."""
    items = "".join(f"<div><dt>{escape(label)}</dt><dd>{escape(value)}</dd></div>" for label, value in pairs)
    return f'<dl class="figures">{items}</dl>'


def section(panel: Panel) -> str:
    """Only its charts need scripts, which a mail program may not run. They go into the data as `charts`."""
    charts = [f"<div><h3>{escape(one.title)}</h3><div data-chart></div></div>" for one in panel.charts]
    rows = list(map(_table, panel.tables)), charts
    tiles = "".join(f'<div class="tiles wide">{"".join(row)}</div>' for row in rows if row)
    return card(panel.title, f"{figure_list(panel.figures)}<p>{escape(panel.note)}</p>{tiles}")


def _table(table: PanelTable) -> str:
    """Numbers are flush right, and words flush left."""
    rows = [["–" if cell is None else str(cell) for cell in row] for row in table.rows]
    style = "scroll words" if any(cell[:1].isalpha() for row in rows for cell in row[-1:]) else "scroll"
    body = markup.table(table.columns, rows)
    return f'<div><h3>{escape(table.title)}</h3><div class="{style}" tabindex="0">{body}</div></div>'


def cut(text: str) -> str:
    return text if len(text) <= 120 else f"{text[:119]}…"


def _bundle(name: str, done: set[str]) -> str:
    """A module after those that it imports, as one script. No two modules define the same name."""
    done.add(name)
    source = assets()[name]
    needed = "".join(_bundle(other, done) for other in _IMPORT.findall(source) if other not in done)
    return needed + re.sub(r"^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)


def html_page(title: str, body: str, data: dict[str, Any]) -> str:
    script, style = _bundle("report.js", set()), assets()["page.css"] + assets()["drawing.css"]
    script_hash, style_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (script, style)
    )
    policy = f"default-src 'none'; img-src data:; script-src 'sha256-{script_hash}'; "
    policy += f"style-src 'sha256-{style_hash}'"
    icon = f"data:image/svg+xml;base64,{base64.b64encode(assets()['icon.svg'].encode()).decode()}"
    packed = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)} · tickmesh report</title>
<link rel="icon" href="{icon}">
<style>{style}</style>
</head>
<body>
<header class="bar"><span class="brand"><img src="{icon}" alt="">tickmesh</span>
<span class="muted">report: {escape(cut(title))}</span>
<div class="tools"><button id="theme">Theme</button></div></header>
<main>
{body}
<noscript>The charts need JavaScript. <code>tickmesh report --export svg</code> saves them.</noscript>
</main>
<script id="data" type="application/json">{packed}</script>
<script type="module">{script}</script>
</body>
</html>
"""
