"""The eigenvalues that govern mixing, without a dense matrix where the network is large.

The matrix is I − W or the Laplacian. Both are symmetric, and zero on the constraint's subspace.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.weights import Weights
from tickmesh.protocol.arrays import Floats

_DENSE_UP_TO = 1200
_ESTIMATE_FROM = 400
_LANCZOS_WORK = 2e7
"""Links times iterations that an estimate may take."""


class Spectrum(NamedTuple):
    """The eigenvalues off the constraint's subspace."""

    least: float
    greatest: float
    values: Floats | None = None
    """All of them in order, where the network is small enough."""

    @property
    def sigma(self) -> float:
        """‖W − P‖, for the spectrum of I − W."""
        return max(abs(1 - self.least), abs(1 - self.greatest))


@dataclass(frozen=True, eq=False)
class Coupling:
    """A symmetric matrix on the present agents of a graph."""

    topology: Topology
    link: Floats
    own: Floats
    basis: Floats | None = None
    """Orthonormal columns on which it is zero. None stands for consensus in each piece of the graph."""

    @classmethod
    def of_weights(cls, topology: Topology, weights: Weights, basis: Floats | None = None) -> "Coupling":
        """I − W. A cycle of weights counts as its mean."""
        return cls(topology, -weights.link.mean(axis=0), 1 - weights.own.mean(axis=0), basis)

    @classmethod
    def laplacian(cls, topology: Topology) -> "Coupling":
        return cls(topology, -np.ones(len(topology.edges)), topology.degree.astype(float))

    @property
    def size(self) -> int:
        return int(self.topology.present.sum())

    @cached_property
    def _piece(self) -> Any:
        label = np.zeros(len(self.own), dtype=np.int64)
        for index, piece in enumerate(self.topology.pieces()):
            label[piece] = index
        return label[self.topology.present]

    @property
    def rank(self) -> int:
        """The dimension of the constraint's subspace."""
        return int(self._piece.max()) + 1 if self.basis is None else self.basis.shape[1]

    def dense(self) -> Floats:
        first, second = (np.cumsum(self.topology.present) - 1)[self.topology.edges].T
        matrix = np.diag(self.own[self.topology.present])
        matrix[first, second] = matrix[second, first] = self.link
        return matrix

    @cached_property
    def sparse(self) -> Any:
        return Weights(self.link[None], self.own[None]).matrix(self.topology)

    def _off_subspace(self, vector: Floats) -> Floats:
        if self.basis is not None:
            rest: Floats = vector - self.basis @ (self.basis.T @ vector)
            return rest
        if self.rank == 1:
            return vector - float(vector.mean())
        means: Floats = np.bincount(self._piece, vector) / np.bincount(self._piece)
        return np.asarray(vector - means[self._piece])

    @cached_property
    def spectrum(self) -> Spectrum:
        """To the accuracy that a certificate needs. With no direction off the subspace, that of W = P."""
        if self.size == self.rank:
            return Spectrum(1.0, 1.0, np.zeros(0))
        if self.size <= _DENSE_UP_TO:
            values = np.linalg.eigvalsh(self.dense())
            values = np.sort(values[np.argsort(np.abs(values))[self.rank :]])
            return Spectrum(float(values[0]), float(values[-1]), values.astype(float))
        return self._sparse_ends()

    @cached_property
    def estimate(self) -> Spectrum:
        """Quick at any size. A very small least eigenvalue comes out too large, which suits tuning: a run of
        ordinary length does not feel such a slow mode."""
        if self.size < _ESTIMATE_FROM or self.size == self.rank:
            return self.spectrum
        values, errors = self._lanczos(int(np.clip(_LANCZOS_WORK / self.sparse.nnz, 24, 300)))
        return Spectrum(float(values[0]), float(min(values[1] + errors[1], self._ceiling)))

    @property
    def _ceiling(self) -> float:
        """Gershgorin's bound on the greatest eigenvalue."""
        return float(abs(self.sparse).sum(axis=1).max())

    def _start(self) -> Floats:
        """Seeded, so that results repeat."""
        return self._off_subspace(np.random.default_rng(0).standard_normal(self.size))

    def _lanczos(self, iterations: int) -> tuple[Floats, Floats]:
        """The least and the greatest Ritz value, and how far each may be from an eigenvalue.

        This is plain Lanczos, because tuning needs an answer after a fixed amount of work. scipy's `eigsh`
        gives none until it has converged, which on a long ring, path or grid takes many times as long even
        to 10%, and `lobpcg` takes several times as long for a like answer. On a random graph, where `eigsh`
        keeps up, it saves only a fraction of a second. Where scipy does win, `_least_by_inversion` uses it.
        """
        vector, before = self._start(), np.zeros(self.size)
        vector /= np.linalg.norm(vector)
        diagonal, beside = [], [0.0]
        for _ in range(iterations):
            image = self.sparse @ vector - beside[-1] * before
            diagonal.append(float(image @ vector))
            image = self._off_subspace(image - diagonal[-1] * vector)
            beside.append(float(np.linalg.norm(image)))
            if beside[-1] <= 1e-9 * max(diagonal):
                break
            vector, before = image / beside[-1], vector
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        return values[[0, -1]], beside[-1] * np.abs(vectors[-1, [0, -1]])

    def _sparse_ends(self) -> Spectrum:
        """Lanczos, and shift-invert for the least eigenvalue if that has not converged. Such a graph is
        usually thin, like a ring or a grid, so that its matrix factors cheaply."""
        for iterations in (100, 400, 1200):
            (least, greatest), errors = self._lanczos(iterations)
            if errors.max() <= 1e-7 * least or 3 * iterations * self.sparse.nnz > 50 * _LANCZOS_WORK:
                break
        low = least - errors[0] if errors[0] <= 1e-4 * least else self._least_by_inversion()
        return Spectrum(float(low), float(min(greatest + errors[1], self._ceiling)))

    def _least_by_inversion(self) -> float:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import LinearOperator, eigsh, splu

        shift = 1e-12 * self._ceiling
        factors = splu(
            (self.sparse + shift * eye_array(self.size)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            options={"SymmetricMode": True},
        )
        inverse = LinearOperator(
            self.sparse.shape, lambda x: self._off_subspace(factors.solve(self._off_subspace(x))), dtype=float
        )
        vector = eigsh(inverse, k=1, v0=self._start(), tol=1e-8)[1][:, 0]
        return float(vector @ (self.sparse @ vector))
