"""Evidence on a coupled problem whose costs are unknown here, by Newton's method on the agents' steps.

Each row is scaled by the root of its penalty. Given centres z, the nodes answer with s(z) = z − prox(z),
which is a subgradient at prox(z). P gives each row the mean of its variable's rows.

    prox(z) = Pz            The steps agree and the subgradients add up to zero, so Pz is a minimiser.
    z = Pz and Ps(z) = 0    With projections for steps, z is nearest to all the agents' sets. Unless s(z) = 0,
                            these normals separate the sets.

An agent's slopes depend only on its own rows, so all Jacobians take as many points as one agent has rows.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.samples import Snapshot
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.enclosure import MOST_VARIABLES
from tickmesh.coordinator.verdict.estimator import ErrorEstimator
from tickmesh.coordinator.verdict.evidence import Evidence
from tickmesh.protocol.arrays import ROUNDING, Floats, Ints, Mask
from tickmesh.protocol.errors import agents_named
from tickmesh.protocol.messages import Answer, Question

_NUDGE, _FLAT = 1e-7, 1e-6
"""The step of a difference, as a share of the agent's largest centre; and the curvature, as a share of the
penalty, that is too small to tell from its noise."""
_MOST_JACOBIANS, _MOST_STEPS = 5, 25
_CANCELLED = 1e-8
"""If the normals add up to this share of their length, no common point is within 10⁸ times the gap."""
_TOUCHING = 1e-9
"""A gap below this share of the centres' size is none."""
_PATIENCE = 200
"""Ticks until a search for a gap that came to nothing is tried again."""
_STUCK = 1e-3
"""Agents that move by less than this share of their disagreement in a tick may have no common point."""


class _Root(NamedTuple):
    """Where Newton's method has ended."""

    z: Floats
    slopes: Floats
    step: Floats
    """The one that it would take next."""


def may_conflict(snapshot: Snapshot, disagreement: float) -> bool:
    return snapshot.shift < _STUCK * disagreement


class CoupledInquiry:
    """An `Agenda` that looks for a minimiser near the estimates or, with `sets`, for a gap between the
    agents' constraints. The estimator is told what the latter finds, which holds for as long as the costs do.
    """

    def __init__(self, epoch: Epoch, estimator: ErrorEstimator, snapshot: Snapshot, sets: bool) -> None:
        from scipy import sparse

        assert snapshot.penalty is not None
        self._epoch, self._estimator, self._snapshot, self._sets = epoch, estimator, snapshot, sets
        self._x, self._penalty = snapshot.x, snapshot.penalty
        self._cells = self._agent, variable = np.nonzero(~np.isnan(snapshot.x) & estimator.honest[:, None])
        self._numbers = self._agent * epoch.stride + variable
        self._scale = np.sqrt(self._penalty[self._cells])
        shares = self._scale / np.sqrt(np.bincount(variable, self._scale**2))[variable]
        holders = sparse.csr_array((shares, (np.arange(len(shares)), variable)))
        self._mean = holders @ holders.T
        self._first = np.searchsorted(self._agent, self._agent)
        """For each row, the first of its agent's."""

    def rounds(self) -> Generator[Floats, Floats, Evidence | None]:
        x, pulls = self._x[self._cells] * self._scale, self._snapshot.low[self._cells] / self._scale
        return self._gap(self._mean @ x) if self._sets else self._minimiser(x + pulls)

    def question(self, member: Member, key: list[int], points: Floats) -> Question:
        """Dishonest agents are asked about their estimates, and their answers are not read."""
        rows = self._epoch.parts[member].rows
        centres = np.tile(self._x.ravel()[rows], (len(points), 1))
        asked, places = self._among(rows)
        centres[:, asked] = points[:, places] / self._scale[places]
        return Question(key=key, span=self._penalty.reshape(-1, 1)[rows], points=centres, sets=self._sets)

    def _among(self, rows: Ints) -> tuple[Mask, Ints]:
        """Which of a node's rows are honest, and their places in z."""
        asked = self._estimator.honest[rows // self._epoch.stride]
        return asked, np.searchsorted(self._numbers, rows[asked])

    def joined(self, answers: dict[Member, Answer]) -> Floats:
        """The slopes, with NaN where a step was not exact."""
        slopes = np.empty((len(next(iter(answers.values())).low), len(self._scale)))
        for member, answer in answers.items():
            asked, places = self._among(self._epoch.parts[member].rows)
            slopes[:, places] = np.where(answer.size > 0, np.nan, answer.low)[:, asked]
        return slopes / self._scale

    def _minimiser(self, z: Floats) -> Generator[Floats, Floats, Evidence | None]:
        from scipy import sparse

        apart = sparse.eye_array(len(z)) - self._mean
        root = yield from self._newton(
            z,
            lambda z, slopes: apart @ z - slopes,
            lambda hessian: apart - hessian,
            lambda z, slopes, residual: np.abs(residual).max() <= ROUNDING * np.abs(z).max(),
        )
        if root is None:
            return None
        offset, rounding_error = np.zeros((2, *self._x.shape))
        offset[self._cells] = np.abs(self._x[self._cells] - self._mean @ root.z / self._scale)
        offset[self._cells] += 2 * np.abs(self._mean @ root.step) / self._scale
        rounding_error[self._cells] = ROUNDING * np.abs(root.z) / self._scale
        return Evidence(offset[self._estimator.honest], rounding_error.max(axis=0))

    def _gap(self, z: Floats) -> Generator[Floats, Floats, None]:
        def touch(z: Floats, normals: Floats) -> bool:
            return bool(np.abs(normals).max() <= _TOUCHING * np.abs(z).max())

        def done(z: Floats, normals: Floats, total: Floats) -> bool:
            return touch(z, normals) or bool(np.linalg.norm(total) <= _CANCELLED * np.linalg.norm(normals))

        mean, estimator = self._mean, self._estimator
        root = yield from self._newton(
            z, lambda _, slopes: mean @ slopes, lambda one: mean @ one @ mean, done
        )
        estimator.seek_gap_at = np.inf if root else self._snapshot.tick + _PATIENCE
        if root is not None and not touch(root.z, root.slopes):
            pushed = np.abs(root.slopes) > 100 * _CANCELLED * np.abs(root.slopes).max()
            ids = self._epoch.topology.named(np.unique(self._agent[pushed]))
            estimator.impossible = f"the constraints of {agents_named(ids)} have no point in common"

    def _newton(
        self,
        z: Floats,
        residual_of: Callable[[Floats, Floats], Floats],
        jacobian_of: Callable[[Any], Any],
        done: Callable[[Floats, Floats, Floats], bool],
    ) -> Generator[Floats, Floats, _Root | None]:
        """A Jacobian serves for as long as the residual falls quickly."""
        solve, jacobians, before = None, 0, np.inf
        for _ in range(_MOST_STEPS):
            (slopes,) = yield z[None]
            residual = residual_of(z, slopes)
            if not np.isfinite(miss := np.abs(residual).max()):
                return None
            arrived = done(z, slopes, residual)
            if solve is None or (miss > before / 4 and not arrived):
                jacobians += 1
                if jacobians > _MOST_JACOBIANS or (hessian := (yield from self._hessian(z, slopes))) is None:
                    return None
                solve = _least_squares(jacobian_of(hessian))
            if arrived:
                return _Root(z, slopes, solve(residual))
            z, before = z - solve(residual), miss
        return None

    def _hessian(self, z: Floats, slopes: Floats) -> Generator[Floats, Floats, Any]:
        """The Jacobian of the slopes, from differences. The k-th point nudges each agent's k-th row."""
        from scipy import sparse

        sizes = np.bincount(self._agent)[self._agent]
        if sizes.max() > MOST_VARIABLES:
            return None
        largest = np.zeros(len(self._x))
        np.maximum.at(largest, self._agent, np.abs(z))
        nudge = _NUDGE * np.where(largest > 0, largest, largest.max() or 1.0)[self._agent]
        turns = np.arange(sizes.max())[:, None]
        changes = ((yield z + nudge * (turns == np.arange(len(z)) - self._first)) - slopes) / nudge
        if not np.isfinite(changes).all():
            return None
        turn, row = np.nonzero(turns < sizes)
        hessian = sparse.csr_array((changes[turn, row], (row, self._first[row] + turn)))
        return (hessian + hessian.T) / 2


def _least_squares(matrix: Any) -> Callable[[Floats], Floats]:
    """For a symmetric matrix that is singular where answers are many. The real part of 1/(λ + iε) is
    Tikhonov's λ/(λ² + ε²), which this finds without squaring the matrix."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    factors = splu(sparse.csc_array(matrix + 1j * _FLAT * sparse.eye_array(matrix.shape[0])))
    return lambda residual: factors.solve(residual + 0j).real
