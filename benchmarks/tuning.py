"""How close "auto" comes to the best step of a grid search: `python benchmarks/tuning.py [RULE ...]`.

For each exact rule with a step, it prints the ticks that "auto" needs to reach 1e-6, over those of the best
step within a factor of 16, on seeded quadratics with L = 1. These counts do not depend on the machine.
"""

import sys

import networkx as nx
import numpy as np

import tickmesh
from tickmesh.nodes.rules import RULES

GRAPHS = {
    "ring": nx.cycle_graph(10),
    "star": nx.star_graph(9),
    "grid": nx.grid_2d_graph(4, 4),
    "karate": nx.karate_club_graph(),
}
CONDITIONS = (3, 100)
STEPS = ("step", "dt", "rho")


def ticks(document, algorithm, most):
    run = {"ticks": most, "tolerance": 1e-6, "window": max(5, most // 1000)}
    result = tickmesh.simulate(document | {"algorithm": algorithm, "run": run})
    return (result.ticks if result.status == "optimal" else np.inf), result.scenario.algorithm.params


def ratio(name, graph, condition):
    random = np.random.default_rng(0)
    hessian = condition ** random.permutation(np.linspace(-1, 0, 2 * len(graph))).reshape(-1, 2)
    objective = {
        "kind": "quadratic",
        "hessian": hessian,
        "linear": hessian * random.normal(size=hessian.shape),
    }
    document = {"graph": graph, "objective": objective}
    auto, keys = ticks(document, {"name": name}, 10_000)
    key, best = next(key for key in STEPS if key in keys), min(auto, 10_000)
    for factor in 2 ** np.array([-0.5, 0.5, -1, 1, -2, 2, -3, 3, -4, 4]):
        best = min(best, ticks(document, {"name": name} | keys | {key: keys[key] * factor}, best)[0])
    return auto / best


def main():
    exact = [name for name in RULES if RULES[name].exact and not RULES[name].central]
    stepped = [name for name in exact if set(STEPS).intersection(RULES[name].model_fields)]
    cases = [(graph, condition) for graph in GRAPHS for condition in CONDITIONS]
    print(f"{'':20}" + "".join(f"{f'{graph} κ={condition}':>14}" for graph, condition in cases))
    for name in sys.argv[1:] or stepped:
        ratios = [ratio(name, GRAPHS[graph], condition) for graph, condition in cases]
        print(f"{name:20}" + "".join(f"{one:14.2f}" for one in ratios), flush=True)


if __name__ == "__main__":
    main()
