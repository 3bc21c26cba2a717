"""The two semidefinite programs: the worst-case rate, and the gain from gradient noise to the estimates.

With u = m·y + (L − m)·v, the gradient of any cost within the bounds satisfies the sector constraint
(y − v)·v ≥ 0 and, summed over time, the weighted off-by-one constraint (y − v − ρ²ψ)·v ≥ 0, where ψ is
the last tick's y − v. A program looks for a storage matrix P and multipliers of these constraints.

A program has parts that share their multipliers. A part is a whole network, one mode, or an interval of
modes. On an interval, P and the inequality are polynomials in the eigenvalue, and the inequality holds
throughout if it holds for each coefficient in the Bernstein basis.
"""

from collections.abc import Sequence
from math import comb
from typing import Any

import numpy as np

from tickmesh.analysis.realisation import span
from tickmesh.central.convex import require_cvxpy, solved
from tickmesh.protocol.arrays import Floats
from tickmesh.tuning.probe import StateSpace

STORAGE_DEGREE = 2
_ROUNDING = 1e-14
_STRICTLY = 1e-6


def nodes(count: int) -> Floats:
    """Where in [0, 1] an interval is probed."""
    at: Floats = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return at


def _bernstein(degree: int, at: Floats) -> Floats:
    return np.column_stack([comb(degree, k) * at**k * (1 - at) ** (degree - k) for k in range(degree + 1)])


def _products(first: Floats, second: Floats) -> Floats:
    """For each node and each pair of rows, the symmetric matrix of the form (first·z)(second·z)."""
    outer = first[..., :, None] * second[..., None, :]
    return outer + outer.swapaxes(-1, -2)


class Inequality:
    """`system` holds the matrices at `nodes`, which must be enough to fix the inequality's polynomial."""

    def __init__(self, system: StateSpace, lower: Floats, upper: Floats, noisy: bool, modes: int = 1) -> None:
        a, b, c, d, output = system
        self.modes = modes
        """How many of the network's modes it stands for; 0 if that is not known."""
        count, states, channels = b.shape
        lower, upper = (np.resize(bound, channels)[:, None] for bound in (lower, upper))
        xi, psi, v = np.split(np.eye(states + 2 * channels), [states, states + channels])
        y = np.linalg.solve(np.eye(channels) - d @ np.diagflat(lower), c @ xi + d @ ((upper - lower) * v))
        slack = y * (lower < upper) - v  # where the bounds coincide, v can be taken as 0
        following = np.concatenate([a @ xi + b @ (lower * y + (upper - lower) * v), slack], axis=1)
        noise = np.concatenate([b, np.zeros((count, channels, channels))], axis=1)

        order = states + channels
        # After one tick the state lies in a subspace: a stored gradient, for one, repeats what ψ holds.
        basis = span(*following, *noise / (np.abs(noise).max() or 1) * noisy)
        direct = noise * (upper * (noisy | (lower == upper))).T  # where v has no effect, this sets the scale
        drive = basis.T @ np.concatenate([following[:, :, order:], direct], axis=2)
        scale = _typical(basis.T @ following[:, :, :order] @ basis, drive)
        size = self._size = len(scale)
        change = np.block([[basis @ scale, np.zeros((order, channels))], [np.eye(size + channels)[size:]]])
        self._next = np.linalg.solve(scale, basis.T @ following @ change)
        self._noise = np.linalg.solve(scale, basis.T @ noise)
        self._slack, self._last = slack @ change, psi @ change
        self._v, self.output = np.broadcast_to(v @ change, self._slack.shape), output @ xi @ change
        self._storage = _bernstein(STORAGE_DEGREE if count > 1 else 0, nodes(count))
        self._to_coefficients = np.linalg.inv(_bernstein(count - 1, nodes(count)))
        self._cells = np.triu_indices(size)
        self.channels = channels

    def coefficients(self, values: Floats) -> Floats:
        """From a polynomial's values at the nodes."""
        return np.tensordot(self._to_coefficients, values, 1)

    def _per_unknown(self, per_cell: Floats) -> Floats:
        """From what each cell of P adds at each node, to what each cell of each of P's coefficients adds."""
        spread = np.einsum("nq,nc...->nqc...", self._storage, per_cell)
        return self.coefficients(spread.reshape(len(per_cell), -1, *per_cell.shape[2:]))

    def terms(self, rate: float) -> tuple[Floats, Floats]:
        """What each unknown of P, and each multiplier, adds to each coefficient of the inequality."""
        (first, second), now = self._cells, np.eye(self._next.shape[2])
        change = _products(self._next[:, first], self._next[:, second])
        change -= rate**2 * _products(now[first], now[second])
        slacks = np.concatenate([self._slack, self._slack - rate**2 * self._last], axis=1)
        constraints = _products(slacks, np.concatenate([self._v, self._v], axis=1))
        return self._per_unknown(change), self.coefficients(constraints)

    def noise_terms(self) -> Floats:
        """What each unknown of P adds to each coefficient of tr(BᵀPB)."""
        first, second = self._cells
        return self._per_unknown(2 * (self._noise[:, first] * self._noise[:, second]).sum(axis=2))

    def stores_energy(self, unknowns: Floats) -> bool:
        """Whether P is positive definite at one end. Under the inequality it cannot become singular."""
        half = np.zeros((self._size, self._size))
        half[self._cells] = unknowns[: len(self._cells[0])]
        return bool(np.linalg.eigvalsh(half + half.T)[0] > 0)


def _typical(a: Floats, drive: Floats) -> Floats:
    """Axes along which the state has unit size when it is driven at its worst frequency."""
    chosen = [0, len(a) // 2, -1]
    poles = np.linalg.eigvals(a[chosen]).T
    angles = np.concatenate([np.abs(np.angle(poles)), np.abs(1 - poles), np.zeros((1, 3))])
    shifted = np.exp(1j * angles)[:, :, None, None] * np.eye(a.shape[1]) - a[chosen]
    response = np.linalg.solve(shifted, drive[chosen])
    gramian = np.einsum("fnic,fnjc->ij", response, response.conj()).real / angles.size
    sizes = np.sqrt(np.where(gramian.diagonal() > 0, gramian.diagonal(), 1))
    sizes = np.maximum(sizes, 1e-8 * sizes.max())
    values, vectors = np.linalg.eigh(gramian / sizes / sizes[:, None])
    axes: Floats = sizes[:, None] * vectors * np.sqrt(np.maximum(values, 1e-10))
    return axes


class _Inequality:
    """One part's inequality at one rate, in unknowns of which all have about the same effect."""

    def __init__(self, part: Inequality, rate: float, multipliers: Any, cvxpy: Any) -> None:
        self.part, self._multipliers = part, multipliers
        self._storage, self._constraints = part.terms(rate)
        count, unknowns, size, _ = self._storage.shape
        columns, triangle = np.linalg.qr(self._storage.transpose(0, 2, 3, 1).reshape(-1, unknowns))
        self.to_unknowns = np.linalg.pinv(triangle, 1e-15)
        self.variable = cvxpy.Variable(unknowns)
        both = cvxpy.hstack([self.variable, multipliers])
        self.sides = [
            cvxpy.reshape(np.hstack([own, shared.reshape(len(shared), -1).T]) @ both, (size, size), order="C")
            for own, shared in zip(np.split(columns, count), self._constraints, strict=True)
        ]

    def checked(self) -> Floats | None:
        """The left sides at the solver's point, with room for rounding; None unless all are negative."""
        unknowns, multipliers = self.to_unknowns @ self.variable.value, np.maximum(self._multipliers.value, 0)
        sides: Floats = np.einsum("cuij,u->cij", self._storage, unknowns)
        sides += np.einsum("cuij,u->cij", self._constraints, multipliers)
        sides += _ROUNDING * np.abs(unknowns).max() * np.eye(sides.shape[1])
        return sides if np.linalg.eigvalsh(sides).max() < 0 and self.part.stores_energy(unknowns) else None


def _inequalities(parts: Sequence[Inequality], rate: float) -> tuple[Any, Any, list[_Inequality]]:
    cvxpy = require_cvxpy("A certificate")
    multipliers = cvxpy.Variable(2 * parts[0].channels, nonneg=True)
    return cvxpy, multipliers, [_Inequality(part, rate, multipliers, cvxpy) for part in parts]


def proves(parts: Sequence[Inequality], rate: float) -> bool:
    """Whether errors are proved to shrink by this factor in each tick. The solver's word is not taken."""
    cvxpy, multipliers, inequalities = _inequalities(parts, rate)
    margin = cvxpy.Variable()
    constraints = [side << -margin * np.eye(side.shape[0]) for one in inequalities for side in one.sides]
    normal = cvxpy.sum(multipliers) == multipliers.size
    problem = cvxpy.Problem(cvxpy.Maximize(margin), [*constraints, normal])
    return solved(problem) and all(one.checked() is not None for one in inequalities)


def noise_gain(parts: Sequence[Inequality], modes: int) -> float | None:
    """A bound on the estimates' root mean square error under unit noise, over all of so many modes."""
    cvxpy, _, inequalities = _inequalities(parts, 1.0)
    unit = max(float(np.abs(part.output).max()) for part in parts) ** 2
    outputs = [part.coefficients(part.output.swapaxes(1, 2) @ part.output) / unit for part in parts]
    prices = [one.part.noise_terms() @ one.to_unknowns for one in inequalities]
    usual = max(float(np.abs(price).max()) for price in prices) or 1.0

    def total(costs: list[Any], largest: Any) -> Any:
        uncounted = [cost for cost, part in zip(costs, parts, strict=True) if not part.modes]
        counted = sum(part.modes * cost for cost, part in zip(costs, parts, strict=True))
        return counted + (modes - sum(part.modes for part in parts)) * largest(uncounted or [0.0])

    costs = [cvxpy.max(price / usual @ one.variable) for price, one in zip(prices, inequalities, strict=True)]
    cost = total(costs, lambda some: cvxpy.max(cvxpy.hstack(some)))
    for strictly in (_STRICTLY, 1e3 * _STRICTLY):
        constraints = [
            side + output << -strictly * np.eye(len(output))
            for one, each in zip(inequalities, outputs, strict=True)
            for side, output in zip(one.sides, each, strict=True)
        ]
        if not solved(cvxpy.Problem(cvxpy.Minimize(cost), constraints)):
            continue
        sides = [side for one in inequalities if (side := one.checked()) is not None]
        if len(sides) == len(parts):
            stretch = max(map(_stretch, sides, outputs))
            return float(np.sqrt(stretch * unit * usual * total([float(one.value) for one in costs], max)))
    return None


def _stretch(sides: Floats, outputs: Floats) -> float:
    """The least factor on a solution with which factor·side + output ⪯ 0."""
    inverse = np.linalg.inv(np.linalg.cholesky(-sides))
    return float(np.linalg.eigvalsh(inverse @ outputs @ inverse.swapaxes(1, 2)).max())
