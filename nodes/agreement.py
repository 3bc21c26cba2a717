"""The test that a controller applies before it acts on the agents' estimates: agreed, and at rest."""

from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats, Mask

REST_TICKS = 10
"""An estimate is at rest if, at its present speed, it stays within the tolerance for so many ticks."""
PENDING, STARTING = PASSING_DOUBTS = "a new reading waits for the next tick", "a new epoch is starting"
"""The doubts that the next tick will end."""
OVERFLOWED = "its estimates have overflowed"


class Settling(NamedTuple):
    """How far the agents have come towards an answer. Each stage includes those before it."""

    has_quorum: bool
    """Enough agents have given an estimate."""
    agreed: Mask
    """For each variable: enough of them are close together."""
    at_rest: Mask
    """For each variable: enough of them are close together and have stopped moving."""


def settling(offsets: Floats, motion: Floats | float, tolerance: float, quorum: int) -> Settling:
    """`offsets` has a row for each agent: how far its estimate is from a value that all are compared with.
    `motion` is how far the estimates have moved lately. `quorum` agents must keep both within `tolerance`.

    Agreement alone shows nothing: after a new reading, agents drift to the new optimum side by side.
    """
    close = np.abs(offsets) <= tolerance
    still = close & (np.abs(motion) <= tolerance)
    return Settling(len(offsets) >= quorum, close.sum(axis=0) >= quorum, still.sum(axis=0) >= quorum)


def majority(count: int) -> int:
    """The fewest that are more than half."""
    return count // 2 + 1
