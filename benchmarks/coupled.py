"""Ticks that coupled problems take to a relative 10⁻⁵, and `adaptive-admm` against the default elsewhere.

Every answer is checked against cvxpy, given all the agents' problems at once. Name some of the parts `table`,
`warm` and `others` to run only those. It needs PYPOWER.
"""

import runpy
import sys
from functools import partial
from itertools import product
from pathlib import Path

import cvxpy as cp
import numpy as np

import tickmesh

EXAMPLES = Path(__file__).parents[1] / "examples"
GRID = runpy.run_path(str(EXAMPLES / "power_flow.py"))
STEPS = 5
LOSS, DELAY = {"kind": "loss", "probability": 0.3}, {"kind": "delayed", "ticks": 2}


def robot(shared, me, start, goal, spring):
    """It heads for its goal at a limited speed, and stays 0.5 to 1.5 behind the one ahead. A `spring` pulls
    that gap to 1."""
    path = shared(f"path {me}", (STEPS, 2))
    speed = cp.diff(cp.vstack([start[None], path]), axis=0)
    cost = cp.sum_squares(path - np.tile(goal, (STEPS, 1))) + cp.sum_squares(speed)
    rules = [cp.abs(speed) <= 0.6]
    if me:
        gap = shared(f"path {me - 1}", (STEPS, 2)) - path
        rules += [gap[:, 0] >= 0.5, cp.abs(gap) <= 1.5]
        cost += spring * cp.sum_squares(gap - np.tile([1, 0], (STEPS, 1))) if spring else 0
    return cp.Problem(cp.Minimize(cost), rules)


def robots(size, seed=0, spring=1.0):
    starts = np.column_stack([-np.arange(size), np.zeros(size)])
    goals = starts + np.random.default_rng(seed).normal([1, 0], 1.5, (size, 2))
    data = [{"me": me, "start": starts[me], "goal": goals[me], "spring": spring} for me in range(size)]
    return {
        "graph": {"kind": "path", "nodes": size},
        "objective": {"kind": "coupled", "problem": robot, "data": data},
    }


def grid(name, count):
    """With no count, each bus is an area."""
    case, areas = GRID["congested"](name, count or 1)
    return GRID["by_areas"](case, areas if count else [{int(bus)} for bus in case["bus"][:, 0]])[0]


def central(scenario):
    """The shared variables by name, and the least cost."""
    variables, objective = {}, scenario["objective"]

    def shared(name, shape=()):
        return variables.setdefault(name, cp.Variable(shape))

    arrays = [
        {key: np.array(one) if isinstance(one, list) else one for key, one in own.items()}
        for own in objective["data"]
    ]
    whole = sum(objective["problem"](shared, **own) for own in arrays)
    whole.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return {name: variable.value for name, variable in variables.items()}, whole.value


def in_units(scenario, length, cost):
    """The same problem, with its shared variables and its costs so many times as large."""

    def problem(shared, **data):
        own = scenario["objective"]["problem"](lambda name, shape=(): shared(name, shape) / length, **data)
        return cp.Problem(cost * own.objective, own.constraints)

    return scenario | {"objective": scenario["objective"] | {"problem": problem}}


def ticks(scenario, length=1, cost=1, most=6000, **tables):
    """Until the verdict `optimal`, which is checked; else how far away the run has ended."""
    best = central(scenario)[0]
    size = max(np.abs(one).max() for one in best.values())
    run = {"tolerance": 1e-5 * size * length, "ticks": most}
    result = tickmesh.simulate(in_units(scenario, length, cost) | {"run": run} | tables)
    miss = max(np.abs(result.shared[name] / length - best[name]).max() for name in best) / size
    assert result.status != "optimal" or miss < 1.1e-5, miss
    return result.ticks if result.status == "optimal" else f"{miss:.0e} away"


def warm_ticks(scenario, move=0.01, at=150, seed=0):
    """After every robot has moved a little: the ticks from a cold start, and those of a run that goes on."""
    dice, data = np.random.default_rng(seed), scenario["objective"]["data"]
    moved = [own | {"start": own["start"] + dice.normal(0, move, 2)} for own in data]
    after = scenario | {"objective": scenario["objective"] | {"data": moved}}
    changes = [{"tick": at, "nodes": [str(own["me"])], "start": own["start"].tolist()} for own in moved]
    return ticks(after), ticks(after, objective=scenario["objective"], changes=changes) - at


ROWS = {
    "8 robots": partial(robots, 8),
    "32 robots": partial(robots, 32),
    "8 robots, no spring": partial(robots, 8, spring=0.0),
    "case30 in 4 areas": partial(grid, "case30", 4),
    "case118 in 4 areas": partial(grid, "case118", 4),
    "case118 in 12 areas": partial(grid, "case118", 12),
    "case30 by buses": partial(grid, "case30", None),
}


def table():
    print(f"{'':22}{'healthy':>12}{'other units':>12}{'30% loss':>12}{'2 ticks late':>14}")
    for name, row in ROWS.items():
        cells = [ticks(scenario := row())]
        if "buses" not in name:
            cells += [ticks(scenario, 1e3, 1e-6), *(ticks(scenario, faults=[one]) for one in (LOSS, DELAY))]
        print(f"{name:22}" + "".join(f"{cell:>12}" for cell in cells), flush=True)


def warm():
    for spring, move in product((1.0, 0.0), (0.01, 0.1)):
        pairs = ", ".join(
            "{1} of {0}".format(*warm_ticks(robots(8, seed, spring), move)) for seed in range(3)
        )
        print(f"8 robots with a spring of {spring:g}, moved by {move}: warm in {pairs} ticks", flush=True)


def lasso(x, rows, targets):
    return cp.Problem(cp.Minimize(cp.sum_squares(rows @ x - targets) + 0.1 * cp.norm1(x)))


def others():
    """Problems with one x, whose default rule takes its metric from the coordinator's secant."""
    peers = runpy.run_path(str(EXAMPLES / "peers.py"))
    names = (
        "support_vector_machine",
        "set_membership",
        "lowest_point_of_discs",
        "coupled_quadratics",
        "linear_program",
    )
    problems = {name: peers[name](np.random.default_rng(0)) for name in names}
    problems["vehicles"] = runpy.run_path(str(EXAMPLES / "vehicles.py"))["fleet"]()
    columns = (dice := np.random.default_rng(0)).normal(size=(6, 10, 4)) + 30 * dice.normal(size=(6, 10, 1))
    problems["correlated lasso"] = {
        "graph": {"kind": "ring", "nodes": 6},
        "objective": {
            "kind": "cvxpy",
            "problem": lasso,
            "dimension": 4,
            "data": [{"rows": own, "targets": dice.normal(size=10)} for own in columns * [1, 10, 100, 1000]],
        },
    }
    print(f"{'':24}{'default':>18}{'adaptive-admm':>18}")
    for name, scenario in problems.items():
        results = [
            tickmesh.simulate(scenario | {"algorithm": keys}) for keys in ({}, {"name": "adaptive-admm"})
        ]
        print(f"{name:24}" + "".join(f"{one.status:>12}{one.ticks:6}" for one in results), flush=True)


if __name__ == "__main__":
    for part in (table, warm, others):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
