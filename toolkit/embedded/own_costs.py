"""The cost or the rows that a node brings itself. The planner is loaded only for a node that has some."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tickmesh.deploy.tls import File
from tickmesh.nodes.objectives import Objective
from tickmesh.protocol.messages import Coding

if TYPE_CHECKING:
    from tickmesh.nodes.host.site import Site

log = logging.getLogger("tickmesh.node")
OwnCost = Objective | Mapping[str, Any] | File


def private_cost(given: OwnCost, agents: list[str]) -> tuple[Objective, Coding | None]:
    from tickmesh.planning.costs.meaning import Meaning
    from tickmesh.planning.costs.private import read_objective

    meaning = Meaning()
    return _noting(lambda notes: read_objective(given, agents, notes, meaning)), meaning.coding


def site_with(data: File, agents: list[str]) -> "Site":
    """Its rows are read when the coordinator has stated the model."""
    from tickmesh.nodes.host.site import Site
    from tickmesh.planning.data.pooled import site_objective
    from tickmesh.readers.text import read_bytes

    read_bytes(path := Path(data))  # a wrong path shows before any coordinator is there
    return Site(lambda model: _noting(lambda notes: site_objective(path, model, agents, notes)))


def _noting(read: Callable[[list[str]], Objective]) -> Objective:
    objective = read(notes := list[str]())
    for note in notes:
        log.info("note: %s", note)
    return objective
