"""How far a node may tick, and at what pace: by its coordinator's grant or, without one, by its own clock."""

import math

from tickmesh.protocol.messages import Assign, Grant

NEVER = math.inf
_MISSED = 3
"""Heartbeats of the coordinator, after which it counts as gone."""


class Lease:
    def __init__(self) -> None:
        self.grant: Grant | None = None
        self.granted_at = NEVER
        """From when deadlines run. A neighbour may have missed a grant, so none runs until it is repeated."""
        self.adrift = False
        """The node holds over. That ends with an order, since a coordinator may need a while to give one."""
        self.heard_at = -NEVER
        self._connected = False
        self._patience = NEVER
        self._assign: Assign | None = None

    def welcome(self, heartbeat: float) -> None:
        self._connected, self._patience = True, _MISSED * heartbeat

    def begin(self, assign: Assign) -> None:
        self._assign, self.grant, self.adrift = assign, None, False

    def take(self, grant: Grant, now: float) -> None:
        if self._assign is not None and grant.epoch == self._assign.epoch:
            self.grant, self.granted_at, self.adrift = grant, now, False

    def lost(self) -> None:
        self._connected = False
        if not self.live:
            self.granted_at = NEVER

    @property
    def live(self) -> bool:
        return self._assign is not None and self._assign.holdover > 0

    @property
    def lapses_at(self) -> float:
        """When the coordinator's silence will show that it is gone. Only in a live run does it send beats."""
        return self.heard_at + self._patience if self.live else NEVER

    def hears(self, now: float) -> bool:
        return self._connected and now < self.lapses_at

    def period(self, tick: int, now: float) -> float | None:
        """The seconds that this tick is to take; None if it may not be run yet."""
        grant, assign = self.grant, self._assign
        if grant is not None and (tick < grant.until or tick < grant.limit):
            return grant.period
        if assign is None or not assign.holdover or (self.hears(now) and not self.adrift):
            return None
        if not self.adrift:
            self.adrift, self.granted_at = True, now
        return assign.holdover
