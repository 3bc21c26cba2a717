"""The central solution, against which a run's `error` is measured. It shares no code with the rules."""

from collections.abc import Sequence

import numpy as np

from tickmesh.central.optimum import Optimum
from tickmesh.central.projected import by_projections
from tickmesh.central.solvers import Infeasible, Summed, Unsolved, multipliers, newton, some_agents
from tickmesh.central.special import by_bisection, sparse_solution
from tickmesh.coordinator.plan import Impossible, Reference
from tickmesh.coordinator.verdict.conflicts import crossed_limits, unmet_demand
from tickmesh.coordinator.verdict.estimator import span_of
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.constrained import Constrained, bare
from tickmesh.nodes.objectives.convex import Convex
from tickmesh.nodes.objectives.dispatch import Dispatch
from tickmesh.nodes.objectives.function import Function
from tickmesh.nodes.objectives.sparse import SparseQuadratic
from tickmesh.nodes.objectives.stepped import Stepped
from tickmesh.nodes.registry import describe
from tickmesh.protocol.arrays import GRAIN, UNBOUNDED, Floats, Ints

_MOST_VARIABLES = 3000


def optimum_among(objective: Objective, numbers: Ints, basis: Floats | None = None) -> Optimum | None:
    """For the summed cost of these agents. `basis` has a row for every agent, chosen or not."""
    return central_solution(some_agents(objective, numbers), None if basis is None else basis[numbers])


def reference_for(
    objective: Objective, numbers: Ints, basis: Floats | None = None, ids: Sequence[str] = ()
) -> Reference | str:
    names = [ids[number] for number in numbers.tolist()] if ids and isinstance(objective, Stepped) else ()
    try:
        optimum = solved(some_agents(objective, numbers), None if basis is None else basis[numbers], names)
    except Unsolved as why:
        return Impossible(why) if isinstance(why, Infeasible) else str(why)
    return Reference(optimum.offset, optimum.blur, optimum.sound, optimum.complete)


def central_solution(objective: Objective, basis: Floats | None = None) -> Optimum | None:
    """None if the summed cost has no minimiser, or none can be found and confirmed."""
    try:
        return solved(objective, basis)
    except Unsolved:
        return None


def solved(objective: Objective, basis: Floats | None, ids: Sequence[str] = ()) -> Optimum:
    """`ids` name the agents whose constraints conflict."""
    with np.errstate(all="ignore"):
        try:
            if isinstance(objective, Stepped) and basis is None:
                return _constrained(objective, ids or list(map(str, range(len(objective.start())))))
            return _solved(objective, basis)
        except (ArithmeticError, ValueError) as error:  # a cost need not be defined wherever a search looks
            raise Unsolved(f"the search met {describe(error)}") from None


def _constrained(objective: Stepped, ids: Sequence[str]) -> Optimum:
    cost, endless = bare(objective), np.full((len(ids), 1), UNBOUNDED)
    constraint = objective.constraint if isinstance(objective, Constrained) else None
    lower, upper = (constraint.lower, constraint.upper) if constraint else (-endless, endless)
    if why := crossed_limits(ids, lower, upper):
        raise Infeasible(why)
    if isinstance(cost, Convex):
        from tickmesh.central.programs import by_program

        return by_program(cost, ids)
    if isinstance(cost, Dispatch) and (why := unmet_demand(cost.demand, *cost.reach(lower, upper))):
        raise Infeasible(why)
    if isinstance(objective, Constrained) and objective.tied():
        return by_projections(objective, ids)
    return _solved(objective, None)


def _solved(objective: Objective, basis: Floats | None) -> Optimum:
    start, form = objective.start(), objective.form()
    rough = isinstance(cost := bare(objective), Function) and cost.slopes == "differenced"
    if basis is None:
        if (box := objective.minimisers()) is not None:
            return Optimum(*box, blur=_blur_of(objective, box[0]))
        if isinstance(objective, SparseQuadratic) and start.shape[1] > _MOST_VARIABLES:
            point, _, blur = sparse_solution(objective)
            return Optimum(point, point, blur=blur)
        if form == "nonsmooth" or (
            not objective.implements("second_derivative") and not rough and _separate(objective, start)
        ):
            low, high, blur = by_bisection(objective)
            if form == "nonsmooth" or _separate(
                objective, np.broadcast_to(np.clip(0, low, high), start.shape)
            ):
                return Optimum(low, high, blur=blur)
    if form == "nonsmooth":
        raise Unsolved("the costs have only subgradients, and there is a constraint")
    span = np.ones((len(start), 1)) if basis is None else span_of(basis)
    if not 0 < span.shape[1] * start.shape[1] <= _MOST_VARIABLES:
        raise Unsolved(f"it is found for up to {_MOST_VARIABLES:,} variables")
    summed, first = Summed(objective, span), np.linalg.lstsq(span, start)[0].ravel().astype(float)
    point, flat, blur = (newton if form == "smooth" else multipliers)(summed, first)
    # With kinks, the minimisers end somewhere along the flat directions. A Hessian from differences may
    # miss that the point lies at the edge of a flat stretch.
    sound, complete = form == "smooth" or not flat.size, objective.implements("second_derivative")
    if basis is not None:
        point, flat = summed.rows(point), (span @ flat.reshape(span.shape[1], -1)).reshape(start.size, -1)
        blur = np.abs(span) @ blur.reshape(span.shape[1], -1)
    return Optimum(point, point, flat, blur, sound, complete)


def _blur_of(objective: Objective, point: Floats) -> Floats:
    """For a closed form: its own rounding, and that of the pulls which cancel in it."""
    blur: Floats = GRAIN * np.abs(point)
    if objective.form() == "smooth" and (stiffness := objective.curvature()[1].sum()) > 0:
        pulls = np.abs(objective.gradient(np.broadcast_to(point, objective.start().shape)))
        blur = blur + GRAIN * np.einsum("ij->j", pulls) / stiffness
    return blur


def _separate(objective: Objective, near: Floats) -> bool:
    """Whether, in trials, each variable's slope depends on that variable alone."""
    dice, places = np.random.default_rng(0), np.arange(near.shape[1])
    for scale in (1e-3, 1.0, 1e3):
        x = near + scale * dice.normal(size=near.shape)
        slopes = objective.gradient(x)
        for bit in range((near.shape[1] - 1).bit_length()):  # any two places differ in some bit
            moved = (places >> bit) % 2 == 1
            if not np.array_equal(objective.gradient(x + scale * moved)[:, ~moved], slopes[:, ~moved]):
                return False
    return True
