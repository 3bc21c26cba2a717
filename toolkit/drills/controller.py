"""Asks the nodes of an endless run as a `Client` does, and holds each trusted value against the optimum."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from tickmesh.drills.exact import Minimisers
from tickmesh.drills.problems import Costs
from tickmesh.drills.schedules import Schedule
from tickmesh.drills.virtual import VirtualNetwork
from tickmesh.nodes.agreement import majority
from tickmesh.nodes.host.health import output
from tickmesh.nodes.trust import Agreed, Judge, NotReady, View
from tickmesh.protocol.arrays import Floats

_EVERY, _MAX_AGE = 0.03, 5.0


class Controller:
    """A value without a bound promises nothing of the optimum, and need only be finite."""

    def __init__(self, schedule: Schedule, network: VirtualNetwork) -> None:
        self.failure: str | None = None
        self.answer: Agreed | NotReady = NotReady("it has not asked.")
        self.checked = 0
        self._schedule, self._network = schedule, network
        self._versions: list[tuple[str, Costs]] = [("", schedule.costs)]
        """Each with the agent whose reading made it."""
        self._solved: dict[tuple[int, ...], Minimisers | None] = {}
        self._declared = max((change["tick"] for change in schedule.scenario.get("changes", ())), default=-1)
        network.timeline.after(_EVERY, self._poll)

    def has_put(self, agent: str, costs: Costs) -> None:
        self._versions.append((agent, costs))
        self._ask()

    def _poll(self) -> None:
        self._ask()
        self._network.timeline.after(_EVERY, self._poll)

    def _ask(self) -> None:
        nodes, now = self._network.nodes, self._network.timeline.now
        with np.errstate(all="ignore"):
            views = {name: output(node.host, now) for name, node in nodes.items() if node.answers}
            judge = Judge(self._schedule.scenario["run"]["tolerance"], majority(len(nodes)), _MAX_AGE)
            try:
                agreed = self.answer = judge.trusted(views)
            except NotReady as why:
                self.answer = why
                return
        if not np.isfinite(agreed.value).all():
            self.failure = self.failure or f"false trust: at {now:.2f} s a value was not finite"
        views = {name: view for name, view in views.items() if name in agreed.agents}
        if agreed.error_bound is None or any(view["tick"] <= self._declared for view in views.values()):
            return
        if not (optima := list(self._optima(agreed.agents))):
            return
        x, self.checked = self._whole(agreed.value, list(views.values())), self.checked + 1
        if (away := min(_beyond_rounding(x, one) for one in optima)) > min(
            judge.tolerance, agreed.error_bound
        ):
            self.failure = self.failure or (
                f"false trust: at {now:.2f} s a value was {away:.1e} from the optimum, with the bound "
                f"{agreed.error_bound:.1e}"
            )

    def _whole(self, value: Floats, views: list[View]) -> Floats:
        """NaN for the variables that none of these nodes keeps."""
        if not (kept := [numbers for view in views for numbers in view.get("variables", {}).values()]):
            return value
        x = np.full(self._schedule.costs.whole().start().shape[1], np.nan)
        x[np.unique(np.concatenate(kept))] = value
        return x

    def _optima(self, heard: list[str]) -> Iterator[Minimisers | None]:
        """A client cannot know whether the nodes that it does not hear still count, or have new readings."""
        schedule, version = self._schedule, len(self._versions) - 1
        hosts = [node.host for name, node in self._network.nodes.items() if name not in heard]
        others = [host.engine.assign.agents if host.engine else host.agents for host in hosts]
        if schedule.costs.pinned:
            last = len(schedule.changes) + 2 * len(schedule.spikes)
            if (
                version == last
                and sorted(map(schedule.agents.index, heard)) == schedule.honest()
                and not hosts
            ):
                yield schedule.costs.minimisers(schedule.honest())
            return
        while True:
            changed, costs = self._versions[version]
            for some in (some for count in range(len(others) + 1) for some in combinations(others, count)):
                rows = sorted(schedule.agents.index(agent) for node in (heard, *some) for agent in node)
                if (key := (version, *rows)) not in self._solved:
                    self._solved[key] = costs.minimisers(rows)
                yield self._solved[key]
            if not version or changed in heard:
                return
            version -= 1


def _beyond_rounding(x: Floats, minimisers: Minimisers | None) -> float:
    if minimisers is None:
        return np.inf
    offset = np.abs(minimisers.offset(x[None])) - minimisers.rounding - minimisers.doubt
    return float(np.linalg.norm(np.maximum(offset, 0)))
