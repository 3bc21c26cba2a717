"""The curvature of a cost that does not state it, by differences of its gradient.

It is taken where an agent starts, and on its own way downhill. A robust loss is straight far from its data,
so the start alone would allow any step.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tickmesh.nodes.costs.terms import Map
from tickmesh.nodes.solvers.metric_newton import times
from tickmesh.protocol.arrays import Floats, Mask

_DESCENTS = 3
_FARTHEST = 1e9
_MOST_CELLS = 20_000_000
"""Of the Hessians. Beyond that, only the greatest curvature is found, from gradients."""
_STEP, _CHECK, _RUNG, _RUNGS = 1e-5, 8, 128.0, 7
_EXACT, _CONFIRMED, _AGREED = 1e-8, 1e-7, 1e-2
"""Shares by which two differences of one curvature may differ."""
_FAINT = 1e-6
"""Of a slope, a change that leaves too few digits."""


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
    step = _STEP * (1 + np.abs(x).max(axis=1, keepdims=True))
    return np.zeros(len(x)), greatest_eigenvalue(
        lambda v: (gradient(x + step * v) - gradient(x - step * v)) / (2 * step), x.shape
    )


def differenced(gradient: Map, x: Floats) -> Floats:
    """Each agent's Hessian. One shorter move of all variables checks it.

    Where that fails, the steps have spanned a change of curvature or are lost in rounding, and each variable
    looks for its own.
    """
    step, axes = _STEP * (1 + np.abs(x).max(axis=1, keepdims=True)), np.eye(x.shape[1])
    hessian = np.stack([_change(gradient, x, step * axis) / step for axis in axes], axis=2)
    move = step / _CHECK * np.linspace(1, 0.5, x.shape[1])
    miss = np.abs(_change(gradient, x, move) - times(hessian, move))
    doubted = ~(miss < _CONFIRMED * hessian.diagonal(0, 1, 2) * move).all(axis=1, keepdims=True)
    if doubted.any():
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # it may be undefined far out
            slope = gradient(x)
            for place in range(x.shape[1]):
                column = _column(gradient, x, slope, place, doubted)
                hessian[:, :, place] = np.where(doubted, column, hessian[:, :, place])
    symmetric: Floats = (hessian + hessian.transpose(0, 2, 1)) / 2
    return symmetric


def _change(gradient: Map, x: Floats, move: Floats) -> Floats:
    return (gradient(x + move) - gradient(x - move)) / 2


def _column(gradient: Map, x: Floats, slope: Floats, place: int, going: Mask) -> Floats:
    """Climbs down a ladder of steps, or up if the slope hardly changes, to where two rungs agree best."""
    own, axis = slice(place, place + 1), np.eye(x.shape[1])[place]
    step = _STEP * (1 + np.abs(x[:, own]))
    column = _change(gradient, x, step * axis) / step
    up = np.abs(column[:, own]) * step < _FAINT * np.abs(slope[:, own])
    best, least, last = column, np.full(step.shape, _AGREED), column
    for _ in range(_RUNGS):
        step = np.where(going, np.where(up, step * _RUNG, step / _RUNG), step)
        new = _change(gradient, x, step * axis) / step
        miss = np.abs(new[:, own] / last[:, own] - 1)
        better = going & (miss < least)
        best, least = np.where(better, np.where(up, new, last), best), np.where(better, miss, least)
        going, last = going & (least > _EXACT) & (better | (least == _AGREED)), new
        if not going.any():
            break
    found: Floats = best
    return found


def extremes(hessians: Floats) -> tuple[Floats, Floats]:
    eigenvalues = np.linalg.eigvalsh(hessians).astype(float)
    return np.maximum(eigenvalues[:, 0], 0), eigenvalues[:, -1]


def greatest_eigenvalue(product: Map, shape: tuple[int, ...]) -> Floats:
    """Of a symmetric map for each row, by power iteration, with a margin for what that leaves."""
    vector = np.tile(np.random.default_rng(0).normal(1, 1, shape[1]), (shape[0], 1))
    for _ in range(40):
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        vector = product(vector / np.where(length > 0, length, 1))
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
