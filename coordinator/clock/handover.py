"""From one coordinator to the next: a run as a `Checkpoint`, and back.

Each part keeps what must outlast a coordinator in one dataclass, its `state`. `Progress` stores these whole,
so a new field needs only a default, which older records then get.
"""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from tickmesh.coordinator.checkpoint import Checkpoint, Roster
from tickmesh.coordinator.clock.migration import migrated
from tickmesh.coordinator.clock.phases import Trigger
from tickmesh.coordinator.clock.state import ClockState, Run
from tickmesh.coordinator.entries import Commit
from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.metric import MetricState
from tickmesh.coordinator.members.membership import Membership, MembershipState
from tickmesh.coordinator.verdict.tracker import TrackerState
from tickmesh.protocol.scenario import FaultSpec

RECONNECT_WITHIN = 2.0
"""Seconds within which a waiting node tries the coordinator again."""


class Progress(BaseModel):
    """The part of a checkpoint that changes with each commit."""

    model_config = ConfigDict(extra="forbid", ser_json_inf_nan="strings", defer_build=True)

    version: Literal[2] = 2
    clock: ClockState
    members: MembershipState
    tracker: TrackerState
    metric: MetricState | None

    def to_json(self) -> bytes:
        """A field may hold one of numpy's scalars in place of Python's."""
        return self.model_dump_json(fallback=lambda scalar: scalar.item(), warnings=False).encode()


class Checkpointer:
    """Makes the checkpoint of each commit. It leaves out a roster that has not changed."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._last_roster_key: object = None

    def checkpoint(self, epoch: Epoch) -> Checkpoint:
        run, metric = self._run, epoch.metric_estimator.state if epoch.metric_estimator else None
        roster_key = (
            epoch.number,
            run.members.changes,
            run.tracker.state.revisions,
            run.plan.changes and epoch.curvature.tobytes(),
            [id(fault) for fault in run.timetable.faults],
            metric and metric.changes,
        )
        roster = None if roster_key == self._last_roster_key else self._roster(epoch)
        self._last_roster_key = roster_key
        progress = Progress.model_construct(
            clock=run.state, members=run.members.state, tracker=run.tracker.state, metric=metric
        )
        return Checkpoint(roster, progress.to_json())

    def _roster(self, epoch: Epoch) -> Roster:
        run, members = self._run, self._run.members
        links = members.links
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
            faults=[fault.spec.document() for fault in run.timetable.faults],
            gone=dict(run.gone),
            killed=[list(agents) for agents in run.roll.killed],
            edges=None if members.topology is links.base else members.topology.edges.tolist(),
            link_requests=list(links.requests.values()),
            skipped_links=[one.tick for one in run.plan.link_changes if one.tick not in links.scheduled],
        )


def restore(run: Run, checkpoint: Checkpoint, latest: Commit) -> None:
    """Bring a new run to where a recorded one stood at its `latest` commit."""
    roster = checkpoint.roster
    assert roster is not None
    run.machine.fire(Trigger.RECORD_RESUMED)
    run.tick, run.began = latest.point.tick, run.now - latest.point.seconds
    progress = Progress.model_validate_json(migrated(checkpoint.progress, roster, run.tick))
    run.state, run.members.state = progress.clock, progress.members
    epoch = run.epoch = _restore_roster(run, roster, len(latest.x))
    if epoch.metric_estimator is not None and progress.metric is not None:
        epoch.metric_estimator.state, epoch.metric_estimator.metric = progress.metric, np.array(roster.metric)
    run.tracker.resume(progress.tracker, epoch, latest)
    run.note("resumed", f"The run resumes from its record, at tick {run.tick}.")


def _restore_roster(run: Run, roster: Roster, size: int) -> Epoch:
    """`size` is the number of agents that the last commit knew."""
    plan, members, spec = run.plan, run.members, run.plan.scenario.run
    # Until one of the old nodes shows up, all may have to be started afresh, which takes longer.
    grace = max(RECONNECT_WITHIN, spec.startup_timeout - spec.evict_after)
    members.restore(roster.joins, roster.seats, run.now + grace)
    _restore_links(members, roster)
    if roster.tuned_for is not None:
        members.stiffen(np.arange(len(roster.tuned_for)), np.array(roster.tuned_for))
    run.timetable.faults = [  # one may name a link that is gone, or yet to come
        plan.plan_fault(
            FaultSpec.parse(one), members.topology.with_named(one["links"] if one["kind"] == "cut" else ())
        )
        for one in roster.faults
    ]
    run.gone = roster.gone
    run.roll.reopen(roster.killed, run.now)
    present = members.hosted.copy()
    present[roster.absent] = present[size:] = False
    epoch = Epoch(roster.epoch, roster.since, plan, members, present, run.timetable.active(roster.since))
    if roster.curvature is not None:
        epoch.curvature[: len(roster.curvature)] = roster.curvature
    return epoch


def _restore_links(members: Membership, roster: Roster) -> None:
    links = members.links
    links.requests.update({request.agent: request for request in roster.link_requests})
    for tick in roster.skipped_links:
        del links.scheduled[tick]
    if roster.edges is not None:
        members.topology = links.base.with_edges(np.array(roster.edges, dtype=np.int64).reshape(-1, 2))
