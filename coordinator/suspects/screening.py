"""Keeps one node's false samples from steering an endless run.

A sample cannot be verified. But it can be held against the other nodes', and against its node's last.
"""

from typing import NamedTuple

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.members.membership import Member
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.messages import Sample

_TOO_STIFF = 1e5
"""A claimed curvature above so many times the usual is refused, since its step would stop the network.
The usual is the greatest of the other nodes', and of this node's own when it came."""
_DAMPED = 1e2
"""A Hessian above so many times the usual is scaled down. That is safe: any metric leads to the optimum."""
_FAR = 1e3
"""Times the size of all other nodes' estimates."""
_STRIKES, _BREAKDOWNS = 4, 3
_HASTY, _CALM = 3, 200
"""After so many new epochs in quick succession, a node gets its next only after so many ticks."""


class Suspicion(NamedTuple):
    """What is held against a node, and what is to be done about it."""

    member: Member
    why: str
    """A clause that follows "Node 3"."""
    evict: bool = False
    """It cannot stay in the run."""
    broken: bool = False
    """It needs a new epoch."""


def screen(
    epoch: Epoch, tick: int, samples: dict[Member, Sample], disturbed: bool, limits_retuning: bool
) -> list[Suspicion]:
    """Removes from the samples what cannot be true. In a `disturbed` run, agents may rightly be far apart."""
    if len(samples) < 2:
        return []
    overflowed = [member for member, sample in samples.items() if sample.x is None]
    if overflowed:  # most of them only if the rule is unstable, which is for the verdict to say
        why = "has numbers that are not finite"
        return [breakdown(member, why, tick) for member in overflowed if 2 * len(overflowed) <= len(samples)]
    claims = {member: _largest(sample.curvature, sample.hessian) for member, sample in samples.items()}
    known = {
        member: max(claims[member], epoch.curvature[epoch.parts[member].agents, 1].max())
        for member in samples
    }
    stiffest, *others = sorted(samples, key=claims.__getitem__, reverse=True)
    usual = max(stiffest.stiffest, *(known[member] for member in others))
    suspicions = [_too_stiff(stiffest, samples[stiffest], usual)]
    suspicions += [
        _retune(epoch, tick, member, sample, limits_retuning)
        for member, sample in samples.items()
        if sample.retune
    ]
    if not (disturbed or epoch.setup.bias):
        suspicions.append(_far_off(epoch, samples))
    return [suspicion for suspicion in suspicions if suspicion is not None]


def breakdown(member: Member, why: str, tick: int) -> Suspicion:
    """A node starts afresh after a breakdown, unless it has had too many lately."""
    member.breakdowns = [*(then for then in member.breakdowns if then > tick - 5 * _CALM), tick]
    again = len(member.breakdowns) >= _BREAKDOWNS
    return Suspicion(member, f"{why}, again and again" if again else why, evict=again, broken=True)


def _largest(*arrays: Floats | None) -> float:
    return max((float(np.abs(array).max()) for array in arrays if array is not None), default=0.0)


def _too_stiff(member: Member, sample: Sample, usual: float) -> Suspicion | None:
    """A Hessian that varies is only damped. It belongs to a point, to which others may have led the node."""
    if not usual:
        return None
    claim = _largest(sample.curvature, sample.hessian if sample.parabolic else None)
    if sample.hessian is not None and (size := _largest(sample.hessian)) > _DAMPED * usual:
        sample.hessian = sample.hessian * (usual / size)
    if claim <= _TOO_STIFF * usual:
        return None
    why = f"claims a curvature of {claim:.1e}, where the greatest other is {usual:.1e}"
    evict, sample.curvature, sample.retune = sample.retune, None, False
    return Suspicion(member, why, evict)  # a step that ignored a true claim would make the node unstable


def _retune(
    epoch: Epoch, tick: int, member: Member, sample: Sample, limits_retuning: bool
) -> Suspicion | None:
    before, claim = epoch.curvature[epoch.parts[member].agents, 1], sample.curvature
    if claim is None or not (claim[:, 1] > before).any():
        sample.retune = False
        return Suspicion(member, "asks for a new step, though its cost is no stiffer")
    member.retunes = [then for then in member.retunes if then > tick - 5 * _CALM]
    if limits_retuning and len(member.retunes) >= _HASTY and tick < epoch.tick + _CALM:
        sample.curvature, sample.retune = None, False
    else:
        member.retunes = [*member.retunes[1 - _HASTY :], tick]
    return None


def _far_off(epoch: Epoch, samples: dict[Member, Sample]) -> Suspicion | None:
    """A node whose estimates stay far above all others', though its neighbours hear it, reports falsely.

    A true but huge reading stands out only briefly: the neighbours follow it, or it comes back to them.
    """
    sizes = _shared_sizes(epoch, samples)
    member, *others = sorted(sizes, key=sizes.__getitem__, reverse=True)
    for other in others:
        other.strikes = max(0.0, other.strikes - 0.5)
    size, usual = sizes[member], sizes[others[0]]
    unheard = any(samples[other].unheard or samples[other].silent for other in others)
    usual = max(usual, epoch.kink_radius)  # around an optimum of 0, roundings differ by any factor
    if size > _FAR * usual and epoch.plan.basis is not None:  # there agents need not agree
        usual = max(usual, _loudest(epoch, member, samples))
    if size <= _FAR * usual or unheard or not epoch.links_out(member):
        member.strikes = max(0.0, member.strikes - 0.5)
        return None
    member.strikes, member.outlier_size = member.strikes + (size >= member.outlier_size), size
    if member.strikes < _STRIKES:
        return None
    return Suspicion(
        member, f"reports estimates of {size:.1e}, and its neighbours hear nothing like it", evict=True
    )


def _shared_sizes(epoch: Epoch, samples: dict[Member, Sample]) -> dict[Member, float]:
    """Each node's largest estimate. In the reduced form, only of variables that another node keeps too."""
    variables = {member: epoch.parts[member].rows % epoch.stride for member in samples}
    keepers = np.bincount(np.concatenate([np.unique(own) for own in variables.values()]))
    return {
        member: float(np.abs(one.x[keepers[variables[member]] > 1]).max(initial=0))
        for member, one in samples.items()
        if one.x is not None
    }


def _loudest(epoch: Epoch, member: Member, samples: dict[Member, Sample]) -> float:
    """The largest digest of what other nodes have heard from this one; infinite if none bears witness."""
    heard = [
        one.witness.heard[
            np.isin(epoch.sender[epoch.parts[other].links[one.witness.links]], epoch.parts[member].rows)
        ]
        for other, one in samples.items()
        if other is not member and one.witness is not None
    ]
    return float(np.abs(np.concatenate(heard)).max(initial=0)) if heard else np.inf
