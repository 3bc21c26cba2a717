"""The central solution, against which a run's `error` is measured.

It takes the costs' own gradients and terms, and none of the rules' code. Only `programs` shares a solver with
the nodes.
"""

from collections.abc import Sequence

import numpy as np

from tickmesh.central.multipliers import with_projections, with_separable_terms
from tickmesh.central.newton import newton
from tickmesh.central.optimum import Infeasible, Optimum, Unsolved
from tickmesh.central.special import by_bisection, sparse_solution
from tickmesh.central.summed import Summed, some_agents
from tickmesh.coordinator.plan import Impossible, Reference
from tickmesh.coordinator.verdict.conflicts import crossed_limits
from tickmesh.coordinator.verdict.estimator import span_of
from tickmesh.nodes.costs.cost import Cost, Smooth
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.constrained import bare
from tickmesh.nodes.objectives.coupled import Coupled
from tickmesh.nodes.registry import describe
from tickmesh.nodes.solvers.conic_term import Conic
from tickmesh.protocol.arrays import GRAIN, Floats, Ints

_MOST_VARIABLES = 3000


def optimum_among(objective: Objective, numbers: Ints, basis: Floats | None = None) -> Optimum | None:
    """For the summed cost of these agents. `basis` has a row for every agent, chosen or not."""
    return central_solution(some_agents(objective, numbers), None if basis is None else basis[numbers])


def reference_for(
    objective: Objective, numbers: Ints, basis: Floats | None = None, ids: Sequence[str] = ()
) -> Reference | str:
    names = [ids[number] for number in numbers.tolist()] if ids and cost_of(objective).restricted else ()
    if isinstance(objective, Coupled):
        from tickmesh.central.coupled import coupled_reference  # it loads cvxpy

        return coupled_reference(objective, numbers, names or list(map(str, numbers)))
    try:
        optimum = solved(some_agents(objective, numbers), None if basis is None else basis[numbers], names)
    except Unsolved as why:
        return Impossible(why) if isinstance(why, Infeasible) else str(why)
    return Reference(optimum.offset, optimum.rounding_error, optimum.sound, optimum.complete)


def central_solution(objective: Objective, basis: Floats | None = None) -> Optimum | None:
    """None if the summed cost has no minimiser, or none can be found and confirmed."""
    try:
        return solved(objective, basis)
    except Unsolved:
        return None


def solved(objective: Objective, basis: Floats | None, ids: Sequence[str] = ()) -> Optimum:
    """`ids` name the agents whose constraints conflict."""
    if (cost := cost_of(objective)).coupling is not None:
        raise Unsolved("the agents have no one x")
    with np.errstate(all="ignore"):
        try:
            if basis is None and cost.restricted:
                ids = ids or list(map(str, range(len(objective.start()))))
                _require_feasible(cost, ids)
                if cost.nonseparable:
                    return _nonseparable(objective, cost, ids)
            return (basis is None and _special(objective, cost)) or _by_newton(objective, cost, basis)
        except (ArithmeticError, ValueError) as error:  # a cost need not be defined wherever a search looks
            raise Unsolved(f"the search met {describe(error)}") from None


def _require_feasible(cost: Cost, ids: Sequence[str]) -> None:
    """Finds the conflicts that show without solving."""
    box, market = cost.box, cost.market
    if why := (box and crossed_limits(ids, box.lower, box.upper)) or (market and market.shortage(box)):
        raise Infeasible(why)


def _nonseparable(objective: Objective, cost: Cost, ids: Sequence[str]) -> Optimum:
    """Conic programs can be joined into one. Any other term is known only by its proximal step."""
    match cost.terms:
        case (Conic() as programs,):
            from tickmesh.central.programs import by_program

            return by_program(programs, bare(objective).start()[0], ids)
    return with_projections(objective, ids)


def _special(objective: Objective, cost: Cost) -> Optimum | None:
    """For consensus on a cost whose form spares a dense Hessian: closed, sparse or separable."""
    start, smooth = objective.start(), cost.smooth
    if (corners := cost.minimisers()) is not None:
        return Optimum(*corners, rounding_error=_rounding_error_of(objective, corners[0]))
    if smooth and smooth.sparse and not cost.terms and start.shape[1] > _MOST_VARIABLES:
        point, _, rounding_error = sparse_solution(smooth.sparse, start.shape[1])
        return Optimum(point, point, rounding_error=rounding_error)
    if smooth and (smooth.exact_hessian or smooth.gradient_error or not _seems_separable(smooth, start)):
        return None
    low, high, rounding_error = by_bisection(objective)
    if smooth and not _seems_separable(smooth, np.broadcast_to(np.clip(0, low, high), start.shape)):
        return None
    return Optimum(low, high, rounding_error=rounding_error)


def _by_newton(objective: Objective, cost: Cost, basis: Floats | None) -> Optimum:
    start = objective.start()
    if cost.form == "nonsmooth":
        raise Unsolved("the costs have only subgradients, and there is a constraint")
    span = np.ones((len(start), 1)) if basis is None else span_of(basis)
    if not 0 < span.shape[1] * start.shape[1] <= _MOST_VARIABLES:
        raise Unsolved(f"it is found for up to {_MOST_VARIABLES:,} variables")
    summed, first = Summed(objective, span), np.linalg.lstsq(span, start)[0].ravel().astype(float)
    point, flat, rounding_error = (
        with_separable_terms(summed, cost, first) if cost.terms else newton(summed, first)
    )
    # With kinks, the minimisers end somewhere along the flat directions. A Hessian from differences may
    # miss that the point lies at the edge of a flat stretch.
    sound, complete = not (cost.terms and flat.size), summed.exact_hessian
    if basis is not None:
        point, flat = summed.rows(point), (span @ flat.reshape(span.shape[1], -1)).reshape(start.size, -1)
        rounding_error = np.abs(span) @ rounding_error.reshape(span.shape[1], -1)
    return Optimum(point, point, flat, rounding_error, sound, complete)


def _rounding_error_of(objective: Objective, point: Floats) -> Floats:
    """For a closed form: its own rounding, and that of the pulls which cancel in it."""
    rounding_error: Floats = GRAIN * np.abs(point)
    if objective.form() == "smooth" and (stiffness := objective.curvature()[1].sum()) > 0:
        pulls = np.abs(objective.gradient(np.broadcast_to(point, objective.start().shape)))
        rounding_error = rounding_error + GRAIN * np.einsum("ij->j", pulls) / stiffness
    return rounding_error


def _seems_separable(smooth: Smooth, near: Floats) -> bool:
    """Whether, in trials, each variable's slope depends on that variable alone."""
    random, places = np.random.default_rng(0), np.arange(near.shape[1])
    for scale in (1.0, 1e3, 1e-3, 1e-7, 1e-11):
        x = near + scale * random.normal(size=near.shape)
        slopes = smooth.gradient(x)
        for bit in range((near.shape[1] - 1).bit_length()):  # any two places differ in some bit
            moved = (places >> bit) % 2 == 1
            if not np.array_equal(smooth.gradient(x + scale * moved)[:, ~moved], slopes[:, ~moved]):
                return False
    return True
