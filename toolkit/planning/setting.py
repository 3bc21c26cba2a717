"""A scenario with its files read, and its graph and costs built: where a run and an analysis both begin."""

from copy import copy
from typing import Annotated, Any, Self, cast

import numpy as np
from pydantic import Field

from tickmesh.central.reference import central_solution
from tickmesh.coordinator.catalogue import NOTHING_SHARED, Catalogue
from tickmesh.coordinator.plan import PlannedFault
from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import OBJECTIVES, Objective
from tickmesh.nodes.objectives.coupled import Coupled
from tickmesh.nodes.rules.totals import Totals
from tickmesh.nodes.solvers.curvature import curvature_at
from tickmesh.planning.compatibility import check_coupled, check_pooled, is_coupled, without_weights
from tickmesh.planning.costs.changes import Course
from tickmesh.planning.costs.constraints import everyone_linked, local_constraint, with_checked_basis
from tickmesh.planning.costs.kinds.coupled import CoupledSpec
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.planning.costs.objective import build_objective, kept_to
from tickmesh.planning.costs.private import UNMASKED
from tickmesh.planning.costs.scale import checked_curvature
from tickmesh.planning.data.pooled import stated_model
from tickmesh.planning.faults import plan_fault
from tickmesh.planning.graph.topology import build_topology
from tickmesh.planning.graph.weighting import weighable
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import ObjectiveSpec, Scenario, plain
from tickmesh.protocol.sharing import Shapes
from tickmesh.protocol.tables import Count, Table
from tickmesh.readers.text import recalling_guesses
from tickmesh.tuning.choice import Choice, choose_rule, gradient_rule, has_gradient
from tickmesh.tuning.totals import why_totals

PRIVATE = "private"
"""The objective kind of a scenario whose nodes all bring their own costs."""


class PrivateSpec(Table):
    """Every node brings its own cost, with `--objective`."""

    dimension: Annotated[Count, Field(le=limits.DIMENSION)] = 1
    """How many numbers x has."""


def _is_pooled(spec: ObjectiveSpec) -> bool:
    """A plug-in may have a key of the same name."""
    built_in = spec.kind in OBJECTIVES and OBJECTIVES[spec.kind].__module__.startswith("tickmesh.")
    return built_in and spec.params.get("private") is True


class Setting:
    """It does not ask that the rule fits, so that an analysis can say why it does not."""

    def __init__(self, scenario: Scenario) -> None:
        self.notes: list[str] = []
        with recalling_guesses(self.notes):
            self._build(scenario)

    def _build(self, scenario: Scenario) -> None:
        self.topology = build_topology(scenario.graph, scenario.seed, self.notes)
        self.scenario = with_checked_basis(scenario, len(self.topology.ids))
        self.basis = self.scenario.basis
        self.objective: Objective | None = None
        self.meaning = Meaning()
        self.model: dict[str, Any] | None = None
        """In a pooled fit, the `[objective]` table."""
        self.shared: list[Shapes] | None = None
        """As in `Plan`."""
        if is_coupled(scenario):
            self._state_coupled(scenario)
        elif scenario.objective.kind == PRIVATE:
            self.dimension = PrivateSpec.parse(scenario.objective.params, "objective").dimension
            self.notes.append(UNMASKED)
        elif _is_pooled(scenario.objective):
            self._state_model(scenario)
        else:
            self.objective = self._stated_costs(scenario)
            self.dimension = self.objective.start().shape[1]
        self.constraint = local_constraint(scenario.constraint, self.topology.ids, self.dimension)
        self.meaning.constraint, self.meaning.consensus = self.constraint, self.basis is None
        if self.objective is not None:
            self.objective = kept_to(self.objective, self.constraint, self.topology.ids)
        curvature = (
            np.ones((len(self.topology.ids), 2))
            if self.objective is None
            else checked_curvature(self.objective)
        )
        self.course = Course(scenario, self.topology, self.objective, curvature, self.notes)
        self.curvature = self.course.curvature
        """Each agent's least and greatest. For private costs, 1 stands in until their nodes say."""
        self._follow(choose_rule(self.scenario, self.course.roughest, self.shape))
        self.usual: Choice | None = None
        """The rule that `totals` was chosen over, if it was."""
        if self.model is not None:
            algorithm = self.scenario.algorithm.model_copy(update={"method": "newton"})
            self.scenario = self.scenario.model_copy(update={"algorithm": algorithm})
            self._follow(Choice(Totals, self.chosen_since and "only totals can be masked"))
        elif why := self._why_totals():
            self.usual = Choice(self.rule, self.chosen_since)
            self._follow(Choice(Totals, why))

    def _stated_costs(self, scenario: Scenario) -> Objective:
        among_others = scenario.graph.component == "largest"
        return build_objective(scenario.objective, self.topology, self.notes, among_others, self.meaning)

    def _state_coupled(self, scenario: Scenario) -> None:
        check_coupled(scenario)
        self.shared = []
        if not CoupledSpec.parse(scenario.objective.params, "objective").is_left_to_nodes:
            self.objective = self._stated_costs(scenario)
            self.shared = cast(Coupled, self.objective).shapes()
            if not any(self.shared):
                raise InputError(f"objective: {NOTHING_SHARED}")
        self.dimension = Catalogue().extended(self.shared).dimension or 1

    def _state_model(self, scenario: Scenario) -> None:
        check_pooled(scenario)
        spec = scenario.objective
        model = self.meaning.model = stated_model(spec.kind, spec.params, self.notes)
        self.meaning.variables = model.variables()
        self.dimension = len(self.meaning.variables or ())
        self.model = {"kind": spec.kind} | {
            key: plain(value) for key, value in spec.params.items() if not key.startswith("test_")
        }
        if len(self.topology.ids) == 2:
            self.notes.append(
                "objective.private: with only two sites, either can subtract its own part from a total, and "
                "so learn the other's."
            )

    def _follow(self, choice: Choice) -> None:
        self.rule, self.chosen_since = choice
        if not (self.rule.takes_metric or self.rule.on_tree):
            self._measure_at_optimum()

    def _why_totals(self) -> str | None:
        """A fault with `restart` has epochs of its own, which can take the usual rule."""
        if not self.chosen_since or (objective := self.course.roughest) is None:
            return None
        if not (why := why_totals(self.scenario, objective, self.topology, self.dimension)):
            return None
        declared = (
            one for one in self.faults(self.topology) if not (one.spec.restart or one.spec.unforeseen)
        )
        return None if any(one.falsifies for one in declared) else why

    def without_tree(self) -> Self:
        """The same under the usual rule."""
        assert self.usual is not None
        other = copy(self)
        other.notes, other.usual = [], None
        other._follow(self.usual)
        return other

    def prefer_gradient_steps(self) -> None:
        """For an analysis of linear rules: where ours is none, take the one that a given step would go to."""
        if self.usual is not None:
            self._follow(self.usual)
        if self.chosen_since and self.rule.takes_metric and has_gradient(self.scenario, self.objective):
            self.rule = gradient_rule(self.scenario, self.objective)
            self._measure_at_optimum()

    def _measure_at_optimum(self) -> None:
        """A step must be stable where the run ends, and a cost may be stiffer there than on its own way."""
        objective = self.objective
        if objective is None or objective.implements("curvature") or objective.form() == "nonsmooth":
            return
        if (optimum := central_solution(objective, self.basis)) is not None:
            point = np.broadcast_to(np.clip(0, optimum.low, optimum.high), self.shape)
            there = curvature_at(objective.gradient, objective.second_derivative, point)[1]
            self.curvature[:, 1] = np.where(there > 1.001 * self.curvature[:, 1], there, self.curvature[:, 1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.topology.ids), self.dimension

    @property
    def bounded(self) -> bool:
        """Whether the curvatures are known: from the costs, or else from `[analysis]`."""
        given = self.scenario.analysis
        return self.objective is not None or not (given is None or given.lower is None or given.upper is None)

    def linked(self) -> Topology:
        """The graph to run on, with any links that the rule or the constraint adds. Checks the weights."""
        if self.rule.central:
            self.notes.append(
                f"{self.rule.name} is a central baseline: it links all agents, whatever the graph and "
                "weights."
            )
            return everyone_linked(self.topology)
        try:
            return weighable(self.scenario, self.topology, self.notes)
        except InputError as error:
            if self.scenario.weights.values is None:
                raise
            raise InputError(f"{error}{without_weights(self.scenario, self.objective)}") from None

    def faults(self, topology: Topology) -> list[PlannedFault]:
        """A fault may name a link that a change is yet to add."""
        added = [link for change in self.scenario.changes or () for link in change.add_links or ()]
        topology = topology.with_named(added)
        return [
            plan_fault(spec, topology, self.dimension, f"faults[{index}]")
            for index, spec in enumerate(self.scenario.faults)
        ]

    def honest(self, topology: Topology) -> Mask:
        """The agents that no declared fault ever makes dishonest."""
        honest = topology.present.copy()
        for fault in self.faults(topology):
            honest &= fault.honest | ~fault.agents(topology)
        return honest
