"""The agents' cvxpy problems, joined into one."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from tickmesh.central.optimum import Optimum
from tickmesh.central.solvers import Infeasible, Unsolved
from tickmesh.coordinator.verdict.conflicts import in_period
from tickmesh.nodes.objectives.convex import Convex, Resource
from tickmesh.nodes.solvers.conic import NoSolution, Program
from tickmesh.nodes.solvers.programs import Compiled, PriceStepper, Stepper
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import agents_named

_ROUNDING, _ROUGH = 1e-12, 1e-5
"""Relative to its size, the error of a point that Newton's method has finished, and of any other."""
_MOST_SIFTED = 60


def by_program(objective: Convex, ids: Sequence[str]) -> Optimum:
    stepper = _joined(objective, list(range(len(ids))))
    try:
        best = stepper.step(objective.origin[0], 0.0)
    except NoSolution as error:
        if str(error) == "infeasible":
            raise Infeasible(
                _overuse(objective) if isinstance(objective, Resource) else _apart(objective, ids)
            ) from None
        if str(error) == "unbounded":
            raise Unsolved("the summed cost falls for ever, so it has no minimiser") from None
        raise Unsolved(f"the solver gave up ({error})") from None
    point, program = stepper.point, stepper.program
    assert point is not None
    size = float(np.abs(best).max()) or 1.0
    if not point.exact:
        return Optimum(best, best, blur=_ROUGH * size, complete=False)
    slopes = point.u if isinstance(objective, Resource) else abs(program.p) @ abs(point.u) + abs(program.q)
    weight = (float(np.abs(slopes).max()) or 1.0) / max(size, 1e-3)

    def near(x: Floats) -> Floats:
        """Proximal steps lead to a minimiser, which then meets the conditions of the first one."""
        stepper.point = point
        with suppress(NoSolution):
            for share in (1e-1, 1e-1, 1e-4, 1e-4, 1e-7, 1e-7):
                x = stepper.step(x, share * weight)
                if stepper.solver(0.0).confirms(stepper.partner(stepper.point, point)):
                    return x
        return best

    return Optimum.probed(best, _ROUNDING * size, near)


def _stacked(parts: Sequence[Compiled], costs: bool) -> Program:
    programs = [part.program for part in parts]
    return Program(
        costs * sparse.block_diag([one.p for one in programs], format="csr"),
        costs * np.concatenate([one.q for one in programs]),
        sparse.block_diag([one.a for one in programs], format="csr"),
        np.concatenate([one.b for one in programs]),
        [cone for one in programs for cone in one.cones],
    )


def _joined(objective: Convex, rows: list[int], costs: bool = True) -> Stepper:
    """These agents as one, whose use is the sum of theirs, or whose copies of x are all equal."""
    parts, (lower, upper) = [objective.compiled[row] for row in rows], objective.limits()
    program, limits = _stacked(parts, costs), (lower[rows].max(axis=0), upper[rows].min(axis=0))
    if isinstance(objective, Resource):
        total = sparse.hstack([part.seen for part in parts], format="csr")
        return PriceStepper(Compiled(program, total, {}), *limits, objective.share[rows].sum(axis=0))
    copies, width = sparse.block_diag([part.seen for part in parts], format="csr"), lower.shape[1]
    program = program.with_rows(
        copies[width:] - copies[:-width], np.zeros(copies.shape[0] - width), "ZeroConeT"
    )
    return Stepper(Compiled(program, copies[:width], {}), *limits)


def _apart(objective: Convex, ids: Sequence[str]) -> str:
    """Leaves out one agent after another, for as long as the rest still have no point in common."""
    rows = list(range(len(ids)))
    for row in rows.copy() if len(rows) <= _MOST_SIFTED else ():
        try:
            if others := [other for other in rows if other != row]:
                _joined(objective, others, costs=False).step(objective.origin[0], 1.0)
        except NoSolution as error:
            rows = others if str(error) == "infeasible" else rows
    return f"the constraints of {agents_named([ids[row] for row in rows])} have no point in common"


def _overuse(objective: Resource) -> str:
    """With no costs and a fine of 1 for each unit, the agents miss their shares by as little as they can."""
    fines = np.ones((len(objective.share), 1))
    stepper = _joined(objective.within_limits(-fines, fines), list(range(len(fines))), costs=False)
    what, total = "total" if objective.exact else "limit", objective.share.sum(axis=0)
    with suppress(NoSolution):
        stepper.step(0 * total, 0.0)
        misses = stepper.own.seen @ stepper.solution() - total
        misses = np.abs(misses) if objective.exact else np.maximum(misses, 0)
        return (
            f"the {what} cannot be met, since the agents' own constraints make them miss it by "
            f"{misses.sum():.6g}{' in all' * (len(total) > 1)}"
            + (f", as{in_period(int(misses.argmax()), len(total))}" if len(total) > 1 else "")
        )
    return f"the {what} cannot be met within the agents' own constraints"
