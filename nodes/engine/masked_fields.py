"""Fields of which a rule sends only `Some` entries, and the count of what it really sends.

The other entries become zeros, which a frame leaves out. The bits of a further field say what was sent.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from tickmesh.nodes.engine.transit import Transit
from tickmesh.nodes.rules.base import PerLink, Some
from tickmesh.protocol.arrays import Floats, Ints, Mask

Fields = Mapping[str, Floats | PerLink]
MARKS = " (sent)"
"""The suffix that names the field with another field's bit mask."""
_BITS = 48
"""Mask bits in each number, few enough for a double to hold them exactly."""


def rows_of(field: Floats | PerLink) -> Floats:
    return field.values if isinstance(field, PerLink) else field


def with_masks(
    fields: Mapping[str, Floats | PerLink | Some], owner: Ints, tells: Mask | None, counts: Counter[str]
) -> Fields:
    """The fields as they travel. `tells` is a column with the links that lead out, if not all do."""
    whole: dict[str, Floats | PerLink] = {}
    numbers = np.zeros(len(owner), dtype=np.int64)
    for name, field in fields.items():
        if not isinstance(field, Some):
            whole[name] = field
            numbers += rows_of(field).shape[1]
            continue
        per_link, values = isinstance(field.values, PerLink), rows_of(field.values)
        sent = np.broadcast_to(np.asarray(field.sent, dtype=bool), values.shape)
        for key, array in ((name, np.where(sent, values, 0.0)), (name + MARKS, _packed(sent))):
            whole[key] = PerLink(array) if per_link else array
        numbers += sent.sum(axis=1)[slice(None) if per_link else owner]
    numbers = numbers if tells is None else numbers[tells[:, 0]]
    counts.update(messages=int(np.count_nonzero(numbers)), numbers=int(numbers.sum()))
    return whole


def _packed(sent: Mask) -> Floats:
    places = np.arange(sent.shape[1])
    return np.add.reduceat(sent * 2.0 ** (places % _BITS), places[::_BITS], axis=1)


def unpacked(marks: Floats, width: int) -> Mask:
    places = np.arange(width)
    sent: Mask = (marks.astype(np.int64)[:, places // _BITS] >> places % _BITS) & 1 == 1
    return sent


def zero_unsent(columns: Mapping[str, slice], transit: Transit) -> None:
    """The stage that sets what was not sent back to zero, in case noise or a liar has changed it."""
    used = transit.used = transit.used.copy()
    for name, part in columns.items():
        if name + MARKS in columns:
            used[:, part] *= unpacked(used[:, columns[name + MARKS]], part.stop - part.start)
