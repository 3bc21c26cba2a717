"""The frames that have come from one neighbouring node, checked and bounded."""

from collections import deque

import numpy as np

from tickmesh.protocol import limits
from tickmesh.protocol.credentials import RateLimit
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Values

PATIENCE = 3
"""After this many deadlines without a frame, a neighbour is not waited for until it is heard again."""
_FRAME_OVERHEAD = 1000
_SPIKE = 1e4
"""A number is a spike if it is so many times the largest that the link has carried."""


class Inbox:
    """Queues one peer's frames until their exchange comes, and refuses those that are malformed, replayed,
    too far ahead or absurdly large."""

    def __init__(self, links: slice, free: bool = False) -> None:
        """In a `free` run, the newest frame of each exchange is used at once, whatever its tick."""
        self.links, self._free = links, free
        self.largest = 0.0
        """The largest magnitude that has passed either way, where spikes are looked for."""
        self._spike_tick: int | None = None
        """The tick of the last spike."""
        self._height = links.stop - links.start
        self.latest = (-1, 0)
        """The tick and exchange of the newest frame."""
        self.misses = 0
        self.silent_since = 0.0
        self.refusals = RateLimit()
        self._frames: deque[tuple[tuple[int, int], int, Values]] = deque()
        """Each with its tick and exchange, and its size."""
        self._bytes = 0
        self._first_tick = 2**63
        self._overdue: dict[int, Values] = {}

    def put(self, frame: Values, tick: int, widths: list[int]) -> None:
        """Keep a frame of the current epoch, or raise a ProtocolError. `widths` are those known so far."""
        shape, moment = frame.values.shape, (frame.tick, frame.exchange)
        if len(shape) != 2 or shape[0] != self._height:
            raise ProtocolError("the frame does not have one row for each link")
        if tick < self._first_tick or not widths:
            self._first_tick = tick
        if frame.exchange >= len(widths) > 0 and tick > self._first_tick:  # after one tick, all are known
            raise ProtocolError("the rule has no such exchange")
        if frame.exchange < len(widths) and shape[1] != widths[frame.exchange]:
            raise ProtocolError("the frame's rows have the wrong length")
        if frame.sums is not None and frame.sums.shape != shape:
            raise ProtocolError("the frame's sums do not match its values")
        if moment <= self.latest:
            raise ProtocolError("the frame is a replay")
        if frame.tick > tick + limits.TICKS_AHEAD:
            raise ProtocolError(f"the frame is more than {limits.TICKS_AHEAD} ticks ahead")
        if self._bytes > limits.QUEUE_BYTES:
            raise ProtocolError("too many frames are waiting")
        size = 16 * shape[0] * shape[1] + _FRAME_OVERHEAD  # values and sums
        self.latest, self.misses = moment, 0
        if self.largest and self._is_spike(frame):
            raise ProtocolError("the frame's numbers are far larger than any before")
        if self._free:
            self._overdue[frame.exchange] = frame
        else:
            self._frames.append((moment, size, frame))
            self._bytes += size

    def _is_spike(self, frame: Values) -> bool:
        """Whether to drop a frame whose numbers are suddenly huge. That costs no more than a lost message. If
        the next tick's are huge too, the change is real, and they are accepted."""
        size = float(np.abs(frame.values).max())
        if frame.sums is not None:
            size = max(size, float(np.abs(frame.sums).max()))
        if size > _SPIKE * self.largest and self._spike_tick is None:
            self._spike_tick = frame.tick
        if size > _SPIKE * self.largest and self._spike_tick == frame.tick:
            return True
        self.largest = max(self.largest, size)
        if self._spike_tick is not None and frame.tick > self._spike_tick + 1:
            self._spike_tick = None
        return False

    def missed(self, since: float) -> None:
        """A deadline has passed, after a wait that began at `since`."""
        if not self.misses:
            self.silent_since = since
        self.misses += 1

    @property
    def silent(self) -> bool:
        return self.misses >= PATIENCE

    def awaited(self, moment: tuple[int, int]) -> bool:
        """Whether this exchange's frame may still come. Frames arrive in order, so a later one says no."""
        return self.latest < moment and self.misses < PATIENCE and not self._free

    def take(self, moment: tuple[int, int]) -> Values | None:
        """The newest unused frame of this exchange, from this tick or an earlier one."""
        frames = self._frames
        while frames and frames[0][0] <= moment:
            _, size, frame = frames.popleft()
            self._bytes -= size
            self._overdue[frame.exchange] = frame
        return self._overdue.pop(moment[1], None)
