"""Encloses a minimiser of a convex cost, of which nothing is known but its slopes at chosen points.

The slopes are taken at a centre, and one radius to either side along each axis. Their differences give the
curvature over that very box, and with it a Newton step from the centre and from the middle of each pair. If
each of these steps is shorter than the radius in the ℓ1 norm, zero lies among the slopes, so that a minimiser
exists, and the steps say where. Otherwise the radius grows, or shrinks if the box is only too uneven.

Where the cost is flat, it may only have faded out of sight, as a logistic loss with no minimiser does. So a
flat stretch is followed back toward 0, to see how it begins.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import GRAIN, Floats, Mask

MOST_VARIABLES = 500
_GROWTH, _ROUNDS = 30.0, 10
_SWAMPED = 1e8
"""Slopes that grow by more from one box to the next would hide the centre's in their rounding."""
_CLOSELY = np.geomspace(1, 10, 51)
_FAINT = 1e3, 1e8
"""The range of a slope that is about to be lost, in units of its rounding."""
_UNDERFLOWING = 1e-250


class Slopes(NamedTuple):
    """The agents' summed subgradients, with a row for each point that was asked about."""

    low: Floats
    high: Floats
    """With `low`, the range of the summed subgradients."""
    size: Floats
    """The sum of their magnitudes, which sets their rounding."""

    @property
    def nearest(self) -> Floats:
        """The subgradient nearest to zero."""
        nearest: Floats = np.clip(0, self.low, self.high)
        return nearest

    def kinks(self) -> Mask:
        """Where a kink holds the variable in place."""
        kinks: Mask = (self.low < self.high) & (self.nearest == 0)
        return kinks


class Enclosure(NamedTuple):
    """Along each axis, a minimiser lies within `reach` of the centre, give or take the `rounding_error`."""

    reach: Floats
    rounding_error: Floats
    flat_part: Floats
    """The part of the centre that lies along flat directions."""


Search = Generator[Floats, Slopes, Enclosure | None]
"""Yields points, and is given their slopes."""


def enclose(centre: Floats, here: Slopes, radius: Floats, thorough: bool) -> Search:
    """Unless `thorough`, it looks only near the first radius."""
    found = yield from _smallest_box(centre, here, radius, thorough)
    if found is None or (found.flat_part.any() and (yield from _fades(centre, found.flat_part))):
        return None
    return found


def enclose_along(
    axes: Floats, centre: Floats, place: Floats, here: Slopes, radius: Floats, thorough: bool
) -> Search:
    """The same for a smooth cost, in a box along the columns of `axes`. `centre` is axes·place."""

    def turned(slopes: Slopes) -> Slopes:
        undefined = slopes.size.max(axis=1, keepdims=True) >= limits.MAGNITUDE
        along = slopes.low @ axes
        return Slopes(along, along, np.where(undefined, limits.MAGNITUDE, slopes.size @ np.abs(axes)))

    search, slopes = enclose(place, turned(here), radius, thorough), None
    try:
        while True:
            points = next(search) if slopes is None else search.send(turned(slopes))
            slopes = yield centre + (points - place) @ axes.T
    except StopIteration as done:
        found: Enclosure | None = done.value
    return found and Enclosure(
        np.abs(axes) @ found.reach, np.abs(axes) @ found.rounding_error, axes @ found.flat_part
    )


def _fades(centre: Floats, flat_part: Floats) -> Generator[Floats, Slopes, bool]:
    """Whether the slope is only lost on the way out: in a rounding that grows, or by sinking gradually into
    that or below the smallest number.

    The way is sampled once in each decade, and then closely in those where the slope vanishes.
    """

    def along(shares: Floats) -> Generator[Floats, Slopes, tuple[Floats, Floats, Floats]]:
        way = yield (centre - flat_part) + shares.reshape(-1, 1) * flat_part
        return -way.nearest @ flat_part, GRAIN * way.size @ np.abs(flat_part), way.size

    decades: Floats = np.power(10.0, np.arange(-16 - max(0, int(np.log10(np.abs(flat_part).max()))), 1))
    falling, noise, size = yield from along(decades)
    if (falling < -_FAINT[1] * noise).any():  # a convex cost that rises here rises at the centre too
        return True
    sinks = (falling > _FAINT[0] * noise)[:-1] & (falling <= _FAINT[1] * noise)[1:]
    sinks |= ((size[:-1] > 0) & (size[1:] < _UNDERFLOWING)).any(axis=1)
    if not sinks.any():
        return False
    falling, noise, size = yield from along(np.outer(decades[:-1][sinks], _CLOSELY))
    faint = (_FAINT[0] * noise < falling) & (falling < _FAINT[1] * noise)
    steep = falling[:-1] > 1.5 * falling[1:]
    return bool((faint[1:] & faint[:-1] & steep).any() or ((size > 0) & (size < _UNDERFLOWING)).any())


def _smallest_box(centre: Floats, here: Slopes, radius: Floats, thorough: bool) -> Search:
    free, zeros = ~here.kinks()[0], np.zeros_like(centre)
    if not free.any():
        return Enclosure(zeros, zeros, zeros)
    found, flat, size, inner, tilted = None, 0, zeros, zeros[free], 0
    for turn in range(_ROUNDS):
        steps = (centre + radius * _GROWTH**turn) - centre
        moves = np.diag(steps)[free]
        around = yield centre + np.concatenate([moves, -moves])
        if around.size.max() >= limits.MAGNITUDE or around.nearest[:, ~free].any():
            break
        smaller, size = size, around.size.max(axis=0)
        if ((smaller > 0) & (size > _SWAMPED * smaller)).any():
            break
        box = _Box(here, around, free, np.abs(centre[free]) / steps[free])
        # A cost may curve less at the centre than over the box, so the smaller boxes' steps count too.
        # They may even lead out of this box, unless each variable's own slope rules that out.
        within = np.minimum(inner / _GROWTH, 1 if box.brackets else np.inf)
        reach, inner = np.maximum(box.reach, within), np.maximum(box.step - box.rounding_error, within)
        axes = np.eye(len(centre))[:, free]
        unit, flat_part = axes * steps[:, None], axes @ box.flat_part(centre[free])
        if found is not None and (not box.even or (box.flat < flat and box.abrupt)):
            if box.flat < flat and not box.abrupt:
                return None  # the cost does curve here, but too weakly to be measured in an even box
            break  # this box reaches past the end of the flat stretch, so the smaller one stands
        if found is not None and box.flat >= flat:
            continue  # a wider box is only worth its rougher answer if it shows more curvature
        # A wider box has more rounding, which can hide a slope that a smaller one saw along a flat direction.
        hidden, tilted = 0 < tilted <= box.flat, box.flat if box.tilted else tilted
        if hidden and not box.tilted:
            found = None
        elif box.encloses:
            found, flat = Enclosure(unit @ reach, unit @ box.rounding_error, flat_part), box.flat
            if not flat:
                break
        elif box.brackets or (not turn and not box.even and box.level):
            return Enclosure(steps * free, zeros, flat_part)
        elif not turn and not box.even and box.sharp and box.step.sum() < 0.5 / _GROWTH:
            # The minimiser looks much nearer than the bends that make this box uneven.
            return (yield from _smallest_box(centre, here, radius / _GROWTH, thorough))
        else:
            found = None
            if box.sharp and turn and not thorough:
                break
    return found


class _Box:
    """One round's slopes, in units of their own rounding. Lengths are in radii."""

    def __init__(self, here: Slopes, around: Slopes, free: Mask, place: Floats) -> None:
        above, below = np.split(around.nearest[:, free].T, 2, axis=1)
        size = np.maximum(here.size[0], around.size.max(axis=0))[free]
        noise = GRAIN * (size + np.abs(above - below) / 2 @ (place + 1))[:, None] + 1e-300
        above, below, slope = above / noise, below / noise, here.nearest[:, free].T / noise
        curvature, least = (above - below) / 2, 4 * len(place) ** 0.5
        left, values, right = np.linalg.svd(curvature)
        curved = values > least
        inverse = right[curved].T @ (left[:, curved] / values[curved]).T
        newton = inverse @ np.hstack([slope, (above + below) / 2])
        uneven = np.abs(newton - newton[:, :1])

        self.flat = int((~curved).sum())
        """In so many directions, the curvature is lost in rounding at this radius."""
        self._flats, self._scale = left[:, ~curved], np.maximum(noise[:, 0] / noise.max(), 1e-12)
        self.sharp = bool(values[-1] > 250 * least)
        self.abrupt = bool((values[curved] > 1e6 * least).all())
        """No curvature has just risen out of the rounding: those that show are far above it."""
        self.even = bool(uneven.sum(axis=0).max() <= 0.5)
        """The curvature is much the same all over the box."""
        self.level = bool(np.abs(slope).max() <= 1)
        slope_where_flat = np.abs(left[:, ~curved].T @ slope).max(initial=0)
        self.tilted = bool(slope_where_flat > 100 * least)
        """Along a flat direction, the slope is well above the rounding."""
        self.encloses = bool(slope_where_flat <= least and np.abs(newton).sum(axis=0).max() <= 0.5)
        separate = np.abs(curvature - np.diag(curvature.diagonal())).max() <= 1
        self.brackets = bool(separate and below.diagonal().max() <= 1 and above.diagonal().min() >= -1)
        """The variables do not act on each other, and the slope of each changes sign."""
        self.step: Floats = np.abs(newton[:, 0])
        self.reach: Floats = np.abs(newton).max(axis=1) + 2 * uneven.max(axis=1)
        self.rounding_error: Floats = np.abs(inverse).sum(axis=1)

    def flat_part(self, point: Floats) -> Floats:
        """Along the directions in which the slope does not change. These are exact at any radius."""
        if self.flat == len(point):  # all of it, to the last bit
            return point
        part: Floats = self._flats @ (self._flats.T @ (self._scale * point)) / self._scale
        return part
