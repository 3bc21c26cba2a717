"""Which rule a scenario runs, and why."""

from typing import NamedTuple

from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.rules import RULES, Rule
from tickmesh.nodes.solvers.metric_prox import metric_shape
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import Scenario, WeightsSpec

_MOST_VARIABLES, _MOST_CELLS = 800, 5_000_000
"""For a matrix penalty. All agents' Hessians must fit in one node's sample."""


class Choice(NamedTuple):
    rule: type[Rule]
    why: str | None = None
    """A clause, if the scenario names no rule."""


def choose_rule(scenario: Scenario, objective: Objective | None, shape: tuple[int, int]) -> Choice:
    """An exact rule that takes the given keys, the costs, the weights and the declared faults."""
    if scenario.algorithm.name:
        try:
            return Choice(RULES[scenario.algorithm.name])
        except InputError as error:
            raise InputError(f"algorithm.name: {error}") from None
    given, cost = scenario.algorithm.params, None if objective is None else cost_of(objective)
    if scenario.objective.kind == "coupled":
        return Choice(
            RULES["adaptive-admm"], "it takes coupled problems, and each link finds its own penalty"
        )
    if scenario.graph.directed:
        averages = objective is not None and objective.kind == "average" and not given
        plain = averages and scenario.run.start is None and not scenario.objective.noise
        return Choice(RULES["push-sum" if plain else "push-pull"], "the graph is directed")
    owners = {
        "relaxation": "matrix-admm",
        "equilibrate": "matrix-admm",
        "lambda": "tv-admm",
        "spread": "tv-admm",
        "rho": "admm",
        "dt": "pi",
        "method": "totals",
    }
    for key, name in owners.items():
        if key in given:
            return Choice(RULES[name], f"the scenario gives {key}")
    projected = scenario.constraint is not None and scenario.constraint.projection is not None
    if projected or (cost and cost.form == "nonsmooth" and cost.implicit and "step" not in given):
        return Choice(RULES["matrix-admm"], "it takes any proximal step, and finds its own penalty")
    if cost and cost.form == "nonsmooth":
        return Choice(RULES["tv-subgradient" if "step" in given else "admm"], "the costs have no gradient")
    if why := _needs_gradient_steps(scenario, objective) or too_wide(objective, shape):
        return Choice(gradient_rule(scenario, objective), why)
    return Choice(RULES["matrix-admm"], "it needs no step, and no scaling of the data")


def gradient_rule(scenario: Scenario, objective: Objective | None) -> type[Rule]:
    """The one that a given step would go to."""
    spec = scenario.constraint
    limited = spec is not None and (spec.lower is not None or spec.upper is not None)
    if limited or (objective is not None and objective.form() == "composite"):
        return RULES["nids"]
    varying = scenario.weights.cycle or scenario.weights.probability < 1
    disturbed = any(
        fault.kind not in ("crash", "slow", "coordinator-crash") for fault in scenario.foreseen_faults
    )
    own_steps = isinstance(scenario.algorithm.params.get("step"), list)
    return RULES["augdgm" if varying or disturbed or own_steps else "nids"]


def has_gradient(scenario: Scenario, objective: Objective | None) -> bool:
    """Whether a rule that takes gradient steps could solve it."""
    projected = scenario.constraint is not None and scenario.constraint.projection is not None
    return not projected and (objective is None or objective.form() != "nonsmooth")


def too_wide(objective: Objective | None, shape: tuple[int, int]) -> str | None:
    """Why the agents cannot each keep their Hessian, as a clause."""
    agents, width = shape
    if width <= _MOST_VARIABLES and agents * width**2 <= _MOST_CELLS:
        return None
    if objective is not None and ((cost := cost_of(objective)).implicit or metric_shape(cost) == "diagonal"):
        return None
    return f"a {width:,} × {width:,} matrix for each of the {agents:,} agents would be too large"


def _needs_gradient_steps(scenario: Scenario, objective: Objective | None) -> str | None:
    weights, cost = scenario.weights, None if objective is None else cost_of(objective)
    reasons = {
        f"the scenario gives {next(iter(scenario.algorithm.params), '')}": scenario.algorithm.params,
        "the scenario has a constraint": scenario.basis is not None,
        "the scenario gives weights": weights.kind is not None or weights != WeightsSpec(),
        # Private costs may turn out to have no gradient, and every rule runs with or without the ledger.
        "the scenario gives run.ledger": scenario.run.ledger is not None and objective is not None,
        "the gradients are random": scenario.objective.noise
        or (objective is not None and objective.sampled()),
        "the cost has a non-smooth term of its own": cost
        and not cost.implicit
        and metric_shape(cost) == "number",
    }
    return next((why for why, holds in reasons.items() if holds), None)
