"""A node's agents as their rule sees them: costs, noise, step and links."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import get_args

import numpy as np

from tickmesh.nodes.engine.links import Links
from tickmesh.nodes.engine.rows import Cells
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.randomness import BATCH, NOISE, RULE, KeyedRandom
from tickmesh.nodes.rules.base import Drawer, Step, StepSchedule
from tickmesh.nodes.solvers.metric_prox import MetricProx
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.nodes.totals.pooled import PooledSearch, features_of
from tickmesh.nodes.totals.rounds import Rounds
from tickmesh.nodes.totals.search import Search
from tickmesh.nodes.totals.sums import MaskedSums, OpenSums
from tickmesh.nodes.totals.tree import Courier
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError, ProtocolError, unknown
from tickmesh.protocol.messages import Assign


class LocalBlock:
    """Implements `Block`.

    In the reduced form a row is one variable of one agent, so the rule runs unchanged on a graph of
    variables. Rows are spread into whole vectors only for the moment in which the cost is evaluated.
    """

    def __init__(self, assign: Assign, objective: Objective, links: Links, step: Step | None) -> None:
        self.objective = objective
        self.solver = ProxSolver(cost_of(objective), assign.uniform_metric)
        self.metric_prox = MetricProx(self.solver)
        self.owner = links.owner
        self._links = links
        self._assign = assign
        numbers = assign.rows // assign.dimension if assign.reduced else assign.rows
        agents, self.agent_of_row = np.unique(numbers, return_inverse=True)
        self._cells = Cells(assign, objective, self.agent_of_row) if assign.reduced else None
        self.stepped = False
        """The rule has called `prox` on the present costs."""
        self._has_noise = assign.noise > 0
        self._noise = KeyedRandom(assign.seed, NOISE, agents)
        self._batch = KeyedRandom(assign.seed, BATCH, agents)
        self._schedule = step if isinstance(step, StepSchedule) else None
        self.step: Floats | float = 0.0
        if isinstance(step, list):
            self.step = np.array(step)[self.agent_of_row, None]
        elif isinstance(step, float):
            self.step = step
        self.courier: Courier | None = None
        self.next_mask: Callable[[int], int] | None = None
        """The engine sets these two where the epoch has a tree, and where the node is a site."""
        self._generators: dict[str, KeyedRandom] = {}
        self._choose_gradient()
        self.begin(0)
        self._draws = self._rule_draws = 2**15  # `Rule.start` must not draw what the first tick does

    def replace_objective(self, objective: Objective) -> None:
        self.objective, self.solver = objective, ProxSolver(cost_of(objective), self.solver.uniform)
        self.stepped = False
        self.metric_prox.use(self.solver)
        self._choose_gradient()

    def forget(self) -> None:
        """Drop what the solvers have kept of earlier steps, but for the metric."""
        last, self.solver = self.metric_prox, ProxSolver(self.solver.cost, self.solver.uniform)
        self.metric_prox = MetricProx(self.solver)
        self.metric_prox.inherit(last)
        self.begin(0)

    def _choose_gradient(self) -> None:
        """Where nothing stands between the rule and its cost's gradient, it calls that directly."""
        direct = not (
            self._has_noise or self._assign.reduced or self.objective.implements("sampled_gradient")
        )
        self._direct_gradient = self.objective.gradient if direct else None

    def begin(self, tick: int) -> None:
        self.tick = tick
        self._draws = self._rule_draws = 0
        if self._schedule is not None:
            self.step = self._schedule.at(tick)

    def spread(self, rows: Floats) -> Floats:
        """From rows to one whole vector per agent."""
        return rows if self._cells is None else self._cells.spread(rows)

    def lacks(self, uses: Mask | None) -> bool:
        """Whether some agent uses a variable that it does not keep."""
        return uses is not None and bool(uses.sum() > self.keep(uses.astype(float)).sum())

    def keep(self, whole: Floats, relayed: Floats | float = 0.0) -> Floats:
        """From one whole vector per agent to rows. Those that the vectors lack get `relayed`."""
        return whole if self._cells is None else self._cells.keep(whole, relayed)

    @property
    def degree(self) -> Floats:
        return self._links.degree

    @property
    def in_degree(self) -> Floats:
        return self._links.in_degree

    @property
    def out_degree(self) -> Floats:
        return self._links.out_degree

    @cached_property
    def ids(self) -> list[str]:
        return [self._assign.agents[agent] for agent in self.agent_of_row.tolist()]

    def uniform(self, columns: int = 1, each: Drawer = "agent") -> Floats:
        return self._next_draw(each).uniform(self._assign.tick + self.tick, self._rule_draws, columns)

    def normal(self, columns: int = 1, each: Drawer = "agent") -> Floats:
        return self._next_draw(each).normal(self._assign.tick + self.tick, self._rule_draws, columns)

    def _next_draw(self, each: Drawer) -> KeyedRandom:
        self._rule_draws += 1
        if each not in self._generators:
            if each not in (drawers := get_args(Drawer)):
                raise InputError(f"each: {unknown('value', each, drawers)}")
            ends = self._links.ends(slice(None))
            keys = {
                "agent": [self._assign.rows],
                "link": [np.minimum(*ends), np.maximum(*ends)],
                "network": [np.zeros(1, dtype=np.int64)],
            }
            self._generators[each] = KeyedRandom(self._assign.seed, RULE + drawers.index(each), *keys[each])
        return self._generators[each]

    def total(self, per_link: Floats) -> Floats:
        return self._links.total(per_link)

    def per_neighbour(self, per_link: Floats) -> Floats:
        pairs = self._links.pairs
        return np.bincount(pairs, per_link[:, 0]).astype(float)[pairs, None]

    def per_agent(self, per_link: Floats) -> Floats:
        agents = self.agent_of_row[self.owner]
        return np.bincount(agents, per_link[:, 0]).astype(float)[agents, None]

    @cached_property
    def usual_penalty(self) -> Floats:
        if (coupling := self.solver.cost.coupling) is not None:
            return self.keep(coupling.usual_penalties())
        if (cost := self.solver.cost).takes_matrix:
            usual: Floats = np.exp(np.log(cost.terms[0].solver().first_weight()).mean(axis=1, keepdims=True))
            return usual
        return np.add(*self.objective.curvature())[:, None] / 2

    def rounds(self, x: Floats, begin: Callable[[Floats], Search]) -> Rounds:
        tree, pooling, limits = self._assign.tree, self._assign.pooling, 2 * x.shape[1]
        if tree is None or self.courier is None:
            raise ProtocolError("the assignment has no tree")
        if self.next_mask is None or pooling is None:
            return Rounds(x, self.owner, tree, self.courier, OpenSums(limits), begin)
        fit = partial(PooledSearch, features=features_of(self.objective), standardize=pooling.standardize)
        # From zero in every epoch, so that a restart changes no bit, and shows no new total.
        return Rounds(
            np.zeros_like(x), self.owner, tree, self.courier, MaskedSums(limits, self.next_mask), fit
        )

    def _draw(self, columns: int) -> Floats:
        return self._batch.uniform(self._assign.tick + self.tick, self._draws, columns)

    def gradient(self, x: Floats) -> Floats:
        if self._direct_gradient is not None:
            return self._direct_gradient(x)
        return self._noisy(self.objective.sampled_gradient(self.spread(x), self._draw))

    def _noisy(self, gradient: Floats) -> Floats:
        if self._has_noise:
            assign = self._assign
            noise = self._noise.normal(assign.tick + self.tick, self._draws, assign.dimension)
            gradient = gradient + assign.noise * noise
        self._draws += 1
        return self.keep(gradient)

    def subgradient(self, x: Floats) -> Floats:
        low, high = self.solver.subgradients(self.spread(x), 0.0)
        if high is None:
            return self.gradient(x)
        nearest = np.clip(0, low, high)
        if self.solver.cost.form == "nonsmooth":
            return self._noisy(nearest)
        return self.gradient(x) + self.keep(nearest - self.objective.gradient(self.spread(x)))

    def prox(self, z: Floats, weight: Floats) -> Floats:
        self.stepped = True
        return self.keep(self.solver.prox(self.spread(z), self.spread(weight)), z)

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        return self.objective.shrink(z, step)
