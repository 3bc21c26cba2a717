"""The metric for costs that have no Hessian to go by: how far the slopes move, over how far the estimates do.

For a smooth cost that is its curvature. For a linear program it is the "primal weight" of Applegate et al.,
"Practical Large-Scale Linear Programming using Primal-Dual Hybrid Gradient", and is smoothed as there.
"""

import numpy as np

from tickmesh.protocol.arrays import Floats

_SOONEST = 8
_FASTEST = 10.0
_STILL = 1e-11
"""A movement below this share of what moves is mostly rounding."""
_FAR = 0.1
"""And one above this share is a good part of the whole way."""


def secant_metric(old: Floats | None, before: Floats | None, now: Floats) -> Floats:
    """One number. `before` and `now` each hold the estimates and the slopes, stacked."""
    if old is None or old.shape != (1,):
        way, pull = (float(np.linalg.norm(part)) for part in now)
        # Prices that are zero but for rounding would give a metric under which nothing moves again.
        return np.array([pull / way if min(way, pull) > _STILL * max(way, pull) else 1.0])
    if before is None or before.shape != now.shape:
        return old
    moves = np.linalg.norm(now - before, axis=(1, 2))
    sizes = np.linalg.norm(now, axis=(1, 2))
    if (moves <= _STILL * sizes).any():
        # Estimates that travel far and meet no change of slope are held back by the metric alone.
        return old / _FASTEST if moves[0] > _FAR * sizes[0] else old
    factor = float(np.clip(np.sqrt(moves[1] / moves[0] / old[0]), 1 / _FASTEST, _FASTEST))
    # A fall makes the links' prices push further. That is wrong while they are themselves dying away.
    if factor < 1 and moves[1] > min(np.linalg.norm(now[1]), np.linalg.norm(before[1])) / 2:
        return old
    new: Floats = old * factor
    return new


def secant_interval(age: int) -> int:
    """The ticks until the next update. They grow, so that the rule has time to converge."""
    return _SOONEST + age // 4
