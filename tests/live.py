"""A coordinator and its nodes on one event loop, talking over real sockets, with an HTTP client."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp

import tickmesh
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.credentials import authorization
from tickmesh.running.session import Session


class Live:
    def __init__(self, service, client):
        self.service, self.clock, self.client = service, service.clock, client

    async def ask(self, method, path, body=None, status=200):
        url = path if path.startswith("http") else self.service.url + path
        async with self.client.request(method, url, json=body) as response:
            assert response.status == status, await response.text()
            return await (response.json() if response.content_type == "application/json" else response.text())

    async def until(self, condition):
        while not condition():
            assert self.clock.ending is None, self.clock.ending.outcome
            await asyncio.sleep(0.005)

    async def step(self, ticks):
        goal = (await self.ask("POST", "/control/step", {"ticks": ticks}))["pause_at"]
        await self.until(lambda: self.clock.tick == goal and not self.clock.waiting_for())

    async def inject(self, **fault):
        return (await self.ask("POST", "/faults", fault, status=201))["id"]


@asynccontextmanager
async def live(document, secret=None, out=None):
    """The run is paused at tick 0, and has no last tick unless the document gives one."""
    run = {"ticks": "unlimited", "deadline": 60, "evict_after": 120} | document.get("run", {})
    session = Session(make_plan(tickmesh.scenario(document | {"run": run})), out)
    session.driver.act(Clock.pause, 0)
    async with (
        CoordinatorService(session.driver, CoordinatorSettings(secret=secret)) as service,
        aiohttp.ClientSession(headers=authorization(secret)) as client,
    ):
        nodes = [
            NodeService(NodeSettings(service.url, [agent], credential=secret))
            for agent in session.plan.topology.ids
        ]
        tasks = [asyncio.create_task(work) for work in (service.ended(), *(node.serve() for node in nodes))]
        try:
            running = Live(service, client)
            await running.until(lambda: session.journal.commits)
            yield running
        finally:
            service.interrupt()
            await asyncio.gather(*tasks)
            session.close()
