"""Random numbers that depend on what they are for, never on placement or on the order of drawing.

Each is SplitMix64's output function of a key (seed, stream, agent or link) and a counter (tick, draw).
"""

import math

import numpy as np
from numpy.typing import NDArray

from tickmesh.protocol.arrays import Floats, Ints, Mask

NOISE, BATCH, LINKS, FAULTS = range(4)
"""The streams. The scenario's k-th fault has the stream FAULTS + k."""
RULE = 2**32
"""The stream of a rule's own draws."""

_GOLDEN = 0x9E3779B97F4A7C15
_ALL_BITS = 2**64 - 1
# As arrays, since numpy would convert plain numbers again in every call.
_ROUNDS = [
    (np.array(shift, np.uint64), np.array(factor, np.uint64))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
]
_LAST_SHIFT = np.array(31, np.uint64)
_DRAWN_AHEAD, _MOST_TICKS_AHEAD = 15_000, 64
"""Numbers drawn at once, for the coming ticks: enough to share numpy's overhead, and within the cache."""
_NO_ANSWERS = np.zeros((0, 0), dtype=bool)


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function, applied in place."""
    shifted = np.empty_like(bits)
    for shift, factor in _ROUNDS:
        bits ^= np.right_shift(bits, shift, shifted)
        bits *= factor
    bits ^= np.right_shift(bits, _LAST_SHIFT, shifted)
    return bits


def _counter(tick: int, draw: int) -> np.uint64:
    return np.uint64(((tick << 16) + draw + 1) * _GOLDEN & _ALL_BITS)


class KeyedRandom:
    """One independent sequence for each entry of the identifying arrays."""

    def __init__(self, seed: int, stream: int, *identity: Ints) -> None:
        keys = np.zeros(len(identity[0]), dtype=np.uint64)
        for part in (seed, stream, *identity):
            keys = _scramble((keys ^ np.asarray(part, dtype=np.uint64)) + np.uint64(_GOLDEN))
        self._keys = keys[:, None]
        self._ahead: dict[tuple[float, int], tuple[int, Mask]] = {}
        """For `below`, by probability and draw: a tick, and the answers from then on."""

    def _bits(self, tick: int, draw: int) -> NDArray[np.uint64]:
        return _scramble(self._keys + _counter(tick, draw))

    def below(self, probability: float, tick: int, draw: int = 0) -> Mask:
        """For each sequence, whether its `uniform` number is below the probability."""
        first, answers = self._ahead.get((probability, draw), (tick, _NO_ANSWERS))
        if not 0 <= tick - first < len(answers):
            ticks = np.arange(
                min(1 + _DRAWN_AHEAD // max(len(self._keys), 1), _MOST_TICKS_AHEAD), dtype=np.uint64
            )
            counters = ticks * np.uint64(_GOLDEN << 16 & _ALL_BITS) + _counter(tick, draw)
            bits = _scramble(self._keys.T + counters[:, None])
            first, answers = self._ahead[probability, draw] = (
                tick,
                bits < math.ceil(probability * 2**53) << 11,
            )
        answer: Mask = answers[tick - first]
        return answer

    def uniform(self, tick: int, draw: int = 0, columns: int = 1) -> Floats:
        """Numbers in [0, 1), a row for each sequence."""
        bits = self._bits(tick, draw)
        if columns > 1:
            bits = _scramble(bits + np.arange(1, columns + 1, dtype=np.uint64) * np.uint64(_GOLDEN))
        return (bits >> 11).view(np.int64).astype(np.float64) * 2.0**-53

    def normal(self, tick: int, draw: int = 0, columns: int = 1) -> Floats:
        """Standard normal numbers, by the Box-Muller transform."""
        both = self.uniform(tick, draw, 2 * columns)
        radius = np.sqrt(-2 * np.log(1 - both[:, :columns]))
        result: Floats = radius * np.cos(2 * np.pi * both[:, columns:])
        return result
