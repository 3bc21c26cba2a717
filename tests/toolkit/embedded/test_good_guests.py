"""`Node` and `Coordinator` take nothing from their program, and leave nothing in it."""

import asyncio
import itertools
import operator
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from functools import partial

import psutil
import pytest

import tickmesh
from support import eventually
from tickmesh import Coordinator, Node, NotReady
from tickmesh.deploy.loop import run_loop

PAIR = {"graph": {"kind": "path", "nodes": 2}, "objective": {"kind": "average", "values": [1, 3]}}
LIVE = PAIR | {"run": {"ticks": "unlimited", "period": 0.005}}


def held():
    return asyncio.all_tasks(), set(threading.enumerate()), psutil.Process().num_fds()


class Gate:
    """Makes a cost block its thread until the test lets it go."""

    def __init__(self):
        self.shut, self.reached, self.opened = (threading.Event() for _ in range(3))

    def cost(self, x):
        if self.shut.is_set():
            self.reached.set()
            self.opened.wait(60)
        return (x[0] - 1) ** 2 / 2

    async def blocks(self):
        await asyncio.to_thread(self.reached.wait, 60)

    @property
    def objective(self):
        return {"kind": "function", "cost": self.cost, "dimension": 1}


@pytest.mark.parametrize("how", ["end", "error", "cancel"])
async def test_leaving_tells_the_run_and_leaves_no_task_thread_or_socket(how, tmp_path, caplog):
    caplog.set_level("INFO")

    async def guest(url):
        async with Node(url, 0) as node:
            await node.started()
            await anext(node.stream())
            if how == "error":
                raise KeyError
            if how == "cancel":
                asyncio.current_task().cancel()
                await node.result()

    before = held()
    async with Coordinator(LIVE, out=tmp_path) as hub, Node(hub.url, 1):
        [outcome] = await asyncio.gather(guest(hub.url), return_exceptions=True)
        await eventually(lambda: "Node 0 left the run" in caplog.text)
    assert held() == before
    assert isinstance(outcome, {"end": type(None), "error": KeyError, "cancel": asyncio.CancelledError}[how])
    assert "0" in (await hub.result()).left


@types.coroutine
def cancelling(work, when):
    """Awaits `work`, and cancels it at each suspension whose number `when` accepts."""
    step, given = work.send, None
    for number in itertools.count():
        try:
            awaited = step(given)
        except StopIteration:
            return
        if when(number):
            asyncio.current_task().cancel()
        try:
            step, given = work.send, (yield awaited)
        except asyncio.CancelledError as error:
            step, given = work.throw, error


@pytest.mark.parametrize("when", [operator.eq, operator.le], ids=["once", "at every await from then on"])
async def test_a_cancellation_at_any_await_from_entering_to_leaving_leaves_nothing_either(when):
    async def guest():
        async with Coordinator(LIVE) as hub, Node(hub.url, [0, 1]) as node:
            await node.put({"values": 2}, agent=0)
            await node.wait()
            await node.link([1], agent=0)
            await anext(node.stream())

    async def cancelled_at(first):
        await cancelling(guest(), partial(when, first))

    before = held()
    for first in itertools.count():
        await asyncio.wait([task := asyncio.create_task(cancelled_at(first))])
        assert held() == before, first
        if not task.cancelled():
            break
    assert task.exception() is None
    assert first >= 8  # two entries, four calls and two exits


async def test_leaving_during_a_computation_can_be_cancelled_and_the_thread_then_ends_by_itself(monkeypatch):
    monkeypatch.setattr("tickmesh.embedded.thread._GRACE", 0.05)
    gate, threads = Gate(), set(threading.enumerate())
    async with Coordinator(LIVE) as hub, Node(hub.url, 1), AsyncExitStack() as stack:
        await (await stack.enter_async_context(Node(hub.url, 0, objective=gate.objective))).started()
        gate.shut.set()
        await eventually(gate.reached.is_set)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(stack.aclose(), 0.01)
        gate.opened.set()
    await eventually(lambda: set(threading.enumerate()) == threads)


async def test_two_runs_of_many_nodes_share_one_loop_and_outlive_the_task_that_entered_them():
    """A notebook runs each cell as a task of its own, on a loop that keeps running."""

    async def cell(size):
        objective = {"kind": "average", "values": list(range(size))}
        ring = LIVE | {"graph": {"kind": "ring", "nodes": size}, "objective": objective}
        hub = await stack.enter_async_context(Coordinator(ring))
        return [await stack.enter_async_context(Node(hub.url, agent)) for agent in range(size)]

    before, stack = held(), AsyncExitStack()
    try:
        small, large = [await asyncio.create_task(cell(size)) for size in (3, 9)]
        answers = await asyncio.gather(*(node.wait(timeout=60) for node in small + large))
    finally:
        await asyncio.create_task(stack.aclose())
    assert [answer.value[0] for answer in answers] == pytest.approx([1] * 3 + [4] * 9, abs=1e-6)
    assert held() == before


async def test_a_cost_that_blocks_holds_up_neither_the_program_nor_its_heartbeats_nor_other_nodes():
    gate, run = Gate(), LIVE["run"] | {"evict_after": 1, "stall_after": 100, "pace": "free"}
    async with (
        Coordinator(PAIR | {"run": run}) as hub,
        Node(hub.url, 0, objective=gate.objective) as slow,
        Node(hub.url, 1) as other,
    ):
        await slow.wait(timeout=30)
        gate.shut.set()
        await gate.blocks()
        with pytest.raises(NotReady, match="in the middle of a computation"):
            await slow.wait(timeout=2)  # twice as long as a silent node stays in the run
        await other.put({"values": 5})
        gate.opened.set()
        assert (await other.wait(timeout=30)).value == pytest.approx([3], abs=1e-4)
    assert "lost" not in [event.kind for event in (await hub.result()).events]


async def test_a_node_that_is_put_out_for_a_computation_says_so_before_that_returns():
    gate, run = Gate(), LIVE["run"] | {"evict_after": 0.5, "stall_after": 0.5}
    async with (
        Coordinator(PAIR | {"run": run}) as hub,
        Node(hub.url, 1),
        Node(hub.url, 0, objective=gate.objective) as stuck,
    ):
        await stuck.started()
        gate.shut.set()
        with pytest.raises(tickmesh.TickmeshError, match="has evicted it"):
            await stuck.result()
        gate.opened.set()


async def test_planning_holds_up_nobody():
    gate = Gate()
    gate.shut.set()

    async def enter():
        async with Coordinator(PAIR | {"objective": gate.objective}) as hub:
            return hub.url

    entering = asyncio.create_task(enter())
    await gate.blocks()
    assert not entering.done()
    gate.opened.set()
    assert await entering


@pytest.mark.parametrize("run", [asyncio.run, run_loop], ids=["asyncio", "uvloop"])
def test_they_work_on_any_loop_in_any_thread(run):
    async def solve():
        async with Coordinator(PAIR) as hub, Node(hub.url, 0), Node(hub.url, 1) as node:
            return (await node.result()).estimates["1"]

    with ThreadPoolExecutor() as pool:
        assert pool.submit(run, solve()).result() == pytest.approx([2])


PROGRAM = f"""
import asyncio, signal, sys, tickmesh

async def main():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    node = tickmesh.Node("127.0.0.1:0", 0)
    async with node:
        assert not {{"scipy", "networkx", "matplotlib", "cvxpy", "tickmesh.planning"}} & set(sys.modules)
    async with tickmesh.Coordinator({PAIR}) as hub:
        try:
            async with tickmesh.Node(hub.url, "stranger") as stranger:
                while True:
                    await stranger.put({{"values": 1}})
        except tickmesh.InputError:
            pass
        async with tickmesh.Node(hub.url, [0, 1]):
            assert (await hub.result()).status == "optimal"
            assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

asyncio.run(main())
"""


def test_they_print_nothing_install_no_signal_handler_and_a_node_loads_no_planner():
    done = subprocess.run(
        [sys.executable, "-P", "-W", "error", "-c", PROGRAM], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


async def test_a_failure_that_nobody_awaited_is_raised_on_leaving(caplog):
    caplog.set_level("DEBUG", "tickmesh")

    async def guest(url):
        async with Node(url, "stranger"):
            await eventually(lambda: "has failed" in caplog.text)

    async with Coordinator(PAIR) as hub:
        with pytest.raises(tickmesh.InputError, match="has no agent stranger"):
            await guest(hub.url)
    assert "A node was refused" in caplog.text
