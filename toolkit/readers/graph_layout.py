"""All that is guessed about a table that holds a graph: whether it is a matrix or a list of links, where
the links begin, and which columns hold their ends. `docs/reference/files.md` has the rules.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted, unknown
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.cells import Row
from tickmesh.readers.end_names import Ends, named_ends
from tickmesh.readers.layout import bare_key, called, key, skipped_lines
from tickmesh.readers.numerals import as_ids, as_number, is_missing, is_number
from tickmesh.readers.pairs import (
    agents_of,
    has_loop,
    has_repeat,
    is_connected,
    is_simple,
    is_walk,
    pairs_in,
    shares_agents,
)

Names = list[str] | None

_HEADER_WITHIN = 50
_LONG_ROW = 8
_END_KEYS = "graph.source and graph.target"
_HEADER_ADVICE = "Set graph.header = true to skip it, or false to keep it."
_LINK_ID = re.compile(r"(edge|link|arc|branch|line|row)[ _.]?(id|no|nr|number)?|index|unnamed: 0|n[or]\.?|#|")
_MEASURE = re.compile(r"weights?|length|dist(ance)?|cost|capacity|count|value|km")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|all")
_ARROW = re.compile(r"[-<=>–—→↔]*")
_MARKS = {"true": 1.0, "x": 1.0, "false": 0.0}


class Matrix(NamedTuple):
    ids: list[str]
    entries: Floats
    notes: list[str]


class LinkTable(NamedTuple):
    rows: list[Row]
    ends: Ends
    names: list[str]
    """Of the columns; empty without a header."""
    notes: list[str]
    doubt: str


def find_graph_layout(rows: list[Row], comment: Row | None, keys: GraphSpec) -> Matrix | LinkTable:
    """`comment` is the last one above the rows, which may be their header."""
    notes: list[str] = []
    rows = _less_totals(rows, notes)
    matrix = _find_matrix(rows, keys) if keys.format != "edges" and keys.source is None else None
    if keys.format == "matrix" and not matrix:
        raise InputError(f"graph.format is a matrix, but {_not_square(rows)}.")
    layout = matrix or _find_links(rows, comment, keys)
    layout.notes.extend(notes)
    return layout


def find_neighbours(rows: list[Row], keys: GraphSpec) -> list[list[str]] | None:
    """Each agent and its neighbours, if the keys or the rows say that the table lists those."""
    if keys.format != "neighbours" and (keys.format or keys.source or keys.header is not None):
        return None
    if metis := _metis_lists(rows):
        return metis
    if all(re.match(r"[^:]+:( |$)", row.cells[0]) for row in rows):
        cells = ([*row.cells[0].split(":", 1), *row.cells[1:]] for row in rows)
        lists = [[name for cell in own if (name := cell.strip(" ,"))] for own in cells]
        lists = list(filter(None, lists))
        if shares_agents([(agent, other) for agent, *others in lists for other in others]):
            return lists
    return [row.filled for row in rows] if keys.format else None


def _metis_lists(rows: list[Row]) -> list[list[str]] | None:
    """Under the counts, line n lists the neighbours of agent n, and each of those lists it in turn."""
    size, *rest = rows[0].filled
    if size != str(len(rows) - 1) or not rest or any(flags.strip("0") for flags in rest[1:]):
        return None
    lists = [[str(number), *row.filled] for number, row in enumerate(rows[1:], 1)]
    pairs = {(agent, other) for agent, *others in lists for other in others if other != agent}
    mutual = len(pairs) == sum(len(own) - 1 for own in lists) and all(pair[::-1] in pairs for pair in pairs)
    return lists if mutual and rest[0] == str(len(pairs) // 2) else None


def _less_totals(rows: list[Row], notes: list[str]) -> list[Row]:
    """The rows without a last one of totals, and without the column of totals that a pivot table has too."""
    *rest, last = rows
    name, *numbers = last.filled
    if not (rest and _TOTAL.fullmatch(key(name)) and last.cells[2:] and all(map(is_number, numbers))):
        return rows
    if not any(name in row.cells for row in rest):
        notes.append(skipped_lines([last.line], "totals"))
        return rest
    if any(row.cells[-1] == name for row in rest) and len(rest) >= len(numbers) and as_number(last.cells[-1]):
        notes.append(f"skipped the row and the column {name!r}, as totals.")
        return [row._replace(cells=row.cells[: len(last.cells) - 1]) for row in rest]
    return rows


def _find_matrix(rows: list[Row], keys: GraphSpec) -> Matrix | None:
    """A square of numbers ends the table. Names may stand along its side, its top, both or neither."""
    width = len(rows[-1].cells)
    for size in (width - 1, width):
        if not 0 < size <= len(rows) <= size + _HEADER_WITHIN:
            continue
        titles, body = rows[:-size], rows[-size:]
        side, top = [row.cells[0] for row in body] if size < width else None, None
        if titles and len(titles[-1].cells) in (size, width) and all(titles[-1].cells[-size:]):
            *corner, top = *titles[-1].cells[:-size], titles.pop().cells[-size:]
            if any(map(is_number, corner)):
                continue
        if any(len(row.cells) == width < 2 * len(row.filled) for row in titles):
            continue
        entries = _entries(body, size) if all(len(row.cells) == width for row in body) else None
        if entries is not None and (keys.format or _is_matrix(entries, top, side, body)):
            for row, column in np.argwhere(np.isnan(entries)):
                raise InputError(
                    f"it looks like an adjacency matrix, but {body[row].cells[column - size][:40]!r} in line "
                    f'{body[row].line} is not a number. If it lists links, set graph.format = "edges".'
                )
            for form in (str, key):
                columns = {form(name): column for column, name in enumerate(top or ())}
                if side and len(columns) == size and columns.keys() == set(map(form, side)):
                    entries, top = entries[:, [columns[form(name)] for name in side]], side
                    break
            return Matrix(_matrix_ids(top, side, size), entries, _skipped(len(titles)))
    return None


def _entries(body: list[Row], size: int) -> Floats | None:
    """NaN for a cell that is no number. None if there are more of those than slips would explain."""
    cells = [row.cells[-size:] for row in body]
    values = {
        cell: 0.0 if is_missing(cell) else _MARKS.get(cell.lower(), as_number(cell))
        for cell in set().union(*cells)
    }
    entries = np.array([[values[cell] for cell in row] for row in cells], dtype=float)
    return entries if 2 * np.isnan(entries).sum() < size else None


def _is_matrix(entries: Floats, top: Names, side: Names, body: list[Row]) -> bool:
    """Three links with weights are a square too, and so are four with two more columns."""
    size, framed = len(entries), bool(top) and sorted(map(key, top or ())) == sorted(map(key, side or ()))
    if any(names and len(set(names)) < size and all(map(is_number, names)) for names in (top, side)):
        return False
    if size < (2 if top and side else 3):
        return False
    if framed and not (_counts_up(top or []) or _counts_up(side or [])):
        return True
    if not body[0].cells[0] and body[1].cells[1]:  # that is a header's empty corner
        return False
    symmetric = size > 2 and np.array_equal(entries, entries.T)
    typical = bool(symmetric or not entries.diagonal().any() or abs(entries).max() <= 1)
    columns = [(0, 1)] * (not (top and side)) + [(1, 2)] * bool(side)
    listlike = any(is_simple(pairs_in(body, ends)) for ends in columns)
    if top and named_ends(top):
        return typical and not listlike and size > 2
    wide = size >= 5
    signs = typical + (wide and (typical or top == side))
    if signs == 1 if listlike else (wide and not signs and top):
        raise InputError(
            f"it may be a matrix of {size} agents, or a list of links. "
            'Set graph.format = "matrix" or "edges".'
        )
    return signs > listlike or (framed and not listlike)


def _matrix_ids(top: Names, side: Names, size: int) -> list[str]:
    """Names count for more than the numbers that pandas and R put in their place."""
    given = [as_ids(names) for names in (side, top) if names]
    named = [names for names in given if not _counts_up([re.sub("^[VX]", "", name) for name in names])]
    for one, other in zip(*named, strict=True) if len(named) == 2 else ():
        if other not in (one, re.sub(r"\W", ".", one), f"X{one}"):  # as R mends a column's name
            raise InputError(
                f"the matrix has {one!r} along its side, and {other!r} in that place along its top. "
                "Give both the same names."
            )
    ids = (named or given or [[str(number) for number in range(size)]])[0]
    if len(set(ids)) < size:
        raise InputError(f"the matrix names {max(ids, key=ids.count)!r} twice.")
    return ids


def _find_links(rows: list[Row], comment: Row | None, keys: GraphSpec) -> LinkTable:
    found = find_named_ends(rows, keys)
    if not found and comment and len(comment.cells) == len(rows[0].cells):
        found = find_named_ends([comment, *rows], keys)
        rows = [comment, *rows] if found else rows
    first = found[0] + 1 if found else _find_start(rows, keys)
    headed = bool(found) or (first > 0 and _fits(rows[first - 1], rows[-1]))
    names, notes = rows[first - 1].cells if headed else [], _skipped(first - headed)
    if headed and not found:
        notes.append(f"took line {rows[first - 1].line} as the header.")
    rows = [row for row in rows[first:] if row.cells != names]
    if not rows:
        raise InputError("the file lists no links.")
    if keys.header is None and not headed:
        rows = _less_counts(rows, notes)
        _doubt_pandas_header(rows, notes)

    ends = found[1] if found else _choose_ends(rows, names, keys)
    short = headed and len(names) + 1 == len(rows[0].cells) == len(rows[-1].cells)
    if short and not isinstance(keys.source, int) and _has_row_names(rows, ends, expected=True):
        names, ends = ["", *names], (ends[0] + 1, ends[1] + 1)
    if (
        headed
        and rows[1:]
        and not "".join(agents_of(pairs_in(rows[:1], ends)) or rows[0].cells).strip("-=:+")
    ):
        notes.append(skipped_lines([rows.pop(0).line], "units"))
    doubts = []
    if keys.source is None and len(rows[0].cells) > 2:
        if keys.format is None and not (found and len(rows[0].cells) < 4):
            _refuse_broken_matrix(rows, names, ends)
        if not (headed or keys.format) and len(rows) < 3 and len(rows[0].cells) >= _LONG_ROW:
            raise InputError(
                f"it has {counted(len(rows), 'line')} of {len(rows[0].cells)} cells. Write one link on each "
                'line. If that is so, set graph.format = "edges".'
            )
        doubts.append(f"Columns {ends[0] + 1} and {ends[1] + 1} were read: {_END_KEYS} choose others.")
    if not headed and keys.header is None and _stands_apart(rows[0], rows[1:], ends):
        doubts.append(f"If line {rows[0].line} is not a link, set graph.header = true.")
    return LinkTable(rows, ends, names, notes, " ".join(doubts))


def find_named_ends(rows: list[Row], keys: GraphSpec) -> tuple[int, Ends] | None:
    """The header that has the ends that the keys name, or else two names that go together."""
    asked = [end for end in (keys.source, keys.target) if isinstance(end, str)]
    for index, row in enumerate(rows[: 0 if keys.header is False else _HEADER_WITHIN]):
        if any(called(row.cells, name) for name in asked):
            return index, _asked_ends(row.cells, keys)
        if not asked and (named := named_ends(row.cells)):
            below = [other for other in rows[index + 1 :] if other.cells != row.cells]
            if keys.header or not _are_agents(row, rows[:index] + below, named[0]):
                return index, _asked_ends([], keys) if keys.source else _best(row.cells, named, below)
            if index and _fits(rows[index - 1], row):  # this is well among the links
                break
    return None


def _are_agents(row: Row, others: list[Row], ends: Ends) -> bool:
    """Agents may be called pump1 and pump2, but then they are in other links too, or have their like."""
    names = [row.cells[end] for end in ends]
    if not _stands_apart(row, others, ends):
        return True
    if not any(re.search(r"^.$|\d", name) for name in names):
        return False
    if not others or any(map(is_number, row.cells)):
        return ends == (0, 1) or bool(others)
    usual = [name.lower() for name in names] in (["u", "v"], ["i", "j"])
    return not usual and _shapes(names) <= _shapes(agents_of(pairs_in(others, ends)))


def _best(names: list[str], named: list[Ends], rows: list[Row]) -> Ends:
    """Of start_time and start_station, it is the stations that make one piece."""
    sound = [ends for ends in named if len(named) == 1 or is_connected(pairs_in(rows, ends))]
    if len(sound) != 1:
        one, other, *_ = (f"{names[source]!r} and {names[target]!r}" for source, target in sound or named)
        raise InputError(f"a link's ends may be {one}, or {other}. Set {_END_KEYS} to the columns' names.")
    return sound[0]


def _asked_ends(names: Sequence[str], keys: GraphSpec) -> Ends:
    ends = []
    for which, end in (("source", keys.source), ("target", keys.target)):
        if not (columns := [end - 1] if isinstance(end, int) else called(names, str(end))):
            raise InputError(f"graph.{which}: {unknown('column', str(end), filter(None, names))}")
        if len(columns) > 1:
            raise InputError(f"graph.{which}: several columns are called {end!r}. Give the column's number.")
        ends += columns
    if ends[0] == ends[1]:
        raise InputError(f"{_END_KEYS} are the same column.")
    return ends[0], ends[1]


def _find_start(rows: list[Row], keys: GraphSpec) -> int:
    """The first row under any title, and under a header whose names say nothing."""
    if keys.header is False:
        return 0
    numbered = [all(map(is_number, row.cells[:2])) for row in rows]
    top = numbered.index(True) if any(numbered) else 0
    if top and all(numbered[top:]) and not any(map(is_number, agents_of(pairs_in(rows[:top], (0, 1))))):
        return top
    top = next((place for place, row in enumerate(rows) if row.filled[1:] or is_number(row.filled[0])), 0)
    names, below = rows[top].cells, rows[top + 1 :]
    if keys.header or not below or not _fits(rows[top], below[-1]):
        return top + bool(keys.header)
    width = min(len(row.cells) for row in below)
    if not names[0] and len(names) > 2:  # pandas' index has no name
        return top + (bool(below[0].cells[0]) and _all_differ(below, 0))
    if _counts_up(names):  # and its columns are 0, 1 and so on
        return top + (not any(map(is_number, agents_of(pairs_in(below, (0, 1))))))
    if any(is_number(name) or is_missing(name) for name in names):
        return top
    over_numbers = any(all(is_number(row.cells[column]) for row in below) for column in range(width))
    return top + (over_numbers and _stands_apart(rows[top], below, (0, 1)))


def _less_counts(rows: list[Row], notes: list[str]) -> list[Row]:
    """The rows under a first line that counts the agents and the links, or under a line for each count."""
    taken = 2 if len(rows) > 2 and len(rows[0].filled) == len(rows[1].filled) == 1 else 1
    cells, below = [cell for row in rows[:taken] for cell in row.filled], rows[taken:]
    if not below or len(cells) > 3 or not all(cell.isdecimal() for cell in cells):
        return rows
    pairs, size, links = pairs_in(below, (0, 1)), cells[0], cells[-1]
    agents, distinct = agents_of(pairs), {frozenset(pair) for pair in pairs}
    size_fits, links_fit = size == str(len(agents)), links in (str(len(below)), str(len(distinct)))
    shown = f"line {rows[0].line}, {' '.join(cells)!r},"
    if len(rows[0].filled) == len(below[0].filled):  # it has the form of a link
        if not links_fit or set(cells[:-1]) != {size} or len(distinct) < 2:
            return rows
        if not size_fits or (size in agents and "0" in agents):
            if size not in agents:
                notes.append(f"took {shown} as a link. If it holds counts, set graph.header = true.")
            return rows
        if agents.issuperset(cells) and size != cells[1] and frozenset(cells) not in distinct:
            raise InputError(f"{shown} may be a link, or count the agents and links. {_HEADER_ADVICE}")
        notes.append(f"took {shown} as counts; graph.header = false makes it a link.")
    elif size_fits or links_fit:
        found = f"{counted(len(agents), 'agent')} in {counted(len(below), 'line')}"
        notes.append(f"took {shown} as counts; below it are {found}.")
    else:
        return rows
    return below


def _doubt_pandas_header(rows: list[Row], notes: list[str]) -> None:
    """Columns without names are saved as 0, 1 and so on, which is as good a link as any."""
    first, *below = rows
    if first.spaced or first.cells[:3] not in (["0", "1"], ["0", "1", "2"]) or len(below) < 2:
        return
    shown = f"line {first.line}, {' '.join(first.cells)[:60]!r},"
    if first.cells[2:] and all("." in "".join(row.cells[2:3]) for row in below):
        raise InputError(f"{shown} may be a link, or pandas' header. {_HEADER_ADVICE}")
    if "0" not in agents_of(pairs_in(below, (0, 1))):
        notes.append(f"took {shown} as a link. If it is pandas' header, set graph.header = true.")


def _choose_ends(rows: list[Row], names: list[str], keys: GraphSpec) -> Ends:
    """The first two columns that hold neither a link's own id nor a measure."""
    if keys.source is not None:
        return _asked_ends(names or rows[0].cells, keys)
    if names and len(names) < len(rows[0].cells):
        return 0, 1
    left = [
        column
        for column, name in enumerate(map(bare_key, names))
        if not (_MEASURE.fullmatch(name) or (_LINK_ID.fullmatch(name) and _all_differ(rows, column)))
    ]
    if names and left[:3] != [0, 1, 2]:
        return (left[0], left[1]) if len(left) > 1 else (0, 1)
    if ends := _ends_past_filler(rows):
        return ends
    return (1, 2) if _has_row_names(rows, (0, 1)) else (0, 1)


def _ends_past_filler(rows: list[Row]) -> Ends | None:
    """One of the first two columns may be the same all the way down: a margin, an arrow or a relation."""
    for filler, ends in ((0, (1, 2)), (1, (0, 2))):
        cell = "".join(rows[0].cells[filler : filler + 1])
        if not all(len(row.cells) > 2 and row.cells[filler] == cell for row in rows):
            continue
        if _ARROW.fullmatch(cell):
            return ends
        pairs = pairs_in(rows, ends)
        if filler and not is_number(cell) and shares_agents(pairs) and is_connected(pairs):
            raise InputError(
                f"{cell[:40]!r} may be an agent, or the kind of every link. Set graph.source = 1, and "
                "graph.target = 2 for the one, or 3 for the other."
            )
    return None


def _has_row_names(rows: list[Row], ends: Ends, expected: bool = False) -> bool:
    """Whether the first column names the rows, so that the ends lie one column further than they seem to.

    That is `expected` under a header that is one name short, as R writes it.
    """
    further = (ends[0] + 1, ends[1] + 1)
    if len(rows) < 2 or any(len(row.filled) <= max(further) for row in rows) or not _all_differ(rows, 0):
        return False
    first, plain, shifted = [row.cells[0] for row in rows], pairs_in(rows, ends), pairs_in(rows, further)
    sources, targets = ({pair[end] for pair in shifted} for end in (0, 1))
    if _sorts(sources) != _sorts(targets):
        return False
    counting, foreign = _counts_up(first), _shapes(first).isdisjoint(_shapes(sources | targets))
    shared = 2 * len(sources & targets) > len(sources | targets)
    plain_works, shifted_works = (is_connected(pairs) and not has_loop(pairs) for pairs in (plain, shifted))
    if len(targets) == 1 and is_number(*targets) and (plain_works or not expected):
        return False  # the same weight on every link
    if shifted_works and ((counting and expected) or (not plain_works and (counting or foreign or shared))):
        return True
    if plain_works:
        likely = shared or foreign or has_repeat(plain) or (counting and 4 * len(targets) > len(rows))
        if is_walk(plain):  # a path with small weights, unless the next columns are as orderly
            likely = shared and is_walk(shifted)
        if not (shifted_works and likely):
            return False
    elif not (shifted_works or counting):
        return False
    raise InputError(
        f"its first column may hold agents, or number the links. Set graph.source = {ends[0] + 1} and "
        f"graph.target = {ends[1] + 1} for the one, or {further[0] + 1} and {further[1] + 1} for the other."
    )


def _refuse_broken_matrix(rows: list[Row], names: list[str], ends: Ends) -> None:
    """With a row or a column too many or too few, a matrix would pass for links between its entries."""
    pairs = pairs_in(rows, ends)
    zeros = pairs.count(("0", "0")) + pairs.count(("0.0", "0.0"))
    bits = agents_of(pairs) <= {"0", "1", "0.0", "1.0"} or zeros > max(1, len(rows) / 4)
    framed = len({row.cells[0] for row in rows if not is_number(row.cells[0])}.intersection(names)) > 2
    if len(rows) > 2 and (bits or framed or _is_mirrored(rows, 0) or _is_mirrored(rows, 1)):
        raise InputError(
            f"it looks like an adjacency matrix, but {_not_square(rows)}. If it lists links, set "
            'graph.format = "edges".'
        )


def _is_mirrored(rows: list[Row], left: int) -> bool:
    """Whether a nearly square table is symmetric about a diagonal of zeros, from its column `left` on."""
    size = min(len(rows), *(len(row.cells) - left for row in rows))
    square = [row.cells[left : left + size] for row in rows[:size]]
    if size < max(3, len(rows) - 2) or any(as_number(square[place][place]) != 0 for place in range(size)):
        return False
    return square == list(map(list, zip(*square, strict=True)))


def _not_square(rows: list[Row]) -> str:
    size = f"{counted(len(rows), 'row')} of {counted(len(rows[-1].cells), 'cell')}"
    return f"the table of {size} is not a square of numbers"


def _stands_apart(row: Row, others: list[Row], ends: Ends) -> bool:
    names = agents_of(pairs_in([row], ends))
    return all(names.isdisjoint(other.cells) for other in others)


def _sorts(cells: Iterable[str]) -> set[tuple[bool, bool]]:
    """Whole numbers, other numbers or words."""
    return {(cell.isdecimal(), is_number(cell)) for cell in cells}


def _shapes(cells: Iterable[str]) -> set[str]:
    """What is left of ids when all numbers are alike, and all single letters."""
    return {"a" if len(cell) == 1 and cell.isalpha() else re.sub(r"\d+", "9", cell) for cell in cells}


def _all_differ(rows: list[Row], column: int) -> bool:
    return len({row.cells[column] for row in rows if len(row.cells) > column}) == len(rows)


def _counts_up(cells: list[str]) -> bool:
    return any(all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1))


def _fits(header: Row, row: Row) -> bool:
    return len(header.filled) > 1 and len(row.cells) - len(header.cells) in (0, 1)


def _skipped(lines: int) -> list[str]:
    return [f"skipped {counted(lines, 'title line')}."] * bool(lines)
