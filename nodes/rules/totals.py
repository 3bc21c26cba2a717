"""Exact totals along a spanning tree, on which the root takes the steps that a central solver would."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, Protocol

import numpy as np

from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.rules.base import Block, Exchange, Rule
from tickmesh.nodes.rules.tuner import Keys, Planner
from tickmesh.nodes.solvers.metric_prox import metric_shape
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.nodes.totals.newton import NewtonSearch
from tickmesh.nodes.totals.rounds import Rounds
from tickmesh.nodes.totals.search import Search
from tickmesh.nodes.totals.sections import POINTS, SectionSearch
from tickmesh.protocol.arrays import Floats

Method = Literal["newton", "diagonal", "sections"]


class TreeBlock(Block, Protocol):
    """What a rule that runs `on_tree` is given."""

    objective: Objective
    solver: ProxSolver

    def rounds(self, x: Floats, begin: Callable[[Floats], Search]) -> Rounds:
        """The block's share of a search on the epoch's tree. A pooled fit brings its own search."""


class Searching(NamedTuple):
    """The state of `totals`."""

    x: Floats
    busy: Floats
    """A column with the ticks in which the search has not rested, so that waiting does not pass for rest."""
    rounds: Rounds


class Totals(Rule):
    """Round after round, the root of a spanning tree sends a point down, and the agents' answers are added up
    on the way back. A message is repeated until it has arrived, so loss and delay cost only time.

        newton:    total the gradients and Hessians at x;  x⁺ = x − (ΣHᵢ)⁻¹Σgᵢ, or less if the cost would rise
        sections:  total the slopes at 64 points, and keep the stretch in which their sign changes

    With `l1` or limits, the root minimises the same quadratic model under them. A round takes twice the
    tree's depth in ticks, and least squares needs two. After a crash or a cut link, a new epoch has a new
    tree. It is for finite runs, and tolerates no false or distorted message.

    Source: Lee, Sun and Saunders, "Proximal Newton-Type Methods for Minimizing Composite Functions" (2014).
    """

    name = "totals"
    exact = True
    costs = "nonsmooth"
    weighted = False
    subspace = False
    varying = False
    on_tree = True
    stable = True
    restless = ("rounds",)
    method: Method
    """`"newton"`; `"diagonal"`, the same for diagonal Hessians; or `"sections"`, for any cost that is a sum
    over its variables. Automatic: the one that fits the costs."""

    def start(self, x: Floats, block: TreeBlock) -> Searching:  # type: ignore[override]
        newton = partial(NewtonSearch, diagonal=self.method == "diagonal")
        rounds = block.rounds(x, SectionSearch if self.method == "sections" else newton)
        return Searching(x, np.zeros((len(x), 1)), rounds)

    def tick(self, state: Searching, block: TreeBlock) -> Exchange[Searching]:  # type: ignore[override]
        rounds = state.rounds
        yield from rounds.tick(block.objective, block.solver)
        return Searching(rounds.x, state.busy + ~rounds.resting, rounds)

    @classmethod
    def auto_method(cls, tuner: Planner, keys: Keys) -> Method:
        """Private costs are taken to be smooth, unless x is one number."""
        if tuner.objective is None:
            return "sections" if tuner.dimension == 1 else "newton"
        return methods_for(cost_of(tuner.objective))[0]

    @classmethod
    def _misfit(cls, objective: Objective, keys: Keys) -> str | None:
        if not (methods := methods_for(cost_of(objective))):
            return (
                f"{cls.name} needs a smooth cost with at most l1 and limits, or one that is a sum over its "
                f"variables, and the {objective.kind} cost is neither"
            )
        if (method := keys.get("method", "auto")) in _WIDTHS and method not in methods:
            return f'the {objective.kind} cost needs algorithm.method = "{methods[0]}", not "{method}"'
        return None


def methods_for(cost: Cost) -> list[Method]:
    """The best first."""
    shape = metric_shape(cost)
    fits: dict[Method, bool] = {
        "diagonal": shape == "diagonal",
        "newton": shape != "number",
        "sections": cost.separable and not cost.nonseparable,
    }
    return [method for method, fit in fits.items() if fit]


_WIDTHS: dict[str, Callable[[int], int]] = {
    "newton": lambda size: size * (size + 11) // 2,
    "diagonal": lambda size: 6 * size,
    "sections": lambda size: (2 * POINTS + 2) * size,
}


def answer_width(method: str, dimension: int) -> int:
    """About how many numbers an agent sends in a round."""
    return _WIDTHS[method](dimension)
