"""What a rule is: one tick over explicit state, on arrays whose rows are agents."""

from collections.abc import Generator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar, get_args

from pydantic import Field

from tickmesh.nodes.costs.cost import Form
from tickmesh.nodes.objectives.base import Objective
from tickmesh.nodes.registry import Registry
from tickmesh.nodes.rules.tuner import Bounds, Facts, Keys, Planner
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import plain
from tickmesh.protocol.tables import Positive, Table

RULES: Registry["Rule"] = Registry("rule")
S = TypeVar("S")
Drawer = Literal["agent", "link", "network"]


class PerLink(NamedTuple):
    """Marks a field that has a row for each link, so that each neighbour gets its own."""

    values: Floats


class Some(NamedTuple):
    """Marks a field of which only some entries are sent. The others are heard as zero, and cost no numbers on
    the wire. With a `PerLink` and a column, it says for which links the rule has nothing in this tick."""

    values: Floats | PerLink
    sent: Mask
    """Like the values, or broadcast to them: a column says which agents, or links, speak at all."""


class Heard(Protocol):
    """What the neighbours sent in one exchange. Where a message is missing, the newest stands in."""

    def mix(self, field: str) -> Floats:
        """W times the field: the weighted sum of one's own value and the neighbours'."""

    def apart(self, field: str) -> Floats:
        """(I − W) times the field, from differences. Unlike own − `mix`, it is exactly zero once all agree,
        so a rule may add it up for ever."""

    def gap(self, field: str) -> Floats:
        """The Laplacian times the field: Σ (own − neighbour's)."""

    def each(self, field: str) -> Floats:
        """The field as it came in, a row for each link."""

    def sent(self, field: str) -> Mask:
        """Like `each`: which entries have newly arrived."""

    @property
    def fresh(self) -> Mask:
        """A column that says on which links something new arrived."""

    @property
    def dead(self) -> Mask | None:
        """The same for links that have been silent for unusually long; None if all have just delivered."""

    @property
    def lag(self) -> Floats:
        """A column with the ticks since each link's newest message was sent."""


class Block(Protocol):
    """What a rule may know of its own agents. Links are ordered by the agent that they belong to."""

    @property
    def tick(self) -> int:
        """Ticks since the rule was started."""

    @property
    def step(self) -> Floats | float:
        """The rule's `step` at this tick: a number, or a column if it differs by agent."""

    @property
    def degree(self) -> Floats:
        """A column with each agent's number of links."""

    @property
    def in_degree(self) -> Floats:
        """A column with the number of links on which each agent hears."""

    @property
    def out_degree(self) -> Floats:
        """The same for the links on which it is heard. Unless the graph is directed, both are `degree`."""

    @property
    def ids(self) -> Sequence[str]:
        """The agent of each row."""

    def uniform(self, columns: int = 1, each: Drawer = "agent") -> Floats:
        """Seeded numbers in [0, 1), new at each call. A row for each "agent"; or for each "link", the same at
        both its ends; or one row, the same in the whole "network"."""

    def normal(self, columns: int = 1, each: Drawer = "agent") -> Floats:
        """As `uniform`, for standard normal numbers."""

    @property
    def owner(self) -> Ints:
        """For each link, the row of its agent."""

    def total(self, per_link: Floats) -> Floats:
        """Sum rows of links into rows of agents."""

    def gradient(self, x: Floats) -> Floats:
        """The gradient, with the scenario's noise and mini-batches."""

    def subgradient(self, x: Floats) -> Floats:
        """As `gradient`, for the whole cost: at a kink, the subgradient nearest to zero."""

    def prox(self, z: Floats, weight: Floats) -> Floats:
        """argmin f(y) + ½·weight·‖y − z‖²."""

    def shrink(self, z: Floats, step: Floats | float) -> Floats:
        """The proximal step of the cost's non-smooth term."""


Exchange = Generator[Mapping[str, Floats | PerLink | Some], Heard, S]
"""A tick: it yields what to send, is given what was heard, and returns the new state."""


class Estimate(NamedTuple):
    """The state of a rule that remembers nothing else."""

    x: Floats


class StepSchedule(Table):
    """A diminishing step: scale/(k + offset), or scale/√(k + offset), for k = 0, 1, …"""

    kind: Literal["harmonic", "sqrt"]
    """`"harmonic"` is scale/(k + offset), and `"sqrt"` is scale/√(k + offset), in tick k = 0, 1, …"""
    scale: Positive = 1.0
    """The numerator."""
    offset: Positive = 1.0
    """Added to k."""

    def at(self, tick: int) -> float:
        return float(self.scale / (tick + self.offset) ** (1.0 if self.kind == "harmonic" else 0.5))


Step = Positive | Annotated[list[Positive], Field(min_length=1)] | StepSchedule
"""The type of a field `step`, which `Block.step` reads: a number, one for each agent, or a schedule."""


class Rule(Table):
    """An update rule. Its fields are the keys of the scenario's `[algorithm]` table.

    The state is a NamedTuple of arrays, of which `x` is the estimate. The field that is sent as "x" is
    the one that a stubborn agent replaces with its value. No array is ever changed in place.

    A class method `auto_KEY(tuner, keys)` makes a key automatic. It is asked if the key is "auto", or is
    missing and has no default: in the order of the fields, but for the step, which comes last.
    """

    name: ClassVar[str]
    """What `algorithm.name` calls it."""
    aliases: ClassVar[tuple[str, ...]] = ()
    linear: ClassVar[bool] = False
    """It is linear in what it hears, so the link ledger suits it."""
    exact: ClassVar[bool] = False
    """On a healthy network, it reaches the optimum of the summed cost."""
    uses_cost: ClassVar[bool] = True
    """If not, its answer depends only on the initial values, so a new epoch restarts from those."""
    costs: ClassVar[Form] = "smooth"
    """The roughest cost it can minimise: "composite" if it calls `shrink`, and "nonsmooth" if it needs
    only `prox` or `subgradient`."""
    weighted: ClassVar[bool] = True
    """It uses the scenario's weights."""
    subspace: ClassVar[bool] = True
    """It hears its neighbours only through W, and assumes nothing of W's signs or row sums."""
    varying: ClassVar[bool] = True
    """It works with weights that change from tick to tick."""
    directed: ClassVar[bool] = False
    """It works on one-way links. There `mix` is the plain mean of its own and what it hears, and a link that
    only leads out is never `fresh`."""
    restless: ClassVar[tuple[str, ...]] = ()
    """Parts of its state that go on changing when the estimates are at rest."""
    own_steps: ClassVar[bool] = True
    """Agents may have different steps without moving the point that they reach."""
    central: ClassVar[bool] = False
    """A baseline: it runs on the complete graph, with the projector on the constraint as its weights."""
    limits_pull: ClassVar[bool] = False
    """No neighbour can pull harder than its key `lambda`, whatever it sends."""
    takes_metric: ClassVar[bool] = False
    """Its nodes report their Hessians, and are handed the mean."""
    heals_links: ClassVar[bool] = False
    """It goes on without the links that are `heard.dead`."""
    stable: ClassVar[bool] = False
    """It has no step that could be too long, so the growth of its estimates is never called divergence."""
    on_tree: ClassVar[bool] = False
    """It runs on a spanning tree, on which any lie or distortion would spoil all answers."""
    conserves: ClassVar[bool] = True
    """Its exactness rests on a sum over all agents, so the ledger must undo what a dead link has carried."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "name" in cls.__dict__:
            for name in (cls.name, *cls.__dict__.get("aliases", ())):
                RULES.add(name, cls)

    def start(self, x: Floats, block: Block) -> Any:
        """The state before the first tick. By default `Estimate(x)`."""
        return Estimate(x)

    def tick(self, state: Any, block: Block) -> Exchange[Any]:
        """One tick: yield a dictionary of fields for each exchange, be given a `Heard`, and return the new
        state. Every tick sends the same fields, or none if all agents skip it alike."""
        raise NotImplementedError(f"rule {self.name} has no tick")

    def prices(self, state: Any, block: Block) -> Floats | None:
        """A row for each link, which a live run keeps when its members change. None if there is none."""
        return None

    def priced(self, state: Any, prices: Floats) -> Any:
        """A state from `start`, with these `prices` on its links."""
        return state

    def time_constant(self, state: Any, block: Block) -> Floats | float:
        """The ticks that each row may need to arrive at its present speed, as far as the state shows."""
        return 0.0

    def fades(self) -> bool:
        """Whether a step or a gain diminishes, so that no two ticks apply the same map."""
        return isinstance(getattr(self, "step", None), StepSchedule)

    def bias(self) -> str | None:
        """Why agents may come to rest apart under this rule, as a clause; None if they should not."""
        return None if self.exact else f"{self.name} is not an exact rule"

    def outliers_dropped(self) -> int:
        """How many of the most extreme neighbours an agent may ignore, without being suspected as stuck."""
        return 0

    @classmethod
    def _misfit(cls, objective: Objective, keys: Keys) -> str | None:
        """What it asks of a cost beyond `costs`, as a clause, if this one lacks it."""
        return None

    @classmethod
    def implied(cls, keys: Keys) -> dict[str, Any]:
        """The given keys, and "auto" for any that are automatic only beside others."""
        return dict(keys)

    @classmethod
    def auto_step(cls, tuner: Planner, keys: Keys) -> Any:
        return tuner.best_step(keys)

    @classmethod
    def auto_dt(cls, tuner: Planner, keys: Keys) -> Any:
        return tuner.best_step(keys)

    @classmethod
    def auto_rho(cls, tuner: Planner, keys: Keys) -> Any:
        return tuner.agreeing_rho()

    @classmethod
    def auto_lambda(cls, tuner: Planner, keys: Keys) -> Any:
        return tuner.agreeing_lambda(asked="lambda" in keys)

    @classmethod
    def auto_lower(cls, tuner: Planner, keys: Keys) -> Any:
        return _if_asked("lower", keys, tuner.lower, "least")

    @classmethod
    def auto_upper(cls, tuner: Planner, keys: Keys) -> Any:
        return _if_asked("upper", keys, tuner.upper, "greatest")

    def largest_safe_step(self, tuner: Planner) -> float | None:
        """The step up to which `proven_bounds` hold, if a closed form gives one."""
        return None

    def proven_bounds(self, step: float, facts: Facts) -> Bounds | None:
        """Its rate and bias with a safe, constant step, as `inspect` shows them."""
        return None


class CurvatureRule(Rule):
    """A rule whose keys `lower` and `upper` are known to mean m and L."""

    @classmethod
    def auto_lower(cls, tuner: Planner, keys: Keys) -> float:
        return tuner.lower

    @classmethod
    def auto_upper(cls, tuner: Planner, keys: Keys) -> float:
        return tuner.upper


def _if_asked(key: str, keys: Keys, curvature: float, which: str) -> float:
    """In a user's rule, the key may mean anything."""
    if key not in keys:
        raise InputError(f'algorithm.{key}: is missing. Give a number, or "auto" for the {which} curvature.')
    return curvature


def misfit(cls: type[Rule], objective: Objective, keys: Keys) -> str | None:
    """Why the cost is too rough for the rule with these keys, as a clause; None if it is not."""
    roughness = get_args(Form).index
    if roughness(objective.form()) <= roughness(cls.costs):
        return cls._misfit(objective, keys)
    if objective.form() == "nonsmooth":
        return f"{cls.name} follows a gradient, and the {objective.kind} cost has none"
    return f"{cls.name} has no proximal step for the non-smooth term (l1, or limits) of this cost"


def keys_of(rule: Rule) -> dict[str, Any]:
    """The rule's keys as a scenario writes them."""
    keys: dict[str, Any] = plain(rule.model_dump(by_alias=True, exclude_none=True))
    return keys


def keys_per_agent(rule: Rule) -> list[str]:
    """The keys that have an entry for each agent, as a `Step` may."""
    return ["step"] if isinstance(keys_of(rule).get("step"), list) else []


def table_of(rule: Rule) -> dict[str, Any]:
    """The rule as an `[algorithm]` table."""
    return {"name": rule.name} | keys_of(rule)
