"""Graphs as tables, in text or a workbook: a list of links, lists of neighbours, or an adjacency matrix."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from tickmesh.protocol.errors import InputError, listing
from tickmesh.protocol.scenario import GraphSpec
from tickmesh.readers.cells import Row, rows_of, split_cells, split_words
from tickmesh.readers.graph_layout import (
    LinkTable,
    Matrix,
    find_graph_layout,
    find_named_ends,
    find_neighbours,
)
from tickmesh.readers.listed import Listed, matrix_notes, weights_ignored
from tickmesh.readers.numerals import as_ids, is_missing, is_number
from tickmesh.readers.pairs import is_connected, pairs_in, shares_agents

_COMMENT = re.compile(r'^[ \t"]*[#%].*$|^```\w*$|[ \t]#[ \t].*$', re.MULTILINE)
_TNTP = re.compile(r"\s*<NUMBER OF ")
"""Its metadata begin with <, its comments with ~, and its rows end with a semicolon."""
_KONECT = re.compile(r"% ?(sym|asym|bip) [a-z]+\s*\n")
"""Its rows mix tabs and spaces."""
_SPACED = re.compile(r"\s*(\(|\S+ +\S+ +-?\d+,\d+\s*$)")
"""A line whose commas are in a tuple, or are a weight's decimal mark."""
_NEIGHBOURS = '. If each line lists an agent and its neighbours, set graph.format = "neighbours"'


def read_text_table(path: Path, text: str, keys: GraphSpec) -> Listed:
    if _TNTP.match(text):
        text = re.sub(r"(?m)^[ \t]*[<~]", "#", re.sub(r"(?m);[ \t]*$", "", text))
    bare, attributed = _less_attributes(_COMMENT.sub("", text))
    konect = _KONECT.match(text)
    rows, delimiter = ([], None) if konect and "," not in bare else split_cells(path, bare)
    spaced = delimiter is None or (delimiter == "," and _SPACED.match(bare.rstrip().rpartition("\n")[2]))
    rows = split_words(bare) if spaced else rows
    comment = None
    if rows and (above := "\n".join(text.split("\n", rows[0].line - 1)[:-1]).strip()):
        last = above.rpartition("\n")[2].lstrip("#% ")
        comment = next(iter(split_words(last) if spaced else rows_of(path, last, delimiter)), None)
    if rows and rows[0].line in attributed and keys.header is None:  # so it is a link
        keys = keys.model_copy(update={"header": False})
    if konect and konect[1] == "bip" and shares_agents(pairs_in(rows, (0, 1))):
        raise InputError(
            f"{path}: its first line says that it is bipartite, and both sides have agents of the same "
            "number. Give one side other ids."
        )
    listed = read_rows(path, rows, keys, comment)
    notes = [weights_ignored("the links' attributes")] * any(attributed.values())
    return listed._replace(notes=listed.notes + notes)


def read_rows(path: Path, rows: list[Row], keys: GraphSpec, comment: Row | None = None) -> Listed:
    try:
        if not rows:
            raise InputError("the file lists no links.")
        if neighbours := find_neighbours(rows, keys):
            return _from_neighbours(neighbours)
        layout = find_graph_layout(_less_margins(rows), comment, keys)
        return _from_matrix(layout) if isinstance(layout, Matrix) else _from_links(layout, keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def holds_graph(rows: list[Row], keys: GraphSpec) -> bool:
    """Whether a workbook's sheet is more than a cover or a list of agents."""
    try:
        if find_named_ends(rows, keys):
            return True
        edges = read_rows(Path(), rows, keys).edges.tolist()
    except InputError:
        return False
    return len(edges) > 1 and is_connected([(str(source), str(target)) for source, target in edges])


def _less_attributes(text: str) -> tuple[str, dict[int, bool]]:
    """networkx writes a dictionary after each link. The text without those, and by line, which have keys."""
    if "}" not in text:
        return text, {}
    lines, attributed = text.split("\n"), {}
    for index, line in enumerate(lines):
        if line.rstrip(" \t").endswith("}") and (start := re.search(r"[ \t,;]\{", line)):
            lines[index], attributed[index + 1] = line[: start.start()], ":" in line[start.end() :]
    return "\n".join(lines), attributed


def _less_margins(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns on their right."""
    width = max(len(row.cells) for row in rows)
    while not any(len(row.cells) >= width and row.cells[width - 1] for row in rows):
        width -= 1
    return [row if len(row.cells) <= width else row._replace(cells=row.cells[:width]) for row in rows]


def _from_neighbours(lists: list[list[str]]) -> Listed:
    pairs = ((agent, other) for agent, *others in lists for other in others)
    return Listed.of((agent for agent, *_ in lists), pairs)._replace(form="lists of neighbours")


def _from_matrix(matrix: Matrix) -> Listed:
    linked = matrix.entries != 0
    notes = matrix.notes + matrix_notes(np.argwhere(linked), bool((matrix.entries[linked] != 1).any()))
    edges = np.argwhere(np.triu(linked | linked.T))
    return Listed(matrix.ids, edges, notes, form="an adjacency matrix", arrows=np.argwhere(linked))


def _from_links(links: LinkTable, keys: GraphSpec) -> Listed:
    rows, ends, names = links.rows, links.ends, links.names
    for row in rows:
        if problem := _problem(row, links, told=keys.source is not None):
            raise InputError(f"line {row.line} has {' '.join(row.filled)[:60]!r}: {problem}.")
    ids = as_ids([row.cells[end] for row in rows for end in ends])
    spellings: dict[str, str] = {}  # é is one character or two, by the program that wrote it
    ids = [
        one if one.isascii() else spellings.setdefault(unicodedata.normalize("NFC", one), one) for one in ids
    ]
    words = {agent for agent in set(ids) if not is_number(agent)}
    if words and all(map(is_missing, words)) and len(words) < len(set(ids)) - 1:
        row = next(row for row in rows if words.intersection(row.cells[end] for end in ends))
        raise InputError(f"line {row.line} has {' '.join(row.filled)[:60]!r}: a link needs two agents.")

    def columns(places: list[int]) -> str:
        shown = [repr(names[place]) if any(names[place : place + 1]) else str(place + 1) for place in places]
        return f"column{'s' * (len(places) > 1)} {listing(shown)}"

    unused = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell} - set(ends))
    notes = links.notes + [weights_ignored(columns(unused))] * bool(unused)
    form = f"a list of links, which go both ways between {columns(list(ends))}"
    if keys.directed:
        form = f"a list of links, which go from {columns([ends[0]])} to {columns([ends[1]])}"
    return Listed.of([], zip(ids[::2], ids[1::2], strict=True), notes)._replace(form=form, doubt=links.doubt)


def _problem(row: Row, links: LinkTable, told: bool) -> str | None:
    """Where no header names them, only a row's likeness to others shows that its cells are in place."""
    first, reach = links.rows[0], max(links.ends) + 1
    if len(row.cells) < reach or not all(row.cells[end] for end in links.ends):
        return "a link needs two agents" + _NEIGHBOURS * (len(first.filled) > 1 and not links.names)
    beyond = row.cells[max(reach, len(links.names)) :]
    wordy = not all(is_number(cell) or is_missing(cell) for cell in beyond)
    if wordy and row.spaced and not (told or links.names):
        return "write two agents on a line, with quotation marks around a name that has a space"
    if wordy and links.names and len(row.cells) > min(len(first.cells), len(links.rows[-1].cells)):
        return "that is more cells than the header has. Put quotation marks around a name that is cut in two"
    if not (told or links.names) and len(row.filled) != len(first.filled):
        cause = f"line {first.line} has {len(first.filled)} cells"
        return f"{cause}. Write one link on each line, all alike{_NEIGHBOURS}"
    return None
