"""The scenario schema. The keys of a rule, an objective or a fault are checked by its own class."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Bound, Floats, Numbers
from tickmesh.protocol.tables import AgentId, Count, Encoding, NonNegative, Positive, Share, Table, Whole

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
    """Give exactly one of `kind`, `edges` and `file`. Parallel links are merged and self-loops dropped, with
    a note.

    Ids are strings, and a whole number means its decimal string. Every per-agent list follows the graph's
    order: that of `nodes`, or else the order in which the file or `edges` first names the agents.
    """

    kind: str | None = None
    """A family of graphs. The hub of a `star` is the first agent. A random graph is drawn again, up to 100
    times, until it is connected."""
    nodes: Annotated[Count, Field(le=limits.AGENTS)] | list[AgentId] | None = None
    """A number N, for the ids "0" to "N−1", or a list of ids. With `edges` it may be left out."""
    edges: Edges | None = None
    """Pairs of ids, as in `[[0, 1], [1, 2]]`."""
    file: str | None = None
    """A graph file, relative to the scenario."""
    sheet: Count | str | None = None
    """A workbook's sheet: a name, or a number from 1."""
    encoding: Encoding | None = None
    """That of a text file, such as `"cp1250"`. By default UTF-8, UTF-16 or Windows-1252 is detected."""
    format: Literal["edges", "matrix", "neighbours"] | None = None
    """The layout of a table. By default it is guessed."""
    header: bool | None = None
    """Whether a table's first row names its columns."""
    source: Count | str | None = None
    """The column of a link's first end: a name, or a number from 1."""
    target: Count | str | None = None
    """That of its other end."""
    directed: bool | None = None
    """Makes the links one-way: `edges` are `[from, to]`. Every agent must reach every other. Of the kinds,
    `ring`, `path` and `erdos-renyi` have directions."""
    component: Literal["whole", "largest"] = "whole"
    """`"whole"` refuses a graph in pieces. `"largest"` keeps the largest, and lists then cover only the
    agents that were kept."""
    rows: Count | None = None
    """Of a `grid`, which is filled row by row. By default it is as nearly square as `nodes` allows."""
    columns: Count | None = None
    """Of a `grid`. With `rows` too, `nodes` is not needed."""
    clusters: Count | list[Count] | None = None
    """For `clusters`, which are complete and joined in a chain: how many (by default 3), or their sizes."""
    gateway: Annotated[Share, Field(gt=0)] | None = None
    """For `clusters`: scales the weights between them. By default 1."""
    probability: Share | None = None
    """For `erdos-renyi`, the chance of each link, by default 2 ln(N + 1)/N. For `small-world`, that of
    rewiring it, by default 0.1."""
    degree: Count | None = None
    """By default 4. For `regular`, each agent's links. `small-world` (Watts–Strogatz) has ⌊degree/2⌋ each
    way; in `scale-free` (Barabási–Albert) a new agent brings as many, and at least one."""
    radius: Positive | None = None
    """For `geometric`: points in the unit square are linked within it. By default √(ln(N + 1)/N)."""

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
    """The matrix W with which a rule mixes its neighbours' values."""

    kind: Literal["metropolis", "laplacian", "matrix", "fastest"] | None = None
    """`"metropolis"`, the default, has 1/(1 + the larger degree) on each link. `"laplacian"` is I − εL.
    `"fastest"` is designed to mix fastest, and is the default under `constraint.basis`."""
    epsilon: Positive | None = None
    """For `"laplacian"`: ε, below 2 over the Laplacian's largest eigenvalue."""
    values: Numbers | None = None
    """For `"matrix"`: W, as rows. It must be symmetric and zero off the links, with rows that sum to 1 and σ
    = ‖W − 11ᵀ/N‖ below 1."""
    cycle: Annotated[list[Edges], Field(min_length=1)] | None = None
    """Lists of links, of which tick t uses number t mod their count. Together they must connect the
    agents."""
    probability: Annotated[Share, Field(gt=0)] = 1.0
    """The chance that a link is on in a tick."""
    add_edges: bool = False
    """Adds the links that `constraint.basis` needs, where otherwise they are only named."""

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        for kind, key in (("laplacian", "epsilon"), ("matrix", "values")):
            if (self.kind == kind) != (getattr(self, key) is not None):
                raise ValueError(f'kind = "{kind}" and {key} go together.')
        return self


class ObjectiveSpec(OpenTable):
    """The `[objective]` table. Its further keys are those of the `kind`."""

    kind: str
    """Which cost the agents have."""
    noise: NonNegative = 0.0
    """The standard deviation of seeded normal noise that is added to each gradient. The ADMM rules take no
    gradient steps, and are not affected."""


class AlgorithmSpec(OpenTable):
    """The `[algorithm]` table. Its further keys are those of the rule."""

    name: str | None = None
    """The rule. Left out, it is chosen to suit the costs and the other keys."""

    @model_validator(mode="before")
    @classmethod
    def _arrays_are_lists(cls, data: object) -> object:
        return plain(data)


def _as_given(names: object, validate: ValidatorFunctionWrapHandler) -> object:
    """Validation would copy the names, and only the originals keep their functions alive."""
    checked = validate(names)
    return names if checked == names else checked


class ConstraintSpec(Table):
    """The answer meets all agents' limits and projections."""

    basis: Numbers | None = None
    """A matrix U with a row for each agent and independent columns. Each coordinate of the estimates must lie
    in its range; consensus is U = 1."""
    lower: Bound | None = None
    """A number, a vector, or a row for each agent. `inf` is no limit."""
    upper: Bound | None = None
    """As `lower`."""
    projection: Annotated[str | list[str] | None, WrapValidator(_as_given)] = None
    """A function `projection(x, **data)` that returns the nearest point of an agent's convex set; or one for
    each agent."""
    data: list[dict[str, Any]] | None = None
    """For each agent, the projection's arguments."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if all(value is None for value in self.__dict__.values()):
            raise ValueError("give basis, lower, upper or projection.")
        return self


class RunSpec(Table):
    """How long and how fast a run goes, and how long it waits for a node."""

    ticks: Whole | Literal["unlimited"] = 10_000
    """The most ticks, or `"unlimited"` to run until stopped."""
    tolerance: NonNegative = DEFAULT_TOLERANCE
    """How near the optimum counts as there, in the variables' units. 0 runs exactly `ticks`."""
    start: Numbers | None = None
    """A number, one vector for all, or a vector for each agent. By default the objective's."""
    window: Annotated[Count, Field(le=limits.WINDOW)] | None = None
    """Ticks from one sample to the next; 1 records every tick. By default 50, but shorter at first and near a
    foreseen end, 100 from tick 1,000 and 200 from tick 2,000. With 500,000 numbers in all estimates, it
    doubles up to 400."""
    period: NonNegative = 0.0
    """The least wall-clock seconds for a tick. An endless run that has one is live."""
    deadline: Positive = 5.0
    """Seconds to wait for a neighbour's message before going on without it."""
    evict_after: Positive = 10.0
    """Seconds of silence after which a node is evicted from the run."""
    startup_timeout: Positive = 60.0
    """Seconds to wait for all nodes. Then the run fails, naming the missing agents."""
    ledger: bool | None = None
    """Whether running sums compensate for lost and late messages. By default it is on for linear rules."""
    heal_after: Positive | None = None
    """Seconds of a neighbour's silence after which an endless run drops that link. By default
    `evict_after`."""
    stall_after: Positive | None = None
    """Seconds that a living node may hold up the clock before it is evicted. By default 300."""
    pace: Literal["together", "free"] | None = None
    """With `"free"`, no agent waits for a slow one. By default `"together"`."""
    keep: Positive | None = None
    """The most MiB that the run record may take. By default 256 in an endless run."""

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
    """A `[[faults]]` table. Its further keys are those of the `kind`."""

    kind: str
    """What goes wrong."""
    nodes: list[AgentId] | None = None
    """The agents that it touches. For a fault of links and a blackout, by default all."""
    start: Whole = 0
    """The first tick in which it acts."""
    stop: Whole | None = None
    """The first tick in which it no longer does. By default never."""
    restart: bool = False
    """Begins a new epoch at `start` and at `stop`."""
    unforeseen: bool | None = None
    """The rule and its automatic keys are chosen as if it were not declared."""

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
    """Gives agents new values for keys of the objective, as `PUT /objective` does. Each of the `nodes` gets
    the value, or its own entry if the value is a list that does not fit one agent.

    With `file`, the further keys say how that table is read. A change of links starts an epoch, and may not
    split the graph.
    """

    tick: Whole | None = None
    """From when it holds. With `file`, it is added to the table's ticks."""
    nodes: list[AgentId] | None = None
    """The agents that it is for. By default all."""
    file: str | None = None
    """A table with a column for each agent, or a row for each agent and time. An empty cell changes
    nothing."""
    add_links: Edges | None = None
    """Pairs of agents that become neighbours."""
    remove_links: Edges | None = None
    """Pairs that cease to be."""

    @property
    def of_links(self) -> bool:
        return bool(self.add_links or self.remove_links)

    @property
    def of_costs(self) -> bool:
        return self.file is not None or bool(self.params)

    @model_validator(mode="before")
    @classmethod
    def _arrays_are_lists(cls, data: object) -> object:
        return plain(data)


class AnalysisSpec(Table):
    """State them for private costs, and for a plug-in cost without `curvature`. They come before any
    others."""

    lower: Numbers | None = None
    """The least curvature: a number, or one for each agent."""
    upper: Numbers | None = None
    """The greatest."""


class ExpectSpec(Table):
    """A drill passes if all of these hold."""

    status: Status | list[Status] | None = None
    """The run ends with this status, or one of a list. Without the key, `diverged` and `failed` still
    fail."""
    error: NonNegative | None = None
    """The final error is at most this."""
    recover: Whole | None = None
    """Within so many ticks of the last change of a fault or a cost, the error is within `error` (or
    `run.tolerance`) and stays there. It is read at the samples."""
    lost: list[AgentId] | None = None
    """The result names exactly these agents as lost."""
    suspects: list[AgentId] | None = None
    """It names exactly these as suspects."""
    ticks: Count | None = None
    """Not a check: an endless run is stopped here, as `interrupted`."""
    epochs: Count | None = None
    """The run had at most so many."""
    pace: Positive | None = None
    """It kept at least this share of the pace that `run.period` sets."""
    events: list[str] | None = None
    """It had events of all these kinds."""


class ExploreSpec(Table):
    """The faults that `tickmesh drill --explore` adds to the scenario's own."""

    kinds: Annotated[list[str | dict[str, Any]], Field(min_length=1)] | None = None
    """The kinds to draw, plug-ins' too. A table fixes some keys, as in `{kind = "liar", mode = "flip"}`. By
    default `crash`, `cut`, `partition`, `loss` and `delayed`, and `stubborn` for a rule that resists it."""
    most: Annotated[Count, Field(le=100)] = 2
    """The most faults in a schedule."""
    loss: Share = 0.3
    """The heaviest loss, and the greatest chance of sleep."""
    delay: Annotated[Whole, Field(le=limits.DELAY)] = 10
    """The longest delay, in ticks."""


@dataclass(frozen=True)
class _Origin:
    """Scenarios that differ only in this are equal."""

    folder: str = field(default=os.curdir, compare=False)


class Scenario(Table):
    """Everything that defines a run. Make one with `tickmesh.scenario`."""

    format: Literal[1] = 1
    """The version of this format."""
    description: str = ""
    """Free text."""
    unit: str | None = Field(None, max_length=40)
    """The unit of the estimates, such as "°C". Pages show it beside them."""
    decision_unit: str | None = Field(None, max_length=40)
    """Where the estimates are prices: the unit of what the agents make or use, such as "MW"."""
    seed: Whole = 0
    """Fixes random graphs, noise, mini-batches and faults."""
    graph: GraphSpec
    """The agents and their links."""
    weights: WeightsSpec = Field(default_factory=WeightsSpec)
    """The mixing matrix: the weight that an agent gives each neighbour."""
    objective: ObjectiveSpec
    """The agents' costs. The network minimises their sum."""
    constraint: ConstraintSpec | None = None
    """Limits, convex sets or a subspace in which the estimates must lie."""
    algorithm: AlgorithmSpec = Field(default_factory=AlgorithmSpec)
    """The rule. Left out, it is chosen for you."""
    run: RunSpec = Field(default_factory=RunSpec)
    """When to stop, and how to keep time."""
    faults: list[FaultSpec] = Field(default_factory=list)
    """What goes wrong on purpose."""
    changes: list[ChangeSpec] | None = None
    """New costs at stated ticks."""
    analysis: AnalysisSpec | None = None
    """Bounds on the costs' curvature, for tuning and certificates."""
    expect: ExpectSpec | None = None
    """What a drill must show."""
    explore: ExploreSpec | None = None
    """Which faults a search for weak points tries."""
    _origin: _Origin = PrivateAttr(default_factory=_Origin)

    @property
    def folder(self) -> str:
        """That of its file, or else the one in which it was made."""
        return self._origin.folder

    def read_in(self, folder: str) -> Self:
        self._origin = _Origin(folder)
        return self

    @property
    def foreseen_faults(self) -> list[FaultSpec]:
        return [fault for fault in self.faults if not fault.unforeseen]

    @property
    def basis(self) -> Floats | None:
        """Of the subspace constraint, if there is one."""
        return None if self.constraint is None else self.constraint.basis

    @property
    def changes_costs(self) -> bool:
        return any(change.of_costs for change in self.changes or ())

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


def relative_to(document: dict[str, Any], folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Names the document's files as a scenario in this folder would."""
    for _, table, key in file_keys(document):
        with suppress(ValueError):  # it is on another drive
            table[key] = os.path.relpath(table[key], folder).replace(os.sep, "/")
    return document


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
