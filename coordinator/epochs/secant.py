"""The metric for costs with kinks or constraints: how far the slopes move, over how far the estimates do.

For a smooth cost that is its curvature. For a linear program it is the "primal weight" of Applegate et al.,
"Practical Large-Scale Linear Programming using Primal-Dual Hybrid Gradient", and is smoothed as there.
"""

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints

_SOONEST = 8
_FASTEST = 10.0
_STILL = 1e-11
"""A movement below this share of what moves is mostly rounding."""
_FAR = 0.1
"""And one above this share is a good part of the whole way."""
_COUPLED = 0.1
"""The correlation in a Hessian from which two variables share a block."""
_RIDGES = 0.0, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0
_BETTER = 1.1
"""The factor by which a new shape must fit better than the old."""
_UNEXPLAINED = 0.2
"""The share of a change in the slopes that a smooth cost's last Hessians may miss."""
_POOLED = 0.1
"""The share of the whole movement that is added to each block's, so that one at rest follows the others."""


def first_weight(point: Floats) -> float:
    """The slopes' size over the estimates', which `point` holds stacked. It is 0 where that says nothing."""
    way, pull = (float(np.linalg.norm(part)) for part in point)
    # Prices that are zero but for rounding would give a metric under which nothing moves again.
    return pull / way if min(way, pull) > _STILL * max(way, pull) else 0.0


def diagonal_of(metric: Floats) -> Floats:
    return metric.diagonal() if metric.ndim == 2 else metric


def coupled_blocks(hessian: Floats) -> Ints:
    """Numbers the groups of variables that it ties together, from 0."""
    if hessian.ndim < 2:
        return np.arange(len(hessian))
    from scipy.sparse.csgraph import connected_components

    scale = np.sqrt(np.abs(hessian.diagonal()))
    tied = np.abs(hessian) > _COUPLED * np.outer(scale, scale)
    blocks: Ints = connected_components(tied, directed=False)[1]
    return blocks


def explained(hessians: Floats, metric: Floats, before: Floats | None, now: Floats) -> bool:
    """Whether the agents' own Hessians account for the change in their slopes. Then no kink was met."""
    if before is None or before.shape != now.shape:
        return False
    way, turn = now - before
    expected = np.einsum("aij,aj->ai", hessians, way) if hessians.ndim == 3 else hessians * way
    miss, whole = (_lengths(metric, np.stack([way, part]))[1] for part in (turn - expected, turn))
    return bool(miss < _UNEXPLAINED * whole)


def secant_metric(
    old: Floats, hessian: Floats, before: Floats | None, now: Floats, uniform: bool, ceiling: Floats | float
) -> Floats:
    """`before` and `now` each hold the estimates and the slopes, stacked.

    A `uniform` metric does not answer to prices that move alone, nor to estimates that drift in a pack.
    Prices grow without end where constraints conflict, so the metric follows them only up to the `ceiling`.
    """
    if before is None or before.shape != now.shape:
        return old
    moves, sizes, sizes_before = (_lengths(old, point) for point in (now - before, now, before))
    stuck, steady = moves <= _STILL * sizes
    if steady:  # estimates that travel far and meet no change of slope are held back by the metric alone
        spread = _lengths(old, now - now.mean(axis=1, keepdims=True))[0]
        in_a_pack = _FAR * moves[0] > spread and not (stuck or uniform)
        return old / _FASTEST if in_a_pack or moves[0] > _FAR * sizes[0] else old
    if stuck:  # and so are prices that move while the estimates stand still
        bounded = sizes[1] < sizes_before[1] or (diagonal_of(old) < ceiling).all()
        return old * _FASTEST if bounded and not uniform else old
    # A fall makes the links' prices push further. That is wrong while they are themselves dying away.
    dying = moves[1] > min(sizes[1], sizes_before[1]) / 2
    shape = _best_shape(old, hessian, now - before)
    blocks = coupled_blocks(shape)
    way, turn = (
        np.sqrt(np.bincount(np.broadcast_to(blocks, part.shape), part)) + _POOLED * np.sqrt(part.sum())
        for part in _squares(shape, now - before)
    )
    return _scaled(shape, np.clip(np.sqrt(turn / way), 1 if dying else 1 / _FASTEST, _FASTEST)[blocks])


def _best_shape(old: Floats, hessian: Floats, move: Floats) -> Floats:
    """The Hessian with more or less of its diagonal added, which stands for the kinks; or the old metric.

    ‖Δx‖·‖Δg‖, in a metric and its inverse, ignores that metric's size, and is least if it maps Δx along Δg.
    """
    if hessian.ndim < 2:
        return old
    best, least = old, _lengths(old, move).prod() / _BETTER
    for ridge in _RIDGES:
        shape = hessian + ridge * np.diag(hessian.diagonal())
        blocks, logs = coupled_blocks(shape), np.log(diagonal_of(old) / shape.diagonal())
        shape = _scaled(shape, np.exp(np.bincount(blocks, logs) / np.bincount(blocks))[blocks])
        if (misfit := _lengths(shape, move).prod()) < least:
            best, least = shape, misfit
    return best


def _scaled(metric: Floats, factors: Floats) -> Floats:
    scaled: Floats = metric * (factors if metric.ndim < 2 else np.sqrt(np.outer(factors, factors)))
    return scaled


def _lengths(metric: Floats, point: Floats) -> Floats:
    lengths: Floats = np.sqrt(_squares(metric, point).sum(axis=1))
    return lengths


def _squares(metric: Floats, point: Floats) -> Floats:
    """For each variable, its part of the estimates' squared length in the metric, and of the slopes' in the
    inverse."""
    x, slopes = point
    if metric.ndim < 2:
        whitened = x * np.sqrt(metric), slopes / np.sqrt(metric)
    else:
        root = np.linalg.cholesky(metric)
        scale = root.diagonal()
        whitened = x @ root, np.linalg.solve(root / scale[:, None], (slopes / scale).T).T
    squares: Floats = np.square(whitened).sum(axis=1)
    return squares


def secant_interval(age: int) -> int:
    """The ticks until the next update. They grow, so that the rule has time to converge."""
    return _SOONEST + age // 4
