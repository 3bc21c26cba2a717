"""A section of a page, as data: headline figures, charts and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class PanelChart:
    """A chart of lines over one x axis."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Sequence[float | None]]
    """By name, each as long as `x`. None leaves a gap."""


@dataclass(frozen=True)
class PanelTable:
    """A table of texts and numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    bar: int | None = None
    """The column whose numbers are also drawn as bars."""


@dataclass(frozen=True)
class Panel:
    """One card. The run records of earlier releases may hold a building's."""

    title: str
    note: str = ""
    figures: Sequence[tuple[str, str]] = ()
    """Headline values, each with its label first."""
    charts: Sequence[PanelChart] = ()
    tables: Sequence[PanelTable] = ()
    unit: str = ""
    """Of the agents' estimates, for the axes of the other charts."""
