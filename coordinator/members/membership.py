"""Which nodes are in the run, and which agents each hosts."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tickmesh.coordinator.catalogue import Catalogue
from tickmesh.coordinator.members.codings import check_coding
from tickmesh.coordinator.members.links import Links
from tickmesh.coordinator.members.variables import check_variables, declarations
from tickmesh.coordinator.plan import Plan
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError, agents_named
from tickmesh.protocol.messages import VERSION, Heartbeat, Hello, Welcome
from tickmesh.protocol.sharing import Shapes


@dataclass(eq=False)
class Member:
    """A node's place in the run. It outlasts a broken connection, but not the process."""

    hello: Hello
    """With a digest in place of the incarnation, so that it may be recorded."""
    numbers: Ints
    connection: int | None
    heard_at: float
    awaiting_reconnect: bool = False
    """It has yet to come back: after the coordinator's restart, or when all nodes fell silent at once."""
    stiffest: float = 0.0
    """The greatest curvature of its costs when it came."""

    # From its heartbeats
    tick: int = 0
    tick_at: float = 0.0
    waiting: bool = False
    """It is held up by a neighbour."""
    in_holdover: bool = False
    """It ticks by its own clock, for lack of a grant."""

    # What it owes
    owes_since: float = math.inf
    """When it last showed progress towards a sample or an answer that is due."""
    owed: int = 0
    """The tick of the sample that is due."""
    sampled_at: float | None = None
    unheard: dict[str, list[str]] = field(default_factory=dict)

    # For the screening of its samples
    strikes: float = 0.0
    """Rises with each sample that is far from all others, and falls with each that is not."""
    outlier_size: float = 0.0
    """The size of its estimates in the last such sample."""
    breakdowns: list[int] = field(default_factory=list)
    retunes: list[int] = field(default_factory=list)
    """The recent ticks at which it broke down, and at which it asked for a new step."""

    @property
    def name(self) -> str:
        return self.hello.agents[0]

    def owe(self, until: int, now: float) -> None:
        if self.owes_since == math.inf:
            self.owes_since, self.owed = now, until

    def follow(self, beat: Heartbeat, now: float) -> None:
        if beat.tick is None:
            return
        if self.tick < beat.tick <= self.owed and self.owes_since < now:
            self.owes_since = now
        self.tick, self.tick_at, self.waiting, self.in_holdover = beat.tick, now, beat.waiting, beat.adrift


def _digest(incarnation: str) -> str:
    return hashlib.sha256(incarnation.encode(errors="surrogatepass")).hexdigest()[:32]


@dataclass
class MembershipState:
    """What a checkpoint keeps of the members, beside its `Roster`."""

    revised: set[str] = field(default_factory=set)
    """The agents whose costs have been changed at their nodes."""
    forgotten: set[str] = field(default_factory=set)
    """Those that have lost such a change, and have had no new one since."""
    put_keys: dict[str, set[str]] = field(default_factory=dict)
    """The keys of those changes, where the nodes have said."""
    unheard: list[tuple[int, int]] = field(default_factory=list)
    """The links that fell silent under a tree, and that later trees avoid."""
    catalogue: Catalogue = field(default_factory=Catalogue)
    """The variables of a coupled problem."""


class Membership:
    """The run's members in the order in which they came, and the graph with all agents that have joined."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.topology = plan.topology
        """Its links change only when an epoch starts."""
        self.links = Links(plan)
        self.curvature = plan.curvature.copy()
        self._by_digest: dict[str, Member] = {}
        self.connected: dict[int, Member] = {}
        self.hosted = np.zeros(len(plan.topology.ids), dtype=bool)
        """The agents that some member hosts."""
        self.private = np.zeros(len(plan.topology.ids), dtype=bool)
        """The agents that brought their own cost."""
        self.joins: list[tuple[list[str], list[str]]] = []
        """The agents that the scenario does not have, and their neighbours."""
        self.state = MembershipState(catalogue=Catalogue().extended(plan.shared or ()))
        self.stalled: set[str] = set()
        """The digests of the processes that were evicted for holding up the clock."""
        self.stiffened = False
        """Some cost has become stiffer than it was planned or announced."""
        self.changes = 0
        """Counts what a `Roster` would have to show anew."""

    def __iter__(self) -> Iterator[Member]:
        return iter(self._by_digest.values())

    def __len__(self) -> int:
        return len(self._by_digest)

    def __contains__(self, member: object) -> bool:
        return isinstance(member, Member) and member.hello.incarnation in self._by_digest

    @property
    def forgotten(self) -> set[str]:
        return self.state.forgotten

    @property
    def dimension(self) -> int:
        """Of the network's x. It grows when the agents of a coupled problem bring new names."""
        return self.state.catalogue.dimension or self._plan.dimension

    def declared(self, present: Mask) -> list[Shapes]:
        """In a coupled problem, what each agent shares; nothing if it is absent."""
        shared = declarations(self._plan, (member.hello for member in self))
        return [
            shared[agent] if there else {} for agent, there in zip(self.topology.ids, present, strict=True)
        ]

    def find(self, incarnation: str) -> Member | None:
        return self._by_digest.get(_digest(incarnation))

    def has_stalled(self, incarnation: str) -> bool:
        return _digest(incarnation) in self.stalled

    def revise(self, member: Member, agents: Iterable[str], keys: Mapping[str, list[str]]) -> None:
        if own := set(agents) and set(agents).intersection(member.hello.agents):
            self.state.revised |= own
            self.state.forgotten -= own
        for agent in keys.keys() & member.hello.agents if keys else ():
            self.state.put_keys.setdefault(agent, set()).update(keys[agent])

    def forget(self, agents: Iterable[str]) -> list[str]:
        """These agents are back to their first costs. Returns those for which that is a loss."""
        lost = [agent for agent in agents if agent in self.state.revised] if self.state.revised else []
        self.state.revised.difference_update(lost)
        self.state.forgotten.update(lost)
        return lost

    def check(self, hello: Hello, welcome: Welcome) -> list[Member]:
        """Raise an InputError if this node cannot come in. Returns the members that it would replace."""
        plan = self._plan
        if hello.version != VERSION:
            raise InputError(f"the node speaks protocol {hello.version}, and the coordinator {VERSION}.")
        if hello.run not in ("", welcome.run) and not (
            welcome.scenario and hello.scenario == welcome.scenario
        ):
            raise InputError("the node belongs to another run.")
        if len(set(hello.agents)) < len(hello.agents):
            raise InputError("the node names an agent twice.")
        check_coding(hello, plan.coding, (member.hello for member in self))
        check_variables(hello, plan, self.state.catalogue, [member.hello for member in self])
        if plan.pooled != bool(hello.site):
            raise InputError(
                "this run is a pooled fit, so the node must bring its rows with --data."
                if plan.pooled
                else "the node brings rows with --data, and the scenario has no objective.private = true."
            )
        if plan.rule.on_tree and plan.fallback is None and not hello.totals:
            raise InputError(f"the node is of a release that lacks the rule {plan.rule.name}.")
        new = [agent for agent in hello.agents if agent not in self.topology.number]
        if new and plan.pooled:
            raise InputError(
                f"the scenario has no {agents_named(new)}. No site can join a pooled fit, since the totals "
                "with and without it would give it away."
            )
        if new and not hello.neighbours:
            raise InputError(
                f"the scenario has no {agents_named(new)}. To join, a new agent names its neighbours."
            )
        if new and (plan.basis is not None or len(self.topology.ids) + len(new) > limits.AGENTS):
            raise InputError("no new agent can join this run.")
        self.topology.numbers(hello.neighbours)
        known = self.topology.numbers(set(hello.agents).difference(new) if new else hello.agents)
        if not (hello.private or hello.site) and (
            new or plan.cost is None or known.max() >= len(plan.topology.ids)
        ):
            raise InputError(
                f"the scenario has no cost for {agents_named(hello.agents)}: the node must bring one."
            )
        if not self.hosted[known].any():
            return []
        return [member for member in self if np.isin(member.numbers, known).any()]

    def add(self, hello: Hello, connection: int | None, now: float, tick: int = 0) -> Member:
        if new := [agent for agent in hello.agents if agent not in self.topology.number]:
            self._join(new, hello.neighbours, tick)
        return self._add(
            hello.model_copy(update={"incarnation": _digest(hello.incarnation)}), connection, now
        )

    def restore(
        self, joins: Sequence[tuple[list[str], list[str]]], members: Sequence[Hello], now: float
    ) -> None:
        """Keep a place for each node of a recorded run."""
        for agents, neighbours in joins:
            self._join(agents, neighbours, 0)
        for hello in members:
            self._add(hello, None, now).awaiting_reconnect = True

    def awaiting_reconnect(self) -> list[Member]:
        return [member for member in self if member.awaiting_reconnect]

    def _join(self, agents: list[str], neighbours: list[str], tick: int) -> None:
        self.joins.append((agents, neighbours))
        links, edges = self.links, self.topology.edges
        had = len(links.base.ids)
        if self._plan.rule.central:  # it links all agents, whatever the graph
            for agent in agents:
                links.base = links.base.joined_by([agent], links.base.ids)
        else:
            links.base = links.base.joined_by(agents, neighbours)
        new_edges = links.base.edges[links.base.edges[:, 1] >= had]
        self.topology = links.base.with_edges(np.concatenate([edges, new_edges]))
        first = links.request(agents[0], neighbours, links.base.ids if self._plan.rule.central else (), tick)
        for agent in agents:  # or an earlier request of a neighbour would undo the link
            links.requests.setdefault(agent, first.model_copy(update={"agent": agent}))
        self.hosted = np.pad(self.hosted, (0, len(agents)))
        self.private = np.pad(self.private, (0, len(agents)))
        self.curvature = np.pad(self.curvature, ((0, len(agents)), (0, 0)))

    def _add(self, hello: Hello, connection: int | None, now: float) -> Member:
        member = Member(hello, np.sort(self.topology.numbers(hello.agents)), None, now)
        self._by_digest[hello.incarnation] = member
        self.changes += 1
        self.hosted[member.numbers] = True
        self.private[member.numbers] = bool(hello.private or hello.site)
        if hello.private is None:
            self.curvature[member.numbers] = self._plan.curvature[member.numbers]
        else:
            self.curvature[member.numbers] = hello.private.lower, hello.private.upper
        member.stiffest = float(self.curvature[member.numbers, 1].max())
        self.connect(member, connection)
        return member

    def connect(self, member: Member, connection: int | None) -> None:
        if member.connection is not None:
            del self.connected[member.connection]
        member.connection = connection
        if connection is not None:
            self.connected[connection] = member

    def move(self, member: Member, url: str) -> None:
        member.hello = member.hello.model_copy(update={"url": url})
        self.changes += 1

    def remove(self, member: Member) -> None:
        self.connect(member, None)
        del self._by_digest[member.hello.incarnation]
        self.hosted[member.numbers] = False
        self.changes += 1

    def stiffen(self, numbers: Ints, curvature: Floats) -> None:
        """Plan the coming epochs for these agents' new costs."""
        self.curvature[numbers], self.stiffened = curvature, True
        self.changes += 1

    def within(self, agents: Mask) -> list[Member]:
        """The nodes that host none but these agents."""
        return [member for member in self if agents[member.numbers].all()]
