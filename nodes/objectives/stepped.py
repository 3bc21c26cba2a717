"""Costs whose proximal step finds more than a point: a subgradient there, and perhaps a decision.

At a kink, the point alone does not say which of the many subgradients balances those of the neighbours. For
a generator with a linear cost, that is the difference between making nothing and making all that it can.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from pydantic import PrivateAttr

from tickmesh.nodes.objectives.base import Objective
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import GRAIN, Floats
from tickmesh.protocol.readout import Readout
from tickmesh.protocol.scenario import plain

_STIFFER = 1e2, 1e4
"""The range of an envelope's weight, in those of the last step."""
_STEP_ROUNDING = 10
"""What a step that is solved numerically may be off by, in roundings of its point."""


class Taken(NamedTuple):
    """A proximal step."""

    point: Floats
    pulls: Floats
    weight: Floats


class Stepped(Objective):
    """A subclass gives `step` in place of `prox`."""

    _last: list[Taken] = PrivateAttr(default_factory=list)

    def step(self, z: Floats, weight: Floats) -> Floats:
        raise NotImplementedError

    def prox(self, z: Floats, weight: Floats) -> Floats:
        y = self.step(z, weight)
        self._last[:] = [Taken(y, weight * (z - y), weight)]
        return y

    def tied(self) -> bool:
        """Whether its kinks tie variables together, so that no range for each describes its subgradients."""
        return False

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats | None]:
        """For a tied cost. It is one of them, and so no evidence by itself."""
        return self.pulls(x), None

    def pulls(self, x: Floats) -> Floats:
        """The subgradient that the last step implies, for each agent that is still where it led."""
        if not self._last:
            return self._likely_pulls(x)
        y, pulls, _ = self._last[0]
        there = (x == y).all(axis=1, keepdims=True)
        return pulls if there.all() else np.where(there, pulls, self._likely_pulls(x))

    def trial_step(self, z: Floats, weight: Floats) -> Floats:
        """As `step`, but it leaves no trace. Raises an ArithmeticError unless it is exact."""
        return self.step(z, weight)

    def envelope(self, x: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Slopes that stand in for those of a tied cost, and the magnitudes that set their rounding.

        They are the augmented Lagrangian's, at the multipliers of the last step. Where those balance, the sum
        has the minimisers of the true one. What they lack counts the less, the greater the weight is, so it
        is as great as rounding allows within the tolerance.
        """
        if not self._last:
            raise ArithmeticError("no step has been taken")
        y, pulls, weight = self._last[0]
        size = _STEP_ROUNDING * np.abs(y).max(axis=1, keepdims=True)
        weight = weight * np.clip(tolerance / (100 * GRAIN * size + 1e-100), *_STIFFER)
        z = x + pulls / weight
        slopes = weight * (z - self.trial_step(z, weight))
        return slopes, weight * _STEP_ROUNDING * np.abs([x, z]).max(axis=(0, 2))[:, None] + 0 * x

    def _likely_pulls(self, x: Floats) -> Floats:
        if self.tied():
            return x - self.step(x, np.ones((len(x), 1)))
        low, high = self.subgradients(x, 0.0)
        return low if high is None else np.clip(0, low, high)

    def reported(self, x: Floats, pulls: Floats) -> dict[str, Any]:
        """Fields of a `Readout`. Under limits, `pulls` holds their push too."""
        return {"pulls": pulls}


def is_tied(objective: Objective | None) -> TypeGuard[Stepped]:
    return isinstance(objective, Stepped) and objective.tied()


def readout(objective: Objective, x: Floats) -> Readout | None:
    fields = objective.reported(x, objective.pulls(x)) if isinstance(objective, Stepped) else {}
    if objective.implements("value"):
        with suppress(Exception):  # no rule needs it, so a user's may fail without ending the run
            values = np.asarray(objective.value(x), dtype=float).reshape(len(x), 1)
            if np.isfinite(values).all():
                fields["values"] = values
    for key, field in fields.items():
        if isinstance(field, np.ndarray):
            fields[key] = np.fmax(np.fmin(field, limits.MAGNITUDE), -limits.MAGNITUDE)
    return Readout(**fields) if fields else None


def decided(objective: Objective, x: Floats, agents: Sequence[str]) -> dict[str, Any]:
    """What a node tells its own plant beside the estimates: `decisions` and `local`, by agent."""
    if not isinstance(objective, Stepped) or x.shape != objective.start().shape:
        return {}
    fields = objective.reported(x, objective.pulls(x))
    return {
        key: dict(zip(agents, plain(fields[key]), strict=True))
        for key in ("decisions", "local")
        if key in fields
    }
