"""Twins: a problem in other units, shifted, with its agents permuted, stated in another way, or private.

The original is run first. Its twin must then end `optimal` too, in a small multiple of the ticks. The data
are short binary fractions and the units powers of two, so the twin is exactly the same problem.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from tickmesh.drills.exact import Exact, Minimisers, by_halving, by_newton, by_tight_sets, exact
from tickmesh.drills.own_problems import Stated, _in_half_plane
from tickmesh.drills.schedules import Schedule
from tickmesh.drills.stage import Stage
from tickmesh.nodes.objectives.calls import name_of
from tickmesh.protocol.arrays import ROUNDING, Floats, Ints

TWIN_EVERY = 10
"""So many seeds hold one twin."""
_WIDEST = 30
"""Units and the cost are scaled by up to 2³⁰, about 10⁹, either way."""
_TOLERANCE = 2.0**-23
_MOST_TICKS, _SLOWER, _GRACE = 600, 4, 60
"""A twin may take `_SLOWER` times the ticks of its original, and `_GRACE` more."""
_ROWS = 4
_CONIC_ROUNDING = 1e-12


class Disguise(NamedTuple):
    """The twin's variables are units·(x + shift), and its cost is worth·f(x)."""

    units: Floats
    shift: Floats
    worth: float
    order: Ints
    """Of the agents. Each keeps its neighbours."""
    form: str
    """'built-in', 'function' or 'cvxpy'. A problem that has no such form takes its first."""
    start: Floats
    """Where a function or a cvxpy problem starts. The twin's start is 0, so the original's is −shift."""


Problem = Callable[[Disguise], Stated]


def is_twin(seed: int) -> bool:
    return seed % TWIN_EVERY == 7


def twin(seed: int) -> Schedule:
    """If the original is too slow to compare with, all that is asked of the twin is the truth. If it ends in
    any other way than `optimal`, it is itself the schedule."""
    original, disguised = pair(seed)
    try:
        result = Stage(original, seed, None, []).network.run()
    except Exception:  # playing it will tell
        return original
    if result.status == "unfinished":
        return replace(disguised, easy=False)
    if result.status != "optimal":
        return original
    ticks = _SLOWER * result.ticks + _GRACE
    scenario = disguised.scenario | {"run": disguised.scenario["run"] | {"ticks": ticks}}
    return replace(disguised, scenario=scenario, ticks=ticks)


def pair(seed: int) -> tuple[Schedule, Schedule]:
    dice = np.random.default_rng([seed, 1])
    size, width = int(dice.integers(3, 7)), int(dice.integers(1, 4))
    family = _PROBLEMS[dice.integers(len(_PROBLEMS))]
    problem = family(dice, size, width)
    powers = dice.integers(-_WIDEST, _WIDEST + 1, width + 1) * (dice.random(width + 1) < 0.8)
    disguise = Disguise(
        units=np.ldexp(np.ones(width), powers[:width] if dice.random() < 0.6 else powers[0]),
        shift=np.round(dice.choice([0, 0, 30, 1000]) * dice.normal(size=width)),
        worth=2.0 ** powers[-1],
        order=dice.permutation(size),
        start=np.zeros(width),
        form=str(dice.choice(["built-in", "function", *["cvxpy"] * 2 * bool(find_spec("cvxpy"))])),
    )
    edges = np.array([(dice.integers(place), place) for place in range(1, size)])
    tolerance = _TOLERANCE * float(dice.choice(disguise.units))
    private = bool(dice.random() < 0.5)
    as_fine = max(tolerance / disguise.units.max(), ROUNDING * np.abs(disguise.shift).max())
    alike = family is _median  # by default only a shared, built-in median gets the rule `totals`
    plain = Disguise(
        np.ones(width),
        np.zeros(width),
        1.0,
        np.arange(size),
        disguise.form if alike else "built-in",
        -disguise.shift,
    )
    return (
        _schedule(seed, problem(plain), edges, as_fine, private and alike),
        _schedule(seed, problem(disguise), np.argsort(disguise.order)[edges], tolerance, private),
    )


def _schedule(seed: int, costs: Stated, edges: Ints, tolerance: float, private: bool) -> Schedule:
    rows = range(len(edges) + 1)
    ids = list(map(str, rows))
    hidden = {"kind": "private", "dimension": costs.objective([0]).start().shape[1]}
    scenario = {
        "seed": seed,
        "graph": {"nodes": ids, "edges": edges.astype(str).tolist()},
        "objective": hidden if private else costs.table(rows),
        "constraint": costs.constraint(rows),
        "algorithm": {},
        "run": {"ticks": _MOST_TICKS, "tolerance": tolerance},
        "faults": [],
    }
    nodes = [ids[:2], ids[2:]]
    owners = [node[0] for node in nodes if private]
    return Schedule(scenario, ids, costs, nodes, owners, None, [], [], 0.0005, _MOST_TICKS, easy=True)


def _short(numbers: Floats) -> Floats:
    return np.round(64 * numbers) / 64


def _stated(
    disguise: Disguise,
    each: dict[str, Floats],
    solver: Callable[..., Minimisers | None],
    forms: dict[str, Any],
) -> Stated:
    """`forms` has a built-in kind's name, a function that returns value and gradient, or a cvxpy problem."""
    each = {key: one[disguise.order] for key, one in each.items()}
    form = disguise.form if disguise.form in forms else next(iter(forms))
    if form == "built-in":
        return Stated(forms[form], each, solver)
    keys = (
        {"problem": name_of(forms[form])}
        if form == "cvxpy"
        else {"cost": name_of(forms[form]), "gradient": True}
    )
    data = tuple(key for key in each if key not in ("floor", "ceiling"))
    if form == "cvxpy":
        solver = partial(_as_conic, solver, disguise.units)
    return Stated(
        form, each, solver, keys | {"dimension": len(disguise.units), "start": disguise.start}, data
    )


def _as_conic(solver: Callable[..., Minimisers | None], units: Floats, **each: Exact) -> Minimisers | None:
    """The conic solver's rounding is relative to a variable's unit, however near 0 the variable is."""
    found = solver(**each)
    return found and found._replace(rounding=np.maximum(found.rounding, _CONIC_ROUNDING * units))


def _features(dice: Generator, size: int, width: int) -> Floats:
    """At times with an intercept beside a column that hardly varies, as a pressure in hPa does."""
    features = _short(dice.normal(size=(size, _ROWS, width)))
    if width > 1 and dice.random() < 0.4:
        features[:, :, 0], features[:, :, -1] = 1 + features[:, :, 0] / 128, 1
    return features


def _squares_and_slope(x: Floats, features: Floats, targets: Floats, shares: Floats, l2: Floats) -> Any:
    misses = features @ x - targets
    return shares @ misses**2 / 2, (shares * misses) @ features


def _squares_problem(x: Any, features: Floats, targets: Floats, shares: Floats, l2: Floats) -> Any:
    import cvxpy

    return cvxpy.Problem(cvxpy.Minimize(shares @ cvxpy.square(features @ x - targets) / 2))


def _least_squares(dice: Generator, size: int, width: int) -> Problem:
    """Half of them are kept to limits. None is 0, where no rounding would excuse a far too fine tolerance."""
    features, targets = _features(dice, size, width), _short(dice.normal(0, 3, (size, _ROWS)))
    inside, limited = 1 / 128 + _short(dice.normal(size=width)), dice.random() < 0.5
    room = 1 / 64 + _short(dice.exponential(3, (2, size, width)))

    def solver(
        features: Exact, targets: Exact, shares: Exact, l2: Exact, **limits: Exact
    ) -> Minimisers | None:
        rows = features.reshape(-1, width)
        hessian, linear = rows.T * shares.ravel() @ rows, (shares * targets).ravel() @ rows
        if not limits:
            return by_newton(
                lambda x: (x @ hessian @ x / 2 - linear @ x, hessian @ x - linear, hessian), width
            )
        normals = exact(np.vstack([np.eye(width), -np.eye(width)]))
        return by_tight_sets(
            hessian, linear, normals, np.append(limits["ceiling"].min(0), -limits["floor"].max(0))
        )

    def stated(disguise: Disguise) -> Stated:
        units, shift, worth, *_ = disguise
        each = {"targets": targets + features @ shift, "features": features / units}
        each |= {"shares": np.full(targets.shape, worth), "l2": np.zeros((size, 1))}
        if limited:
            each |= {
                "floor": units * (inside - room[0] + shift),
                "ceiling": units * (inside + room[1] + shift),
            }
        forms = {"built-in": "least-squares", "function": _squares_and_slope, "cvxpy": _squares_problem}
        return _stated(disguise, each, solver, forms)

    return stated


def _logistic_and_slope(x: Floats, features: Floats, targets: Floats, shares: Floats, l2: Floats) -> Any:
    margins = targets * (features @ x)
    slopes = -targets * np.exp(-np.logaddexp(0, margins))
    return shares @ np.logaddexp(0, -margins), (shares * slopes) @ features


def _logistic_problem(x: Any, features: Floats, targets: Floats, shares: Floats, l2: Floats) -> Any:
    import cvxpy

    return cvxpy.Problem(cvxpy.Minimize(shares @ cvxpy.logistic(-(targets[:, None] * features) @ x)))


def _logistic(dice: Generator, size: int, width: int) -> Problem:
    """Each row is also in the other class, at another agent, so no plane separates them. It has no shift."""
    half, counts = _features(dice, size, width), dice.integers(1, 9, (size, 2 * _ROWS))
    features = np.concatenate([half, np.roll(half, 1, axis=0)], axis=1)
    targets = np.tile(np.repeat([1.0, -1.0], _ROWS), (size, 1))

    def solver(features: Exact, targets: Exact, shares: Exact, l2: Exact) -> Minimisers | None:
        rows, weights = (targets[:, :, None] * features).reshape(-1, width), shares.ravel()

        def cost(x: Exact) -> tuple[Decimal, Exact, Exact]:
            wrong = 1 / (1 + np.exp(rows @ x))
            value = -weights @ np.array([(1 - one).ln() for one in wrong])
            return value, -(weights * wrong) @ rows, rows.T * (weights * wrong * (1 - wrong)) @ rows

        return by_newton(cost, width)

    def stated(disguise: Disguise) -> Stated:
        each = {"targets": targets, "features": features / disguise.units}
        each |= {"shares": disguise.worth * counts, "l2": np.zeros((size, 1))}
        forms = {"built-in": "logistic", "function": _logistic_and_slope, "cvxpy": _logistic_problem}
        return _stated(disguise, each, solver, forms)

    return stated


def _median_problem(x: Any, values: Floats, slopes: Floats) -> Any:
    import cvxpy

    return cvxpy.Problem(cvxpy.Minimize(slopes @ cvxpy.abs(x - values)))


def _median(dice: Generator, size: int, width: int) -> Problem:
    values = _short(dice.normal(0, 3, (size, width)))

    def solver(values: Exact, **_: Exact) -> Minimisers:
        return by_halving(lambda x: np.sign(x - values), values)

    def stated(disguise: Disguise) -> Stated:
        each = {"values": disguise.units * (values + disguise.shift)}
        if disguise.form == "cvxpy":
            each["slopes"] = np.tile(disguise.worth / disguise.units, (size, 1))
        return _stated(disguise, each, solver, {"built-in": "median", "cvxpy": _median_problem})

    return stated


def _polygon(dice: Generator, size: int, width: int) -> Problem:
    """Each agent has a bowl and a half-space, which only cvxpy can state in any units."""
    if not find_spec("cvxpy"):
        return _median(dice, size, width)
    roots, linear = _short(dice.normal(size=(size, width, width))), _short(dice.normal(0, 10, (size, width)))
    hessian = roots @ roots.transpose(0, 2, 1) + np.eye(width) / 8
    normal, reach = 1 / 128 + _short(dice.normal(size=(size, width))), _short(dice.random((size, 1))) + 1 / 8

    def stated(disguise: Disguise) -> Stated:
        units, shift, worth, *_ = disguise

        def solver(linear: Exact, hessian: Exact, normal: Exact, reach: Exact) -> Minimisers:
            unit = exact(units)  # it tells dependent constraints in doubles, and so needs like units
            found = by_tight_sets(
                hessian.sum(0) * np.outer(unit, unit), linear.sum(0) * unit, normal * unit, reach[:, 0]
            )
            return found._replace(
                low=found.low * unit, high=found.high * unit, rounding=found.rounding * units
            )

        each = {
            "linear": worth * (linear + hessian @ shift) / units,
            "hessian": worth * hessian / np.outer(units, units),
        }
        each |= {"normal": normal / units, "reach": reach + normal @ shift[:, None]}
        return _stated(disguise, each, solver, {"cvxpy": _in_half_plane})

    return stated


_PROBLEMS = _least_squares, _least_squares, _logistic, _median, _polygon
FUNCTIONS: dict[str, Callable[..., Any]] = {
    one.__name__: one
    for one in (_squares_and_slope, _squares_problem, _logistic_and_slope, _logistic_problem, _median_problem)
}
"""By the names that stored schedules give them."""
