"""Questions to the whole network, on a tree that each audit grows anew.

It is the echo algorithm with extinction. The first query floods the network, and a node's parent is the
neighbour that asked first. Later queries and the finding go down that tree, and totals come up. A tree is
never repaired: a node that sees a link come or go begins a new audit, whose higher number ends the old.
"""

from collections.abc import Collection, Generator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from tickmesh.protocol.audit import Finding, Query, Totals, Wave

Inquiry = Generator[Query, Totals, Finding]
"""A root's side of an audit. It yields each query, and is given the network's totals."""
NO_TOTALS = Totals(sums=np.zeros(0), greatest=np.zeros(0), doubt="a node could not answer")


class Participant(Protocol):
    """A node, as the waves see it."""

    def peers(self) -> Collection[str]:
        """The neighbours with which it can talk just now."""

    def send(self, peer: str, wave: Wave) -> None: ...

    def answer(self, query: Query) -> Totals: ...

    def conclude(self, finding: Finding) -> None: ...


@dataclass
class _Audit:
    """A node's place in one."""

    number: int
    root: str
    parent: str | None
    children: set[str]
    """Until the first round is over, all who may be."""
    inquiry: Inquiry | None = None
    awaited: set[str] = field(default_factory=set)
    totals: dict[str, Totals] = field(default_factory=dict)
    """Of this round, by node."""


class Waves:
    """One node's part in the audits of an epoch."""

    def __init__(self, name: str, epoch: int, node: Participant) -> None:
        self._name, self._epoch, self._node = name, epoch, node
        self._audit = _Audit(0, "", None, set())

    @property
    def idle_root(self) -> bool:
        """This node has led the last audit to its end, so the next is its to begin."""
        return self._audit.root == self._name and self._audit.inquiry is None

    def begin(self, inquiry: Inquiry) -> None:
        self._audit = _Audit(self._audit.number + 1, self._name, None, set(self._node.peers()), inquiry)
        self._ask(next(inquiry))

    def receive(self, peer: str, wave: Wave) -> None:
        audit = self._audit
        theirs, own = (wave.number, wave.root), (audit.number, audit.root)
        if wave.epoch != self._epoch or theirs < own:
            return
        if wave.query is not None and wave.query.subject == "survey":
            if theirs > own and peer in (peers := self._node.peers()):
                self._audit = _Audit(*theirs, peer, set(peers) - {peer})
                self._ask(wave.query)
            else:
                self._node.send(peer, wave.model_copy(update={"query": None}))
        elif theirs == own and peer in audit.awaited:
            audit.awaited.remove(peer)
            if wave.totals is None:
                audit.children.remove(peer)
            else:
                audit.totals[peer] = wave.totals
            self._gather()
        elif theirs == own and peer == audit.parent:
            if wave.finding is not None:
                self._conclude(wave.finding)
            elif wave.query is not None:
                self._ask(wave.query)

    def _ask(self, query: Query) -> None:
        audit = self._audit
        audit.awaited = set(audit.children)
        self._send(audit.children, query=query)
        audit.totals = {self._name: self._node.answer(query)}
        self._gather()

    def _gather(self) -> None:
        audit = self._audit
        if audit.awaited:
            return
        totals = _combined([audit.totals[name] for name in sorted(audit.totals)])
        if audit.inquiry is None:
            self._send([audit.parent or ""], totals=totals)
            return
        try:
            query = audit.inquiry.send(totals)
        except StopIteration as done:
            audit.inquiry = None
            self._conclude(done.value)
        else:
            self._ask(query)

    def _conclude(self, finding: Finding) -> None:
        self._send(self._audit.children, finding=finding)
        self._node.conclude(finding)

    def _send(self, peers: Collection[str], **content: Any) -> None:
        wave = Wave(
            type="wave", epoch=self._epoch, number=self._audit.number, root=self._audit.root, **content
        )
        for peer in sorted(peers):
            self._node.send(peer, wave)


def _combined(parts: list[Totals]) -> Totals:
    if len({(part.sums.shape, part.greatest.shape) for part in parts}) > 1:
        return NO_TOTALS
    return Totals(
        sums=np.sum([part.sums for part in parts], axis=0),
        greatest=np.max([part.greatest for part in parts], axis=0),
        doubt=next((part.doubt for part in parts if part.doubt), ""),
    )
