"""The way of sending that needs nothing private to asyncio or aiohttp."""

import numpy as np
from live import live

import tickmesh
from support import quadratic
from tickmesh.nodes.service import channel


async def test_sending_with_tasks_changes_no_bit(monkeypatch):
    monkeypatch.setattr(channel, "STEPS_BY_HAND", False)
    document = quadratic(3, dimension=20_000, run={"ticks": 12})  # frames that fill a socket's buffer
    async with live(document) as run:
        await run.step(10)
        x = run.clock.estimates()
    assert np.array_equal(x, tickmesh.simulate(document | {"run": {"ticks": 10}}).x)
