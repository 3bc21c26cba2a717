"""The frames that have come from one neighbouring node, checked and bounded."""

from collections import deque

import numpy as np

from tickmesh.protocol import codec, limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.credentials import RateLimit
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Values

PATIENCE = 3
"""After this many deadlines without a frame, a neighbour is not waited for until it is heard again."""
_FRAME_OVERHEAD = 1000
_SPIKE = 1e4
"""A number is a spike if it is so many times the largest that the link has carried."""


class SpikeFilter:
    """In a live run, drops a frame whose numbers are suddenly huge. That costs no more than a lost message.

    If the next tick's are huge too, the change is real, and they are accepted.
    """

    def __init__(self) -> None:
        self._largest = 0.0
        """The largest magnitude that has passed either way."""
        self._spike_tick: int | None = None

    def note(self, sent: Floats) -> None:
        self._largest = max(self._largest, float(np.abs(sent).max()))

    def drops(self, frame: Values) -> bool:
        if not self._largest:
            return False
        size = float(np.abs(frame.values).max())
        if frame.sums is not None:
            size = max(size, float(np.abs(frame.sums).max()))
        if size > _SPIKE * self._largest and self._spike_tick is None:
            self._spike_tick = frame.tick
        if size > _SPIKE * self._largest and self._spike_tick == frame.tick:
            return True
        self._largest = max(self._largest, size)
        if self._spike_tick is not None and frame.tick > self._spike_tick + 1:
            self._spike_tick = None
        return False


class Inbox:
    """Queues one peer's frames until their exchange comes, and refuses those that are malformed, replayed,
    too far ahead or absurdly large."""

    def __init__(self, links: slice, epoch: int = 0, free: bool = False, drops_spikes: bool = False) -> None:
        """In a `free` run, the newest frame of each exchange is used at once, whatever its tick."""
        self.links, self._epoch, self._free = links, epoch, free
        self.spikes = SpikeFilter() if drops_spikes else None
        self.latest = (-1, 0)
        """The tick and exchange of the newest frame."""
        self.restarts = 0
        """As the newest frame has them."""
        self.misses = 0
        self.silent_since = 0.0
        self.refusals = RateLimit()
        self._height = links.stop - links.start
        self._shapes: list[tuple[int, int] | None] = [None] * limits.EXCHANGES
        self._first_tick = 2**63
        """That in which the rule first sent. After it, all its exchanges are known."""
        self._frame_bytes = 0
        """Of the largest frame. Each one that waits is counted at this."""
        self._frames: deque[tuple[tuple[int, int], Values]] = deque()
        self._overdue: dict[int, Values] = {}
        self.parcels: dict[int, bytes] = {}
        """The newest on each of the peer's links, by its row in a frame."""

    def lay_out(self, exchange: int, width: int, tick: int) -> int:
        """The rule has first sent in this exchange. Drops and counts the early frames of another width."""
        self._shapes[exchange], self._first_tick = (self._height, width), min(self._first_tick, tick)
        self._note_width(width)

        def fits(frame: Values) -> bool:
            return frame.exchange != exchange or frame.values.shape[1] == width

        before = len(self._frames) + len(self._overdue)
        self._frames = deque(entry for entry in self._frames if fits(entry[1]))
        self._overdue = {key: frame for key, frame in self._overdue.items() if fits(frame)}
        return before - len(self._frames) - len(self._overdue)

    def _note_width(self, width: int) -> None:
        size = 16 * self._height * width + _FRAME_OVERHEAD  # values and sums
        self._frame_bytes = max(self._frame_bytes, size)

    def put(self, frame: Values, tick: int) -> None:
        """Keep a frame, or raise a ProtocolError. `tick` is the receiver's."""
        if frame.epoch != self._epoch:
            if frame.epoch < self._epoch or (self._free and frame.epoch == self._epoch + 1):
                return  # it was on its way when the epoch changed
            raise ProtocolError("the frame is of an epoch that has not begun")
        moment = frame.tick, frame.exchange
        if moment <= self.latest:
            raise ProtocolError("the frame is a replay")
        if frame.tick > tick + limits.TICKS_AHEAD:
            raise ProtocolError(f"the frame is more than {limits.TICKS_AHEAD} ticks ahead")
        if len(self._frames) * self._frame_bytes > limits.QUEUE_BYTES:
            raise ProtocolError("too many frames are waiting")
        if frame.values.shape != self._shapes[frame.exchange] or frame.sums is not None or frame.sparse:
            self._unpack(frame, tick)
        if frame.parcels is not None:
            if not all(0 <= row < self._height for row in frame.parcels):
                raise ProtocolError("the frame has a parcel for a link that it does not have")
            self.parcels |= {row: codec.opened(parcel) for row, parcel in frame.parcels.items()}
            frame.parcels = None
        self.latest, self.misses, self.restarts = moment, 0, frame.restarts
        if self.spikes is not None and self.spikes.drops(frame):
            raise ProtocolError("the frame's numbers are far larger than any before")
        if self._free:
            self._overdue[frame.exchange] = frame
        else:
            self._frames.append((moment, frame))

    def _unpack(self, frame: Values, tick: int) -> None:
        """For a frame that is more, or other, than rows of the known shape."""
        sparse, known = frame.sparse, self._shapes[frame.exchange]
        shape = frame.values.shape if sparse is None else tuple(sparse.shape)
        if len(shape) != 2 or shape[0] != self._height:
            raise ProtocolError("the frame does not have one row for each link")
        if known is None and tick > self._first_tick:
            raise ProtocolError("the rule has no such exchange")
        if known not in (None, shape):
            raise ProtocolError("the frame's rows have the wrong length")
        if frame.sums is not None and frame.sums.shape != shape:
            raise ProtocolError("the frame's sums do not match its values")
        if sparse is not None:
            frame.values = codec.expanded(frame.values, sparse)
        self._note_width(shape[1])

    def missed(self, since: float) -> None:
        """A deadline has passed, after a wait that began at `since`."""
        if not self.misses:
            self.silent_since = since
        self.misses += 1

    @property
    def silent(self) -> bool:
        return self.misses >= PATIENCE

    def take(self, moment: tuple[int, int]) -> Values | None:
        """The newest unused frame of this exchange, from this tick or an earlier one."""
        frames, overdue = self._frames, self._overdue
        while frames and frames[0][0] <= moment:
            sent, frame = frames.popleft()
            if sent == moment and not overdue:
                return frame
            overdue[frame.exchange] = frame
        return overdue.pop(moment[1], None)
