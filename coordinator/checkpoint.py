"""Where a run stands: all that a coordinator needs, beside the estimates, to take it up again."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, PlainSerializer

from tickmesh.protocol.arrays import FloatArray, IntArray, pack
from tickmesh.protocol.messages import Hello, Neighbourhood

StoredFloats = Annotated[FloatArray, PlainSerializer(pack)]
"""An array of finite numbers in a part's state. It is stored as it would be sent."""
StoredInts = Annotated[IntArray, PlainSerializer(pack)]


class Roster(BaseModel):
    """Who is in the run, and in which epoch. It seldom changes."""

    seats: list[Hello]
    """One for each member."""
    joins: list[tuple[list[str], list[str]]]
    """The agents that the scenario does not have, with their neighbours, in the order in which they came."""
    epoch: int
    since: int
    """The tick at which the epoch began."""
    absent: list[int]
    tuned_for: list[list[float]] | None = None
    """The curvatures for which epochs are planned, if a cost has become stiffer."""
    curvature: list[list[float]] | None
    """As the nodes last reported it, if that is not what the epoch was planned for."""
    metric: Any = None
    """That of a rule which takes one."""
    faults: list[dict[str, Any]]
    gone: dict[str, str]
    killed: list[list[str]]
    edges: list[list[int]] | None = None
    """The epoch's links, if they are no longer those of the scenario and the joins."""
    link_requests: list[Neighbourhood] = []
    skipped_links: list[int] = []
    """The ticks of the scenario's changes that could not be made."""


@dataclass(frozen=True)
class Checkpoint:
    """Comes before each `Commit`, and is recorded in one transaction with it."""

    roster: Roster | None
    """None if it is as before."""
    progress: bytes
    """The clock's `Progress`, as JSON."""
