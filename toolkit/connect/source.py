"""What the connector needs of a protocol."""

from typing import Protocol

from tickmesh.connect.points import Point
from tickmesh.connect.survey import Readings


class PointError(Exception):
    """A point could not be read or written. The text follows the point's name."""


class Source(Protocol):
    @property
    def readings(self) -> Readings:
        """The latest of each point."""

    async def refresh(self, points: list[Point]) -> None:
        """Returns once these points have been tried. If it is cancelled, the attempt goes on."""

    async def can_relinquish(self, point: Point) -> bool:
        """Whether a write to this point can be taken back. Raises a PointError."""

    async def write(self, point: Point, value: float | None) -> None:
        """None relinquishes. Returns once that is acknowledged, or raises a PointError."""
