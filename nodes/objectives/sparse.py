"""A quadratic cost of a few variables out of many, stored at the size of the few."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from tickmesh.nodes.costs.cost import Smooth, SparseForm
from tickmesh.nodes.objectives.base import Parabolic, PerAgent
from tickmesh.nodes.objectives.quadratic import Quadratic
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import Count


class SparseQuadratic(Parabolic):
    """What `quadratic` with `variables` becomes. Shorter lists are padded with the variable −1."""

    kind = "sparse-quadratic"
    linear: PerAgent
    hessian: PerAgent
    variables: PerAgent
    dimension: Annotated[Count, Field(le=limits.DIMENSION)]
    """How many variables there are in all."""

    @cached_property
    def local(self) -> Quadratic:
        """The cost as a function of each agent's own variables."""
        return Quadratic(linear=self.linear, hessian=self.hessian)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        return np.arange(len(self.linear))[:, None], self.variables.astype(np.int64)

    def _placed(self, own: Floats, others: Floats | float = 0.0) -> Floats:
        whole = np.empty((len(own), self.dimension + 1))  # the padding lands in the last column
        whole[:, :-1] = others
        whole[self._cells] = own
        return whole[:, :-1]

    def check_update(self, row: int, keys: Collection[str]) -> None:
        if "variables" in keys:
            raise InputError("variables: cannot change during a run.")
        padding = self.variables[row] < 0
        if self.linear[row, padding].any() or self.hessian[row, padding].any():
            raise InputError(f"the numbers beyond the agent's {(~padding).sum()} variables must be zero.")
        self.local.check_update(row, keys)

    def start(self) -> Floats:
        return np.zeros((len(self.linear), self.dimension))

    def value(self, x: Floats) -> Floats:
        return self.local.value(x[self._cells])

    def gradient(self, x: Floats) -> Floats:
        return self._placed(self.local.gradient(x[self._cells]))

    def prox(self, z: Floats, weight: Floats) -> Floats:
        return self._placed(self.local.prox(z[self._cells], weight), z)

    def second_derivative(self, x: Floats) -> Floats:
        agent, variable = self._cells
        whole = np.zeros((len(x), self.dimension + 1, self.dimension + 1))
        whole[agent[:, :, None], variable[:, :, None], variable[:, None, :]] = self.hessian
        return whole[:, :-1, :-1]

    def _smooth_part(self) -> Smooth:
        return replace(super()._smooth_part(), sparse=SparseForm(self._cells[1], self.hessian, self.linear))

    def curvature(self) -> tuple[Floats, Floats]:
        least, most = self.local.curvature()
        return least * self.uses().all(axis=1), most

    def uses(self) -> Mask:
        used: Mask = self._placed(np.ones_like(self.linear)) > 0
        return used
