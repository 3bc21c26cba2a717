"""Conic programs that are solved again and again, to the last digits. Only costs from cvxpy load this.

An interior-point solver starts afresh each time, and leaves an error of up to 1e-6 in the point. So Clarabel
only finds which constraints hold tight. Newton's method on the optimality conditions then finishes its
answer, and serves alone for as long as the data move little. Both see the program in equilibrated units.
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from tickmesh.nodes.solvers.conic_form import Cone, PrimalDual, Program
from tickmesh.nodes.solvers.equilibration import Equilibrator, Units
from tickmesh.nodes.solvers.kkt import Conditions
from tickmesh.protocol.arrays import Floats

__all__ = ["Cone", "NoSolution", "PrimalDual", "Program", "Solver"]

_REFINEMENTS = 3


class NoSolution(ArithmeticError):
    """Its text is 'infeasible', 'unbounded', or the solver's own word."""


class Solver:
    """For one program whose q and b change."""

    def __init__(self, program: Program) -> None:
        self._program, self._equilibrator = program, Equilibrator(program)
        self._scaled: _Scaled | None = None
        self.point: PrimalDual | None = None
        """The last answer, from which the next is sought."""

    def solve(self, q: Floats, b: Floats) -> PrimalDual:
        found = self.point and self._current(q, b).finished(self.point, q, b, patience=2)
        self.point = found or self._afresh(q, b)
        return self.point

    def confirms(self, point: PrimalDual) -> bool:
        q, b = self._program.q, self._program.b
        return self._current(q, b).finished(point, q, b, patience=0) is not None

    def units(self, fitted: PrimalDual | None = None) -> Units:
        """Those that it works in, or the nearest to them that fit a point."""
        q, b = self._program.q, self._program.b
        units = self._current(q, b).units
        return units if fitted is None else self._equilibrator.from_point(fitted, q, b, units)

    def curvature(self, point: PrimalDual, seen: Any) -> Floats:
        """The Hessian of the least cost, as a function of seen·u."""
        return self._current(self._program.q, self._program.b).curvature(point, seen)

    def _current(self, q: Floats, b: Floats) -> "_Scaled":
        return self._scaled or self._rescaled(self._equilibrator.from_data(q, b))

    def _rescaled(self, units: Units) -> "_Scaled":
        if self._scaled is None or not self._scaled.units.resembles(units):
            self._scaled = _Scaled(self._program, units)
        return self._scaled

    def _afresh(self, q: Floats, b: Floats) -> PrimalDual:
        """The data only suggest the units. Where they mislead, a rough answer shows better ones."""
        scaled = self._rescaled(self._equilibrator.from_data(q, b))
        rough = scaled.interior(q, b)
        for _ in range(_REFINEMENTS):
            if found := scaled.finished(rough, q, b, patience=8):
                return found
            before, scaled = scaled, self._rescaled(self._equilibrator.from_point(rough, q, b, scaled.units))
            if scaled is before:
                break
            try:
                rough = scaled.interior(q, b)
            except NoSolution as error:
                if str(error) == "infeasible":  # by a margin that the coarser units hid
                    raise
        return self._recentred(rough, scaled, q, b) or rough

    def _recentred(self, rough: PrimalDual, scaled: "_Scaled", q: Floats, b: Floats) -> PrimalDual | None:
        """Far from the origin, slacks are lost beside the point's own size. So solve for the correction."""
        if not scaled.finishes:
            return None
        nearby = q + self._program.p @ rough.u, b - self._program.a @ rough.u
        try:
            correction = _Scaled(self._program, self._equilibrator.from_data(*nearby)).interior(*nearby)
        except NoSolution:
            return None
        return scaled.finished(correction._replace(u=rough.u + correction.u), q, b, patience=8)


class _Scaled:
    """A program in other units. Its methods take and give everything in the original ones."""

    def __init__(self, program: Program, units: Units) -> None:
        self.units, self._program = units, units.program(program)
        self._conditions = Conditions(self._program)
        self.finishes = self._conditions.known

    def finished(self, point: PrimalDual, q: Floats, b: Floats, patience: int) -> PrimalDual | None:
        found = self._conditions.met(self.units.scaled(point), *self.units.data(q, b), patience)
        return found and self.units.unscaled(found)

    def curvature(self, point: PrimalDual, seen: Any) -> Floats:
        units = self.units
        unit = abs(seen) @ units.u
        moves = sparse.diags_array(1 / unit) @ seen @ sparse.diags_array(units.u)
        scaled = self._conditions.curvature(units.scaled(point), self._program.b, moves)
        hessian: Floats = scaled * units.cost / np.outer(unit, unit)
        return hessian

    def interior(self, q: Floats, b: Floats) -> PrimalDual:
        program, status, (q, b) = self._program, "", self.units.data(q, b)
        cones = [getattr(clarabel, cone.kind)(*cone.arguments) for cone in program.cones]
        upper, a = sparse.csc_matrix(sparse.triu(program.p)), sparse.csc_matrix(program.a)
        for tolerance, reach in ((1e-11, 0.99), (1e-8, 0.8)):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads, settings.max_step_fraction = False, 1, reach
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            solution = clarabel.DefaultSolver(upper, q, a, b, cones, settings).solve()
            if (status := str(solution.status)) in ("Solved", "AlmostSolved"):
                return self.units.unscaled(PrimalDual(np.array(solution.x), np.array(solution.z), False))
        words = {"PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
        raise NoSolution(words.get(status.removeprefix("Almost"), status))
