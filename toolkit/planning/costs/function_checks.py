"""Trials of a user's function before the run: is it defined, smooth and convex, and the gradient its own?

They look near the start and within any limits, so they catch mistakes and prove nothing.
"""

from collections.abc import Sequence

import numpy as np

from tickmesh.nodes.objectives import Objective
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError

_START = "Give objective.start, and keep x where the cost is defined with constraint.lower and upper."
_NEAR = 1e-3
_ZOOMS, _PLATEAU = 14, 6


def check_function(objective: Objective, ids: Sequence[str]) -> None:
    start, random = objective.start(), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        if (undefined := ~np.isfinite(objective.gradient(start)).all(axis=1)).any():
            raise InputError(
                f"objective: the cost of agent {ids[int(undefined.argmax())]} has no finite slope where it "
                f"starts. {_START}"
            )
        units = _units(objective, start)
        for reach in (_NEAR, 0.1, 1.0, 1.0, 3.0, 100.0):
            way, aside = reach * units * random.normal(size=(2, start.shape[1]))
            middle = start.mean(axis=0) + aside / 4 + 0 * start
            first, last = (objective.shrink(end, 1.0) for end in (middle - way, middle + way))
            try:
                _check_along(objective, first, last, ids, straight=reach == _NEAR)
            except (ArithmeticError, ValueError) as error:  # it may have left the cost's domain
                if isinstance(error, InputError):
                    raise


def _units(objective: Objective, start: Floats) -> Floats:
    """1 for each variable, or less where Newton's step along it is short: from afar, a bend is a kink."""
    steps = np.abs(objective.gradient(start) / objective.second_derivative(start).diagonal(0, 1, 2))
    longest = np.fmax.reduce(steps, axis=0)
    return np.where(longest > 0, np.minimum(10 * longest, 1), 1)


def _check_along(
    objective: Objective, first: Floats, last: Floats, ids: Sequence[str], straight: bool
) -> None:
    """A `straight` way is so short that the slope changes evenly along it."""
    if (kinked := _kinks(objective, first, last)).any():
        raise InputError(
            f"objective.cost: that of agent {ids[int(kinked.argmax())]} has a kink, as abs, max and norm "
            'make one. State it as a cvxpy problem, with kind = "cvxpy".'
        )
    values = objective.value(first), objective.value(last)
    before, after = (np.vecdot(objective.gradient(end), last - first) for end in (first, last))
    slack = 1e-6 * (np.abs(before) + np.abs(after)) + 1e-9 * np.abs(values).sum(axis=0)
    if (first == first[0]).all() and (before - after).sum() > slack.sum():
        raise InputError("objective: the summed cost is not convex, so no optimum could be confirmed.")
    miss = np.abs(values[1] - values[0] - (before + after) / 2)
    if straight and (wrong := miss > np.abs(after - before) + 1e3 * slack).any():
        raise InputError(
            f"objective.gradient: is not that of the cost of agent {ids[int(wrong.argmax())]}. Mend it, or "
            "leave it out."
        )


def _kinks(objective: Objective, first: Floats, last: Floats) -> Mask:
    """Zooms in on the sharpest bend, fourfold at a time.

    The slope's change there then shrinks if the cost is smooth, grows if only rounding is left, and stays at
    a kink.
    """
    rows, jumps = np.arange(len(first)), []
    for zoom in range(_ZOOMS):
        points = np.linspace(first, last, 9)
        bends = np.diff([objective.value(x) for x in points], 2, axis=0)
        place = bends.argmax(axis=0)
        jumps.append(bends[place, rows] * 4**zoom)
        first, last = points[place, rows], points[place + 2, rows]
    recent = np.array(jumps[-_PLATEAU:])
    kinked: Mask = (recent.min(axis=0) > 0) & (recent.max(axis=0) < 2.5 * recent.min(axis=0))
    return kinked
