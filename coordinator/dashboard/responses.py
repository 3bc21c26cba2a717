"""What the coordinator's JSON routes answer. A test holds the real answers against these models."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from tickmesh.protocol.scenario import FaultSpec, Status


class Documented(BaseModel):
    """Its fields' docstrings become their descriptions in the OpenAPI document."""

    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class Liveness(Documented):
    """The coordinator is up."""

    status: Literal["ok"]


class Recording(Documented):
    """How the writing of the run record goes."""

    trouble: str | None
    """Why it cannot be written just now."""
    missed: int
    """The samples that it lacks."""


class RunStatus(Documented):
    """Where the run stands."""

    state: Literal["starting", "running", "paused"] | Status
    """Once the run has ended, this is the result's status."""
    tick: int
    epoch: int
    agents: int
    """How many the run has, lost ones included."""
    nodes: dict[str, str]
    """Each node's URL, by name."""
    waiting_for: list[str]
    """Up to 100 of those that the run is waiting for."""
    lost: list[str]
    """The agents that crashed or fell silent."""
    suspects: list[str]
    """The agents whose messages look wild or stuck."""
    error: float | None
    """As in the result, at the last sample."""
    disagreement: float | None
    """As in the result, at the last sample."""
    period: float
    """Seconds for each tick; 0 is full speed."""
    pause_at: int | None
    """The tick at which the run pauses."""
    forgotten: list[str]
    """The agents whose readings were lost in a restart, and have not been given again."""
    record: Recording | None
    """Null if the run keeps no record."""


class FaultEntry(Documented):
    """A fault of the run: past, active or planned."""

    id: int
    active: bool
    fault: FaultSpec
