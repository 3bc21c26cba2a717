"""What a node reports about its block at the end of a window, and what it answers when asked for more."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickmesh.nodes.engine.block import LocalBlock
from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.engine.exchange import CompiledExchange
from tickmesh.nodes.host import coupled
from tickmesh.nodes.solvers.metric_prox import own_metric
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import Answer, Question, Sample, Witness
from tickmesh.protocol.readout import Readout
from tickmesh.protocol.scenario import plain


def _size(array: Floats) -> float:
    """The largest magnitude, kept finite for the wire."""
    size = max(float(array.max(initial=0)), -float(array.min(initial=0)))
    return size if size < limits.MAGNITUDE else limits.MAGNITUDE


def take_sample(engine: Engine, with_curvature: bool, with_hessian: bool) -> Sample:
    """The estimates, the exact gradients there, and the evidence on which agents are suspected."""
    if engine.assign.pooling is not None:
        return _site_sample(engine)
    block, x, cost = engine.block, engine.state.x, engine.block.solver.cost
    sample = Sample(epoch=engine.assign.epoch, tick=engine.tick, answers=True)
    sample.measured = not block.objective.implements("curvature")
    sample.sampled = block.objective.sampled()
    size = _size(x)
    if size >= limits.MAGNITUDE:
        return sample
    low, high = block.solver.subgradients(block.spread(x), max(engine.assign.tolerance, 1e-14 * size))
    if high is None and _size(low) >= limits.MAGNITUDE:
        if engine.assign.endless:
            engine.require_finite(block.keep(low))
        return sample
    sample.x = x
    sample.gradient = block.keep(low if high is None else _finite(low))
    sample.gradient_high = None if high is None else block.keep(_finite(high))
    if cost.coupling is None:
        sample.readout = _readout(block, block.spread(x))
    else:
        sample.gradient, sample.penalty = map(_finite, coupled.last_step(engine))
        sample.readout = _packed(coupled.solution(engine))
    if with_curvature:
        sample.curvature = _finite(np.column_stack(block.objective.curvature()))
    if with_hessian and (hessian := own_metric(block.solver, x)) is not None:
        sample.hessian, sample.parabolic = _finite(hessian), cost.smooth is not None and cost.smooth.quadratic
    sample.motion = _motion(engine)
    sample.shift = _size(x - engine.before.x)
    if (watched := engine.watched) is not None and not engine.rule.on_tree:
        debts = [one.ledger.largest_debt() for one in engine.exchanges if one.ledger is not None]
        sample.debt = _size(np.array(debts))
        sample.witness = _witness(engine, watched)
    return sample


def _site_sample(engine: Engine) -> Sample:
    """Only what the root has sent down, and what it has learned of the totals."""
    x, searches = engine.state.x, engine.state.rounds.searches.values()
    sample = Sample(epoch=engine.assign.epoch, tick=engine.tick, x=x if _size(x) < limits.MAGNITUDE else None)
    sample.motion, sample.shift = _motion(engine), _size(x - engine.before.x)
    sample.readout = next((Readout(pooled=search.found) for search in searches), None)
    return sample


def _readout(block: LocalBlock, x: Floats) -> Readout | None:
    fields = block.solver.report(x)
    if block.objective.implements("value"):
        with suppress(Exception):  # no rule needs it, so a user's may fail without ending the run
            values = np.asarray(block.objective.value(x), dtype=float).reshape(len(x), 1)
            if np.isfinite(values).all():
                fields["values"] = values
    return _packed(fields)


def _packed(fields: dict[str, Any]) -> Readout | None:
    for key, field in fields.items():
        fields[key] = field if key == "local" else _finite(field)
    return Readout(**fields) if fields else None


def by_agent(engine: Engine, rows: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Each agent's part of an array that has the block's rows, as a vector."""
    agents = engine.assign.agents
    ends = np.searchsorted(engine.block.agent_of_row, np.arange(len(agents) + 1))
    return {agent: rows[ends[row] : ends[row + 1]].ravel() for row, agent in enumerate(agents)}


def decided(engine: Engine) -> dict[str, Any]:
    """What a node tells its own plant beside the estimates: `decisions` and `local` by agent, and `shared`
    by name."""
    if engine.assign.shared is None:
        fields, named = engine.block.solver.report(engine.block.spread(engine.state.x)), {}
    else:
        fields, named = coupled.solution(engine), {"shared": coupled.shared_values(engine)}
    return named | {
        key: dict(zip(engine.assign.agents, plain(fields[key]), strict=True))
        for key in ("decisions", "local")
        if key in fields
    }


def answer(engine: Engine, question: Question) -> Answer:
    """The summed slopes at each point, of the agents whose row of the span is not zero.

    Where a cost is undefined, they are infinite.
    """
    if engine.assign.shared is not None:
        return coupled.envelope_slopes(engine, question)
    solver, tolerance = engine.block.solver, engine.assign.tolerance
    span, counted = question.span, question.span.any(axis=1, keepdims=True)
    sums = np.empty((3, *question.points.shape))
    for place, point in enumerate(question.points):
        x, high, sizes = span @ point.reshape(span.shape[1], -1), None, None
        try:
            if solver.cost.nonseparable:
                low, sizes = solver.envelope(x, tolerance)
            else:
                low, high = solver.subgradients(x, 0.0)
        except (ArithmeticError, ValueError):
            sums[:, place] = np.inf
            continue
        low, high = (np.where(counted, side, 0) for side in (low, low if high is None else high))
        size = np.abs(span).T @ (np.abs(np.clip(0, low, high)) if sizes is None else sizes)
        sums[:, place] = (span.T @ low).ravel(), (span.T @ high).ravel(), size.ravel()
    low, high, size = _finite(sums)
    return Answer(key=question.key, low=low, high=high, size=size)


def _motion(engine: Engine) -> float:
    """The largest change in the last tick. A misbehaving agent's unused state may drift for ever."""
    changes = [
        np.subtract(new, old, dtype=float)
        for name, new, old in zip(engine.state._fields, engine.state, engine.before, strict=True)
        if name not in engine.rule.restless
    ]
    if len(rows := engine.misbehaviours.dishonest_rows(engine.tick)):
        for change in changes:
            if change.ndim and len(change) == engine.links.height:
                change[rows] = 0
            elif change.ndim and len(change) == engine.links.count:
                change[np.isin(engine.links.owner, rows)] = 0
    return max(map(_size, changes))


def _finite(array: Floats) -> Floats:
    return np.fmax(np.fmin(array, limits.MAGNITUDE), -limits.MAGNITUDE)


def _witness(engine: Engine, exchange: CompiledExchange) -> Witness:
    first = next(iter(exchange.columns.values()))
    # Unequal weights, so that a lie cannot hide by moving two coordinates in opposite directions.
    weights = 1 + np.arange(first.stop - first.start) / (first.stop - first.start)
    links, timely = engine.links, exchange.faithful(engine.tick - 1)
    if links.hears is not None:
        timely &= links.hears[links.exposed, 0]
    return Witness(
        links=links.exposed,
        heard=_finite((exchange.transit.newest[:, first] * weights).sum(axis=1)),
        said=_finite((exchange.transit.meant[:, first] * weights).sum(axis=1)),
        timely=timely.astype(np.int64),
    )
