"""The cost or the rows that a node brings itself. The planner is loaded only for a node that has some."""

import csv
import io
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from tickmesh.deploy.tls import File
from tickmesh.nodes.objectives import Objective
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Coding

if TYPE_CHECKING:
    from tickmesh.nodes.host.site import Site

log = logging.getLogger("tickmesh.node")
OwnCost = Objective | Mapping[str, Any] | File


class Columns(Protocol):
    """A dictionary of columns, or a pandas data frame."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


Rows = Columns | File


def private_cost(given: OwnCost, agents: list[str]) -> tuple[Objective, Coding | None]:
    from tickmesh.planning.costs.meaning import Meaning
    from tickmesh.planning.costs.private import read_objective

    meaning = Meaning()
    return _noting(lambda notes: read_objective(given, agents, notes, meaning)), meaning.coding


def site_with(data: Rows, agents: list[str]) -> "Site":
    """Its rows are coded when the coordinator has stated the model."""
    from tickmesh.nodes.host.site import Site
    from tickmesh.planning.data.pooled import site_objective
    from tickmesh.readers.text import read_bytes

    if isinstance(data, str | os.PathLike):
        path, raw = Path(data), None
        read_bytes(path)  # a wrong path shows before any coordinator is there
    else:
        path, raw = Path("data"), _as_csv(data)
    return Site(lambda model: _noting(lambda notes: site_objective(path, model, agents, notes, raw)))


def _as_csv(columns: Columns) -> bytes:
    """So that they meet the same checks and codings as a file."""
    try:
        names, cells = zip(*((name, map(_cell, column)) for name, column in columns.items()), strict=True)
        csv.writer(text := io.StringIO()).writerows([names, *zip(*cells, strict=True)])
    except (AttributeError, TypeError, ValueError):
        raise InputError("data: give a file, a data frame, or columns of equal length by name.") from None
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> str:
    """A number has all its digits, and a point that nobody could take to mark thousands."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.0f}" if float(value).is_integer() else f"{value:.17e}"
    return "" if value is None else str(value)


def _noting(read: Callable[[list[str]], Objective]) -> Objective:
    objective = read(notes := list[str]())
    for note in notes:
        log.info("note: %s", note)
    return objective
