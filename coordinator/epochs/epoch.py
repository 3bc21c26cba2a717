"""One epoch: the graph cut into one assignment for each node, and their samples put together again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.catalogue import NOTHING_SHARED, Catalogue
from tickmesh.coordinator.epochs.metric import MetricEstimator
from tickmesh.coordinator.epochs.timetable import cut_links, lasts
from tickmesh.coordinator.epochs.tree import Forest, forest_avoiding
from tickmesh.coordinator.members.membership import Member, Membership
from tickmesh.coordinator.members.variables import is_coupled
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.readouts import Readouts, check_readout
from tickmesh.coordinator.reduction import holdings
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol import credentials, limits
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError, ProtocolError
from tickmesh.protocol.messages import Assign, FaultOrder, Grant, Peer, Pooling, Sample, Tree
from tickmesh.protocol.sharing import Slot

_SUMS_EVERY = 16
"""On links with no declared fault, the ledger's sums ride on every so many frames."""
_PARTNERS = 32
"""A site shares masks with so many others on each side of it, in a circle. Up to 65 sites, that is all."""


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


@dataclass
class Snapshot:
    """The network at one tick: a row for each agent, NaN where it is absent or lacks the variable."""

    tick: int
    x: Floats
    low: Floats
    """The gradients. In a pooled fit nobody knows them, and they are zero."""
    high: Floats | None
    """With `low`, the range of the subgradients; None if the costs are smooth."""
    motion: float
    shift: float
    debt: float
    measured: bool
    """Some node's curvatures are no bounds."""
    sampled: bool
    """Some node's gradients are random, so that the estimates never come to rest."""
    readouts: Readouts
    penalty: Floats | None = None
    """In a coupled problem, weights that suit the agents' proximal steps."""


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
        self._metric: Floats | None = None if last is None else last.metric
        self._forgotten, self._put_keys = members.forgotten, members.state.put_keys
        self.topology = members.topology.among(present)
        self.setup = plan.configure(self.topology, members.curvature)
        self._bypassed = np.zeros(len(self.topology.edges), dtype=bool)
        """The links that a coupled problem does without."""
        self.catalogue = None if plan.shared is None else self._share(members, faults)
        """The variables of a coupled problem."""
        self.dimension = members.dimension
        self.curvature = members.curvature.copy()
        private = self._private = members.private[: len(present)][present].any()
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

        self._members = [member for member in members if present[member.numbers].any()]
        self._members.sort(key=lambda member: member.numbers[0])
        self._member_of = np.full(len(present), -1)
        for index, member in enumerate(self._members):
            self._member_of[member.numbers] = index
        rows_of = _grouped(self._member_of[rows // self.stride], len(self._members))
        links_of = _grouped(self._member_of[self.listener // self.stride], len(self._members))
        self.parts = {
            member: Part(member.numbers[present[member.numbers]], rows[rows_of[index]], links_of[index])
            for index, member in enumerate(self._members)
        }
        self._audited = self._audit_sizes(rows) if run.endless or run.period else {}

    def _audit_sizes(self, rows: Ints) -> dict[Member, int]:
        """For each node, how many agents its audits should reach: all that variables tie to it."""
        hosted = np.array([len(part.agents) for part in self.parts.values()])
        sizes = np.zeros_like(hosted)
        if all(member.hello.audits for member in self.parts):
            node, variable = self._member_of[rows // self.stride], rows % self.stride
            holder = np.zeros(self.stride, dtype=np.int64)
            holder[variable] = node
            ties = np.column_stack([node, holder[variable]])
            for piece in Topology.build([member.name for member in self.parts], ties).pieces():
                sizes[piece] = hosted[piece].sum()
        return dict(zip(self.parts, sizes.tolist(), strict=True))

    @property
    def metric(self) -> Floats | None:
        return (
            self._metric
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

    def _slots(self, part: Part) -> dict[str, Slot] | None:
        if self.catalogue is None:
            return None
        return self.catalogue.among(np.bincount(part.rows % self.stride, minlength=self.stride) > 0)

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
        senders = self._member_of[self.sender[self.parts[member].links] // self.stride]
        return bool((senders != self._member_of[member.numbers[0]]).any())

    def assignments(
        self, faults: Sequence[PlannedFault], x: Floats, key: str, warm: bool
    ) -> dict[Member, Assign]:
        """`x` has the estimates to go on from, and NaN for an agent that starts afresh."""
        listener, sender = self.listener // self.stride, self.sender // self.stride
        reach = [
            (
                stream,
                fault,
                fault.touches(self.topology, listener, sender)
                if fault.sort == "link"
                else fault.agents(self.topology),
            )
            for stream, fault in enumerate(faults)
            if fault.sort != "crash"
        ]
        return {
            member: self._assign(member, part, reach, x, key, warm) for member, part in self.parts.items()
        }

    def _assign(
        self,
        member: Member,
        part: Part,
        reach: list[tuple[int, PlannedFault, Mask]],
        x: Floats,
        key: str,
        warm: bool,
    ) -> Assign:
        plan, setup, run = self.plan, self.setup, self.plan.scenario.run
        link_row = np.searchsorted(part.rows, self.listener[part.links])
        link_weight = setup.weights.link[:, self.edge[part.links]]
        if setup.holds is None:
            own_weight, resume = setup.weights.own[:, part.rows], x[part.rows]
        else:
            given = [np.bincount(link_row, one, len(part.rows)) for one in link_weight]
            own_weight = 1.0 - np.array(given, dtype=float)
            resume = x.reshape(-1, 1)[part.rows]
        ways = None
        if self.topology.one_way is not None:  # an agent takes the plain mean of its own and what it hears
            ends = self.sender[part.links], self.listener[part.links]
            hears = self.topology.leads(*ends)
            own_weight = 1 / (1 + np.bincount(link_row, hears, len(part.rows)))[None]
            ways, link_weight = hears + 2 * self.topology.leads(*ends[::-1]), hears * own_weight[:, link_row]
        resume_rows = np.flatnonzero(~np.isnan(resume).any(axis=1))
        planned = part.agents[-1] < len(plan.topology.ids)
        lossy = plan.mode.skips_messages or any(fault.sort == "link" for _, fault, _ in reach)
        agents = self.topology.named(part.agents)
        forgotten = sorted(self._forgotten.intersection(agents)) if self._forgotten else []
        return Assign(
            epoch=self.number,
            tick=self.tick,
            seed=plan.scenario.seed,
            agents=agents,
            dimension=self.dimension,
            rows=part.rows,
            reduced=setup.holds is not None,
            shared=self._slots(part),
            link_row=link_row,
            link_from=self.sender[part.links],
            link_weight=link_weight,
            own_weight=own_weight,
            link_ways=ways,
            link_probability=plan.scenario.weights.probability,
            peers=self._peers(member, part, key),
            rule=plan.rule.name,
            params=setup.params_for(part.agents),
            cost=plan.cost_for(part.agents, private=plan.pooled or member.hello.private is not None),
            noise=plan.scenario.objective.noise,
            start=plan.start[part.agents] if plan.start is not None and planned else None,
            resume_rows=resume_rows,
            resume=resume[resume_rows],
            faults=[order for entry in reach if (order := self._order(part, *entry))],
            sums_every=keeps_ledger(plan) * (1 if lossy else _SUMS_EVERY),
            flows=plan.basis is None,
            deadline=run.deadline,
            tolerance=self.kink_radius,
            changes=plan.changes_for(agents),
            stiffest=self.curvature[part.agents, 1],
            forgotten=forgotten,
            put_keys={agent: sorted(self._put_keys.get(agent, ())) for agent in forgotten},
            endless=run.endless,
            heal_after=run.healing,
            holdover=plan.mode.holdover_period,
            free=run.free,
            warm=warm,
            metric=self._metric,
            uniform_metric=setup.uniform_metric,
            audit=self._audited.get(member),
            tree=self._tree(part, link_row, x),
            pooling=self._pooling(member),
        )

    def _tree(self, part: Part, link_row: Ints, x: Floats) -> Tree | None:
        if self.forest is None:
            return None
        upward = np.flatnonzero(self.forest.parent[self.listener[part.links]] == self.sender[part.links])
        parent = np.full(len(part.rows), -1)
        parent[link_row[upward]] = upward
        as_planned = bool(np.isnan(x).all()) and not self._private
        common = self.plan.pooled or (self.plan.common_start and as_planned)
        return Tree(parent=parent, root=self.forest.root[part.rows], common_start=common)

    def _pooling(self, member: Member) -> Pooling | None:
        if (model := self.plan.model) is None:
            return None
        own, count = int(self._member_of[member.numbers[0]]), len(self._members)
        near = {(own + offset) % count for offset in range(-_PARTNERS, _PARTNERS + 1)} - {own}
        partners = [self._members[index].hello.site for index in sorted(near)]
        return Pooling(partners=partners, standardize=model.get("standardize", False))

    def _order(self, part: Part, stream: int, fault: PlannedFault, reach: Mask) -> FaultOrder | None:
        spec, rows, links = fault.spec, part.rows[:0], part.rows[:0]
        if fault.sort == "link":
            links = np.flatnonzero(reach[part.links])
            if fault.idles:
                rows = np.flatnonzero(fault.agents(self.topology)[part.rows // self.stride])
        else:
            rows = np.flatnonzero(reach[part.rows // self.stride])
        if not len(rows) + len(links) or (spec.stop is not None and spec.stop <= self.tick):
            return None
        # A change that starts an epoch is told in that epoch, as a live one is, so that a replay is exact.
        if spec.restart and spec.start > self.tick:
            return None
        return FaultOrder(
            kind=spec.kind,
            params=spec.params,
            stream=stream,
            start=spec.start,
            stop=None if spec.restart or not fault.honest else spec.stop,
            rows=rows,
            links=links,
            lasting=lasts(fault, self.plan.mode),
        )

    def _peers(self, member: Member, part: Part, key: str) -> list[Peer]:
        listener, sender = self.listener[part.links], self.sender[part.links]
        own, other = self._member_of[member.numbers[0]], self._member_of[sender // self.stride]
        remote = np.flatnonzero(other != own)
        ends = listener[remote], sender[remote]
        remote = remote[np.lexsort((np.maximum(*ends), np.minimum(*ends), other[remote]))]
        indices, starts = np.unique(other[remote], return_index=True)
        peers = []
        for index, links in zip(indices.tolist(), np.split(remote, starts)[1:], strict=True):
            peer = self._members[index]
            link_key = credentials.link_key(
                key, *(f"{end.hello.incarnation} {end.name}" for end in (member, peer))
            )
            peers.append(
                Peer(
                    name=peer.name,
                    url=peer.hello.url,
                    key=link_key,
                    dial=bool(own < index),
                    links=links,
                    senders=self.topology.named(sender[links] // self.stride),
                    sparse=peer.hello.sparse,
                )
            )
        return peers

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

    def update_metric(self, snapshot: Snapshot, samples: dict[Member, Sample], revisions: int) -> None:
        if self.metric_estimator is None or not self.metric_estimator.follow(snapshot.tick, revisions):
            return
        present, hessians, size = self.topology.present, None, self.plan.dimension
        blocks = {member: one.hessian for member, one in samples.items() if one.hessian is not None}
        if len(blocks) == len(samples):
            full = any(block.ndim == 3 for block in blocks.values())
            hessians = np.empty((len(present), size, *[size] * full))
            for member, block in blocks.items():
                widened = block[:, :, None] * np.eye(size) if block.ndim < hessians.ndim else block
                hessians[self.parts[member].agents] = widened
        rows = slice(None) if present.all() else present
        slopes = (
            snapshot.low
            if hessians is not None or snapshot.high is None
            else np.clip(0, snapshot.low, snapshot.high)
        )
        if snapshot.high is not None:  # at a limit one side is infinite, and the other is the cost's own
            slopes = np.where(slopes > -limits.MAGNITUDE, slopes, snapshot.high)
            slopes = slopes * (np.abs(slopes) < limits.MAGNITUDE)
        hessians = None if hessians is None else hessians[rows]
        if (pulls := snapshot.readouts.rows("pulls")) is not None:
            pulls, stiffness = np.where(np.isnan(pulls), slopes, pulls)[rows], self.curvature[rows, 1].mean()
            self.metric_estimator.take_secant(snapshot.tick, snapshot.x[rows], pulls, hessians, stiffness)
            return
        fixed = all(one.parabolic for one in samples.values())
        with np.errstate(all="ignore"):
            self.metric_estimator.take_hessians(
                snapshot.tick,
                hessians,
                fixed,
                snapshot.measured,
                snapshot.x[rows],
                slopes[rows],
            )

    def check(self, member: Member, sample: Sample) -> None:
        """Raise a ProtocolError unless the sample fits the node's part."""
        part = self.parts[member]
        shape = (len(part.rows), self.dimension // self.stride)
        if sample.x is not None and sample.gradient is None and not self.plan.pooled:
            raise ProtocolError("its sample has no gradient")
        if (
            sample.x is not None
            and self.catalogue
            and (sample.penalty is None or (sample.penalty <= 0).any())
        ):
            raise ProtocolError("its sample lacks a penalty above 0")
        if any(
            array is not None and array.shape != shape
            for array in (sample.x, sample.gradient, sample.gradient_high, sample.penalty)
        ):
            raise ProtocolError("its sample has the wrong size")
        if sample.curvature is not None and sample.curvature.shape != (len(part.agents), 2):
            raise ProtocolError("its sample's curvature has the wrong size")
        if sample.hessian is not None and sample.hessian.shape not in (shape, (*shape, shape[1])):
            raise ProtocolError("its sample's Hessians have the wrong size")
        check_readout(sample.readout, len(part.agents), self.plan.dimension)
        if (witness := sample.witness) is not None:
            arrays = (witness.links, witness.heard, witness.said, witness.timely)
            if any(array.shape != (witness.links.size,) for array in arrays) or (
                ((witness.links < 0) | (witness.links >= len(part.links))).any()
            ):
                raise ProtocolError("its sample bears witness to links that it does not have")

    def gather(self, tick: int, samples: dict[Member, Sample]) -> Snapshot | None:
        """None if some node's numbers are no longer finite."""
        if any(sample.x is None for sample in samples.values()):
            return None
        for member, sample in samples.items():
            if sample.curvature is not None:
                self.curvature[self.parts[member].agents] = sample.curvature
        high = None
        if any(sample.gradient_high is not None for sample in samples.values()):
            high = self._whole(
                {
                    member: one.gradient if one.gradient_high is None else one.gradient_high
                    for member, one in samples.items()
                }
            )
        x = self._whole({member: sample.x for member, sample in samples.items()})
        return Snapshot(
            tick,
            x=x,
            low=0 * x
            if self.plan.pooled
            else self._whole({member: one.gradient for member, one in samples.items()}),
            high=high,
            motion=max(sample.motion for sample in samples.values()),
            shift=max(one.motion if one.shift is None else one.shift for one in samples.values()),
            measured=any(sample.measured for sample in samples.values()),
            sampled=any(sample.sampled for sample in samples.values()),
            debt=max(sample.debt for sample in samples.values()),
            readouts=Readouts(
                len(self.topology.ids),
                [(self.parts[member].agents, one.readout) for member, one in samples.items()],
            ),
            penalty=None
            if self.catalogue is None
            else self._whole({member: one.penalty for member, one in samples.items()}),
        )

    def _whole(self, blocks: dict[Member, Floats | None]) -> Floats:
        shape = (len(self.topology.ids), self.dimension)
        first = next(iter(blocks.values()))
        if first is not None and first.shape == shape and self.stride == 1:
            return first
        whole = np.full(shape, np.nan)
        rows = whole.reshape(shape[0] * self.stride, -1)
        for member, block in blocks.items():
            rows[self.parts[member].rows] = block
        return whole


def _grouped(group: Ints, count: int) -> list[Ints]:
    """The places that hold 0, those that hold 1, and so on."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count))[:-1])
