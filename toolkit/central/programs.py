"""The agents' cvxpy problems, joined into one.

It is solved by the nodes' own conic solver, since no other gives the last digits. So it checks the rule and
the network, but not that solver.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from tickmesh.central.newton import SplitHessian
from tickmesh.central.optimum import UNBOUNDED_BELOW, Infeasible, Optimum, Unsolved
from tickmesh.nodes.solvers.conic import NoSolution, PrimalDual, Program
from tickmesh.nodes.solvers.conic_term import Conic
from tickmesh.nodes.solvers.programs import Compiled, PriceStepper, Stepper
from tickmesh.protocol.arrays import GRAIN, Floats
from tickmesh.protocol.errors import agents_named, in_period

_ROUNDING, _ROUGH = 1e-12, 1e-5
"""Relative to its size, the error of a point that Newton's method has finished, and of any other."""
_FLAT = 1e-14
_MAGNIFIED = 100.0
"""So that the answer to a force of the size of rounding stands out from the rounding."""
_MOST_SIFTED = 60


def by_program(term: Conic, start: Floats, ids: Sequence[str]) -> Optimum:
    def conflict() -> str:
        if term.share is not None:
            return _overuse(term, term.share)
        return apart(lambda rows: _joined(term, rows, costs=False), ids)

    return minimisers(_joined(term, list(range(len(ids)))), start, conflict)


def minimisers(stepper: Stepper, start: Floats, conflict: Callable[[], str]) -> Optimum:
    """Of a joined program. `conflict` says why it has no point, as a clause."""
    try:
        best = stepper.step(start, 0.0)
    except NoSolution as error:
        if str(error) == "infeasible":
            raise Infeasible(conflict()) from None
        if str(error) == "unbounded":
            raise Unsolved(UNBOUNDED_BELOW) from None
        raise Unsolved(f"the solver gave up ({error})") from None
    point, solver = stepper.point, stepper.solver(0.0)
    assert point is not None
    units = solver.units()
    unit, fitted = (stepper.estimate(PrimalDual(one.u, one.y, False)) for one in (units, solver.units(point)))
    size = np.minimum(fitted, np.abs(best).max() or np.inf)
    if not point.exact:
        return Optimum(best, best, rounding_error=_ROUGH * size, complete=False)
    weight, rounding_error = units.cost / unit**2, _ROUNDING * size

    def near(x: Floats) -> Floats:
        """Proximal steps lead to a minimiser, which then meets the conditions of the first one. A point
        just short of it passes those too, so the steps go on until they stand still."""
        stepper.point, found = point, best
        with suppress(NoSolution):
            for share in (1e-1, 1e-1, 1e-4, 1e-4, 1e-7, 1e-7):
                before, x = x, stepper.step(x, share * weight)
                if solver.confirms(stepper.partner(stepper.point, point)):
                    found = x
                    if (np.abs(x - before) <= rounding_error).all():
                        break
        return found

    if (hessian := stepper.metric()).ndim == 2:
        forces = 10 * GRAIN * np.abs(hessian) @ np.abs(best)
        spread = np.abs(SplitHessian(hessian, _FLAT).inverse) @ forces
        if (spread > rounding_error).any():  # unless constraints hold the point in place
            rounding_error = np.maximum(rounding_error, np.minimum(spread, _yield(stepper, point, forces)))
    return Optimum.probed(best, rounding_error, near, fitted)


def _yield(stepper: Stepper, point: PrimalDual, forces: Floats) -> Floats:
    """How far the minimiser can be moved by these forces, one on each variable and of either sign."""
    solver, program, moves = stepper.solver(0.0), stepper.program, 0 * forces
    for force in np.diag(_MAGNIFIED * forces):
        solver.point = point
        try:
            moved = solver.solve(program.q + stepper.own.seen.T @ force, program.b)
        except NoSolution:
            return moves + np.inf
        moves += np.abs(stepper.estimate(moved) - stepper.estimate(point))
    return moves / _MAGNIFIED


def stacked(parts: Sequence[Compiled], costs: bool) -> Program:
    programs = [part.program for part in parts]
    return Program(
        costs * sparse.block_diag([one.p for one in programs], format="csr"),
        costs * np.concatenate([one.q for one in programs]),
        sparse.block_diag([one.a for one in programs], format="csr"),
        np.concatenate([one.b for one in programs]),
        [cone for one in programs for cone in one.cones],
    )


def _joined(term: Conic, rows: list[int], costs: bool = True) -> Stepper:
    """These agents as one, whose use is the sum of theirs, or whose copies of x are all equal."""
    parts, (lower, upper) = [term.programs()[row] for row in rows], term.limits()
    program, limits = stacked(parts, costs), (lower[rows].max(axis=0), upper[rows].min(axis=0))
    if term.share is not None:
        total = sparse.hstack([part.seen for part in parts], format="csr")
        return PriceStepper(Compiled(program, total, {}), *limits, term.share[rows].sum(axis=0))
    copies, width = sparse.block_diag([part.seen for part in parts], format="csr"), lower.shape[1]
    program = program.with_rows(
        copies[width:] - copies[:-width], np.zeros(copies.shape[0] - width), "ZeroConeT"
    )
    return Stepper(Compiled(program, copies[:width], {}), *limits)


def apart(sets: Callable[[list[int]], Stepper], ids: Sequence[str]) -> str:
    """Leaves out one agent after another, for as long as the rest still have no point in common.

    `sets` joins some agents' programs, without their costs.
    """
    rows = list(range(len(ids)))
    for row in rows.copy() if len(rows) <= _MOST_SIFTED else ():
        try:
            if others := [other for other in rows if other != row]:
                joined = sets(others)
                joined.step(np.zeros(joined.own.seen.shape[0]), 1.0)
        except NoSolution as error:
            rows = others if str(error) == "infeasible" else rows
    return f"the constraints of {agents_named([ids[row] for row in rows])} have no point in common"


def _overuse(term: Conic, share: Floats) -> str:
    """With no costs and a fine of 1 for each unit, the agents miss their shares by as little as they can."""
    fines = np.ones_like(share)
    stepper = _joined(replace(term, lower=-fines, upper=fines), list(range(len(fines))), costs=False)
    what, total = "total" if term.exact else "limit", share.sum(axis=0)
    with suppress(NoSolution):
        stepper.step(0 * total, 0.0)
        misses = stepper.own.seen @ stepper.solution() - total
        misses = np.abs(misses) if term.exact else np.maximum(misses, 0)
        return (
            f"the {what} cannot be met, since the agents' own constraints make them miss it by "
            f"{misses.sum():.6g}{' in all' * (len(total) > 1)}"
            + (f", as{in_period(int(misses.argmax()), len(total))}" if len(total) > 1 else "")
        )
    return f"the {what} cannot be met within the agents' own constraints"
