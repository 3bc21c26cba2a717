"""What can be said of a scenario from its graph, weights and costs, with no solver and no run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tickmesh.analysis.bounds import known_bounds, safe_step
from tickmesh.analysis.cuts import weak_points
from tickmesh.analysis.proofs import Progress
from tickmesh.analysis.robustness import critical_lambda, stubborn_reach
from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.base import table_of
from tickmesh.planning.compatibility import check_compatible
from tickmesh.planning.graph.weighting import missing_links, weights_kind, with_links
from tickmesh.planning.planner import make_problem
from tickmesh.planning.setting import Setting
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import Scenario
from tickmesh.tuning.choice import gradient_rule, has_gradient
from tickmesh.tuning.penalties import Underived
from tickmesh.tuning.probe import NotLinear
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.stepping import step_key, step_model
from tickmesh.tuning.tuner import tuned_rule

_MOST_LINKS = 500_000
"""Up to which weak points are listed."""
_UNASKED_UP_TO = 20_000
"""Links up to which readings get a critical λ, whatever the rule."""


def inspection(scenario: Scenario, counts: Sequence[int], progress: Progress) -> dict[str, Any]:
    setting = Setting(scenario)
    graph, scenario, notes = setting.topology, setting.scenario, setting.notes
    progress("finding the weights")
    added = graph.edges[:0] if setting.rule.central else missing_links(scenario, graph)
    problem = make_problem(setting, with_links(graph, added) if len(added) else None)
    sigma = problem.mixing.spectrum.sigma
    if len(added) and not scenario.weights.add_edges:
        notes.append(
            f"No weights on this graph hold the agents to the subspace. With {counted(len(added), 'link')} "
            f"more, σ is {sigma:.6g} and the figures below hold. Add them, or set weights.add_edges = true."
        )
        sigma = 1.0
    if problem.varying:
        notes.append("The weights change from tick to tick; σ is that of their mean.")
    progress("tuning the rule")
    rule = _rule(setting, problem)
    stepping = rule
    smooth = setting.bounded and has_gradient(scenario, setting.objective)
    if rule is not None and rule.takes_metric and setting.chosen_since and smooth:
        stepping = tuned_rule(gradient_rule(scenario, setting.objective), replace(problem, notes=[]))
        notes.append(
            f"{rule.name} takes no step. The safe step is that of {stepping.name}, which a step selects."
        )
    lower, upper = problem.bounds
    report = {
        "nodes": len(graph.ids),
        "edges": len(graph.edges),
        "weights": weights_kind(scenario),
        "sigma": sigma,
        "added_edges": [graph.named(link) for link in added],
        "curvature": {"lower": float(lower.min()), "upper": float(upper.max())} if setting.bounded else None,
        "algorithm": {"name": setting.rule.name} if rule is None else table_of(rule),
        "safe_step": _safe_step(stepping, problem) if stepping is not None and setting.bounded else None,
        "bounds": known_bounds(rule, problem) if rule is not None and setting.bounded else None,
        "cut_agents": None,
        "cut_links": None,
    }
    if len(graph.edges) <= _MOST_LINKS:
        progress("finding weak points")
        agents, links = weak_points(graph.edges)
        report |= {"cut_agents": graph.named(agents), "cut_links": [graph.named(link) for link in links]}
    else:
        notes.append(f"Weak points are listed for up to {_MOST_LINKS:,} links.")
    return report | _variation(setting, problem, rule, counts, progress) | {"notes": notes}


def _rule(setting: Setting, problem: Problem) -> Rule | None:
    """None, with a note, where a run would be refused although the keys are in order."""
    try:
        check_compatible(setting.rule, setting.scenario, setting.objective)
    except InputError as error:
        problem.notes.append(f"A run would be refused: {error}")
        return None
    try:
        return tuned_rule(setting.rule, problem)
    except Underived as error:
        problem.notes.append(f"A run would be refused: {error}")
        return None


def _safe_step(rule: Rule, problem: Problem) -> float | None:
    if (proven := safe_step(rule, problem)) is not None:
        return proven
    if key := step_key(type(rule)):
        with suppress(NotLinear):
            return step_model(type(rule), rule.model_dump(by_alias=True), key, problem).limit()
    return None


def _variation(
    setting: Setting, problem: Problem, rule: Rule | None, counts: Sequence[int], progress: Progress
) -> dict[str, Any]:
    report: dict[str, Any] = dict.fromkeys(("critical_lambda", "binding_set", "stubborn"))
    honest = setting.honest(problem.topology)
    readings = hasattr(setting.objective, "values") and len(problem.topology.edges) <= _UNASKED_UP_TO
    if setting.scenario.basis is None and (setting.rule.limits_pull or readings):
        progress("finding the critical lambda")
        report |= critical_lambda(problem, honest)
    if rule is not None and rule.limits_pull and setting.bounded:
        limit = table_of(rule)["lambda"]
        report["stubborn"] = stubborn_reach(problem, limit, honest, counts)
        if limit < (report["critical_lambda"] or 0):
            problem.notes.append(f"lambda = {limit:g} is below the critical value: agents will not agree.")
    return report
