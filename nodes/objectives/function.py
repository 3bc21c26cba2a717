"""A cost that is a plain Python function for each agent, with or without its gradient."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from tickmesh.nodes.costs.cost import Smooth
from tickmesh.nodes.objectives.base import Objective
from tickmesh.nodes.objectives.calls import Calls
from tickmesh.nodes.registry import describe
from tickmesh.protocol.arrays import GRAIN, Floats, Numbers
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import PackedCost

_FIRST_STEP, _NARROWINGS = 2.0**-8, 10
_ONE_SIDED = 2.0**-26
_INWARD = 1e-4, 1e-2, 1.0
_MATH_DOMAIN = re.compile(r"math domain|expected a (positive|nonnegative|number in range)")


class Coded(Objective):
    """A cost that calls users' functions. Its further fields are arrays for each agent, or are shared."""

    calls: Calls
    origin: Numbers

    def start(self) -> Floats:
        return self.origin

    def per_agent(self) -> dict[str, Floats]:
        return self.calls.each() | {
            key: one for key, one in self._given().items() if isinstance(one, np.ndarray)
        }

    def to_cost(self) -> PackedCost:
        each = self.per_agent()
        shared = {key: one for key, one in self._given().items() if key not in each}
        return PackedCost(kind=self.kind, each=each, shared=shared | {"calls": self.calls.shared()})

    @classmethod
    def unpacked(cls, cost: PackedCost) -> Objective:
        fields = {key: one for key, one in (cost.shared | cost.each).items() if key in cls.model_fields}
        return cls.parse(fields | {"calls": Calls.from_cost(cost)}, "objective")

    def updated(self, row: int, changes: Mapping[str, object]) -> Self:
        """The keys are those of the agent's data."""
        return self.replaced(calls=self.calls.updated(row, changes)).tried(row)

    def replaced(self, **fields: Any) -> Self:
        """A copy with other fields, which keeps nothing that was worked out from the old ones."""
        return type(self)(**self._given() | fields)

    def tried(self, row: int) -> Self:
        """New data that the function cannot take are refused, and do not end the run."""
        alone = Objective.from_cost(self.to_cost().take(np.array([row])))
        try:
            with np.errstate(all="ignore"):
                alone.subgradients(alone.start(), 0.0)
        except Exception as error:
            raise InputError(f"the cost cannot take this: {describe(error)}") from None
        return self


class Function(Coded):
    """Calls `cost(x, **data)` for each agent, with x as a flat array."""

    kind = "function"
    slopes: Literal["given", "paired", "differenced"]
    """The gradient comes from a second function, with the value from the first, or from differences."""

    def within_limits(self, lower: Floats, upper: Floats) -> Self:
        return self.replaced(origin=np.clip(self.origin, lower, upper))

    def value(self, x: Floats) -> Floats:
        return np.array([self._value(row, own) for row, own in enumerate(x)])

    def gradient(self, x: Floats) -> Floats:
        if self.slopes == "differenced":
            return self._differences(x)[0]
        gradient = np.empty(x.shape)
        for row, own in enumerate(x):
            paired = self.slopes == "paired"
            slope = self._pair(row, own)[1] if paired else self._call(row, 1, own, own * np.nan)
            if (slope := np.asarray(slope, dtype=float)).size != own.size:
                raise InputError(f"its gradient has {slope.size} numbers, and x has {own.size}.")
            gradient[row] = slope.ravel()
        return gradient

    def second_derivative(self, x: Floats) -> Floats:
        """At the edge of a cost's domain, it is taken a little toward the start."""
        hessian = super().second_derivative(x)
        for share in _INWARD:
            if not (edge := ~np.isfinite(hessian).all(axis=(1, 2), keepdims=True)).any():
                break
            hessian = np.where(edge, super().second_derivative(x + share * (self.origin - x)), hessian)
        return hessian

    def _smooth_part(self) -> Smooth:
        error = (lambda x: self._differences(x)[1]) if self.slopes == "differenced" else None
        return replace(super()._smooth_part(), exact_hessian=False, gradient_error=error)

    def _call(self, row: int, role: int, x: Floats, undefined: Any) -> Any:
        """Outside its domain, `math` raises where numpy gives NaN. A search may well look there."""
        try:
            return self.calls.call(row, role, x.copy())
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ArithmeticError) or _MATH_DOMAIN.match(str(error)):
                return undefined
            raise

    def _pair(self, row: int, x: Floats) -> tuple[Any, Any]:
        pair = self._call(row, 0, x, (np.nan, x * np.nan))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("with gradient = true, the cost must return its value and its gradient.")
        return pair[0], pair[1]

    def _value(self, row: int, x: Floats) -> float:
        value = self._pair(row, x)[0] if self.slopes == "paired" else self._call(row, 0, x, np.nan)
        if isinstance(value, float):
            return value
        if value is None or isinstance(value, tuple) or np.size(value) != 1:
            advice = " If it returns its gradient too, set gradient = true." * isinstance(value, tuple)
            raise InputError(f"the cost must return one number, not {repr(value)[:60]}.{advice}")
        return float(np.asarray(value).item())

    def _differences(self, x: Floats) -> tuple[Floats, Floats]:
        """The gradient, and how far off it may be."""
        found = np.full((2, *x.shape), np.nan)
        for row, own in enumerate(x):
            for place in range(0 if np.isnan(self._value(row, own)) else len(own)):

                def along(length: float, row: int = row, place: int = place) -> float:
                    moved = x[row].copy()
                    moved[place] += length
                    return self._value(row, moved)

                found[:, row, place] = _derivative(along, float(own[place]))
        return found[0], found[1]


def _derivative(along: Callable[[float], float], place: float) -> tuple[float, float]:
    """The slope at 0 and its error, by Richardson's extrapolation. Steps narrow while that gains."""

    def central(step: float) -> tuple[float, float]:
        above, below = along(step), along(-step)
        return (above - below) / (2 * step), GRAIN * max(abs(above), abs(below)) / (4 * step)

    step, best = _FIRST_STEP * 2.0 ** np.frexp(max(abs(place), 0.5))[1], (np.nan, np.inf)
    for _ in range(_NARROWINGS):
        (wide, _), (middle, _), (narrow, noise) = central(step), central(step / 2), central(step / 4)
        rough, fine = (4 * middle - wide) / 3, (4 * narrow - middle) / 3
        if (error := abs(fine - rough) / 4 + noise) < best[1]:
            best = fine + (fine - rough) / 15, error
        if best[1] <= 8 * noise:
            break
        step /= 8
    return best if best[1] < np.inf else _one_sided(along, _ONE_SIDED * max(abs(place), 1.0))


def _one_sided(along: Callable[[float], float], step: float) -> tuple[float, float]:
    """At the edge of the cost's domain."""
    step, here = -step if np.isnan(along(step)) else step, along(0.0)
    near, far = (along(step) - here) / step, (along(2 * step) - here) / (2 * step)
    return 2 * near - far, 4 * abs(near - far) + GRAIN * abs(here / step)
