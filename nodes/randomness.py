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


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function, applied in place."""
    shifted = np.empty_like(bits)
    for shift, factor in _ROUNDS:
        bits ^= np.right_shift(bits, shift, shifted)
        bits *= factor
    bits ^= np.right_shift(bits, _LAST_SHIFT, shifted)
    return bits


class KeyedRandom:
    """One independent sequence for each entry of the identifying arrays."""

    def __init__(self, seed: int, stream: int, *identity: Ints) -> None:
        keys = np.zeros(len(identity[0]), dtype=np.uint64)
        for part in (seed, stream, *identity):
            keys = _scramble((keys ^ np.asarray(part, dtype=np.uint64)) + np.uint64(_GOLDEN))
        self._keys = keys[:, None]

    def _bits(self, tick: int, draw: int) -> NDArray[np.uint64]:
        return _scramble(self._keys + np.uint64(((tick << 16) + draw + 1) * _GOLDEN & _ALL_BITS))

    def below(self, probability: float, tick: int, draw: int = 0) -> Mask:
        """For each sequence, whether its `uniform` number is below the probability."""
        return self._bits(tick, draw).ravel() < math.ceil(probability * 2**53) << 11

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
