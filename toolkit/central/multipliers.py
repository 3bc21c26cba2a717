"""The proximal method of multipliers, for a summed cost with terms: `l1`, limits and projections.

Each round smooths every term into its Moreau envelope, minimises the result by Newton's method, and takes the
envelopes' slopes there as the next multipliers.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tickmesh.central.newton import SplitHessian, downhill
from tickmesh.central.optimum import NO_MINIMISER, Infeasible, Optimum, Solution, Unsolved
from tickmesh.central.summed import Summed
from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.protocol.arrays import GRAIN, Floats
from tickmesh.protocol.errors import agents_named

Step = Callable[[Floats, Floats], Floats]
"""A term's proximal step of a given length, for each agent."""

_MOST_PROJECTED = 200
"""Variables. The Jacobian of a projection takes two calls for each."""
_MOST_NARROWINGS = 10


@dataclass(frozen=True, eq=False)
class _Lagrangian:
    """The augmented Lagrangian. Its arrays are terms × agents × variables."""

    summed: Summed
    separable: Step
    """All the separable terms, as the first."""
    others: Sequence[Step]
    multipliers: Floats
    width: Floats
    """Of the envelopes: the length of their proximal steps."""
    unit: float
    """A distance that is normal for the problem."""

    def shifted(self, w: Floats) -> Floats:
        return self.summed.rows(w) + self.width * self.multipliers

    def stepped(self, z: Floats) -> Floats:
        steps = [self.separable, *self.others]
        return np.array([step(*one) for step, *one in zip(steps, z, self.width, strict=True)])

    def slopes(self, w: Floats) -> Floats:
        """Of the envelopes."""
        z = self.shifted(w)
        return (z - self.stepped(z)) / self.width

    def active(self, w: Floats) -> Floats:
        """1 where a kink or a set holds an agent's variable, and 0 where it is free."""
        z = self.shifted(w)
        nudge = 1e-10 * (np.abs(self.summed.rows(w)) + np.abs(self.width * self.multipliers)) + 1e-100
        above, below = (moved - self.stepped(moved) for moved in (z + nudge, z - nudge))
        active: Floats = np.round((above - below) / (2 * nudge), 3)
        active[1:] = above[1:] != 0
        return active

    def hessian(self, w: Floats) -> Floats:
        """The separable terms add a diagonal. The others' part is found by differences."""
        hessian = self.summed.hessian(w, self.active(w)[0] / self.width[0])
        if not self.others:
            return hessian
        length = 1e-7 * max(self.unit, np.abs(w).max())
        changes = [(self.slopes(w + move) - self.slopes(w - move))[1:] for move in length * np.eye(len(w))]
        columns = np.array([self.summed.total(change.sum(axis=0)) for change in changes])
        values, axes = np.linalg.eigh((columns + columns.T) / (4 * length))
        curvature: Floats = axes * np.maximum(values, 0) @ axes.T
        return hessian + curvature

    def noise(self, w: Floats) -> Floats:
        """The gradient's rounding. That of a projection spreads to all directions, over its width."""
        spread = GRAIN * max(self.unit, np.abs(w).max()) * np.linalg.norm(1 / self.width[1:])
        return self.summed.noise(w, self.summed.hessian(w)) + float(spread)

    def minimise(self, start: Floats) -> Floats:
        """A slight pull to the start gives it one minimiser."""
        summed, w = self.summed, start
        stiffness = (1 / self.width + 0 * self.multipliers).sum(axis=0)
        anchor: Floats = 1e-11 * np.square(summed.span).T.dot(stiffness).ravel()

        def pull(w: Floats) -> Floats:
            return anchor * (w - start)

        def gradient(w: Floats) -> Floats:
            return summed.gradient(w) + summed.total(self.slopes(w).sum(axis=0)) + pull(w)

        for _ in range(200):
            slope = gradient(w)
            # With a Hessian from differences the steps never vanish, so the slope has to say when to stop.
            if self.others and (np.abs(slope) <= self.noise(w) + 2 * np.abs(pull(w)).max()).all():
                break
            step = np.linalg.solve(self.hessian(w) + np.diag(anchor), slope).astype(float)
            w, before = downhill(gradient, w, step), w
            if not np.abs(w - before).max() > 1e-14 * np.abs(w).max():
                break
        return w


def _solve(lagrangian: _Lagrangian, w: Floats, curvature: Floats) -> tuple[Solution, _Lagrangian]:
    """Widths are measured against `curvature`: one for each variable, or one for all."""
    longest = partial(_longest, curvature=curvature)
    active, narrowings, polishing, moved = np.ones_like(lagrangian.width), 0, False, np.inf
    for turn in range(80):
        # A narrow envelope converges sooner, but magnifies rounding. In the end only active ones are narrow.
        width = np.where((active > 0) | (not polishing), 0.1 / 2**narrowings, 10) / curvature
        solved, before, moved_before = replace(lagrangian, width=width), w, moved
        if not np.isfinite(w := solved.minimise(w)).all():
            break
        x, lagrangian = solved.summed.rows(w), replace(solved, multipliers=solved.slopes(w))
        gaps = np.abs(x - lagrangian.stepped(lagrangian.shifted(w)))
        active, moved = solved.active(w), max(longest(gaps), longest(w - before))
        active = active if width.shape == active.shape else active.max(axis=2, keepdims=True)
        # A separable term's rounding stays in the variables that it holds, so narrowing it costs nothing.
        if not solved.others or moved > moved_before / 3:
            narrowings = min(narrowings + 1, _MOST_NARROWINGS)
        size = solved.unit + longest(x)
        if not polishing:
            polishing = turn > 0 and moved <= 1e-7 * size
            continue
        hessian = SplitHessian(solved.hessian(w), 1e-8 if solved.others else 10 * solved.summed.flatness)
        rounding_error = np.abs(hessian.inverse) @ solved.noise(w)
        if moved <= 1e-13 * size + longest(rounding_error):
            infeasibility = np.resize(longest(gaps) / np.sqrt(curvature / curvature.max()), len(w))
            rounding_error = rounding_error + np.abs(w - before) + infeasibility
            return Solution(w, hessian.flat(), rounding_error), lagrangian
    raise Unsolved(NO_MINIMISER)


def _longest(moves: Floats, curvature: Floats) -> float:
    """The largest entry, with each variable converted to the units of the stiffest."""
    return float(np.abs(moves.reshape(-1, len(curvature)) * np.sqrt(curvature / curvature.max())).max())


def _cold(summed: Summed, separable: Step, cost: Cost, w: Floats, unit: float) -> _Lagrangian:
    """With no multipliers yet. A term that is not separable has one width for all variables."""
    others = [term.prox for term in cost.terms if not term.separable]
    shape = (1 + len(others), *summed.rows(w).shape)
    return _Lagrangian(summed, separable, others, np.zeros(shape), np.ones(shape)[:, :, :1], unit)


def with_separable_terms(summed: Summed, cost: Cost, w: Floats) -> Solution:
    dimension = summed.rows(w).shape[1]
    curvature = summed.hessian(w).diagonal().reshape(-1, dimension).mean(axis=0)
    curvature = curvature / np.square(summed.span).sum(axis=0)[0]
    curvature = np.where(curvature > 0, curvature, curvature.max() or 1)
    pull = summed.gradient(w).reshape(-1, dimension) / curvature / np.square(summed.span).sum(axis=0)[0]
    unit = max(_longest(pull, curvature), _longest(w, curvature))
    return _solve(_cold(summed, cost.shrink, cost, w, unit), w, curvature)[0]


def with_projections(objective: Objective, ids: Sequence[str]) -> Optimum:
    cost, start = cost_of(objective), objective.start()
    if start.shape[1] > _MOST_PROJECTED:
        raise Unsolved(f"under a projection it is found for up to {_MOST_PROJECTED} variables")
    everyone, w = np.ones((len(start), 1)), start.mean(axis=0)

    # With no costs and no multipliers, it finds the point with the least squared distances to the sets.
    sets = _cold(Summed(None, everyone), cost.box.prox if cost.box else lambda z, _: z, cost, w, 1.0)
    unit = float(np.abs(sets.stepped(start + sets.multipliers)[1:]).max()) or 1.0
    w = replace(sets, unit=unit).minimise(w)
    if (gaps := np.abs(sets.slopes(w)).max(axis=(0, 2))).max() > 1e-6 * unit:
        apart = [ids[row] for row in np.flatnonzero(gaps > 1e-3 * gaps.max()).tolist()]
        raise Infeasible(f"the sets of {agents_named(apart)} have no point in common")

    slopes = bare(objective).subgradients(w + 0 * start, 0.0)[0]
    stiffness = objective.curvature()[1].mean() + np.abs(slopes[np.isfinite(slopes)]).max(initial=0) / unit
    curvature = np.array([stiffness or 1.0])
    best, warm = _solve(_cold(Summed(objective, everyone), cost.shrink, cost, w, unit), w, curvature)

    def near(x: Floats) -> Floats:
        with suppress(Unsolved):
            return _solve(warm, x, curvature)[0].point
        return best.point

    return Optimum.probed(best.point, best.rounding_error, near, float(np.abs(best.point).max()) or unit)
