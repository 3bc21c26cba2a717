"""The loop: read the points, tell the agents, wait for their agreement, and advise or write."""

import asyncio
import re
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from tickmesh.connect.agents import Zones, zones_of
from tickmesh.connect.demands import Demands
from tickmesh.connect.floor_plan import FloorPlan, Live
from tickmesh.connect.frozen import FrozenSensors
from tickmesh.connect.node_watch import node_watch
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
    plan: FloorPlan | None = None,
) -> None:
    """Runs until it is cancelled. However it ends, it relinquishes first."""
    async with (
        wired(site, write) as wiring,
        zones_of(site, token, ca) as zones,
        node_watch(site, token, ca) as silent,
    ):
        loop = _Loop(site, wiring, zones, writer := Writer(site, wiring, log) if write else None)
        polls = deque[float](maxlen=4)
        if plan is not None:
            plan.live = Live(lambda: wiring.readings, polls, writer, silent)
        try:
            await wiring.refresh(site.interval)  # so that no zone sits out for want of its first turn
            while True:
                polls.append(time.monotonic())
                status = await loop.interval()
                if plan is not None:
                    plan.add(status)
                report(status)
                if (task := asyncio.current_task()) and task.cancelling():
                    return  # aiomqtt can swallow a cancellation that comes together with an answer
                await asyncio.sleep(polls[-1] + site.interval - time.monotonic())
        finally:
            if writer is not None and not await writer.close():
                raise TickmeshError(
                    f"{site.supply['command']} could not be relinquished, and may still hold our last write. "
                    "Release it by hand, unless the building's controller watches the heartbeat."
                )


def _kind(reason: str | None) -> str | None:
    """Without its numbers, so that a bad reading that wanders is told of once."""
    return reason and re.sub(r"[0-9.+-]", "", reason)


class _Loop:
    def __init__(self, site: Site, wiring: Wiring, zones: Zones, writer: Writer | None) -> None:
        self._site, self._wiring, self._zones, self._writer = site, wiring, zones, writer
        self._frozen = FrozenSensors()
        self._last: Status | None = None

    async def interval(self) -> Status:
        site, wiring, zones, writer = self._site, self._wiring, self._zones, self._writer
        await wiring.refresh(site.interval / 4)
        seen = survey(site, wiring.readings, time.monotonic())
        if writer is not None and (why := seen.no_advice or seen.no_writing):
            await writer.follow(seen, why)  # at once, whatever the agents are doing
        frozen, demands = self._frozen.update(seen.boxes), Demands(seen, datetime.now())
        if failures := await zones.tell(costs := demands.costs):
            demands = Demands(seen := seen.without(failures), datetime.now())
        advice = seen.no_advice or await zones.agreement(costs, seen.boxes)
        if writer is not None and not isinstance(advice, str):  # the enable point may have gone off meanwhile
            await wiring.refresh(site.interval / 4, site.supply.values())
        seen = survey(site, wiring.readings, time.monotonic()).without(seen.out)
        advice = seen.no_advice or advice
        status = Status(datetime.now(), seen, None, None, "advice only", frozen=frozen, delays=wiring.delays)
        status = status._replace(wants=demands.wants())
        if isinstance(advice, str):
            status = status._replace(reason=advice)
        else:
            advice = demands.held_to_bounds(advice)
            status = status._replace(advice=advice, driving=demands.driving(advice), bounded=demands.bounded)
        if writer is not None:
            await writer.follow(seen, advice)
            status = status._replace(
                written=writer.written, reason=writer.reason, overridden=writer.overridden
            )
        if status.advice is None and seen.out and status.delays:
            status = status._replace(reason=f"{status.reason}; {' '.join(next(iter(status.delays.items())))}")
        self._tell_news(status)
        return status

    def _tell_news(self, status: Status) -> None:
        out, warned = (self._last.survey.out, self._last.warnings) if self._last else ({}, {})
        for subject, warning in status.warnings.items():
            if subject not in warned:
                tell(f"warning: {warning}")
        for name in self._site.zones:
            if _kind(out.get(name)) != _kind(why := status.survey.out.get(name)):
                tell(f"{name} sits out: {why}" if why else f"{name} takes part again")
        self._last = status
