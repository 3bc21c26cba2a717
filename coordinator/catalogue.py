"""The names that the agents of a coupled problem share, each with its place in the network's x."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.sharing import Shapes, Slot, numbers_of

NOTHING_SHARED = (
    "no agent shares anything. Call shared(name, shape) for the variables that they have in common."
)


@dataclass(frozen=True)
class Catalogue:
    """It only grows, so a variable keeps its numbers for the whole run."""

    slots: dict[str, Slot] = field(default_factory=dict)
    dimension: int = 0

    def extended(self, declared: Iterable[Shapes]) -> "Catalogue":
        """A name that comes back with another shape, after all its users have gone, gets a new place."""
        slots, end = dict(self.slots), self.dimension
        for shapes in declared:
            for name, shape in sorted(shapes.items()):
                if name not in slots or slots[name].shape != shape:
                    slots[name] = Slot(start=end, shape=shape)
                    if (end := slots[name].stop) > limits.DIMENSION:
                        raise InputError(f"the agents share more than {limits.DIMENSION:,} numbers.")
        return Catalogue(slots, end)

    def uses(self, declared: Sequence[Shapes]) -> Mask:
        """Agents × variables."""
        uses = np.zeros((len(declared), self.dimension), dtype=bool)
        for row, shapes in zip(uses, declared, strict=True):
            row[numbers_of(shapes, self.slots)] = True
        return uses

    def among(self, held: Mask) -> dict[str, Slot]:
        """The slots of the variables that are held."""
        return {name: slot for name, slot in self.slots.items() if held[slot.start : slot.stop].any()}

    def values(self, x: Floats) -> dict[str, Any]:
        """By name, the median of the holders' estimates, which a stray agent cannot move."""
        return {
            name: np.nanmedian(x[:, slot.start : slot.stop], axis=0).reshape(slot.shape).tolist()
            for name, slot in self.among(np.asarray(~np.isnan(x).all(axis=0))).items()
        }

    def labels(self) -> list[str]:
        """One for each variable, as in `path[3,0]`."""
        labels = [f"x[{number}]" for number in range(self.dimension)]
        for name, slot in self.slots.items():
            labels[slot.start : slot.stop] = [
                name + f"[{','.join(map(str, at))}]" * bool(at) for at in np.ndindex(slot.shape)
            ]
        return labels


def check_shapes(declared: Mapping[str, Shapes]) -> None:
    """Given by agent. Raise an InputError that names two who disagree."""
    first: dict[str, str] = {}
    for agent, shapes in declared.items():
        for name, shape in shapes.items():
            if (theirs := declared[first.setdefault(name, agent)][name]) != shape:
                raise InputError(
                    f"the shared variable {name!r} has the shape {theirs} for agent {first[name]}, and "
                    f"{shape} for agent {agent}. Give it one shape, or two names."
                )
