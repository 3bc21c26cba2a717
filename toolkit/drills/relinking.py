"""Links that change in a random schedule: some as its scenario declares, and some at a node's request."""

import random
from dataclasses import replace
from typing import Any

import networkx as nx

from tickmesh.drills.schedules import HORIZON, Mishap, Schedule
from tickmesh.nodes.rules import RULES

_DECLARED, _REQUESTED = 0.15, 0.15


def relinked(schedule: Schedule, dice: random.Random) -> Schedule:
    """A request may be refused, as one that would split the graph. The run must bear either answer."""
    scenario = schedule.scenario
    rule = scenario["algorithm"].get("name")
    fixed = scenario["graph"].get("directed") or (rule is not None and RULES[rule].central)
    if dice.random() < _DECLARED and not fixed:
        changes = [*scenario.get("changes", ()), *_moves(nx.Graph(scenario["graph"]["edges"]), dice)]
        schedule = replace(schedule, scenario=scenario | {"changes": changes})
    if dice.random() < _REQUESTED:
        requests = [
            Mishap(
                "relink", dice.choice(schedule.nodes)[0], dice.randrange(HORIZON), dice.expovariate(100), 1.0
            )
            for _ in range(dice.randint(1, 3))
        ]
        schedule = replace(schedule, mishaps=[*schedule.mishaps, *requests])
    return schedule


def _moves(graph: Any, dice: random.Random) -> list[dict[str, Any]]:
    """Each adds a link, and removes one that the graph can then do without."""
    changes = []
    for tick in sorted(dice.sample(range(HORIZON), dice.randint(1, 3))):
        graph.add_edge(*(added := dice.sample(sorted(graph), 2)))
        bridges = set(map(frozenset, nx.bridges(graph)))
        spare = sorted(sorted(link) for link in graph.edges if frozenset(link) not in bridges)
        graph.remove_edges_from(removed := dice.sample(spare, min(1, len(spare))))
        changes.append({"tick": tick, "add_links": [added], "remove_links": removed})
    return changes
