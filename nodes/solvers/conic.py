"""Conic programs that are solved again and again, to the last digits. Only costs from cvxpy load this.

An interior-point solver starts afresh each time, and leaves an error of up to 1e-6 in the point. So Clarabel
only finds which constraints hold tight. Newton's method on the optimality conditions then finishes its
answer, and serves alone for as long as the data move little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tickmesh.protocol.arrays import Floats, Ints

_EXACT = 1e-13
"""The residual that is left, relative to the terms of its equation."""
_DAMPING, _FARTHEST = 1e-8, 1e3
_DENSE_UP_TO = 10_000
"""Cells of a matrix."""


class Cone(NamedTuple):
    """A cone in which some consecutive rows of b − Au must lie."""

    kind: str
    """Clarabel's name for it."""
    size: int
    arguments: tuple[Any, ...]

    @classmethod
    def of(cls, kind: str, size: int) -> "Cone":
        return cls(kind, size, (size,))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½uᵀPu + qᵀu + offset, with b − Au in the cones."""

    p: Any
    q: Floats
    a: Any
    b: Floats
    cones: Sequence[Cone]
    offset: float = 0.0

    def value(self, u: Floats) -> float:
        return float(u @ (self.p @ u) / 2 + self.q @ u + self.offset)

    def with_rows(self, a: Any, b: Floats, kind: str) -> "Program":
        if not len(b):
            return self
        rows, cones = sparse.vstack([self.a, a], format="csr"), [*self.cones, Cone.of(kind, len(b))]
        return Program(self.p, self.q, rows, np.concatenate([self.b, b]), cones, self.offset)

    def with_columns(self, q: Floats) -> "Program":
        p = sparse.block_diag([self.p, sparse.csr_array((len(q), len(q)))], format="csr")
        a = sparse.hstack([self.a, sparse.csr_array((len(self.b), len(q)))], format="csr")
        return Program(p, np.concatenate([self.q, q]), a, self.b, self.cones, self.offset)


class PrimalDual(NamedTuple):
    """A solution of a `Program`. It is `exact` if Newton's method has finished it."""

    u: Floats
    y: Floats
    """A multiplier for each row."""
    exact: bool


class NoSolution(ArithmeticError):
    """Its text is 'infeasible', 'unbounded', or the solver's own word."""


class Solver:
    """For one program whose q and b change."""

    def __init__(self, program: Program) -> None:
        self._program, self._conditions = program, _Conditions(program)
        self.point: PrimalDual | None = None
        """The last answer, from which the next is sought."""

    def solve(self, q: Floats, b: Floats) -> PrimalDual:
        found = self.point and self._conditions.met(self.point, q, b, patience=2)
        if found is None:
            rough = self._interior(q, b)
            found = self._conditions.met(rough, q, b, patience=8) or rough
        self.point = found
        return found

    def confirms(self, point: PrimalDual) -> bool:
        return self._conditions.met(point, self._program.q, self._program.b, patience=0) is not None

    def _interior(self, q: Floats, b: Floats) -> PrimalDual:
        program, status = self._program, ""
        cones = [getattr(clarabel, cone.kind)(*cone.arguments) for cone in program.cones]
        upper, a = sparse.csc_matrix(sparse.triu(program.p)), sparse.csc_matrix(program.a)
        for tolerance, reach in ((1e-11, 0.99), (1e-8, 0.8)):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads, settings.max_step_fraction = False, 1, reach
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            solution = clarabel.DefaultSolver(upper, q, a, b, cones, settings).solve()
            if (status := str(solution.status)) in ("Solved", "AlmostSolved"):
                return PrimalDual(np.array(solution.x), np.array(solution.z), False)
        words = {"PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
        raise NoSolution(words.get(status.removeprefix("Almost"), status))


class _Conditions:
    """Pu + q + Aᵀy = 0 and y = Π(y − s), where s = b − Au and Π projects on the dual cones.

    An exponential cone is taken as the one smooth inequality s₂·log(s₃/s₂) ≥ s₁, whose multiplier is that
    of its first row. Other kinds of cone are left to Clarabel.
    """

    def __init__(self, program: Program) -> None:
        ends = np.cumsum([0, *(cone.size for cone in program.cones)]).tolist()
        rows: dict[str, list[Ints]] = {}
        for cone, first in zip(program.cones, ends, strict=False):
            rows.setdefault(cone.kind.removesuffix("ConeT"), []).append(np.arange(first, first + cone.size))
        self._known = rows.keys() <= {"Zero", "Nonnegative", "SecondOrder", "Exponential"}
        self._exp = np.array(rows.get("Exponential", []), dtype=np.int64).reshape(-1, 3).T
        self._signed = np.concatenate([self._exp[0], *rows.get("Nonnegative", [])])
        round_ = rows.get("SecondOrder", [])
        self._round = [np.array([one for one in round_ if len(one) == size]) for size in {*map(len, round_)}]
        self._p, self._a = sparse.csr_array(program.p), sparse.csr_array(program.a)
        quick = (self._p, self._a, self._a.T, abs(self._p), abs(self._a), abs(self._a.T))
        self._quick = [one.toarray() if np.prod(one.shape) <= _DENSE_UP_TO else one.tocsr() for one in quick]
        self._factors: Any = None
        self._stiffest = float(np.abs(self._p.data).max(initial=0))
        self._costless = not (self._stiffest or program.q.any())

    def met(self, point: PrimalDual, q: Floats, b: Floats, patience: int) -> PrimalDual | None:
        """`patience` is how many new Jacobians it may take. With none, it only checks the point."""
        if not self._known:
            return None
        u, y, before, stepping = point.u, point.y.copy(), np.inf, patience > 0
        y[self._exp[0]], y[self._exp[1:]] = -y[self._exp[0]], 0
        size = np.abs(u).max()  # constraints that are wrongly taken as tight can send a step far off
        farthest = (
            _FARTHEST * size,
            _FARTHEST * (np.abs(np.append(y, q)).max() + self._stiffest * size + self._costless),
        )
        with np.errstate(all="ignore"):
            for turn in range(60):
                residual, multipliers, miss = self._residual(u, y, q, b)
                if not np.isfinite(miss) or not (stepping or miss <= 10 * _EXACT):
                    return None
                if not stepping or miss <= _EXACT / 100 or (turn and _EXACT >= miss > before / 4):
                    return PrimalDual(u, multipliers, True)
                if self._factors is None or miss > max(before / 4, _EXACT):
                    if (patience := patience - 1) < 0 or not self._factor(u, y, b):
                        return None
                    miss = np.inf if turn else miss  # a first step may cross to other pieces
                step = self._factors.solve(residual)
                u, y, before = u - step[: len(u)], y - step[len(u) :], miss
                if np.abs(u).max() > farthest[0] + 1e-30 or np.abs(y).max() > farthest[1] + 1e-30:
                    self._factors = None
                    break
        return None

    def _slacks(self, s: Floats) -> tuple[Floats, Floats]:
        """With each exponential cone's inequality in its first row; and their gradients in s."""
        first, second, third = s[self._exp]
        log, slacks = np.log(third / second), s.copy()
        slacks[self._exp[0]], slacks[self._exp[1:]] = second * log - first, 0
        return slacks, np.stack([-np.ones_like(log), log - 1, second / third])

    def _residual(self, u: Floats, y: Floats, q: Floats, b: Floats) -> tuple[Floats, Floats, float]:
        """Also the multipliers as Clarabel has them, and the residual's greatest share of its terms."""
        p, a, at, size_p, size_a, size_at = self._quick
        s, multipliers, sizes = b - a @ u, y, size_a @ np.abs(u)
        sizes += np.abs(b) + 1e-2 * sizes.max(initial=0)
        if self._exp.size:
            s, slopes = self._slacks(s)
            multipliers = y.copy()
            multipliers[self._exp] = y[self._exp[0]] * slopes
            sizes[self._exp[0]] = (np.abs(slopes) * sizes[self._exp]).sum(axis=0)
        feasible = s.copy()
        feasible[self._signed] = np.minimum(s[self._signed], y[self._signed])
        for rows in self._round:
            feasible[rows] = y[rows] - _on_round_cones(y[rows] - s[rows])
            sizes[rows] = (sizes[rows] + 1e-1 * np.abs(y[rows])).max(axis=1, keepdims=True)
        terms = size_p @ np.abs(u) + np.abs(q) + size_at @ np.abs(multipliers)
        terms += 1e-2 * (terms.max() + self._stiffest * np.abs(u).max() + self._costless)
        residual = np.concatenate([p @ u + q + at @ multipliers, feasible])
        return residual, multipliers, float(np.abs(residual / (np.concatenate([terms, sizes]) + 1e-30)).max())

    def _factor(self, u: Floats, y: Floats, b: Floats) -> bool:
        size, s, hessian, a = len(y), b - self._a @ u, self._p, self._a
        if self._exp.size:
            (first, second, third), (_, low, high) = self._exp, s[self._exp]
            s, slopes = self._slacks(s)
            # The inequality's Hessian in s is −vvᵀ/s₂, with v = (0, 1, −s₂/s₃).
            bend = a[second] - sparse.diags_array(low / high) @ a[third]
            hessian = hessian + bend.T @ sparse.diags_array(np.maximum(y[first], 0) / low) @ bend
            chain = np.ones(size)
            chain[self._exp] = 0
            mixed = sparse.coo_array((slopes.ravel(), (np.tile(first, 3), self._exp.ravel())), (size, size))
            a = (sparse.diags_array(chain) + mixed) @ a
        tight = np.ones(size)
        tight[self._signed], tight[self._exp[1:]] = y[self._signed] > s[self._signed], 0
        blocks = []
        for rows in self._round:
            tight[rows], places = 0, np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            cells = _round_jacobians(y[rows] - s[rows]).ravel()
            blocks.append(sparse.coo_array((cells, (places[0].ravel(), places[1].ravel())), (size, size)))
        held = sum(blocks, sparse.diags_array(tight))
        # Damping makes a step of the proximal method of multipliers, which exists where answers are many.
        ratio = np.clip(np.abs(y).max(initial=0) / (np.abs(u).max() or 1.0), 1e-6, 1e6)
        above = hessian + _DAMPING * ratio * sparse.eye_array(len(u))
        below = sparse.eye_array(size) - held + _DAMPING / max(ratio, 1e-2) * held
        try:
            self._factors = splu(sparse.block_array([[above, a.T], [-held @ a, below]], format="csc"))
        except RuntimeError:
            self._factors = None
        return self._factors is not None


def _on_round_cones(points: Floats) -> Floats:
    """Each row (t, v), projected on ‖v‖ ≤ t."""
    height, radius = points[:, :1], np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
    reach = np.maximum(height + radius, 0) / 2
    return np.where(
        radius <= height, points, reach * np.hstack([height * 0 + 1, points[:, 1:] / (radius + 1e-300)])
    )


def _round_jacobians(points: Floats) -> Floats:
    radius = np.linalg.norm(points[:, 1:], axis=1, keepdims=True) + 1e-300
    way, share = points[:, 1:] / radius, (points[:, :1] / radius)[:, :, None]
    edge = np.hstack([np.ones_like(radius), way])
    jacobians = edge[:, :, None] * edge[:, None, :]
    jacobians[:, 1:, 1:] = (1 + share) * np.eye(way.shape[1]) - share * jacobians[:, 1:, 1:]
    return np.where(share >= 1, np.eye(points.shape[1]), np.where(share <= -1, 0, jacobians / 2))
