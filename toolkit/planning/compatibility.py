"""Which rules can solve which problems, judged by what their classes say they implement."""

from collections.abc import Callable

from tickmesh.coordinator.plan import PlannedFault
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.coupled import Coupled
from tickmesh.nodes.rules import RULES, Rule
from tickmesh.nodes.rules.adaptive_admm import AdaptiveAdmm
from tickmesh.nodes.rules.base import misfit
from tickmesh.protocol.errors import InputError, listing
from tickmesh.protocol.scenario import Scenario, WeightsSpec


def is_coupled(scenario: Scenario) -> bool:
    return scenario.objective.kind == Coupled.kind


def obstacle(cls: type[Rule], scenario: Scenario, objective: Objective | None) -> str | None:
    """Why the rule cannot solve the scenario's problem, as a clause; None if it can."""
    if is_coupled(scenario) and not issubclass(cls, AdaptiveAdmm):
        return f"{cls.name} cannot solve a coupled problem, whose agents each have other variables"
    if objective is not None and (why := misfit(cls, objective, scenario.algorithm.params)):
        return why
    if why := _ignores_constraints(cls, scenario, objective):
        return why
    if scenario.graph.directed and not cls.directed:
        return f"{cls.name} needs links that lead both ways, and the graph is directed"
    if scenario.basis is not None and not cls.subspace:
        return f"{cls.name} only seeks consensus, and cannot keep to a subspace constraint"
    if cls.on_tree and scenario.run.endless:
        return f"{cls.name} is for finite runs, since only the coordinator can mend its tree"
    if (scenario.weights.cycle or scenario.weights.probability < 1) and not cls.varying:
        return f"{cls.name} needs the same links in every tick, and here the weights change"
    return None


def _ignores_constraints(cls: type[Rule], scenario: Scenario, objective: Objective | None) -> str | None:
    """A constraint is a proximal step, and so is a cvxpy problem."""
    spec = scenario.constraint
    projected = spec is not None and spec.projection is not None
    projected |= objective is not None and cost_of(objective).nonseparable
    if not projected and (spec is None or (spec.lower is None and spec.upper is None)):
        return None
    by_prox = cls.costs == "nonsmooth" and "step" not in cls.model_fields and not cls.on_tree
    if cls.uses_cost and (by_prox or ((cls.costs == "composite" or cls.on_tree) and not projected)):
        return None
    return f"{cls.name} takes no proximal step that would keep the agents to their constraints"


def check_compatible(cls: type[Rule], scenario: Scenario, objective: Objective | None) -> None:
    """Refuse a rule that cannot work, and name those that would."""

    def refuse(key: str, why: str, fits: Callable[[type[Rule]], bool]) -> InputError:
        names = _able(scenario, objective, lambda rule: not rule.central and fits(rule))
        advice = f"Use {listing(names, most=30, last='or')}" if names else "No rule can solve it as it stands"
        return InputError(f"algorithm.{key}: {why}. {advice}.")

    if scenario.graph.directed and scenario.weights != WeightsSpec():
        raise InputError("weights: on a directed graph they follow from the degrees. Leave [weights] out.")
    if scenario.basis is not None and any(fault.kind == "sleep" for fault in scenario.faults):
        raise InputError(
            "faults: under constraint.basis, the ledger needs all agents to act equally often, and sleep "
            "breaks that. Use loss, or weights.probability."
        )
    if why := obstacle(cls, scenario, objective):
        raise refuse("name", why, lambda rule: True)
    params = scenario.algorithm.params
    step = params.get("step")
    steps = step.tolist() if hasattr(step, "tolist") else step  # type: ignore[union-attr]
    if isinstance(steps, list | tuple) and not cls.own_steps and any(one != steps[0] for one in steps):
        why = f"{cls.name} reaches the optimum only if all agents take the same step"
        raise refuse("step", why, lambda rule: rule.exact and rule.own_steps and "step" in rule.model_fields)
    if params.get("reduced") is True and "reduced" not in cls.model_fields:
        if is_coupled(scenario):
            raise InputError("algorithm.reduced: a coupled problem always has that form. Leave it out.")
        if scenario.objective.kind == "cvxpy":
            raise InputError(
                'algorithm.reduced: for cvxpy problems, that form is objective.kind = "coupled".'
            )
        raise refuse(
            "reduced", f"{cls.name} has no reduced form", lambda rule: "reduced" in rule.model_fields
        )


def check_borne(fault: PlannedFault, rule: type[Rule], pooled: bool, where: str) -> PlannedFault:
    """Refuse a fault under which a rule that has no fallback could not go on."""
    if rule.on_tree and fault.falsifies:
        advice = "Try it on the joined table" if pooled else "Leave algorithm.name out"
        raise InputError(
            f"{where}: {rule.name} cannot bear the fault {fault.spec.kind}, since one false number spoils "
            f"every total. {advice}."
        )
    if pooled and fault.sort == "crash":
        raise InputError(
            f"{where}: a pooled fit does not go on without a site, since the totals with and without it "
            "would give it away. To try a loss, stop that site's node and start it again."
        )
    return fault


def check_pooled(scenario: Scenario) -> None:
    """Refuse whatever would show more of a site than the network's totals, or has no meaning with them."""
    name, constraint = scenario.algorithm.name, scenario.constraint
    refusals = {
        f"algorithm.name: {name} would show each site's gradients. Leave it out, for totals": (
            name not in (None, "totals")
        ),
        'algorithm.method: a pooled fit takes "newton". Leave it out': (
            scenario.algorithm.params.get("method", "auto") not in ("auto", "newton")
        ),
        "changes: the totals before and after a change would give the changed site away": (
            scenario.changes_costs
        ),
        "run.ticks: a pooled fit is a finite run. Give a number": scenario.run.endless,
        "run.start: a pooled fit starts at zero, and needs no better guess. Leave it out": (
            scenario.run.start is not None
        ),
        "objective.noise: a pooled fit takes exact totals. Leave it out": scenario.objective.noise,
        "constraint: a pooled fit takes only lower and upper": (
            constraint is not None and (constraint.projection or constraint.basis is not None)
        ),
        "graph.directed: a pooled fit needs links that lead both ways": scenario.graph.directed,
    }
    if why := next((why for why, holds in refusals.items() if holds), None):
        raise InputError(f"{why}.")


def check_coupled(scenario: Scenario) -> None:
    """Refuse what speaks of one x for all agents."""
    refusals = {
        "constraint: a coupled problem has its constraints in each agent's function": scenario.constraint,
        "run.start: a coupled problem starts at zero. To go on from an answer, change the data of a run": (
            scenario.run.start is not None
        ),
        "graph.directed: a coupled problem needs links that lead both ways": scenario.graph.directed,
    }
    if why := next((why for why, holds in refusals.items() if holds), None):
        raise InputError(f"{why}.")


def without_weights(scenario: Scenario, objective: Objective | None) -> str:
    """What to add when the weights are refused: the rules that work without any."""
    plain = scenario.model_copy(update={"weights": WeightsSpec()})
    names = _able(plain, objective, lambda rule: not rule.weighted and rule.exact)
    return (
        f" Or leave out [weights] and use a rule that needs none: {listing(names, last='or')}."
        if names
        else ""
    )


def _able(scenario: Scenario, objective: Objective | None, fits: Callable[[type[Rule]], bool]) -> list[str]:
    return [
        one.name
        for one in RULES.classes()
        if one.uses_cost and fits(one) and not obstacle(one, scenario, objective)
    ]
