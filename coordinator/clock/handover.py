"""From one coordinator to the next: the members, the faults and the epoch as a `Roster`, and back."""

from collections.abc import Mapping, Sequence

import numpy as np

from tickmesh.coordinator.checkpoint import Roster
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.timetable import Timetable
from tickmesh.coordinator.members.membership import Membership
from tickmesh.coordinator.plan import Plan
from tickmesh.protocol.scenario import FaultSpec

RECONNECTING = 2.0
"""Seconds within which a waiting node tries the coordinator again."""


def draw_up(
    epoch: Epoch,
    members: Membership,
    timetable: Timetable,
    gone: Mapping[str, str],
    killed: Sequence[Sequence[str]],
) -> Roster:
    as_planned = np.array_equal(epoch.curvature, members.curvature[: len(epoch.curvature)])
    return Roster.model_construct(
        seats=[member.hello for member in members],
        joins=list(members.joins),
        epoch=epoch.number,
        since=epoch.tick,
        absent=np.flatnonzero(~epoch.topology.present).tolist(),
        tuned_for=members.curvature.tolist() if members.stiffened else None,
        curvature=None if as_planned else epoch.curvature.tolist(),
        metric=epoch.metric_estimator and np.asarray(epoch.metric_estimator.metric).tolist(),
        faults=[fault.spec.document() for fault in timetable.faults],
        gone=dict(gone),
        killed=[list(agents) for agents in killed],
    )


def take_over(
    roster: Roster, plan: Plan, members: Membership, timetable: Timetable, size: int, now: float
) -> Epoch:
    """Fill in the members and the faults. `size` is the number of agents that the last commit knew."""
    run = plan.scenario.run
    # Until one of the old nodes shows up, all may have to be started afresh, which takes longer.
    members.restore(
        roster.joins, roster.seats, now + max(RECONNECTING, run.startup_timeout - run.evict_after)
    )
    if roster.tuned_for is not None:
        members.stiffen(np.arange(len(roster.tuned_for)), np.array(roster.tuned_for))
    timetable.faults[:] = [plan.plan_fault(FaultSpec.parse(spec), members.topology) for spec in roster.faults]
    present = members.hosted.copy()
    present[roster.absent] = present[size:] = False
    epoch = Epoch(roster.epoch, roster.since, plan, members, present)
    if roster.curvature is not None:
        epoch.curvature[: len(roster.curvature)] = roster.curvature
    return epoch
