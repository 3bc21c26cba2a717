"""The page of a building study: its sections, and the command that repeats it."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from tickmesh.coordinator.dashboard.panel import Panel, PanelTable
from tickmesh.protocol.errors import InputError
from tickmesh.reports.frame import card, figure_list, html_page
from tickmesh.results import markup

STUDY = "study.json"


class StoredStudy(BaseModel):
    """What `study.json` holds."""

    format: Literal[1] = 1
    title: str
    sections: list[Panel]
    command: str
    files: Mapping[str, str]
    """By name, the texts of the settings files that the command reads."""
    version: str

    @classmethod
    def read(cls, folder: Path) -> "StoredStudy":
        try:
            return cls.model_validate_json((folder / STUDY).read_bytes())
        except (OSError, ValidationError):
            raise InputError(f"{folder / STUDY}: cannot be read. Run the study again.") from None

    def page(self) -> str:
        files = "".join(
            f'<details><summary>{escape(name)}</summary><pre tabindex="0">{escape(text)}</pre></details>'
            for name, text in self.files.items()
        )
        how = f'<p>With tickmesh {escape(self.version)}:</p><pre class="command">{escape(self.command)}</pre>'
        parts = [f"<h1>{escape(self.title)}</h1>", *map(_section, self.sections)]
        parts.append(card("To repeat this study", how + files))
        charts = [chart for section in self.model_dump()["sections"] for chart in section["charts"]]
        return html_page(self.title, "\n".join(parts), {"charts": charts})


def _section(section: Panel) -> str:
    """Only the charts need scripts, which a mail program may not run."""
    tables = list(map(_table, section.tables))
    charts = [f"<div><h3>{escape(one.title)}</h3><div data-chart></div></div>" for one in section.charts]
    tiles = "".join(f'<div class="tiles wide">{"".join(row)}</div>' for row in (tables, charts) if row)
    return card(section.title, f"{figure_list(section.figures)}<p>{escape(section.note)}</p>{tiles}")


def _table(table: PanelTable) -> str:
    """Numbers are flush right, and words flush left."""
    rows = [list(map(str, row)) for row in table.rows]
    style = "scroll words" if any(row[-1][:1].isalpha() for row in rows) else "scroll"
    body = markup.table(table.columns, rows)
    return f'<div><h3>{escape(table.title)}</h3><div class="{style}" tabindex="0">{body}</div></div>'
