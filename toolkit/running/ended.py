"""A platform may start a coordinator again after its run has ended. That must not become a second try."""

from pathlib import Path

from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.writer import RESULT, fingerprint
from tickmesh.results.records import Recorded
from tickmesh.results.result import Result


def ended_run(out: Path, plan: Plan) -> Result | None:
    """The result, if `out` holds this plan's run and it is over. An endless run goes on after a failure."""
    if not (out / RESULT).exists():
        return None
    record = Recorded(out, memory=1)
    status, endless = record.ending.outcome.status, plan.scenario.run.last_tick is None
    if (
        record.meta.fingerprint != fingerprint(plan)
        or status == "interrupted"
        or (endless and status == "failed")
    ):
        return None
    return Result(plan.scenario, record.ending, record.commits, record.events)
