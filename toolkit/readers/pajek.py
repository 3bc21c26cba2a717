"""Pajek's .net files, and the first network of a .paj project.

networkx's reader is not used: it merges vertices that share a label, takes the head of a second section for
a link, and reads `*Edgeslist` as `*Edges`, all without a word.
"""

import re
from typing import NamedTuple

import numpy as np

from tickmesh.readers.cells import Row
from tickmesh.readers.listed import Attributes, Listed, both_ways, matrix_notes, require_room
from tickmesh.readers.numerals import as_number

_WORD = re.compile(r'"[^"]*"|\S+')
_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OBJECTS = ("*network", "*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""What a project may hold. Each may have a `*Vertices` of its own."""
_RELATION = re.compile(r"\A\d+\s*:\s*")
"""Before a link, in a network of several relations."""


class _Section(NamedTuple):
    kind: str
    head: Row
    rows: list[Row]


def read_pajek(text: str) -> Listed:
    """The ids are the labels if no two are the same, and otherwise the vertices' numbers."""
    notes: list[str] = []
    vertices, *sections = _sections(text, notes)
    size = _whole(vertices.head, 1)
    require_room(size, 0)
    described: dict[int, Attributes] = {}
    for row in vertices.rows:
        if (number := _whole(row, 0)) in described:
            raise ValueError(f"line {row.line}: vertex {number} is listed twice")
        described[number] = dict(zip(("label", "x", "y"), row.cells[1:], strict=False))
    numbers = sorted(described) if len(described) == size else range(1, size + 1)  # some count from 0
    labels = [described.get(number, {}).get("label") or str(number) for number in numbers]
    ids = dict(zip(numbers, labels if len(set(labels)) == size else map(str, numbers), strict=True))

    def agent(row: Row, place: int) -> str:
        if (number := _whole(row, place)) not in ids:
            raise ValueError(f"line {row.line}: there is no vertex {number} among the {size:,}")
        return ids[number]

    for row in vertices.rows:
        agent(row, 0)
    pairs, weighted, directed = list[tuple[str, str]](), False, False
    arrows: list[tuple[str, str]] = []
    for kind, head, rows in sections:
        if kind not in _LINKS:
            notes.append(f"ignored what follows its first network, from line {head.line}.")
            break
        known = len(pairs)
        if kind == "*matrix":
            pairs += _matrix(vertices.head, head, rows, list(ids.values()), notes, arrows)
        elif kind.endswith("list"):
            pairs += [
                (agent(row, 0), agent(row, place)) for row in rows for place in range(1, len(row.cells))
            ]
        else:
            pairs += [(agent(row, 0), agent(row, 1)) for row in rows]
            weighted |= any(as_number(cell) not in (1, None) for row in rows for cell in row.cells[2:3])
        if kind != "*matrix":
            arrows += pairs[known:] + [
                (end, start) for start, end in pairs[known:] if kind.startswith("*edges")
            ]
        directed |= kind.startswith("*arcs") and bool(rows)
    agents = {name: described.get(number, {}) for number, name in ids.items()}
    listed = Listed.described(agents, pairs, ["weight"] * weighted, directed)
    return listed._replace(
        notes=list(dict.fromkeys(listed.notes + notes)), arrows=Listed.of(agents, arrows).edges
    )


def _sections(text: str, notes: list[str]) -> list[_Section]:
    """From the first network's `*Vertices` on."""
    sections, within = list[_Section](), "*network"
    for line, content in enumerate(text.split("\n"), 1):
        content = _RELATION.sub("", content.strip())
        if not content or content.startswith(("%", "#")):
            continue
        row = Row(line, [word.strip('"') for word in _WORD.findall(content)])
        kind = row.cells[0].lower() if content.startswith("*") else None
        within = kind if kind in _OBJECTS else within
        if kind and (sections or (kind, within) == ("*vertices", "*network")):
            sections.append(_Section(kind, row, []))
        elif sections:
            sections[-1].rows.append(row)
        elif kind == within != "*network":
            notes.append(f"ignored the {within[1:]} in line {line}.")
    if not sections:
        raise ValueError("it has no network, with a line such as '*Vertices 10'")
    return sections


def _whole(row: Row, place: int) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", "".join(row.cells[place : place + 1])):
        raise ValueError(
            f"line {row.line} has {' '.join(row.cells)[:60]!r}: word {place + 1} should be a whole number"
        )
    return int(row.cells[place])


def _matrix(
    vertices: Row, head: Row, rows: list[Row], ids: list[str], notes: list[str], arrows: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    """In a two-mode network, the rows are the first vertices, and the columns the rest."""
    offset = _whole(vertices, 2) if len(vertices.cells) > 2 else 0
    shape = (offset or len(ids), len(ids) - offset)
    values = [as_number(cell) for row in rows for cell in row.cells]
    if None in values or min(shape) < 1 or len(values) != shape[0] * shape[1]:
        raise ValueError(f"line {head.line}: the matrix should have {shape[0]} rows of {shape[1]} numbers")
    entries = np.array(values, dtype=float).reshape(shape)
    pairs = np.argwhere(entries) + np.array([0, offset])
    ways = both_ways(pairs) if offset else pairs
    notes += matrix_notes(ways, not np.isin(entries, (0, 1)).all())
    arrows += [(ids[start], ids[end]) for start, end in ways.tolist()]
    return [(ids[first], ids[second]) for first, second in np.unique(np.sort(pairs), axis=0).tolist()]
