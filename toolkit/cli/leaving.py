"""A node as a process of its own: SIGTERM and SIGINT make it leave its run."""

import asyncio
import os
import signal
from contextlib import suppress

from tickmesh.embedded.node import Node, NodeResult, Stalled

_LEAVING = 2.0
"""Seconds that a computation gets to return after a signal."""


def _abandon(why: str, status: int) -> None:
    os.write(2, f"error: {why}\n".encode())
    os._exit(status)


async def serve_until_signal(node: Node) -> tuple[NodeResult, signal.Signals | None]:
    loop, caught = asyncio.get_running_loop(), list[signal.Signals]()

    async def serve() -> None:
        async with node:
            try:
                await node.result()
            except Stalled as error:
                _abandon(str(error), 1)

    serving = asyncio.create_task(serve())

    def leave(number: signal.Signals) -> None:
        if not caught:
            caught.append(number)
            serving.cancel()
            why = f"the node ends in the middle of a computation, since it got {number.name}."
            loop.call_later(_LEAVING, _abandon, why, 128 + number)

    def on_signal(number: int, _: object) -> None:
        with suppress(RuntimeError):  # the loop has closed, so the node is ending anyway
            loop.call_soon_threadsafe(leave, signal.Signals(number))

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    with suppress(asyncio.CancelledError):
        await serving
    result = await node.result()
    if caught and result.status == "left":
        return result._replace(reason=f"The node left the run on {caught[0].name}."), caught[0]
    return result, None
