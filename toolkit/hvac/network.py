"""An endless run, driven as a controller would drive it: new readings in, an agreed set-point out."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
import numpy as np

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.service.server import CoordinatorService
from tickmesh.deploy.local import LocalNodes
from tickmesh.embedded.coordinator import Coordinator
from tickmesh.hvac.building import WINDOW
from tickmesh.nodes.agreement import majority, settling
from tickmesh.nodes.http_client import NodeHttpClient, NotReady
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.arrays import Floats, Mask
from tickmesh.protocol.errors import InputError, TickmeshError
from tickmesh.protocol.scenario import Edges, FaultSpec, Scenario, Status
from tickmesh.running.launch import check_launch, launched
from tickmesh.running.service import local_secret
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation

Readings = Mapping[str, Floats]
"""Keys of the objective, each with a row for every zone."""


@dataclass(frozen=True)
class Hosting:
    """Where the agents run, and who watches."""

    simulate: bool = True
    hosts: int | None = None
    port: int = 0
    dashboard: bool = False
    out: Path | None = None


class Agreement(NamedTuple):
    value: Floats
    """The zones' median for each variable; NaN where they did not agree in time."""
    ticks: int
    estimates: Floats
    """NaN for a zone that is offline."""


def neighbourly(zones: Sequence[str]) -> Edges:
    """A ring with links to the next zone but one; a large ring also gets shortcuts."""
    size = len(zones)
    reaches = [1, 2, *(reach for reach in (8, 32, 128, 512) if 2 * reach <= size)]
    pairs = {frozenset((place, (place + reach) % size)) for place in range(size) for reach in reaches}
    return [(zones[one], zones[other]) for one, other in sorted(sorted(p) for p in pairs if len(p) == 2)]


def endless(
    zones: Sequence[str],
    links: Edges,
    objective: dict[str, Any],
    rule: dict[str, Any],
    start: float | None = None,
    window: int = WINDOW,
    unit: str = "°C",
) -> Scenario:
    return Scenario.parse(
        {
            "description": "Zones agree on the supply-air temperature.",
            "unit": unit,
            "graph": {"nodes": list(zones), "edges": links},
            "objective": objective,
            "algorithm": rule,
            "run": {"ticks": "unlimited", "window": window, "start": start},
        }
    )


class ZoneNetwork(ABC):
    """Between calls the run is held, so the result does not depend on where the agents run."""

    def __init__(self, session: Session) -> None:
        self.clock = session.clock
        self.url: str | None = None
        """The coordinator's, if it is a service."""
        self.zones = list(session.plan.topology.ids)
        self._offline: list[str] = []
        self._crash: int | None = None
        """The number of the fault that keeps them offline."""
        self._agreed = False
        self._latest: Floats = np.full((len(self.zones), session.plan.dimension), np.nan)

    @abstractmethod
    async def _act(self, change: Callable[..., None], *args: object) -> None:
        """Change the clock, and return once the run is held again or has ended."""

    @abstractmethod
    async def _put(self, changes: Mapping[str, Mapping[str, Floats]]) -> None: ...

    @abstractmethod
    async def _estimates(self) -> Mapping[str, Floats | list[float]]: ...

    async def finish(self) -> None:
        """No optimum is claimed for an endless run: at best, it ends at rest."""
        status: Status = "settled" if self._agreed else "unfinished"
        reason = (
            f"The last interval is over, and the zones {'agreed' if self._agreed else 'did not agree'} in it."
        )
        await self._act(Clock.finish, status, reason)

    async def run(self, ticks: int) -> Floats:
        """Each zone's estimate after so many more ticks."""
        await self._act(Clock.hold, self.clock.tick + ticks)
        if (ending := self.clock.ending) is not None:
            raise TickmeshError(f"the agents' run ended as {ending.outcome.status}. {ending.outcome.reason}")
        estimates, absent = await self._estimates(), np.full(self.clock.plan.dimension, np.nan)
        self._latest = np.array([estimates.get(zone, absent) for zone in self.zones], dtype=float)
        return self._latest

    async def agree(self, readings: Readings, tolerance: float, ticks: int, unanimous: bool) -> Agreement:
        """Hand over the readings, and run until the zones are at rest together, or for `ticks`.

        More than half of all zones must agree; with `unanimous`, also every one that is online.
        """
        used, told, window = 0, None, self.clock.plan.scenario.run.window or WINDOW
        while True:
            if told is not self.clock.epoch:  # a node that has come back has forgotten its readings
                told = self.clock.epoch
                await self._put(
                    {
                        zone: {key: rows[at] for key, rows in readings.items()}
                        for at, zone in enumerate(self.zones)
                        if zone not in self.clock.gone
                    }
                )
            before = self._latest
            x = await self.run(window)
            used += window
            agreed, middle = _agreed(x, before, tolerance, unanimous)
            agreed &= told is self.clock.epoch
            self._agreed = bool(agreed.all())
            if self._agreed or used + window > ticks:
                return Agreement(np.where(agreed, middle, np.nan), used, x)

    async def keep_online(self, online: Mask) -> None:
        """Bring these zones' agents back if need be, and crash the others: a process is really killed."""
        zones = [zone for zone, stays in zip(self.zones, online, strict=True) if not stays]
        if zones == self._offline:
            return
        self._offline = zones
        await self._act(self._crash_only, zones)
        await self.run(0)

    def _crash_only(self, clock: Clock, zones: list[str]) -> None:
        if self._crash is not None:
            clock.stop_fault(self._crash)
            self._crash = None
        if zones:
            crash = FaultSpec(kind="crash", nodes=list(zones))
            self._crash = clock.start_fault(clock.view.plan.plan_fault(crash, clock.view.members.topology))


def _agreed(x: Floats, before: Floats, tolerance: float, unanimous: bool) -> tuple[Mask, Floats]:
    """For each variable: whether the zones are at rest at their median, and that median."""
    online = ~np.isnan(x[:, 0])
    if not online.any():
        return np.zeros(x.shape[1], dtype=bool), x[0]
    middle = np.median(x[online], axis=0)
    quorum = max(majority(len(x)), unanimous * int(online.sum()))
    return settling((x - middle)[online], (x - before)[online], tolerance, quorum).at_rest, middle


class Simulated(ZoneNetwork):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._simulation = Simulation(session)

    async def _act(self, change: Callable[..., None], *args: object) -> None:
        self._simulation.session.driver.act(change, *args)
        await self._simulation.run_async()

    async def _put(self, changes: Mapping[str, Mapping[str, Floats]]) -> None:
        for zone, keys in changes.items():
            self._simulation.host.update(zone, keys)

    async def _estimates(self) -> Mapping[str, Floats]:
        return self._simulation.host.estimates()


class OnProcesses(ZoneNetwork):
    """Speaks to the nodes only through `PUT /objective` and `GET /estimate`."""

    def __init__(self, session: Session, coordinator: Coordinator, client: NodeHttpClient) -> None:
        super().__init__(session)
        self._coordinator, self._client, self.url = coordinator, client, coordinator.url
        self._urls: dict[str, str] = {}
        """By zone, as of when the run was last held."""
        self._news = asyncio.Event()
        session.journal.observers.append(lambda _: self._news.set())

    async def _act(self, change: Callable[..., None], *args: object) -> None:
        async def there(service: CoordinatorService) -> dict[str, str]:
            clock = self.clock
            service.act(change, *args)
            service.act(Clock.advance)
            while clock.ending is None and (clock.tick != clock.hold_at or clock.waiting_for()):
                self._news.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), clock.plan.scenario.run.heartbeat)
            return {zone: member.hello.url for member in clock.members for zone in member.hello.agents}

        self._urls = await self._coordinator.call(there)

    async def _put(self, changes: Mapping[str, Mapping[str, Floats]]) -> None:
        async def put(zone: str, url: str) -> None:
            try:
                await self._client.put_objective(url, zone, changes[zone])
            except NotReady:
                pass  # a node that is gone is the coordinator's to act on
            except InputError as error:
                raise TickmeshError(f"a node refused its readings: {error}") from None

        await asyncio.gather(*(put(zone, url) for zone, url in self._urls.items() if zone in changes))

    async def _estimates(self) -> Mapping[str, list[float]]:
        estimates = {}

        async def get(url: str) -> None:
            with suppress(NotReady):
                estimates.update((await self._client.get_estimate(url))["estimates"])

        await asyncio.gather(*map(get, set(self._urls.values())))
        return estimates


@asynccontextmanager
async def connected(scenario: Scenario, hosting: Hosting) -> AsyncIterator[ZoneNetwork]:
    """The scenario's agents, started and held at tick 0."""
    plan = make_plan(scenario)
    async with (_simulated if hosting.simulate else _on_processes)(plan, hosting) as network:
        await network.run(0)
        yield network


@asynccontextmanager
async def _simulated(plan: Plan, hosting: Hosting) -> AsyncIterator[ZoneNetwork]:
    with closing(Session(plan, hosting.out)) as session:
        session.driver.act(Clock.hold, 0)
        yield (network := Simulated(session))
        await network.finish()


@asynccontextmanager
async def _on_processes(plan: Plan, hosting: Hosting) -> AsyncIterator[ZoneNetwork]:
    check_launch(plan, hosting.hosts)
    coordinator = Coordinator(plan.scenario, out=hosting.out)
    timeout = aiohttp.ClientTimeout(plan.scenario.run.evict_after)
    with closing(LocalNodes()) as nodes:
        session = coordinator.prepare(
            plan, serving=lambda own: launched(own, nodes, hosting.hosts, hosting.port)
        )
        session.driver.act(Clock.hold, 0)
        async with (
            aclosing(NodeHttpClient(local_secret(), timeout, most_connections=100)) as client,
            coordinator,
        ):
            yield (network := OnProcesses(session, coordinator, client))
            await network.finish()
