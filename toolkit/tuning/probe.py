"""A rule's state-space matrices, found by running its own `tick` on the columns of an identity matrix.

A rule treats each variable alike, so the columns that usually hold variables can hold basis vectors. What
it asks of its cost becomes an output y, and the answer an input u.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.registry import describe
from tickmesh.nodes.rules.base import Drawer, PerLink, Rule, Some, StepSchedule
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import TickmeshError
from tickmesh.tuning.networks import Networks
from tickmesh.tuning.spectrum import Coupling

MOST_STATES = 700
"""Of any model of a whole network."""
_TICK = 2
"""The tick that is probed: a rule's first ticks may be special."""


class NotLinear(TickmeshError):
    """The rule's tick is not one linear map of its state and its gradients."""


class StateSpace(NamedTuple):
    """ξ⁺ = aξ + bu and y = cξ + du, where u is the gradient at y; the estimates are `output`·ξ.

    Each matrix has a first index for the network.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    output: Floats

    def closed(self, curvature: Floats) -> Floats:
        """The map of one tick on quadratic costs, given a row of curvatures for each network."""
        if not self.b.shape[2]:
            return self.a
        gain = np.tile(curvature, self.b.shape[2] // curvature.shape[1])[:, :, None]
        pull = gain * self.c
        if self.d.any():
            pull = np.linalg.solve(np.eye(self.d.shape[1]) - gain * self.d, pull).astype(float)
        return self.a + self.b @ pull


class Communication(NamedTuple):
    """Through which operators a rule reads its neighbours, and how large its state is."""

    uses: frozenset[str]
    """Of "mix", "gap" and "links"."""
    fields: int
    """Arrays in its state."""

    @property
    def modal(self) -> bool:
        """It hears through one matrix, so that matrix's modes can be taken one by one."""
        return len(self.uses) <= 1 and "links" not in self.uses


class _ProbeBlock:
    """Stands in for both `Block` and `Heard`, and takes whatever it must supply from `inputs`."""

    def __init__(self, rule: Rule, networks: Networks, tick: int) -> None:
        self.tick, self._networks = tick, networks
        step = getattr(rule, "step", 0.0)
        self.step: Floats | float = (
            np.tile(step, networks.count)[:, None]
            if isinstance(step, list)
            else step.at(tick)
            if isinstance(step, StepSchedule)
            else step
        )
        self.uses: set[str] = set()
        self.inputs: Iterator[Floats] | None = None
        """Gradients. With None they are zero, and only counted."""
        self.asked: list[Floats] = []
        self._sent: Mapping[str, Floats | PerLink] = {}

    def run(self, rule: Rule, state: Any) -> Any:
        self.asked = []
        ticking, heard = rule.tick(state, self), None
        try:
            for _ in range(limits.EXCHANGES + 1):
                self._sent, heard = ticking.send(heard), self  # type: ignore[arg-type, assignment]
                if any(isinstance(field, Some) for field in self._sent.values()):
                    raise NotLinear("it sends only some of its numbers")
        except StopIteration as done:
            return done.value
        raise NotLinear("its tick does not end")

    def gradient(self, x: Floats) -> Floats:
        self.asked.append(x)
        return np.zeros_like(x) if self.inputs is None else next(self.inputs)

    subgradient = gradient

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """The result y has weight·(z − y) for its gradient."""
        self.asked.append(z - self.gradient(z) / weight)
        del self.asked[-2]
        return self.asked[-1]

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        return z

    @property
    def usual_penalty(self) -> Floats:
        raise NotLinear("its penalties change as it runs")

    @property
    def degree(self) -> Floats:
        self.uses.add("links")
        return self._networks.laplacian.diagonal(axis1=1, axis2=2).reshape(-1, 1)

    in_degree = out_degree = degree

    @property
    def ids(self) -> Sequence[str]:
        raise NotLinear("it tells its agents apart")

    def uniform(self, columns: int = 1, each: Drawer = "agent") -> Floats:
        raise NotLinear("it draws random numbers")

    normal = uniform

    def sent(self, field: str) -> Mask:
        return np.ones(self.each(field).shape, dtype=bool)

    def _ends(self, column: int) -> Ints:
        self.uses.add("links")
        networks = self._networks
        assert networks.links is not None
        return (networks.size * np.arange(networks.count)[:, None] + networks.links[:, column]).ravel()

    @property
    def owner(self) -> Ints:
        return self._ends(0)

    @property
    def fresh(self) -> Mask:
        return np.ones((len(self.owner), 1), dtype=bool)

    def total(self, per_link: Floats) -> Floats:
        total = np.zeros((len(self.degree), per_link.shape[1]))
        np.add.at(total, self.owner, per_link)
        return total

    def each(self, field: str) -> Floats:
        sent = self._sent[field]
        if isinstance(sent, PerLink):
            return sent.values[np.lexsort((self.owner, self._ends(1)))]
        return sent[self._ends(1)]

    def _times(self, matrix: Floats, field: str) -> Floats:
        sent = np.asarray(self._sent[field])
        product: Floats = matrix @ sent.reshape(self._networks.count, self._networks.size, -1)
        return product.reshape(sent.shape)

    def mix(self, field: str) -> Floats:
        self.uses.add("mix")
        return self._times(self._networks.mixing, field)

    def apart(self, field: str) -> Floats:
        return np.asarray(self._sent[field]) - self.mix(field)

    def gap(self, field: str) -> Floats:
        self.uses.add("gap")
        return self._times(self._networks.laplacian, field)


class _Tick:
    """One tick as a function from columns of (state, gradients) to columns of (next state, points asked)."""

    def __init__(self, rule: Rule, networks: Networks, tick: int = _TICK) -> None:
        self._rule, self._count, self.block = rule, networks.count, _ProbeBlock(rule, networks, tick)
        self._shape = rule.start(np.zeros((networks.count * networks.size, 1)), self.block)
        self.block.run(rule, self._shape)
        self.ends = np.cumsum([len(part) // networks.count for part in (*self._shape, *self.block.asked)])
        self.fields = len(self._shape)
        self.states = int(self.ends[self.fields - 1])
        end = self.ends[self._shape._fields.index("x")]
        self.estimates = slice(end - networks.size, end)

    def __call__(self, columns: Floats) -> Floats:
        parts = [np.tile(part, (self._count, 1)) for part in np.split(columns, self.ends[:-1])]
        self.block.inputs = iter(parts[self.fields :])
        results = [*self.block.run(self._rule, self._shape._make(parts[: self.fields])), *self.block.asked]
        return np.concatenate([part.reshape(self._count, -1, columns.shape[1]) for part in results], axis=1)


def probe(rule: Rule, networks: Networks) -> StateSpace:
    """The matrices of a rule that `communication` has accepted."""
    tick = _Tick(rule, networks)
    identity, states = np.eye(tick.ends[-1]), tick.states
    image = tick(identity)
    top, bottom = image[:, :states], image[:, states:]
    output = np.tile(identity[tick.estimates, :states], (networks.count, 1, 1))
    return StateSpace(
        top[..., :states], top[..., states:], bottom[..., :states], bottom[..., states:], output
    )


def with_one_step(rule: Rule) -> Rule:
    """For a stand-in network, whose agents are not the scenario's: the largest of their steps."""
    step = getattr(rule, "step", None)
    return rule.model_copy(update={"step": max(step)}) if isinstance(step, list) else rule


def communication(rule: Rule, mixing: Coupling, steady: bool = False) -> Communication:
    """Raises NotLinear unless the tick obeys superposition and, if asked, is the same at all times.

    Two agents show how it listens. A rule that looks at single links may be linear there and nowhere else,
    so it is tried on the network itself. Where that is too large, such a rule is not modelled at all.
    """
    if rule.on_tree:
        raise NotLinear("it takes Newton's steps or sections on exact totals, which have no linear rate")
    how = _communication_on(with_one_step(rule), Networks.pair(), steady)
    if "links" in how.uses and how.fields * max(mixing.size, 2 * len(mixing.topology.edges)) <= MOST_STATES:
        _communication_on(with_one_step(rule), Networks.whole([mixing]), steady)
    return how


def _communication_on(rule: Rule, networks: Networks, steady: bool) -> Communication:
    try:
        with np.errstate(all="ignore"):
            tick = _Tick(rule, networks)
            matrix = tick(identity := np.eye(tick.ends[-1]))
            trial = np.random.default_rng(0).normal(size=(len(identity), 12)) * np.logspace(-12, 21, 12)
            linear = (
                abs(tick(trial) - matrix @ trial) <= 1e-9 * abs(matrix).max() * abs(trial).max(axis=0)
            ).all()
            later = [_Tick(rule, networks, at)(identity) for at in (3, 4, 1000, 10**9 + 7) if steady]
    except NotLinear:
        raise
    except Exception as error:
        raise NotLinear(f"it cannot be probed: {describe(error)}") from error
    if not linear:
        raise NotLinear("it is not linear in its state and its gradients")
    if any(not np.array_equal(matrix, other) for other in later):
        raise NotLinear("it changes from tick to tick, so it has no single linear rate")
    return Communication(frozenset(tick.block.uses), tick.fields)
