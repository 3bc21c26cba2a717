"""A run's answer in the problem's own terms, as every page states it."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from tickmesh.coordinator.dashboard.panel import PanelTable
from tickmesh.coordinator.entries import Ending
from tickmesh.coordinator.verdict.estimator import Measurement
from tickmesh.protocol.scenario import Scenario


def variable_names(ending: Ending, scenario: Scenario | None, most: int | None = None) -> list[str]:
    """What the first so many numbers of an estimate are. None shares a name with a different value."""
    outcome, dimension = ending.outcome, ending.x.shape[1]
    places = range(dimension)[:most]
    if outcome.decisions is not None and not outcome.variables:
        return ["price" + f" in period {place + 1}" * (dimension > 1) for place in places]
    names = (outcome.variables or [f"x[{place}]" if dimension > 1 else "estimate" for place in places])[:most]
    standardised = scenario is not None and bool(scenario.objective.params.get("standardize"))
    return [name + " (standardised)" * standardised for name in names]


def answer_tables(
    ending: Ending, scenario: Scenario | None, most: int, called: Callable[[str], str], digits: int = 8
) -> list[PanelTable]:
    """Each has at most so many rows. Where agents differ, a value is their median."""
    outcome = ending.outcome
    unit, decision_unit = (scenario.unit, scenario.decision_unit) if scenario else (None, None)

    def text(value: Any) -> str:
        flat = np.ravel(value).tolist()
        return ", ".join([*(f"{one:.{digits}g}" for one in flat[:most]), *["…"] * (len(flat) > most)])

    def table(
        title: str, columns: list[str], rows: Iterable[Sequence[Any]], size: int, unit: str | None = None
    ) -> PanelTable:
        shown = [
            [name, *(text(one) + f" {unit}" * bool(unit) for one in values)]
            for name, *values in islice(rows, most)
        ]
        return PanelTable(title + f": the first {most:,} of {size:,}" * (size > most), columns, shown)

    tables = []
    if coefficients := outcome.coefficients:
        errors = [outcome.standard_errors] if outcome.standard_errors else []
        rows = ([name, value, *(one[name] for one in errors)] for name, value in coefficients.items())
        columns = ["feature", "coefficient", *["standard error"] * len(errors)]
        tables.append(table("Coefficients, in the data's own units", columns, rows, len(coefficients)))
    elif outcome.shared:
        tables.append(
            table("Shared variables", ["name", "value"], outcome.shared.items(), len(outcome.shared), unit)
        )
    elif scenario is None or scenario.basis is None:  # in a subspace, each agent has an answer of its own
        x = ending.x[:, :most]
        held = np.flatnonzero(~np.isnan(x).all(axis=0))
        names, values = variable_names(ending, scenario, most), np.nanmedian(x[:, held], axis=0)
        pairs = ((names[place], value) for place, value in zip(held.tolist(), values, strict=True))
        tables += [table("Answer", ["name", "value"], pairs, ending.x.shape[1], unit)] * bool(len(held))
    if decisions := outcome.decisions:
        periods = min(len(next(iter(decisions.values()))), most)
        columns = [f"period {place + 1}" for place in range(periods)] if periods > 1 else ["amount"]
        rows = ([f"agent {called(agent)}", *own[:most]] for agent, own in decisions.items())
        tables.append(table("Decisions", ["agent", *columns], rows, len(decisions), decision_unit))
    return tables


def progress(measurement: Measurement, unit: str | None) -> tuple[bool, str]:
    """Whether the agents have converged at this sample, and a sentence that says how far they are."""
    bound, suffix = measurement.bound, f" {unit}" if unit else ""
    if measurement.impossible:
        return False, f"The problem has no solution: {measurement.impossible}."
    if measurement.stationary and measurement.near and bound is not None:
        return True, f"Converged: the agents are within {bound:.2g}{suffix} of the optimum."
    apart = "agree" if measurement.agreed else f"differ by {measurement.disagreement:.2g}{suffix}"
    if bound is None:
        return False, f"The agents {apart}. Their distance from the optimum is not known here."
    return False, f"Not converged: the agents {apart}, and may be {bound:.2g}{suffix} from the optimum."
