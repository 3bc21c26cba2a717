"""What shows that a problem has no solution, as a clause for the user."""

from collections.abc import Sequence

import numpy as np

from tickmesh.protocol.arrays import Floats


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
