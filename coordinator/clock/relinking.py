"""Links change: an agent asks for other neighbours, a node comes with some, or the scenario says so."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tickmesh.coordinator.clock.state import Run
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.arrays import Mask
from tickmesh.protocol.errors import InputError, agents_named, listing
from tickmesh.protocol.messages import Hello, Link, Linked, Neighbourhood


class Relinking:
    """Grants or refuses each change. It takes effect in the next epoch, which goes on from the estimates."""

    def __init__(self, run: Run) -> None:
        self._run, self._links = run, run.members.links
        self.by_token: set[int] = set()
        """The connections whose nodes hold a token, which limits whom they may link to."""
        self._answers: list[tuple[int, Member, Linked]] = []
        """Each waits for a commit of this epoch, or a later one."""

    def take_request(self, member: Member, link: Link) -> None:
        run = self._run
        try:
            if link.agent not in member.hello.agents:
                raise InputError(f"node {member.name} does not host agent {link.agent}.")
            if link.agent in link.neighbours:
                raise InputError(f"agent {link.agent} cannot be its own neighbour.")
            run.members.topology.numbers(link.neighbours)
            had = self._wanted().neighbours(link.agent)
            if beyond := self._beyond_token(
                member.connection, member.hello, link.agent, link.neighbours, had
            ):
                raise InputError(
                    f"the node's token allows no link to {agents_named(beyond)}. Issue one with --neighbour."
                )
            request = self._links.request(link.agent, link.neighbours, (), run.next_stand)
            self._check([request], ())
        except InputError as error:
            run.note("refused", f"New links for agent {link.agent} were refused: {error}", [link.agent])
            run.send(member.connection, Linked(key=link.key, refusal=str(error)[:2000]))
            return
        self._grant([request])
        answer = Linked(key=link.key, granted=[request])
        if run.epoch is not None and run.state.restart:
            self._answers.append((run.state.next_epoch, member, answer))
        else:
            run.send(member.connection, answer)

    def committed(self, epoch: int) -> None:
        """A node hears of its new links once they are in use and on record."""
        for due, member, answer in self._answers:
            if due <= epoch:
                self._run.send(member.connection, answer)
        self._answers = [entry for entry in self._answers if entry[0] > epoch]

    # Nodes that come

    def stated_in(self, hello: Hello) -> list[Neighbourhood]:
        """What a new process asks for by naming neighbours for agents that the run knows. Raises an
        InputError if that cannot be had.

        If it names the same as last time, its agents also keep the links that others have made to them.
        """
        run, number, own = self._run, self._links.base.number, set(hello.agents)
        if hello.linked or not hello.neighbours or not own <= number.keys():
            return []
        joined = [agent for agent in hello.agents if number[agent] >= len(run.plan.topology.ids)]
        graph, requests = self._wanted(), []
        for agent in joined or hello.agents:
            last, had = self._links.requests.get(agent), graph.neighbours(agent)
            same = last is not None and set(last.neighbours) == set(hello.neighbours)
            kept = [other for other in had if same or other in own]
            requests.append(self._links.request(agent, hello.neighbours, kept, run.next_stand))
        self._check(requests, hello.agents)
        return requests

    def recall(self, connection: int, hello: Hello) -> None:
        """Take the links that the node was granted before, which this coordinator may not know of."""
        if not hello.linked:
            return
        requests = []
        for request in (one for one in hello.linked if one.agent in hello.agents):
            beyond = self._beyond_token(connection, hello, request.agent, request.neighbours, ())
            allowed = [agent for agent in request.neighbours if agent not in beyond]
            requests.append(
                request.model_copy(update={"neighbours": allowed, "kept": [*request.kept, *beyond]})
            )
        if news := [request for request in requests if self._links.is_news(request)]:
            with suppress(InputError):  # no coordinator of this scenario has granted that
                if not np.array_equal((after := self._wanted(news)).edges, self._wanted().edges):
                    self._run.plan.check_links(after)
                self._grant(news)

    def admitted(self, member: Member, stated: Sequence[Neighbourhood]) -> None:
        """Agents that were dropped by their neighbours while they were away get their first links back."""
        run, links, agents = self._run, self._links, member.hello.agents
        if stated:
            self._grant(stated)
        elif (
            run.epoch is not None and not member.hello.linked and (graph := self._wanted()) is not links.base
        ):
            here = self._here(agents)
            if len(graph.among(here).pieces()) > len(links.base.among(here).pieces()):
                self._grant(
                    [
                        links.request(one, links.base.neighbours(one), graph.neighbours(one), run.next_stand)
                        for one in agents
                    ]
                )
        own = [links.requests[agent] for agent in agents if agent in links.requests]
        if own and member.hello.linked is not None:
            run.send(member.connection, Linked(granted=own))

    # The scenario's changes

    def apply_scheduled(self, tick: int) -> None:
        """One that no longer fits, after what agents have asked for, is skipped."""
        run, links = self._run, self._links
        if tick not in links.scheduled:
            return
        before, after = links.graph(tick - 1), links.graph(tick)
        try:
            after.require_as_connected_as(before)
            run.plan.check_links(after)
        except InputError as error:
            del links.scheduled[tick]
            run.members.changes += 1
            run.note("skipped", f"The change of links at tick {tick:,} is skipped: {error}")
        else:
            self._announce(before, after)

    # What they share

    def _wanted(self, trying: Sequence[Neighbourhood] = ()) -> Topology:
        return self._links.graph(self._run.next_stand, trying)

    def _here(self, coming: Sequence[str]) -> Mask:
        base = self._links.base
        here = np.ones(len(base.ids), dtype=bool)
        here[base.numbers(self._run.gone.keys() - coming)] = False
        return here

    def _check(self, requests: Sequence[Neighbourhood], coming: Sequence[str]) -> None:
        """The agents must stay connected as they are now, and when those of a crash fault are back."""
        run, before, after = self._run, self._wanted(), self._wanted(requests)
        if not np.array_equal(before.edges, after.edges):
            run.plan.check_links(after)
            here = self._here(coming)
            for agents in (here, here | run.timetable.crashed(after, run.tick)):
                after.among(agents).require_as_connected_as(before.among(agents))

    def _beyond_token(
        self, connection: int | None, hello: Hello, agent: str, asked: Sequence[str], had: Sequence[str]
    ) -> list[str]:
        """A token allows the neighbours that it names, those in the scenario, and links within the node."""
        if connection not in self.by_token:
            return []
        planned = self._run.plan.topology
        first = planned.neighbours(agent) if agent in planned.number else []
        return sorted(set(asked).difference(hello.neighbours, hello.agents, first, had))

    def _grant(self, requests: Sequence[Neighbourhood]) -> None:
        before = self._wanted()
        self._links.requests.update({request.agent: request for request in requests})
        self._run.members.changes += 1
        self._announce(before, self._wanted())

    def _announce(self, before: Topology, after: Topology) -> None:
        added, removed = after.edges[~after.has(before.edges)], before.edges[~before.has(after.edges)]
        said = [
            f"{what} {listing(['–'.join(after.named(link)) for link in links])}"
            for what, links in (("added", added), ("removed", removed))
            if len(links)
        ]
        if said:
            ends = after.named(np.union1d(added, removed))
            self._run.note("linked", f"The links change: {'; '.join(said)}.", ends)
            self._run.request_restart()
