"""The plan that a run follows, and the problem that is tuned for or analysed."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.central.reference import reference_for
from tickmesh.coordinator.catalogue import Catalogue
from tickmesh.coordinator.plan import Impossible, Plan, PlannedFault, Reference, RuleTraits, Setup
from tickmesh.coordinator.reduction import holdings
from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.verdict.conflicts import crossed_limits
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.coupled import Coupled
from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.base import keys_of, keys_per_agent
from tickmesh.planning import sources
from tickmesh.planning.compatibility import check_borne, check_compatible, is_coupled
from tickmesh.planning.costs.changes import Course
from tickmesh.planning.costs.constraints import projector
from tickmesh.planning.costs.meaning import reported_shortage
from tickmesh.planning.faults import plan_fault
from tickmesh.planning.graph.relinking import check_links, link_changes
from tickmesh.planning.graph.weighting import build_weights
from tickmesh.planning.setting import PRIVATE, Setting
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import AlgorithmSpec, ObjectiveSpec, Scenario, plain
from tickmesh.results.records import Recorded
from tickmesh.results.result import Result
from tickmesh.running.simulator import simulate_plan
from tickmesh.tuning.advice import advise
from tickmesh.tuning.choice import too_wide
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.totals import too_large
from tickmesh.tuning.tuner import rule_to_run


def resumed_plan(scenario: Scenario, out: Path) -> Plan:
    """A run that was begun in `out` keeps the rule and keys that it had, whatever would be chosen now.

    The record's own scenario has the automatic keys filled in. Given that, they still stay automatic.
    """
    with suppress(InputError):  # no record, or one of another scenario: that shows when it is opened
        record, given = Recorded(out, memory=1), scenario.algorithm
        asked = AlgorithmSpec.parse(record.meta.algorithm or {})
        as_asked = given.name in (None, asked.name) and plain(given.params) == asked.params
        if record.scenario and (
            as_asked or (record.meta.algorithm is not None and given == record.scenario.algorithm)
        ):
            return make_plan(
                scenario.model_copy(update={"algorithm": asked}), settled=record.scenario.algorithm
            )
    return make_plan(scenario)


def make_plan(scenario: Scenario, advised: bool = True, settled: AlgorithmSpec | None = None) -> Plan:
    """Unless `advised`, a run that goes badly ends at once, with no trials of what would help.

    `settled` has the first epoch's keys, if they have been worked out before.
    """
    return _plan(Setting(scenario), advised, settled)


def _plan(setting: Setting, advised: bool, settled: AlgorithmSpec | None = None) -> Plan:
    scenario, rule, objective, notes = setting.scenario, setting.rule, setting.objective, setting.notes
    dimension, curvature, basis = setting.dimension, setting.curvature, setting.basis
    check_compatible(rule, scenario, setting.course.roughest)
    if rule.takes_metric and (why := too_wide(objective, setting.shape)):
        raise InputError(f"algorithm.name: {why}. Leave the name out, or use nids.")
    if setting.chosen_since:
        notes.append(f"algorithm: {rule.name} was chosen, since {setting.chosen_since}.")
    topology = setting.linked()
    new_links = link_changes(scenario, rule.central, topology)

    def borne(fault: PlannedFault, where: str = "fault") -> PlannedFault:
        if setting.usual and fault.falsifies and fault.spec.unforeseen:  # as if it were added by hand
            return fault._replace(spec=fault.spec.model_copy(update={"restart": True}))
        return fault if setting.usual else check_borne(fault, rule, setting.model is not None, where)

    faults = [borne(fault, f"faults[{index}]") for index, fault in enumerate(setting.faults(topology))]
    problem = _problem(setting, topology, curvature, notes)
    if settled is not None:
        problem = replace(problem, scenario=scenario.model_copy(update={"algorithm": settled}))
    first = _set_up(rule, problem, advised)
    if rule.on_tree and (why := too_large(first.params["method"], setting.shape, setting.model is not None)):
        advice = "Use fewer features" if setting.model else "Leave the name out"
        raise InputError(f"algorithm: {why}. {advice}.")
    if first.holds is not None and objective is not None:
        _check_kept(first.holds, setting.course)
        _check_reduced(first.holds, _uses(objective), faults, "algorithm.reduced", notes)
    if setting.shared:
        uses = Catalogue().extended(setting.shared).uses(setting.shared)
        _check_reduced(holdings(uses, topology), uses, faults, "objective", notes)

    def configure(now: Topology, curvatures: Floats) -> Setup:
        unchanged = now is topology and np.array_equal(curvatures, curvature)
        return first if unchanged else _set_up(rule, _problem(setting, now, curvatures, []), advised)

    resolved = {
        "algorithm": AlgorithmSpec.parse({"name": rule.name} | first.params),
        "faults": [fault.spec for fault in faults],
    } | {key: getattr(scenario, key) or unit for key, unit in setting.meaning.units.items()}
    noisy = scenario.objective.noise > 0 or (objective is not None and objective.sampled())
    if noisy and rule.costs == "nonsmooth" and "step" not in rule.model_fields:
        notes.append(f"{rule.name} takes no gradient steps, so noise and mini-batches have no effect on it.")
    random = noisy or scenario.weights.probability < 1
    start = _start(scenario.run.start, len(topology.ids), dimension)
    return Plan(
        scenario=scenario.model_copy(update=resolved),
        topology=topology,
        dimension=dimension,
        cost=None if objective is None else objective.to_cost(),
        curvature=curvature,
        start=start,
        rule=RuleTraits(*(getattr(rule, trait) for trait in RuleTraits._fields)),
        faults=faults,
        configure=configure,
        reference=_reference(setting),
        plan_fault=lambda spec, now: borne(plan_fault(spec, now, dimension)),
        basis=basis,
        steady=rule.linear and not (random or scenario.weights.cycle or rule.parse(first.params).fades()),
        stable=rule.stable,
        exact=rule.exact and first.bias is None and not (noisy or rule.parse(first.params).fades()),
        asked=scenario.algorithm.model_copy(update={"name": None if setting.usual else rule.name}),
        notes=notes,
        constraint=None if setting.constraint is None else setting.constraint.to_cost(),
        conclude=setting.meaning.conclude,
        coding=setting.meaning.coding,
        conflict=reported_shortage,
        changes=setting.course.changes,
        link_changes=new_links,
        check_links=partial(check_links, scenario, rule.central),
        common_start=rule.on_tree and _all_alike(objective.start() if start is None and objective else start),
        model=setting.model,
        shared=setting.shared,
        as_coupled=cache(partial(_as_coupled, scenario)) if scenario.objective.kind == PRIVATE else None,
        fallback=setting.usual and cache(lambda: _plan(setting.without_tree(), advised)),
    )


def _as_coupled(scenario: Scenario) -> Plan:
    return make_plan(scenario.model_copy(update={"objective": ObjectiveSpec.parse({"kind": Coupled.kind})}))


def _reference(setting: Setting) -> Callable[[Ints, int], Reference | str]:
    """A problem that has no solution from the start is refused."""
    objective, constraint, ids = setting.objective, setting.constraint, setting.topology.ids
    if objective is None:
        if (
            constraint is not None
            and setting.basis is None
            and (why := crossed_limits(ids, constraint.lower, constraint.upper))
        ):
            raise InputError(f"constraint: {why}.")
        return lambda *_: "the costs are private"
    course = setting.course

    def find(numbers: Ints, tick: int) -> Reference | str:
        return reference_for(course.at(tick), numbers, setting.basis, ids)

    if not cost_of(objective).restricted:
        return find
    if isinstance(first := find(np.arange(len(ids)), 0), Impossible):
        raise InputError(f"the problem has no solution: {first}.")
    return lambda numbers, tick: (
        first
        if len(numbers) == len(ids) and course.made_by(tick) == course.made_by(0)
        else find(numbers, tick)
    )


def simulate_document(document: Scenario | Mapping[str, Any]) -> Result:
    """For the short runs by which tuning and analysis measure what they cannot work out."""
    return simulate_plan(make_plan(sources.scenario(document), advised=False))


def make_problem(setting: Setting, topology: Topology | None = None) -> Problem:
    """On the graph that a run would use, or with the scenario's weights on `topology`, unchecked."""
    if setting.scenario.graph.directed:
        raise InputError(
            "graph.directed: the analysis rests on symmetric weights, which one-way links do not have. "
            "`tickmesh compare` measures rules on them."
        )
    topology = topology or setting.linked()
    setting.faults(topology)  # a mistake in them is refused, as for a run
    return _problem(setting, topology, setting.curvature, setting.notes)


def _problem(setting: Setting, topology: Topology, curvature: Floats, notes: list[str]) -> Problem:
    scenario, basis = setting.scenario, setting.basis
    if basis is not None and len(basis) < len(topology.ids):
        raise InputError("constraint.basis: has no row for a new agent.")
    weights = projector(basis, topology) if setting.rule.central else build_weights(scenario, topology)
    return Problem(
        scenario, topology, weights, curvature, setting.objective, notes, simulate_document, setting.dimension
    )


def _set_up(cls: type[Rule], problem: Problem, advised: bool) -> Setup:
    rule = rule_to_run(cls, problem)
    params = keys_of(rule)
    holds = holdings(_uses(problem.objective), problem.topology) if params.get("reduced") else None
    return Setup(
        problem.weights,
        params,
        rule.bias(),
        holds,
        partial(advise, rule, problem)
        if advised and not (rule.on_tree or is_coupled(problem.scenario))
        else None,
        keys_per_agent(rule),
        rule.outliers_dropped(),
        rule.takes_metric and not params.get("equilibrate"),
    )


def _uses(objective: Objective | None) -> Mask:
    if objective is None:
        raise InputError(
            "algorithm.reduced: the costs are private, so nobody knows which variables they use."
        )
    uses = objective.uses()
    return np.ones(objective.start().shape, dtype=bool) if uses is None else uses


def _check_kept(holds: Mask, course: Course) -> None:
    for change in course.changes:
        if (_uses(course.at(change.tick)) & ~holds).any():
            raise InputError(
                f"changes: from tick {change.tick:,}, a cost uses a variable that its agent does not keep. "
                "List it in objective.variables."
            )


def _check_reduced(holds: Mask, uses: Mask, faults: list[PlannedFault], key: str, notes: list[str]) -> None:
    for index, fault in enumerate(faults):
        if fault.sort == "behaviour" and np.size(fault.spec.params.get("value", 0)) > 1:
            raise InputError(f"faults[{index}].value: in the reduced form it must be one number.")
    if relayed := int((holds & ~uses).sum()):
        notes.append(
            f"{key}: {relayed:,} of the {holds.sum():,} variables that agents keep are only relayed."
        )


def _all_alike(rows: Floats | None) -> bool:
    return rows is not None and bool((rows == rows[0]).all())


def _start(start: Floats | None, size: int, dimension: int) -> Floats | None:
    if start is None:
        return None
    if dimension == 1 and start.shape == (size,):
        start = start[:, None]
    if start.shape not in ((), (dimension,), (size, dimension)):
        raise InputError(
            f"run.start: needs a number, or {size} rows of {dimension}; its shape is {start.shape}."
        )
    return np.ascontiguousarray(np.broadcast_to(start, (size, dimension)))
