"""The scenario schema. The keys of a rule, an objective or a fault are checked by its own class."""

import math
import os
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Bound, Floats, Numbers
from tickmesh.protocol.tables import AgentId, Count, NonNegative, Positive, Share, Table, Whole

DEFAULT_TOLERANCE = 1e-9
_STALL_AFTER, _KEEP = 300.0, 256.0
"""A key that came after format 1 is None by default, so that an older record keeps its fingerprint."""
_FILES = (("graph", "file"), ("objective", "file"), ("objective", "test_file"))
Edges = list[tuple[AgentId, AgentId]]
Status = Literal["optimal", "settled", "unfinished", "diverged", "failed", "interrupted"]


class OpenTable(Table):
    """A table whose further keys belong to the class that it names."""

    model_config = ConfigDict(extra="allow")

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class GraphSpec(Table):
    kind: str | None = None
    nodes: Annotated[Count, Field(le=limits.AGENTS)] | list[AgentId] | None = None
    edges: Edges | None = None
    file: str | None = None
    sheet: Count | str | None = None
    format: Literal["edges", "matrix", "neighbours"] | None = None
    header: bool | None = None
    source: Count | str | None = None
    target: Count | str | None = None
    directed: bool | None = None
    component: Literal["whole", "largest"] = "whole"
    rows: Count | None = None
    columns: Count | None = None
    clusters: Count | list[Count] | None = None
    gateway: Annotated[Share, Field(gt=0)] | None = None
    probability: Share | None = None
    degree: Count | None = None
    radius: Positive | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.kind, self.edges, self.file)) != 1:
            raise ValueError("give exactly one of kind, edges and file.")
        if (self.source is None) != (self.target is None):
            raise ValueError("source and target go together.")
        if self.source is not None and self.format not in (None, "edges"):
            raise ValueError(f'source and target do not go with format = "{self.format}".')
        return self


class WeightsSpec(Table):
    kind: Literal["metropolis", "laplacian", "matrix", "fastest"] | None = None
    epsilon: Positive | None = None
    values: Numbers | None = None
    cycle: Annotated[list[Edges], Field(min_length=1)] | None = None
    probability: Annotated[Share, Field(gt=0)] = 1.0
    add_edges: bool = False

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        for kind, key in (("laplacian", "epsilon"), ("matrix", "values")):
            if (self.kind == kind) != (getattr(self, key) is not None):
                raise ValueError(f'kind = "{kind}" and {key} go together.')
        return self


class ObjectiveSpec(OpenTable):
    kind: str
    noise: NonNegative = 0.0


class AlgorithmSpec(OpenTable):
    name: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _arrays_are_lists(cls, data: object) -> object:
        return plain(data)


class ConstraintSpec(Table):
    basis: Numbers | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    projection: str | list[str] | None = None
    data: list[dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if all(value is None for value in self.__dict__.values()):
            raise ValueError("give basis, lower, upper or projection.")
        return self


class RunSpec(Table):
    ticks: Whole | Literal["unlimited"] = 10_000
    tolerance: NonNegative = DEFAULT_TOLERANCE
    start: Numbers | None = None
    window: Annotated[Count, Field(le=limits.WINDOW)] | None = None
    period: NonNegative = 0.0
    deadline: Positive = 5.0
    evict_after: Positive = 10.0
    startup_timeout: Positive = 60.0
    ledger: bool | None = None
    heal_after: Positive | None = None
    stall_after: Positive | None = None
    pace: Literal["together", "free"] | None = None
    keep: Positive | None = None

    @field_validator("ticks", mode="before")
    @classmethod
    def _infinity_is_unlimited(cls, ticks: object) -> object:
        return "unlimited" if isinstance(ticks, float) and ticks == math.inf else ticks

    @property
    def last_tick(self) -> int | None:
        return None if isinstance(self.ticks, str) else self.ticks

    @property
    def endless(self) -> bool:
        return self.ticks == "unlimited"

    @property
    def live(self) -> bool:
        """It keeps real time for ever, so its nodes can do without a coordinator."""
        return self.endless and self.period > 0

    @property
    def free(self) -> bool:
        return self.pace == "free"

    @property
    def healing(self) -> float | None:
        """`heal_after`, where it applies. A finite run in step counts silence in ticks, to keep its bits."""
        return (self.heal_after or self.evict_after) if self.endless or self.free else None

    @property
    def stalling(self) -> float:
        return self.stall_after or _STALL_AFTER

    @property
    def record_bytes(self) -> int | None:
        mebibytes = self.keep or (_KEEP if self.endless else None)
        return None if mebibytes is None else int(min(mebibytes, 2**40) * 2**20)

    @property
    def accuracy(self) -> float:
        """The tolerance of the verdict. A tolerance of 0 only turns early stopping off."""
        return self.tolerance or DEFAULT_TOLERANCE

    @property
    def heartbeat(self) -> float:
        """Seconds between a node's signs of life."""
        return min(1.0, self.evict_after / 5)


class FaultSpec(OpenTable):
    kind: str
    nodes: list[AgentId] | None = None
    start: Whole = 0
    stop: Whole | None = None
    restart: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"stop ({self.stop}) must come after start ({self.start}).")
        return self

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = plain(self.model_dump(exclude_none=True))
        return document

    def active(self, tick: int) -> bool:
        return self.start <= tick and (self.stop is None or tick < self.stop)


class ChangeSpec(OpenTable):
    """Its further keys are the objective's or, with `file`, say how that table is read."""

    tick: Whole | None = None
    nodes: list[AgentId] | None = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _arrays_are_lists(cls, data: object) -> object:
        return plain(data)


class AnalysisSpec(Table):
    lower: Numbers | None = None
    upper: Numbers | None = None


class ExpectSpec(Table):
    status: Status | list[Status] | None = None
    error: NonNegative | None = None
    recover: Whole | None = None
    lost: list[AgentId] | None = None
    suspects: list[AgentId] | None = None
    ticks: Count | None = None
    epochs: Count | None = None
    pace: Positive | None = None
    events: list[str] | None = None


class Scenario(Table):
    """Everything that defines a run. `docs/scenarios.md` describes each key."""

    format: Literal[1] = 1
    description: str = ""
    seed: Whole = 0
    graph: GraphSpec
    weights: WeightsSpec = Field(default_factory=WeightsSpec)
    objective: ObjectiveSpec
    constraint: ConstraintSpec | None = None
    algorithm: AlgorithmSpec = Field(default_factory=AlgorithmSpec)
    run: RunSpec = Field(default_factory=RunSpec)
    faults: list[FaultSpec] = Field(default_factory=list)
    changes: list[ChangeSpec] | None = None
    analysis: AnalysisSpec | None = None
    expect: ExpectSpec | None = None

    @property
    def basis(self) -> Floats | None:
        """Of the subspace constraint, if there is one."""
        return None if self.constraint is None else self.constraint.basis

    def document(self) -> dict[str, Any]:
        """The scenario as plain lists and dictionaries, ready for JSON or TOML."""
        document: dict[str, Any] = plain(self.model_dump(exclude_none=True))
        return document


def file_keys(document: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Where a scenario names files: the table's name, the table, and the key."""
    changes = document.get("changes")
    places = [(name, document.get(name), key) for name, key in _FILES]
    places += [
        (f"changes[{index}]", table, "file")
        for index, table in enumerate(changes if isinstance(changes, list) else ())
    ]
    for name, table, key in places:
        if isinstance(table, dict) and isinstance(table.get(key), str | os.PathLike):
            yield name, table, key


def plain(value: Any) -> Any:
    """`value` with arrays and tuples turned into lists, at any depth."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if kinds == {list}:  # a million rows are not visited one by one
            kinds = set(map(type, chain.from_iterable(value)))
        return list(value) if kinds <= {int, float, str} else [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
