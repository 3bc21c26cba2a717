"""Random costs of every kind, as hard as users' own, each with the way to its minimisers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal, localcontext
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from tickmesh.coordinator.topology import Topology
from tickmesh.drills.exact import DIGITS, Exact, Minimisers, by_halving, by_newton, exact
from tickmesh.nodes.objectives import Objective, PerAgent
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical
from tickmesh.planning.costs.constraints import local_constraint
from tickmesh.planning.costs.objective import build_objective, kept_to
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.scenario import ConstraintSpec, ObjectiveSpec

_ONE = exact(np.ones(1))
_ROWS = 4
"""Of each agent's data. It may have fewer that count, and then only the sum is well posed."""


class Huber(Objective):
    """Straight beyond 1 from the reading. This and the next two stand for users' plug-ins."""

    kind = "drill-huber"
    values: PerAgent

    def gradient(self, x: Floats) -> Floats:
        return np.clip(x - self.values, -1, 1)


class Quartic(Objective):
    kind = "drill-quartic"
    values: PerAgent

    def gradient(self, x: Floats) -> Floats:
        return (x - self.values) ** 3


class HuberRegression(Objective):
    kind = "drill-huber-regression"
    features: PerAgent
    targets: PerAgent
    shares: PerAgent

    def gradient(self, x: Floats) -> Floats:
        misses = np.einsum("arv,av->ar", self.features, x) - self.targets
        gradient: Floats = np.einsum("arv,ar->av", self.features, self.shares * np.clip(misses, -1, 1))
        return gradient


@dataclass(frozen=True)
class Costs:
    kind: str
    each: dict[str, Floats]
    """The keys that have a row for each agent. The first is the reading that changes in a live run."""
    solver: Callable[..., Minimisers | None]
    """Takes those keys, in exact numbers."""
    shared: dict[str, Any] = field(default_factory=dict)
    pinned: ClassVar[bool] = False
    """The solver knows only one answer: that of the honest agents' last costs."""

    def table(self, rows: Sequence[int]) -> dict[str, Any]:
        """The `[objective]` of these agents."""
        return {"kind": self.kind} | self.shared | {key: one[rows] for key, one in self.each.items()}

    def constraint(self, rows: Sequence[int]) -> dict[str, Any] | None:
        """Their `[constraint]`."""
        return None

    def objective(self, rows: Sequence[int], constrained: bool = True) -> Objective:
        alone = Topology.build(list(map(str, rows)), np.empty((0, 2), dtype=np.int64))
        objective = build_objective(ObjectiveSpec.parse(self.table(rows)), alone, [])
        if not constrained or (table := self.constraint(rows)) is None:
            return objective
        constraint = local_constraint(ConstraintSpec.parse(table), alone.ids, objective.start().shape[1])
        return kept_to(objective, constraint, alone.ids)

    def whole(self) -> Objective:
        """Of all agents. One alone may be smoother, as a generator is beside one with a linear cost."""
        return self.objective(range(len(self.each[self.reading])))

    def minimisers(self, rows: Sequence[int]) -> Minimisers | None:
        with localcontext(prec=DIGITS):
            return self.solver(**{key: exact(one[rows]) for key, one in self.each.items()})

    @property
    def reading(self) -> str:
        return next(iter(self.each))

    def swapped(self, row: int, other: int) -> "Costs":
        """With one agent's reading replaced by another's."""
        return self.with_reading(row, self.each[self.reading][other])

    def with_reading(self, row: int, reading: Floats) -> "Costs":
        readings = self.each[self.reading].copy()
        readings[row] = reading
        return replace(self, each=self.each | {self.reading: readings})


def round_bowls(dice: Generator, size: int, plain: bool) -> Costs:
    """Costs on which every exact rule is quick. Plain ones are averages."""
    centres = dice.normal(0, 3, (size, dice.integers(1, 3)))
    if plain:
        return _around(centres, "average", lambda offset: offset)
    hessian = dice.uniform(1, 2, (size, 1)) * np.ones_like(centres)
    return Costs("quadratic", {"linear": hessian * centres, "hessian": hessian}, _diagonal)


# Sums over the variables


def _readings(dice: Generator, size: int, wild: bool = True) -> Floats:
    """At times with many equal, or with one variable near 1e12 and another near 0.01."""
    values = dice.normal(dice.choice([0, 1, 30]), dice.choice([0.1, 3]), (size, dice.integers(1, 4)))
    if dice.random() < 0.25:
        return np.round(values)
    if wild and dice.random() < 0.3:
        return np.column_stack([1e12 + values[:, 0] / 100, values / 100])
    return values


def _around(values: Floats, kind: str, slope: Callable[[Exact], Exact], **shared: Any) -> Costs:
    return Costs(
        kind, {"values": values}, lambda values: by_halving(lambda x: slope(x - values), values), shared
    )


def _quantile(dice: Generator, size: int) -> Costs:
    q = dice.choice([0.125, 0.25, 0.75])
    return _around(
        _readings(dice, size), "quantile", lambda offset: (offset > 0) - exact(np.array([q])), q=float(q)
    )


def _quartic(dice: Generator, size: int) -> Costs:
    """Where all readings are equal, the minimum has no curvature."""
    values = 1 + dice.choice([0, 0.3]) * dice.normal(size=(size, dice.integers(1, 3)))
    return _around(values, Quartic.kind, lambda offset: offset**3)


def _hvac(dice: Generator, size: int) -> Costs:
    def solver(discharge: Exact, mixed_air: Exact, heating: Exact) -> Minimisers:
        return by_halving(
            lambda x: x - mixed_air + heating * (x - discharge), np.vstack([discharge, mixed_air])
        )

    ranges = {"discharge": (55, 95), "mixed_air": (50, 80), "heating": (0, 3)}
    return Costs("hvac", {key: dice.uniform(*ends, (size, 1)) for key, ends in ranges.items()}, solver)


def _hvac_physical(dice: Generator, size: int) -> Costs:
    def solver(**keys: Exact) -> Minimisers:
        """From the cost's values alone, which no run uses. They are doubles, and give half their digits."""
        cost = HvacPhysical.parse({key: one.astype(float) for key, one in keys.items()})
        low, high = 12.0, 18.0
        for _ in range(8):
            points = np.linspace(low, high, 21)
            best = int(np.argmin([cost.value(0 * cost.start() + point).sum() for point in points]))
            low, high = points[max(best - 1, 0)], points[min(best + 1, 20)]
        return Minimisers(exact(np.array([low])), exact(np.array([high])), np.zeros(1), doubt=1e-6)

    ranges = {
        "load": (-1, 6),
        "discharge": (12, 30),
        "temperature": (21, 25),
        "min_flow": (0.05, 0.2),
        "max_flow": (0.4, 0.8),
        "mixed_air": (10, 26),
        "warmest_mix": (26, 27),
        "supply_air": (12, 18),
    }
    return Costs(
        "hvac-physical", {key: dice.uniform(*ends, (size, 1)) for key, ends in ranges.items()}, solver
    )


# Costs that tie their variables together


def _features(dice: Generator, size: int) -> tuple[Floats, Floats, Floats]:
    """Rows whose Hessian has a condition of up to 1e12, along the axes or between; their scores; shares."""
    width, condition = dice.integers(2, 5), 10.0 ** dice.choice([0, 0, 1, 2, 4, 6, 9, 12])
    plain, stretch = dice.normal(size=(size, _ROWS, width)), np.diag(np.geomspace(1, condition**-0.5, width))
    if dice.random() < 0.5:
        stretch = stretch @ np.linalg.qr(dice.normal(size=(width, width)))[0]
    features = plain @ stretch * 10.0 ** dice.choice([0, 0, 3])
    # The weak directions either matter to the scores, which puts the optimum far out, or hardly do.
    scores = plain if dice.random() < 0.5 else features / np.abs(features).mean()
    counts = np.arange(_ROWS) < dice.choice([2, _ROWS])
    return features, scores @ dice.normal(size=width), np.tile(counts / counts.sum() / size, (size, 1))


def _repeated(dice: Generator, costs: Costs) -> Costs:
    """At times with the first variable twice, so that a line of minimisers runs across the axes."""
    if dice.random() > 0.2:
        return costs
    axes = {"features": [2], "linear": [1], "hessian": [1, 2]}

    def resized(each: dict[str, Any], change: Callable[[int], Any]) -> dict[str, Any]:
        each = dict(each)
        for key in axes.keys() & each.keys():
            for axis in axes[key]:
                each[key] = each[key].take(change(each[key].shape[axis]), axis)
        return each

    def solver(**each: Exact) -> Minimisers | None:
        if (found := costs.solver(**resized(each, lambda width: range(width - 1)))) is None:
            return None
        point, along = np.append(found.low, exact(np.zeros(1))), np.zeros(len(found.low) + 1)
        along[[0, -1]] = 0.5**0.5, -(0.5**0.5)
        return Minimisers(point, point, np.append(found.rounding, found.rounding[0]), along, found.doubt)

    return replace(costs, each=resized(costs.each, lambda width: [*range(width), 0]), solver=solver)


def _dense(linear: Exact, hessian: Exact) -> Minimisers | None:
    c, h = linear.sum(axis=0), hessian.sum(axis=0)
    return by_newton(lambda x: (x @ h @ x / 2 - c @ x, h @ x - c, h), len(c))


def _diagonal(linear: Exact, hessian: Exact) -> Minimisers | None:
    return _dense(linear, np.array([np.diag(row) for row in hessian]))


def _quadratic(dice: Generator, size: int) -> Costs:
    features, scores, shares = _features(dice, size)
    weighted = size * features * shares[:, :, None]
    hessian = np.einsum("ari,arj->aij", weighted, features)
    linear = np.einsum("ari,ar->ai", weighted, scores + dice.normal(size=scores.shape))
    each = {"linear": linear, "hessian": (hessian + hessian.transpose(0, 2, 1)) / 2}
    return _repeated(dice, Costs("quadratic", each, _dense))


def _sparse(dice: Generator, size: int) -> Costs:
    def solver(linear: Exact, hessian: Exact, variables: Exact) -> Minimisers | None:
        places = exact(np.eye(width)[variables.astype(int)])
        return _dense((linear[:, None] @ places)[:, 0], places.transpose(0, 2, 1) @ hessian @ places)

    width, roots = int(dice.integers(3, 7)), dice.normal(size=(size, 2, 2))
    each: dict[str, Any] = {
        "linear": dice.normal(size=(size, 2)),
        "hessian": np.einsum("ari,arj->aij", roots, roots) + np.eye(2),
        "variables": np.array([np.sort(dice.permutation(width)[:2]) for _ in range(size)], dtype=float),
    }
    return Costs("sparse-quadratic", each, solver, {"dimension": width})


def _squares(scores: Exact, targets: Exact) -> tuple[Exact, Exact, Exact]:
    """Each row's loss, and its first two derivatives."""
    return (scores - targets) ** 2 / 2, scores - targets, 0 * scores + 1


def _huber(scores: Exact, targets: Exact) -> tuple[Exact, Exact, Exact]:
    """A trace of curvature on the straight parts keeps Newton's steps finite, and moves no minimiser."""
    misses = scores - targets
    slopes, bends = np.clip(misses, -_ONE, _ONE), np.where(np.abs(misses) <= 1, _ONE, _ONE / 10**9)
    return slopes * (misses - slopes / 2), slopes, bends


def _logistic(scores: Exact, targets: Exact) -> tuple[Exact, Exact, Exact]:
    margins = scores * targets
    odds = np.exp(-np.minimum(np.abs(margins), 10_000 * _ONE))
    losses = np.maximum(-margins, 0) + np.array([(1 + one).ln() for one in odds])
    return losses, -targets * np.where(margins > 0, odds, 1) / (1 + odds), odds / (1 + odds) ** 2


def _poisson(scores: Exact, targets: Exact) -> tuple[Exact, Exact, Exact]:
    means = np.exp(np.minimum(scores, 10_000 * _ONE))
    return means - targets * scores, means - targets, means


def _regression(
    kind: str, loss: Callable[..., tuple[Exact, Exact, Exact]], dice: Generator, size: int
) -> Costs:
    def solver(targets: Exact, features: Exact, shares: Exact, l2: Exact | None = None) -> Minimisers | None:
        counted, ridge = shares > 0, Decimal(0) if l2 is None else l2.sum()
        rows, weights = features[counted], shares[counted]

        def cost(x: Exact) -> tuple[Decimal, Exact, Exact]:
            losses, slopes, bends = (weights * part for part in loss(rows @ x, targets[counted]))
            hessian = rows.T * bends @ rows + np.diag(0 * x + ridge)
            return losses.sum() + ridge * (x @ x) / 2, slopes @ rows + ridge * x, hessian

        return by_newton(cost, rows.shape[1], Decimal(float(l1)) * weights.sum())

    features, scores, shares = _features(dice, size)
    targets = scores + dice.choice([0, 1, 1, 3]) * dice.normal(size=scores.shape)  # 0: a plane divides them
    if kind == "poisson":
        targets = 1.0 * dice.poisson(np.exp(2 * np.tanh(targets)))
    each = {
        "targets": np.sign(targets) if kind == "logistic" else targets,
        "features": features,
        "shares": shares,
    }
    l2, l1 = (0, 0) if kind == HuberRegression.kind else (dice.choice([0, 0, 0.1]), dice.choice([0, 0, 0.05]))
    if kind != HuberRegression.kind:
        each["l2"] = np.full((size, 1), l2 / size)
    costs = Costs(kind, each, solver, {"l1": float(l1)} if l1 else {})
    return costs if l1 or l2 else _repeated(dice, costs)


def _listed(kind: str, dice: Generator, size: int) -> Costs:
    """The same as lists of entries, as wide data is kept."""
    costs = KINDS[kind](dice, size)
    shape = costs.each["features"].shape

    def solver(features: Exact, rows: Exact, columns: Exact, **each: Exact) -> Minimisers | None:
        return costs.solver(features=features.reshape(-1, *shape[1:]), **each)

    lists = zip(
        ("features", "rows", "columns"), (costs.each["features"], *np.indices(shape)[1:]), strict=True
    )
    each = costs.each | {key: one.reshape(size, -1).astype(float) for key, one in lists}
    return Costs(f"sparse-{kind}", each, solver, costs.shared | {"dimension": shape[2]})


KINDS: dict[str, Callable[[Generator, int], Costs]] = {
    "average": lambda dice, size: _around(_readings(dice, size), "average", lambda offset: offset),
    "streaming": lambda dice, size: _around(
        _readings(dice, size, wild=False), "streaming", lambda offset: offset, scatter=0.1, batch=8
    ),
    "median": lambda dice, size: _around(_readings(dice, size), "median", np.sign),
    "quantile": _quantile,
    "hvac": _hvac,
    "hvac-physical": _hvac_physical,
    "quadratic": _quadratic,
    "sparse-quadratic": _sparse,
    "least-squares": partial(_regression, "least-squares", _squares),
    "logistic": partial(_regression, "logistic", _logistic),
    "sparse-least-squares": partial(_listed, "least-squares"),
    "sparse-logistic": partial(_listed, "logistic"),
    Huber.kind: lambda dice, size: _around(
        _readings(dice, size, wild=False), Huber.kind, lambda offset: np.clip(offset, -1, 1)
    ),
    Quartic.kind: _quartic,
    HuberRegression.kind: partial(_regression, HuberRegression.kind, _huber),
    "poisson": partial(_regression, "poisson", _poisson),
}
