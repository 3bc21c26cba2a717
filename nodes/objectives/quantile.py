"""Costs whose sum is least at a median or a quantile of the readings, coordinate by coordinate."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from tickmesh.nodes.costs.cost import Cost
from tickmesh.nodes.objectives.base import Objective, PerAgent
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.tables import Number


class Kinked(Objective):
    """One slope below the agent's reading, and another above it."""

    values: PerAgent
    """A number or a vector for each agent, at which it also starts."""

    @property
    def slopes(self) -> tuple[float, float]:
        raise NotImplementedError

    def start(self) -> Floats:
        return self.values

    def value(self, x: Floats) -> Floats:
        down, up = self.slopes
        value: Floats = np.maximum(down * (x - self.values), up * (x - self.values)).sum(axis=1)
        return value

    def subgradients(self, x: Floats, radius: float) -> tuple[Floats, Floats]:
        (down, up), offset = self.slopes, x - self.values
        return np.where(offset > radius, up, down), np.where(offset < -radius, down, up)

    def prox(self, z: Floats, weight: Floats) -> Floats:
        down, up = self.slopes
        return np.clip(self.values, z - up / weight, z - down / weight)

    def _as_cost(self) -> Cost:
        return replace(super()._as_cost(), polyhedral=True)

    def minimisers(self) -> tuple[Floats, Floats]:
        (down, up), ordered = self.slopes, np.sort(self.values, axis=0)
        rank = len(ordered) * down / (down - up)
        if 0 < round(rank) < len(ordered) and math.isclose(rank, round(rank), rel_tol=1e-12):
            return ordered[round(rank) - 1], ordered[round(rank)]
        return ordered[math.ceil(rank) - 1], ordered[math.ceil(rank) - 1]


class Median(Kinked):
    """‖x − v‖₁. With an even number of agents, any point between the middle two readings has an error of
    zero."""

    kind = "median"

    @property
    def slopes(self) -> tuple[float, float]:
        return -1.0, 1.0


class Quantile(Kinked):
    """The pinball loss: q·(v − x) below the reading, and (1 − q)·(x − v) above."""

    kind = "quantile"
    q: Annotated[Number, Field(gt=0, lt=1)]
    """Which quantile: 0.5 is the median."""

    @property
    def slopes(self) -> tuple[float, float]:
        return -self.q, 1 - self.q
