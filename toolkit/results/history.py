"""The samples of a run, as arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tickmesh.coordinator.dashboard.series import one_variable
from tickmesh.coordinator.entries import Commit, HistoryPoint
from tickmesh.protocol.arrays import Floats, Ints


class History:
    """The samples of a run, as arrays with an entry for each. NaN stands for what is not known.

    `ticks`, `epochs` and `seconds` say when; `run.window = 1` samples every tick. `error`, `disagreement`,
    `residual` and `cost` are as in the result, and `debt` is the most that the ledger owed on a link.
    `messages`, `numbers`, `bytes`, `late` and `refused` are totals so far. `agents` are all that were ever in
    the run.
    """

    def __init__(self, agents: Sequence[str], commits: Sequence[Commit]) -> None:
        self.agents = agents
        """Every agent that was ever in the run, in the order of `x`."""
        self._commits = list(commits)
        self.dimension: int = commits[-1].x.shape[1] if commits else 0
        table = np.array([commit.point for commit in commits], dtype=float).reshape(
            -1, len(HistoryPoint._fields)
        )
        column: dict[str, Floats] = dict(zip(HistoryPoint._fields, table.T, strict=True))
        self.ticks, self.epochs = column["tick"].astype(int), column["epoch"].astype(int)
        self.seconds, self.debt, self.cost = column["seconds"], column["debt"], column["cost"]
        self.error, self.disagreement, self.residual = (
            column["error"],
            column["disagreement"],
            column["residual"],
        )
        self.messages, self.numbers, self.bytes = (
            column[name].astype(int) for name in ("messages", "numbers", "bytes")
        )
        self.late, self.refused = column["late"].astype(int), column["refused"].astype(int)

    def __len__(self) -> int:
        return len(self._commits)

    @cached_property
    def x(self) -> Floats:
        """The estimates: samples × agents × variables."""
        x = np.full((len(self), len(self.agents), self.dimension), np.nan)
        for sample, commit in zip(x, self._commits, strict=True):
            sample[: len(commit.x), : commit.x.shape[1]] = commit.x
        return x

    def thinned(self, variable: int, most: int) -> tuple[Ints, Floats]:
        """The ticks of at most so many evenly spaced samples, and one variable there: samples × agents."""
        held = [commit for commit in self._commits if len(commit.x)]
        held = [held[index] for index in np.linspace(0, len(held) - 1, min(most, len(held)), dtype=int)]
        ticks = np.array([commit.point.tick for commit in held], dtype=np.int64)
        return ticks, one_variable(held, variable, len(self.agents))
