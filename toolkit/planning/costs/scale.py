"""Refuses costs on a scale at which the squares and products of a run would overflow or vanish."""

import numpy as np

from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.registry import describe
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError

_RANGE = limits.MAGNITUDE / 1e10
"""Leaves room for a gradient to grow on the way."""


def checked_curvature(objective: Objective) -> Floats:
    """Each agent's least and greatest."""
    try:
        with np.errstate(all="ignore"):
            curvature = np.column_stack(objective.curvature())
            low, high = objective.subgradients(objective.start(), 0.0)
    except Exception as error:
        raise InputError(f"objective {objective.kind}: {describe(error)}") from error
    if not np.isfinite(curvature).all():
        raise InputError(
            "objective: its numbers are so large that the curvature overflows. Rescale the problem."
        )
    scale = max(float(curvature.max()), float(np.abs(low).max()) if high is None else 0.0)
    if scale and not 1 / _RANGE < scale < _RANGE:
        raise InputError(
            f"objective: its slopes and curvatures reach {scale:.0e}, and must lie between {1 / _RANGE:g} "
            f"and {_RANGE:g}. Rescale the costs, which does not move their minimiser."
        )
    return curvature
