"""The cost that a node brings itself, which never leaves it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.objectives import Objective
from tickmesh.planning.compatibility import check_coupled, is_coupled
from tickmesh.planning.costs.constraints import local_constraint
from tickmesh.planning.costs.meaning import Meaning
from tickmesh.planning.costs.objective import build_objective, kept_to
from tickmesh.planning.costs.scale import checked_curvature
from tickmesh.planning.sources import blame, scenario
from tickmesh.protocol.errors import InputError, listing
from tickmesh.readers.document import read_document

UNMASKED = (
    "objective: where nodes bring their own costs, nothing is masked: the coordinator and a node's "
    "neighbours can work out its cost from what it sends. In a fit, the sites count equally, however many "
    "rows each has. For a masked fit in which the rows count equally, state the model in the scenario with "
    "objective.private = true."
)


def read_objective(
    source: Objective | Mapping[str, Any] | str | os.PathLike[str],
    agents: list[str],
    notes: list[str],
    meaning: Meaning | None = None,
) -> Objective:
    """A file or a dictionary holds an `[objective]` table, or only its keys, and perhaps a `[constraint]`."""
    with blame(source):
        document, folder = _document(source)
        constraint = document.pop("constraint", None)
        table = document.pop("objective") if "objective" in document else document
        if table is not document and document:
            raise InputError(
                f"a node reads only [objective] and [constraint]. Remove {listing(list(document))}."
            )
        for key in ("file", "test_file"):
            if isinstance(table, dict) and isinstance(table.get(key), str):
                table[key] = str(folder / Path(table[key].replace("\\", "/")).expanduser())
        own = scenario(graph={"nodes": agents, "edges": []}, objective=table, constraint=constraint)
        if own.basis is not None:
            raise InputError("constraint.basis: is for all agents together. Set it in the scenario.")
        spec = own.objective
        if spec.params.get("private") is True:
            raise InputError(
                "objective.private: belongs in the scenario. Give the node its rows with --data."
            )
        if spec.kind == "softmax" and "classes" not in spec.params:
            raise InputError("objective.classes: is missing. Other nodes may see other classes, so list all.")
        if spec.noise:
            raise InputError("objective.noise: is the same for all agents. Set it in the scenario.")
        if (categories := spec.params.get("categories")) and not isinstance(categories, dict):
            raise InputError(
                "objective.categories: other nodes may see other values, and get other features. Give all "
                'nodes the same lists, as in categories = {sex = ["female", "male"]}.'
            )
        if is_coupled(own):
            check_coupled(own)
        alone = Topology.build(agents, np.empty((0, 2), dtype=np.int64))
        meaning = meaning or Meaning()
        objective = build_objective(spec, alone, notes, among_others=True, meaning=meaning)
        constraint = local_constraint(own.constraint, agents, objective.start().shape[1])
        objective = kept_to(objective, constraint, agents)
        checked_curvature(objective)
        if meaning.model is not None:
            notes.append(UNMASKED)
        return objective


def _document(source: object) -> tuple[dict[str, Any], Path]:
    """With the folder that its paths start from."""
    if isinstance(source, str | os.PathLike):
        return read_document(Path(source)), Path(source).parent
    if isinstance(source, Objective):
        return {"objective": source}, Path()
    if isinstance(source, Mapping):
        return {key: dict(one) if isinstance(one, Mapping) else one for key, one in source.items()}, Path()
    raise InputError(
        f"objective: is an Objective, its keys or a file, not a {type(source).__name__}. For a function, "
        'write {"kind": "function", "cost": f, "dimension": 2}.'
    )
