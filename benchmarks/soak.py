"""Ten minutes of new readings and random kills, as a controller sees them through `tickmesh.Client`.

Six nodes on a ring average their readings, at 50 ticks a second. Every 6 to 12 s something happens: a reading
changes, or a node or the coordinator is killed with SIGKILL, or is started again. One node at most is down.
Arguments: the seconds, a seed, and a rule.
"""

import asyncio
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import tomli_w

from tickmesh import Client, NotReady

NODES, TOLERANCE, SETTLING, LOOK_EVERY = 6, 1e-6, 5.0, 0.02
UNSET = ("TICKMESH_TOKEN", "PYTHONDONTWRITEBYTECODE")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Site:
    def __init__(self, folder, dice, rule):
        self.folder, self.dice, self.processes, self.done = folder, dice, {}, Counter()
        self.readings = {str(agent): dice.uniform(15, 25) for agent in range(NODES)}
        self.ports = {name: free_port() for name in ("coordinator", *self.readings)}
        self.members = set()
        """The agents that should count: a node that starts needs a coordinator to let it in."""
        scenario = {
            "graph": {"kind": "ring", "nodes": NODES},
            "objective": {"kind": "average", "values": list(self.readings.values())},
            "algorithm": {"name": rule} if rule else {},
            "run": {"ticks": "unlimited", "period": 0.02, "heal_after": 1, "evict_after": 3},
        }
        (folder / "live.toml").write_text(tomli_w.dumps(scenario))

    def url(self, name):
        return f"http://127.0.0.1:{self.ports[name]}"

    def start(self, name):
        node = ["node", "--coordinator", self.url("coordinator"), "--id", name, "--state", "state"]
        arguments = ["coordinator", "live.toml", "--out", "record"] if name == "coordinator" else node
        command = [sys.executable, "-P", "-m", "tickmesh", *arguments, "--port", str(self.ports[name])]
        environment = {key: value for key, value in os.environ.items() if key not in UNSET}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes[name] = subprocess.Popen(command, cwd=self.folder, env=environment, **quiet)
        if "coordinator" in self.processes:
            self.members = set(self.processes) - {"coordinator"}

    def kill(self, name):
        self.processes[name].kill()
        self.processes.pop(name).wait()
        self.members.discard(name)

    async def disturb(self, client):
        agent, down = self.dice.choice(sorted(self.members)), set(self.readings) - set(self.processes)
        what = self.dice.choice(["reading", "node", "coordinator"])
        if what == "coordinator":
            alive = "coordinator" in self.processes
            (self.kill if alive else self.start)("coordinator")
            self.done["coordinator killed"] += alive
        elif what == "node" and down:
            self.start(down.pop())
        elif what == "node" and len(self.members) == NODES:
            self.kill(agent)
            self.done["node killed"] += 1
        else:
            await client.put(agent, {"values": (reading := self.dice.uniform(15, 25))})
            self.readings[agent] = reading
            self.done["new reading"] += 1

    def is_right(self, value, agents):
        return abs(value[0] - np.mean([self.readings[agent] for agent in agents])) <= TOLERANCE


async def look(client):
    with suppress(NotReady):
        return await client.read()


async def soak(site, seconds):
    """For each look: its time, whether the network was settling, was right, and claimed a wrong value."""
    looks = []
    async with Client([site.url(agent) for agent in site.readings], tolerance=TOLERANCE) as client:
        while not (agreed := await look(client)) or len(agreed.agents) < NODES:
            await asyncio.sleep(0.1)
        began = due = changed = time.monotonic()
        while (now := time.monotonic()) < began + seconds:
            if now >= due:
                await site.disturb(client)
                changed, due = now, now + site.dice.uniform(6, 12)
            agreed = await look(client)
            right = bool(agreed) and site.is_right(agreed.value, site.members)
            false = bool(agreed) and not right and not site.is_right(agreed.value, agreed.agents)
            looks.append((now, now < changed + SETTLING, right, false))
            await asyncio.sleep(LOOK_EVERY)
    return np.array(looks).T


def main(seconds=600, seed=0, rule=None):
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), random.Random(int(seed)), rule)
        try:
            for name in site.ports:
                site.start(name)
            times, settling, right, false = asyncio.run(soak(site, float(seconds)))
        finally:
            for name in list(site.processes):
                site.kill(name)
    lasted, longest, stretch = np.diff(times, append=times[-1] + LOOK_EVERY), 0.0, 0.0
    for length, wrong in zip(lasted, false, strict=True):
        stretch = (stretch + length) * wrong
        longest = max(longest, stretch)
    print(", ".join(f"{what}: {count}" for what, count in site.done.items()))
    settled = np.average(right, weights=lasted * (1 - settling))
    print(f"right, but for {SETTLING:g} s after each change: {settled:.2%}")
    print(f"right, all the time counted: {np.average(right, weights=lasted):.2%}")
    print(f"longest time wrong while claiming to be good: {longest:.2f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
