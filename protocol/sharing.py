"""The named variables of a coupled problem, and their numbers in the network."""

from math import prod
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Ints

VariableName = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH)]
Shape = Annotated[
    tuple[Annotated[int, Field(ge=1, le=limits.DIMENSION)], ...], Field(max_length=32, strict=False)
]
Shapes = dict[VariableName, Shape]
"""What one agent shares."""


class Slot(BaseModel):
    """Where a shared variable stands among all those of the network."""

    model_config = ConfigDict(strict=True, frozen=True)

    start: Annotated[int, Field(ge=0, le=limits.DIMENSION)]
    """The number of its first entry. The others follow, row by row."""
    shape: Shape
    """Empty for a scalar."""

    @property
    def stop(self) -> int:
        return self.start + prod(self.shape)


def numbers_of(shapes: Shapes, slots: dict[str, Slot]) -> Ints:
    """Of the entries of an agent's own x, which has its variables in the order of their names."""
    return np.concatenate(
        [np.arange(0), *(np.arange(slots[name].start, slots[name].stop) for name in sorted(shapes))]
    )
