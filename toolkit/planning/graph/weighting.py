"""From a scenario's `[weights]` to the weights of an epoch's graph, and the checks that they can work."""

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.coordinator.weights import Weights, from_matrix, metropolis
from tickmesh.planning.graph.weight_design import USABLE, fastest, links_to_add
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError, counted, listing
from tickmesh.protocol.scenario import Scenario
from tickmesh.tuning.problem import subspace
from tickmesh.tuning.spectrum import Coupling

_SLACK = 1e-12
_SUBSPACE_SLACK = 1e-10
"""Weights for a subspace come out of a computation, and carry its rounding."""


def weights_kind(scenario: Scenario) -> str:
    return scenario.weights.kind or ("metropolis" if scenario.basis is None else "fastest")


def build_weights(scenario: Scenario, topology: Topology) -> Weights:
    spec = scenario.weights
    if spec.cycle is None:
        return _on(scenario, topology)
    phases = []
    for edges in spec.cycle:
        used = topology.has(topology.numbers(end for edge in edges for end in edge))
        link = np.zeros(len(used))
        link[used] = _on(scenario, topology.keeping(used)).link[0]
        phases.append(Weights.summing_to_one(topology, link))
    return Weights.cycle(phases)


def _on(scenario: Scenario, topology: Topology) -> Weights:
    spec = scenario.weights
    outgrown = scenario.basis is not None and not topology.present.all()
    if weights_kind(scenario) == "fastest" or outgrown:
        return _fastest(scenario, topology)
    if spec.values is not None:
        if len(spec.values) < len(topology.ids):
            raise InputError("weights.values: has no row for a new agent.")
        return from_matrix(topology, spec.values)
    link = metropolis(topology) if spec.epsilon is None else spec.epsilon * topology.strength
    return Weights.summing_to_one(topology, link)


def _fastest(scenario: Scenario, topology: Topology) -> Weights:
    place, basis = np.cumsum(topology.present) - 1, subspace(scenario, topology)
    edges = place[topology.edges]
    if basis is None:
        return Weights.summing_to_one(topology, fastest(edges, _consensus(topology)).matrix[tuple(edges.T)])
    design = fastest(edges, basis)
    if design.sigma >= USABLE:
        raise InputError("weights: on the graph that is left, no weights hold the agents to the subspace.")
    own = np.where(topology.present, design.matrix.diagonal()[place], 1.0)
    return Weights(design.matrix[tuple(edges.T)][None], own[None])


def _consensus(topology: Topology) -> Floats:
    """An orthonormal basis of agreement within each piece."""
    pieces = topology.pieces()
    basis = np.zeros((len(topology.ids), len(pieces)))
    for column, piece in enumerate(pieces):
        basis[piece, column] = len(piece) ** -0.5
    return basis[topology.present]


def missing_links(scenario: Scenario, topology: Topology) -> Ints:
    """The pairs of agents to link before any weights can hold them to the subspace; usually none."""
    basis = subspace(scenario, topology)
    if basis is None or weights_kind(scenario) != "fastest" or fastest(topology.edges, basis).sigma < USABLE:
        return topology.edges[:0]
    return links_to_add(topology.edges, basis)


def with_links(topology: Topology, links: Ints) -> Topology:
    strength = np.concatenate([topology.strength, np.ones(len(links))])
    return topology.relinked(np.concatenate([topology.edges, links]), strength)


def weighable(scenario: Scenario, topology: Topology, notes: list[str]) -> Topology:
    """The graph to run on. Raises an InputError unless mixing with its weights leads to the constraint."""
    spec, basis = scenario.weights, subspace(scenario, topology)
    if basis is not None and (spec.cycle or spec.probability < 1):
        raise InputError("weights: under a constraint they cannot change from tick to tick.")
    if spec.cycle:
        _check_cycle(scenario, topology)
    if len(links := missing_links(scenario, topology)):
        named = listing(["–".join(topology.named(link)) for link in links], most=30)
        if not spec.add_edges:
            raise InputError(
                "weights: on this graph, no weights hold the agents to the subspace. Add "
                f"{counted(len(links), 'link')} ({named}), or set weights.add_edges = true."
            )
        notes.append(f"weights: added {counted(len(links), 'link')} for the subspace: {named}.")
        return with_links(topology, links)
    if spec.values is not None:
        _check_shape(spec.values, topology)
        _check_conditions(spec.values, topology, basis, "weights.values")
    elif basis is not None and weights_kind(scenario) != "fastest":
        matrix = _on(scenario, topology).matrix(topology).toarray()
        _check_conditions(matrix, topology, basis, f"weights: {spec.kind}")
    if spec.epsilon is not None and len(topology.edges) and spec.epsilon * topology.degree.max() >= 1:
        _check_epsilon(spec.epsilon, topology)
    return topology


def _check_cycle(scenario: Scenario, topology: Topology) -> None:
    used = np.zeros(len(topology.edges), dtype=bool)
    for index, edges in enumerate(scenario.weights.cycle or []):
        try:
            pairs = topology.numbers(end for edge in edges for end in edge).reshape(-1, 2)
        except InputError as error:
            raise InputError(f"weights.cycle[{index}]: {error}") from None
        here = topology.has(pairs)
        if here.sum() < len(np.unique(np.sort(pairs), axis=0)):
            first, second = topology.named(next(pair for pair in pairs if not topology.has(pair).any()))
            raise InputError(
                f"weights.cycle[{index}]: agents {first} and {second} have no link in the graph."
            )
        used |= here
    if len(topology.keeping(used).pieces()) > 1:
        raise InputError("weights.cycle: its graphs together do not connect all agents. Add links to them.")


def _check_epsilon(epsilon: float, topology: Topology) -> None:
    unit = Weights.summing_to_one(topology, topology.strength)
    largest = Coupling.of_weights(topology, unit).estimate.greatest
    if epsilon * largest >= 2 - _SLACK:
        raise InputError(
            f"weights.epsilon: {epsilon:g} is too large for this graph. It must be below {2 / largest:.6g}."
        )


def _check_shape(matrix: Floats, topology: Topology) -> None:
    size, ids = len(topology.ids), topology.ids
    if matrix.shape != (size, size):
        raise InputError(f"weights.values: needs {size} rows of {size} numbers; its shape is {matrix.shape}.")
    allowed = np.eye(size, dtype=bool)
    allowed[tuple(topology.edges.T)] = True
    for wrong, what in (
        (
            np.abs(matrix - matrix.T) > _SLACK,
            "give each other different weights. The matrix must be symmetric",
        ),
        ((matrix != 0) & ~allowed & ~allowed.T, "have a weight, but no link"),
    ):
        if wrong.any():
            first, second = np.argwhere(wrong)[0]
            raise InputError(f"weights.values: agents {ids[first]} and {ids[second]} {what}.")


def _check_conditions(matrix: Floats, topology: Topology, basis: Floats | None, where: str) -> None:
    """WP = P, and so PW = P as W is symmetric; and ‖W − P‖ < 1."""
    if basis is None:
        sums = matrix.sum(axis=1)
        if abs(sums[row := int(np.abs(sums - 1).argmax())] - 1) > _SLACK:
            raise InputError(
                f"{where}: the row of agent {topology.ids[row]} sums to {sums[row]:.15g}, not 1."
            )
        basis = _consensus(topology)
    elif (drift := np.linalg.norm(matrix @ basis - basis, axis=1)).max() > _SUBSPACE_SLACK:
        raise InputError(
            f"{where}: W must leave the subspace as it is (WU = U), but the row of agent "
            f"{topology.ids[int(drift.argmax())]} is off by {drift.max():.3g}. "
            'Give all digits, or set weights.kind = "fastest".'
        )
    if (sigma := np.abs(np.linalg.eigvalsh(matrix - basis @ basis.T)).max()) >= 1 - _SLACK:
        raise InputError(f"{where}: σ is {sigma:.6g}, and agents come to agree only if it is below 1.")
