"""Coupled problems for the tests: those of the benchmark, and some whose answers are plain to see."""

import runpy

import cvxpy as cp
import numpy as np

import tickmesh
from support import ROOT
from tickmesh.drills.virtual import VirtualNetwork
from tickmesh.drills.wires import Timeline
from tickmesh.embedded.own_costs import private_cost
from tickmesh.planning.planner import make_plan

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "coupled.py"))
central, robots = BENCHMARK["central"], BENCHMARK["robots"]


def pull(name, goal, shape=(), lower=-1e3, upper=1e3):
    """An agent that wants one variable at its goal."""

    def problem(shared):
        x = shared(name, shape)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), [lower <= x, x <= upper])

    return problem


def in_line(*problems, **tables):
    objective = {"kind": "coupled", "problem": list(problems)}
    return {"graph": {"kind": "path", "nodes": len(problems)}, "objective": objective} | tables


def own_keys(document, row):
    """What one agent's node brings."""
    keys = document["objective"]
    return {key: one[row : row + 1] if isinstance(one, list) else one for key, one in keys.items()}


def own_cost(document, row):
    return private_cost(own_keys(document, row), [str(row)])[0]


def in_private(document, stated=None):
    """Each agent has a node, which brings its problem."""
    plan = make_plan(tickmesh.scenario(document | {"objective": stated or {"kind": "coupled"}}))
    network = VirtualNetwork(plan, Timeline(0), None)
    for row, agent in enumerate(plan.topology.ids):
        network.add([agent], own_cost(document, row))
    return network.run(patience=600)


def miss(shared, document, without=()):
    """How far these variables are from those that cvxpy finds for the whole problem, less some agents."""
    data = [own for row, own in enumerate(document["objective"]["data"]) if row not in without]
    best = central({"objective": document["objective"] | {"data": data}})[0]
    return max(np.abs(shared[name] - best[name]).max() for name in best.keys() & shared.keys())
