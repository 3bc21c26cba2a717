"""A block's frames to and from other nodes in one epoch. Each exchange ends and begins with a stage here."""

from collections import Counter, deque
from collections.abc import Callable
from functools import partial

from tickmesh.nodes.engine.inbox import PATIENCE, Inbox
from tickmesh.nodes.engine.transit import Batch, Stage, Transit
from tickmesh.protocol import codec, limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Assign

Audience = tuple[slice, list[str], Callable[[int, int, int, Floats, Floats | None], bytes]]
"""Rows of what an exchange sends, the peers whose frame they are, and how it is encoded."""


def too_large(what: str, size: int, most: int) -> str:
    return (
        f"{what} would take {size / 2**20:,.0f} MiB, and a frame holds {most / 2**20:,.0f}. Spread the "
        "agents over more nodes, or use fewer variables."
    )


def _check_size(size: int, peer: str) -> None:
    if size > limits.FRAME_BYTES:
        raise InputError(too_large(f"a message to node {peer}", size, limits.FRAME_BYTES))


class Wire:
    """A peer's frames come in one order, whatever their exchange, so all exchanges share its `Inbox`."""

    def __init__(self, assign: Assign, counts: Counter[str]) -> None:
        self._epoch, self._free, self._counts = assign.epoch, assign.free, counts
        self.inboxes: dict[str, Inbox] = {}
        first = 0
        for peer in assign.peers:
            links = slice(first, first := first + len(peer.links))
            self.inboxes[peer.name] = Inbox(
                links, assign.epoch, assign.free, drops_spikes=assign.holdover > 0
            )
        self._read_sparse = {peer.name for peer in assign.peers if peer.sparse}
        self._awaited = [] if assign.free else list(self.inboxes.items())
        self.recent: deque[dict[str, bytes]] = deque(maxlen=2)
        """The last frames sent, by peer. One that keeps in step lacks no others after a reconnection."""
        self.moment = (0, 0)
        """The tick and the exchange that were last sent."""
        self.missing: set[str] = set()
        """The peers whose frame of the open exchange may still come."""
        self.parcels: dict[int, bytes] = {}
        """Those that are to ride on the next frames, by the place of their link among the exposed."""
        self.restarts = 0
        """Of the rule, in this epoch. Only frames with the same count are used."""
        self._carries_parcels = assign.tree is not None

    def stages(self, first: Transit, sources: Ints | None, masked: bool) -> tuple[list[Stage], Stage]:
        """Those that send an exchange's frames, and the one that takes the peers'.

        Links with equal `sources` are sent the same, so one encoding serves several peers. If the exchange is
        `masked`, its zeros are left out for each peer that can read such a frame.
        """
        each: list[Audience] = []
        alike: dict[object, Audience] = {}
        for name, inbox in self.inboxes.items():
            self._counts["refused"] += inbox.lay_out(first.index, first.sent.shape[1], first.tick)
            _check_size(first.sent[inbox.links].nbytes, name)
            sparse = masked and name in self._read_sparse
            encode = codec.encode_sparse if sparse else codec.encode_values
            each.append((inbox.links, [name], encode))
            content = name if sources is None else (sources[inbox.links].tobytes(), sparse)
            alike.setdefault(content, (inbox.links, [], encode))[1].append(name)
        sending: list[Stage] = [partial(self._send, list(alike.values()), each)]
        if any(inbox.spikes for inbox in self.inboxes.values()):
            sending.append(self._note_sizes)
        if self.restarts:
            sending.append(self._count_restarts)
        if self._carries_parcels:
            sending.append(self._attach_parcels)
        batches = [
            (inbox, Batch(inbox.links, 0, first.sent[inbox.links], None)) for inbox in self.inboxes.values()
        ]
        return sending, partial(self._collect, batches)

    def _send(self, alike: list[Audience], each: list[Audience], transit: Transit) -> None:
        tick, index = moment = self.moment = transit.tick, transit.index
        sums, frames, size = transit.sums, {}, 0
        for links, names, encode in alike if sums is None else each:
            frame = encode(
                self._epoch, tick, index, transit.sent[links], None if sums is None else sums[links]
            )
            for name in names:
                frames[name] = frame
            size += len(frame) * len(names)
        if size > limits.FRAME_BYTES:
            _check_size(*max((len(frame), name) for name, frame in frames.items()))
        self._counts["bytes"] += size
        self.recent.append(frames)
        for name, inbox in self._awaited:  # frames arrive in order, so after a later one this will not come
            if inbox.latest < moment and inbox.misses < PATIENCE:
                self.missing.add(name)

    def _note_sizes(self, transit: Transit) -> None:
        for inbox in self.inboxes.values():
            assert inbox.spikes is not None
            inbox.spikes.note(transit.sent[inbox.links])

    def _count_restarts(self, transit: Transit) -> None:
        frames = self.recent[-1]
        frames |= {name: codec.with_restarts(frame, self.restarts) for name, frame in frames.items()}

    def _attach_parcels(self, transit: Transit) -> None:
        frames = self.recent[-1]
        for name, inbox in self.inboxes.items():
            first, end = inbox.links.start, inbox.links.stop
            if own := {place - first: one for place, one in self.parcels.items() if first <= place < end}:
                bare, frames[name] = frames[name], codec.with_parcels(frames[name], own)
                _check_size(len(frames[name]), name)
                self._counts["bytes"] += len(frames[name]) - len(bare)

    def parcel_at(self, place: int) -> bytes | None:
        """The newest that has come on an exposed link to another node."""
        inbox = next(inbox for inbox in self.inboxes.values() if place < inbox.links.stop)
        return inbox.parcels.get(place - inbox.links.start)

    def _collect(self, batches: list[tuple[Inbox, Batch]], transit: Transit) -> None:
        """End the wait, and take each peer's newest frame of this exchange. Each peer's batch is reused."""
        self.missing.clear()
        for inbox, batch in batches:
            if (frame := inbox.take(self.moment)) is not None and frame.restarts != self.restarts:
                frame = None
            if frame is not None:
                batch.tick, batch.values, batch.sums = frame.tick, frame.values, frame.sums
                transit.batches.append(batch)
                if frame.tick == transit.tick:
                    continue
            self._out_of_step(inbox, None if frame is None else batch, transit)

    def _out_of_step(self, inbox: Inbox, batch: Batch | None, transit: Transit) -> None:
        """The peer's frame is missing, or of another tick. In a free run, any counts as this tick's."""
        if self._free and batch is not None:
            batch.tick = transit.tick
            return
        if self._free:
            inbox.missed(transit.now)
        self._counts["late"] += 1
        transit.complete = False

    @property
    def latest_tick(self) -> int:
        """The latest tick that a neighbour has run."""
        return max((inbox.latest[0] for inbox in self.inboxes.values()), default=0)
