"""Random schedules: a problem, the faults of its scenario, and mishaps that nobody declared."""

import random
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tickmesh.deploy.local import blocks
from tickmesh.drills.drawing import Bounds, Targets, draw_fault
from tickmesh.drills.own_problems import OWN_KINDS
from tickmesh.drills.problems import KINDS, Costs, HuberRegression, round_bowls
from tickmesh.nodes.objectives import cost_of
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.totals import methods_for
from tickmesh.planning.compatibility import obstacle
from tickmesh.planning.sources import scenario as checked

HORIZON = 60
"""Every fault and mishap begins before this tick, and the run goes past it only when the mishaps are over."""
EASY_EVERY = 4
"""So many seeds hold one easy problem, which must end at the optimum whatever happens to it."""
OWN_EVERY = 10
"""And so many hold one problem of `OWN_KINDS`, among few agents, since their ticks are dear."""
MISHAPS = ("kill", "leave", "freeze", "cut off", "reset", "stall", "garbage", "coordinator")
_BOUNDS = Bounds(HORIZON, loss=0.6, delay=8)
_FAULTS = ("loss", "delayed", "partition", "cut", "crash", "stubborn", "liar")
_HARMLESS = ("reset", "stall", "garbage", "coordinator")
"""They evict no node. One that is evicted forgets the readings that it was given."""
_HEAVY = ("least-squares", "logistic")
"""Kinds of cost that have many forms, and are drawn more often."""
_TWIN = "robust-admm"
"""It solves the problem of `tv-admm`, and takes half of its draws."""
_EASY_RULES: list[dict[str, Any]] = [
    {"name": "gossip"},
    {"name": "diging", "step": 0.08},
    {"name": "augdgm", "step": 0.2},
    {"name": "extra", "step": 0.25},
    {"name": "nids", "step": 0.4},
    {"name": "exact-diffusion", "step": 0.4},
    {"name": "uextra", "step": 0.08, "upper": 2},
    {"name": "pi", "dt": 0.15, "ki": 1.5},
    {"name": "admm", "rho": 1},
    {"name": "totals"},
]


class Mishap(NamedTuple):
    kind: str
    node: str
    tick: int
    delay: float
    """Seconds from the commit of that tick."""
    seconds: float


class ReadingSwap(NamedTuple):
    """An agent is given the reading that another had."""

    tick: int
    row: int
    other: int


class Spike(NamedTuple):
    """An agent's reading is raised by `size`, and taken back after some seconds."""

    tick: int
    row: int
    size: float
    seconds: float


@dataclass(frozen=True)
class Schedule:
    scenario: dict[str, Any]
    agents: list[str]
    """The last may be that of `joiner`."""
    costs: Costs
    nodes: list[list[str]]
    private: list[str]
    """The nodes that bring their own costs, so that the coordinator knows no optimum."""
    joiner: tuple[int, list[str]] | None
    """The tick at which a new agent comes, and its neighbours."""
    changes: list[ReadingSwap]
    mishaps: list[Mishap]
    latency: float
    ticks: int
    """An endless run is stopped here; a live one so long after its last mishap, or when it is trusted."""
    easy: bool
    """It must get to the optimum. Of the others, all that is asked is the truth."""
    spikes: list[Spike] = field(default_factory=list)

    def named(self, *kinds: str, lasting: bool = False) -> set[str]:
        """The agents that faults of these kinds name."""
        faults = (one for one in self.scenario["faults"] if not (lasting and "stop" in one))
        return {agent for fault in faults if fault["kind"] in kinds for agent in fault["nodes"]}

    def honest(self) -> list[int]:
        """The rows of the agents that count towards the optimum in the end."""
        out = self.named("stubborn", "liar", "crash", lasting=True)
        return [row for row, agent in enumerate(self.agents) if agent not in out]


def draw(seed: int) -> Schedule:
    dice, numbers, easy = random.Random(seed), np.random.default_rng(seed), seed % EASY_EVERY == 0
    own = seed % OWN_EVERY == OWN_EVERY - 1
    size = dice.randint(3, 6) if easy or own else dice.randint(5, dice.choice([8, 16, 40]))
    ids = [str(number) for number in range(size)]
    edges = _links(dice, ids, easy)
    nodes = [list(block) for block in blocks(ids, dice.choice([2, 2, 3, 3, 4]))]
    spared = dice.choice(nodes)  # somebody must survive
    joiner = (dice.randrange(HORIZON), dice.sample(ids, 2)) if dice.random() < 0.1 else None
    agents = [*ids, *(["new"] if joiner else [])]
    hidden = not easy and dice.random() < 0.25
    if easy:
        rule, ticks, tolerance = dice.choice(_EASY_RULES), 3000, 1e-8
        costs = round_bowls(numbers, len(agents), plain=rule["name"] == "gossip")
    else:
        kind = dice.choice([*OWN_KINDS] if own else [*KINDS, *_HEAVY])
        costs = (KINDS | OWN_KINDS)[kind](numbers, len(agents))
        rule, ticks, tolerance = (
            _rule(dice, costs, hidden, fixed=not joiner),
            dice.choice([200, 500, 1200]),
            dice.choice([1e-3, 1e-5, 1e-8]),
        )
        if rule.get("name") == "tv-admm" and seed % 2:
            rule["name"] = _TWIN
    private = [node[0] for node in nodes if hidden or dice.random() < 0.1]
    changes = [
        ReadingSwap(dice.randrange(HORIZON), *dice.sample(range(len(ids)), 2))
        for _ in range(dice.randint(1, 3) if dice.random() < 0.15 else 0)
    ]

    targets = Targets(ids, edges, [agent for agent in ids if agent not in spared], dice.choice)
    faults = [
        draw_fault(dice, _FAULTS, targets, _BOUNDS)
        for _ in range(dice.randint(0, 3) if easy else dice.choice([0, 0, 1, 2]))
    ]
    faults = [fault for fault in faults if not (changes and fault["kind"] == "crash")]
    if faults and not easy and dice.random() < 0.5:
        del faults[0]["stop"]
    # Even at no cost in time, this keeps the run from ending before the horizon.
    seconds = dice.choice([0, 0, 0, 0.03])
    faults.append({"kind": "slow", "nodes": [dice.choice(ids)], "seconds": seconds, "stop": HORIZON})
    run = {"ticks": ticks, "tolerance": tolerance, "window": dice.choice([3, 10, 10, 20])}
    run |= {"deadline": dice.choice([0.02, 0.2, 5]), "evict_after": 20 if changes else dice.choice([2, 10])}
    if own:
        run["ticks"] = ticks = min(ticks, 400)
    if dice.random() < 0.1 and not own:
        easy, ticks = False, min(ticks, 300)
        run |= {"ledger": False, "ticks": ticks}
    objective = costs.table(range(len(ids)))
    if hidden:
        objective = {"kind": "private", "dimension": costs.objective([0]).start().shape[1]}
    scenario = {
        "seed": seed,
        "graph": {"nodes": ids, "edges": edges},
        "objective": objective,
        "constraint": costs.constraint(range(len(ids))),
        "algorithm": rule,
        "run": run | ({"ticks": "unlimited"} if changes and dice.random() < 0.6 else {}),
        "faults": faults,
    }
    others = [node[0] for node in nodes if node is not spared]
    mishaps = [
        Mishap(
            dice.choice(_HARMLESS if changes else MISHAPS),
            dice.choice(others),
            dice.randrange(HORIZON),
            dice.expovariate(100),
            dice.choice([0.01, 0.1, 1, 4, 15]) * dice.uniform(0.5, 1),
        )
        for _ in range(dice.randint(1, 5) if easy else dice.randint(0, 2))
    ]
    latency = dice.choice([0.0005, 0.002])
    return Schedule(scenario, agents, costs, nodes, private, joiner, changes, mishaps, latency, ticks, easy)


def _links(dice: random.Random, ids: list[str], dense: bool) -> list[tuple[str, str]]:
    """A tree, as long as a path or as bushy as a star, with further links at random."""
    reach = len(ids) if dense else dice.choice([1, 3, len(ids)])
    tree = [(ids[dice.randrange(max(0, place - reach), place)], ids[place]) for place in range(1, len(ids))]
    chance = 0.6 if dense else dice.choice([0, 1, 3]) / len(ids)
    return sorted({*tree, *(pair for pair in combinations(ids, 2) if dice.random() < chance)})


def _rule(dice: random.Random, costs: Costs, hidden: bool, fixed: bool) -> dict[str, Any]:
    """Any rule of ours that takes such costs, with automatic keys; or the planner's own choice.

    The planner knows nothing of `hidden` costs. Only among `fixed` agents can the form be reduced.
    """
    objective = costs.whole()
    if dice.random() < 0.25:
        return {}
    built_in = (one for one in RULES.classes() if one.__module__.startswith("tickmesh."))
    ours = {one.name: one for one in built_in if not one.directed}
    alone = checked(
        graph={"edges": [(0, 1)]}, objective={"kind": costs.kind}, constraint=costs.constraint([0])
    )
    able = [name for name in ours if name != _TWIN and not obstacle(ours[name], alone, objective)]
    name = dice.choice(sorted(able))
    keys, known = dict[str, Any](name=name), ours[name].known_keys()
    unsolved = hidden or "logistic" in costs.kind or costs.kind in ("poisson", HuberRegression.kind)
    unsolved |= costs.kind == "sparse-quadratic"  # a variable may be in no cost
    if "lambda" in known and unsolved:  # then no central optimum may show the slopes
        keys["spread"] = 10
    if "method" in known and hidden:
        keys["method"] = methods_for(cost_of(objective))[0]
    if "reduced" in known and costs.kind == "sparse-quadratic" and fixed and not hidden:
        keys["reduced"] = True
    return keys
