"""Splits delimited text into rows of cells, finding the delimiter itself.

csv.Sniffer and CleverCSV are not used: above decimal commas, both split `Temp, °C;Flow, l/s` at its commas.
"""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tickmesh.protocol.errors import InputError

_DELIMITERS = "\t;|,"
"""In the order of trust: a comma may also be a decimal mark."""
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+')
_SPACED_NUMBERS = re.compile(r"(?=[^.]*+\.[^.]*+\.)[-+\d.e?]++(?: ++[-+\d.e?]++){2,} *")
"""Several columns with decimals, and so no date, name or number with grouped thousands."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    spaced: bool = False
    """Nothing but white space stood between the cells."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_cells(path: Path, text: str, start: int = 0) -> tuple[list[Row], str | None]:
    """The rows that are not empty, with their cells stripped, and the delimiter that holds from `start`."""
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to state it
        return rows_of(path, "\n" + text[hint.end() :], hint[1]), hint[1]
    for delimiter in _DELIMITERS:
        if delimiter in text and _splits(text[start : start + 200_000], delimiter):
            return rows_of(path, text, delimiter), delimiter
    return rows_of(path, text, None), None


def split_words(text: str) -> list[Row]:
    """The rows of a table whose cells are set apart by white space."""
    rows = (
        Row(line, [word.strip('"') for word in _WORD.findall(content)], spaced=True)
        for line, content in enumerate(text.split("\n"), 1)
    )
    return [row for row in rows if row.filled]


def _splits(text: str, delimiter: str) -> bool:
    """Whether most of the first rows have several cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice((cells for cells in reader if any(map(str.strip, cells))), 200))
    except csv.Error:
        return False
    if delimiter == "\t":  # tabs also pad the ends of lines, and the cells of other tables
        rows = [[cell for cell in cells if cell.strip() and cell[-1] not in ",;"] for cells in rows]
        if all(any(map(_SPACED_NUMBERS.fullmatch, cells)) for cells in rows):
            return False
    return 2 * sum(len(cells) > 1 for cells in rows) >= len(rows) > 0


def rows_of(path: Path, text: str, delimiter: str | None) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}. Is a quotation mark left open?") from None
    return rows
