"""A live network of real processes, seen as its controller sees it, while parts of it die."""

import asyncio
import signal
import sys
from contextlib import asynccontextmanager, suppress

import aiohttp
import pytest

import tickmesh
from support import free_port, write
from tickmesh import Client, NotReady

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
RING = {
    "graph": {"kind": "ring", "nodes": 4},
    "objective": {"kind": "average", "values": [1, 2, 3, 4]},
    "run": {"ticks": "unlimited", "period": 0.02, "heal_after": 2, "stall_after": 8},
}
MOODY = """
import os
import threading
from pathlib import Path

import numpy as np
from tickmesh import Objective, PerAgent

SPOILT = []  # for a whole epoch, since an audit may be the first to ask


class Moody(Objective):
    kind = "moody"
    values: PerAgent

    def gradient(self, x):
        folder = Path(__file__).parent
        if os.environ.get("MOODY") and (folder / "hang").exists():
            print("hanging", file=__import__("sys").stderr, flush=True)
            threading.Event().wait()
        if os.environ.get("MOODY") and (folder / "nan").exists():
            (folder / "nan").unlink()
            SPOILT.append(self)
        if any(one is self for one in SPOILT):
            return np.full_like(x, np.nan)
        return x - self.values
"""


class Site:
    def __init__(self, start, folder, document, http):
        self._start, self.folder, self._http = start, folder, http
        self._scenario = write(folder / "live.toml", document)
        self.port, self.ports = free_port(), [free_port() for _ in range(4)]
        self.urls = [f"http://127.0.0.1:{port}" for port in self.ports]
        self.url, self.plugins = f"http://127.0.0.1:{self.port}", []
        if document["objective"]["kind"] == "moody":
            (folder / "moody.py").write_text(MOODY)
            self.plugins = ["--plugin", folder / "moody.py"]

    def coordinator(self):
        out = self.folder / "record"
        return self._start("coordinator", self._scenario, "--port", self.port, "--out", out, *self.plugins)

    def node(self, agent, *options, env=None):
        where = ["--coordinator", self.url, "--id", agent, "--port", self.ports[agent]]
        return self._start("node", *where, *self.plugins, *options, env=env)

    async def get(self, url):
        async with self._http.get(url) as response:
            return await (response.json() if response.content_type == "application/json" else response.text())

    async def until(self, url, condition):
        async with asyncio.timeout(120):
            while True:
                with suppress(aiohttp.ClientError):
                    if condition(answer := await self.get(url)):
                        return answer
                await asyncio.sleep(0.05)

    async def agrees_on(self, value, nodes=range(4)):
        async with Client([self.urls[node] for node in nodes], tolerance=1e-9, quorum=len(nodes)) as client:
            async with asyncio.timeout(120):
                while True:
                    with suppress(NotReady):
                        if abs((await client.read()).value[0] - value) < 1e-8:
                            return
                    await asyncio.sleep(0.05)

    async def put(self, agent, value):
        async with Client(self.urls, max_age=60) as client, asyncio.timeout(120):
            while True:
                with suppress(NotReady):
                    return await client.put(str(agent), {"values": value})


@pytest.fixture
async def site(start, tmp_path):
    async with aiohttp.ClientSession() as http:
        yield lambda **tables: Site(start, tmp_path, RING | tables, http)


@asynccontextmanager
async def cable(port):
    """Passes connections on to the port. Setting the event makes it swallow all that it is given."""
    cut, tasks = asyncio.Event(), set()

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not cut.is_set():
                    writer.write(data)
        writer.close()

    async def accept(reader, writer):
        tasks.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))
        writer.close()

    server = await asyncio.start_server(accept, "127.0.0.1", 0)
    yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}", cut
    server.close()
    for task in tasks:
        task.cancel()


async def test_a_link_that_dies_without_a_word_is_healed(site):
    site = site(algorithm={"name": "gossip"})
    async with cable(site.ports[1]) as (address, cut):
        site.coordinator()
        for agent in range(4):
            site.node(agent, *["--advertise", address] * (agent == 1))
        await site.agrees_on(2.5)
        cut.set()
        await site.put(0, 101)
        await site.until(f"{site.urls[0]}/estimate", lambda view: view["silent"] == ["1"])
        await site.agrees_on(27.5)
        assert (await site.get(f"{site.urls[1]}/estimate"))["silent"] == ["0"]
        assert (await site.get(f"{site.url}/status"))["epoch"] == 0


async def test_without_a_coordinator_nodes_track_readings_and_outlive_each_other(site):
    site = site()
    coordinator, state = site.coordinator(), ["--state", site.folder / "state"]
    nodes = [site.node(agent, *state) for agent in range(4)]
    await site.agrees_on(2.5)
    coordinator.kill()
    await site.until(f"{site.urls[2]}/estimate", lambda view: not view["coordinator"])
    await site.put(0, 101)
    await site.agrees_on(27.5)
    assert "tickmesh_node_coordinator 0" in await site.get(f"{site.urls[2]}/metrics")

    nodes[0].kill()
    await site.agrees_on(3, nodes=[1, 2, 3])
    site.node(0, *state)
    assert await site.until(f"{site.urls[0]}/ready", bool) == {"ready": False}
    coordinator = site.coordinator()
    await site.agrees_on(27.5)
    await site.until(f"{site.urls[0]}/ready", lambda answer: answer["ready"])
    coordinator.send_signal(signal.SIGINT)
    await asyncio.to_thread(coordinator.wait)
    assert {"resumed", "holdover"} <= {event.kind for event in tickmesh.load(site.folder / "record").events}


async def test_a_gradient_that_is_nan_or_never_returns_costs_only_its_node(site):
    site = site(objective={"kind": "moody", "values": [1, 2, 3, 4]}, algorithm={"name": "nids"})
    status, moody = f"{site.url}/status", {"MOODY": "1"}
    site.coordinator()
    first, *_ = (site.node(agent, env=moody if agent == 0 else None) for agent in range(4))
    await site.agrees_on(2.5)
    (site.folder / "nan").touch()
    await site.until(status, lambda now: now["suspects"] == ["0"] and now["epoch"] == 1)
    await site.put(1, 6)
    await site.agrees_on(3.5)

    (site.folder / "hang").touch()
    await site.until(status, lambda now: now["lost"] == ["0"])
    await site.agrees_on(13 / 3, nodes=[1, 2, 3])
    assert await asyncio.to_thread(first.wait) == 1

    (site.folder / "hang").unlink()
    spare = site.node(0, env=moody)
    await site.agrees_on(3.5)
    (site.folder / "hang").touch()
    await asyncio.to_thread(spare.expect, "hanging")
    spare.terminate()
    assert await asyncio.to_thread(spare.wait) == 128 + signal.SIGTERM
