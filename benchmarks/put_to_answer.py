"""The time from a put to its trusted answer on a ring of six, beside the ticks that the rule needs.

One agent is a `tickmesh.Node` in this program, and five are processes. Each put moves one reading by about 1,
and the answer is within 1e-6. The ticks needed are counted in the simulator, which knows the optimum.
"""

import asyncio
import sys
import time
from contextlib import AsyncExitStack
from statistics import median
from subprocess import DEVNULL

import numpy as np

import tickmesh

VALUES = [20.0, 21.0, 22.0, 23.0, 24.0, 25.0]
RING = {"graph": {"kind": "ring", "nodes": 6}, "objective": {"kind": "average", "values": VALUES}}
PUTS = 20


def ticks_needed() -> int:
    change = {"tick": 500, "nodes": [0], "values": [VALUES[0] + 1]}
    run = {"ticks": 1000, "window": 1, "tolerance": 1e-12}
    history = tickmesh.simulate(RING | {"changes": [change], "run": run}).history
    return int(history.ticks[np.flatnonzero(history.error > 1e-6)[-1]]) + 1 - change["tick"]


async def seconds_to_answer(period: float) -> list[float]:
    async with AsyncExitStack() as stack:
        scenario = RING | {"run": {"ticks": "unlimited", "period": period}}
        hub = await stack.enter_async_context(tickmesh.Coordinator(scenario))
        for agent in "12345":
            command = sys.executable, "-P", "-m", "tickmesh", "node", "--coordinator", hub.url, "--id", agent
            process = await asyncio.create_subprocess_exec(*command, stdout=DEVNULL, stderr=DEVNULL)
            stack.push_async_callback(process.wait)
            stack.callback(process.terminate)
        node = await stack.enter_async_context(tickmesh.Node(hub.url, "0"))
        await node.wait(60)
        seconds = []
        for turn in range(1, PUTS + 1):
            await asyncio.sleep(0.3 + 0.013 * turn)  # so that puts fall anywhere between two audits
            began = time.monotonic()
            await node.put({"values": VALUES[0] + turn})
            answer = await node.wait(60)
            seconds.append(time.monotonic() - began)
            assert abs(answer.value[0] - np.mean(VALUES) - turn / 6) <= answer.error_bound <= 1.001e-6
        return seconds


if __name__ == "__main__":
    needed = ticks_needed()
    print(f"The rule needs {needed} ticks.")
    for period in (0.002, 0.02, 0.1):
        seconds = asyncio.run(seconds_to_answer(period))
        print(
            f"period {period} s: {median(seconds):.3f} s ({min(seconds):.3f} to {max(seconds):.3f}), "
            f"which is {median(seconds) / period / needed:.2f} times those ticks"
        )
