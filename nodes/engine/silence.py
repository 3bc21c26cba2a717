"""Tells a dead link from a lossy one."""

from collections.abc import Callable

import numpy as np

from tickmesh.nodes.engine.transit import Transit
from tickmesh.protocol.arrays import Floats, Mask


class Silence:
    """A failure detector for the exposed links, as a stage.

    A link is dead after `heal_after` seconds of silence. A run that must repeat exactly has no `heal_after`.
    There, a link is dead after FACTOR times its longest earlier silence, but between LEAST and MOST ticks.
    """

    FEWEST = 3
    """Ticks that a silence must also last, or one lost message would kill a link when ticks are slow."""
    LEAST, FACTOR, MOST = 20, 8, 1000

    def __init__(
        self, heard_at: Floats, heal_after: float | None, alive: Callable[[Transit], Mask | None], heals: bool
    ) -> None:
        """`alive` says which links count as heard, or None for all. If it `heals`, it marks the dead ones."""
        self._alive, self._heals = alive, heals
        self.heard_at = heard_at.copy()
        self.ticks = np.zeros(len(heard_at), dtype=np.int64)
        """Since each link last delivered."""
        self._heal_after = heal_after
        self._patience = np.full(len(heard_at), self.LEAST)
        self._all_arrived = True

    def lasted(self, seconds: float, now: float) -> Mask:
        """The links that have been silent for so long."""
        if self._heal_after is None:
            return self.ticks > self.LEAST
        return (self.ticks >= self.FEWEST) & (now - self.heard_at >= seconds)

    def __call__(self, transit: Transit) -> None:
        dead = self._dead(self._alive(transit), transit.now)
        transit.dead = dead if self._heals else None

    def _dead(self, arrived: Mask | None, now: float) -> Mask | None:
        if self._heal_after is not None:
            self.heard_at[slice(None) if arrived is None else arrived] = now
        if arrived is None and self._all_arrived:
            return None
        self._all_arrived = arrived is None
        ended = self.ticks if arrived is None else self.ticks * arrived
        self.ticks = (self.ticks + 1) * (False if arrived is None else ~arrived)
        if self._heal_after is not None:
            return self.lasted(self._heal_after, now)
        np.maximum(self._patience, np.minimum(self.FACTOR * ended, self.MOST), out=self._patience)
        return self.ticks > self._patience
