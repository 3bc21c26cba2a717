"""The reduced form, in which a row is one variable of one agent: from rows to what a cost sees, and back."""

import numpy as np

from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Assign
from tickmesh.protocol.sharing import numbers_of


class Cells:
    """The place of each row in its agent's own x.

    A coupled cost has only its agent's variables there, so a row that is merely relayed has no place.
    """

    def __init__(self, assign: Assign, objective: Objective, agent_of_row: Ints) -> None:
        self._height, self._shape = len(assign.rows), (len(assign.agents), assign.dimension)
        self._rows: Ints | slice = slice(None)
        columns = assign.rows % assign.dimension
        if (coupling := cost_of(objective).coupling) is not None:
            slots, declared = assign.shared or {}, coupling.shapes()
            if any(
                slots.get(name) is None or slots[name].shape != one[name] for one in declared for name in one
            ):
                raise ProtocolError("the problem shares other variables than it did when it was first built")
            own = [numbers_of(shapes, slots) for shapes in declared]
            agents = np.unique(assign.rows - columns).repeat([len(numbers) for numbers in own])
            self._rows = np.searchsorted(assign.rows, agents + np.concatenate(own))
            columns = np.concatenate([np.arange(len(numbers)) for numbers in own])
            self._shape = objective.start().shape
        self._cells = agent_of_row[self._rows], columns

    def spread(self, rows: Floats) -> Floats:
        whole = np.zeros(self._shape)
        whole[self._cells] = rows[self._rows, 0]
        return whole

    def keep(self, whole: Floats, relayed: Floats | float) -> Floats:
        """`relayed` is what the rows get that have no place."""
        rows = np.zeros((self._height, 1)) + relayed
        rows[self._rows, 0] = whole[self._cells]
        return rows


def renumbered(rows: Ints, old: Assign, new: Assign) -> Ints:
    """An earlier epoch's row numbers in this one; −1 for a shared variable that the node no longer holds.

    They change when agents bring new names, and under a coordinator that has no record.
    """
    if old.shared is None or new.shared is None:
        return rows
    agents, before = np.divmod(rows, old.dimension)
    now = np.full(len(rows), -1)
    for name, slot in old.shared.items():
        if name in new.shared and new.shared[name].shape == slot.shape:
            own = (slot.start <= before) & (before < slot.stop)
            now[own] = (agents * new.dimension + before)[own] + new.shared[name].start - slot.start
    return now
