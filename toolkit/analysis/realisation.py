"""Brings probed matrices to the form that a certificate needs, with no state that cannot move or matter."""

from itertools import permutations

import numpy as np

from tickmesh.protocol.arrays import Floats
from tickmesh.tuning.probe import StateSpace

_ROUNDING = 1e-12


def minimal(system: StateSpace) -> StateSpace:
    """Without the rule's invariants (such as Σs = Σg), and without states that no estimate depends on.

    These are the eigenvalues 1 and 0 that no gradient reaches or no output sees, in all networks alike.
    """
    for eigenvalue in (1.0, 0.0):
        a, b, *_ = system
        system = _within(system, span(*(a - eigenvalue * np.eye(a.shape[1])), *_unit(b)))
        a, _, c, _, output = system
        seen = (a - eigenvalue * np.eye(a.shape[1]), c, output)
        system = _within(system, span(*(one.T for matrices in seen for one in matrices)))
    return system


def _unit(matrices: Floats) -> Floats:
    return matrices / (float(np.abs(matrices).max(initial=0)) or 1.0)


def span(*blocks: Floats) -> Floats:
    """An orthonormal basis of the columns of all these matrices."""
    vectors, values, _ = np.linalg.svd(np.concatenate(blocks, axis=1), full_matrices=False)
    kept = values > _ROUNDING * values.max(initial=1)
    return np.eye(len(vectors)) if kept.all() else vectors[:, kept].astype(float)


def _within(system: StateSpace, basis: Floats) -> StateSpace:
    a, b, c, d, output = system
    return StateSpace(basis.T @ a @ basis, basis.T @ b, c @ basis, d, output @ basis)


def remembering(system: StateSpace) -> StateSpace:
    """If the rule asks again for the last tick's gradient, the same rule with that gradient as a state.

    Taken as two unrelated gradients, they would not cancel, and nothing could be certified.
    """
    a, b, c, d, output = system
    agents, inputs = output.shape[1], np.arange(b.shape[2])
    for again, first in permutations(inputs.reshape(-1, agents), 2):
        next_tick, this_tick = c[:, again] @ np.block([a, b]), np.block([c, d])[:, first]
        if d[:, again].any() or not np.allclose(next_tick, this_tick, rtol=_ROUNDING, atol=_ROUNDING):
            continue
        rest, count = np.setdiff1d(inputs, again), len(a)
        store = np.tile(np.eye(len(inputs))[np.ix_(first, rest)], (count, 1, 1))
        return StateSpace(
            np.block([[a, b[:, :, again]], [np.zeros((count, agents, a.shape[2] + agents))]]),
            np.block([[b[:, :, rest]], [store]]),
            np.block([c, d[:, :, again]])[:, rest],
            d[:, rest][:, :, rest],
            np.block([output, np.zeros((count, agents, agents))]),
        )
    return system
