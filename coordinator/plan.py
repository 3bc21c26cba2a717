"""What the coordinator is given to run: a scenario with its files read and its names resolved.

The coordinator imports no rule and no cost. It knows a rule by its `RuleTraits`, and costs by what samples
say of them: slopes, Hessians and readouts. What depends on more than that comes as functions of the plan.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.mode import RunMode
from tickmesh.coordinator.readouts import Readouts
from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.weights import Weights
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.messages import Change, Coding, PackedCost
from tickmesh.protocol.scenario import AlgorithmSpec, FaultSpec, Scenario
from tickmesh.protocol.sharing import Shapes


class Reference(NamedTuple):
    """A central solution."""

    offset: Callable[[Floats], Floats]
    """From the nearest minimiser to each agent's estimate. NaN entries are not held."""
    rounding_error: Floats | float
    """How far rounding leaves each variable of that minimiser uncertain."""
    sound: bool
    """All that it takes for minimisers are known to be so."""
    complete: bool
    """There are no others."""


class Impossible(str):
    """In place of a central solution: why the problem has none at all, as a clause."""


Advise = Callable[[Literal["diverged", "slow"], int, bool], str]
"""Sentences on what helps a run that ended so, at that tick; the flag says that its costs are the plan's."""


class Setup(NamedTuple):
    """How the rule runs on one epoch's graph."""

    weights: Weights
    params: dict[str, Any]
    """The rule's keys. The coordinator passes them on to the nodes, and reads none."""
    bias: str | None = None
    """Why agents may come to rest apart, as a clause."""
    holds: Mask | None = None
    """In the reduced form, the variables that each agent keeps."""
    advise: Advise | None = None
    """It may take trial runs, so it is called only when a run has gone badly."""
    per_agent: Collection[str] = ()
    """The keys whose value is a list with an entry for each agent."""
    outliers_dropped: int = 0
    """An agent with no more neighbours than this may ignore them all."""
    uniform_metric: bool = False
    """As in `Assign`, which carries it in place of the key `equilibrate`. Older nodes would refuse that."""

    def params_for(self, agents: Ints) -> dict[str, Any]:
        """The keys for the node that hosts these agents."""
        own = {key: [self.params[key][n] for n in agents.tolist()] for key in self.per_agent}
        return {key: one for key, one in self.params.items() if key != "equilibrate"} | own


class RuleTraits(NamedTuple):
    """All that the coordinator knows of a rule, beside its `Setup`. `Rule` says what each means."""

    name: str
    linear: bool
    uses_cost: bool
    takes_metric: bool = False
    heals_links: bool = False
    central: bool = False
    on_tree: bool = False


class PlannedFault(NamedTuple):
    """A fault of the scenario, with what the coordinator must know of its kind."""

    spec: FaultSpec
    sort: Literal["behaviour", "link", "crash"]
    honest: bool
    outage: bool = False
    """Nothing at all passes on its links."""
    distorts: bool = False
    once: bool = False
    """It strikes at its start, so its stop is no event."""
    idles: bool = False
    """A link fault that also stops the agents that it names."""
    falsifies: bool = False
    """Some message may arrive with other numbers than the rule made."""

    def agents(self, topology: Topology) -> Mask:
        """Whom it names; a fault that names nobody is on everybody."""
        named = np.full(len(topology.ids), self.spec.nodes is None)
        named[topology.numbers(self.spec.nodes or [])] = True
        return named

    def touches(self, topology: Topology, listener: Ints, sender: Ints) -> Mask:
        """For a link fault: whether it acts on what each sender says to each listener."""
        params, size = self.spec.params, len(topology.ids)
        touched = self.agents(topology)[sender]
        if "groups" in params:
            group = np.full(size, -1)
            for index, agents in enumerate(params["groups"]):
                group[topology.numbers(agents)] = index
            touched &= group[listener] != group[sender]
        if "links" in params:
            ends = np.array([topology.numbers(link) for link in params["links"]])
            touched &= np.isin(listener * size + sender, [ends @ [size, 1], ends @ [1, size]])
        return touched


class LinkChange(NamedTuple):
    """What the scenario does to the graph at one tick. Each array has a row for each link."""

    tick: int
    added: Ints
    removed: Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked scenario, ready to run."""

    scenario: Scenario
    """With every default and every "auto" filled in."""
    topology: Topology
    dimension: int
    cost: PackedCost | None
    """None where every node brings its own."""
    curvature: Floats
    """Each agent's least and greatest."""
    start: Floats | None
    rule: RuleTraits
    faults: list[PlannedFault]
    configure: Callable[[Topology, Floats], Setup]
    """Given the graph and the curvatures of an epoch. May raise an InputError."""
    reference: Callable[[Ints, int], Reference | str]
    """Given the honest agents' numbers and a tick: their summed cost's minimiser, or why there is none."""
    plan_fault: Callable[[FaultSpec, Topology], PlannedFault]
    """Checks a fault that is added during the run."""
    basis: Floats | None = None
    steady: bool = False
    """Every tick applies the same smooth map, so lasting large swings can only mean instability."""
    stable: bool = False
    """As `Rule` has it."""
    exact: bool = False
    """The rule has no bias and meets no noise, so more ticks bring it nearer for ever."""
    asked: AlgorithmSpec | None = None
    """The rule with its "auto" left in. Each epoch tunes that anew, so a replay must start from it."""
    notes: list[str] = field(default_factory=list)
    constraint: PackedCost | None = None
    """The agents' own sets. `cost` holds them too; this is for the nodes that bring their own."""
    conclude: Callable[[Ending, Readouts | None, Mask | None], Ending] = lambda ending, *_: ending
    """Adds what the estimates and the last readouts mean, in the problem's own terms. The mask has the agents
    whose costs the verdict is on, and is None unless these are the costs that the plan began with."""
    coding: Coding | None = None
    """Of the scenario's own fitted model, which a node that brings its cost must share."""
    conflict: Callable[[Readouts, Mask], str | None] = lambda *_: None
    """Given the honest agents' readouts: a clause, if they show that the problem has no solution."""
    changes: Sequence[Change] = ()
    """In the order of their ticks."""
    link_changes: Sequence[LinkChange] = ()
    """Likewise."""
    check_links: Callable[[Topology], None] = lambda _: None
    """Raises an InputError if the run could not go on with this graph in place of its own."""
    common_start: bool = False
    """All agents start at one point."""
    model: dict[str, Any] | None = None
    """In a pooled fit, the `[objective]` table that its sites are sent."""
    fallback: "Callable[[], Plan] | None" = None
    """Where a rule on a tree was chosen for the user: the plan for the epochs that it cannot bear."""
    shared: Sequence[Shapes] | None = None
    """In a coupled problem, what each planned agent shares. It is empty if the nodes bring the problems."""
    as_coupled: "Callable[[], Plan] | None" = None
    """Where the costs are private and of no stated kind: the plan if they turn out to be coupled."""

    @cached_property
    def mode(self) -> RunMode:
        return RunMode(self.scenario.run)

    @property
    def pooled(self) -> bool:
        return self.model is not None

    def changes_for(self, agents: Sequence[str]) -> list[Change]:
        own = set(agents) if self.changes else set()
        return [kept for change in self.changes if (kept := change.among(own)).agents]

    def cost_for(self, agents: Ints, private: bool) -> PackedCost | None:
        """What a node is sent. One with a private cost gets only the constraint, unless it is new."""
        cost = self.constraint if private else self.cost
        return cost.take(agents) if cost and agents.max() < len(self.topology.ids) else None
