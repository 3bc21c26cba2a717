"""The messages of one exchange on a block's exposed links, as they pass from stage to stage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tickmesh.nodes.engine.sums import put_rows
from tickmesh.protocol.arrays import Floats, Ints, Mask


@dataclass(slots=True)
class Batch:
    """Messages that were sent in one tick, on some of the exposed links."""

    links: Ints | slice
    tick: int
    values: Floats
    sums: Floats | None
    lost: Ints | None = None
    """The rows that do not arrive. Leaving them in is quicker than picking out all the others."""

    def only(self, rows: Ints, places: Ints) -> "Batch":
        """`places` counts the exposed links."""
        sums = None if self.sums is None else self.sums.take(rows, 0)
        return Batch(places[self.links][rows], self.tick, self.values.take(rows, 0), sums)

    def arriving(self, places: Ints) -> "Batch":
        """Without its lost rows."""
        return (
            self if self.lost is None else self.only(np.delete(places[: len(self.values)], self.lost), places)
        )

    def write(self, array: Floats, rows: Floats) -> None:
        """Put its values, or its sums, into an array with a row for each exposed link."""
        if self.lost is None:
            put_rows(array, self.links, rows)
        else:
            own = array[self.links]  # a view, since only a batch of consecutive links has `lost`
            kept = own.take(self.lost, 0)
            own[...] = rows
            put_rows(own, self.lost, kept)


class Transit:
    """What the stages of an exchange share. Its arrays have a row for each exposed link."""

    __slots__ = (
        *("index", "tick", "now", "places"),
        *(
            "meant",
            "sent",
            "sums",
            "batches",
            "complete",
            "newest",
            "sent_at",
            "missing",
            "late_at",
            "dead",
            "used",
        ),
    )

    def __init__(self, index: int, tick: int, newest: Floats) -> None:
        self.index = index
        """Which of a tick's exchanges it is."""
        self.tick, self.now = tick, 0.0
        self.places = np.arange(len(newest))

        # On the way out
        self.meant = newest
        """What the rule asked to send."""
        self.sent = newest
        """What goes out, which a behaviour may have replaced. Both are new arrays in each tick."""
        self.sums: Floats | None = None
        """The ledger's statement, if it goes with them."""

        # On the way in
        self.batches: list[Batch] = []
        self.complete = True
        """The batches are this tick's messages of all links, and no others."""
        self.newest = newest
        """The last value heard, or an agent's own until then. It is written in place."""
        self.sent_at = np.full(len(newest), -1)
        """The tick in which that was sent."""
        self.missing: Ints | None = None
        """The links on which nothing has arrived in this tick; None if all have delivered on time."""
        self.late_at = -(2**62)
        """The last tick in which some link lacked that tick's message."""
        self.dead: Mask | None = None
        self.used = newest
        """What the rule gets: `newest` itself, unless a stage has corrected it."""

    def arrived(self) -> Mask | None:
        if self.missing is None:
            return None
        arrived = np.ones(len(self.places), dtype=bool)
        arrived[self.missing] = False
        return arrived


Stage = Callable[[Transit], None]


def keep_newest(transit: Transit) -> None:
    """The stage that every exchange has: each link's newest message takes the place of its last."""
    tick, newest, batches = transit.tick, transit.newest, transit.batches
    transit.used = newest
    if transit.complete:
        for batch in batches:
            newest[batch.links] = batch.values
        transit.sent_at.fill(tick)
        transit.missing = None
    elif (
        len(batches) == 1
        and (batch := batches[0]).lost is not None
        and (batch.tick, len(batch.values)) == (tick, len(newest))
    ):
        batch.write(newest, batch.values)
        stamp(transit.sent_at, tick, batch.lost)
        transit.missing, transit.late_at = batch.lost, tick
    else:
        _keep_in_order(transit)


def _keep_in_order(transit: Transit) -> None:
    """For late and partial batches. A message that a newer one has overtaken is dropped."""
    missing, taken = np.ones(len(transit.places), dtype=bool), []
    for batch in sorted(transit.batches, key=lambda batch: -batch.tick):
        batch = batch.arriving(transit.places)
        if batch.tick < transit.tick:
            batch = batch.only((transit.sent_at[batch.links] < batch.tick).nonzero()[0], transit.places)
        batch.write(transit.newest, batch.values)
        transit.sent_at[batch.links] = batch.tick
        missing[batch.links] = False
        taken.append(batch)
    transit.batches, transit.missing = taken, missing.nonzero()[0]
    if transit.sent_at.min() < transit.tick:
        transit.late_at = transit.tick


def stamp(ticks: Ints, tick: int, but_for: Ints) -> Ints:
    """Set all entries to this tick but some. Returns those, which keep their ticks."""
    kept = ticks.take(but_for)
    ticks.fill(tick)
    ticks[but_for] = kept
    return kept
