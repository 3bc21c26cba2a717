"""`Node` and `Coordinator` take nothing from their program, and leave nothing in it."""

import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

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


@pytest.mark.parametrize("turns", [1, 2, 4, 30])
async def test_a_cancellation_while_entering_leaves_nothing_either(turns):
    async def guest():
        async with Coordinator(LIVE) as hub, Node(hub.url, [0, 1]) as node:
            await node.result()

    before, task = held(), asyncio.create_task(guest())
    for _ in range(turns):
        await asyncio.sleep(0.001 * (turns > 2))
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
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
        with pytest.raises(tickmesh.TickmeshError, match="has put it out"):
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
