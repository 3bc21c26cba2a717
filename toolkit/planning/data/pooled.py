"""A pooled fit: the scenario states the model once, and each site codes its own rows by it."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.objectives.learning import LinearModel
from tickmesh.planning.data.datasets import DataSpec, checked_rows, held_out
from tickmesh.planning.data.features import Data, LearningTable, indicated
from tickmesh.planning.data.labels import CLASSIFIERS, SIGNS, classes_of
from tickmesh.planning.data.levels import Label, name_of
from tickmesh.planning.data.models import FittedModel, Rows
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted, listing
from tickmesh.protocol.scenario import ObjectiveSpec
from tickmesh.readers.layout import key
from tickmesh.readers.sheet import Sheet
from tickmesh.readers.text import read_bytes, recalling_guesses
from tickmesh.readers.workbook import is_workbook

_KINDS = ("least-squares", "logistic", "poisson", "softmax")
_LARGEST = 1e30
_AT_THE_SITES = "the rows stay at the sites, and each node brings its own with --data"
_REFUSED = {
    "file": _AT_THE_SITES,
    "features": _AT_THE_SITES,
    "targets": _AT_THE_SITES,
    "agents": _AT_THE_SITES,
    "agent_column": "all rows of a site's file are that site's",
    "batch": "the totals are over all rows",
}
_BY_NAME = "the sites may have their columns in different orders"


def stated_model(kind: str, params: dict[str, Any], notes: list[str]) -> FittedModel:
    """For the planner, which has only the test rows, if any. A scaling is known once the sites have met."""
    spec = _stated(kind, params)
    names = _feature_names(spec)
    no_rows = Data(np.empty((0, len(names))), np.empty(0), None, names)
    classes = _classes(kind, spec, no_rows, notes)
    rows = {}
    if spec.test_file is not None and spec.test_features is None and spec.test_targets is None:
        path = Path(spec.test_file)
        rows["test"] = _read_rows(path, kind, spec.model_copy(update={"sheet": None}), notes)
        notes.append(f"{path.name}: read {counted(len(rows['test'].targets), 'row')}, to score the model on.")
    elif listed := held_out(kind, spec, no_rows, notes):
        rows["test"] = checked_rows(kind, listed[0], classes, listed[1], notes)
    labels = None if classes is None else list(map(name_of, classes))
    return FittedModel(
        kind, spec.names or names, labels, spec.intercept, None, rows, spec.l1, spec.l2, spec.standardize
    )


def site_objective(
    path: Path, keys: dict[str, Any], agents: list[str], notes: list[str], raw: bytes | None = None
) -> LinearModel:
    """The cost of one site's rows, in raw units. All sites' costs add up to R times that of the joined table.

    `keys` is the scenario's `[objective]`. The first of `agents` has all rows. `raw` stands in for the
    file.
    """
    stated = ObjectiveSpec.parse(keys, "objective")
    kind, spec = stated.kind, _stated(stated.kind, stated.params)
    with recalling_guesses(notes):
        features, targets, offsets = _read_rows(path, kind, spec, notes, raw)
    assert isinstance(features, np.ndarray)
    ones = np.ones(len(targets))

    def first_has(items: Floats) -> Floats:
        table = np.zeros((len(agents), *items.shape))
        table[0] = items
        return table

    fields: dict[str, Any] = {
        "features": first_has(np.column_stack([features, ones]) if spec.intercept else features),
        "targets": first_has(targets),
        "shares": first_has(ones),
        "l2": first_has(np.array([spec.l2 * len(targets)])),
        "l1": spec.l1 or None,
        "free_intercept": not spec.penalize_intercept,
    }
    if kind == "softmax":
        fields["classes"] = len(spec.classes or [])
    if kind == "poisson":
        fields["offset"] = first_has(0 * ones if offsets is None else offsets)
    objective = OBJECTIVES[kind].parse(fields, "objective")
    assert isinstance(objective, LinearModel)
    return objective


def _stated(kind: str, params: dict[str, Any]) -> DataSpec:
    """Refuses whatever a site would have to guess, or could take otherwise than its peers."""
    if kind not in _KINDS:
        raise InputError(
            f"objective.private: is for {listing(_KINDS)}. For other costs that only their nodes know, set "
            'objective.kind = "private".'
        )
    for name, why in _REFUSED.items():
        if params.get(name) is not None and params[name] is not False:
            raise InputError(f"objective.{name}: with private = true, {why}. Leave it out.")
    spec = DataSpec.of(kind, params)
    for name, what in (("target", "Name the column of y"), ("columns", "List the features' columns by name")):
        if getattr(spec, name) is None:
            raise InputError(f"objective.{name}: is missing, and {_BY_NAME}. {what}.")
    for name in ("target", "columns", "offset", "ignore"):
        given = getattr(spec, name)
        if not all(isinstance(one, str | None) for one in (given if isinstance(given, list) else [given])):
            raise InputError(f"objective.{name}: {_BY_NAME}. Give names, not numbers.")
    if spec.categories and not isinstance(spec.categories, dict):
        raise InputError(
            "objective.categories: a site may lack some values, and would then get other features. List "
            "them, "
            'as in categories = {sex = ["female", "male"]}.'
        )
    if kind == "softmax" and spec.classes is None:
        raise InputError("objective.classes: is missing. A site may lack some classes, so list all.")
    _check_lists(spec)
    return spec.model_copy(update={"ignore": None})  # as all columns are that the model does not name


def _check_lists(spec: DataSpec) -> None:
    columns, categories = list(map(str, spec.columns or [])), _categories(spec)
    lists = {"columns": columns, "categories": list(categories)}
    for name, items in (lists | {f"categories.{name}": own for name, own in categories.items()}).items():
        counts = Counter(map(key, items))
        if twice := [item for item in items if counts[key(item)] > 1]:
            raise InputError(f"objective.{name}: lists {twice[0]!r} twice.")
    features, target = set(map(key, columns)), key(str(spec.target))
    if target in features or (spec.offset is not None and key(str(spec.offset)) == target):
        raise InputError(
            f"objective.{'columns' if target in features else 'offset'}: {spec.target!r} is the target."
        )
    if stray := [name for name in categories if key(name) not in features]:
        raise InputError(f"objective.categories: {stray[0]!r} is not among objective.columns.")
    width = len(_feature_names(spec))
    if spec.names is not None and len(spec.names) != width:
        raise InputError(f"objective.names: has {len(spec.names)} entries for {counted(width, 'feature')}.")


def _categories(spec: DataSpec) -> dict[str, list[str]]:
    listed = spec.categories if isinstance(spec.categories, dict) else {}
    return {name: list(map(str, own)) for name, own in listed.items()}


def _feature_names(spec: DataSpec) -> list[str]:
    columns, levels = (
        list(map(str, spec.columns or [])),
        {key(k): own for k, own in _categories(spec).items()},
    )
    coded = [name for name in columns if key(name) in levels]
    shown = dict(zip(coded, indicated([levels[key(name)] for name in coded], spec.intercept), strict=True))
    return [
        feature
        for name in columns
        for feature in ([f"{name}={level}" for level in shown[name]] if name in shown else [name])
    ]


def _classes(kind: str, spec: DataSpec, data: Data, notes: list[str]) -> Sequence[Label] | None:
    return classes_of(kind, data, spec.classes, "objective.classes:", notes) if kind in CLASSIFIERS else None


def _read_rows(path: Path, kind: str, spec: DataSpec, notes: list[str], raw: bytes | None = None) -> Rows:
    """Some sites may have a workbook and others text, so each key holds only where it applies."""
    raw = read_bytes(path) if raw is None else raw
    sheet = spec.read(path, raw, spec.sheet if is_workbook(raw) else None)
    notes += sheet.notes
    _check_header(sheet, spec, notes)
    categories = list(map(sheet.column, _categories(spec)))
    sheet.refuse_doubtful_points([one for one in map(sheet.column, spec.named()) if one not in categories])
    table = LearningTable(sheet, spec, notes)
    data = table.data(
        None, False, spec.classes or [-1.0, 0.0, 1.0] if kind in CLASSIFIERS else None, spec.intercept
    )
    where = f"{path}: {table.target_title}"
    assert isinstance(data.features, np.ndarray)
    titles = [*(f"{path}: column {name!r}" for name in data.names or []), where]
    for title, values in zip(titles, [*data.features.T, data.targets], strict=True):
        if (size := np.abs(values).max()) > _LARGEST:
            raise InputError(
                f"{title} has a number of the size {size:g}, and the totals hold none beyond {_LARGEST:g}. "
                "Use a larger unit at all sites, or list it in objective.missing if it stands for no value."
            )
    notes.append(f"{path.name}: read {table.summary}{table.ignored}.")
    return checked_rows(kind, data, _coding(spec, data, where) if kind in CLASSIFIERS else None, where, notes)


def _check_header(sheet: Sheet, spec: DataSpec, notes: list[str]) -> None:
    names = list(dict.fromkeys(map(str, spec.named())))
    if not sheet.headed:
        raise InputError(
            f"{sheet.path}: no line names the columns. Add a header with {listing(list(map(repr, names)))}."
        )
    for name in names:
        if len(found := sheet.called(name)) > 1:
            raise InputError(f"{sheet.path}: {len(found)} columns are called {name!r}. Rename all but one.")
        if key(own := sheet.names[sheet.column(name)]) != key(name):
            notes.append(
                f"{sheet.path.name}: took {own!r} as the column {name!r}. Nothing checks that all sites use "
                "its unit."
            )
    if len({sheet.column(name) for name in spec.columns or []}) < len(spec.columns or []):
        raise InputError(f"{sheet.path}: two of objective.columns name the same column. Remove one.")


def _coding(spec: DataSpec, data: Data, where: str) -> Sequence[Label]:
    """The classes, which must hold every label of this site."""
    found = set(data.words or [])
    for classes in [spec.classes] if spec.classes else SIGNS:
        if found <= set(map(name_of, classes)):
            return classes
    if spec.classes:
        stray, listed = (
            min(found - set(map(name_of, spec.classes))),
            listing(list(map(name_of, spec.classes))),
        )
        raise InputError(
            f"{where} has the class {stray[:40]!r}, which is not among {listed}. Correct it, or list it in "
            "the scenario's objective.classes."
        )
    raise InputError(
        f"{where} has {listing([repr(one[:40]) for one in sorted(found)])}. Another site may order such "
        "labels otherwise, so list both classes in the scenario's objective.classes, or write 0 and 1."
    )
