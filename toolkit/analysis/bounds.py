"""The facts in which a rule states its closed-form bounds."""

import numpy as np

from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.tuner import Bounds, Facts
from tickmesh.tuning.optimum import subgradients_at_optimum
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.tuner import ProblemTuner


def safe_step(rule: Rule, problem: Problem) -> float | None:
    return rule.largest_safe_step(ProblemTuner(type(rule), problem))


def known_bounds(rule: Rule, problem: Problem) -> Bounds | None:
    """None unless the rule has any, the costs are strongly convex, and the step is constant and safe."""
    step, (lower, upper) = getattr(rule, "step", None), problem.bounds
    if not isinstance(step, float) or problem.varying or not lower.all():
        return None
    if step > (safe_step(rule, problem) or 0):
        return None
    pulls, spectrum = subgradients_at_optimum(problem), problem.mixing.spectrum
    facts = Facts(
        agents=problem.mixing.size,
        lower=float(lower.min()),
        upper=float(upper.max()),
        sigma=spectrum.sigma,
        weakest=spectrum.least,
        strongest=spectrum.greatest,
        pull=None if pulls is None else float(np.linalg.norm(pulls[0])),
        reach=_reach(problem),
    )
    return rule.proven_bounds(step, facts)


def _reach(problem: Problem) -> float | None:
    if problem.objective is None or problem.scenario.basis is not None:
        return None
    start, given = problem.objective.start(), problem.scenario.run.start
    own = problem.objective.prox(start, np.full((len(start), 1), 1e-9 * problem.bounds[0].min()))
    if given is not None:
        start = given.reshape(start.shape) if given.size == start.size else given
    return float(np.linalg.norm(start - own) + np.linalg.norm(own))
