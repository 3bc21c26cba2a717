"""How a run ended: what `--json` prints and `result.json` holds."""

from typing import Any

from pydantic import BaseModel

from tickmesh.protocol.messages import Counters
from tickmesh.protocol.scenario import Status

Score = dict[str, int | float]
"""`rows`, and `accuracy`, `rmse` or `deviance`."""


class Seconds(BaseModel):
    """The wall-clock time of a run: until its first tick, and from there to its last."""

    startup: float = 0.0
    ticks: float = 0.0


class Outcome(BaseModel):
    """The result, less the estimates, which stay an array until they are written."""

    status: Status
    """How the run ended."""
    reason: str
    """Why. It names any planned agents that the result lacks."""
    ticks: int
    """The tick of the last sample."""
    error: float | None = None
    """The largest Euclidean distance of an honest agent from the minimiser of the honest, surviving agents'
    summed cost, solved centrally. Null where the costs are private or no minimiser could be confirmed."""
    error_bound: float | None = None
    """A bound on an honest agent's distance from that minimiser. Null where there is no evidence for one."""
    disagreement: float | None = None
    """The largest distance of an honest agent from their mean, or from the subspace."""
    residual: float | None = None
    """The length of the summed gradient over the summed greatest curvature. It is a distance, but bounds
    none."""
    cost: float | None = None
    """The honest agents' summed cost, each at its own estimate or decision. Null where a cost has no
    `value`."""
    variables: list[str] | None = None
    """A name for each coordinate where the input gives one. In JSON, where agents keep only some variables:
    the indices of each one's numbers."""
    coefficients: dict[str, float] | None = None
    """A learned model's weights by name, in the data's own units."""
    standard_errors: dict[str, float] | None = None
    """Of the `coefficients`, for least squares, logistic and Poisson fits that are `optimal`. Null with
    a penalty, at a limit, with dependent columns, and after the costs have changed."""
    scores: dict[str, Score] | None = None
    """Its `accuracy`, `rmse` or Poisson `deviance`, on the `training` rows and any `test` rows."""
    decisions: dict[str, list[float]] | None = None
    """By agent: what it makes or uses of a shared resource."""
    shared: dict[str, Any] | None = None
    """By name: the shared variables of a `coupled` problem."""
    local: dict[str, dict[str, Any]] | None = None
    """By agent: its cvxpy problem's named variables."""
    lost: list[str] = []
    """The agents that crashed or fell silent."""
    left: list[str] = []
    """The agents that left the run cleanly."""
    suspects: list[str] = []
    """The agents whose messages were at some time stuck, or unlike what they reported."""
    epochs: int = 0
    """How many the run had: 1 if nothing made it restart the rule."""
    traffic: Counters = Counters()
    """`messages` and `numbers` sent between agents, `bytes` between nodes, and frames that were `late` or
    `refused`."""
    seconds: Seconds = Seconds()
    """`startup`, until the first tick; `ticks`, from the first to the last."""
    notes: list[str] = []
    """What was merged, skipped or chosen on the way."""
