"""What a run's estimates mean, in the terms in which its problem was stated."""

from dataclasses import dataclass, replace

import numpy as np

from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.readouts import Readouts
from tickmesh.coordinator.verdict.conflicts import in_period
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.objectives.convex import Resource
from tickmesh.nodes.objectives.dispatch import Dispatch
from tickmesh.planning.data.models import FittedModel
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import agents_named, listing


@dataclass
class Meaning:
    """Filled in as the objective is built."""

    variables: list[str] | None = None
    model: FittedModel | None = None
    objective: Objective | None = None

    def conclude(self, ending: Ending, tally: Readouts | None) -> Ending:
        outcome, present = ending.outcome.model_copy(), np.asarray(~np.isnan(ending.x).all(axis=1))
        outcome.variables = self.variables
        if self.model is not None and present.any():
            with np.errstate(all="ignore"):
                x = np.nan_to_num(np.nanmedian(ending.x[present], axis=0))  # which a stray agent cannot move
                outcome.coefficients, outcome.scores = self.model.coefficients(x), self.model.scores(x)
        if tally is not None:
            if (decisions := tally.rows("decisions")) is not None:
                rows = np.flatnonzero(present[: len(decisions)] & ~np.isnan(decisions).any(axis=1))
                outcome.decisions = {ending.ids[row]: decisions[row].tolist() for row in rows.tolist()}
                if outcome.status == "optimal" and (demand := tally.rows("demand")) is not None:
                    outcome.reason += _imbalance(decisions[rows], demand[rows])
            outcome.local = {
                ending.ids[row]: own for row, own in sorted(tally.local().items()) if present[row]
            } or None
        gone = np.isin(ending.ids, outcome.lost + outcome.left) if outcome.lost or outcome.left else None
        if gone is not None:
            outcome.reason += self._departed(gone, [ending.ids[row] for row in np.flatnonzero(gone).tolist()])
        return replace(ending, outcome=outcome)

    def _departed(self, gone: Mask, ids: list[str]) -> str:
        """An agent takes its demand or its share along. It is known only as the scenario states it."""
        objective, whose = self.objective, agents_named(ids)
        if isinstance(objective, Dispatch):
            demand = objective.demand[gone[: len(objective.demand)]].sum(axis=0)
            if not demand.any():
                return f" The scenario gives {whose} no demand, so none goes unserved."
            return (
                f" The demand of {whose}, {_amounts(demand)}, is no longer served; the rest meet their own."
            )
        if isinstance(objective, Resource):
            share = objective.share[gone[: len(objective.share)]].sum(axis=0)
            return f" The share of {whose}, {_amounts(share)}, stays set aside; the rest keep to their own."
        return ""


def _amounts(amounts: Floats) -> str:
    same = len(amounts) > 1 and not np.ptp(amounts)
    return (
        f"{amounts[0]:,.8g} in each period" if same else listing([f"{one:,.8g}" for one in amounts], most=6)
    )


def _imbalance(made: Floats, demand: Floats) -> str:
    """At the optimum, only a limit on the price leaves one."""
    excess = np.nansum(made - demand, axis=0)
    period = int(np.abs(excess).argmax())
    if abs(excess[period]) <= 1e-3 * np.nansum(np.abs(demand[:, period]) + np.abs(made[:, period])) + 1e-6:
        return ""
    what = "more is made than is needed" if excess[period] > 0 else "of the demand is not met"
    return f" At this price, {abs(excess[period]):,.6g} {what}{in_period(period, len(excess))}."
