"""The power that a zone with a VAV box costs, as a convex function of the supply-air temperature."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tickmesh.nodes.costs.cost import Form
from tickmesh.nodes.objectives.base import PerAgent
from tickmesh.nodes.objectives.hvac import ZoneCost
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.messages import PackedCost

AIR = 1.006
"""The specific heat of air, in kJ/(kg·K)."""
_NEWTON_STEPS = 60


def _default(value: float) -> Any:
    return Field(default=np.array(value), validate_default=True)


class FlowModel(NamedTuple):
    """How the flow follows the supply air, around the present operating point."""

    opens: Floats
    """Above this temperature the zone needs more than its least flow."""
    full: Floats
    """Above this one it needs more than its most."""
    room: Floats
    need: Floats
    """Between the two, the flow is need/(room − x)."""
    rate: Floats
    """The present flow times the specific heat, in kW/K."""
    price: Floats
    """What the air handler's coils now spend on each kg/s, in kW."""


class Pieces(NamedTuple):
    """The stretches between the cost's kinks, along the first axis.

    On each the slope is offset + bend·x + coil/(room − x)² + fan/(room − x)^(fan_exponent + 1).
    """

    left: Floats
    right: Floats
    offset: Floats
    bend: Floats
    room: Floats
    coil: Floats
    fan: Floats


class HvacPhysical(ZoneCost):
    """A zone's power in kW, each use at its price, at the supply temperature x. Temperatures are in °C and
    flows in kg/s.

    The zone needs the flow m(x) = load/(cₚ(temperature − x)), within its box's limits. Two steps make the
    cost convex. A coil's load is the product of m and a temperature difference, and is expanded to first
    order about the present `supply_air`. Past a full box, the cost of air goes on along its tangent. Each
    zone prices the fan by its own flow.
    """

    kind = "hvac-physical"
    discharge: PerAgent
    """The coldest air that the zone takes without reheat."""
    temperature: PerAgent
    """The zone's air."""
    load: PerAgent
    """The cooling that it needs, in kW."""
    min_flow: PerAgent
    """Its box's least flow."""
    max_flow: PerAgent
    """Its greatest."""
    mixed_air: PerAgent
    """The coldest air that the dampers can make without a coil."""
    warmest_mix: PerAgent
    """The warmest."""
    supply_air: PerAgent
    """The set-point in force."""
    cooling: PerAgent = _default(1 / 3.5)
    """The price of cₚm·(mixed_air − x)₊."""
    heating: PerAgent = _default(1.0)
    """The price of reheat, cₚ·min_flow·(discharge − x)₊."""
    fan: PerAgent = _default(1.3)
    """The fan takes fan·max_flow·(m/max_flow)^fan_exponent."""
    fan_exponent: PerAgent = _default(2.5)
    """3 by the fan laws; less under a constant duct pressure."""
    discomfort: PerAgent = _default(0.5)
    """The price of cₚ·max_flow·(x − the temperature at which the box is full)₊²."""
    steadiness: PerAgent = _default(0.02)
    """The price of cₚm·(x − supply_air)², which makes the optimum unique."""
    importance: PerAgent = _default(1.0)
    """Scales the whole cost."""
    low: PerAgent = _default(12.0)
    """The least x."""
    high: PerAgent = _default(18.0)
    """The greatest x."""
    preheat: PerAgent | None = None
    """The price of cₚm·(x − warmest_mix)₊. By default `heating`."""
    foresight: PerAgent | None = None
    """The share of the reheat that is paid on high − x instead. By default 0."""

    def _defaults(self) -> dict[str, Floats]:
        """Of keys that join the cost only when given, so that plans without them keep their fingerprints."""
        return {"preheat": self._preheat, "foresight": self._foresight}

    def per_agent(self) -> dict[str, Floats]:
        given = {"preheat": self.preheat, "foresight": self.foresight}
        return super().per_agent() | {key: rows for key, rows in given.items() if rows is not None}

    def to_cost(self) -> PackedCost:
        return PackedCost(kind=self.kind, each=self.per_agent(), shared={})

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        if new := {k: v for k, v in self._defaults().items() if k in changes and getattr(self, k) is None}:
            return self.parse(self.per_agent() | new).updated(row, changes)
        return super().updated(row, changes)

    @property
    def _preheat(self) -> Floats:
        return self.heating if self.preheat is None else self.preheat

    @property
    def _foresight(self) -> Floats:
        return 0 * self.heating if self.foresight is None else self.foresight

    def _reheat(self) -> tuple[Floats, Floats]:
        """What each K of colder air costs in reheat: now, below `discharge`, and later, anywhere."""
        whole, share = self.heating * AIR * self.min_flow, self._foresight
        return whole * (1 - share), whole * share

    @model_validator(mode="after")
    def _convex(self) -> Self:
        self._check("cooling", "heating", "fan", "discomfort", "steadiness", "importance")
        for holds, demand in (
            (self._preheat >= 0, "preheat should be at least 0"),
            (np.abs(self._foresight - 0.5) <= 0.5, "foresight should be from 0 to 1"),
            (self.min_flow > 0, "min_flow should be above 0"),
            (self.min_flow <= self.max_flow, "min_flow should be at most max_flow"),
            (self.fan_exponent >= 1, "fan_exponent should be at least 1"),
            (self.fan_exponent <= 4, "fan_exponent should be at most 4"),
            (self.low <= self.high, "low should be at most high"),
        ):
            if not holds.all():
                raise ValueError(f"{demand}.")
        return self

    @cached_property
    def _box(self) -> FlowModel:
        cools = self.load > 1e-9  # a zone that needs no cooling stays at its least flow
        need = np.where(cools, self.load / AIR, self.min_flow)
        room = np.where(cools, self.temperature, np.maximum(self.high, self.supply_air) + 1)
        opens, full = room - need / self.min_flow, room - need / self.max_flow
        flow = need / (room - np.clip(self.supply_air, opens, full))
        return FlowModel(opens, full, room, need, AIR * flow, AIR * self._coils(self.supply_air))

    def _coils(self, x: Floats) -> Floats:
        """The air handler's power for each kW/K of air."""
        return self.cooling * _over(self.mixed_air - x) + self._preheat * _over(x - self.warmest_mix)

    def _air(self, flow: Floats) -> tuple[Floats, Floats]:
        """What this flow costs in the coils, and in the fan."""
        return self._box.price * flow, self.fan * self.max_flow * (flow / self.max_flow) ** self.fan_exponent

    def _slope_when_full(self) -> Floats:
        """A full box draws no more air. To stay convex, the cost of air goes on along its tangent."""
        coils, fan = self._air(self.max_flow)
        return (coils + self.fan_exponent * fan) / (self._box.room - self._box.full)

    def start(self) -> Floats:
        return np.zeros(self.shape()) + np.clip(self.supply_air, self.low, self.high)

    def value(self, x: Floats) -> Floats:
        box = self._box
        coils, fan = self._air(box.need / (box.room - np.clip(x, box.opens, box.full)))
        short, (now, later) = _over(x - box.full), self._reheat()
        power = (
            box.rate * self._coils(x) + coils - box.price * box.rate / AIR
            + now * _over(self.discharge - x) + later * (self.high - x)
            + fan + self._slope_when_full() * short
            + self.discomfort * AIR * self.max_flow * short**2
            + self.steadiness * box.rate * (x - self.supply_air) ** 2
        )  # fmt: skip
        value: Floats = (self.importance * power).sum(axis=1)
        return value

    @cached_property
    def _pieces(self) -> Pieces:
        box = self._box
        kinks = (self.low, self.high, self.mixed_air, self.warmest_mix, self.discharge, box.opens, box.full)
        ends = np.sort(np.clip(np.broadcast_arrays(self.start(), *kinks)[1:], self.low, self.high), axis=0)
        x = (ends[:-1] + ends[1:]) / 2
        short, throttling = x > box.full, (box.opens < x) & (x < box.full)
        lacking = 2 * self.discomfort * AIR * self.max_flow * short
        now, later = self._reheat()
        offset = (
            box.rate * (self._preheat * (x > self.warmest_mix) - self.cooling * (x < self.mixed_air))
            - now * (x < self.discharge)
            - later
            + self._slope_when_full() * short
            - lacking * box.full
            - 2 * self.steadiness * box.rate * self.supply_air
        )
        coils, fan = self._air(box.need)
        return Pieces(
            left=ends[:-1],
            right=ends[1:],
            offset=self.importance * offset,
            bend=self.importance * (lacking + 2 * self.steadiness * box.rate),
            room=np.where(throttling, box.room, self.high + 1),
            coil=self.importance * throttling * coils,
            fan=self.importance * throttling * fan * self.fan_exponent,
        )

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """The first and the second, at a point in each piece."""
        pieces, power = self._pieces, self.fan_exponent + 1
        inverse = 1 / (pieces.room - x)
        coil, fan = pieces.coil * inverse * inverse, pieces.fan * inverse**power
        return pieces.offset + pieces.bend * x + coil + fan, pieces.bend + (2 * coil + power * fan) * inverse

    def _slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """From the left and from the right. A limit is a wall, of infinite slope."""
        left, right = self._pieces[:2]
        slope, _ = self._derivatives(np.clip(x, left, right))
        below = np.where((left < x) & (left < right), slope, -np.inf).max(axis=0)
        above = np.where((x < right) & (left < right), slope, np.inf).min(axis=0)
        return below, above

    def gradient(self, x: Floats) -> Floats:
        below, above = self._slopes(x)
        return np.where(np.isfinite(above), above, np.where(np.isfinite(below), below, 0.0))

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats]:
        return self._slopes(x - radius)[0], self._slopes(x + radius)[1]

    def curvature(self) -> tuple[Floats, Floats]:
        """Between the kinks."""
        left, right = self._pieces[:2]
        return self._derivatives(left)[1].min(axis=(0, 2)), self._derivatives(right)[1].max(axis=(0, 2))

    def form(self) -> Form:
        return "nonsmooth"

    @cached_property
    def _chords(self) -> tuple[Floats, Floats, Mask]:
        """Each piece's slope as the line through its ends, offset + bend·x, and where that is not exact."""
        left, right = self._pieces[:2]
        first, last = self._derivatives(left)[0], self._derivatives(right)[0]
        curved = (self._pieces.coil + self._pieces.fan > 0) & (left < right)
        bend = np.divide(last - first, right - left, out=self._pieces.bend + 0 * left, where=curved)
        return first - bend * left, bend, curved

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """Solved in all pieces at once: one below the answer gives its right end, one above its left."""
        (left, right), (offset, bend, curved) = self._pieces[:2], self._chords
        y = np.minimum(np.maximum((weight * z - offset) / (bend + weight), left), right)
        moving = curved & (left < y) & (y < right)
        for _ in range(_NEWTON_STEPS):
            if not moving.any():
                break
            slope, bend = self._derivatives(y)
            step = moving * (slope + weight * (y - z)) / (bend + weight)
            y = np.minimum(np.maximum(y - step, left), right)
            moving = np.abs(step) > 1e-7  # the next step would be about the square of this one
        point: Floats = left[0] + (y - left).sum(axis=0)
        return point

    def minimisers(self) -> tuple[Floats, Floats] | None:
        start = self.start()
        low, high = (start * 0 + self.low).max(axis=0), (start * 0 + self.high).min(axis=0)
        if (low > high).any():
            return None
        corners = []
        for rising in (np.greater_equal, np.greater):
            below, above = low, high
            for _ in range(60):
                middle = (below + above) / 2
                past = rising(self.gradient(start * 0 + middle).sum(axis=0), 0)
                below, above = np.where(past, below, middle), np.where(past, middle, above)
            corners.append(above)
        return corners[0], corners[1]


def _over(difference: Floats) -> Floats:
    return np.maximum(difference, 0)
