"""A block's traffic with other nodes in one epoch: frames out, frames in, and what is counted."""

from collections import Counter, deque

import numpy as np

from tickmesh.nodes.engine.engine import Outgoing
from tickmesh.nodes.engine.ledger import Batch
from tickmesh.nodes.host.inbox import Inbox
from tickmesh.protocol import codec, limits
from tickmesh.protocol.errors import InputError, ProtocolError
from tickmesh.protocol.messages import Assign


def too_large(what: str, size: int, most: int) -> str:
    return (
        f"{what} would take {size / 2**20:,.0f} MiB, and a frame holds {most / 2**20:,.0f}. Spread the "
        "agents over more nodes, or use fewer variables."
    )


class Relay:
    """Turns each exchange into one frame for each peer, and the peers' frames into batches for the engine."""

    def __init__(self, assign: Assign, counts: Counter[str]) -> None:
        self._epoch, self._live, self._free = assign.epoch, assign.holdover > 0, assign.free
        self._counts = counts
        self._widths: list[int] = []
        self.inboxes: dict[str, Inbox] = {}
        self._count = 0
        for peer in assign.peers:
            self.inboxes[peer.name] = Inbox(slice(self._count, self._count + len(peer.links)), assign.free)
            self._count += len(peer.links)
        self.recent: deque[dict[str, bytes]] = deque(maxlen=2)
        """The last frames sent. A neighbour that keeps in step lacks no others after a reconnection."""
        self._moment = (0, 0)
        self.missing: set[str] = set()
        """The peers whose frame of the open exchange may still come."""

    def frames(self, tick: int, outgoing: Outgoing) -> dict[str, bytes]:
        """Opens an exchange. Returns one frame for each peer."""
        exchange, values, sums = outgoing
        moment = self._moment = (tick, exchange)
        if exchange == len(self._widths):
            self._widths.append(values.shape[1])
        frames = {}
        content: object = None
        frame, size = b"", 0
        for name, inbox in self.inboxes.items():
            rows, row_sums = values[inbox.links], None if sums is None else sums[inbox.links]
            # An agent mostly tells all its neighbours the same, and comparing is cheaper than encoding.
            before, content = content, (rows.tobytes(), None if row_sums is None else row_sums.tobytes())
            if content != before:
                frame = codec.encode_values(self._epoch, tick, exchange, rows, row_sums)
                if len(frame) > limits.FRAME_BYTES:
                    raise InputError(too_large(f"a message to node {name}", len(frame), limits.FRAME_BYTES))
            if self._live:
                inbox.largest = max(inbox.largest, float(np.abs(rows).max()))
            frames[name] = frame
            size += len(frame)
            if inbox.awaited(moment):
                self.missing.add(name)
        self._counts["bytes"] += size
        self.recent.append(frames)
        return frames

    def receive(self, peer: str, text: bytes, tick: int) -> bool:
        """Take in a frame, or raise a ProtocolError. Returns whether it ends a wait for this peer."""
        frame = codec.decode_values(text)
        if frame.epoch != self._epoch:
            if frame.epoch < self._epoch or (self._free and frame.epoch == self._epoch + 1):
                return False  # it was on its way when the epoch changed
            raise ProtocolError("the frame is of an epoch that has not begun")
        inbox = self.inboxes[peer]
        try:
            inbox.put(frame, tick, self._widths)
        finally:  # a spike is refused, and still ends the wait
            if ends := peer in self.missing and inbox.latest >= self._moment:
                self.missing.remove(peer)
        return ends

    @property
    def latest_tick(self) -> int:
        """The latest tick that a neighbour has run."""
        return max((inbox.latest[0] for inbox in self.inboxes.values()), default=0)

    def collect(self, now: float) -> list[Batch]:
        """Closes the exchange. Returns its newest frames, merged into one batch when all came in time."""
        tick, exchange = moment = self._moment
        width, taken, values, sums = self._widths[exchange], [], [], []
        self.missing.clear()
        for inbox in self.inboxes.values():
            if (frame := inbox.take(moment)) is None:
                if self._free:
                    inbox.missed(now)
                continue
            if frame.values.shape[1] != width:
                self._counts["refused"] += 1  # it came before its exchange's width was known
                continue
            if self._free:
                frame.tick = tick
            taken.append((inbox.links, frame))
            if frame.tick == tick:
                values.append(frame.values)
                if frame.sums is not None:
                    sums.append(frame.sums)
        if late := len(self.inboxes) - len(values):
            self._counts["late"] += late
        elif len(values) > 1 and len(sums) in (0, len(values)):
            return [
                Batch(
                    slice(0, self._count),
                    tick,
                    np.concatenate(values),
                    np.concatenate(sums) if sums else None,
                )
            ]
        return [Batch(links, frame.tick, frame.values, frame.sums) for links, frame in taken]
