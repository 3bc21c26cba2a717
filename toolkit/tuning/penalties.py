"""Automatic keys for the rules that work through a penalty on disagreement: ρ and λ."""

from math import sqrt

import numpy as np

from tickmesh.nodes.objectives import cost_of
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.nodes.rules.tuner import rounded
from tickmesh.protocol.errors import InputError
from tickmesh.tuning.optimum import subgradients_at_optimum
from tickmesh.tuning.problem import Problem

_HEADROOM = 1.05


class Underived(InputError):
    """The scenario does not say enough to work a key out."""


def slope_range(problem: Problem) -> float | None:
    """The distance between the least and the greatest subgradient, for costs with kinks that bound it."""
    objective = problem.objective and bare(problem.objective)
    if objective is None or objective.form() != "nonsmooth" or cost_of(objective).nonseparable:
        return None
    start = objective.start()
    far = 1e6 * (1 + np.abs(start).max())
    with np.errstate(all="ignore"):
        near, further = (
            objective.subgradients(start + reach, 0.0)[0].max()
            - objective.subgradients(start - reach, 0.0)[0].min()
            for reach in (far, 2 * far)
        )
    return float(near) if np.inf > near == further > 0 else None


def typical_stiffness(problem: Problem, outliers: float) -> tuple[float, float]:
    """An agent's typical least and greatest curvature.

    Many kinks in a row act like a curve, over a width between the readings' interquartile range and their
    whole range. `outliers`, from 0 to 1, says where: an agent far out must arrive before the run ends.
    """
    if problem.objective is None or problem.bounds[1].any():
        flat, stiff = problem.profiles.mean(axis=1).tolist()
        return flat, stiff
    least, lower, upper, greatest = np.quantile(problem.objective.start(), [0, 0.25, 0.75, 1], axis=0)
    whole = float((greatest - least).max()) or 1.0
    width = (float((upper - lower).mean()) or whole) ** (1 - outliers) * whole**outliers
    bend = (slope_range(problem) or 2.0) / width
    return bend, bend


def auto_rho(problem: Problem) -> float:
    """The ρ that balances the graph's slowest mode against the common one, and half as much again.

    The balance is right for plain ADMM on a regular graph. The factor comes from benchmarks/tuning.py.
    """
    flat, stiff = typical_stiffness(problem, outliers=0.5)
    if not len(problem.topology.edges):
        return rounded(flat)
    degree = 2 * len(problem.topology.edges) / problem.laplacian.size
    gap = min(problem.laplacian.estimate.least, degree)
    return rounded(1.5 * sqrt(flat * stiff / (gap * (2 * degree - gap))))


def auto_lambda(problem: Problem, spread: float | None, asked: bool) -> float:
    """A λ at which agents agree: the range of their gradients at the optimum, over the Laplacian's λ₂."""
    pulls = slope_range(problem)
    if pulls is None and spread is not None:
        pulls = spread * float(problem.profiles.max())
    if pulls is None:
        if asked or problem.objective is None:
            raise Underived(
                'algorithm.spread: is missing. lambda = "auto" needs the width of the range in which '
                "plausible readings lie, as in spread = 10."
            )
        pulls = _observed_range(problem)
        problem.notes.append(
            "algorithm: lambda is set from the data, so an outlier inflates it. State the spread of "
            "plausible readings, as in algorithm.spread = 10."
        )
    return rounded(_HEADROOM * pulls / problem.laplacian.spectrum.least)


def _observed_range(problem: Problem) -> float:
    found = subgradients_at_optimum(problem)
    if found is None:
        raise Underived("algorithm.lambda: cannot be set from these costs. Give it, or algorithm.spread.")
    # At a limit, the slope to one side is infinite, and the agent pushes back as hard as all others pull.
    slopes = np.where(np.isfinite(found), found, -np.clip(0, *found).sum(axis=0))
    return float(np.ptp(slopes, axis=(0, 1)).max()) or 1.0
