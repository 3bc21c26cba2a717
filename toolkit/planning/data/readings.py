"""A table with a row of readings for each agent."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.planning.data.owners import AgentColumn, Column, Naming, Owners
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted, listing
from tickmesh.protocol.tables import Encoding, Table
from tickmesh.readers.numerals import is_number
from tickmesh.readers.roles import labels_rows, sentinel_notes
from tickmesh.readers.sheet import Sheet, read_sheet


class ReadingsFile(Table):
    file: str
    """A table with a row for each agent, in place of `values`."""
    sheet: Column | None = None
    """A workbook's sheet: a name, or a number from 1."""
    encoding: Encoding | None = None
    """That of a text file, such as `"cp1250"`. By default UTF-8, UTF-16 or Windows-1252 is detected."""
    column: Column | list[Column] | None = None
    """A name, a number from 1, or a list of them. Not needed if the other columns are names and ids."""
    agent_column: AgentColumn = None
    """Whose each row is. By default the column with the graph's ids or labels; `false` deals the rows by
    position."""


def read_readings(
    source: ReadingsFile, topology: Topology, among_others: bool, notes: list[str]
) -> tuple[Floats, list[str] | None]:
    """A row for each agent, in the graph's order; and the columns' names, if they have any."""
    names = (
        source.column if isinstance(source.column, list) else [source.column] * (source.column is not None)
    )
    expected = [name for name in (*names, source.agent_column) if isinstance(name, str)]
    sheet = read_sheet(Path(source.file), expected, source.sheet, source.encoding)
    notes += sheet.notes
    columns = [sheet.column(name) for name in names if name is not None] or [0] * (len(sheet.names) == 1)
    naming = Owners(sheet, topology, among_others, notes).find(source.agent_column, columns, one_each=True)
    columns = columns or [_only_column(sheet, naming)]
    if naming is not None:
        rows = np.flatnonzero(naming.agents >= 0)
        sheet = sheet.part(rows[np.argsort(naming.agents[rows])].tolist())
    readings = sheet.numbers(columns)
    if len(readings) != len(topology.ids):
        raise InputError(
            f"{sheet.path}: has {counted(len(readings), 'row')}, and the graph "
            f"{counted(len(topology.ids), 'agent')}."
        )
    notes.append(_summary(sheet, columns, naming))
    notes += sentinel_notes(sheet, columns, readings, "correct it, or take its agent out of the graph")
    titles = [sheet.names[column] for column in columns]
    return readings, None if any(not title or is_number(title) for title in titles) else titles


def _only_column(sheet: Sheet, naming: Naming | None) -> int:
    others = [
        column
        for column in range(len(sheet.names))
        if not (naming and column == naming.column)
        and not labels_rows(sheet, column)
        and any(map(is_number, sheet.texts(column)))
    ]
    if len(others) != 1:
        raise InputError(
            f"objective.column: is missing. {sheet.path} has the columns {listing(sheet.names)}."
        )
    return others[0]


def _summary(sheet: Sheet, columns: Sequence[int], naming: Naming | None) -> str:
    how = f"matched to the agents by {naming.title}" if naming else "dealt to the agents in the graph's order"
    return (
        f"{sheet.path.name}: read {counted(len(sheet.rows), 'row')} of {sheet.titles(columns)}, {how}"
        f"{sheet.ignoring([*columns, naming.column if naming else None])}."
    )
