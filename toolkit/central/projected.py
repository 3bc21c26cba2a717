"""The central solution under users' projections: the method of multipliers, with a term for each set."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from tickmesh.central.optimum import Optimum
from tickmesh.central.solvers import Infeasible, Summed, Unsolved, downhill
from tickmesh.nodes.objectives.constrained import Constrained
from tickmesh.protocol.arrays import GRAIN, Floats
from tickmesh.protocol.errors import agents_named

Term = Callable[[Floats, float], Floats]
"""A proximal step of this width, for each agent."""

_MOST_VARIABLES = 200
_ANCHOR = 1e-9
"""Relative to the terms' stiffness, what keeps a Newton step finite where the cost is flat."""


class _Lagrangian:
    """The smooth part, plus each term's Moreau envelope at the point shifted by its multipliers."""

    def __init__(self, smooth: Summed | None, terms: Sequence[Term], shape: tuple[int, ...], size: float):
        self._smooth, self._terms, self._size = smooth, terms, size
        self.multipliers, self.width = np.zeros((len(terms), *shape)), 1.0

    def pulls(self, w: Floats) -> Floats:
        shifted = w + self.width * self.multipliers
        steps = [term(z, self.width) for term, z in zip(self._terms, shifted, strict=True)]
        pulls: Floats = (shifted - steps) / self.width
        return pulls

    def gradient(self, w: Floats) -> Floats:
        gradient: Floats = self.pulls(w).sum(axis=(0, 1)) + (self._smooth.gradient(w) if self._smooth else 0)
        return gradient

    def minimise(self, w: Floats) -> tuple[Floats, Floats]:
        """The point, and how far rounding leaves it uncertain."""
        count, unit = np.prod(self.multipliers.shape[:2]), np.eye(len(w))
        for _ in range(100):
            size = max(self._size, np.abs(w).max())
            moves = 1e-7 * size * unit
            bends = np.array(
                [(self.pulls(w + move) - self.pulls(w - move)).sum(axis=(0, 1)) for move in moves]
            )
            values, axes = np.linalg.eigh((bends + bends.T) / (4e-7 * size))
            hessian = axes * np.maximum(values, 0) @ axes.T
            noise = np.full(len(w), GRAIN * count**0.5 * size / self.width)
            if self._smooth:
                curvature = self._smooth.hessian(w)
                hessian, noise = hessian + curvature, noise + self._smooth.noise(w, curvature)
            if (np.abs(slope := self.gradient(w)) <= noise).all():
                return w, np.abs(np.linalg.pinv(hessian, 1e-8, hermitian=True)) @ noise
            w = downhill(self.gradient, w, np.linalg.solve(hessian + _ANCHOR / self.width * unit, slope))
        raise Unsolved("no minimiser was found under the projections")

    def solve(self, w: Floats) -> tuple[Floats, Floats]:
        miss, narrowest = np.inf, self.width / 1e3
        for _ in range(100):
            w, blur = self.minimise(w)
            pulls, before = self.pulls(w), miss
            miss, self.multipliers = self.width * np.abs(pulls - self.multipliers).max(), pulls
            if miss <= 4 * GRAIN * max(self._size, np.abs(w).max()):
                return w, blur + 100 * miss
            if miss > before / 3:
                self.width = max(self.width / 4, narrowest)
        raise Unsolved("no minimiser was found under the projections")


def by_projections(objective: Constrained, ids: Sequence[str]) -> Optimum:
    cost, constraint, start = objective.cost, objective.constraint, objective.start()
    if start.shape[1] > _MOST_VARIABLES:
        raise Unsolved(f"under a projection it is found for up to {_MOST_VARIABLES} variables")
    size = float(np.abs(constraint.project(start)).max()) or 1.0
    sets: list[Term] = [lambda z, _: constraint.project(z), lambda z, _: constraint.clip(z)]
    meeting = _Lagrangian(None, sets, start.shape, size)
    w = meeting.minimise(start.mean(axis=0))[0]
    if (gaps := np.abs(meeting.pulls(w)).max(axis=(0, 2))).max() > 1e-6 * size:
        apart = [ids[row] for row in np.flatnonzero(gaps > 1e-3 * gaps.max()).tolist()]
        raise Infeasible(f"the sets of {agents_named(apart)} have no point in common")

    smooth = None if cost.form() == "nonsmooth" else Summed(cost, np.ones((len(start), 1)))
    sets[1] = (
        objective.shrink if smooth else lambda z, width: objective.limited_step(z, 1 / width + 0 * z[:, :1])
    )
    whole = _Lagrangian(smooth, sets, start.shape, size)
    slopes = cost.subgradients(w + 0 * start, 0.0)[0]
    stiffness = cost.curvature()[1].mean() + np.abs(slopes[np.isfinite(slopes)]).max(initial=0) / size
    whole.width = 0.1 / (stiffness or 1.0)
    best, blur = whole.solve(w)
    found = whole.multipliers, whole.width

    def near(x: Floats) -> Floats:
        whole.multipliers, whole.width = found
        with suppress(Unsolved):
            return whole.solve(x)[0]
        return best

    return Optimum.probed(best, blur, near)
