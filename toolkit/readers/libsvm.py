"""The LIBSVM format: a label, then index:value for each feature that is not zero."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError
from tickmesh.readers.memory import require_memory
from tickmesh.readers.numerals import to_number

_LINE = re.compile(r"^[ \t]*[+-]?[0-9.eE+-]+[ \t]+(qid:\d+[ \t]+)?\d+:[^\s:;]+(\s|$)", re.MULTILINE)
DENSE_BYTES = 24
"""What a run holds at the least for each feature of each row: planning makes three copies."""


class Entries(NamedTuple):
    """The features that are not zero."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, int]
    first: int = 1
    """The file's index of column 0."""

    def dense(self, path: Path) -> Floats:
        require_memory(
            DENSE_BYTES * self.shape[0] * self.shape[1],
            f"{path}: {self.shape[0]:,} rows of {self.shape[1]:,} features, held densely,",
            "Use fewer rows or features, or leave out objective.standardize.",
        )
        features = np.zeros(self.shape)
        features[self.rows, self.columns] = self.values
        return features


def is_libsvm(text: str) -> bool:
    first = _LINE.search(text[:20_000])
    return first is not None and not re.match(r"\s*\d{4}-\d\d", first[0])  # not a date and a time


def read_libsvm(path: Path, text: str) -> tuple[Entries, Floats]:
    """The features, a row for each line, and the labels. Indices count from 1, or from 0 if 0 is used."""
    require_memory(
        200 * text.count(":") + 60 * text.count("\n"), f"{path}: its entries", "Use a part of the rows."
    )
    labels: list[float] = []
    cells: dict[tuple[int, int], float] = {}
    for line, content in enumerate(text.split("\n"), 1):
        if not (words := content.partition("#")[0].split()):
            continue
        if (label := _number(words[0])) is None:
            raise InputError(f"{path}: line {line}: the label {words[0][:40]!r} is not a finite number.")
        for word in words[1:]:
            index, _, value = word.partition(":")
            if index == "qid":
                continue
            if not re.fullmatch("[0-9]{1,99}", index) or (number := _number(value)) is None:
                raise InputError(
                    f"{path}: line {line}: {word[:40]!r} is not index:value with a finite value."
                )
            if int(index) > limits.DIMENSION:
                raise InputError(
                    f"{path}: line {line}: the index {index} is beyond the limit of {limits.DIMENSION:,} "
                    "features. Number the features that occur from 1."
                )
            if (len(labels), int(index)) in cells:
                raise InputError(f"{path}: line {line}: feature {index} is given twice.")
            cells[len(labels), int(index)] = number
        labels.append(label)
    if not cells:
        raise InputError(f"{path}: no line has a feature, written as index:value.")
    rows, columns = np.array(list(cells)).T
    columns -= (first := min(1, int(columns.min())))
    if (width := int(columns.max()) + 1) > limits.DIMENSION:
        raise InputError(f"{path}: {width:,} features are beyond the limit of {limits.DIMENSION:,}.")
    return Entries(rows, columns, np.array(list(cells.values())), (len(labels), width), first), np.array(
        labels
    )


def _number(word: str) -> float | None:
    return to_number(word, "," if "," in word and "." not in word else ".")
