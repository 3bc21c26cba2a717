"""Faults. A behaviour wraps an agent's rule and never edits it; a link fault sits below both."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tickmesh.nodes.randomness import Dice
from tickmesh.nodes.registry import Registry
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints, Mask, Numbers
from tickmesh.protocol.messages import Sample
from tickmesh.protocol.tables import AgentId, NonNegative, Positive, Share, Table, Whole

FAULTS: Registry["Fault"] = Registry("fault")


class Fault(Table):
    """Its fields are the keys of a `[[faults]]` table, beside `nodes`, `start` and `stop`."""

    kind: ClassVar[str]
    honest: ClassVar[bool] = True
    """Whether the agents under this fault still count towards the optimum."""
    once: ClassVar[bool] = False
    """It strikes at `start`, and takes no `stop`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" in cls.__dict__:
            FAULTS.add(cls.kind, cls)


@dataclass(frozen=True)
class Sending:
    """One field on its way out of the misbehaving agents. Each array has a row per link."""

    field: str
    values: Floats
    per_link: bool
    """The rule made a different value for each neighbour."""
    estimate: Floats
    """The sender's estimate."""
    receiver: Ints
    """The number of the agent that will hear it."""
    tick: int
    """Ticks since the fault began."""
    _dice: tuple[Dice, Dice]
    _draw: int

    def normal(self, per_link: bool = False) -> Floats:
        """Seeded standard normal numbers like `values`: the same to all neighbours, or different to each."""
        return self._dice[per_link].normal(self.tick, self._draw, self.values.shape[1])


class Behaviour(Fault):
    """What an agent does instead of following its rule. Override any of the three methods."""

    honest = False

    def hold(self, x: Floats, first: Floats) -> Floats:
        """The estimate to keep, given the rule's and the one it had when the fault began."""
        return x

    def send(self, sending: Sending) -> Floats:
        """What to send in place of `sending.values`."""
        return sending.values

    def pause(self) -> float:
        """Seconds to take over each tick."""
        return 0.0


class Stubborn(Behaviour):
    """Stays at `value`, or where it was, and sends that. Its other fields are zero."""

    kind = "stubborn"
    value: Numbers | None = None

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
    scale: Positive = 10.0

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
    kind = "slow"
    honest = True
    seconds: NonNegative

    def pause(self) -> float:
        return self.seconds


class Hang(Behaviour):
    """A computation that never returns. The node still sends heartbeats."""

    kind = "hang"
    honest, once = True, True

    def pause(self) -> float:
        return inf


class Glitch(Behaviour):
    """A computation that gives NaN."""

    kind = "glitch"
    honest, once = True, True


class Blackout(Behaviour):
    """The node's network is out for `seconds`."""

    kind = "blackout"
    honest, once = True, True
    seconds: Positive


class FalseSamples(Behaviour):
    """Works as it should, and tells the coordinator something else, which takes it for honest."""

    kind = "false-samples"
    honest = True
    mode: Literal["estimate", "nothing", "retune", "curvature"] = "estimate"
    scale: Positive = 1e9

    def forged(self, sample: Sample, agents: int) -> Sample | None:
        changes: dict[str, object] = {"retune": self.mode != "estimate"}
        if self.mode == "estimate" and sample.x is not None:
            changes["x"] = np.full_like(sample.x, self.scale)
        elif self.mode == "curvature":
            changes["curvature"] = np.full((agents, 2), self.scale)
        return None if self.mode == "nothing" else sample.model_copy(update=changes)


class Crash(Fault):
    """Carried out by the coordinator, which takes the agent out of the run."""

    kind = "crash"


class CoordinatorCrash(Fault):
    """In a drill, the coordinator is killed at `start`, and resumes from its record after `seconds`."""

    kind = "coordinator-crash"
    once = True
    seconds: Annotated[NonNegative, Field(le=30)] = 0.0


class LinkFault(Fault):
    """Applied where a message is received, so that it costs no waiting and repeats exactly."""

    def lost(self, dice: Dice, tick: int, exchange: int) -> Mask | bool:
        return False

    def delay(self) -> int:
        return 0


class Delayed(LinkFault):
    kind = "delayed"
    ticks: Annotated[Whole, Field(le=limits.DELAY)]

    def delay(self) -> int:
        return self.ticks


class Loss(LinkFault):
    kind = "loss"
    probability: Share

    def lost(self, dice: Dice, tick: int, exchange: int) -> Mask:
        return dice.below(self.probability, tick, exchange)


class Distortion(LinkFault):
    def distorted(self, values: Floats, dice: Dice, tick: int, draw: int) -> Floats:
        raise NotImplementedError


class Noise(Distortion):
    """Normal noise is added to each number, independently on each link."""

    kind = "noise"
    scale: Positive

    def distorted(self, values: Floats, dice: Dice, tick: int, draw: int) -> Floats:
        return values + self.scale * dice.normal(tick, draw, values.shape[1])


class Quantize(Distortion):
    """Each number is rounded to a multiple of `step`: the nearest or, with `dither`, without bias."""

    kind = "quantize"
    step: Annotated[Positive, Field(ge=1 / limits.MAGNITUDE)]
    dither: bool = False

    def distorted(self, values: Floats, dice: Dice, tick: int, draw: int) -> Floats:
        offset = dice.uniform(tick, draw, values.shape[1]) if self.dither else 0.5
        return self.step * np.floor(values / self.step + offset)


FAULTS.add("quantise", Quantize)


class Outage(LinkFault):
    def lost(self, dice: Dice, tick: int, exchange: int) -> bool:
        return True


class Partition(Outage):
    """Nothing passes between the groups. Agents in none of them form one more."""

    kind = "partition"
    groups: Annotated[list[list[AgentId]], Field(min_length=1)]


class Cut(Outage):
    """Nothing passes over these links."""

    kind = "cut"
    links: Annotated[list[tuple[AgentId, AgentId]], Field(min_length=1)]
