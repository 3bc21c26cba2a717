"""What a run's estimates mean, in the terms in which its problem was stated."""

from dataclasses import dataclass, replace

import numpy as np

from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.readouts import Readouts
from tickmesh.nodes.costs.cost import Market
from tickmesh.nodes.objectives.dispatch import unmet_demand
from tickmesh.planning.data.models import FittedModel
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import agents_named, in_period


@dataclass
class Meaning:
    """Filled in as the objective is built."""

    variables: list[str] | None = None
    model: FittedModel | None = None
    market: Market | None = None

    def conclude(self, ending: Ending, readouts: Readouts | None) -> Ending:
        outcome, present = ending.outcome.model_copy(), np.asarray(~np.isnan(ending.x).all(axis=1))
        outcome.variables = self.variables
        if self.model is not None and present.any():
            with np.errstate(all="ignore"):
                x = np.nan_to_num(np.nanmedian(ending.x[present], axis=0))  # which a stray agent cannot move
                outcome.coefficients, outcome.scores = self.model.coefficients(x), self.model.scores(x)
        if readouts is not None:
            if (decisions := readouts.rows("decisions")) is not None:
                rows = np.flatnonzero(present[: len(decisions)] & ~np.isnan(decisions).any(axis=1))
                outcome.decisions = {ending.ids[row]: decisions[row].tolist() for row in rows.tolist()}
                if outcome.status == "optimal" and (demand := readouts.rows("demand")) is not None:
                    outcome.reason += _imbalance(decisions[rows], demand[rows])
            outcome.local = {
                ending.ids[row]: own for row, own in sorted(readouts.local().items()) if present[row]
            } or None
        if self.market is not None and (outcome.lost or outcome.left):
            gone = np.isin(ending.ids, outcome.lost + outcome.left)
            whose = agents_named([ending.ids[row] for row in np.flatnonzero(gone).tolist()])
            outcome.reason += f" {self.market.departure(gone, whose)}"
        return replace(ending, outcome=outcome)


def reported_shortage(readouts: Readouts, honest: Mask) -> str | None:
    """What the nodes' own reports show of an unmet demand, where the planner does not know their costs."""
    demand, least, most = (readouts.rows(field) for field in ("demand", "least", "most"))
    if demand is None or least is None or most is None:
        return None
    return unmet_demand(demand[honest], least[honest], most[honest])


def _imbalance(made: Floats, demand: Floats) -> str:
    """At the optimum, only a limit on the price leaves one."""
    excess = np.nansum(made - demand, axis=0)
    period = int(np.abs(excess).argmax())
    if abs(excess[period]) <= 1e-3 * np.nansum(np.abs(demand[:, period]) + np.abs(made[:, period])) + 1e-6:
        return ""
    what = "more is made than is needed" if excess[period] > 0 else "of the demand is not met"
    return f" At this price, {abs(excess[period]):,.6g} {what}{in_period(period, len(excess))}."
