"""Where a table over time keeps each series: in a column (wide), or on the rows that name it (long)."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import NamedTuple

from tickmesh.readers.layout import stem_key
from tickmesh.readers.numerals import is_number
from tickmesh.readers.roles import labels_rows
from tickmesh.readers.sheet import Sheet

VALUE = re.compile(r"(present ?|point ?|sample ?)?_?(value|val|reading)|wert|valeur")


class Track(NamedTuple):
    """The cells of one series, such as an agent's readings or a building's point."""

    name: str
    rows: list[int]
    columns: list[int]
    """Several, for a vector."""


def wide_tracks(sheet: Sheet, columns: Iterable[int]) -> list[Track]:
    rows = list(range(len(sheet.rows)))
    return [Track(sheet.names[column], rows, [column]) for column in columns]


def long_tracks(names: Sequence[str], identities: Iterable[Hashable], columns: list[int]) -> list[Track]:
    """Each row has a name, and an identity that all spellings of that name share. The first is kept."""
    rows = defaultdict(list)
    for row, identity in enumerate(identities):
        rows[identity].append(row)
    return [Track(names[own[0]], own, columns) for own in rows.values()]


def headed(sheet: Sheet, pattern: re.Pattern[str]) -> list[int]:
    return [column for column, name in enumerate(sheet.names) if pattern.fullmatch(stem_key(name))]


def value_columns(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """Those that may hold a long table's readings: headed Value, or else with numbers that are no ids."""
    free = [column for column in range(len(sheet.names)) if column not in taken]
    return [column for column in headed(sheet, VALUE) if column in free] or [
        column
        for column in free
        if not labels_rows(sheet, column)
        and any(is_number(cell.partition(" ")[0]) for cell in sheet.texts(column))
    ]
