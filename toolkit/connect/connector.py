"""The loop: read the points, tell the agents, wait for their agreement, and advise or write."""

import asyncio
import re
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from tickmesh.connect.agents import Zones, zones_of
from tickmesh.connect.points import Site
from tickmesh.connect.status import Status
from tickmesh.connect.survey import survey
from tickmesh.connect.wiring import Wiring, wired
from tickmesh.connect.writer import Writer, tell
from tickmesh.protocol.errors import TickmeshError


async def connect_site(
    site: Site,
    report: Callable[[Status], None],
    write: bool = False,
    log: Path | None = None,
    token: str | None = None,
    ca: Path | None = None,
) -> None:
    """Runs until it is cancelled. However it ends, it relinquishes first."""
    async with wired(site, write) as wiring, zones_of(site, token, ca) as zones:
        writer, out = Writer(site, wiring, log) if write else None, dict[str, str]()
        try:
            while True:
                due = time.monotonic() + site.interval
                status = await _interval(site, wiring, zones, writer)
                for name in site.zones:
                    if _kind(out.get(name)) != _kind(why := status.survey.out.get(name)):
                        tell(f"{name} sits out: {why}" if why else f"{name} takes part again")
                out = status.survey.out
                report(status)
                if (task := asyncio.current_task()) and task.cancelling():
                    return  # aiomqtt can swallow a cancellation that comes together with an answer
                await asyncio.sleep(due - time.monotonic())
        finally:
            if writer is not None and not await writer.close():
                raise TickmeshError(
                    f"{site.supply['command']} could not be relinquished, and may still hold our last write. "
                    "Release it by hand, unless the building's controller watches the heartbeat."
                )


def _kind(reason: str | None) -> str | None:
    """Without its numbers, so that a bad reading that wanders is told of once."""
    return reason and re.sub(r"[0-9.+-]", "", reason)


async def _interval(site: Site, wiring: Wiring, zones: Zones, writer: Writer | None) -> Status:
    await wiring.refresh(site.interval / 4)
    seen = survey(site, wiring.readings, time.monotonic())
    if writer is not None and (why := seen.no_advice or seen.no_writing):
        await writer.follow(seen, why)  # at once, whatever the agents are doing
    costs = seen.costs(datetime.now())
    seen = seen.without(await zones.tell(costs))
    advice = seen.no_advice or await zones.agreement(costs, seen.boxes)
    if writer is not None and not isinstance(advice, str):  # the enable point may have gone off meanwhile
        await wiring.refresh(site.interval / 4, site.supply.values())
    seen = survey(site, wiring.readings, time.monotonic()).without(seen.out)
    advice = seen.no_advice or advice
    written, reason = None, advice if isinstance(advice, str) else "advice only"
    if writer is not None:
        await writer.follow(seen, advice)
        written, reason = writer.written, writer.reason
    return Status(datetime.now(), seen, None if isinstance(advice, str) else advice, written, reason)
