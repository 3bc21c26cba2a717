"""What each node is told when an epoch starts."""

from collections.abc import Sequence

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch, Part, keeps_ledger
from tickmesh.coordinator.epochs.timetable import lasts
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.plan import PlannedFault
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol import credentials
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.messages import Assign, FaultOrder, Peer, Pooling, Tree
from tickmesh.protocol.sharing import Slot

_SUMS_EVERY = 16
"""On links with no declared fault, the ledger's sums ride on every so many frames."""
_PARTNERS = 32
"""A site shares masks with so many others on each side of it, in a circle. Up to 65 sites, that is all."""


def assignments(
    epoch: Epoch, faults: Sequence[PlannedFault], x: Floats, key: str, warm: bool
) -> dict[Member, Assign]:
    """`x` has the estimates to go on from, and NaN for an agent that starts afresh."""
    listener, sender = epoch.listener // epoch.stride, epoch.sender // epoch.stride
    reach = [
        (
            stream,
            fault,
            fault.touches(epoch.topology, listener, sender)
            if fault.sort == "link"
            else fault.agents(epoch.topology),
        )
        for stream, fault in enumerate(faults)
        if fault.sort != "crash"
    ]
    orders = {
        member: _assign(epoch, member, part, reach, x, key, warm) for member, part in epoch.parts.items()
    }
    if epoch.plan.scenario.run.endless or epoch.plan.scenario.run.period:
        for order, size in zip(orders.values(), _audit_sizes(epoch), strict=True):
            order.audit = size
    return orders


def _assign(
    epoch: Epoch,
    member: Member,
    part: Part,
    reach: list[tuple[int, PlannedFault, Mask]],
    x: Floats,
    key: str,
    warm: bool,
) -> Assign:
    plan, setup, run = epoch.plan, epoch.setup, epoch.plan.scenario.run
    link_row = np.searchsorted(part.rows, epoch.listener[part.links])
    link_weight = setup.weights.link[:, epoch.edge[part.links]]
    if setup.holds is None:
        own_weight, resume = setup.weights.own[:, part.rows], x[part.rows]
    else:
        given = [np.bincount(link_row, one, len(part.rows)) for one in link_weight]
        own_weight = 1.0 - np.array(given, dtype=float)
        resume = x.reshape(-1, 1)[part.rows]
    ways = None
    if epoch.topology.one_way is not None:  # an agent takes the plain mean of its own and what it hears
        ends = epoch.sender[part.links], epoch.listener[part.links]
        hears = epoch.topology.leads(*ends)
        own_weight = 1 / (1 + np.bincount(link_row, hears, len(part.rows)))[None]
        ways, link_weight = hears + 2 * epoch.topology.leads(*ends[::-1]), hears * own_weight[:, link_row]
    resume_rows = np.flatnonzero(~np.isnan(resume).any(axis=1))
    planned = part.agents[-1] < len(plan.topology.ids)
    lossy = plan.mode.skips_messages or any(fault.sort == "link" for _, fault, _ in reach)
    agents = epoch.topology.named(part.agents)
    forgotten = sorted(epoch.forgotten.intersection(agents)) if epoch.forgotten else []
    return Assign(
        epoch=epoch.number,
        tick=epoch.tick,
        seed=plan.scenario.seed,
        agents=agents,
        dimension=epoch.dimension,
        rows=part.rows,
        reduced=setup.holds is not None,
        shared=_slots(epoch, part),
        link_row=link_row,
        link_from=epoch.sender[part.links],
        link_weight=link_weight,
        own_weight=own_weight,
        link_ways=ways,
        link_probability=plan.scenario.weights.probability,
        peers=_peers(epoch, member, part, key),
        rule=plan.rule.name,
        params=setup.params_for(part.agents),
        cost=plan.cost_for(part.agents, private=plan.pooled or member.hello.private is not None),
        noise=plan.scenario.objective.noise,
        start=plan.start[part.agents] if plan.start is not None and planned else None,
        resume_rows=resume_rows,
        resume=resume[resume_rows],
        faults=[order for entry in reach if (order := _order(epoch, part, *entry))],
        sums_every=keeps_ledger(plan) * (1 if lossy else _SUMS_EVERY),
        flows=plan.basis is None,
        deadline=run.deadline,
        tolerance=epoch.kink_radius,
        changes=plan.changes_for(agents),
        stiffest=epoch.curvature[part.agents, 1],
        forgotten=forgotten,
        put_keys={agent: sorted(epoch.put_keys.get(agent, ())) for agent in forgotten},
        endless=run.endless,
        heal_after=run.healing,
        holdover=plan.mode.holdover_period,
        free=run.free,
        warm=warm,
        metric=epoch.inherited_metric,
        uniform_metric=setup.uniform_metric,
        tree=_tree(epoch, part, link_row, x),
        pooling=_pooling(epoch, member),
    )


def _slots(epoch: Epoch, part: Part) -> dict[str, Slot] | None:
    if epoch.catalogue is None:
        return None
    return epoch.catalogue.among(np.bincount(part.rows % epoch.stride, minlength=epoch.stride) > 0)


def _tree(epoch: Epoch, part: Part, link_row: Ints, x: Floats) -> Tree | None:
    if epoch.forest is None:
        return None
    upward = np.flatnonzero(epoch.forest.parent[epoch.listener[part.links]] == epoch.sender[part.links])
    parent = np.full(len(part.rows), -1)
    parent[link_row[upward]] = upward
    as_planned = bool(np.isnan(x).all()) and not epoch.private
    common = epoch.plan.pooled or (epoch.plan.common_start and as_planned)
    return Tree(parent=parent, root=epoch.forest.root[part.rows], common_start=common)


def _pooling(epoch: Epoch, member: Member) -> Pooling | None:
    if (model := epoch.plan.model) is None:
        return None
    own, count = int(epoch.member_of[member.numbers[0]]), len(epoch.members)
    near = {(own + offset) % count for offset in range(-_PARTNERS, _PARTNERS + 1)} - {own}
    partners = [epoch.members[index].hello.site for index in sorted(near)]
    return Pooling(partners=partners, standardize=model.get("standardize", False))


def _order(epoch: Epoch, part: Part, stream: int, fault: PlannedFault, reach: Mask) -> FaultOrder | None:
    spec, rows, links = fault.spec, part.rows[:0], part.rows[:0]
    if fault.sort == "link":
        links = np.flatnonzero(reach[part.links])
        if fault.idles:
            rows = np.flatnonzero(fault.agents(epoch.topology)[part.rows // epoch.stride])
    else:
        rows = np.flatnonzero(reach[part.rows // epoch.stride])
    if not len(rows) + len(links) or (spec.stop is not None and spec.stop <= epoch.tick):
        return None
    # A change that starts an epoch is told in that epoch, as a live one is, so that a replay is exact.
    if spec.restart and spec.start > epoch.tick:
        return None
    return FaultOrder(
        kind=spec.kind,
        params=spec.params,
        stream=stream,
        start=spec.start,
        stop=None if spec.restart or not fault.honest else spec.stop,
        rows=rows,
        links=links,
        lasting=lasts(fault, epoch.plan.mode),
    )


def _peers(epoch: Epoch, member: Member, part: Part, key: str) -> list[Peer]:
    listener, sender = epoch.listener[part.links], epoch.sender[part.links]
    own, other = epoch.member_of[member.numbers[0]], epoch.member_of[sender // epoch.stride]
    remote = np.flatnonzero(other != own)
    ends = listener[remote], sender[remote]
    remote = remote[np.lexsort((np.maximum(*ends), np.minimum(*ends), other[remote]))]
    indices, starts = np.unique(other[remote], return_index=True)
    peers = []
    for index, links in zip(indices.tolist(), np.split(remote, starts)[1:], strict=True):
        peer = epoch.members[index]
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
                senders=epoch.topology.named(sender[links] // epoch.stride),
                sparse=peer.hello.sparse,
            )
        )
    return peers


def _audit_sizes(epoch: Epoch) -> list[int]:
    """For each node, how many agents its audits should reach: all that variables tie to it."""
    hosted = np.array([len(part.agents) for part in epoch.parts.values()])
    rows, sizes = np.concatenate([part.rows for part in epoch.parts.values()]), np.zeros_like(hosted)
    if all(member.hello.audits for member in epoch.parts):
        node, variable = epoch.member_of[rows // epoch.stride], rows % epoch.stride
        holder = np.zeros(epoch.stride, dtype=np.int64)
        holder[variable] = node
        ties = np.column_stack([node, holder[variable]])
        for piece in Topology.build([member.name for member in epoch.parts], ties).pieces():
            sizes[piece] = hosted[piece].sum()
    return list(map(int, sizes))
