"""The nodes' samples of an epoch: checked, and put together."""

from dataclasses import dataclass

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.readouts import Readouts, check_readout
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Sample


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


def check_sample(epoch: Epoch, member: Member, sample: Sample) -> None:
    """Raise a ProtocolError unless the sample fits the node's part."""
    part = epoch.parts[member]
    shape = (len(part.rows), epoch.dimension // epoch.stride)
    if sample.x is not None and sample.gradient is None and not epoch.plan.pooled:
        raise ProtocolError("its sample has no gradient")
    if sample.x is not None and epoch.catalogue and (sample.penalty is None or (sample.penalty <= 0).any()):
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
    check_readout(sample.readout, len(part.agents), epoch.plan.dimension)
    if (witness := sample.witness) is not None:
        arrays = (witness.links, witness.heard, witness.said, witness.timely)
        if any(array.shape != (witness.links.size,) for array in arrays) or (
            ((witness.links < 0) | (witness.links >= len(part.links))).any()
        ):
            raise ProtocolError("its sample bears witness to links that it does not have")


def gather(epoch: Epoch, tick: int, samples: dict[Member, Sample]) -> Snapshot | None:
    """None if some node's numbers are no longer finite."""
    if any(sample.x is None for sample in samples.values()):
        return None
    for member, sample in samples.items():
        if sample.curvature is not None:
            epoch.curvature[epoch.parts[member].agents] = sample.curvature
    high = None
    if any(sample.gradient_high is not None for sample in samples.values()):
        high = _whole(
            epoch,
            {
                member: one.gradient if one.gradient_high is None else one.gradient_high
                for member, one in samples.items()
            },
        )
    x = _whole(epoch, {member: sample.x for member, sample in samples.items()})
    return Snapshot(
        tick,
        x=x,
        low=0 * x
        if epoch.plan.pooled
        else _whole(epoch, {member: one.gradient for member, one in samples.items()}),
        high=high,
        motion=max(sample.motion for sample in samples.values()),
        shift=max(one.motion if one.shift is None else one.shift for one in samples.values()),
        measured=any(sample.measured for sample in samples.values()),
        sampled=any(sample.sampled for sample in samples.values()),
        debt=max(sample.debt for sample in samples.values()),
        readouts=Readouts(
            len(epoch.topology.ids),
            [(epoch.parts[member].agents, one.readout) for member, one in samples.items()],
        ),
        penalty=None
        if epoch.catalogue is None
        else _whole(epoch, {member: one.penalty for member, one in samples.items()}),
    )


def _whole(epoch: Epoch, blocks: dict[Member, Floats | None]) -> Floats:
    shape = (len(epoch.topology.ids), epoch.dimension)
    first = next(iter(blocks.values()))
    if first is not None and first.shape == shape and epoch.stride == 1:
        return first
    whole = np.full(shape, np.nan)
    rows = whole.reshape(shape[0] * epoch.stride, -1)
    for member, block in blocks.items():
        rows[epoch.parts[member].rows] = block
    return whole


def update_metric(epoch: Epoch, snapshot: Snapshot, samples: dict[Member, Sample], revisions: int) -> None:
    if epoch.metric_estimator is None or not epoch.metric_estimator.follow(snapshot.tick, revisions):
        return
    present, hessians, size = epoch.topology.present, None, epoch.plan.dimension
    blocks = {member: one.hessian for member, one in samples.items() if one.hessian is not None}
    if len(blocks) == len(samples):
        full = any(block.ndim == 3 for block in blocks.values())
        hessians = np.empty((len(present), size, *[size] * full))
        for member, block in blocks.items():
            widened = block[:, :, None] * np.eye(size) if block.ndim < hessians.ndim else block
            hessians[epoch.parts[member].agents] = widened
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
        pulls, stiffness = np.where(np.isnan(pulls), slopes, pulls)[rows], epoch.curvature[rows, 1].mean()
        epoch.metric_estimator.take_secant(snapshot.tick, snapshot.x[rows], pulls, hessians, stiffness)
        return
    fixed = all(one.parabolic for one in samples.values())
    with np.errstate(all="ignore"):
        epoch.metric_estimator.take_hessians(
            snapshot.tick,
            hessians,
            fixed,
            snapshot.measured,
            snapshot.x[rows],
            slopes[rows],
        )
