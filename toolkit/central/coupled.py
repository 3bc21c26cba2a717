"""The central solution of a coupled problem: one program, in which all copies of a variable are equal."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tickmesh.central.optimum import Infeasible, Unsolved
from tickmesh.central.programs import apart, minimisers, stacked
from tickmesh.coordinator.catalogue import Catalogue
from tickmesh.coordinator.plan import Impossible, Reference
from tickmesh.nodes.objectives.coupled import Coupled, OwnProblem
from tickmesh.nodes.solvers.programs import Compiled, Stepper
from tickmesh.protocol.arrays import UNBOUNDED, Floats, Ints
from tickmesh.protocol.sharing import numbers_of


def coupled_reference(objective: Coupled, numbers: Ints, ids: Sequence[str]) -> Reference | str:
    """For the agents with these numbers and ids. It says nothing of the variables that none of them uses."""
    problems, catalogue = (
        [objective.problems[row] for row in numbers],
        Catalogue().extended(objective.shapes()),
    )

    def conflict() -> str:
        return apart(lambda rows: _joined([problems[row] for row in rows], catalogue, costs=False)[0], ids)

    stepper, used = _joined(problems, catalogue, costs=True)
    try:
        with np.errstate(all="ignore"):
            optimum = minimisers(stepper, np.zeros(len(used)), conflict)
    except Unsolved as why:
        return Impossible(why) if isinstance(why, Infeasible) else str(why)

    def offset(x: Floats) -> Floats:
        usual, offsets = np.nanmean(x[:, used], axis=0), np.zeros_like(x)
        offsets[:, used] = x[:, used] - usual + optimum.offset(usual[None])
        return offsets

    rounding_error = np.zeros(catalogue.dimension)
    rounding_error[used] = optimum.rounding_error
    return Reference(offset, rounding_error, optimum.sound, optimum.complete)


def _joined(problems: Sequence[OwnProblem], catalogue: Catalogue, costs: bool) -> tuple[Stepper, Ints]:
    """Also the numbers of its variables."""
    parts = [own.compiled for own in problems]
    numbers = np.concatenate([numbers_of(own.shapes, catalogue.slots) for own in problems])
    used, first, variable = np.unique(numbers, return_index=True, return_inverse=True)
    copies = sparse.block_diag([part.seen for part in parts], format="csr")
    later = np.setdiff1d(np.arange(len(numbers)), first)
    equal = copies[later] - copies[first[variable[later]]]
    program = stacked(parts, costs).with_rows(equal, np.zeros(len(later)), "ZeroConeT")
    endless = np.full(len(used), UNBOUNDED)
    return Stepper(Compiled(program, copies[first], {}), -endless, endless), used
