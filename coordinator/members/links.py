"""The graph as it changes: the scenario's links, its `[[changes]]`, and the links that agents ask for."""

from collections.abc import Iterable, Sequence

import numpy as np

from tickmesh.coordinator.plan import LinkChange, Plan
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.messages import Neighbourhood

_MOST_REQUESTS = 2**62
"""It keeps a node that lies from using up the serial numbers."""


class Links:
    """Keeps each agent's last request. The graph follows from those and the schedule, taken in the order of
    their times, so it does not matter in which order nodes repeat theirs to a new coordinator."""

    def __init__(self, plan: Plan) -> None:
        self.base = plan.topology
        """The scenario's graph, with the agents that have joined on their first links."""
        self.requests: dict[str, Neighbourhood] = {}
        self.scheduled = {change.tick: change for change in plan.link_changes}
        """Without those that had to be skipped."""

    def request(self, agent: str, neighbours: Iterable[str], kept: Iterable[str], tick: int) -> Neighbourhood:
        """One that comes after all the others. It counts once it is among `requests`."""
        last = max(map(_time, self.requests.values()), default=(0, 0))
        return Neighbourhood(
            agent=agent,
            neighbours=list(neighbours),
            kept=list(kept),
            tick=max(tick, last[0]),
            serial=last[1] + 1,
        )

    def is_news(self, request: Neighbourhood) -> bool:
        """Whether one that a node says it was granted is later than what is known of its agent."""
        known = self.requests.get(request.agent)
        return request.serial < _MOST_REQUESTS and (known is None or _time(known) < _time(request))

    def graph(self, tick: int, trying: Sequence[Neighbourhood] = ()) -> Topology:
        """With the changes that are scheduled up to this tick, and all requests; `trying` has some more."""
        base, number = self.base, self.base.number
        steps: list[LinkChange | Neighbourhood] = [one for one in self.scheduled.values() if one.tick <= tick]
        requests = self.requests | {one.agent: one for one in trying}
        steps += (one for one in requests.values() if one.agent in number)
        if not steps:
            return base
        near: dict[int, set[int]] = {agent: set() for step in steps for agent in self._ends(step)}
        touched = np.isin(base.edges, list(near)).any(axis=1)

        def set_links(pairs: Iterable[Sequence[int]], linked: bool) -> None:
            for one, other in pairs:
                for own, far in ((one, other), (other, one)):
                    (set.add if linked else set.discard)(near.setdefault(own, set()), far)

        set_links(base.edges[touched].tolist(), True)
        for step in sorted(steps, key=_time):
            if isinstance(step, LinkChange):
                set_links(step.added.tolist(), True)
                set_links(step.removed.tolist(), False)
            else:
                agent, wanted, kept = number[step.agent], self._known(step.neighbours), self._known(step.kept)
                set_links([(agent, other) for other in near[agent] - kept], False)
                set_links([(agent, other) for other in wanted], True)
        pairs = np.array([(own, far) for own, others in near.items() for far in others], dtype=np.int64)
        return base.with_edges(np.concatenate([base.edges[~touched], pairs.reshape(-1, 2)]))

    def _ends(self, step: LinkChange | Neighbourhood) -> list[int]:
        if isinstance(step, LinkChange):
            return [*step.added.ravel().tolist(), *step.removed.ravel().tolist()]
        return [self.base.number[step.agent]]

    def _known(self, agents: Iterable[str]) -> set[int]:
        """After a coordinator's restart, some may have yet to join again."""
        return {self.base.number[agent] for agent in agents if agent in self.base.number}


def _time(step: LinkChange | Neighbourhood) -> tuple[int, int]:
    return step.tick, 0 if isinstance(step, LinkChange) else step.serial
