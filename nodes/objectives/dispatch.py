"""Economic dispatch: generators meet the summed demand at the least cost, by agreeing on its price."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from tickmesh.nodes.costs.cost import Cost, Form
from tickmesh.nodes.costs.terms import Box
from tickmesh.nodes.objectives.base import Objective, PerAgent, PerAgentBound
from tickmesh.nodes.solvers.prox import nearest_zero
from tickmesh.protocol.arrays import UNBOUNDED, Floats, Mask, bounds
from tickmesh.protocol.errors import InputError, amounts, in_period

UNIT_KEYS = ("quadratic", "linear", "constant", "lower", "upper")
_ROUNDING = 1e-12
"""Relative to the demand, an imbalance that does not count."""


class Units(NamedTuple):
    """Agents × periods × generators."""

    lower: Floats
    upper: Floats
    starts: Floats
    """The price above which it makes more than its least."""
    full: Floats
    """The price from which it makes its most. With a linear cost, that is the same."""
    rate: Floats
    """Output for each unit of price between the two."""


class Curve(NamedTuple):
    """An agent's supply, as straight pieces between prices. Agents × periods × pieces."""

    left: Floats
    before: Floats
    """The supply just below `left`."""
    offset: Floats
    rate: Floats


class Dispatch(Objective):
    """Minimise Σ(quadratic·p² + linear·p + constant) with lower ≤ p ≤ upper and Σp = Σdemand, in each period.

    The estimate is the price, and an agent's gradient there is its output at that price minus its demand.
    """

    kind = "dispatch"
    demand: PerAgent
    """Agents × periods. The other arrays have a last axis for an agent's generators."""
    quadratic: PerAgent
    linear: PerAgent
    constant: PerAgent
    lower: PerAgentBound
    upper: PerAgentBound

    @model_validator(mode="after")
    def _sound(self) -> Self:
        shapes = {getattr(self, key).shape for key in UNIT_KEYS}
        if len(shapes) > 1 or self.linear.ndim != 3 or self.linear.shape[:2] != self.demand.shape:
            raise ValueError("the arrays differ in shape.")
        if (self.quadratic < 0).any():
            raise ValueError("quadratic should be at least 0.")
        if ((self.lower > self.upper) | (self.lower >= UNBOUNDED) | (self.upper <= -UNBOUNDED)).any():
            raise ValueError("lower should be at most upper.")
        return self

    @cached_property
    def _units(self) -> Units:
        lower, upper = (
            np.where(np.abs(side) < UNBOUNDED, side, np.copysign(np.inf, side))
            for side in (self.lower, self.upper)
        )
        curved = (self.quadratic > 0) & (lower < upper)
        starts, full = (
            self.linear + 2 * self.quadratic * np.where(curved, side, 0) for side in (lower, upper)
        )
        return Units(lower, upper, starts, full, curved / np.where(curved, 2 * self.quadratic, 1))

    def _outputs(self, price: Floats, radius: float = 0.0) -> tuple[Floats, Floats]:
        """The least and the most that each generator would make at a price this near."""
        lower, upper, starts, _, rate = self._units
        price = price[:, :, None]
        curved = np.minimum(np.maximum((price - self.linear) * rate, lower), upper)
        return (
            np.where(rate > 0, curved, np.where(price - radius > starts, upper, lower)),
            np.where(rate > 0, curved, np.where(price + radius < starts, lower, upper)),
        )

    @cached_property
    def _curve(self) -> Curve:
        lower, upper, starts, full, rate = self._units
        bends = np.sort(np.concatenate([np.full((*self.demand.shape, 1), -np.inf), starts, full], 2), 2)
        pieces = []
        for left in np.moveaxis(bends, 2, 0):
            at = left[:, :, None]
            rising = rate * ((starts <= at) & (at < full))
            offset = np.where(rising > 0, -self.linear * rising, np.where(at < starts, lower, upper))
            before = _sum(self._outputs(np.clip(left, -1e200, 1e200))[0])
            pieces.append((left, before, _sum(offset), _sum(rising)))
        return Curve(*(np.stack(part, axis=2) for part in zip(*pieces, strict=True)))

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """The price y at which the supply equals demand + weight·(z − y)."""
        curve, wanted = self._curve, self.demand + weight * z
        passed = weight[:, :, None] * curve.left[:, :, 1:] + curve.before[:, :, 1:] <= wanted[:, :, None]
        piece = passed.sum(axis=2, keepdims=True)
        left, offset, rate = (
            np.take_along_axis(part, piece, 2)[:, :, 0] for part in (curve.left, curve.offset, curve.rate)
        )
        return np.maximum((wanted - offset) / (weight + rate), left)

    def form(self) -> Form:
        return "nonsmooth" if self._kinked else "smooth"

    @cached_property
    def _kinked(self) -> bool:
        return bool(((self.quadratic == 0) & (self.lower < self.upper)).any())

    def start(self) -> Floats:
        """What it would cost each agent to make a little more than it needs itself."""
        own = np.clip(self.demand[:, :, None], self.lower, self.upper)
        prices, free = self.linear + 2 * self.quadratic * own, self.lower < self.upper
        start: Floats = _sum(prices * free) / np.maximum(free.sum(axis=2), 1)
        return start

    def gradient(self, x: Floats) -> Floats:
        return _sum(self._outputs(x)[0]) - self.demand

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        least, most = self._outputs(x, radius)
        return _sum(least) - self.demand, _sum(most) - self.demand if self._kinked else None

    def _as_cost(self) -> Cost:
        return replace(super()._as_cost(), market=self, separable=True, first_subgradient=self._imbalance)

    def _imbalance(self, price: Floats) -> Floats:
        """An agent may start where it just meets its own demand. The rounding of that must set no scale."""
        excess = nearest_zero(*self.subgradients(price, 0.0))
        return np.where(np.abs(excess) > _ROUNDING * np.abs(self.demand), excess, 0)

    def curvature(self) -> tuple[Floats, Floats]:
        """Between the kinks."""
        return np.zeros(len(self.demand)), _sum(self._units.rate).max(axis=1)

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """A number stands for all periods."""
        each, whole = self.per_agent(), dict(changes)
        for key in changes.keys() & each.keys():
            try:
                new = bounds(changes[key])
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
            if new.size == each[key][row, 0].size:
                new = np.broadcast_to(new.reshape(each[key][row, 0].shape), each[key][row].shape)
            whole[key] = new
        return super().updated(row, whole)

    # As a `Market`

    def report(self, price: Floats, subgradients: Floats, box: Box | None) -> dict[str, Any]:
        least, most = self._outputs(price)
        made = np.clip(self.demand + subgradients, _sum(least), _sum(most))
        made = np.clip(np.nan_to_num(made), -1e100, 1e100)
        # Generators that could make more than they must are at the margin, where each unit costs the price.
        fixed = np.clip(0, least, most)
        costs = _sum((self.quadratic * fixed + self.linear) * fixed + self.constant)
        costs = costs + price * (made - _sum(fixed))
        return {"decisions": made, "values": costs.sum(axis=1, keepdims=True)} | self._amounts(box)

    def shortage(self, box: Box | None) -> str | None:
        return unmet_demand(**self._amounts(box))

    def departure(self, gone: Mask, whose: str) -> str:
        demand = self.demand[gone[: len(self.demand)]].sum(axis=0)
        if not demand.any():
            return f"The scenario gives {whose} no demand, so none goes unserved."
        lost = amounts(demand.tolist())
        return f"The demand of {whose}, {lost}, is no longer served; the rest meet their own."

    def _amounts(self, box: Box | None) -> dict[str, Floats]:
        """What each agent needs and can make. At a limit on the price, any amount is bought or sold."""
        least, most = _sum(self._units.lower), _sum(self._units.upper)
        if box is not None:
            least = np.where(box.lower > -UNBOUNDED, -np.inf, least)
            most = np.where(box.upper < UNBOUNDED, np.inf, most)
        return {"demand": self.demand, "least": least, "most": most}


def unmet_demand(demand: Floats, least: Floats, most: Floats) -> str | None:
    """A clause, if the generators together cannot match the demand. The arrays are agents × periods."""
    needed, slack = demand.sum(axis=0), _ROUNDING * np.abs(demand).sum(axis=0)
    misses = np.stack([needed - most.sum(axis=0), least.sum(axis=0) - needed]) - slack
    if not misses.max() > 0:
        return None
    surplus, period = np.unravel_index(misses.argmax(), misses.shape)
    made = (least if surplus else most)[:, period].sum()
    others = int((misses.max(axis=0) > 0).sum()) - 1
    return (
        f"the demand of {needed[period]:,.8g}{in_period(int(period), len(needed))} cannot be met, since the "
        f"generators {'must make at least' if surplus else 'can make at most'} {made:,.8g}"
        + f", and neither can that of {others} more"
        * bool(others)
    )


def _sum(units: Floats) -> Floats:
    """In a fixed order, so that the generators that pad an agent's own change no bit."""
    total: Floats = units.cumsum(axis=2)[:, :, -1]
    return total
