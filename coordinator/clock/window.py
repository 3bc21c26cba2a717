"""One round of the clock, from the orders to the samples that answer them."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.samples import check_sample
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.interview import Interview
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Assign, Counters, Grant, Question, Sample


@dataclass
class Window:
    """The orders that are out, and what has come back. That of a new epoch ends where it begins."""

    epoch: Epoch
    orders: dict[Member, Assign] | Grant
    until: int
    opened_at: float
    samples: dict[Member, Sample] = field(default_factory=dict)
    inquiry: Interview | None = None
    """Under way, between the last of the samples and their commit."""
    closes_at: float = math.inf
    """In a free run: when it stops waiting for the slower nodes."""

    def order_for(self, member: Member) -> Assign | Grant:
        return self.orders if isinstance(self.orders, Grant) else self.orders[member]

    @property
    def questions(self) -> dict[Member, Question]:
        """Those of the inquiry that are still open."""
        return {} if self.inquiry is None else self.inquiry.questions

    def due(self) -> list[Member]:
        """The nodes from which it lacks a sample, or an answer."""
        if self.inquiry is not None:
            return list(self.inquiry.questions)
        return [member for member in self.epoch.parts if member not in self.samples]

    def hurry(self, now: float) -> None:
        """A sample has come. The other nodes get half as long again as the first one took."""
        self.closes_at = min(self.closes_at, now + (now - self.opened_at) / 2)


class StandIns:
    """In a free run, each node's newest sample stands in for the one that it has not sent in time."""

    def __init__(self) -> None:
        self._newest: dict[Member, Sample] = {}

    def keep(self, member: Member, sample: Sample) -> None:
        if (old := self._newest.get(member)) is not None:
            counted = {key: count + getattr(sample.counters, key) for key, count in old.counters}
            sample.counters = Counters.model_construct(**counted)
            if sample.hessian is None:
                sample.hessian, sample.parabolic = old.hessian, old.parabolic
        self._newest[member] = sample

    def take(self, epoch: Epoch) -> dict[Member, Sample]:
        """The samples that fit the epoch. Their counters and requests are given out only once."""
        samples = {}
        for member in epoch.parts:
            if (sample := self._newest.get(member)) is not None:
                with suppress(ProtocolError):
                    check_sample(epoch, member, sample)
                    samples[member] = sample
        spent = {"counters": Counters(), "waited": {}, "curvature": None, "retune": False}
        self._newest = {
            member: sample.model_copy(update=spent)
            for member, sample in samples.items()
            if sample.x is not None
        }
        return samples
