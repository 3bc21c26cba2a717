"""Where a graph is thin: the dual norm of total variation, and the agents and links that it hangs on."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints, Mask

_FLOW = 2**29
"""What all pulls add up to as whole numbers. scipy's capacities have 32 bits, and a residual is twice one."""


class Bottleneck(NamedTuple):
    ratio: float
    inside: Mask


def dual_norm(edges: Ints, pulls: Floats) -> Bottleneck:
    """The greatest (Σ pulls in S)/(links that leave S), for pulls that sum to at most 0 on a connected graph.

    Dinkelbach's iteration: a minimum cut finds the set that most exceeds the best ratio so far. The ratio is
    that set's own, in floating point; only the choice of the set is subject to rounding.
    """

    def cut(inside: Mask) -> Bottleneck:
        leaving = np.count_nonzero(inside[edges[:, 0]] != inside[edges[:, 1]])
        return Bottleneck(float(pulls[inside].sum() / leaving) if leaving else 0.0, inside)

    if not len(edges) or pulls.max() <= 0:
        return Bottleneck(0.0, np.zeros(len(pulls), dtype=bool))
    degree = np.bincount(edges.ravel(), minlength=len(pulls))
    best = cut(np.arange(len(pulls)) == (pulls / degree).argmax())
    while (found := cut(_most_excess(edges, pulls, best.ratio))).ratio > best.ratio:
        best = found
    return best


def _most_excess(edges: Ints, pulls: Floats, price: float) -> Mask:
    """The set that maximises Σ pulls − price × (links that leave it)."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    size, agents, scale = len(pulls), np.arange(len(pulls)), _FLOW / pulls[pulls > 0].sum()
    per_link = max(1, int(price * scale))
    supply = np.clip(np.rint(pulls * (per_link / price)), -2 * _FLOW, 2 * _FLOW)
    source, sink = size, size + 1
    tails = np.concatenate([edges[:, 0], edges[:, 1], np.where(supply > 0, source, agents)])
    heads = np.concatenate([edges[:, 1], edges[:, 0], np.where(supply > 0, agents, sink)])
    room = np.concatenate([np.full(2 * len(edges), per_link), np.abs(supply)])
    network = csr_array(
        (room.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))), (size + 2,) * 2
    )
    unused = (network - maximum_flow(network, source, sink).flow) > 0
    return np.isin(agents, breadth_first_order(unused, source, return_predecessors=False))


def critical_cut(edges: Ints, low: Floats, high: Floats) -> Bottleneck:
    """The least λ at which links can carry some choice of subgradients, each between `low` and `high`.

    By Hoffman's theorem they can if no set must send, and none must take, more than its links carry.
    """
    sides = low.T if low is high else np.concatenate([low.T, -high.T])
    ratio, inside = max((dual_norm(edges, pulls) for pulls in sides), key=lambda one: one.ratio)
    return Bottleneck(ratio, ~inside if 2 * inside.sum() > len(inside) else inside)


def weak_points(edges: Ints) -> tuple[Ints, Ints]:
    """The agents, and the links, of which the loss of any one splits the graph."""
    import networkx as nx

    blocks = list(nx.biconnected_components(nx.from_edgelist(edges.tolist())))
    memberships = Counter(agent for block in blocks for agent in block)
    agents = sorted(agent for agent, count in memberships.items() if count > 1)
    links = sorted(sorted(block) for block in blocks if len(block) == 2)
    return np.array(agents, dtype=np.int64), np.array(links, dtype=np.int64).reshape(-1, 2)
