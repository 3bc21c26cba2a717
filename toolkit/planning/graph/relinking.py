"""Links that change: whether a scenario can bear that, and the changes that it schedules."""

from itertools import groupby

import numpy as np

from tickmesh.coordinator.plan import LinkChange
from tickmesh.coordinator.topology import Topology
from tickmesh.planning.graph.weighting import weighable
from tickmesh.protocol.arrays import Ints
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import Edges, Scenario


def check_links(scenario: Scenario, central: bool, topology: Topology) -> None:
    """Raise an InputError unless the scenario can go on with this graph in place of its own."""
    fixed = {
        "the graph is directed, and a new link would have no direction": scenario.graph.directed,
        "the rule is a central baseline, which links all agents": central,
        "under constraint.basis, the weights are made for this one graph": scenario.basis is not None,
        "weights.values are for this one graph. Leave them out": scenario.weights.values is not None,
        "weights.cycle lists the links of each tick. Leave it out": scenario.weights.cycle is not None,
    }
    if why := next((why for why, holds in fixed.items() if holds), None):
        raise InputError(f"the links cannot change, since {why}.")
    weighable(scenario, topology, [])


def link_changes(scenario: Scenario, central: bool, graph: Topology) -> list[LinkChange]:
    """One for each tick that has any. Each is tried on the graph that those before it leave."""
    specs = [(index, spec) for index, spec in enumerate(scenario.changes or ()) if spec.of_links]
    for index, spec in specs:
        if spec.tick is None:
            raise InputError(f"changes[{index}].tick: is missing. Give the tick at which the links change.")
        if spec.nodes is not None and not spec.of_costs:
            raise InputError(f"changes[{index}].nodes: a link names its own two agents. Leave it out.")
    changes = []
    specs.sort(key=lambda entry: entry[1].tick or 0)
    for tick, together in groupby(specs, key=lambda entry: entry[1].tick or 0):
        before = graph
        try:
            for index, spec in together:
                where = f"changes[{index}].add_links"
                graph = graph.with_edges(np.concatenate([graph.edges, _pairs(graph, spec.add_links)]))
                where = f"changes[{index}].remove_links"
                graph = _without(graph, _pairs(graph, spec.remove_links))
                where = f"changes[{index}], at tick {tick:,}"
            check_links(scenario, central, graph)
            graph.require_as_connected_as(before)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        changes.append(
            LinkChange(tick, graph.edges[~graph.has(before.edges)], before.edges[~before.has(graph.edges)])
        )
    return changes


def _pairs(graph: Topology, links: Edges | None) -> Ints:
    for first, second in links or ():
        if first == second:
            raise InputError(f"agent {first} cannot be its own neighbour.")
    return graph.numbers(end for link in links or () for end in link).reshape(-1, 2)


def _without(graph: Topology, pairs: Ints) -> Topology:
    for pair in pairs:
        if not graph.has(pair).any():
            raise InputError("agents {} and {} have no link then.".format(*graph.named(pair)))
    return graph.keeping(~graph.has(pairs))
