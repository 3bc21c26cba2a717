"""Why agents that have come to rest are not at the optimum."""

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.timetable import Timetable, cut_links
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.errors import agents_named, listing


def split(epoch: Epoch, timetable: Timetable, tick: int) -> str | None:
    """Names the pieces, if lost agents or cut links have divided the graph."""
    return pieces_of(epoch.topology.keeping(~cut_links(epoch.topology, timetable.active(tick))))


def pieces_of(topology: Topology) -> str | None:
    """A clause that names them, unless the graph is whole."""
    if len(pieces := topology.pieces()) == 1:
        return None
    kind = "" if topology.one_way is None else " that do not all hear from each other"
    named = "; ".join(
        listing(list(map(topology.called, topology.named(piece))), most=5) for piece in pieces[:5]
    )
    return f"the graph is split into {len(pieces)} pieces{kind} ({named}{'; …' if len(pieces) > 5 else ''})"


def hindrance(plan: Plan, epoch: Epoch, timetable: Timetable, tick: int, late: bool) -> str | None:
    """A fault that keeps the agents from the optimum, however long they run, as a clause."""
    for fault in timetable.active(tick):
        agents = (
            []
            if fault.honest
            else epoch.topology.named(fault.agents(epoch.topology) & epoch.topology.present)
        )
        if agents:
            return f"{fault.spec.kind} {agents_named(agents)} pull{'s' * (len(agents) == 1)} the others away"
    if pieces := split(epoch, timetable, tick):
        return pieces
    if any(fault.distorts for fault in timetable.active(tick)):
        return "the links distort the messages"
    if plan.rule.linear and plan.scenario.run.ledger is False and _disturbed(timetable, tick, late):
        return "messages were late or lost, and run.ledger is off"
    if (
        plan.basis is not None or not (plan.rule.linear or plan.rule.heals_links or plan.rule.on_tree)
    ) and any(fault.outage for fault in timetable.active(tick)):
        return f"some links deliver nothing, and {plan.rule.name} needs them here"
    return None


def cause(plan: Plan, epoch: Epoch, timetable: Timetable, tick: int, late: bool, apart: bool) -> str | None:
    """Why they have come to rest elsewhere, as a clause; None if nothing known would make them."""
    rule, bias = plan.rule, epoch.setup.bias
    if why := hindrance(plan, epoch, timetable, tick, late):
        return why
    disturbed = not rule.linear and _disturbed(timetable, tick, late)
    if apart and bias:
        return f"{bias}; messages were also late or lost" if disturbed else bias
    if disturbed and (bias or not rule.uses_cost):
        return f"messages were late or lost, and no ledger can make that good under {rule.name}"
    if not rule.uses_cost:
        return f"{rule.name} ignores the costs, and only combines where the agents started"
    return None


def _disturbed(timetable: Timetable, tick: int, late: bool) -> bool:
    return late or any(fault.sort == "link" and fault.spec.start < tick for fault in timetable.faults)
