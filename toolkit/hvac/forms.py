"""Where each point lies in an export: in a column, beside times of its own, or on rows that name it."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from tickmesh.hvac.points import Points
from tickmesh.protocol.errors import InputError, listing
from tickmesh.readers.layout import called, key, shape, skipped_lines, stem_key
from tickmesh.readers.numerals import is_number
from tickmesh.readers.sheet import Sheet
from tickmesh.readers.tracks import VALUE, headed, long_tracks, value_columns

_UNIT = re.compile(r"(engineering ?)?units?|uom|einheit")
_STATUS = re.compile(r"(status|quality|reliability)( ?flags?)?")
_SAMPLE = 50


@dataclass(frozen=True, eq=False)
class TimedRows:
    """The rows of a sheet in which some points were logged, and their times."""

    sheet: Sheet
    columns: list[int]
    rows: list[int]

    def stamps(self) -> list[tuple[int, str]]:
        """Each with its line."""
        rows = map(self.sheet.rows.__getitem__, self.rows)
        return [(row.line, " ".join(row.cells[column] for column in self.columns).strip()) for row in rows]


class Place(NamedTuple):
    clock: TimedRows
    column: int
    headers: list[str]
    """The names that may state its unit."""
    units: list[str]
    """What a row or a column of units says."""
    status: int | None = None
    """The column that says whether each reading is good."""


class Form(NamedTuple):
    sheet: Sheet
    places: dict[str, Place]
    """By name, for the points that this file has."""
    offered: list[str]
    """All that a point might be called in it."""
    lead: TimedRows | None
    """The clock whose rows are the log's, unless each point has rows of its own."""
    description: str


def find_form(sheet: Sheet, points: Points) -> Form:
    roles = {name: role for role, name in points.named().items()}
    names = list(roles)
    time = _time_columns(sheet, points)
    sheet, margin = _without_margins(sheet, time)
    columns = _named_above(sheet, names)
    columns |= {name: _column(sheet, name, roles[name]) for name in names if sheet.called(name)}
    if points.point_column is not None:
        return _long(sheet, points, names, time, _column(sheet, points.point_column, "point_column"))
    if not columns and (naming := _naming_column(sheet, names)) is not None:
        return _long(sheet, points, names, time, naming)
    own = [name for name in names if called([sheet.path.name.partition(".")[0], sheet.path.stem], name)]
    if not columns and own:
        columns = {own[0]: _value_column(sheet, points, time)}
    lead = TimedRows(sheet, time, list(range(len(sheet.rows))))
    clocks = _own_clocks(lead, list(columns.values())) if points.own_times else {}
    if clocks:
        lead = _in_use(lead, [column for column in columns.values() if column not in clocks])
    places = {
        name: Place(
            clocks.get(column, lead),
            column,
            [sheet.names[column], name],
            [sheet.units[column], *(cells[column] for cells in margin)],
            _status_column(sheet, column, list(columns.values())),
        )
        for name, column in columns.items()
    }
    how = "each at the times in the column beside it" if clocks else f"at the times in {sheet.titles(time)}"
    used = [*columns.values(), *time, *(one for clock in clocks.values() for one in clock.columns)]
    used += [place.status for place in places.values() if place.status is not None]
    return Form(sheet, places, sheet.names, lead, how + sheet.ignoring(used))


def _status_column(sheet: Sheet, column: int, points: list[int]) -> int | None:
    """One that is named after the point, the only one beside a lone Value, or the point's own of several."""
    name = stem_key(sheet.names[column])
    own = re.compile(rf"{re.escape(name)}[ _.:-]*(?:{_STATUS.pattern})")
    bare = [one for one in headed(sheet, _STATUS) if one not in points]
    if len(bare) > 1:
        after = bare[-1] == len(sheet.names) - 1 or bare[0] > min(points)
        bare = [one for one in bare if one == column + (1 if after else -1)]
    elif headed(sheet, VALUE) != [column]:
        bare = []
    return next((one for one in (*headed(sheet, own), *bare) if one not in points), None)


def _named_above(sheet: Sheet, names: list[str]) -> dict[str, int]:
    """The points that a legend names, as in 'Point_1:,AHU.MAT', or a line above columns headed Value."""
    legend = [row.filled for row in sheet.preamble if len(row.filled) > 1 and row.filled[0].endswith(":")]
    values, columns = headed(sheet, VALUE), {}
    for name in names:
        found = [
            one for at in called([row[1] for row in legend], name) for one in sheet.called(legend[at][0][:-1])
        ]
        for start in called(sheet.above, name):
            found += [one for one in values if one >= start and not any(sheet.above[start + 1 : one + 1])]
        if len(found) == 1:
            columns[name] = found[0]
    return columns


def _column(sheet: Sheet, name: str, role: str) -> int:
    try:
        return sheet.column(name)
    except InputError as error:
        raise InputError(f"{error} The points file gives it as {role}.") from None


def _time_columns(sheet: Sheet, points: Points) -> list[int]:
    """Where each point has a time column of the same name, the mixed air's counts."""
    columns, mixed_air = [], min(sheet.called(points.mixed_air), default=0)
    for name in points.time_names():
        found = sheet.called(name) if points.own_times else []
        before = [column for column in found if column < mixed_air]
        columns.append((before or found[:1] or [_column(sheet, name, "time")])[-1])
    return columns


def _without_margins(sheet: Sheet, time: list[int]) -> tuple[Sheet, list[list[str]]]:
    """Rows above the first time and below the last describe the points or sum up. Returns those above."""

    def is_data(index: int) -> bool:
        cells = sheet.rows[index].cells
        stamp = "".join(cells[column] for column in time)
        return any(map(str.isdigit, stamp)) if stamp else any(map(is_number, cells))

    rows = range(len(sheet.rows))
    if (first := next(filter(is_data, rows), None)) is None:
        return sheet, []
    last = next(filter(is_data, reversed(rows)))
    if lines := [row.line for row in (*sheet.rows[:first], *sheet.rows[last + 1 :])]:
        note = f"{sheet.path.name}: {skipped_lines(lines, 'there is no time')}"
        sheet = replace(sheet, notes=[*sheet.notes, note])
    return sheet.part(rows[first : last + 1]), [row.cells for row in sheet.rows[:first]]


def _own_clocks(lead: TimedRows, used: list[int]) -> dict[int, TimedRows]:
    """For each used column, the nearest times on the side where the table has them, if not the `lead`'s."""
    sheet, start = lead.sheet, min(lead.columns)
    shifts = range(-start, len(sheet.names) - max(lead.columns))
    groups = [[column + shift for column in lead.columns] for shift in shifts]
    groups = [group for group in groups if group == lead.columns or _are_times(lead, group)]
    timed = {column for group in groups for column in group}
    after = min(used, default=0) < min(timed)
    owned = defaultdict(list)
    for column in used:
        beside = [index for index, group in enumerate(groups) if (group[0] > column) == after]
        if beside:
            owned[beside[0 if after else -1]].append(column)
    clocks: dict[int, TimedRows] = {}
    for index, columns in owned.items() if len(owned) > 1 else ():
        group = groups[index]
        between = range(min(start, *group), max(start, *group))
        if not timed.issuperset(between) and list(map(sheet.texts, group)) != list(
            map(sheet.texts, lead.columns)
        ):
            clocks |= dict.fromkeys(columns, _in_use(replace(lead, columns=group), columns))
    return clocks


def _are_times(lead: TimedRows, group: list[int]) -> bool:
    """Whether these columns look like the clock's own, and go on as times do."""
    sheet, rows = lead.sheet, lead.sheet.rows[:_SAMPLE]
    for own, other in zip(lead.columns, group, strict=True):
        shapes = [{shape(row.cells[column]) for row in rows} - {""} for column in (own, other)]
        headers = {re.sub(r"[\W\d_]+$", "", key(sheet.names[column])) for column in (own, other)}
        if shapes[0].isdisjoint(shapes[1]) or (is_number(min(shapes[0])) and len(headers) > 1):
            return False
    stamps = [tuple(row.cells[column] for column in group) for row in rows if row.cells[group[0]]]
    return len(set(stamps)) > 0.8 * len(stamps)


def _in_use(clock: TimedRows, columns: list[int]) -> TimedRows:
    """Points with times of their own have different numbers of rows."""
    rows, columns = clock.sheet.rows, [*clock.columns, *columns]
    return replace(clock, rows=[row for row in clock.rows if any(rows[row].cells[one] for one in columns)])


def _naming_column(sheet: Sheet, names: list[str]) -> int | None:
    """The column in whose cells most points are named."""
    wanted = {form(name) for name in names for form in (key, stem_key)}
    counts = [
        len(wanted.intersection(stem_key(cell) for cell in set(sheet.texts(column)) if not is_number(cell)))
        for column in range(len(sheet.names))
    ]
    return counts.index(max(counts)) if any(counts) else None


def _value_column(sheet: Sheet, points: Points, others: list[int]) -> int:
    if points.value_column is not None:
        return _column(sheet, points.value_column, "value_column")
    free = [column for column in range(len(sheet.names)) if column not in others]
    found = value_columns(sheet, others) or free
    if len(found) != 1:
        raise InputError(
            f"{sheet.path}: which of {sheet.titles(found)} holds the readings? Name it as "
            "value_column at the top of the points file."
        )
    return found[0]


def _long(sheet: Sheet, points: Points, names: list[str], time: list[int], naming: int) -> Form:
    value = _value_column(sheet, points, [*time, naming])
    cells, places = sheet.texts(naming), {}
    identities = {cell: key(cell) for cell in set(cells)}
    rows = {track.name: track.rows for track in long_tracks(cells, map(identities.get, cells), [value])}
    offered = list(rows)
    for name in names:
        found = [offered[place] for place in called(offered, name)]
        if len(found) > 1:
            raise InputError(
                f"{sheet.path}: {name!r} may be the point {listing(list(map(repr, found)), last='or')}. Give "
                "its whole name in the points file."
            )
        if found:
            own = rows[found[0]]
            units = {sheet.rows[row].cells[column] for column in headed(sheet, _UNIT) for row in own}
            status = min(headed(sheet, _STATUS), default=None)
            places[name] = Place(TimedRows(sheet, time, own), value, found, sorted(units), status)
    how = f"one to a row, named in {sheet.titles([naming])}, with readings in {sheet.titles([value])}"
    if others := [name for name in offered if all([name] != one.headers for one in places.values())]:
        how += f"; ignored {listing(list(map(repr, others)))}"
    return Form(sheet, places, offered, None, how)
