"""Newton's method on the optimality conditions of a conic program that has been equilibrated."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tickmesh.nodes.solvers.conic_form import PrimalDual, Program
from tickmesh.protocol.arrays import Floats, Ints, Mask

_EXACT = 1e-13
"""The residual that is left, relative to the terms of its equation."""
_DAMPING, _FARTHEST = 1e-8, 1e3
_EQUALITY_SLIP, _INEQUALITY_SLIP = 1e-10, 1e-5
"""How far a tight constraint gives way to a unit of force, while a curvature is taken."""
_DENSE_UP_TO = 10_000
"""Cells of a matrix."""


class Conditions:
    """Pu + q + Aᵀy = 0 and y = Π(y − s), where s = b − Au and Π projects on the dual cones.

    An exponential cone is taken as the one smooth inequality s₂·log(s₃/s₂) ≥ s₁, whose multiplier is that
    of its first row. Other kinds of cone are left to Clarabel.
    """

    def __init__(self, program: Program) -> None:
        ends = np.cumsum([0, *(cone.size for cone in program.cones)]).tolist()
        rows: dict[str, list[Ints]] = {}
        for cone, first in zip(program.cones, ends, strict=False):
            rows.setdefault(cone.kind.removesuffix("ConeT"), []).append(np.arange(first, first + cone.size))
        self.known = rows.keys() <= {"Zero", "Nonnegative", "SecondOrder", "Exponential"}
        """Whether Newton's method can take all its cones."""
        self._exp = np.array(rows.get("Exponential", []), dtype=np.int64).reshape(-1, 3).T
        self._signed = np.concatenate([self._exp[0], *rows.get("Nonnegative", [])])
        self._equalities = np.concatenate([np.arange(0), *rows.get("Zero", [])])
        round_ = rows.get("SecondOrder", [])
        self._round = [np.array([one for one in round_ if len(one) == size]) for size in {*map(len, round_)}]
        self._p, self._a = sparse.csr_array(program.p), sparse.csr_array(program.a)
        quick = (self._p, self._a, self._a.T, abs(self._p), abs(self._a), abs(self._a.T))
        self._quick = [one.toarray() if np.prod(one.shape) <= _DENSE_UP_TO else one.tocsr() for one in quick]
        self._factors: Any = None
        self._piece: Mask | None = None
        self._stiffest = float(np.abs(self._p.data).max(initial=0))
        self._costless = not (self._stiffest or program.q.any())

    def met(self, point: PrimalDual, q: Floats, b: Floats, patience: int) -> PrimalDual | None:
        """`patience` is how many new Jacobians it may take. With none, it only checks the point."""
        if not self.known:
            return None
        u, y, before, stepping = point.u, self._own_multipliers(point), np.inf, patience > 0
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
                if (
                    not stepping
                    or not miss
                    or (turn and (miss <= _EXACT / 100 or _EXACT >= miss > before / 4))
                ):
                    return PrimalDual(u, multipliers, True)
                # A step with the last Jacobian could undo the last step for ever, if that has changed pieces.
                crossed = turn > 2 and miss > _EXACT and (self._tight(u, y, b) != self._piece).any()
                if self._factors is None or miss > max(before / 4, _EXACT) or crossed:
                    if (patience := patience - 1) < 0 or not self._factor(u, y, b):
                        return None
                    miss = np.inf if turn else miss  # a first step may cross to other pieces
                step = self._factors.solve(residual)
                u, y, before = u - step[: len(u)], y - step[len(u) :], miss
                if np.abs(u).max() > farthest[0] + 1e-30 or np.abs(y).max() > farthest[1] + 1e-30:
                    self._factors = None
                    break
        return None

    def curvature(self, point: PrimalDual, b: Floats, moves: Any) -> Floats:
        """The Hessian of the least cost as a function of moves·u, on the piece that holds this point.

        Where a constraint or a kink forbids a move, it gives way, so that only the smooth part counts.
        """
        count, (size, width) = moves.shape[0], self._a.shape
        if not (self.known and (self._stiffest or self._round or self._exp.size)):
            return np.zeros((count, count))
        hessian, a, held = self._linearised(point.u, self._own_multipliers(point), b)
        slip, free = np.full(size, _INEQUALITY_SLIP), sparse.eye_array(size) - held
        slip[self._equalities] = _EQUALITY_SLIP
        blocks = [
            [hessian + _EQUALITY_SLIP * sparse.eye_array(width), a.T, moves.T],
            [-held @ a, free + sparse.diags_array(slip) @ held, None],
            [moves, None, None],
        ]
        sides = np.eye(width + size + count, count, k=-width - size)
        du, dy, _ = np.split(
            splu(sparse.block_array(blocks, format="csc")).solve(sides), [width, width + size]
        )
        turn = a @ du + dy  # on the surface of a round cone, `held` has eigenvalues between 0 and 1
        curvature: Floats = du.T @ (hessian @ du) + (held @ turn).T @ (free @ turn)
        return curvature

    def _own_multipliers(self, point: PrimalDual) -> Floats:
        y = point.y.copy()
        y[self._exp[0]], y[self._exp[1:]] = -y[self._exp[0]], 0
        return y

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

    def _linearised(self, u: Floats, y: Floats, b: Floats) -> tuple[Any, Any, Any]:
        """The Lagrangian's Hessian, the constraints' Jacobian, and that of Π."""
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
        return hessian, a, sum(blocks, sparse.diags_array(tight))

    def _tight(self, u: Floats, y: Floats, b: Floats) -> Mask:
        """Of the inequalities."""
        s = b - self._quick[1] @ u
        tight: Mask = y[self._signed] > (self._slacks(s)[0] if self._exp.size else s)[self._signed]
        return tight

    def _factor(self, u: Floats, y: Floats, b: Floats) -> bool:
        self._piece = self._tight(u, y, b)
        size, (hessian, a, held) = len(y), self._linearised(u, y, b)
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
