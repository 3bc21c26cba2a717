"""The page of a building study: its sections, and the command that repeats it."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from tickmesh.coordinator.dashboard.panel import Panel
from tickmesh.protocol.errors import InputError
from tickmesh.reports.frame import card, html_page, section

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
        parts = [f"<h1>{escape(self.title)}</h1>", *map(section, self.sections)]
        parts.append(card("To repeat this study", how + files))
        charts = [chart for one in self.sections for chart in one.charts]
        return html_page(self.title, "\n".join(parts), {"charts": charts})
