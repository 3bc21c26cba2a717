"""What a run gives back in Python."""

import base64
import os
from collections.abc import Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tickmesh.coordinator.entries import Commit, Ending, Event
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.scenario import Scenario
from tickmesh.results import markup
from tickmesh.results.history import History

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """How a run ended. A run that diverges or fails raises nothing, so look at `status`.

    It has the keys of the JSON result as attributes, and these. `agents` are the ids still in the run, and
    `x` their estimates, agents × variables, with NaN for a variable that an agent does not keep. `history` is
    a `History`. Each of the `events` has `tick`, `seconds`, `kind`, `text` and `agents`. `scenario` is as it
    ran, with the rule and step that were chosen. In a notebook, it shows its verdict, figure and estimates.
    """

    def __init__(
        self, scenario: Scenario, ending: Ending, commits: Sequence[Commit], events: Sequence[Event]
    ) -> None:
        self._ending = ending
        outcome = ending.outcome
        self.scenario = scenario
        self.status, self.reason, self.ticks = outcome.status, outcome.reason, outcome.ticks
        self.error, self.disagreement, self.residual = outcome.error, outcome.disagreement, outcome.residual
        self.error_bound = outcome.error_bound
        self.cost, self.variables = outcome.cost, outcome.variables
        self.coefficients, self.scores = outcome.coefficients, outcome.scores
        self.standard_errors = outcome.standard_errors
        self.decisions = (
            None
            if outcome.decisions is None
            else {agent: np.array(own) for agent, own in outcome.decisions.items()}
        )
        self.shared = outcome.shared and {name: np.array(value) for name, value in outcome.shared.items()}
        self.local = (
            None
            if outcome.local is None
            else {
                agent: {name: np.array(value) for name, value in own.items()}
                for agent, own in outcome.local.items()
            }
        )
        self.lost, self.left, self.suspects = outcome.lost, outcome.left, outcome.suspects
        self.epochs, self.notes = outcome.epochs, outcome.notes
        self.seconds: dict[str, float] = outcome.seconds.model_dump()
        self.traffic: dict[str, int] = outcome.traffic.model_dump()
        present = np.flatnonzero(~np.isnan(ending.x).all(axis=1))
        self.agents = [ending.ids[number] for number in present.tolist()]
        self.x = ending.x[present]
        """A row for each of `agents`, who are those still in the run."""
        self.history = History(ending.ids, commits)
        self.events = list(events)

    @cached_property
    def estimates(self) -> dict[str, Floats]:
        """The rows of `x`, by id."""
        return dict(zip(self.agents, self.x, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        return self._ending.document()

    def plot(self, path: str | os.PathLike[str] | None = None, *, variable: int = 0) -> "Figure":
        """One variable's estimates, error and disagreement over time. `path` saves it: SVG, PNG or PDF."""
        from tickmesh.output.style import save
        from tickmesh.results.figures import run_figure

        figure = run_figure(self._ending, self.scenario, self.history, self.events, variable)
        if path is not None:
            save(figure, Path(path))
        return figure

    def _repr_html_(self) -> str:
        from tickmesh.output.style import render

        labels, values = zip(*markup.facts(self._ending.outcome, self.scenario), strict=True)
        picture = base64.b64encode(render(self.plot(), "svg")).decode()
        tables = markup.answer(self._ending, self.scenario, 20)
        tables["Estimates"] = markup.estimates_table(self._ending, self.scenario, 20)
        details = "".join(f"<details><summary>{key}</summary>{one}</details>" for key, one in tables.items())
        return (
            # The classes keep notebooks from reading a `$` in a name as mathematics.
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{self.status}</b>. {escape(self.reason)}</p>'
            f"{markup.table(labels, [values])}"
            f'<img alt="Estimates, error and disagreement by tick" src="data:image/svg+xml;base64,{picture}">'
            f"{details}</div>"
        )

    def __repr__(self) -> str:
        return f"<Result {self.status} at tick {self.ticks}: {self.reason}>"
