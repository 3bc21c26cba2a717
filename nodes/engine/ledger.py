"""The link ledger: whatever a link failed to deliver is made good later, so a rule's sums are conserved.

It sits below the rule, on each exposed link. Each end sends a *statement* with its values, and any later
statement settles all earlier gaps. On a healthy link the debt is exactly zero, and no bit changes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tickmesh.nodes.engine.sums import put_rows
from tickmesh.protocol.arrays import Floats, Ints, Mask

_TINY = 1e-200
"""Debts below this are dropped: subnormal numbers are slow, and would linger."""


class Batch(NamedTuple):
    """Messages that were sent in one tick, on some of the exposed links."""

    links: Ints | slice
    tick: int
    values: Floats
    sums: Floats | None

    def where(self, keep: Mask, places: Ints) -> "Batch":
        rows = keep.nonzero()[0]
        links = rows if isinstance(self.links, slice) and not self.links.start else places[self.links][rows]
        sums = None if self.sums is None else self.sums.take(rows, 0)
        return Batch(links, self.tick, self.values.take(rows, 0), sums)


class Ledger(Protocol):
    """Corrects what a rule hears for what its links failed to deliver. `statement` and `settle` are called
    once in each tick, in this order. Arrays have a row for each link."""

    def statement(self, sent: Floats) -> Floats:
        """What goes out with these values."""

    def settle(
        self,
        tick: int,
        newest: Floats,
        batches: Sequence[Batch],
        arrived: Mask | None,
        weights: Floats | None,
        dead: Mask | None = None,
    ) -> Floats:
        """The values that the rule gets. `weights` is a column, given if they change from tick to tick."""

    def largest_debt(self) -> float: ...


class FlowLedger:
    """For consensus, where what flows into one end of a link must flow out of the other.

    Each end keeps its flow so far, Σ (value used − own value), and the two should cancel. On hearing
    the other's, an end moves to the mean of the two accounts, and hands the rule the difference. That
    averaging also damps the swings that a late link would feed.

    A dead link is healed by paying its flow back to zero, as if it had never carried anything.
    """

    STAND_IN = 4
    """Ticks for which the newest value stands in for a missing one. After that, nothing flows."""

    REPAID = 0.1
    """The share of a dead link's flow that is paid back in each tick."""

    def __init__(self, first: Floats, repays: bool = True) -> None:
        """If not `repays`, a dead link's flow is forgotten instead of being paid back."""
        self._repays = repays
        self._flow = np.zeros_like(first)
        self._sent = first
        self._heard_at = np.full(len(first), -(2**62))
        self._all_heard_at = -(2**62)
        self._payment: Floats | None = None

    def statement(self, sent: Floats) -> Floats:
        self._sent = sent
        return self._flow

    def settle(
        self,
        tick: int,
        newest: Floats,
        batches: Sequence[Batch],
        arrived: Mask | None,
        weights: Floats | None,
        dead: Mask | None = None,
    ) -> Floats:
        own, flow = self._sent, self._flow
        if arrived is None:
            used, self._all_heard_at = newest, tick
        else:
            used = self._stand_in(tick, newest, arrived)
        if healing := dead is not None and dead.any():
            assert dead is not None
            used = np.where(dead[:, None], own, used)
            flow = np.where(dead[:, None] & ((np.abs(flow) < _TINY) | (not self._repays)), 0, flow)
        gained, self._payment = used - own, None
        if weights is not None:
            gained *= weights
        if (statements := [batch for batch in batches if batch.sums is not None]) or healing:
            agreed = -flow
            if healing:
                agreed[dead] *= 1 - 2 * self.REPAID
            for batch in statements:
                assert batch.sums is not None
                put_rows(agreed, batch.links, batch.sums)
            np.subtract(flow, agreed, out=agreed)
            agreed *= 0.5
            if weights is not None:
                np.copyto(agreed, flow, where=weights == 0)  # a link that is off can carry no payment
            flow, self._payment = agreed, agreed - flow
        gained += flow
        self._flow = gained
        if self._payment is None:
            return used
        return used + (self._payment if weights is None else self._payment / np.where(weights, weights, 1))

    def _stand_in(self, tick: int, newest: Floats, arrived: Mask) -> Floats:
        np.putmask(self._heard_at, arrived, tick)
        oldest = tick - self.STAND_IN
        if self._all_heard_at >= oldest or not len(silent := (self._heard_at < oldest).nonzero()[0]):
            return newest
        used = newest.copy()
        used[silent] = self._sent.take(silent, 0)
        return used

    def largest_debt(self) -> float:
        return 0.0 if self._payment is None else 2 * float(np.abs(self._payment).max())


class RunningSum:
    """Σ (value − latest value) over the ticks so far, a row for each link.

    Unlike the plain sum, it stops growing once the values settle, so a long run loses no precision; and
    two such sums that end on the same value can be compared even when they are of different ticks.
    """

    def __init__(self, first: Floats) -> None:
        self.total = np.zeros_like(first)
        self._latest = first
        self._count = 0

    def add(self, values: Floats) -> Floats:
        change = self._latest - values
        change *= self._count
        change += self.total
        self.total, self._latest = change, values
        self._count += 1
        return change


class SumLedger:
    """For a subspace constraint, where each direction of a link must deliver its own sum in full.

    The receiver is owed what was sent less what it used, and is paid a share of that in each tick.
    """

    SHARE = 0.05
    MOST_GAIN = 0.25
    """A link D ticks late turns a change of value into D times the debt. Share × D stays below this."""

    def __init__(self, first: Floats) -> None:
        self._sent, self._used = RunningSum(first), RunningSum(first)
        self._debt = np.zeros_like(first)
        self._share = np.full((len(first), 1), self.SHARE)

    def statement(self, sent: Floats) -> Floats:
        return self._sent.add(sent)

    def settle(
        self,
        tick: int,
        newest: Floats,
        batches: Sequence[Batch],
        arrived: Mask | None,
        weights: Floats | None,
        dead: Mask | None = None,
    ) -> Floats:
        used = self._used.add(newest)
        for links, sent_at, _, sums in batches:
            if sums is not None:
                self._debt[links] += sums - used[links]
                used[links] = sums
                self._share[links] = min(self.SHARE, self.MOST_GAIN / max(tick - sent_at, 1))
        payment: Floats = self._share * self._debt
        self._debt -= payment
        payment += newest
        return payment

    def largest_debt(self) -> float:
        self._debt[np.abs(self._debt) < _TINY] = 0
        return float(np.abs(self._debt).max())
