"""The reduced form: which agents keep which variables."""

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.arrays import Mask


def holdings(uses: Mask, topology: Topology) -> Mask:
    """Each agent's own variables, and those that it relays so that each variable's keepers are connected.

    Agents who joined after `uses` was made keep everything.
    """
    from scipy.sparse.csgraph import breadth_first_order

    size = len(topology.ids)
    holds = np.ones((size, uses.shape[1]), dtype=bool)
    holds[: len(uses)] = uses
    holds &= topology.present[:, None]
    links = topology.matrix(topology.edges)
    patterns, pattern = np.unique(holds.T, axis=0, return_inverse=True)  # an array's entries all have one
    for keepers in patterns:
        _add_relays(keepers, topology)
    holds = np.ascontiguousarray(patterns[pattern.ravel()].T)
    # An agent whose cost uses nothing still takes part, with one variable of the nearest agent that has any.
    for agent in np.flatnonzero(topology.present & ~holds.any(axis=1)):
        order, parent = breadth_first_order(links, agent, directed=False)
        step = next((other for other in order if holds[other].any()), agent)
        variable = holds[step].argmax()
        while step >= 0:
            holds[step, variable], step = True, parent[step]
    return holds


def _add_relays(keepers: Mask, topology: Topology) -> None:
    """Join each piece of the keepers to the nearest other by a shortest path, while the graph has one."""
    from scipy.sparse.csgraph import dijkstra

    if not keepers.any() or len(pieces := topology.among(keepers.copy()).pieces()) == 1:
        return
    size = len(keepers)
    links = topology.matrix(topology.edges)
    while len(pieces) > 1:
        piece, others = pieces.pop(), np.concatenate(pieces)
        distance, parent, _ = dijkstra(links, False, piece, return_predecessors=True, min_only=True)
        nearest = others[distance[others].argmin()]
        if np.isfinite(distance[nearest]):
            path, step = [], parent[nearest]
            while step >= 0 and not keepers[step]:
                path.append(step)
                step = parent[step]
            keepers[path] = True
            rest = keepers & np.isin(np.arange(size), np.concatenate([piece, others, path]))
            pieces = topology.among(rest).pieces()
