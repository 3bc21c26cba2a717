"""Faults. A behaviour wraps an agent's rule and never edits it; a link fault sits below both."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from tickmesh.nodes.randomness import KeyedRandom
from tickmesh.nodes.registry import Registry
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints, Mask, Numbers
from tickmesh.protocol.messages import Sample
from tickmesh.protocol.tables import AgentId, NonNegative, Positive, Share, Table, Whole

FAULTS: Registry["Fault"] = Registry("fault")


class AgentEffect(NamedTuple):
    """What a fault does to the agents that it names. The first four are as in `Behaviour`."""

    honest: bool
    hold: Callable[[Floats, Floats], Floats]
    send: Callable[["Sending"], Floats]
    pause: Callable[[], float]
    spoils: bool = False
    """The tick's result becomes NaN."""
    offline: float = 0.0
    """Seconds for which the node loses its network."""
    forged: Callable[[Sample, int], Sample | None] | None = None
    """What the coordinator gets in place of a sample, given the number of agents."""


class LinkEffect(NamedTuple):
    """What a fault does to the messages on its links."""

    lost: Callable[[KeyedRandom, int, int], Mask | bool]
    delay: int
    distorted: Callable[[Floats, KeyedRandom, int, int], Floats] | None = None
    idle: bool = False
    """The sender sleeps: `lost` is drawn for it, not for each link, and it does nothing in that tick."""


class Fault(Table):
    """Something that goes wrong on purpose. Its fields are the keys of a `[[faults]]` table, beside `nodes`,
    `start` and `stop`."""

    kind: ClassVar[str]
    honest: ClassVar[bool] = True
    """Whether the agents under this fault still count towards the optimum."""
    once: ClassVar[bool] = False
    """It strikes at `start`, and takes no `stop`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" in cls.__dict__:
            FAULTS.add(cls.kind, cls)

    def _on_agents(self) -> AgentEffect | None:
        """This and the next are private, so that a plug-in may give its fields any name."""
        return None

    def _on_links(self) -> LinkEffect | None:
        return None


def effects_of(fault: Fault) -> tuple[AgentEffect | None, LinkEffect | None]:
    """All that an engine needs to know of a fault. A crash has neither, since the coordinator stages it."""
    return fault._on_agents(), fault._on_links()


@dataclass(frozen=True)
class Sending:
    """One field on its way out of the misbehaving agents. Each array has a row per link."""

    field: str
    """The field's name."""
    values: Floats
    """What the rule made to be sent."""
    per_link: bool
    """The rule made a different value for each neighbour."""
    estimate: Floats
    """The sender's estimate."""
    receiver: Ints
    """The number of the agent that will hear it."""
    tick: int
    """Ticks since the fault began."""
    _random: tuple[KeyedRandom, KeyedRandom]
    _draw: int

    def normal(self, per_link: bool = False) -> Floats:
        """Seeded standard normal numbers like `values`: the same to all neighbours, or different to each."""
        return self._random[per_link].normal(self.tick, self._draw, self.values.shape[1])


class Behaviour(Fault):
    """A fault that wraps the rule of the agents in its `nodes`. Set `kind`, and override any of the three
    methods. Its annotated fields are its keys."""

    honest = False
    """Whether its agents still count towards the optimum."""

    def hold(self, x: Floats, first: Floats) -> Floats:
        """The estimate to keep, given the rule's and the one it had when the fault began."""
        return x

    def send(self, sending: Sending) -> Floats:
        """What to send in place of `sending.values`."""
        return sending.values

    def pause(self) -> float:
        """Seconds to take over each tick."""
        return 0.0

    def _on_agents(self) -> AgentEffect:
        return AgentEffect(self.honest, self.hold, self.send, self.pause)


class Stubborn(Behaviour):
    """Stays at `value`, or where it was, and sends that. Its other fields are zero."""

    kind = "stubborn"
    value: Numbers | None = None
    """A number or a vector."""

    def hold(self, x: Floats, first: Floats) -> Floats:
        return first if self.value is None else np.broadcast_to(self.value, x.shape)

    def send(self, sending: Sending) -> Floats:
        if sending.per_link:
            return sending.values  # made from the held estimate already
        return sending.estimate if sending.field == "x" else np.zeros_like(sending.values)


class Liar(Behaviour):
    """Follows its rule, and tells its neighbours something else."""

    kind = "liar"
    mode: Literal["random", "flip", "drift", "huge", "two-faced"] = "random"
    """`random` sends scale × normal noise, the same to all; `flip` the true value, negated; `drift` adds
    scale/100 for each tick so far; `huge` sends scale × 10¹⁴; `two-faced` adds scale × noise that differs by
    neighbour."""
    scale: Positive = 10.0
    """The size of the lie."""

    def send(self, sending: Sending) -> Floats:
        match self.mode:
            case "random":
                return self.scale * sending.normal()
            case "flip":
                return -sending.values
            case "drift":
                return sending.values + self.scale * (sending.tick + 1) / 100
            case "huge":
                return np.full_like(sending.values, self.scale * 1e14)
            case "two-faced":
                return sending.values + self.scale * sending.normal(per_link=True)


class Slow(Behaviour):
    """Each tick takes the node longer. That changes numbers only once other nodes stop waiting for it, so
    never in `simulate`, which says so."""

    kind = "slow"
    honest = True
    seconds: NonNegative
    """How long."""

    def pause(self) -> float:
        return self.seconds


class Hang(Behaviour):
    """At `start`, a computation never returns. The node still sends heartbeats."""

    kind = "hang"
    honest, once = True, True

    def pause(self) -> float:
        return inf


class Glitch(Behaviour):
    """At `start`, a computation gives NaN."""

    kind = "glitch"
    honest, once = True, True

    def _on_agents(self) -> AgentEffect:
        return super()._on_agents()._replace(spoils=True)


class Blackout(Behaviour):
    """From `start`, the node's network is out."""

    kind = "blackout"
    honest, once = True, True
    seconds: Positive
    """For how long."""

    def _on_agents(self) -> AgentEffect:
        return super()._on_agents()._replace(offline=self.seconds)


class FalseSamples(Behaviour):
    """Follows its rule, but sends false reports to the coordinator, which counts it as honest."""

    kind = "false-samples"
    honest = True
    mode: Literal["estimate", "nothing", "retune", "curvature"] = "estimate"
    """It reports `scale` as its `estimate` or its `curvature`; always asks to `retune`; or sends `nothing`
    but heartbeats."""
    scale: Positive = 1e9
    """The false value."""

    def _on_agents(self) -> AgentEffect:
        return super()._on_agents()._replace(forged=self._forged)

    def _forged(self, sample: Sample, agents: int) -> Sample | None:
        changes: dict[str, object] = {"retune": self.mode != "estimate"}
        if self.mode == "estimate" and sample.x is not None:
            changes["x"] = np.full_like(sample.x, self.scale)
        elif self.mode == "curvature":
            changes["curvature"] = np.full((agents, 2), self.scale)
        return None if self.mode == "nothing" else sample.model_copy(update=changes)


class Crash(Fault):
    """The agent is gone from `start`, and back at `stop` with no memory. `run` kills its process, unless that
    hosts other agents too."""

    kind = "crash"


class CoordinatorCrash(Fault):
    """In a drill, the coordinator is killed at `start`, and resumes from its record."""

    kind = "coordinator-crash"
    once = True
    seconds: Annotated[NonNegative, Field(le=30)] = 0.0
    """For how long it is away."""


class LinkFault(Fault):
    """A fault that loses, delays or distorts messages. It is applied where they are received, so that it
    costs no waiting and repeats exactly."""

    def lost(self, random: KeyedRandom, tick: int, exchange: int) -> Mask | bool:
        return False

    def delay(self) -> int:
        return 0

    def _on_links(self) -> LinkEffect:
        return LinkEffect(self.lost, self.delay())


class Delayed(LinkFault):
    """What the agents send is delivered late."""

    kind = "delayed"
    ticks: Annotated[Whole, Field(le=limits.DELAY)]
    """By how many ticks."""

    def delay(self) -> int:
        return self.ticks


class Loss(LinkFault):
    """Messages that the agents send are lost at random."""

    kind = "loss"
    probability: Share
    """For each message."""

    def lost(self, random: KeyedRandom, tick: int, exchange: int) -> Mask:
        return random.below(self.probability, tick, exchange)


class Sleep(LinkFault):
    """The agents wake at random, each by itself. In a tick that it sleeps through, an agent keeps its state
    and is not heard. The traffic is counted as if it were awake."""

    kind = "sleep"
    probability: Share
    """That an agent sleeps through a tick."""

    def lost(self, random: KeyedRandom, tick: int, exchange: int) -> Mask:
        return random.below(self.probability, tick)

    def _on_links(self) -> LinkEffect:
        return super()._on_links()._replace(idle=True)


class Distortion(LinkFault):
    """A link fault that changes the numbers in a message."""

    def distorted(self, values: Floats, random: KeyedRandom, tick: int, draw: int) -> Floats:
        raise NotImplementedError

    def _on_links(self) -> LinkEffect:
        return super()._on_links()._replace(distorted=self.distorted)


class Noise(Distortion):
    """Normal noise is added to each number that is sent, and to the ledger's sums, independently on each
    link."""

    kind = "noise"
    scale: Positive
    """Its standard deviation."""

    def distorted(self, values: Floats, random: KeyedRandom, tick: int, draw: int) -> Floats:
        return values + self.scale * random.normal(tick, draw, values.shape[1])


class Quantize(Distortion):
    """Each number that is sent is rounded."""

    kind = "quantize"
    step: Annotated[Positive, Field(ge=1 / limits.MAGNITUDE)]
    """To a multiple of this."""
    dither: bool = False
    """Rounds at random and without bias, and not to the nearest."""

    def distorted(self, values: Floats, random: KeyedRandom, tick: int, draw: int) -> Floats:
        offset = random.uniform(tick, draw, values.shape[1]) if self.dither else 0.5
        return self.step * np.floor(values / self.step + offset)


FAULTS.add("quantise", Quantize)


class Outage(LinkFault):
    """A link fault under which no message gets through."""

    def lost(self, random: KeyedRandom, tick: int, exchange: int) -> bool:
        return True


class Partition(Outage):
    """Nothing passes between the groups. Agents in none of them form one more."""

    kind = "partition"
    groups: Annotated[list[list[AgentId]], Field(min_length=1)]
    """Lists of agents."""


class Cut(Outage):
    """Nothing passes over these links."""

    kind = "cut"
    links: Annotated[list[tuple[AgentId, AgentId]], Field(min_length=1)]
    """Pairs of agents."""


def strikes_nodes(cls: type[Fault]) -> bool:
    """Whether it acts on a node's time or connections, and so needs other nodes to show."""
    pauses = issubclass(cls, Behaviour) and cls.pause is not Behaviour.pause
    return pauses or issubclass(cls, Blackout | FalseSamples)
