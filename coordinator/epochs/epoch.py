"""One epoch: its graph and rule, cut into a part for each node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.catalogue import NOTHING_SHARED, Catalogue
from tickmesh.coordinator.epochs.metric import MetricEstimator
from tickmesh.coordinator.epochs.timetable import cut_links
from tickmesh.coordinator.epochs.tree import Forest, forest_avoiding
from tickmesh.coordinator.members.membership import Member, Membership
from tickmesh.coordinator.members.variables import is_coupled
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.reduction import holdings
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Grant


def keeps_ledger(plan: Plan) -> bool:
    return plan.rule.linear and plan.scenario.run.ledger is not False


def plan_in_force(plan: Plan, members: Membership, faults: Sequence[PlannedFault]) -> Plan:
    """The plan for an epoch with these members and active faults: the fallback, if a tree cannot serve."""
    if plan.as_coupled is not None and any(is_coupled(member.hello) for member in members):
        return plan.as_coupled()
    if plan.fallback is None:
        return plan
    able = all(member.hello.totals and member.hello.private is None for member in members)
    return plan if able and not any(fault.falsifies for fault in faults) else plan.fallback()


class Part(NamedTuple):
    """A node's share of the epoch."""

    agents: Ints
    rows: Ints
    links: Ints
    """Places in the epoch's directed links."""


class Epoch:
    """A stretch with fixed members: its graph, its weights, and each node's part of them."""

    def __init__(
        self,
        number: int,
        tick: int,
        plan: Plan,
        members: Membership,
        present: Mask,
        faults: Sequence[PlannedFault],
        last: "Epoch | None" = None,
    ) -> None:
        """`faults` are those that are active. A live run goes on in the metric of the `last` epoch, until
        this one has its own."""
        plan = self.plan = plan_in_force(plan, members, faults)
        """Its rule is this epoch's."""
        if plan.pooled and not present.all():
            raise InputError("a pooled fit needs all its sites.")
        self.number, self.tick, run = number, tick, plan.scenario.run
        self.inherited_metric: Floats | None = None if last is None else last.metric
        self.forgotten, self.put_keys = members.forgotten, members.state.put_keys
        self.topology = members.topology.among(present)
        self.setup = plan.configure(self.topology, members.curvature)
        self._bypassed = np.zeros(len(self.topology.edges), dtype=bool)
        """The links that a coupled problem does without."""
        self.catalogue = None if plan.shared is None else self._share(members, faults)
        """The variables of a coupled problem."""
        self.dimension = members.dimension
        self.curvature = members.curvature.copy()
        private = self.private = members.private[: len(present)][present].any()
        self.kink_radius = run.accuracy / (2 * plan.dimension**0.5 if private else 1)
        """Samples hold the subgradients this near. With private costs, they must enclose the optimum."""
        self.metric_estimator: MetricEstimator | None = (
            MetricEstimator(tick, self.setup.uniform_metric) if plan.rule.takes_metric else None
        )
        self._sent_metric: Floats | None = None
        self.stride = 1 if self.setup.holds is None else self.dimension
        """A row divided by this is its agent's number."""
        self.forest = self._grow_forest(faults, members.state.unheard) if plan.rule.on_tree else None
        rows = self._lay_out_links()

        self.members = [member for member in members if present[member.numbers].any()]
        self.members.sort(key=lambda member: member.numbers[0])
        self.member_of = np.full(len(present), -1)
        for index, member in enumerate(self.members):
            self.member_of[member.numbers] = index
        rows_of = _grouped(self.member_of[rows // self.stride], len(self.members))
        links_of = _grouped(self.member_of[self.listener // self.stride], len(self.members))
        self.parts = {
            member: Part(member.numbers[present[member.numbers]], rows[rows_of[index]], links_of[index])
            for index, member in enumerate(self.members)
        }

    @property
    def metric(self) -> Floats | None:
        return (
            self.inherited_metric
            if self.metric_estimator is None or self.metric_estimator.metric is None
            else self.metric_estimator.metric
        )

    def _share(self, members: Membership, faults: Sequence[PlannedFault]) -> Catalogue:
        """Number any new names, and take the reduced form. Relays lead round dead links."""
        declared = members.declared(self.topology.present)
        if not any(declared) and not members.state.catalogue.slots:
            raise InputError(NOTHING_SHARED)
        catalogue = members.state.catalogue = members.state.catalogue.extended(declared)
        self._bypassed = self._dispensable(faults, members.state.unheard)
        working = self.topology.keeping(~(self._bypassed | cut_links(self.topology, faults)))
        self.setup = self.setup._replace(holds=holdings(catalogue.uses(declared), working))
        return catalogue

    def _dispensable(self, faults: Sequence[PlannedFault], unheard: Sequence[tuple[int, int]]) -> Mask:
        """The links that are cut or unheard, as far as the graph holds together without them."""
        topology = self.topology
        cut, pieces = cut_links(topology, faults), len(topology.pieces())
        choices = cut | topology.has(np.array(unheard, dtype=np.int64)), cut
        return next(
            (one for one in choices if len(topology.keeping(~one).pieces()) == pieces), self._bypassed & False
        )

    def _grow_forest(self, faults: Sequence[PlannedFault], unheard: Sequence[tuple[int, int]]) -> Forest:
        """Masks cancel only over all sites, so a pooled fit waits for a link that it cannot do without."""
        topology = self.topology
        cut, doubtful = cut_links(topology, faults), topology.has(np.array(unheard, dtype=np.int64))
        if self.plan.pooled:
            cut, doubtful = np.zeros_like(cut), cut | doubtful
        return forest_avoiding(topology, cut, doubtful)

    def can_avoid(self, links: Sequence[tuple[int, int]], faults: Sequence[PlannedFault]) -> bool:
        """Whether there is a tree, or there are relays, without these links, some of which are in use."""
        if self.catalogue is not None:
            return bool((self._dispensable(faults, links) & ~self._bypassed).any())
        ends = np.array(links)
        uses = self.forest is not None and self.forest.has(ends).any()
        return bool(uses and not self._grow_forest(faults, links).has(ends).any())

    def _lay_out_links(self) -> Ints:
        """Make two directed links of each edge, sorted by listener and then sender. Returns the rows."""
        topology, holds = self.topology, self.setup.holds
        if holds is None:
            edge = np.arange(len(topology.edges))
            if self.forest is not None:
                edge = edge[self.forest.has(topology.edges)]
            rows, ends = np.flatnonzero(topology.present), topology.edges[edge]
        else:
            rows = np.flatnonzero(holds & topology.present[:, None])
            edge, variable = np.nonzero(holds[topology.edges].all(axis=1) & ~self._bypassed[:, None])
            ends = topology.edges[edge] * self.stride + variable[:, None]
        listener, sender = np.concatenate([ends, ends[:, ::-1]]).T
        order = np.argsort(listener * (len(topology.ids) * self.stride) + sender)
        self.listener, self.sender = listener[order], sender[order]
        self.edge = np.concatenate([edge, edge])[order]
        return rows

    def links_out(self, member: Member) -> bool:
        """Whether some of the node's agents have neighbours on other nodes."""
        senders = self.member_of[self.sender[self.parts[member].links] // self.stride]
        return bool((senders != self.member_of[member.numbers[0]]).any())

    def grant(self, until: int, period: float) -> Grant:
        grant = Grant(epoch=self.number, until=until, period=period)
        if self.metric_estimator is not None:
            grant.survey = self.metric_estimator.due(until)
            if self.metric_estimator.metric is not self._sent_metric:
                grant.metric = self._sent_metric = self.metric_estimator.metric
        return grant

    def resend_metric(self) -> None:
        """Some node may have missed a grant, so the next one has the metric again."""
        self._sent_metric = None


def _grouped(group: Ints, count: int) -> list[Ints]:
    """The places that hold 0, those that hold 1, and so on."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count))[:-1])
