"""The certificate of a scenario's rule: its worst-case rate, its sensitivity to noise, and its bias."""

from math import ceil, log, sqrt
from typing import Any

from tickmesh.analysis.bounds import known_bounds
from tickmesh.analysis.confirmation import confirm
from tickmesh.analysis.proofs import SLOWEST, Method, Progress, Proof, Uncertifiable, proof_for
from tickmesh.central.convex import require_cvxpy
from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.base import table_of
from tickmesh.planning.compatibility import check_compatible, obstacle
from tickmesh.planning.planner import make_problem
from tickmesh.planning.setting import Setting
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import Scenario
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.tuner import tuned_rule

_MOST_TICKS, _MOST_UPDATES = 200_000, 3e8
"""Of the run that measures a bias."""


def certificate(scenario: Scenario, method: Method | None, progress: Progress) -> dict[str, Any]:
    require_cvxpy("certify")
    setting = Setting(scenario)
    default = setting.rule
    setting.prefer_gradient_steps()
    problem, cls = make_problem(setting), setting.rule
    if cls is not default:
        setting.notes.append(
            f"The certificate is for {cls.name}. With no rule named, a run takes {default.name}, which has "
            f'none: set algorithm.name = "{cls.name}" to run what is certified.'
        )
    report: dict[str, Any] = dict.fromkeys(
        ("rate", "lower_bound", "sensitivity", "bias", "bias_bound", "method")
    )
    report |= {
        "noise": noise_level(scenario),
        "nodes": len(problem.topology.ids),
        "sigma": problem.mixing.spectrum.sigma,
        "algorithm": {"name": cls.name},
        "notes": setting.notes,
    }
    try:
        if why := obstacle(cls, setting.scenario, setting.objective):
            raise Uncertifiable(why)
        if cls.takes_metric:
            raise Uncertifiable("its penalty is found during the run, so it has no single linear rate")
        if cls.uses_cost and not setting.bounded:
            raise Uncertifiable("the costs are private, so state analysis.lower and analysis.upper")
        rule = tuned_rule(cls, problem)
        report["algorithm"] = table_of(rule)
        proof = proof_for(rule, problem, method)
        report |= {"method": proof.method, "lower_bound": proof.floor}
        if (rate := proof.rate(progress)) is not None:
            progress("checking it against a run")
            confirm(rule, problem, rate)
        report["rate"] = rate
    except Uncertifiable as reason:
        return report | {"reason": f"Nothing can be certified for {cls.name}: {reason}."}
    if report["rate"] is None:
        return report | {"reason": f"Nothing can be certified for {cls.name}: {_why_not(proof)}."}
    progress("bounding the noise")
    report["sensitivity"] = sensitivity(proof, setting.dimension)
    progress("measuring the bias")
    report |= _bias(rule, problem, report["rate"], setting.dimension)
    _note_assumptions(setting)
    ticks = ceil(log(0.1) / log(report["rate"]))
    return report | {"reason": f"In the long run, errors shrink tenfold in every {ticks:,} ticks or fewer."}


def noise_level(scenario: Scenario) -> float:
    """The scenario's; where it has none, the sensitivity is given for unit noise."""
    return scenario.objective.noise or 1.0


def sensitivity(proof: Proof, dimension: int) -> float | None:
    gain = proof.gain()
    return None if gain is None else noise_level(proof.problem.scenario) * sqrt(dimension) * gain


def _why_not(proof: Proof) -> str:
    bounds = "the widest of the agents' bounds" if proof.method == "modes" else "the bounds"
    if abs(proof.floor - 1) <= SLOWEST:
        return "on some quadratic costs it stands still, or is too slow to tell"
    if proof.floor > 1:
        return f"it does not converge on some quadratic costs within {bounds}. Try a smaller step, or tune"
    return f"it converges on quadratic costs, but no proof was found for all costs within {bounds}"


def _bias(rule: Rule, problem: Problem, rate: float, dimension: int) -> dict[str, float | None]:
    """The largest distance of an agent from the optimum when a run without noise or faults is at rest."""
    if not rule.uses_cost:
        return {}
    if rule.bias() is None and _fits(problem, rule):
        return {"bias": 0.0, "bias_bound": 0.0}
    bias, ticks = None, 1000 + ceil(log(1e-14) / log(rate))
    if problem.objective is not None and ticks <= min(
        _MOST_TICKS, _MOST_UPDATES / dimension / problem.mixing.size
    ):
        document = problem.scenario.model_dump(exclude_none=True, exclude={"faults", "expect"})
        document["objective"].pop("batch", None)
        document["objective"]["noise"] = 0.0
        run = {"ticks": ticks, "start": problem.scenario.run.start}
        if _fits(problem, rule):
            bias = problem.simulate(document | {"algorithm": table_of(rule), "run": run}).error
    return {"bias": bias, "bias_bound": (known_bounds(rule, problem) or {}).get("bias")}


def _fits(problem: Problem, rule: Rule) -> bool:
    try:
        check_compatible(type(rule), problem.scenario, problem.objective)
    except InputError as error:
        if (note := f"A run would be refused: {error}") not in problem.notes:
            problem.notes.append(note)
        return False
    return True


def _note_assumptions(setting: Setting) -> None:
    scenario, objective = setting.scenario, setting.objective
    if scenario.faults:
        setting.notes.append("The certificate is for a healthy network, and does not cover the faults.")
    if scenario.objective.params.get("batch"):
        setting.notes.append("The sensitivity covers objective.noise, and not the noise of mini-batches.")
    if objective is not None and not objective.implements("curvature") and scenario.analysis is None:
        setting.notes.append(
            "The curvatures were measured at a few points. Unless the costs are quadratic, state "
            "bounds that hold everywhere in analysis.lower and analysis.upper."
        )
