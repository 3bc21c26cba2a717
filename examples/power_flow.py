"""A DC optimal power flow with line limits, solved by areas that share only the angles at their borders.

It needs PYPOWER, for the cases and to compare with. Run it with `python examples/power_flow.py case118 4`.
"""

import sys

import cvxpy as cp
import networkx as nx
import numpy as np
from pypower import api as pypower

import tickmesh

QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0)


def area(shared, buses, border, slack, load, sited, costs, limits, ends, per_degree, rating):
    """In MW and degrees. `buses` are its own, and then the far `ends` of its tie lines."""
    made = cp.Variable(len(costs), name="made") if len(costs) else np.zeros(0)
    angle = cp.Variable(len(buses))
    flow = cp.multiply(per_degree, ends @ angle)
    rules = [sited @ made - load == (ends.T @ flow)[: len(load)], cp.abs(flow) <= rating]
    rules += [limits[:, 0] <= made, made <= limits[:, 1]] if len(costs) else []
    rules += [angle[at] == 0 for at in slack]
    rules += [angle[at] == shared(f"angle {buses[at]}") for at in border]
    return cp.Problem(cp.Minimize(costs[:, 0] @ made**2 + costs[:, 1] @ made), rules)


def by_areas(case, areas):
    """`areas` are sets of bus numbers. Returns the scenario, and each area's rows of `case["gen"]`."""
    bus, gen, branch = {int(row[0]): row for row in case["bus"]}, case["gen"], case["branch"]
    pairs, data = branch[:, :2].astype(int), []
    rows = [np.flatnonzero(np.isin(gen[:, 0], list(own))) for own in areas]
    for own, mine in zip(map(sorted, areas), rows, strict=True):
        inside = np.isin(pairs, own).sum(axis=1)
        lines, buses = branch[inside > 0], np.append(own, np.setdiff1d(pairs[inside > 0], own))
        taps = np.where(lines[:, 8], lines[:, 8], 1)
        data.append({
            "buses": buses, "border": np.flatnonzero(np.isin(buses, pairs[inside == 1])),
            "slack": np.flatnonzero([bus[one][1] == 3 for one in own]),
            "load": [bus[one][2] + bus[one][4] for one in own], "sited": np.equal.outer(own, gen[mine, 0]),
            "costs": case["gencost"][mine, 4:6], "limits": gen[mine][:, [9, 8]],
            "ends": 1.0 * (lines[:, :1] == buses) - (lines[:, 1:2] == buses), "rating": lines[:, 5],
            "per_degree": np.radians(case["baseMVA"]) / (lines[:, 3] * taps),
        })  # fmt: skip
    ties = nx.quotient_graph(nx.Graph(pairs.tolist()), areas, relabel=True).edges
    graph = {"nodes": len(areas), "edges": list(ties)}
    return {"graph": graph, "objective": {"kind": "coupled", "problem": area, "data": data}}, rows


def congested(name, count):
    """A case whose three busiest lines are held to 85% of their free flow, and so many areas of it."""
    case = getattr(pypower, name)()
    flows = np.abs(pypower.rundcopf(case, QUIET)["branch"][:, 13])
    case["branch"][np.argsort(flows)[-3:], 5] = 0.85 * np.sort(flows)[-3:]
    grid = nx.Graph(case["branch"][:, :2].astype(int).tolist())
    return case, nx.community.greedy_modularity_communities(grid, cutoff=count, best_n=count)


if __name__ == "__main__":
    case, areas = congested(*[sys.argv[1], int(sys.argv[2])] if sys.argv[1:] else ["case30", 4])
    scenario, rows = by_areas(case, areas)
    result = tickmesh.simulate(scenario | {"run": {"tolerance": 1e-5, "ticks": 10_000}})
    central = pypower.rundcopf(case, QUIET)["gen"][:, 1]
    made = [result.local[str(number)].get("made", []) for number in range(len(areas))]
    miss = np.abs(np.concatenate(made) - central[np.concatenate(rows)]).max()
    print(f"{result.status} at tick {result.ticks}, and within {miss:.1g} MW of rundcopf")
