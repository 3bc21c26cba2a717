"""What a run's estimates mean, in the terms in which its problem was stated."""

from dataclasses import dataclass, field, replace

import numpy as np

from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.readouts import Readouts
from tickmesh.nodes.costs.cost import Market
from tickmesh.nodes.objectives.constrained import Constraint
from tickmesh.nodes.objectives.dispatch import unmet_demand
from tickmesh.planning.data.inference import (
    dependence_note,
    standard_errors,
    summary_of_rows,
    summary_of_totals,
)
from tickmesh.planning.data.models import FittedModel
from tickmesh.planning.data.separation import saturates, separation
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import agents_named, in_period
from tickmesh.protocol.messages import Coding
from tickmesh.protocol.outcome import Outcome
from tickmesh.protocol.readout import PooledTotals


@dataclass
class Meaning:
    """Filled in as the objective is built."""

    variables: list[str] | None = None
    model: FittedModel | None = None
    market: Market | None = None
    constraint: Constraint | None = None
    consensus: bool = True
    """The agents seek one x, and no subspace."""
    units: dict[str, str] = field(default_factory=dict)
    """Those that the data's format fixes, under the scenario's keys for them."""

    @property
    def coding(self) -> Coding | None:
        return None if self.model is None else self.model.coding()

    def conclude(self, ending: Ending, readouts: Readouts | None, judged: Mask | None = None) -> Ending:
        """As `Plan.conclude`."""
        outcome, present = ending.outcome.model_copy(), np.asarray(~np.isnan(ending.x).all(axis=1))
        outcome.variables = outcome.variables or self.variables
        if self.model is not None and present.any():
            with np.errstate(all="ignore"):
                x = np.nan_to_num(np.nanmedian(ending.x[present], axis=0))  # which a stray agent cannot move
                self._read_out(self.model, x, outcome, readouts.pooled if readouts else None, judged)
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

    def _read_out(
        self,
        model: FittedModel,
        x: Floats,
        outcome: Outcome,
        totals: PooledTotals | None,
        judged: Mask | None,
    ) -> None:
        """Fills in the outcome's coefficients, scores and standard errors."""
        kept = None if judged is None or model.owners is None else judged[model.owners]
        if kept is not None and self.constraint is None and self.consensus:
            _name_separation(model, x, kept, outcome)
        optimal, scores = outcome.status == "optimal", {}
        if totals is not None and totals.centre is not None and totals.spread is not None:
            width = len(totals.centre) - model.intercept
            model = replace(model, scaling=(np.array(totals.centre[:width]), np.array(totals.spread[:width])))
        if model.standardize and model.scaling is None:  # the sites never got as far
            return
        if totals is not None and (optimal or np.array_equal(totals.point, x)):
            scores["training"] = model.score(totals.rows, totals.score)
        outcome.coefficients, outcome.scores = model.coefficients(x), scores | model.scores(x) or None
        if not optimal or outcome.coefficients is None or model.l2 or not self.consensus:
            return
        summary = None if totals is None else summary_of_totals(model, totals)
        if kept is not None:
            summary = summary_of_rows(model, x, kept)
        if summary is None:
            return
        outcome.notes = [*outcome.notes, *filter(None, [dependence_note(model, summary)])]
        if model.kind != "softmax" and not model.l1 and self._is_free(x, outcome.error_bound or 0.0):
            errors = standard_errors(model, x, summary, outcome.notes)
            if errors is not None:
                outcome.standard_errors = dict(zip(outcome.coefficients, errors.tolist(), strict=True))

    def _is_free(self, x: Floats, margin: float) -> bool:
        """Whether no constraint holds the fit."""
        if (constraint := self.constraint) is None:
            return True
        return constraint.projection is None and bool(
            ((constraint.lower < x - 2 * margin) & (x + 2 * margin < constraint.upper)).all()
        )


def _name_separation(model: FittedModel, x: Floats, kept: Mask, outcome: Outcome) -> None:
    """A slope that has faded into rounding can pass for a minimum, so this overrules `optimal` too."""
    optimal = outcome.status == "optimal"
    worth_asking = saturates(model, x) if optimal else outcome.status in ("settled", "unfinished", "diverged")
    if not (worth_asking and (why := separation(model, kept))):
        return
    outcome.reason, outcome.error, outcome.error_bound = (
        why if optimal else f"{outcome.reason} {why}",
        None,
        None,
    )
    outcome.status = "settled" if optimal else outcome.status


def reported_shortage(readouts: Readouts, honest: Mask) -> str | None:
    """What the nodes' own reports show of an unmet demand, where the planner does not know their costs."""
    demand, least, most = (readouts.rows(name) for name in ("demand", "least", "most"))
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
