"""A table of readings over time: a column for each agent, or a row for each agent and time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.planning.data.owners import Column, Names
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError, agents_named, counted, listing, unknown
from tickmesh.protocol.messages import Change
from tickmesh.protocol.tables import Count, Encoding, Table, Whole
from tickmesh.readers.layout import key as plainly
from tickmesh.readers.numerals import is_number
from tickmesh.readers.roles import labels_rows, says_agent, says_id, sentinel_notes
from tickmesh.readers.sheet import Sheet, read_sheet
from tickmesh.readers.times import read_times
from tickmesh.readers.tracks import Track, long_tracks, value_columns, wide_tracks

_TIMES = ("tick", "time", "timestamp", "datetime", "date")


class SeriesFile(Table):
    file: str
    tick: Whole = 0
    sheet: Column | None = None
    """A workbook's sheet: a name, or a number from 1."""
    encoding: Encoding | None = None
    """That of a text file, such as `"cp1250"`. By default UTF-8, UTF-16 or Windows-1252 is detected."""
    time_column: Column | None = None
    """It holds ticks, unless `every` is given. By default one headed tick, time, timestamp, datetime or
    date."""
    every: Count | None = None
    """Ticks from one time to the next, or from row to row. Numbers and unambiguous dates are sorted, and
    other times taken as they come."""
    agent_column: Column | None = None
    """Whose each row is. By default a column that names agents."""
    column: Column | list[Column] | None = None
    """The reading's column, or a list for a vector. By default those headed with keys of the objective, or
    `objective.column`, or the only one."""
    key: str | None = None
    """The key of the objective that the reading goes to. By default `values`."""


def read_series(
    source: SeriesFile, topology: Topology, keys: Sequence[str], usual: Any, where: str, notes: list[str]
) -> list[Change]:
    """`keys` are the objective's, and `usual` the column in which it found its first readings."""
    wanted = [source.time_column, source.agent_column, *_listed(source.column), *_TIMES]
    expected = [name for name in wanted if isinstance(name, str)]
    sheet = read_sheet(Path(source.file), expected, source.sheet, source.encoding)
    notes += sheet.notes
    table = _Series(sheet, source, topology, keys, where, notes)
    tracks = table.by_columns() if table.owner is None else table.by_rows(table.owner, usual)
    readings = {key: list(table.readings(own)) for key, own in tracks.items()}
    ticks = table.ticks()
    changes: defaultdict[tuple[int, str], dict[str, Any]] = defaultdict(dict)
    for key, own_readings in readings.items():
        for row, agent, value in sorted(own_readings, key=itemgetter(0)):
            if changes[ticks[row], key].setdefault(agent, value) != value:
                raise InputError(
                    f"{sheet.path}: line {sheet.rows[row].line} gives agent {agent} a second reading for the "
                    "same time. Keep one."
                )
    if not changes:
        raise InputError(f"{sheet.path}: it holds no readings.")
    count, (first, _), (last, _) = sum(map(len, changes.values())), min(changes), max(changes)
    notes.append(
        f"{sheet.path.name}: read {counted(count, 'reading')} of {listing(list(readings))}, "
        f"for ticks {first:,} to {last:,}{sheet.ignoring(table.used)}."
    )
    named = {agent for own in changes.values() for agent in own}
    if unchanged := [agent for agent in topology.ids if agent not in named]:
        notes.append(f"{sheet.path.name}: has no readings for {agents_named(unchanged)}.")
    return [
        Change(tick=tick, agents=list(own), keys={key: list(own.values())})
        for (tick, key), own in sorted(changes.items())
    ]


def _listed(column: Any) -> list[Column]:
    return column if isinstance(column, list) else [column] * (column is not None)


class _Series:
    def __init__(
        self,
        sheet: Sheet,
        source: SeriesFile,
        topology: Topology,
        keys: Sequence[str],
        where: str,
        notes: list[str],
    ) -> None:
        self._sheet, self._source, self._keys, self._where, self._notes = sheet, source, keys, where, notes
        self._ids, self._names = topology.ids, Names.of(topology)
        times = [column for name in _TIMES for column in sheet.called(name)] + [0] * sheet.corner
        self._time = (
            next(iter(times), None) if source.time_column is None else sheet.column(source.time_column)
        )
        self.owner = self._owner() if source.agent_column is None else sheet.column(source.agent_column)
        self.used = {self._time, self.owner}

    def _agents(self, cells: list[str]) -> Ints:
        """By the ids, or by the labels if they fit better. Negative where a cell names no agent."""
        return max((names.find(cells) for names in self._names), key=lambda found: (found >= 0).sum())

    def _owner(self) -> int | None:
        sheet = self._sheet
        for column, name in enumerate(sheet.names):
            cells = sheet.texts(column)
            if column == self._time or (self._agents([name]) >= 0).all():
                continue
            in_words = any(cell and not is_number(cell) for cell in cells)
            plain = in_words or (says_id(name) and not labels_rows(sheet, column))
            if says_agent(name) or (plain and (self._agents(cells) >= 0).mean() > 0.5):
                return column
        return None

    def _key(self) -> str:
        if self._source.key is not None or len(self._keys) == 1 or "values" in self._keys:
            return self._source.key or ("values" if "values" in self._keys else self._keys[0])
        choice = f": {listing(self._keys, last='or')}" if self._keys else ""
        raise InputError(
            f"{self._where}.key: is missing. Say which key of the cost the table changes{choice}."
        )

    def _numbers(self, columns: list[int]) -> Floats:
        self.used.update(columns)
        numbers = self._sheet.numbers(columns, allow_missing=True)
        for row, place in np.argwhere(np.isnan(numbers)).tolist():
            if cell := self._sheet.rows[row].cells[columns[place]]:
                where = f"{self._sheet.path.name}: line {self._sheet.rows[row].line}"
                self._notes.append(f"{where} has {cell[:40]!r}. Such cells change nothing.")
                break
        filled = np.where(np.isnan(numbers), np.nan_to_num(np.fmin.reduce(numbers)), numbers)
        self._notes += sentinel_notes(self._sheet, columns, filled, "empty the cell")
        return numbers

    def readings(self, tracks: list[Track]) -> Iterator[tuple[int, str, list[float] | float]]:
        """Each with its row and its agent. The tracks are named by the agents' ids."""
        columns = list(dict.fromkeys(column for track in tracks for column in track.columns))
        table, place = self._numbers(columns), {column: place for place, column in enumerate(columns)}
        for agent, rows, own in tracks:
            numbers = table[np.ix_(rows, [place[column] for column in own])]
            for row, values, empty in zip(rows, numbers.tolist(), np.isnan(numbers).tolist(), strict=True):
                if not any(empty):
                    yield row, agent, values[0] if self.owner is None else values
                elif not all(empty):
                    why = "the cell is empty, and the rest of its reading is not"
                    raise self._sheet.complaint(self._sheet.rows[row], own[empty.index(True)], why)

    def by_columns(self) -> dict[str, list[Track]]:
        sheet = self._sheet
        others = [column for column in range(len(sheet.names)) if column != self._time]
        others = [sheet.column(name) for name in _listed(self._source.column)] or others
        agents = self._agents([sheet.names[column] for column in others])
        columns = [column for column, agent in zip(others, agents, strict=True) if agent >= 0]
        if not sheet.headed and len(others) == len(self._names[0].names):
            columns, agents = others, np.arange(len(others))
            self._notes.append(f"{sheet.path.name}: has no header, so its columns are the agents in order.")
        elif not columns or not sheet.headed:
            raise InputError(
                f"{sheet.path}: no column is headed with an agent's id, and none names the rows' agents. It "
                f"has {listing(sheet.names)}. Rename them, or set {self._where}.agent_column."
            )
        tracks = zip(wide_tracks(sheet, columns), agents[agents >= 0], strict=True)
        return {self._key(): [track._replace(name=self._ids[agent]) for track, agent in tracks]}

    def by_rows(self, owner: int, usual: Any) -> dict[str, list[Track]]:
        sheet = self._sheet
        agents = self._agents(cells := sheet.ids(owner))
        if (agents < 0).any():
            row = int(np.argmax(agents < 0))
            why = unknown("agent", cells[row][:60], self._names[0].names[:1000])
            raise InputError(f"{sheet.path}: line {sheet.rows[row].line}, {sheet.title(owner)}: {why}")
        ids = [self._ids[agent] for agent in agents]
        return {key: long_tracks(ids, ids, columns) for key, columns in self._columns(usual).items()}

    def _columns(self, usual: Any) -> dict[str, list[int]]:
        """Those that were named; else those headed with keys; else the objective's own, or the only one."""
        sheet, source = self._sheet, self._source
        if source.column is not None:
            columns = [sheet.column(name) for name in _listed(source.column)]
            own = [
                key for key in self._keys if [plainly(key)] == [plainly(sheet.names[one]) for one in columns]
            ]
            return {own[0] if own and source.key is None else self._key(): columns}
        keys = self._keys if source.key is None else [source.key]
        if headed := {key: [sheet.column(key)] for key in keys if sheet.called(key)}:
            return headed
        if _listed(usual) and all(isinstance(name, str) and sheet.called(name) for name in _listed(usual)):
            return {self._key(): [sheet.column(name) for name in _listed(usual)]}
        if len(rest := value_columns(sheet, self.used)) != 1:
            raise InputError(
                f"{self._where}.column: is missing. {sheet.path} has the columns {listing(sheet.names)}."
            )
        return {self._key(): rest}

    def ticks(self) -> list[int]:
        """For each row."""
        sheet, source, time = self._sheet, self._source, self._time
        advice = f"set {self._where}.every to the ticks from one time to the next"
        if time is None:
            if self.owner is not None or source.every is None:
                other = f", or {advice}" * (self.owner is None)
                raise InputError(
                    f"{sheet.path}: it has no column 'tick'. Set {self._where}.time_column{other}."
                )
            return [source.tick + source.every * row for row in range(len(sheet.rows))]
        cells = sheet.texts(time)
        if "" in cells:
            raise sheet.complaint(sheet.rows[cells.index("")], time, "the cell is empty. Give the row's time")
        times = sheet.numbers([time])[:, 0].tolist() if all(map(is_number, cells)) else None
        if source.every is not None:
            moments = self._moments(cells) if times is None else times
            place = {moment: index for index, moment in enumerate(sorted(set(moments)))}
            return [source.tick + source.every * place[moment] for moment in moments]
        for row, tick in enumerate(times or [0 if is_number(cell) else -1 for cell in cells]):
            if not (0 <= tick < 1e9 and tick == int(tick)):
                raise sheet.complaint(
                    sheet.rows[row], time, f"{cells[row][:40]!r} is no tick. For other times, {advice}"
                )
        return [source.tick + int(tick) for tick in times or ()]

    def _moments(self, cells: list[str]) -> list[float]:
        with suppress(InputError):
            if (times := read_times(list(enumerate(cells)), None, [])).dated:
                return list(times.seconds.tolist())
        self._notes.append(f"{self._sheet.path.name}: its times are taken in the order in which they appear.")
        place = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        return [place[cell] for cell in cells]
