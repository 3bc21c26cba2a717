"""All that the page shows at one moment. `floor.js` draws it.

Temperatures are in °C. An `age` is in seconds, and None for what does not age, such as a model's state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tickmesh.hvac.floor.layout import Place
from tickmesh.hvac.weather import HOURS

Tone = Literal["good", "neutral", "warn", "bad"]
Line = Sequence[float | None]
_SLACK = 0.3
"""K beyond a set-point that still count as comfortable."""


@dataclass(frozen=True)
class Figure:
    """A headline value."""

    name: str
    value: float | None
    unit: str = "°C"
    digits: int = 1
    note: str = ""
    age: float | None = None
    stale: bool = False
    tone: Tone = "neutral"


@dataclass(frozen=True)
class Room:
    """A zone on the floor plan."""

    name: str
    place: Place
    temperature: float | None
    comfort: str | None
    flow: float | None
    """As a share of its box's full flow."""
    discharge: float | None
    wants: float | None
    """The supply air at which its own cost is least."""
    driving: bool = False
    trouble: str | None = None
    """A few words for the plan. A warning has the rest."""
    age: float | None = None
    stale: bool = False


@dataclass(frozen=True)
class Trend:
    """A chart. None leaves a gap."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[float]
    lines: dict[str, Line]
    """The first is stressed."""
    wants: tuple[Line, Line] | None = None
    """The coldest and the warmest air that a zone wants."""
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Listing:
    """A table, whose cells are ready to be shown."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: bool = False
    failed: Sequence[int] = ()
    """The rows that are bad news."""


@dataclass(frozen=True)
class Replay:
    """Where the view lies in what the demo has run so far."""

    runs: Sequence[str]
    run: int
    steps: int
    most_steps: int = len(HOURS)


@dataclass(frozen=True)
class FloorView:
    title: str
    subtitle: str
    state: str
    tone: Tone
    summary: str
    """Who holds the set-point, and why."""
    if_gone: str | None
    """What it means if no further view comes. None if this one is final."""
    clock: str = ""
    stale: bool = False
    warnings: Sequence[str] = ()
    savings: Sequence[Figure] = ()
    figures: Sequence[Figure] = ()
    rooms: Sequence[Room] = ()
    agreed: float | None = None
    """The zones' set-point, from which each wants to go up or down."""
    trends: Sequence[Trend] = ()
    table: Listing | None = None
    replay: Replay | None = None


def comfort_of(temperature: float, heating: float, cooling: float) -> str:
    """Against the zone's two set-points."""
    if temperature < heating - _SLACK:
        return "too cold"
    return "too warm" if temperature > cooling + _SLACK else "comfortable"
