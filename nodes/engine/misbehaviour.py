"""Applies the behaviours of a block's misbehaving agents around their rule."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from tickmesh.nodes.engine.links import Links
from tickmesh.nodes.engine.masked_fields import MARKS
from tickmesh.nodes.engine.transit import Transit
from tickmesh.nodes.faults import AgentEffect, Sending
from tickmesh.nodes.randomness import FAULTS, KeyedRandom
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.messages import FaultOrder, Sample


def ticks_of(order: FaultOrder) -> range:
    return range(order.start, 2**63 if order.stop is None else order.stop)


class Misbehaviour:
    """One behaviour on some of a block's rows."""

    def __init__(self, effect: AgentEffect, order: FaultOrder, links: Links, seed: int) -> None:
        self.effect = effect
        self.ticks = ticks_of(order)
        self.rows = order.rows
        self._places = np.flatnonzero(np.isin(links.exposed_owner, order.rows))
        self._owners = links.exposed_owner[self._places]
        sender, self._receiver = links.ends(links.exposed[self._places])
        stream = FAULTS + order.stream
        self._random = KeyedRandom(seed, stream, sender), KeyedRandom(seed, stream, sender, self._receiver)
        self._first: Floats | None = None

    def hold(self, state: Any) -> Any:
        own = state.x[self.rows]
        if self._first is None:
            self._first = own
        x = state.x.copy()
        x[self.rows] = self.effect.hold(own, self._first)
        return state._replace(x=x)

    def send(self, field: str, values: Floats, per_link: bool, x: Floats, tick: int, draw: int) -> None:
        """Replace, in place, what these rows send on the exposed links."""
        age = tick - self.ticks.start
        own = values[self._places]
        sending = Sending(field, own, per_link, x[self._owners], self._receiver, age, self._random, draw)
        values[self._places] = self.effect.send(sending)


class Misbehaviours(list[Misbehaviour]):
    """All those of a block. Each method applies the ones that are active in a tick."""

    x: Floats
    """The block's estimates, at the start of the tick."""

    def _active(self, tick: int) -> list[Misbehaviour]:
        return [one for one in self if tick in one.ticks]

    def dishonest_rows(self, tick: int) -> Ints:
        rows = [one.rows for one in self._active(tick) if not one.effect.honest]
        return np.concatenate([np.zeros(0, dtype=np.int64), *rows])

    def pause(self, tick: int) -> float:
        """The seconds that slow agents add to the tick."""
        return max((one.effect.pause() for one in self._active(tick)), default=0)

    def offline(self, tick: int) -> float:
        """The seconds for which the node's network is taken away."""
        return max((one.effect.offline for one in self._active(tick)), default=0)

    def hold(self, state: Any, tick: int) -> Any:
        """Before the tick: let the agents overwrite their estimates, as a stubborn one does."""
        for one in self._active(tick):
            state = one.hold(state)
        return state

    def send(self, columns: Mapping[str, slice], per_link: Collection[str], transit: Transit) -> None:
        """The stage in which they replace what they send."""
        sent = transit.sent = transit.sent.copy()
        for one in self._active(transit.tick):
            for place, (name, part) in enumerate(columns.items()):
                if not name.endswith(MARKS):
                    draw = 256 * transit.index + place
                    one.send(name, sent[:, part], name in per_link, self.x, transit.tick, draw)

    def spoil(self, state: Any, tick: int) -> Any:
        """After the tick: the estimates of agents whose computation fails become NaN."""
        for one in self._active(tick):
            if one.effect.spoils:
                x = state.x.copy()
                x[one.rows] = np.nan
                state = state._replace(x=x)
        return state

    def reported(self, sample: Sample, tick: int, agents: int) -> Sample | None:
        """What goes to the coordinator: the sample, unless a fault forges or withholds it."""
        forgers = [one.effect.forged for one in self._active(tick) if one.effect.forged is not None]
        return forgers[0](sample, agents) if forgers else sample
