"""The agents without whom no epoch starts, and what a result says of those that it lacks.

All are expected at first, and when a run resumes. Later, those whose crash is over or whose node is replaced.
"""

from collections.abc import Sequence

import numpy as np

from tickmesh.coordinator.members.membership import Membership
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import agents_named, counted


class RollCall:
    """The agents that the next epoch waits for, and until when."""

    def __init__(self, members: Membership, timeout: float) -> None:
        self._members, self._timeout = members, timeout
        self.killed: list[Sequence[str]] = []
        """The nodes that were ended for a crash fault."""
        self._expected = np.arange(len(members.topology.ids))
        self._until: float | None = None
        self.adopted = False
        """The network has lived on from another run, so an agent that does not come is lost, not late."""

    def expect(self, numbers: Ints) -> None:
        """Wait for these agents too. The time for coming starts anew."""
        self._expected, self._until = np.union1d(self._expected, numbers), None

    def reopen(self, killed: Sequence[Sequence[str]], now: float) -> None:
        """For a resumed run. Its record may lack nodes that were stopped just before the coordinator."""
        topology, self.killed = self._members.topology, list(killed)
        crashed = topology.numbers(agent for agents in killed for agent in agents)
        self._expected = np.setdiff1d(np.arange(len(topology.ids)), crashed)
        self._until = now + self._timeout

    def adopt(self, until: float) -> None:
        """A node of another run has come. Its living peers will have too, by this time."""
        self.adopted, self._until = True, min(until, self._until or until)

    def due_back(self, crashed: Mask) -> list[Sequence[str]]:
        """The killed nodes that are due back. They are expected from now on."""
        numbers = self._members.topology.numbers
        due = [agents for agents in self.killed if not crashed[numbers(agents)].all()]
        for agents in due:
            self.killed.remove(agents)
            self._expected = np.append(self._expected, numbers(agents))
        return due

    def missing(self) -> list[str]:
        return self._members.topology.named(self._expected[~self._members.hosted[self._expected]])

    def waits(self, now: float) -> bool:
        """Whether somebody is missing who still has time to come."""
        if self._members.hosted[self._expected].all():
            return False
        if self._until is None:
            self._until = now + self._timeout
        return now < self._until

    def close(self) -> None:
        self._expected, self._until = self._expected[:0], None


def shortfall(planned: Sequence[str], x: Floats) -> str:
    """A sentence to add to the reason, if the estimates are those of only some of the planned agents."""
    absent = [planned[number] for number in np.flatnonzero(np.isnan(x[: len(planned)]).all(axis=1)).tolist()]
    if len(absent) in (0, len(planned)):
        return ""
    share = f"{len(planned) - len(absent):,} of the {counted(len(planned), 'planned agent')}"
    return f" This result is from only {share}, without {agents_named(absent)}."
