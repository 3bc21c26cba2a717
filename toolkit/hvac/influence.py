"""Bounded influence: how far one or two zones may move the set-point, and which zones pull it most.

A bound on a zone's pull, as in `robust-admm`, bounds no distance: where the other zones' costs are nearly
flat, any pull moves the optimum far. So the bound is put on the distance itself. With x(A) the optimum
without the zones A, the set-point may be no colder than x(A) − reach·|A|, for any few zones A, and likewise
no warmer than x(A) + reach·|A|. So what the rest need is always given.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tickmesh.nodes.objectives.hvac_physical import HvacPhysical
from tickmesh.protocol.arrays import Floats

_RESOLUTION = 0.02
"""K."""
_MOST_NAMED = 10
Keys = Mapping[str, Floats]
"""Those of `hvac-physical`, each with one number for every zone."""


def default_reach(zones: int) -> float:
    """The K by which one zone may move the set-point. Among few zones, each is much of the building."""
    return max(15 / zones, 0.5)


def few(zones: int) -> int:
    """So many zones may be faulty at once."""
    return max(2, zones // 30)


class Bounds(NamedTuple):
    """The set-points on which the zones may agree."""

    low: float
    high: float
    held: list[int]
    """The zones that would take it further."""

    def imposed(self, keys: Keys) -> dict[str, Floats]:
        """A zone's own ceiling, for humidity, gives way to them too."""
        return {**keys, **{limit: np.clip(keys[limit], self.low, self.high) for limit in ("low", "high")}}


class _Floor(NamedTuple):
    """The bound on one side."""

    at: float
    excess: float
    """By how much the optimum of all zones lies beyond it."""
    zones: list[int]


def bounds(keys: Keys, weights: Floats, low: float, high: float, reach: float | None = None) -> Bounds:
    """Within the air handler's `low` and `high`. A zone counts as `weights` zones, relative to the median
    zone, and one of weight 0 not at all."""
    present = np.flatnonzero(weights > 0)
    if len(present) < 2 or low == high:
        return Bounds(low, high, [])
    keys, weights = {key: rows[present] for key, rows in keys.items()}, weights[present]
    weights, reach = weights / np.median(weights), reach or default_reach(len(present))
    edges = np.linspace(low, high, math.ceil((high - low) / _RESOLUTION) + 1)
    middles = np.tile((edges[:-1] + edges[1:]) / 2, (len(present), 1))
    now, eventual = (
        HvacPhysical.parse({**keys, **more}).subgradients(middles, 0.0)[1]
        for more in ({}, {"steadiness": 0.0})
    )
    cold = _lasting_floor(now, eventual, edges, weights, reach)
    warm = _lasting_floor(-now[:, ::-1], -eventual[:, ::-1], -edges[::-1], weights, reach)
    if not (shift := cold.excess - warm.excess):
        least, most = sorted((cold.at, -warm.at))
        return Bounds(least, most, [])
    value = _optimum(now, edges) + shift  # where both sides are held, they offset each other
    held = present[(cold if shift > 0 else warm).zones].tolist()
    return Bounds(min(cold.at, value), max(-warm.at, value), held)


def _lasting_floor(now: Floats, eventual: Floats, edges: Floats, weights: Floats, reach: float) -> _Floor:
    """A cost resists a change from the set-point in force, so a zone could gain its reach anew in every
    interval. The floor therefore also follows where the others would end up: the optimum of their
    `eventual` slopes, which lack that term. It does not hurry them there."""
    floor, lasting = (_floor(slopes, edges, weights, reach) for slopes in (now, eventual))
    at = min(lasting.at, _optimum(np.delete(now, lasting.zones, axis=0), edges))
    if lasting.excess and at > floor.at:
        return _Floor(at, max(at - _optimum(now, edges), 0.0), lasting.zones)
    return floor


def _floor(slopes: Floats, edges: Floats, weights: Floats, reach: float) -> _Floor:
    """`slopes` has a row for each zone, and a column for each stretch between `edges`. In each stretch the
    steepest zones are left out, one by one. If the rest slope down, their optimum lies above it."""
    allowed = min(few(len(weights)), np.nextafter(weights.sum() / 2, 0))
    light = (weights <= allowed)[:, None]
    order = np.lexsort((-slopes / weights[:, None], np.broadcast_to(~light, slopes.shape)), axis=0)
    rest = np.cumsum(np.take_along_axis(slopes, order, axis=0)[::-1], axis=0)[::-1][1:]
    left_out = np.cumsum(weights[order], axis=0)[:-1]
    floors = np.where((rest < 0) & (left_out <= allowed), edges[1:] - reach * left_out, -np.inf)
    last, stretch = np.unravel_index(floors.argmax(), floors.shape)
    at = max(float(floors[last, stretch]), float(edges[0]))
    return _Floor(at, max(at - _optimum(slopes, edges), 0.0), order[: last + 1, stretch].tolist())


def _optimum(slopes: Floats, edges: Floats) -> float:
    return float(edges[np.count_nonzero(slopes.sum(axis=0) < 0)])


def own_optima(keys: Keys) -> list[float]:
    """The set-point that each zone would choose by itself."""
    cost = HvacPhysical.parse(dict(keys))
    start = cost.start()
    optima: list[float] = cost.prox(start, np.full_like(start, 1e-9))[:, 0].tolist()
    return optima


def drivers(keys: Keys, setpoint: float, high: float) -> list[int]:
    """The zones that pull hardest at this set-point, the hardest first: those that pull harder than the
    median zone, and at least half as hard as the first. `high` is the air handler's.

    Zones at a ceiling of their own share the pull with which they hold the others down.
    """
    cost = HvacPhysical.parse(dict(keys))
    slopes = cost.gradient(np.minimum(setpoint, keys["high"] - 1e-9)[:, None])[:, 0]
    capped = (keys["high"] < min(setpoint + 2 * _RESOLUTION, high)) & (cost.importance[:, 0] > 0)
    pulls = np.abs(slopes + capped * max(-slopes.sum(), 0.0) / max(capped.sum(), 1)).round(9)
    strong = (pulls > np.median(pulls)) & (pulls >= pulls.max() / 2)
    return [zone for zone in np.argsort(-pulls, kind="stable").tolist() if strong[zone]][:_MOST_NAMED]
