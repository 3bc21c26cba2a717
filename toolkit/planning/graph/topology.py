"""From a scenario's `[graph]` to a connected topology."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.planning.graph.generators import ONE_WAY, SHAPE_KEYS, generate
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Ints
from tickmesh.protocol.errors import InputError, agents_named, counted, listing, unknown
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.graph import TABLE_KEYS, read_graph
from tickmesh.readers.layout import key
from tickmesh.readers.listed import DIRECTIONS_IGNORED, Listed, both_ways, require_room

_FILE_KEYS = ("sheet", "encoding", *TABLE_KEYS)
_STRAY = {"kind": _FILE_KEYS, "edges": (*SHAPE_KEYS, *_FILE_KEYS), "file": (*SHAPE_KEYS, "nodes")}


def build_topology(spec: GraphSpec, seed: int, notes: list[str]) -> Topology:
    """What was read, and whatever was merged or left out, is said in `notes`."""
    ids = spec.nodes if isinstance(spec.nodes, list) else None
    if twice := [agent for agent, count in Counter(ids).items() if count > 1]:
        raise InputError(f"graph.nodes: agent {twice[0]!r} is listed twice.")
    origin = "kind" if spec.kind is not None else "edges" if spec.file is None else "file"
    if stray := [name for name in _STRAY[origin] if getattr(spec, name) is not None]:
        raise InputError(f"graph.{stray[0]}: does not go with {origin}.")
    if spec.kind is not None:
        size, edges, strength = generate(spec, seed)
        ids = ids or [str(number) for number in range(size)]
        topology = Topology.build(ids, edges, strength)
        if spec.directed:
            topology = _directed(topology, edges if spec.kind in ONE_WAY else both_ways(edges), notes)
        return _connected(topology, spec, notes)
    if spec.file is not None:
        return _from_listed(read_graph(Path(spec.file), spec), spec, notes)
    if isinstance(spec.nodes, int):
        require_room(spec.nodes, len(spec.edges or []))
        ids = [str(number) for number in range(spec.nodes)]
    listed = Listed.of(ids or [], spec.edges or [])
    if ids is not None and len(listed.ids) > len(ids):
        raise InputError(f"graph.edges: {unknown('agent', listed.ids[len(ids)], ids[:1000])}")
    return _from_listed(listed, spec, notes)


def _from_listed(listed: Listed, spec: GraphSpec, notes: list[str]) -> Topology:
    where = Path(spec.file).name if spec.file else "graph"
    if not listed.ids:
        raise InputError(f"{where}: it has no agents.")
    if not all(0 < len(agent) <= limits.ID_LENGTH for agent in listed.ids):
        raise InputError(f"{where}: an agent's id must have 1 to {limits.ID_LENGTH} characters.")
    topology = replace(Topology.build(listed.ids, listed.edges), labels=listed.labels, places=listed.places)
    require_room(len(topology.ids), len(topology.edges), where)
    loops = int((listed.edges[:, 0] == listed.edges[:, 1]).sum())
    parallel = len(listed.edges) - loops - len(topology.edges)
    if spec.directed:
        topology = _directed(topology, listed.edges if listed.arrows is None else listed.arrows, notes)
        parallel = len(listed.edges) - len(np.unique(listed.edges, axis=0))
        listed = listed._replace(notes=[note for note in listed.notes if note != DIRECTIONS_IGNORED])
    changes = [f"merged {counted(parallel, 'parallel link')}"] * bool(parallel)
    changes += [f"dropped {counted(loops, 'self-loop')}"] * bool(loops)
    said = (
        [_summary(listed, topology)] * bool(spec.file)
        + listed.notes
        + [f"{listing(changes)}."] * bool(changes)
    )
    notes += [f"{where}: {note}" for note in said] + _lookalikes(listed.ids)
    return _connected(topology, spec, notes, listed.doubt)


def _directed(topology: Topology, arrows: Ints, notes: list[str]) -> Topology:
    topology = topology.directed_by(arrows.reshape(-1, 2))
    if len(topology.arrows) == 2 * len(topology.edges):
        notes.append("graph.directed: every link of this graph leads both ways.")
    return topology


def _summary(listed: Listed, topology: Topology) -> str:
    links = topology.edges if topology.one_way is None else topology.arrows
    size = f"{counted(len(topology.ids), 'agent')} and {counted(len(links), 'link')}"
    kept = ["labels"] * (listed.labels is not None) + ["coordinates"] * (listed.places is not None)
    return f"read {size} from {listed.form}{f', with {listing(kept)}' * bool(kept)}."


def _lookalikes(ids: list[str]) -> list[str]:
    """A note on the first two ids that may be one agent, written in two ways."""
    seen: dict[str, str] = {}
    for agent in ids:
        if (other := seen.setdefault(key(agent).removesuffix(".0").lstrip("0"), agent)) != agent:
            return [f"graph: {other!r} and {agent!r} are taken as two agents."]
    return []


def _connected(topology: Topology, spec: GraphSpec, notes: list[str], doubt: str = "") -> Topology:
    largest, *others = topology.pieces()
    if not others:
        return topology
    apart = topology.named(np.sort(np.concatenate(others)))
    if spec.component != "largest" and spec.directed:
        raise InputError(
            f"graph: it is not strongly connected. {_cut_off(topology, largest)} Add links, or set "
            'graph.component = "largest".'
        )
    if spec.component != "largest":
        named = "; ".join(listing(topology.named(piece), most=5) for piece in others[:20])
        raise InputError(
            f"graph: it is in {len(others) + 1} pieces. Beside the largest, of "
            f"{counted(len(largest), 'agent')}, "
            f"these have no path to the rest: {named}{'; …' if len(others) > 20 else ''}. "
            f'{doubt}{" Otherwise add" if doubt else "Add"} links, or set graph.component = "largest".'
        )
    notes.append(f"graph: kept the largest of {len(others) + 1} pieces, and left out {agents_named(apart)}.")
    return topology.part(np.isin(np.arange(len(topology.ids)), largest))


def _cut_off(topology: Topology, largest: Ints) -> str:
    from scipy.sparse import csgraph

    size, sentences = len(topology.ids), []
    links = topology.matrix(topology.arrows)
    core = agents_named(topology.named(largest))
    for graph, text in (
        (links, "Nothing from {core} reaches {rest}."),
        (links.T, "Nothing from {rest} reaches {core}."),
    ):
        reached = csgraph.breadth_first_order(graph.tocsr(), largest[0], return_predecessors=False)
        if len(rest := np.setdiff1d(np.arange(size), reached)):
            sentences.append(text.format(core=core, rest=agents_named(topology.named(rest))))
    return " ".join(sentences)
