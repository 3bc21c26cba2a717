"""An agent's cvxpy problem as a conic program, and its proximal step. Only costs from cvxpy load this."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from tickmesh.nodes.solvers.conic import Cone, NoSolution, PrimalDual, Program, Solver
from tickmesh.nodes.solvers.equilibration import Equilibrator
from tickmesh.protocol.arrays import UNBOUNDED, Floats, Ints
from tickmesh.protocol.errors import InputError

_NEARER = 1e3
_KEPT = 2
COMPILING = threading.Lock()
"""Nodes may be threads of one process. cvxpy's numbering is not made for that."""
_MOST_CURVED = 100
_STRAIGHT = 1e-4
"""Of a variable's natural weight. A smaller curvature matters less than the kinks and constraints do."""

Weight = Floats | float
"""Of a proximal step: one number, one for each variable, or a symmetric matrix."""


class Compiled(NamedTuple):
    """An agent's problem as a conic program, and where the user's variables stand in it."""

    program: Program
    seen: Any
    """A sparse matrix that gives the variable which the agents share, from the program's own."""
    local: dict[str, Ints]
    """The places of the variables that the user has named."""

    def widened(self, width: int, costs: bool) -> "Compiled":
        """Its shared variable is padded with zeros. Without `costs`, only its constraints are left."""
        program, padding = self.program, sparse.eye_array(width, self.seen.shape[0], format="csr")
        program = program if costs else replace(program, p=0 * program.p, q=0 * program.q)
        return Compiled(program, padding @ self.seen, self.local)


def compiled(build: Callable[[Any], Any], dimension: int) -> Compiled:
    """`build` is given the shared variable."""
    with COMPILING:
        x = cvxpy.Variable(dimension)
        return compiled_around(build(x), [x])


def compiled_around(problem: Any, shared: list[Any]) -> Compiled:
    """The `shared` variables are laid end to end. A problem that maximises is turned round."""
    if not isinstance(problem, cvxpy.Problem):
        raise InputError(f"the function must return a cvxpy.Problem, not a {type(problem).__name__}.")
    if not problem.is_dcp():
        raise InputError("the problem breaks cvxpy's rules for convexity (DCP). It must be convex.")
    if _is_discrete(problem):
        raise InputError("the problem has integer variables or a FiniteSet. It must be convex.")
    named = [one for one in problem.variables() if one.name() != f"var{one.id}" and not one.is_complex()]
    dimension = sum(one.size for one in shared)
    shown = cvxpy.hstack([cvxpy.vec(one, order="C") for one in (*shared, *named)])
    # cvxpy may replace any variable. Where this plain copy ends up shows in the effect of a price on it.
    copy, price = cvxpy.Variable(shown.size), cvxpy.Parameter(shown.size, value=np.zeros(shown.size))
    sign = -1 if isinstance(problem.objective, cvxpy.Maximize) else 1
    goal = cvxpy.Minimize(sign * problem.objective.expr + price @ copy)
    whole = cvxpy.Problem(goal, [*problem.constraints, copy == shown])
    problem_data = partial(whole.get_problem_data, cvxpy.CLARABEL, ignore_dpp=not whole.is_dpp())
    with np.errstate(all="ignore"):
        data, _, inverse = problem_data()
        q, price.value = data["c"].copy(), np.arange(1.0, shown.size + 1)
        places = np.argsort(problem_data()[0]["c"] - q)[-shown.size :]
    p = sparse.csr_array(data["P"] if "P" in data else (len(q), len(q)))
    offset = float(inverse[-1]["offset"])
    program = Program(p, q, sparse.csr_array(data["A"]), data["b"], _cones(data["dims"]), offset)
    if not all(np.isfinite(part).all() for part in (p.data, q, program.a.data)) or np.isnan(program.b).any():
        raise InputError("the problem holds numbers that are not finite.")
    own = np.split(places, np.cumsum([dimension, *(one.size for one in named)]))[1:]
    local = {one.name(): part.reshape(one.shape) for one, part in zip(named, own, strict=False)}
    program = replace(program, b=np.clip(program.b, -1e30, 1e30))
    return Compiled(program, sparse.eye_array(len(q), format="csr")[places[:dimension]], local)


def _is_discrete(problem: Any) -> bool:
    """cvxpy makes a FiniteSet's integer variables only as it compiles, and Clarabel would then relax them.

    Either may also lie within an `indicator` or a `partial_optimize`.
    """
    parts, seen = [problem], set()
    while parts:
        if id(part := parts.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, cvxpy.FiniteSet):
            return True
        if isinstance(part, cvxpy.Variable) and (part.attributes["integer"] or part.attributes["boolean"]):
            return True
        parts += [part.objective, *part.constraints] if isinstance(part, cvxpy.Problem) else part.args
    return False


def _cones(sizes: Any) -> list[Cone]:
    """In the order of cvxpy's rows."""
    cones = [
        Cone.of("ZeroConeT", sizes.zero),
        Cone.of("NonnegativeConeT", sizes.nonneg),
        *(Cone.of("SecondOrderConeT", size) for size in sizes.soc),
        *(Cone("PSDTriangleConeT", side * (side + 1) // 2, (side,)) for side in sizes.psd),
        *[Cone("ExponentialConeT", 3, ())] * sizes.exp,
        *(Cone("PowerConeT", 3, (power,)) for power in sizes.p3d),
        *(Cone("GenPowerConeT", len(powers) + 1, (powers, 1)) for powers in getattr(sizes, "pnd", ())),
    ]
    return [cone for cone in cones if cone.size]


class Stepper:
    """Proximal steps of a program's least cost, as a function of the shared variable.

    A weight of 0 gives a minimiser.
    """

    def __init__(self, own: Compiled, lower: Floats, upper: Floats) -> None:
        self.own, self._spread = own, own.seen.T
        self.program = self._limited(lower, upper)
        self.point: PrimalDual | None = None
        self._solvers: dict[bytes, Solver] = {}

    def _limited(self, lower: Floats, upper: Floats) -> Program:
        rows, ends = sparse.vstack([-self.own.seen, self.own.seen], format="csr"), np.append(-lower, upper)
        finite = np.flatnonzero(ends < UNBOUNDED)
        return self.own.program.with_rows(rows[finite], ends[finite], "NonnegativeConeT")

    def _weighted(self, weight: Any) -> Program:
        return replace(self.program, p=self.program.p + self.own.seen.T @ weight @ self.own.seen)

    def _data(self, pull: Floats) -> tuple[Floats, Floats]:
        """`pull` is weight·z."""
        return self.program.q - self._spread @ pull, self.program.b

    def estimate(self, point: PrimalDual) -> Floats:
        estimate: Floats = self.own.seen @ point.u
        return estimate

    def partner(self, point: PrimalDual, other: PrimalDual) -> PrimalDual:
        """`point`, with the other's half of the optimality conditions."""
        return point._replace(y=other.y)

    def solver(self, weight: Weight) -> Solver:
        """Those of the last few weights are kept, with their factorisations."""
        key, size = np.asarray(weight, dtype=float).tobytes(), self.own.seen.shape[0]
        if (solver := self._solvers.pop(key, None)) is None:
            matrix = weight if np.ndim(weight) == 2 else sparse.diags_array(weight * np.ones(size))
            solver = Solver(self._weighted(sparse.csr_array(matrix)))
        self._solvers = dict([*self._solvers.items()][-_KEPT:]) | {key: solver}
        return solver

    def step(self, z: Floats, weight: Weight) -> Floats:
        """Whether it has a solution does not depend on z. But a liar can put z too far off for the solver.

        The step is then taken towards a nearer point in the same direction, and is not exact.
        """
        solver, here = self.solver(weight), 0 * z if self.point is None else self.estimate(self.point)
        solver.point, goal = self.point, z
        while True:
            try:
                found = solver.solve(*self._data(weight @ goal if np.ndim(weight) == 2 else weight * goal))
            except NoSolution:
                if not 1 < np.abs(goal - here).max() < np.inf:
                    raise
                goal = here + (goal - here) / _NEARER
            else:
                self.point = found if goal is z else found._replace(exact=False)
                return self.estimate(self.point)

    @cached_property
    def natural_weight(self) -> Floats:
        """For each variable, a weight of the order of the program's own numbers; 0 if they give none."""
        program = self.program
        return self.estimate(Equilibrator(program).weights(program.q, program.b))

    def metric(self) -> Floats:
        """The Hessian at the last step, with the natural weight for the variables in which it is straight.

        For many variables, it is only those weights.
        """
        weight = self.natural_weight
        if len(weight) > _MOST_CURVED:
            return weight
        assert self.point is not None
        hessian = self.solver(0.0).curvature(self.point, self.own.seen)
        curved = hessian.diagonal() > _STRAIGHT * weight
        return np.where(np.outer(curved, curved), hessian, np.diag(weight))

    def solution(self) -> Floats:
        """The program's own variables, after the last step."""
        assert self.point is not None
        return self.point.u[: len(self.own.program.q)]


class PriceStepper(Stepper):
    """The same for the dual: the shared variable is a use, and the estimate is its price.

    The price is the multiplier of the last rows, use = share + weight·(t − z) + over − under. Here t costs
    ½·weight·t², and so equals the price; `over` and `under` are bought and sold at the price's limits.
    """

    def __init__(self, own: Compiled, lower: Floats, upper: Floats, share: Floats) -> None:
        self._share = share
        super().__init__(own, lower, upper)

    def _limited(self, lower: Floats, upper: Floats) -> Program:
        size, ends = len(lower), np.append(-lower, upper)
        finite, unit = np.flatnonzero(ends < UNBOUNDED), sparse.eye_array(size)
        program = self.own.program.with_columns(np.append(ends[finite], np.zeros(size)))
        slacks = sparse.eye_array(len(finite), len(program.q), k=len(self.own.program.q))
        program = program.with_rows(-slacks, np.zeros(len(finite)), "NonnegativeConeT")
        traded = sparse.hstack([unit, -unit], format="csc")[:, finite]
        balance = sparse.hstack([self.own.seen, traded, sparse.csr_array((size, size))])
        return program.with_rows(balance, self._share, "ZeroConeT")

    def _weighted(self, weight: Any) -> Program:
        p, a, size = self.program.p, self.program.a, len(self._share)
        rows, columns = (sparse.eye_array(size, side, k=side - size) for side in a.shape)
        return replace(self.program, p=p + columns.T @ weight @ columns, a=a - rows.T @ weight @ columns)

    def _data(self, pull: Floats) -> tuple[Floats, Floats]:
        b = self.program.b.copy()
        b[-len(pull) :] -= pull
        return self.program.q, b

    def estimate(self, point: PrimalDual) -> Floats:
        return point.y[-len(self._share) :]

    def metric(self) -> Floats:
        """The dual's Hessian jumps whenever a use reaches a limit, and so is no guide."""
        return self.natural_weight

    def partner(self, point: PrimalDual, other: PrimalDual) -> PrimalDual:
        return point._replace(u=other.u)
