"""The curvature of a cost that does not state it, by differences of its gradient.

It is taken where an agent starts, and on its own way downhill. A robust loss is straight far from its data,
so the start alone would allow any step.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tickmesh.nodes.costs.terms import Map
from tickmesh.protocol.arrays import Floats, Mask

_DESCENTS = 3
_FARTHEST = 1e9
_MOST_CELLS = 20_000_000
"""Of the Hessians. Beyond that, only the greatest curvature is found, from gradients."""


def measured(gradient: Map, hessian: Map, start: Floats) -> tuple[Floats, Floats]:
    least, most = curvature_at(gradient, hessian, start)
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # a cost may be undefined far out
        for point in _downhill(gradient, start):
            there = curvature_at(gradient, hessian, point)
            known = np.isfinite(there[1])
            least = np.where(known & (there[0] < 0.999 * least), there[0], least)
            most = np.where(known & (there[1] > 1.001 * most), there[1], most)
    return least, most


def curvature_at(gradient: Map, hessian: Map, x: Floats) -> tuple[Floats, Floats]:
    if x.size * x.shape[1] <= _MOST_CELLS:
        return extremes(hessian(x))
    step = 1e-5 * (1 + np.abs(x).max(axis=1, keepdims=True))
    return np.zeros(len(x)), greatest_eigenvalue(
        lambda v: (gradient(x + step * v) - gradient(x - step * v)) / (2 * step), x.shape
    )


def differenced(gradient: Map, x: Floats) -> Floats:
    """Each agent's Hessian. Differences that span a change of curvature are lopsided, and are taken again."""

    def attempt(share: float) -> tuple[Floats, Floats]:
        step = share * (1 + np.abs(x).max(axis=1, keepdims=True))
        columns = [gradient(x + step * unit) - gradient(x - step * unit) for unit in np.eye(x.shape[1])]
        hessian = np.stack(columns, axis=2) / (2 * step[:, :, None])
        mirrored = hessian.transpose(0, 2, 1)
        return (hessian + mirrored) / 2, np.abs(hessian - mirrored).max(axis=(1, 2), keepdims=True)

    wide, skew = attempt(1e-5)
    if not (lopsided := skew > 1e-5 * np.abs(wide).max(axis=(1, 2), keepdims=True)).any():
        return wide
    narrow, narrow_skew = attempt(1e-8)
    return np.where(lopsided & (narrow_skew < skew / 10), narrow, wide)


def extremes(hessians: Floats) -> tuple[Floats, Floats]:
    eigenvalues = np.linalg.eigvalsh(hessians).astype(float)
    return np.maximum(eigenvalues[:, 0], 0), eigenvalues[:, -1]


def greatest_eigenvalue(times: Map, shape: tuple[int, ...]) -> Floats:
    """Of a symmetric map for each row, by power iteration, with a margin for what that leaves."""
    vector = np.tile(np.random.default_rng(0).normal(1, 1, shape[1]), (shape[0], 1))
    for _ in range(40):
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        vector = times(vector / np.where(length > 0, length, 1))
    greatest: Floats = 1.1 * np.linalg.norm(vector, axis=1)
    return greatest


def _downhill(gradient: Map, x: Floats) -> Iterator[Floats]:
    """Steepest descent, each time to the lowest point of the line. An agent that finds none stays."""
    for _ in range(_DESCENTS):
        slope = gradient(x)
        way = -slope / np.maximum(np.abs(slope).max(axis=1, keepdims=True), 1e-300)

        def falls(length: Floats, x: Floats = x, way: Floats = way) -> Mask:
            falling: Mask = (gradient(x + length * way) * way).sum(axis=1, keepdims=True) < 0
            return falling

        short, long = np.zeros((len(x), 1)), np.ones((len(x), 1))
        while (further := falls(long) * (long < _FARTHEST)).any():
            short, long = np.where(further, long, short), np.where(further, 4 * long, long)
        for _ in range(24):
            before = falls(middle := (short + long) / 2)
            short, long = np.where(before, middle, short), np.where(before, long, middle)
        x = x + np.where(long < _FARTHEST, short, 0) * way
        yield x
        if x.shape[1] == 1:
            return
