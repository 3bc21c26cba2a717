"""How a run ended: what `--json` prints and `result.json` holds."""

from typing import Any

from pydantic import BaseModel

from tickmesh.protocol.messages import Counters
from tickmesh.protocol.scenario import Status

Score = dict[str, int | float]
"""`rows`, and `accuracy` or `rmse`."""


class Seconds(BaseModel):
    startup: float = 0.0
    ticks: float = 0.0


class Outcome(BaseModel):
    """The result, less the estimates, which stay an array until they are written."""

    status: Status
    reason: str
    ticks: int
    error: float | None = None
    error_bound: float | None = None
    disagreement: float | None = None
    residual: float | None = None
    cost: float | None = None
    variables: list[str] | None = None
    coefficients: dict[str, float] | None = None
    scores: dict[str, Score] | None = None
    decisions: dict[str, list[float]] | None = None
    local: dict[str, dict[str, Any]] | None = None
    lost: list[str] = []
    left: list[str] = []
    suspects: list[str] = []
    epochs: int = 0
    traffic: Counters = Counters()
    seconds: Seconds = Seconds()
    notes: list[str] = []
