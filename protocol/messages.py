"""Every message on the wire. `docs/reference/protocol.md` says when each is sent."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, with_config

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import FloatArray, IntArray, Ints
from tickmesh.protocol.readout import Readout
from tickmesh.protocol.sharing import Shapes, Slot, VariableName

VERSION = 1

Name = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH)]
Natural = Annotated[int, Field(ge=0, lt=2**63)]
Amount = Annotated[float, Field(ge=0)]
Text = Annotated[str, Field(max_length=2000)]


class Model(BaseModel):
    """Strict about what it knows; unknown keys are ignored, so that later versions can add some."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class PackedCost(Model):
    """The costs of some agents: a registered kind, what they share, and arrays with a row for each."""

    kind: Name
    """The objective's."""
    shared: dict[str, Any] = {}
    """The keys that all agents share."""
    each: dict[str, FloatArray] = {}
    """Arrays with a row for each of the assignment's `agents`."""

    def take(self, rows: Ints) -> Self:
        return self.model_copy(update={"each": {key: array[rows] for key, array in self.each.items()}})


class Coding(Model):
    """What the variables of a fitted model stand for. A node that differs from another is refused."""

    columns: list[Text] | None = None
    """The features' names in the order of x, with any intercept."""
    classes: list[Text] | None = None
    """A classifier's, in order."""
    scaling: Text = ""
    """A digest of the means and spreads by which the features are standardized; empty if they are raw."""


class PrivateCost(Model):
    """All that a node says about a cost that it brings itself."""

    dimension: Annotated[int, Field(ge=1, le=limits.DIMENSION)]
    """The length of an estimate."""
    lower: Amount
    """Its least curvature."""
    upper: Amount
    """Its greatest."""
    coding: Coding | None = Field(default=None, exclude_if=lambda coding: coding is None)
    """For a model that is fitted to the node's rows."""
    shared: list[Shapes] | None = Field(default=None, exclude_if=lambda shared: shared is None)
    """For a `coupled` problem: for each of the node's agents, the shapes of its shared variables by name."""


class Neighbourhood(Model):
    """The links that an agent was last granted. Of two that disagree on a link, the later holds."""

    agent: Name
    """Whose they are."""
    neighbours: list[Name]
    """It is linked to these."""
    kept: list[Name] = []
    """Its links to these stay as they were. All others are dropped."""
    tick: Natural
    """When it was granted."""
    serial: Natural
    """Orders those of one tick."""


class Hello(Model):
    """A node's first message on every connection to the coordinator."""

    type: Literal["hello"] = "hello"
    version: int = VERSION
    """Another version is refused."""
    agents: Annotated[list[Name], Field(min_length=1, max_length=limits.AGENTS)]
    """The ids of the agents that it hosts. The first is the node's name."""
    url: Text
    """Where neighbours reach it, as in `http://10.0.0.7:7401`."""
    incarnation: Name
    """A random string, fixed for the life of the process. Keep it secret."""
    run: Text = ""
    """When reconnecting: the run from `welcome`."""
    epoch: Natural | None = None
    """When reconnecting: its epoch."""
    tick: Natural = 0
    """When reconnecting: its tick."""
    granted: Natural = 0
    """When reconnecting: the last `until` of this epoch."""
    private: PrivateCost | None = None
    """For a cost that the node brings itself."""
    neighbours: list[Name] = []
    """The agents to link its own to, in place of those that they had. A new agent needs some."""
    linked: list[Neighbourhood] | None = None
    """All that `linked` has granted to this process, the last for each agent. Null: it cannot read that."""
    holds_over: bool = False
    """It heeds the keys marked "Endless". In a live run it is then sent heartbeats; after three are missed,
    it ticks on by itself until its next grant or assignment."""
    scenario: Text = ""
    """Endless: from the last `welcome`."""
    revised: list[Name] = []
    """Endless: all the agents whose costs have been changed at the node, and that lack no such change."""
    put_keys: dict[Name, list[Name]] = {}
    """Endless: by agent, the keys that have been changed."""
    sparse: bool = False
    """It can read frames that have the key `sparse`."""
    totals: bool = False
    """It can run the rule `totals`."""
    audits: bool = False
    """It takes part in audits, and restarts its rule when one says so."""
    site: Annotated[str, Field(pattern="^([0-9a-f]{64})?$")] = ""
    """For a node that brings rows to a pooled fit: its X25519 public key, in hexadecimal."""


class Counters(Model):
    """What a node did since its last sample."""

    messages: Natural = 0
    """Sent between agents."""
    numbers: Natural = 0
    """In those messages."""
    bytes: Natural = 0
    """Sent to other nodes."""
    late: Natural = 0
    """Frames that missed the deadline."""
    refused: Natural = 0
    """Frames that were dropped as bad."""


class Witness(Model):
    """Evidence for naming suspects: flat arrays about the first field of the last tick's first exchange. The
    digest of w numbers is Σₖ (1 + k/w)·vₖ for k = 0 … w − 1."""

    links: IntArray
    """The links that it covers."""
    heard: FloatArray
    """For each, a digest of what was heard."""
    said: FloatArray
    """A digest of what the rule made to be sent."""
    timely: IntArray
    """1 if what was heard was of that tick."""


class Sample(Model):
    """A node's report at the start of an epoch and the end of each window. One that is not the awaited one is
    ignored."""

    type: Literal["sample"] = "sample"
    epoch: Natural
    """The assignment's."""
    tick: Natural
    """Where the node stands."""
    x: FloatArray | None = None
    """The estimates, one row for each of the assignment's `rows`. Null says that they have overflowed (10¹⁰⁰
    or more)."""
    gradient: FloatArray | None = None
    """The costs' exact gradients at `x`, without noise. Required with `x`, but for a pooled fit,
    whose samples have nothing of a site's cost."""
    gradient_high: FloatArray | None = None
    """At a kink, the subgradients run from `gradient` to this. Take those within `tolerance` of `x`."""
    penalty: FloatArray | None = None
    """In a `coupled` problem: for each row, a weight of the order of its proximal steps'."""
    curvature: FloatArray | None = None
    """A row of [least, greatest] for each agent, when the costs have changed."""
    measured: bool = False
    """The curvatures were only measured at a few points, and so bound nothing."""
    hessian: FloatArray | None = None
    """Under `matrix-admm`, in an epoch's first sample and when the grant says `survey`: each agent's Hessian
    at `x`, or only its diagonal. If any node sends none, the metric is one number."""
    parabolic: bool = False
    """Those Hessians are the same everywhere, so they are not asked for again."""
    sampled: bool = False
    """The gradients that the rule takes are random, so a swing is no divergence."""
    answers: bool = False
    """The node answers a `question`."""
    motion: Amount = 0.0
    """The largest change of any number of the rule's state in the last tick. It tells `settled` from
    `unfinished`."""
    shift: Amount | None = None
    """The same for the estimates alone, which tells a swing from slow progress. By default `motion`."""
    debt: Amount = 0.0
    """The most that the ledger still owes on any link."""
    revision: Natural = 0
    """How often the costs have been changed at the node."""
    retune: bool = False
    """`curvature` is that of a stiffer cost, which the node takes up in the next epoch. The coordinator
    starts one, with the rule tuned for it."""
    witness: Witness | None = None
    """Evidence for naming suspects."""
    readout: Readout | None = None
    """What the costs come to."""
    counters: Counters = Field(default_factory=Counters)
    """Traffic since the last sample."""
    waited: dict[Name, Amount] = {}
    """Seconds spent waiting since the last sample, by the neighbouring node's name."""
    silent: Natural = 0
    """The number of peers for which the node has stopped waiting."""
    unheard: dict[Name, list[Name]] = {}
    """Endless, or on a tree: for each agent that has any, the neighbours that it does not hear."""


class Answer(Model):
    """For each point of a `question`, sums over the node's agents."""

    type: Literal["answer"] = "answer"
    key: list[Natural]
    """The question's."""
    low: FloatArray
    """spanᵢᵀ times the least subgradient, shaped like `points`. Clip it to ±10¹⁰⁰."""
    high: FloatArray
    """The same for the greatest."""
    size: FloatArray
    """The same for the magnitudes of spanᵢ and of the subgradient nearest to zero, which set the rounding."""


class Heartbeat(Model):
    """A sign of life. A node sends one every `welcome.heartbeat` seconds, or is evicted after
    `run.evict_after`.

    `POST /alive` with `{"incarnation": "…"}` counts as one too, and answers 410 once the node has been put
    out for stalling.
    """

    type: Literal["heartbeat"] = "heartbeat"
    tick: Natural | None = None
    """Endless: where the node is."""
    waiting: bool = False
    """Endless: it waits for its neighbours."""
    adrift: bool = False
    """Endless: it is in holdover, and ticks by its own clock."""
    revised: list[Name] = []
    """Endless: as in `hello`, for the agents of which that is news."""
    put_keys: dict[Name, list[Name]] = {}
    """Endless: likewise."""


class Trouble(Model):
    """Something for the run's events."""

    type: Literal["trouble"] = "trouble"
    reason: Text
    """What is wrong."""
    fatal: bool = False
    """The node is out; before the first tick, the run fails. Say so of an assignment that you cannot carry
    out."""
    broken: list[Name] = []
    """Endless: agents whose numbers are no longer finite. The node sends nothing more until its next
    assignment."""


class Leave(Model):
    """The node goes, and the others carry on without waiting."""

    type: Literal["leave"] = "leave"


class Link(Model):
    """Asks for other neighbours, if `welcome` says `links`. Send it again after a lost connection."""

    type: Literal["link"] = "link"
    key: Natural
    """To send back."""
    agent: Name
    """One of the node's."""
    neighbours: Annotated[list[Name], Field(max_length=limits.AGENTS)]
    """All that it is to have."""


class Linked(Model):
    """Answers a `link`, once an epoch has started on the new graph. Before the first, it comes at once."""

    type: Literal["linked"] = "linked"
    key: Natural | None = None
    """The request's; null if it answers the `neighbours` of a `hello`."""
    refusal: Text = ""
    """Why nothing has changed, if so."""
    granted: list[Neighbourhood] = []
    """To repeat in each `hello`, for a coordinator that has lost them."""


class Welcome(Model):
    """The coordinator's answer to `hello`."""

    type: Literal["welcome"] = "welcome"
    version: int = VERSION
    """Of the protocol."""
    run: Text
    """The run's id."""
    heartbeat: Annotated[float, Field(gt=0)]
    """Seconds between a node's heartbeats."""
    scenario: Text = ""
    """Endless: a fingerprint, by which a coordinator with no record knows the nodes of its live run."""
    frame_bytes: Natural = limits.FRAME_BYTES
    """The largest frame that the coordinator takes."""
    model: dict[str, Any] | None = None
    """In a pooled fit, the `[objective]` table by which each site reads its rows."""
    links: bool = False
    """The coordinator takes a `link`."""


class Peer(Model):
    """A neighbouring node. A link that no peer has joins two of the node's own agents."""

    name: Name
    """Its first agent."""
    url: Text
    """Where it listens."""
    key: Text = Field(repr=False)
    """The bearer token of the connection between the two."""
    dial: bool
    """This side opens that connection."""
    links: IntArray
    """The links that lead there, in the order of a frame's rows."""
    senders: list[Name] = []
    """The agent at the far end of each of those links."""
    sparse: bool = False
    """It can read frames that have the key `sparse`."""


class FaultOrder(Model):
    """A fault, as far as it touches one node."""

    kind: Name
    """The fault's."""
    params: dict[str, Any]
    """Its keys."""
    stream: Natural
    """Of its random numbers."""
    start: Natural
    """The first tick in which it acts."""
    stop: Natural | None
    """The first in which it no longer does."""
    rows: IntArray
    """The places in `rows` that misbehave."""
    links: IntArray
    """Those whose incoming messages it touches."""
    lasting: bool = False
    """Nothing passes over its links for the rest of the run."""


class Change(Model):
    """New keys for some agents' costs, from a tick on."""

    tick: Natural
    """From when."""
    agents: list[Name]
    """For whom."""
    keys: dict[str, list[Any]]
    """An entry for each of the agents."""

    def among(self, agents: Container[str]) -> Self:
        rows = [row for row, agent in enumerate(self.agents) if agent in agents]
        keys = {key: [values[row] for row in rows] for key, values in self.keys.items()}
        return self.model_copy(update={"agents": [self.agents[row] for row in rows], "keys": keys})


class Tree(Model):
    """The spanning tree of an epoch of `totals`. The node is given no other links."""

    parent: IntArray
    """For each row, its link toward the root; −1 for a root."""
    root: IntArray
    """For each row, its root's number. A graph in pieces has several."""
    common_start: bool
    """All agents start at one point, so they answer the first question without being asked."""


class Pooling(Model):
    """How a site takes part in an epoch of a pooled fit."""

    partners: list[Text]
    """The public keys of the sites with which it shares masks."""
    standardize: bool
    """The first two rounds find the features' mean and spread."""


class Assign(Model):
    """Starts an epoch: all that a node needs to run its agents from `tick` on.

    An agent's number is its place in the graph's order. A link here has a direction: it belongs to the agent
    that listens on it. The node's links are counted from 0, sorted by listener and then by sender.
    """

    type: Literal["assign"] = "assign"
    epoch: Natural
    """The epoch's number."""
    tick: Natural
    """Where it starts."""
    seed: Natural
    """Experiments: of all random numbers."""
    agents: list[Name]
    """The ids of the node's agents that take part."""
    dimension: Natural
    """The length of an estimate."""
    rows: IntArray
    """Their numbers, ascending."""
    reduced: bool = False
    """A row is one variable of one agent. It has width 1 and the number agent × `dimension` + variable, in
    `rows` and in `link_from`."""
    shared: dict[VariableName, Slot] | None = None
    """In a `coupled` problem, which has the reduced form: the variables that the node's rows belong to."""
    link_row: IntArray
    """For each link, the listener's place in `rows`."""
    link_from: IntArray
    """For each link, the sender's number."""
    link_weight: FloatArray
    """P × links. Tick t uses row t mod P; P is 1 unless the weights cycle."""
    own_weight: FloatArray
    """P × rows."""
    link_ways: IntArray | None = None
    """On a directed graph, for each link: 1 if it only leads in, 2 if it only leads out, 3 for both. Send
    zeros on those that only lead in."""
    link_probability: float = 1.0
    """Experiments: the chance that a link is on in a tick. An agent keeps the weight of a link that is
    off."""
    peers: list[Peer]
    """The neighbouring nodes."""
    rule: Name
    """A rule's name."""
    params: dict[str, Any]
    """Its keys, with nothing left on "auto". A list of steps has one for each of `agents`. A schedule counts
    ticks from the epoch's start."""
    cost: PackedCost | None
    """If the node brought its own: null, or the scenario's constraint as the kind `constraint`."""
    noise: Amount = 0.0
    """Experiments: the standard deviation of noise to add to each gradient that the rule takes."""
    start: FloatArray | None = None
    """The first estimates, a row for each agent. Null: the reading for `average`, `median` and `quantile`,
    else zero."""
    resume_rows: IntArray
    """Places in `rows` that go on from `resume` instead. A rule that ignores costs, such as `gossip`, ignores
    these too."""
    resume: FloatArray
    """Their estimates."""
    faults: list[FaultOrder] = []
    """Experiments: the faults to carry out."""
    sums_every: Natural = 0
    """The ledger's sums ride on the frames of each tick that is a multiple of this; 0 turns it off."""
    flows: bool = False
    """The sums are each link's net flow, and not the sum of what was sent."""
    deadline: Amount
    """Seconds to wait for a neighbour's frame."""
    tolerance: Amount
    """How near a kink counts as at it."""
    changes: list[Change] = []
    """Experiments: in the order of their ticks, the past ones too."""
    stiffest: FloatArray | None = None
    """Endless: each agent's greatest curvature, as tuned for. If yours is greater, say `retune` in the first
    sample."""
    forgotten: list[Name] = []
    """Endless: agents whose changed costs were lost with an earlier process."""
    put_keys: dict[Name, list[Name]] = {}
    """Endless: the keys that those had been given."""
    afresh: bool = False
    """Endless: the estimates have run off while the problem had no solution, so none is kept."""
    endless: bool = False
    """Endless: the run has no last tick."""
    heal_after: Amount | None = None
    """Endless: seconds of silence, and at least three ticks, after which a link is healed."""
    holdover: Amount = 0.0
    """Endless: the period at which to tick on without a coordinator, or 0 if the run is not live. In a live
    run, go on from your own estimates, and wait for no peer whose connection is down."""
    free: bool = False
    """Endless: wait for no peer. Use the newest frame of each exchange once, whatever its tick."""
    warm: bool = False
    """Endless: links that the last epoch had too keep their prices."""
    metric: FloatArray | None = None
    """Endless: H, until a grant brings another."""
    uniform_metric: bool = False
    """Under `matrix-admm`: a cost with no gradient reports no Hessian, and its first subgradient is that of a
    proximal step with the weight 1. A median or a quantile is not damped."""
    audit: Natural | None = None
    """Endless, or with a period: the nodes audit their estimates. It is the number of the epoch's agents that
    variables tie to this node's, or 0 if some node cannot take part, and then each judges by itself."""
    tree: Tree | None = None
    """Under `totals`."""
    pooling: Pooling | None = None
    """In a pooled fit."""


class Grant(Model):
    """Run up to tick `until` and report there."""

    type: Literal["grant"] = "grant"
    epoch: Natural
    """The assignment's."""
    until: Natural
    """The tick of the next sample."""
    period: Amount = 0.0
    """The least seconds from one tick to the next."""
    metric: FloatArray | None = None
    """Under `matrix-admm`, when H changes: one number in a list, a diagonal or a matrix. Keep each link's
    H(uᵢⱼ − xᵢ) through the change."""
    survey: bool = False
    """The window's sample is to hold Hessians."""
    since: Natural = 0
    """Endless: a node that is behind this tick skips to it. One that is past `until` reports at once."""
    limit: Natural = 0
    """Endless: after its sample, a node may go on up to this tick."""
    impossible: Text = ""
    """Endless: why the problem has no solution just now. The node gives that as its doubt."""


class Question(Model):
    """Asks for slopes while the run stands. Unless all nodes answer, private costs end `optimal` only if
    their least curvatures add up to more than zero, or their kinks enclose the point."""

    type: Literal["question"] = "question"
    key: list[Natural]
    """To send back."""
    span: FloatArray
    """A row of k numbers for each of the assignment's `agents`. For consensus it is [1]; a row of zeros
    leaves an agent out."""
    points: FloatArray
    """A row for each point w, which is a k × `dimension` matrix in row-major order. Agent i stands at
    spanᵢ·w."""
    sets: bool = False
    """In a `coupled` problem, `span` is a column of weights and each point a centre z, both with an entry for
    each of `rows`. Answer weight·(z − the proximal step from z) as `low` and `high`, with a `size` of 0, or
    10¹⁰⁰ if the step is not exact. With `sets`, the step leaves out the costs, and so is a projection."""


class Stop(Model):
    """The run is over for this node."""

    type: Literal["stop"] = "stop"
    status: Text
    """As in the result. `refused` means that this node was not let in, or was evicted."""
    reason: Text
    """Why."""
    error_bound: Amount | None = None
    """The result's, if it is `optimal`."""


class Sparse(Model):
    """Where the numbers of a frame stand that leaves out its zeros."""

    shape: Annotated[list[Natural], Field(min_length=2, max_length=2)]
    """Of all the rows."""
    bits: str
    """In base64, a bit for each entry, row by row, the highest of a byte first: 1 for those that are in
    `values`. Zero bytes at the end may be left out."""


@with_config(Model.model_config)
@dataclass(slots=True, kw_only=True)  # its fields are several times quicker to read than a model's
class Values:
    """One exchange between two nodes."""

    type: Literal["values"] = "values"
    epoch: Natural
    """Frames of earlier ones are dropped."""
    tick: Natural
    """The tick being run, so the first frame of a run has 0."""
    exchange: Annotated[int, Field(ge=0, lt=limits.EXCHANGES)]
    """0 for the tick's first exchange, 1 for its second, and so on."""
    values: FloatArray
    """A row for each of the peer's `links`, with the rule's fields side by side. Row k arrives on the
    receiver's k-th."""
    sums: FloatArray | None = None
    """The ledger's, shaped like `values`."""
    sparse: Sparse | None = None
    """If given, `values` is a flat list of only some entries, and the rest are zero."""
    parcels: dict[int, str] | None = None
    """Under `totals`: by row, the bytes that the link has yet to confirm, in base64."""
    restarts: Natural = 0
    """How often an audit has restarted the sender's rule in this epoch. If the receiver's count differs, the
    frame ends the wait and is not used."""


ToCoordinator = Hello | Sample | Answer | Heartbeat | Trouble | Leave | Link
ToNode = Welcome | Assign | Grant | Question | Heartbeat | Stop | Linked
