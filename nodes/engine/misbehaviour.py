"""Applies the behaviours of a block's misbehaving agents around their rule."""

from typing import Any

import numpy as np

from tickmesh.nodes.engine.links import Links
from tickmesh.nodes.faults import Behaviour, Sending
from tickmesh.nodes.randomness import FAULTS, KeyedRandom
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import FaultOrder


def ticks_of(order: FaultOrder) -> range:
    return range(order.start, 2**63 if order.stop is None else order.stop)


class Misbehaviour:
    """One behaviour on some of a block's rows."""

    def __init__(self, behaviour: Behaviour, order: FaultOrder, links: Links, seed: int) -> None:
        self.behaviour = behaviour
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
        x[self.rows] = self.behaviour.hold(own, self._first)
        return state._replace(x=x)

    def send(self, field: str, values: Floats, per_link: bool, x: Floats, tick: int, draw: int) -> None:
        """Replace, in place, what these rows send on the exposed links."""
        age = tick - self.ticks.start
        own = values[self._places]
        sending = Sending(field, own, per_link, x[self._owners], self._receiver, age, self._random, draw)
        values[self._places] = self.behaviour.send(sending)
