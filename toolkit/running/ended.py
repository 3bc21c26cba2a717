"""A platform may start a coordinator again after its run has ended. That must not become a second try."""

import asyncio
from pathlib import Path

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.record.writer import RESULT, fingerprint
from tickmesh.coordinator.service.server import CoordinatorSettings
from tickmesh.results.records import Recorded
from tickmesh.results.result import Result
from tickmesh.running.service import coordinating
from tickmesh.running.session import Session

_LISTEN_FOR = 5.0
"""Seconds, in which a waiting node calls several times."""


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


async def tell_nodes(plan: Plan, result: Result, settings: CoordinatorSettings) -> None:
    """The last coordinator may have died between recording the end and telling its nodes."""
    session = Session(plan)
    async with coordinating(session, settings) as service:
        service.act(Clock.finish, result.status, result.reason)
        await asyncio.sleep(_LISTEN_FOR)
