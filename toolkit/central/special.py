"""Central solvers for costs of a special form, which need no dense Hessian."""

import numpy as np

from tickmesh.central.optimum import UNBOUNDED_BELOW, Solution, Unsolved
from tickmesh.nodes.costs.cost import SparseForm
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.solvers.euclidean import crossing
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.protocol.arrays import GRAIN, Floats

_ENDLESS = 1e29


def by_bisection(objective: Objective) -> tuple[Floats, Floats, Floats]:
    """For a sum over the variables: the box in which the summed subgradients hold zero, and its rounding."""
    (size, dimension), solver = objective.start().shape, ProxSolver(cost_of(objective))
    grain = GRAIN if objective.form() == "smooth" else 1e-13  # slopes from a proximal step have fewer digits

    def slope(point: Floats, slack: float) -> Floats:
        low, high = solver.subgradients(np.tile(point, (size, 1)), 0.0)
        rows = np.nan_to_num(low if high is None or slack < 0 else high, posinf=1e300, neginf=-1e300)
        total: Floats = rows.sum(axis=0) + slack * np.abs(rows).sum(axis=0)
        return total

    def box(slack: float) -> Floats:
        low = crossing(lambda point: slope(point, slack) >= 0, (dimension,))
        return np.stack(
            [low, np.maximum(low, crossing(lambda point: slope(point, -slack) > 0, (dimension,)))]
        )

    low, high = tight = box(grain)
    for edge, side in ((low, -1), (high, 1)):
        outside = np.abs(slope(edge + side * 1e-3 * (1 + np.abs(edge)), side * grain))
        fades = (np.abs(edge) < _ENDLESS) & (outside < 1e-290)  # it has only sunk below the smallest number
        if (fades | (side * edge < -_ENDLESS)).any():
            raise Unsolved(UNBOUNDED_BELOW)
    # What widens with the slack is no flat stretch, but a slope that is lost in rounding.
    widening = np.abs(box(2 * grain) - tight).max(axis=0)
    return low, high, 4 * widening + GRAIN * np.abs(np.clip(0, low, high))


def sparse_solution(form: SparseForm, size: int) -> Solution:
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    variables = form.variables
    rows, columns = np.broadcast_arrays(variables[:, :, None], variables[:, None, :])
    cells, own = (rows >= 0) & (columns >= 0), variables >= 0
    hessian = coo_array((form.hessian[cells], (rows[cells], columns[cells])), shape=(size, size)).tocsc()
    linear = np.bincount(variables[own], form.linear[own], size)
    unused = np.bincount(variables[own], minlength=size) == 0
    try:
        factors = splu((hessian + diags_array(unused.astype(float))).tocsc())
    except RuntimeError:
        raise Unsolved("the summed Hessian is singular, and too large to take apart") from None
    point = factors.solve(linear)
    noise = GRAIN * (abs(hessian) @ np.abs(point) + np.abs(linear))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(size, 8))
    rounding_error = 3 * np.abs(factors.solve(signs * noise[:, None])).max(axis=1)
    return Solution(point, np.zeros((size, 0)), rounding_error)
