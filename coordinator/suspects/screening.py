"""Keeps one node's false samples from steering an endless run.

A sample cannot be verified. But it can be held against the other nodes', and against its node's last.
"""

from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.members.membership import Member
from tickmesh.protocol.messages import Sample

_TOO_STIFF, _DAMPED = 1e5, 1e2
"""Times the greatest curvature of all others, and the node's own when it came. A step for the first would
stop the network. Beyond the second, a Hessian is scaled down: any metric leads to the optimum."""
_FAR = 1e3
"""Times the size of all other nodes' estimates."""
_STRIKES, _BREAKDOWNS = 4, 3
_HASTY, _CALM = 3, 200
"""After so many new epochs in quick succession, a node gets its next only after so many ticks."""


class Suspicion(NamedTuple):
    seat: Member
    why: str
    """A clause that follows "Node 3"."""
    out: bool = False
    """It cannot stay in the run."""
    broken: bool = False
    """It needs a new epoch."""


def screen(
    epoch: Epoch, tick: int, samples: dict[Member, Sample], disturbed: bool, live: bool
) -> list[Suspicion]:
    """Strikes from the samples what cannot be true. In a `disturbed` run, agents may rightly be far apart."""
    if len(samples) < 2:
        return []
    overflowed = [seat for seat, sample in samples.items() if sample.x is None]
    if overflowed:  # most of them only if the rule is unstable, which is for the verdict to say
        why = "has numbers that are not finite"
        return [breakdown(seat, why, tick) for seat in overflowed if 2 * len(overflowed) <= len(samples)]
    claims = {seat: _stiffness(sample) for seat, sample in samples.items()}
    known = {seat: max(claims[seat], epoch.curvature[epoch.parts[seat].agents, 1].max()) for seat in samples}
    stiffest, *others = sorted(samples, key=claims.__getitem__, reverse=True)
    usual = max(stiffest.stiffest, *(known[seat] for seat in others))
    findings = [_too_stiff(stiffest, samples[stiffest], claims[stiffest], usual)]
    findings += [
        _retune(epoch, tick, seat, sample, live) for seat, sample in samples.items() if sample.retune
    ]
    if not (disturbed or epoch.setup.bias):
        findings.append(_far_off(epoch, samples))
    return [finding for finding in findings if finding is not None]


def breakdown(seat: Member, why: str, tick: int) -> Suspicion:
    """A node starts afresh after a breakdown, unless it has had too many lately."""
    seat.breakdowns = [*(then for then in seat.breakdowns if then > tick - 5 * _CALM), tick]
    again = len(seat.breakdowns) >= _BREAKDOWNS
    return Suspicion(seat, f"{why}, again and again" if again else why, out=again, broken=True)


def _stiffness(sample: Sample) -> float:
    arrays = (array for array in (sample.curvature, sample.hessian) if array is not None)
    return max((float(np.abs(array).max()) for array in arrays), default=0.0)


def _too_stiff(seat: Member, sample: Sample, claim: float, usual: float) -> Suspicion | None:
    if not usual or claim <= _DAMPED * usual:
        return None
    if sample.hessian is not None and (size := np.abs(sample.hessian).max()) > _DAMPED * usual:
        sample.hessian = sample.hessian * (usual / size)
    if claim <= _TOO_STIFF * usual:
        return None
    why = f"claims a curvature of {claim:.1e}, where the greatest other is {usual:.1e}"
    out, sample.curvature, sample.retune = sample.retune, None, False
    return Suspicion(seat, why, out)  # if it were true, the node's next epoch would be unstable


def _retune(epoch: Epoch, tick: int, seat: Member, sample: Sample, live: bool) -> Suspicion | None:
    before, claim = epoch.curvature[epoch.parts[seat].agents, 1], sample.curvature
    if claim is None or not (claim[:, 1] > before).any():
        sample.retune = False
        return Suspicion(seat, "asks for a new step, though its cost is no stiffer")
    seat.retunes = [then for then in seat.retunes if then > tick - 5 * _CALM]
    if live and len(seat.retunes) >= _HASTY and tick < epoch.tick + _CALM:
        sample.curvature, sample.retune = None, False
    else:
        seat.retunes = [*seat.retunes[1 - _HASTY :], tick]
    return None


def _far_off(epoch: Epoch, samples: dict[Member, Sample]) -> Suspicion | None:
    """Neighbours that hear an agent follow it, or it comes back. A huge reading stands out only briefly."""
    sizes = {seat: float(np.abs(one.x).max()) for seat, one in samples.items() if one.x is not None}
    seat, *others = sorted(sizes, key=sizes.__getitem__, reverse=True)
    for other in others:
        other.strikes = max(0.0, other.strikes - 0.5)
    size, usual = sizes[seat], sizes[others[0]]
    unheard = any(samples[other].unheard or samples[other].silent for other in others)
    usual = max(usual, epoch.kink_radius)  # around an optimum of 0, roundings differ by any factor
    if size <= _FAR * usual or unheard or not epoch.links_out(seat):
        seat.strikes = max(0.0, seat.strikes - 0.5)
        return None
    seat.strikes, seat.far = seat.strikes + (size >= seat.far), size
    if seat.strikes < _STRIKES:
        return None
    return Suspicion(
        seat, f"reports estimates of {size:.1e}, and its neighbours hear nothing like it", out=True
    )
