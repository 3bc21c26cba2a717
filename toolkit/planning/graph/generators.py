"""The generated graphs. The regular families are built as arrays, so a million agents take a moment."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.listed import require_room

SHAPE_KEYS = ("rows", "columns", "clusters", "gateway", "probability", "degree", "radius")

ONE_WAY = ("ring", "path", "erdos-renyi")
"""The kinds whose links have a direction. In a directed graph of another kind, all lead both ways."""


class Generated(NamedTuple):
    size: int
    edges: Ints
    strength: Floats | None = None


def generate(spec: GraphSpec, seed: int) -> Generated:
    if spec.kind not in FAMILIES:
        raise InputError(f"graph.kind: {unknown('kind', str(spec.kind), FAMILIES)}")
    build, keys = FAMILIES[spec.kind]
    if stray := [key for key in SHAPE_KEYS if key not in keys and getattr(spec, key) is not None]:
        raise InputError(f"graph.{stray[0]}: a {spec.kind} graph has no such key.")
    size = len(spec.nodes) if isinstance(spec.nodes, list) else spec.nodes
    implied = None
    if spec.rows and spec.columns:
        implied = spec.rows * spec.columns
    elif isinstance(spec.clusters, list):
        implied = sum(spec.clusters)
    if size and implied and size != implied:
        raise InputError(f"graph.nodes: is {size}, but the other keys make {implied} agents.")
    if not (size := size or implied):
        raise InputError("graph.nodes: is missing.")
    require_room(size, size - 1)
    return build(size, spec, seed)


def _path(size: int, *_: object) -> Generated:
    return Generated(size, np.column_stack([np.arange(size - 1), np.arange(1, size)]))


def _ring(size: int, *_: object) -> Generated:
    return Generated(size, np.column_stack([np.arange(size), (np.arange(size) + 1) % size]))


def _star(size: int, *_: object) -> Generated:
    return Generated(size, np.column_stack([np.zeros(size - 1, dtype=int), np.arange(1, size)]))


def _complete(size: int, *_: object) -> Generated:
    require_room(size, size * (size - 1) // 2)
    return Generated(size, np.column_stack(np.triu_indices(size, 1)))


def _grid(size: int, spec: GraphSpec, _: int) -> Generated:
    """Filled row by row; by default as nearly square as whole rows allow."""
    rows = spec.rows or max(rows for rows in range(1, math.isqrt(size) + 1) if size % rows == 0)
    columns = spec.columns or math.ceil(size / rows)
    if spec.rows and math.ceil(size / columns) != rows:
        raise InputError(f"graph.rows: {size} agents do not fill {rows} rows of {columns}.")
    require_room(size, 2 * size - rows - columns)
    cells = np.arange(size)
    across, down = cells[:-1][cells[1:] % columns != 0], cells[cells + columns < size]
    return Generated(
        size, np.concatenate([np.column_stack([across, across + 1]), np.column_stack([down, down + columns])])
    )


def _clusters(size: int, spec: GraphSpec, _: int) -> Generated:
    """Complete clusters in a chain: the last agent of each is the gateway to the first of the next."""
    sizes = spec.clusters or min(3, size)
    if isinstance(sizes, int):
        if sizes > size:
            raise InputError(f"graph.clusters: {size} agents cannot form {sizes} clusters.")
        sizes = [size // sizes + (index < size % sizes) for index in range(sizes)]
    require_room(size, sum(count * (count - 1) // 2 for count in sizes))
    starts = np.cumsum([0, *sizes[:-1]])
    inside = np.concatenate(
        [_complete(count).edges + start for count, start in zip(sizes, starts, strict=True)]
    )
    gateways = np.column_stack([starts[1:] - 1, starts[1:]])
    strength = np.concatenate([np.ones(len(inside)), np.full(len(gateways), spec.gateway or 1.0)])
    return Generated(size, np.concatenate([inside, gateways]), strength)


def _random(size: int, spec: GraphSpec, seed: int) -> Generated:
    """Drawn again, up to 100 times, until it is connected."""
    import networkx

    degree, crowd = spec.degree or 4, 2 * math.log(size + 1) / size
    probability = min(1.0, crowd) if spec.probability is None else spec.probability
    radius = spec.radius or math.sqrt(crowd / 2)
    share = {"erdos-renyi": probability, "geometric": min(1, 3 * radius * radius)}.get(str(spec.kind))
    require_room(size, size * degree // 2 if share is None else round(size * size * share / 2))
    draw: Callable[[int], Any] = {
        "erdos-renyi": lambda seed: networkx.fast_gnp_random_graph(
            size, probability, seed, bool(spec.directed)
        ),
        "geometric": lambda seed: networkx.random_geometric_graph(size, radius, seed=seed),
        "regular": lambda seed: networkx.random_regular_graph(degree, size, seed),
        "small-world": lambda seed: networkx.watts_strogatz_graph(
            size, degree, 0.1 if spec.probability is None else probability, seed
        ),
        "scale-free": lambda seed: networkx.barabasi_albert_graph(size, max(1, degree // 2), seed),
    }[str(spec.kind)]
    for attempt in range(100 if spec.component == "whole" else 1):
        try:
            graph = draw(100 * seed + attempt)
        except networkx.NetworkXError as error:
            raise InputError(
                f"graph: no {spec.kind} graph has {size} agents of degree {degree}: {error}."
            ) from None
        if (networkx.is_strongly_connected if graph.is_directed() else networkx.is_connected)(graph):
            break
    return Generated(size, np.array(list(graph.edges), dtype=np.int64))


FAMILIES: dict[str, tuple[Callable[[int, GraphSpec, int], Generated], tuple[str, ...]]] = {
    "ring": (_ring, ()),
    "path": (_path, ()),
    "star": (_star, ()),
    "complete": (_complete, ()),
    "grid": (_grid, ("rows", "columns")),
    "clusters": (_clusters, ("clusters", "gateway")),
    "erdos-renyi": (_random, ("probability",)),
    "geometric": (_random, ("radius",)),
    "regular": (_random, ("degree",)),
    "small-world": (_random, ("degree", "probability")),
    "scale-free": (_random, ("degree",)),
}
