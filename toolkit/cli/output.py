"""Printing: results on stdout, everything else on stderr. Users' text is never read as markup."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from tickmesh.deploy.logs import printable

EXIT_STATUS = {"diverged": 1, "failed": 1, "interrupted": 130}
"""By how a run ended; 0 for the rest."""


def show(text: str) -> None:
    print(printable(text))


def show_json(document: Mapping[str, Any]) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(
        orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)
    )
    sys.stdout.buffer.flush()


def show_table(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """Rows of cells in aligned columns. A sign that the stream lacks is as wide as its escape."""
    encoding = sys.stdout.encoding or "utf-8"
    rows = [[cell.encode(encoding, "backslashreplace").decode(encoding) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
