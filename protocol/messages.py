"""Every message on the wire. `docs/protocol.md` says when each is sent."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, with_config

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import FloatArray, IntArray, Ints
from tickmesh.protocol.readout import Readout

VERSION = 1

Name = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH)]
Natural = Annotated[int, Field(ge=0, lt=2**63)]
Amount = Annotated[float, Field(ge=0)]
Text = Annotated[str, Field(max_length=2000)]


class Model(BaseModel):
    """Strict about what it knows; unknown keys are ignored, so that later versions can add some."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Cost(Model):
    """The costs of some agents: a registered kind, what they share, and arrays with a row for each."""

    kind: Name
    shared: dict[str, Any] = {}
    each: dict[str, FloatArray] = {}

    def take(self, rows: Ints) -> Self:
        return self.model_copy(update={"each": {key: array[rows] for key, array in self.each.items()}})


class PrivateCost(Model):
    """All that a node says about a cost that it brings itself."""

    dimension: Annotated[int, Field(ge=1, le=limits.DIMENSION)]
    lower: Amount
    upper: Amount


class Hello(Model):
    type: Literal["hello"] = "hello"
    version: int = VERSION
    agents: Annotated[list[Name], Field(min_length=1, max_length=limits.AGENTS)]
    url: Text
    incarnation: Name
    run: Text = ""
    epoch: Natural | None = None
    tick: Natural = 0
    granted: Natural = 0
    """The last tick that it was granted in this epoch."""
    private: PrivateCost | None = None
    neighbours: list[Name] = []
    holds_over: bool = False
    """It takes heartbeats, ticks on in a live run when they cease, and skips to a grant's `since`."""
    scenario: Text = ""
    """From the last `Welcome`."""
    revised: list[Name] = []
    """The agents whose costs have been changed at the node."""


class Counters(Model):
    """What a node did since its last sample."""

    messages: Natural = 0
    numbers: Natural = 0
    bytes: Natural = 0
    late: Natural = 0
    refused: Natural = 0


class Witness(Model):
    """For some links, a digest of what was heard in the window's last tick and of what was meant."""

    links: IntArray
    heard: FloatArray
    said: FloatArray
    timely: IntArray


class Sample(Model):
    type: Literal["sample"] = "sample"
    epoch: Natural
    tick: Natural
    x: FloatArray | None = None
    """Absent when the block's numbers are no longer finite."""
    gradient: FloatArray | None = None
    gradient_high: FloatArray | None = None
    """For a cost with kinks, the subgradients run from `gradient` to this."""
    curvature: FloatArray | None = None
    measured: bool = False
    """The curvatures were only measured at a few points, and so bound nothing."""
    hessian: FloatArray | None = None
    """Each agent's, or only its diagonal, for a rule that takes a metric."""
    parabolic: bool = False
    """That Hessian is the same everywhere."""
    sampled: bool = False
    """The gradients that the rule takes are random."""
    answers: bool = False
    """The node answers a `Question`."""
    motion: Amount = 0.0
    shift: Amount | None = None
    """As `motion`, for the estimates alone."""
    debt: Amount = 0.0
    revision: Natural = 0
    retune: bool = False
    """`curvature` is that of a stiffer cost, which the node takes up in the next epoch."""
    witness: Witness | None = None
    readout: Readout | None = None
    counters: Counters = Field(default_factory=Counters)
    waited: dict[Name, Amount] = {}
    silent: Natural = 0
    """The peers for which the node has stopped waiting."""
    unheard: dict[Name, list[Name]] = {}
    """For some of its agents, the neighbours that they do not hear."""


class Answer(Model):
    """For each point of a `Question`, sums over the node's agents: of the least and the greatest
    subgradients, and of their magnitudes."""

    type: Literal["answer"] = "answer"
    key: list[Natural]
    low: FloatArray
    high: FloatArray
    size: FloatArray


class Heartbeat(Model):
    """A sign of life. A node's may also say how far it has got."""

    type: Literal["heartbeat"] = "heartbeat"
    tick: Natural | None = None
    waiting: bool = False
    """For its neighbours."""
    adrift: bool = False
    """It ticks by its own clock."""
    revised: list[Name] = []
    """Agents whose costs have just been changed."""


class Trouble(Model):
    """Something for the run's events; when fatal, the node cannot go on."""

    type: Literal["trouble"] = "trouble"
    reason: Text
    fatal: bool = False
    broken: list[Name] = []
    """Agents whose numbers are no longer finite. Their node has stopped, and asks for a new epoch."""


class Leave(Model):
    type: Literal["leave"] = "leave"


class Welcome(Model):
    type: Literal["welcome"] = "welcome"
    version: int = VERSION
    run: Text
    heartbeat: Annotated[float, Field(gt=0)]
    scenario: Text = ""
    """A fingerprint, by which a coordinator with no record knows the nodes of its live run."""
    frame_bytes: Natural = limits.FRAME_BYTES
    """The largest frame that the coordinator takes."""


class Peer(Model):
    """A neighbouring node, and which of the block's links lead to it, in the order of a frame's rows."""

    name: Name
    url: Text
    key: Text = Field(repr=False)
    dial: bool
    links: IntArray
    senders: list[Name] = []
    """The agent at the far end of each of those links."""


class FaultOrder(Model):
    """A fault, as far as it touches one block: its own rows, and the links on which it listens."""

    kind: Name
    params: dict[str, Any]
    stream: Natural
    start: Natural
    stop: Natural | None
    rows: IntArray
    links: IntArray
    lasting: bool = False
    """Nothing passes over its links for the rest of the run."""


class Change(Model):
    """New keys for some agents' costs, from a tick on."""

    tick: Natural
    agents: list[Name]
    keys: dict[str, list[Any]]
    """An entry for each of the agents."""

    def among(self, agents: Container[str]) -> Self:
        rows = [row for row, agent in enumerate(self.agents) if agent in agents]
        keys = {key: [values[row] for row in rows] for key, values in self.keys.items()}
        return self.model_copy(update={"agents": [self.agents[row] for row in rows], "keys": keys})


class Assign(Model):
    """Starts an epoch: all that a node needs to run its block from `tick` on."""

    type: Literal["assign"] = "assign"
    epoch: Natural
    tick: Natural
    seed: Natural
    agents: list[Name]
    dimension: Natural
    rows: IntArray
    """Ascending. A row is an agent's number or, when reduced, number × dimension + variable."""
    reduced: bool = False
    link_row: IntArray
    link_from: IntArray
    link_weight: FloatArray
    own_weight: FloatArray
    """Both kinds of weight have one row for each graph of a cycle."""
    link_ways: IntArray | None = None
    """On a directed graph: 1 where the link only leads in, 2 where it only leads out, 3 for both."""
    link_probability: float = 1.0
    peers: list[Peer]
    rule: Name
    params: dict[str, Any]
    cost: Cost | None
    """For a node that brings its own, only the scenario's constraint."""
    noise: Amount = 0.0
    start: FloatArray | None = None
    resume_rows: IntArray
    resume: FloatArray
    faults: list[FaultOrder] = []
    sums_every: Natural = 0
    """The ledger's sums ride on every so many frames; 0 turns the ledger off."""
    flows: bool = False
    """The sums are each link's net flow, and not the sum of what was sent."""
    deadline: Amount
    tolerance: Amount
    changes: list[Change] = []
    """In the order of their ticks, the past ones too."""
    stiffest: FloatArray | None = None
    """For each agent, the greatest curvature that the rule was tuned for."""
    forgotten: list[Name] = []
    """Agents whose changed costs were lost with an earlier process."""
    endless: bool = False
    heal_after: Amount | None = None
    """Seconds of silence after which a link is healed."""
    holdover: Amount = 0.0
    """The period at which to tick on without a coordinator. A run that has one is called live."""
    free: bool = False
    """Wait for no neighbour."""
    warm: bool = False
    """Links that the last epoch had too keep their prices."""
    metric: FloatArray | None = None
    """Until a grant brings another."""


class Grant(Model):
    """Run up to tick `until` and report there."""

    type: Literal["grant"] = "grant"
    epoch: Natural
    until: Natural
    period: Amount = 0.0
    metric: FloatArray | None = None
    """From this window on: one number, a diagonal or a matrix."""
    survey: bool = False
    """The window's sample is to hold Hessians."""
    since: Natural = 0
    """A node that is behind this tick skips to it."""
    limit: Natural = 0
    """After its report, a node may go on up to this tick."""


class Question(Model):
    """Asks for slopes. At the point w, an agent is at its row of span·w, and counts by its row of span."""

    type: Literal["question"] = "question"
    key: list[Natural]
    span: FloatArray
    points: FloatArray


class Stop(Model):
    """The run is over for this node. Status 'refused' means that it was not let in, or was put out."""

    type: Literal["stop"] = "stop"
    status: Text
    reason: Text


@with_config(Model.model_config)
@dataclass(slots=True, kw_only=True)
class Values:
    """One exchange between two nodes: a row for each link between them, the fields side by side.

    It is checked like the others, but is a dataclass, whose fields are several times quicker to read.
    """

    type: Literal["values"] = "values"
    epoch: Natural
    tick: Natural
    exchange: Annotated[int, Field(ge=0, lt=limits.EXCHANGES)]
    values: FloatArray
    sums: FloatArray | None = None


ToCoordinator = Hello | Sample | Answer | Heartbeat | Trouble | Leave
ToNode = Welcome | Assign | Grant | Question | Heartbeat | Stop
