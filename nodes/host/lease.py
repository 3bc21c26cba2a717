"""How far a node may tick, and at what pace: by its coordinator's grant or, without one, by its own clock."""

import math

from tickmesh.protocol.messages import Assign, Grant

NEVER = math.inf
_MISSED = 3
"""The coordinator counts as gone when so many of its heartbeats are missed."""


class Lease:
    """A node's permission to tick.

    The coordinator grants ticks a window at a time. If it falls silent in a live run, the node goes into
    *holdover*, and ticks on by its own clock.
    """

    def __init__(self) -> None:
        self.grant: Grant | None = None
        self.granted_at = NEVER
        """No deadline for a neighbour starts before this. It is NEVER while a run that is not live has no
        coordinator: a neighbour may have missed the last grant, and must be waited for."""
        self.in_holdover = False
        """Only a grant or an assignment ends it, since a coordinator that is back may take a while to send
        one."""
        self.heard_at = -NEVER
        self._connected = False
        self._timeout = NEVER
        self._assign: Assign | None = None

    def welcome(self, heartbeat: float) -> None:
        self._connected, self._timeout = True, _MISSED * heartbeat

    def begin(self, assign: Assign) -> None:
        self._assign, self.grant, self.in_holdover = assign, None, False

    def take(self, grant: Grant, now: float) -> None:
        if self._assign is not None and grant.epoch == self._assign.epoch:
            self.grant, self.granted_at, self.in_holdover = grant, now, False

    def lost(self) -> None:
        self._connected = False
        if not self.live:
            self.granted_at = NEVER

    @property
    def live(self) -> bool:
        return self._assign is not None and self._assign.holdover > 0

    @property
    def lapses_at(self) -> float:
        """When the coordinator will count as gone, unless it is heard. It sends heartbeats only in a live
        run."""
        return self.heard_at + self._timeout if self.live else NEVER

    def hears(self, now: float) -> bool:
        return self._connected and now < self.lapses_at

    def period(self, tick: int, now: float) -> float | None:
        """The seconds that this tick is to take; None if it may not be run yet."""
        grant, assign = self.grant, self._assign
        if grant is not None and (tick < grant.until or tick < grant.limit):
            return grant.period
        if assign is None or not assign.holdover or (self.hears(now) and not self.in_holdover):
            return None
        if not self.in_holdover:
            self.in_holdover, self.granted_at = True, now
        return assign.holdover
