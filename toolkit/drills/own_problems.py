"""Random problems as users state their own: functions, cvxpy problems, constraints and shared resources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.random import Generator

from tickmesh.drills.exact import Exact, Minimisers, by_halving, by_newton, by_tight_sets, exact
from tickmesh.drills.problems import Costs
from tickmesh.nodes.objectives.calls import name_of
from tickmesh.protocol.arrays import Floats

_NAMES = 5
"""The variables of a coupled problem."""
_SET_KEYS = {"floor": "lower", "ceiling": "upper"}


@dataclass(frozen=True)
class Stated(Costs):
    """Beside the objective's keys, `each` may hold the data of its function, and of the constraint."""

    data: tuple[str, ...] = ()
    projected: bool = False
    """Each agent keeps to its half-plane by a projection."""

    def table(self, rows: Sequence[int]) -> dict[str, Any]:
        elsewhere = {*self.data, *_SET_KEYS, "normal", "reach"}
        table = {key: one for key, one in super().table(rows).items() if key not in elsewhere}
        return table | ({"data": self._data(self.data, rows)} if self.data else {})

    def constraint(self, rows: Sequence[int]) -> dict[str, Any] | None:
        if self.projected:
            return {"projection": name_of(_onto_half_plane), "data": self._data(("normal", "reach"), rows)}
        return {side: self.each[key][rows] for key, side in _SET_KEYS.items() if key in self.each} or None

    def _data(self, keys: Sequence[str], rows: Sequence[int]) -> list[dict[str, Any]]:
        return [{key: self.each[key][row] for key in keys} for row in rows]


def _limits(dice: Generator, shape: tuple[int, int]) -> dict[str, Floats]:
    """All hold one point, so that any agents who are left have a solution."""
    inside = dice.normal(size=shape[1])
    return {"floor": inside - dice.exponential(3, shape), "ceiling": inside + dice.exponential(3, shape)}


def _clipped(found: Minimisers, lower: Exact | int, upper: Exact | None) -> Minimisers:
    """For a sum over the variables."""
    return found._replace(low=np.clip(found.low, lower, upper), high=np.clip(found.high, lower, upper))


def _limited_median(dice: Generator, size: int) -> Costs:
    def solver(values: Exact, floor: Exact, ceiling: Exact) -> Minimisers:
        return _clipped(by_halving(lambda x: np.sign(x - values), values), floor.max(0), ceiling.min(0))

    values = dice.normal(0, 3, (size, dice.integers(1, 4)))
    return Stated("median", {"values": values} | _limits(dice, values.shape), solver)


def _bowls(dice: Generator, size: int, width: int) -> dict[str, Floats]:
    roots = dice.normal(size=(size, width, width))
    hessian = roots @ roots.transpose(0, 2, 1) + np.eye(width) / 10
    return {"linear": dice.normal(0, 10, (size, width)), "hessian": hessian}


def _limited_quadratic(dice: Generator, size: int) -> Costs:
    def solver(linear: Exact, hessian: Exact, floor: Exact, ceiling: Exact) -> Minimisers:
        normals, reaches = np.vstack([np.eye(width), -np.eye(width)]), [ceiling.min(0), -floor.max(0)]
        return by_tight_sets(hessian.sum(0), linear.sum(0), exact(normals), np.concatenate(reaches))

    width = int(dice.integers(2, 4))
    return Stated("quadratic", _bowls(dice, size, width) | _limits(dice, (size, width)), solver)


def _onto_half_plane(x: Floats, normal: Floats, reach: Floats) -> Floats:
    nearest: Floats = x - np.maximum(normal @ x - reach, 0) / (normal @ normal) * normal
    return nearest


def _in_half_plane(x: Any, linear: Floats, hessian: Floats, normal: Floats, reach: Floats) -> Any:
    import cvxpy

    cost = cvxpy.quad_form(x, hessian, assume_PSD=True) / 2 - linear @ x
    return cvxpy.Problem(cvxpy.Minimize(cost), [normal @ x <= reach])


def _polygon(dice: Generator, size: int, by_cvxpy: bool) -> Costs:
    def solver(linear: Exact, hessian: Exact, normal: Exact, reach: Exact) -> Minimisers:
        return by_tight_sets(hessian.sum(0), linear.sum(0), normal, reach[:, 0])

    each = _bowls(dice, size, 2) | {"normal": dice.normal(size=(size, 2)), "reach": dice.random((size, 1))}
    if by_cvxpy and find_spec("cvxpy"):
        return Stated("cvxpy", each, solver, {"problem": name_of(_in_half_plane), "dimension": 2}, (*each,))
    return Stated("quadratic", each, solver, projected=True)


def _in_own_half_plane(shared: Any, linear: Floats, variables: Floats, **data: Floats) -> Any:
    import cvxpy

    return _in_half_plane(cvxpy.hstack([shared(f"v{int(number)}") for number in variables]), linear, **data)


def _coupled(dice: Generator, size: int) -> Costs:
    """Each agent has two of a few variables, whoever its neighbours are, so some must be relayed."""

    def solver(linear: Exact, hessian: Exact, normal: Exact, reach: Exact, variables: Exact) -> Minimisers:
        picks = exact(np.eye(_NAMES)[variables.astype(int)])
        unused = ~picks.astype(bool).any(axis=(0, 1))
        whole = sum(pick.T @ one @ pick for pick, one in zip(picks, hessian, strict=True))
        linear, normal = ((rows[:, :, None] * picks).sum(axis=1) for rows in (linear, normal))
        found = by_tight_sets(whole + exact(np.diag(unused)), linear.sum(0), normal, reach[:, 0])
        free = exact(np.where(unused, np.inf, 0))
        return found._replace(low=found.low - free, high=found.high + free)

    if not find_spec("cvxpy"):
        return _polygon(dice, size, by_cvxpy=False)
    variables = dice.random((size, _NAMES)).argsort(axis=1)[:, :2].astype(float)
    each = _polygon(dice, size, by_cvxpy=True).each | {"variables": variables}
    return Stated("coupled", each, solver, {"problem": name_of(_in_own_half_plane)}, (*each,))


def by_names(x: Floats, names: Sequence[str]) -> Floats:
    """The estimates of such a problem, with their columns in the order that its solver has."""
    ordered = np.full((len(x), _NAMES), np.nan)
    ordered[:, [int(name.removeprefix("v")) for name in names[: x.shape[1]]]] = x
    return ordered


def _hyperbola(x: Floats, centre: Floats) -> float:
    return float(np.sqrt(1 + (x - centre) ** 2).sum())


def _hyperbola_slope(x: Floats, centre: Floats) -> Floats:
    slope: Floats = (x - centre) / np.sqrt(1 + (x - centre) ** 2)
    return slope


def _function(dice: Generator, size: int) -> Costs:
    def solver(centre: Exact) -> Minimisers:
        found = by_halving(lambda x: _hyperbola_slope(x, centre), centre)
        return found if gradient else found._replace(doubt=1e-11)  # the slopes come from differences

    centre = dice.normal(dice.choice([0, 30]), dice.choice([0.1, 3]), (size, dice.integers(1, 3)))
    gradient = bool(dice.random() < 0.7) and name_of(_hyperbola_slope)
    shared = {"cost": name_of(_hyperbola), "gradient": gradient, "dimension": centre.shape[1]}
    return Stated("function", {"centre": centre}, solver, shared, ("centre",))


def _dispatch(dice: Generator, size: int) -> Costs:
    """Each agent could meet any demand by itself. At times some costs are linear."""

    def solver(demand: Exact, quadratic: Exact, linear: Exact, lower: Exact, upper: Exact) -> Minimisers:
        def excess(price: Exact) -> Exact:
            curved = np.clip((price - linear) / (2 * np.where(quadratic > 0, quadratic, 1)), lower, upper)
            made: Exact = np.where(quadratic > 0, curved, np.where(price > linear, upper, lower))
            return made - demand

        return by_halving(excess, np.vstack([linear - 1, linear + 2 * quadratic * upper + 1]))

    shape = size, dice.integers(1, 4)
    ranges = {"demand": (10, 40), "linear": (10, 40), "lower": (0, 9), "upper": (41, 100)}
    each = {key: dice.uniform(*ends, shape) for key, ends in ranges.items()}
    curved = dice.random(shape) < dice.choice([0, 0.5, 1, 1])
    return Costs("dispatch", each | {"quadratic": curved * dice.uniform(0.01, 0.3, shape)}, solver)


def _consumer(use: Any, wanted: Floats, keenness: Floats) -> Any:
    import cvxpy

    return cvxpy.Problem(cvxpy.Minimize(keenness @ cvxpy.square(use - wanted) / 2), [use >= 0])


def _resource(dice: Generator, size: int) -> Costs:
    def solver(wanted: Exact, keenness: Exact, limit: Exact) -> Minimisers:
        ends = np.vstack([0 * wanted - 1, keenness * wanted])
        return _clipped(by_halving(lambda x: limit - np.maximum(wanted - x / keenness, 0), ends), 0, None)

    if not find_spec("cvxpy"):
        return _dispatch(dice, size)
    ranges = {"wanted": (0, 10), "keenness": (0.5, 5), "limit": (1, float(dice.choice([3, 10])))}
    each = {key: dice.uniform(*ends, (size, 2)) for key, ends in ranges.items()}
    return Stated("resource", each, solver, {"problem": name_of(_consumer)}, ("wanted", "keenness"))


def _softmax(dice: Generator, size: int) -> Costs:
    def solver(targets: Exact, features: Exact, shares: Exact, l2: Exact) -> Minimisers | None:
        def cost(x: Exact) -> tuple[Decimal, Exact, Exact]:
            value, gradient, hessian = l2.sum() * (x @ x) / 2, l2.sum() * x, np.diag(0 * x + l2.sum())
            for row, label, share in zip(features.reshape(-1, 2), targets.flat, shares.flat, strict=True):
                odds = np.exp(x.reshape(3, 2) @ row)
                chances = odds / odds.sum()
                value -= share * chances[int(label)].ln()
                gradient += share * np.kron(chances - (np.arange(3) == int(label)), row)
                hessian += share * np.kron(np.diag(chances) - np.outer(chances, chances), np.outer(row, row))
            return value, gradient, hessian

        return by_newton(cost, 6)

    features = dice.normal(size=(size, 3, 2))
    each = {
        "targets": (features @ dice.normal(size=(2, 3)) + dice.gumbel(size=(size, 3, 3))).argmax(2) * 1.0,
        "features": features * [1, dice.choice([1, 100])],
        "shares": np.full((size, 3), 1 / 3 / size),
        "l2": np.full((size, 1), dice.choice([0.001, 0.1]) / size),
    }
    return Costs("softmax", each, solver, {"classes": 3})


FUNCTIONS: dict[str, Callable[..., Any]] = {
    one.__name__: one
    for one in (_onto_half_plane, _in_half_plane, _in_own_half_plane, _hyperbola, _hyperbola_slope, _consumer)
}
"""By the names that stored schedules give them."""
OWN_KINDS: dict[str, Callable[[Generator, int], Costs]] = {
    "limited median": _limited_median,
    "limited quadratic": _limited_quadratic,
    "projection": lambda dice, size: _polygon(dice, size, by_cvxpy=False),
    "cvxpy": lambda dice, size: _polygon(dice, size, by_cvxpy=True),
    "function": _function,
    "dispatch": _dispatch,
    "resource": _resource,
    "softmax": _softmax,
    "coupled": _coupled,
}
