"""Some random schedules become live runs, with what befalls those: spikes, shortages and restarts."""

import random
from dataclasses import replace
from math import ceil, log10

from tickmesh.drills.problems import Huber
from tickmesh.drills.schedules import HORIZON, Mishap, ReadingSwap, Schedule, Spike

LIVE = 0.25
"""The share of those that can be."""
_PERIOD, _MOST_AGENTS, _LONGEST = 0.02, 16, 3.0
_STRETCH = 3
"""Mishaps come so many times later, so that some meet a network that is trusted."""
_SPIKES = dict.fromkeys(("average", "median", "quantile", "quadratic", "least-squares", Huber.kind), 20)
_SPIKES["dispatch"] = 4
"""The kinds whose reading may be any number, with the digits of the largest spike. A demand is then unmet."""


def enlivened(schedule: Schedule, dice: random.Random, share: float = LIVE) -> Schedule:
    scenario = schedule.scenario
    finite = scenario["objective"].get("private") or scenario["algorithm"].get("name") == "totals"
    if dice.random() >= share or finite or len(schedule.agents) > _MOST_AGENTS:
        return schedule
    run = scenario["run"] | {"ticks": "unlimited", "period": _PERIOD, "evict_after": 2, "heal_after": 0.5}
    mishaps = [
        one._replace(tick=_STRETCH * one.tick, seconds=min(one.seconds, _LONGEST)) for one in schedule.mishaps
    ]
    taken = schedule.named("crash") | {schedule.agents[change.row] for change in schedule.changes}
    taken |= {agent for change in scenario.get("changes", ()) for agent in change.get("nodes", ())}
    rows = [row for row, agent in enumerate(scenario["graph"]["nodes"]) if agent not in taken]
    dice.shuffle(rows)
    changes, spikes = list(schedule.changes), []
    if rows and schedule.costs.kind in _SPIKES and dice.random() < 0.6:
        size = 10 ** dice.uniform(3, _SPIKES[schedule.costs.kind])
        spikes.append(spike := Spike(_tick(dice), rows.pop(), size, dice.choice([0.03, 0.3, 1.5])))
        if dice.random() < 0.5:
            mishaps.append(Mishap("coordinator", schedule.nodes[0][0], max(spike.tick - 5, 0), 0.0, _LONGEST))
    if len(rows) > 1 and dice.random() < 0.6:
        changes.append(change := ReadingSwap(_tick(dice), rows[0], rows[1]))
        node = next(node for node in schedule.nodes if schedule.agents[change.row] in node)
        # A reading that is given and lost while the coordinator cannot hear of it goes unnoticed.
        unheard = any(one.kind == "coordinator" or one.node == node[0] for one in mishaps)
        kind = "kill" if unheard else dice.choice(["kill", "forget"])
        mishaps.append(Mishap(kind, node[0], change.tick + 10, dice.expovariate(10), dice.choice([0.05, 1])))
    # An easy schedule has the ticks for its tolerance's digits, and a spike adds its own.
    digits = 1 - sum(log10(spike.size) for spike in spikes) / log10(run["tolerance"])
    ticks = ceil(digits * schedule.ticks) if schedule.easy else 150
    return replace(
        schedule,
        scenario=scenario | {"run": run},
        changes=changes,
        spikes=spikes,
        mishaps=mishaps,
        ticks=ticks,
    )


def _tick(dice: random.Random) -> int:
    return dice.randrange(_STRETCH * HORIZON)
