"""What shows that a problem has no solution, as a clause for the user."""

from collections.abc import Sequence

import numpy as np

from tickmesh.protocol.arrays import Floats

_ROUNDING = 1e-12


def crossed_limits(ids: Sequence[str], lower: Floats, upper: Floats) -> str | None:
    """Each agent's limits, as far as they are known."""
    lower, upper = np.broadcast_arrays(lower, upper)
    gaps = lower.max(axis=0) - upper.min(axis=0)
    if not gaps.max() > 0:
        return None
    place = int(gaps.argmax())
    first, second = int(lower[:, place].argmax()), int(upper[:, place].argmin())
    name = f"x[{place}]" if lower.shape[1] > 1 else "x"
    return (
        f"the agents' limits have no point in common, since agent {ids[first]} needs {name} ≥ "
        f"{lower[first, place]:g} and agent {ids[second]} needs {name} ≤ {upper[second, place]:g}"
    )


def unmet_demand(demand: Floats, least: Floats, most: Floats) -> str | None:
    """Agents × periods."""
    needed, slack = demand.sum(axis=0), _ROUNDING * np.abs(demand).sum(axis=0)
    misses = np.stack([needed - most.sum(axis=0), least.sum(axis=0) - needed]) - slack
    if not misses.max() > 0:
        return None
    surplus, period = np.unravel_index(misses.argmax(), misses.shape)
    made = (least if surplus else most)[:, period].sum()
    others = int((misses.max(axis=0) > 0).sum()) - 1
    return (
        f"the demand of {needed[period]:,.8g}{in_period(int(period), len(needed))} cannot be met, since the "
        f"generators {'must make at least' if surplus else 'can make at most'} {made:,.8g}"
        + f", and neither can that of {others} more"
        * bool(others)
    )


def in_period(period: int, periods: int) -> str:
    return f" in period {period + 1} of {periods}" if periods > 1 else ""
