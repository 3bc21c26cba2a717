"""What some random schedules get on top: one-way links, distorting links, changing costs or links, or masks.

They have dice of their own, so the rest of a seed's schedule does not depend on them.
"""

import random
from collections.abc import Collection
from dataclasses import replace

from tickmesh.drills.enlivening import enlivened
from tickmesh.drills.relinking import relinked
from tickmesh.drills.schedules import HORIZON, Schedule
from tickmesh.protocol.scenario import plain

_ONE_WAY, _DISTORTED, _POOLED = 0.3, 0.2, 0.35
_POOLABLE = ("least-squares", "logistic", "poisson")
_FALSIFYING = ("stubborn", "liar", "noise", "quantize")


def twisted(schedule: Schedule, seed: int) -> Schedule:
    schedule = relinked(_recast(schedule, seed), random.Random(f"links {seed}"))
    return enlivened(schedule, random.Random(f"live {seed}"))


def _recast(schedule: Schedule, seed: int) -> Schedule:
    """Odd seeds may become pooled fits, and even ones get the other twists."""
    dice = random.Random(f"twist {seed}")
    if seed % 2 and schedule.costs.kind in _POOLABLE and dice.random() < _POOLED:
        return _pooled(schedule)
    schedule = schedule if seed % 2 else _altered(schedule, dice)
    return (
        _borne(schedule, _FALSIFYING) if schedule.scenario["algorithm"].get("name") == "totals" else schedule
    )


def _borne(schedule: Schedule, refused: Collection[str]) -> Schedule:
    """A finite run, without these kinds of fault."""
    tables = {
        "faults": [fault for fault in schedule.scenario["faults"] if fault["kind"] not in refused],
        "run": schedule.scenario["run"] | {"ticks": schedule.ticks},
    }
    return replace(schedule, scenario=schedule.scenario | tables)


def _pooled(schedule: Schedule) -> Schedule:
    """Each node is a site. Its mishaps stay, and nobody joins or gets new rows."""
    costs, agents = schedule.costs, schedule.scenario["graph"]["nodes"]
    columns = [f"a{place}" for place in range(costs.each["features"].shape[2])]
    model = {"kind": costs.kind, "private": True, "target": "y", "columns": columns} | costs.shared
    scenario = schedule.scenario | {"objective": model, "algorithm": {}}
    schedule = replace(schedule, scenario=scenario, agents=agents, private=[], joiner=None, changes=[])
    return _borne(schedule, (*_FALSIFYING, "crash"))


def _altered(schedule: Schedule, dice: random.Random) -> Schedule:
    smooth = schedule.costs.whole().form() == "smooth" and not schedule.scenario.get("constraint")
    if dice.random() < _ONE_WAY and smooth:
        schedule = _one_way(schedule, dice)
    if dice.random() < _DISTORTED:
        schedule = _distorted(schedule, dice)
    return _declared(schedule) if schedule.changes and dice.random() < 0.5 else schedule


def _one_way(schedule: Schedule, dice: random.Random) -> Schedule:
    """A ring through all agents keeps the graph strongly connected."""
    graph = schedule.scenario["graph"]
    order = dice.sample(graph["nodes"], len(graph["nodes"]))
    edges = [
        *zip(order, order[1:] + order[:1], strict=True),
        *(dice.sample(edge, 2) for edge in graph["edges"]),
    ]
    tables = {"graph": graph | {"edges": edges, "directed": True}, "algorithm": {}}
    return replace(schedule, scenario=schedule.scenario | tables)


def _distorted(schedule: Schedule, dice: random.Random) -> Schedule:
    size, start = 10 ** dice.uniform(-6, -1), dice.randrange(HORIZON - 20)
    fault = dice.choice([{"kind": "noise", "scale": size}, {"kind": "quantize", "step": size}])
    times = {"start": start} | ({"stop": start + 20} if schedule.easy or dice.random() < 0.5 else {})
    faults = [*schedule.scenario["faults"], fault | times]
    return replace(schedule, scenario=schedule.scenario | {"faults": faults})


def _declared(schedule: Schedule) -> Schedule:
    """The new readings are the scenario's, so the coordinator knows the moving optimum."""
    costs, changes = schedule.costs, []
    for tick, row, other in sorted(schedule.changes):
        costs = costs.swapped(row, other)
        reading = plain(costs.each[costs.reading][row])
        changes.append({"tick": tick, "nodes": [schedule.agents[row]], costs.reading: reading})
    return replace(schedule, scenario=schedule.scenario | {"changes": changes}, costs=costs, changes=[])
