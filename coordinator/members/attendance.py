"""What the time says of the nodes: who is silent, who holds up the clock, and how far they have run alone."""

import math
from collections.abc import Collection

from tickmesh.coordinator.members.membership import Member
from tickmesh.protocol.scenario import RunSpec

_LONGEST_JUMP = 2**32
"""Ticks. It keeps a node that lies about its tick from using up the ticks' numbers."""


def excuse(members: Collection[Member], seconds: float, now: float) -> None:
    """Do not count these seconds against the nodes: the coordinator itself was held up, and heard nobody."""
    for member in members:
        member.heard_at += min(seconds, max(0.0, now - member.heard_at))
        member.owes_since += min(seconds, max(0.0, now - member.owes_since))


def silent(members: Collection[Member], seconds: float, now: float) -> list[Member]:
    return [member for member in members if now - member.heard_at > seconds]


def stalled(members: Collection[Member], run: RunSpec, period: float, now: float) -> list[Member]:
    """Those whose sample is overdue. A node that waits for a neighbour gets the time to give up on it."""
    limit = run.stalling + period
    for_neighbours = 3 * max(run.deadline, 5.0)
    return [member for member in members if now - member.owes_since > limit + member.waiting * for_neighbours]


def front(members: Collection[Member], tick: int, granted: int, period: float, now: float) -> int:
    """The tick that a live run has reached, if nodes have held over past what was `granted`."""
    reached = [
        member.tick + (math.ceil((now - member.tick_at) / period) + 1) * member.in_holdover
        for member in members
        if member.in_holdover or member.tick > granted
    ]
    return min(max([tick, *reached]), tick + _LONGEST_JUMP)
