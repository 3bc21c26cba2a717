"""Weight design: the W with the least σ that a graph allows, and the links to add where it allows none.

Both write W = I − M, where M is symmetric, zero off the links, and has MU = 0. The unknowns are M's cells:
half of each diagonal entry, then the entry of each link.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tickmesh.central.convex import require_cvxpy, solved
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError

USABLE = 1 - 1e-7
"""A designed σ above this is 1 but for rounding."""
_MOST_AGENTS, _MOST_LINKS = 500, 2500
_MOST_TO_COMPLETE = 50
_ACCURACY = 1e-8
_TARGETS = (0.99, 0.9999)
"""The σ that added links must allow. The second is for graphs that mix slowly as it is."""


class Design(NamedTuple):
    matrix: Floats
    sigma: float


def fastest(edges: Ints, basis: Floats) -> Design:
    """Minimise ‖W − P‖ over symmetric W with WU = U and zeros off the links. `basis` is orthonormal."""
    return _fastest(edges.astype(np.int64).tobytes(), basis.tobytes(), len(basis))


@lru_cache(maxsize=8)
def _fastest(links: bytes, columns: bytes, size: int) -> Design:
    edges, basis = np.frombuffer(links, np.int64).reshape(-1, 2), np.frombuffer(columns).reshape(size, -1)
    matrix = projector = basis @ basis.T
    if len(edges) < size * (size - 1) // 2:
        if size > _MOST_AGENTS or len(edges) > _MOST_LINKS:
            raise InputError(
                f"weights: the fastest can be found for up to {_MOST_AGENTS} agents and {_MOST_LINKS:,} "
                f"links, and here are {size:,} and {len(edges):,}. Choose another weights.kind."
            )
        matrix = _Barrier(edges, basis).weights()
    return Design((matrix + matrix.T) / 2, float(np.abs(np.linalg.eigvalsh(matrix - projector)).max()))


class _Barrier:
    """Newton's method on t·σ − log det(σI − D) − log det(σI + D) for growing t, where D = W − P.

    A general solver takes all N² entries of D as unknowns, and 10 s for 64 agents. This takes the cells.
    """

    def __init__(self, edges: Ints, basis: Floats) -> None:
        size = len(basis)
        self._first, self._second = np.concatenate([np.tile(np.arange(size), (2, 1)), edges.T], axis=1)
        self._identity, self._projector = np.eye(size), basis @ basis.T
        cells = np.arange(len(self._first))
        on_basis = np.zeros((len(cells), *basis.shape))
        on_basis[cells, self._first] += basis[self._second]
        on_basis[cells, self._second] += basis[self._first]
        vectors, values, _ = np.linalg.svd(on_basis.reshape(len(cells), -1), len(cells) > basis.size)
        self._free = vectors[:, (values > 1e-12).sum() :]
        """The cells with MU = 0, as an orthonormal basis. A point is coordinates in it, then σ."""

    def weights(self) -> Floats:
        point, price = np.append(np.zeros(self._free.shape[1]), 2.0), float(len(self._identity))
        while price * _ACCURACY < 20 * len(self._identity):
            point, price = self._centred(point, price), 10 * price
        return self._weights(point)

    def _weights(self, point: Floats) -> Floats:
        half = np.zeros_like(self._identity)
        half[self._first, self._second] = self._free @ point[:-1]
        return self._identity - half - half.T

    def _slacks(self, point: Floats) -> Floats:
        deviation = self._weights(point) - self._projector
        return np.stack([point[-1] * self._identity - deviation, point[-1] * self._identity + deviation])

    def _value(self, point: Floats, price: float) -> float:
        try:
            factors = np.linalg.cholesky(self._slacks(point))
        except np.linalg.LinAlgError:
            return np.inf
        return float(price * point[-1] - 2 * np.log(factors.diagonal(axis1=1, axis2=2)).sum())

    def _centred(self, point: Floats, price: float) -> Floats:
        for _ in range(50):
            gradient, hessian = self._derivatives(point, price)
            step = np.linalg.solve(hessian + np.diag(1e-14 * hessian.diagonal()), gradient)
            promised, value = step @ gradient, self._value(point, price)
            for length in 0.5 ** np.arange(20 if promised > 1e-2 else 0):
                if self._value(point - length * step, price) < value - 0.1 * length * promised:
                    point = point - length * step
                    break
            else:
                break
        return point

    def _derivatives(self, point: Floats, price: float) -> tuple[Floats, Floats]:
        first, second, free = self._first, self._second, self._free
        inverses = np.linalg.inv(self._slacks(point))
        squares = inverses @ inverses
        slope = 2 * (inverses[1] - inverses[0])[first, second] @ free
        across = 2 * (squares[0] - squares[1])[first, second] @ free
        cells = np.zeros((len(first), len(first)))
        for inverse in inverses:
            left, right = inverse[first], inverse[second]
            cells += 2 * (left[:, first] * right[:, second] + left[:, second] * right[:, first])
        corner = np.einsum("kii", squares).sum()
        hessian = np.block([[free.T @ cells @ free, across[:, None]], [across, corner]])
        return np.append(slope, price - np.einsum("kii", inverses).sum()), hessian


def links_to_add(edges: Ints, basis: Floats) -> Ints:
    """Few links with which valid weights exist: a reweighted ℓ1 relaxation, less those that can be spared."""
    if len(basis) > _MOST_TO_COMPLETE:
        raise InputError(
            "weights: on this graph, no weights hold the agents to the subspace. Add links; which ones "
            f"can be worked out for up to {_MOST_TO_COMPLETE} agents."
        )
    linked = np.zeros((len(basis), len(basis)), dtype=bool)
    linked[tuple(edges.T)] = True
    absent = np.argwhere(np.triu(~linked, 1))

    def enough(added: Ints) -> bool:
        return fastest(np.concatenate([edges, absent[added]]), basis).sigma < USABLE

    options = [_pruned(_relaxed(absent, basis, target), enough) for target in _TARGETS]
    return absent[np.sort(min(options, key=len))]


def _relaxed(absent: Ints, basis: Floats, sigma: float) -> Floats:
    """The size of each absent link's weight, where these have the least weighted ℓ1 norm."""
    cvxpy = require_cvxpy("No weights hold the agents to the subspace. Finding the links to add")
    identity = np.eye(len(basis))
    weights = cvxpy.Variable(identity.shape, symmetric=True)
    extra, deviation = weights[absent[:, 0], absent[:, 1]], weights - basis @ basis.T
    constraints = [weights @ basis == basis, deviation << sigma * identity, deviation >> -sigma * identity]
    sizes = np.ones(len(absent))
    for _ in range(3):
        price = 1 / (sizes / max(sizes.max(), 1e-12) + 0.01)
        if solved(cvxpy.Problem(cvxpy.Minimize(price @ cvxpy.abs(extra) / (1 - sigma)), constraints)):
            sizes = np.abs(extra.value)
    return sizes


def _pruned(sizes: Floats, enough: Callable[[Ints], bool]) -> Ints:
    order = np.argsort(-sizes, kind="stable")
    needed = max(1, int((sizes > 1e-4 * sizes.max()).sum()))
    while needed < len(sizes) and not enough(order[:needed]):
        needed *= 2
    kept = order[:needed]
    for link in kept[::-1]:
        if enough(kept[kept != link]):
            kept = kept[kept != link]
    return kept
