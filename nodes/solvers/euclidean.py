"""Iterative methods for argmin f(y) + ½·weight·‖y − z‖², and subgradients from such a step.

Each row stops by itself, so an agent's answer does not depend on which others share its node.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tickmesh.nodes.costs.terms import Map
from tickmesh.protocol.arrays import Floats, Mask

_FAR = 1e30
_EPSILON = float(np.finfo(float).eps)


def solve(hessian: Floats, weight: Floats, right: Floats) -> Floats:
    """(H + weight·I)⁻¹·right, agent by agent. A weight that H would swallow is raised to H's rounding."""
    size = right.shape[1]
    added = np.maximum(weight, size * _EPSILON * np.diagonal(hessian, axis1=-2, axis2=-1))
    matrix = hessian + added[:, :, None] * np.eye(size)
    return np.linalg.solve(matrix, right[:, :, None])[:, :, 0].astype(float, copy=False)


def _size(rows: Floats) -> Floats:
    size: Floats = np.sqrt(np.square(rows).sum(axis=1, keepdims=True))
    return size


def newton(gradient: Map, hessian: Map, z: Floats, weight: Floats) -> Floats:
    """For a smooth cost: Newton's method, with steps halved until the slope falls."""
    y, slope = z, gradient(z)
    going = _size(slope) > 0
    for _ in range(100):
        if not going.any():
            break
        step = going * solve(hessian(y), weight, slope)
        going &= _size(step) > 1e-10 * _size(y)  # a step this short is the last, and is taken whole
        for _ in range(40):
            trial = gradient(y - step) + weight * (y - step - z)
            worse = going & ~(_size(trial) < _size(slope))
            if not worse.any():
                break
            step = np.where(worse, step / 2, step)
        going &= ~worse
        y, slope = y - step, trial
    return y


def fista(
    gradient: Map,
    shrink: Callable[[Floats, Floats], Floats],
    stiffness: Floats,
    z: Floats,
    weight: Floats,
    start: Floats | None = None,
) -> Floats:
    """For a smooth cost plus a term with a proximal step: accelerated proximal gradient descent.

    `stiffness` is a first guess at the greatest curvature, and is doubled wherever it proves too low.
    """
    y = ahead = z if start is None else start
    slope = gradient(ahead)
    going = np.ones((len(z), 1), dtype=bool)
    for _ in range(10_000):
        step = 1 / (stiffness + weight)
        new = np.where(going, shrink(ahead - step * (slope + weight * (ahead - z)), step), y)
        going &= _size(new - ahead) > 4 * _EPSILON * (_size(new) + _size(z))
        if not going.any():
            return new
        root = np.sqrt(weight * step)
        further = new + (1 - root) / (1 + root) * (new - y)
        next_slope, moved = gradient(further), _size(further - ahead)
        steep = (_size(next_slope - slope) * step > 1.001 * moved) & (moved > 1e-9 * _size(new))
        stiffness = np.where(steep, 2 * stiffness + weight, stiffness)
        y, ahead, slope = new, further, next_slope
    return y


def bisection(
    subgradients: Callable[[Floats], tuple[Floats, Floats | None]], z: Floats, weight: Floats
) -> Floats:
    """For a cost that is a sum over its coordinates, and has only subgradients."""

    def excess(y: Floats) -> Floats:
        low, high = subgradients(y)
        pull = weight * (y - z)
        nearest: Floats = np.clip(0, low + pull, (low if high is None else high) + pull)
        return nearest

    other = z - excess(z) / weight  # slopes only rise, so the answer lies between z and here
    left, right = np.minimum(z, other), np.maximum(z, other)
    for _ in range(64):
        middle: Floats = (left + right) / 2
        sign = excess(middle)
        left, right = np.where(sign <= 0, middle, left), np.where(sign >= 0, middle, right)
    return middle


def crossing(beyond: Callable[[Floats], Mask], shape: tuple[int, ...]) -> Floats:
    """For each entry, the number of any size from which `beyond` holds."""
    left, right = np.full(shape, -_FAR), np.full(shape, _FAR)
    for turn in range(70):  # first for the order of magnitude, then for the digits
        middle = np.sinh((np.arcsinh(left) + np.arcsinh(right)) / 2) if turn < 12 else (left + right) / 2
        past = beyond(middle)
        left, right = np.where(past, left, middle), np.where(past, middle, right)
    return right


def slopes_of(prox: Map, x: Floats, radius: float) -> tuple[Floats, Floats]:
    """The least and greatest subgradient within `radius` of x, from a proximal step of weight 1.

    s is a subgradient at y exactly if prox(y + s) = y.
    """
    below, above = x - radius, x + radius
    return (
        crossing(lambda slope: prox(below + slope) >= below, x.shape),
        crossing(lambda slope: prox(above + slope) > above, x.shape),
    )


def dykstra(steps: Sequence[Map], z: Floats) -> Floats:
    """The proximal step of a sum, from those of its terms: Dykstra's alternating method."""
    first, *rest = steps
    if not rest:
        return first(z)
    y, first_correction, rest_correction = z, np.zeros_like(z), np.zeros_like(z)
    going = np.ones((len(z), 1), dtype=bool)
    for _ in range(1000):
        half = first(y + first_correction)
        new = dykstra(rest, half + rest_correction)
        first_correction = first_correction + (y - half)
        rest_correction = rest_correction + (half - new)
        moved, y = _size(y - half) + _size(half - new), np.where(going, new, y)
        going &= moved > 8 * _EPSILON * (_size(y) + _size(z))
        if not going.any():
            break
    return y
