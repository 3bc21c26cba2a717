"""What the time says of the nodes: who is silent, who holds up the clock, and how far they have run alone."""

import math
from collections.abc import Collection

from tickmesh.coordinator.members.membership import Member
from tickmesh.protocol.scenario import RunSpec

_LONGEST_JUMP = 2**32
"""Ticks. A node's word on how far it has got cannot use up the numbers."""


def excuse(seats: Collection[Member], seconds: float, now: float) -> None:
    """The coordinator was held up itself for so long, and could hear nobody."""
    for seat in seats:
        seat.heard_at += min(seconds, max(0.0, now - seat.heard_at))
        seat.owes_since += min(seconds, max(0.0, now - seat.owes_since))


def silent(seats: Collection[Member], seconds: float, now: float) -> list[Member]:
    return [seat for seat in seats if now - seat.heard_at > seconds]


def stalled(seats: Collection[Member], run: RunSpec, period: float, now: float) -> list[Member]:
    """One that waits for a stalled neighbour is given the time that it needs to give up on it."""
    limit = run.stalling + period
    for_neighbours = 3 * max(run.deadline, 5.0)
    return [seat for seat in seats if now - seat.owes_since > limit + seat.waiting * for_neighbours]


def front(seats: Collection[Member], tick: int, granted: int, period: float, now: float) -> int:
    """The tick that a live run has reached, if nodes have held over past what was `granted`."""
    reached = [
        seat.tick + (math.ceil((now - seat.tick_at) / period) + 1) * seat.adrift
        for seat in seats
        if seat.adrift or seat.tick > granted
    ]
    return min(max([tick, *reached]), tick + _LONGEST_JUMP)
