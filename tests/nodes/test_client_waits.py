"""`Client.wait` and `Client.stream`, against real nodes."""

import asyncio
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

import pytest

from support import free_port
from tickmesh import Client, Coordinator, InputError, Node, NotReady

LIVE = {
    "graph": {"kind": "ring", "nodes": 3},
    "objective": {"kind": "average", "values": [1, 2, 6]},
    "run": {"ticks": "unlimited", "period": 0.005},
}


@asynccontextmanager
async def network(scenario=LIVE, **options):
    async with Coordinator(scenario, **options) as hub, AsyncExitStack() as stack:
        yield hub, [await stack.enter_async_context(Node(hub.url, one, **options)) for one in "012"]


@pytest.mark.parametrize("rule", [{}, {"name": "gossip"}, {"name": "robust-admm"}], ids=str)
async def test_each_answer_has_taken_in_the_put_before_it(rule):
    async with (
        network(LIVE | {"algorithm": rule}) as (_, nodes),
        Client([one.url for one in nodes]) as client,
    ):
        assert (await client.wait(30)).value == pytest.approx([3], abs=1e-5)
        for reading in (4, 4.001, 1):
            await client.put("0", {"values": reading})
            answer = await client.wait(30)
            assert answer.value == pytest.approx([(reading + 8) / 3], abs=1e-5)
            assert (answer.error_bound is None) == (rule.get("name") == "robust-admm")


async def test_a_put_at_a_node_that_it_does_not_ask_is_taken_in_too():
    async with network() as (_, nodes), Client(nodes[2].url) as client:
        await client.wait(30)
        await nodes[0].put({"values": 10})
        answer = await client.wait(30)
        assert abs(answer.value[0] - 6) <= answer.error_bound <= 1.001e-6


async def test_it_waits_without_a_node_that_is_down_and_for_nodes_that_come_later():
    ports = [free_port() for _ in range(3)]
    async with Client([f"127.0.0.1:{port}" for port in ports]) as client:
        with pytest.raises(NotReady):
            await client.wait(0.05)
        waiting = asyncio.create_task(client.wait(30))
        async with (
            Coordinator(LIVE) as hub,
            Node(hub.url, [0, 1], port=ports[0]),
            Node(hub.url, 2, port=ports[1]),
        ):
            assert (await waiting).value == pytest.approx([3], abs=1e-6)


async def test_the_stream_gives_doubts_until_an_estimate_is_good_and_leaves_no_task():
    async with network() as (_, nodes), Client([one.url for one in nodes]) as client:
        await client.wait(30)
        before, doubted = asyncio.all_tasks(), []
        await client.put("0", {"values": 1e6 + 1})
        async with aclosing(client.stream()) as estimates:
            async for estimate in estimates:
                if estimate.doubt is None:
                    break
                doubted.append(estimate)
        assert doubted
        assert estimate.value == pytest.approx([3 + 1e6 / 3], abs=1e-6)
        assert asyncio.all_tasks() <= before


async def test_the_end_of_the_run_ends_a_stream_and_a_wait():
    never = LIVE | {"faults": [{"kind": "stubborn", "nodes": ["1"], "value": 50}]}
    async with AsyncExitStack() as stack:
        async with Coordinator(never | {"run": {"ticks": 400, "period": 0.005, "window": 200}}) as hub:
            node = await stack.enter_async_context(Node(hub.url, [0, 1, 2]))
            client = await stack.enter_async_context(Client(node.url))
            waiting = asyncio.create_task(client.wait())
            estimates = [one async for one in client.stream()]
        assert estimates
        assert all(one.doubt for one in estimates)
        with pytest.raises(NotReady, match="has ended"):
            await waiting


async def test_a_wrong_token_is_an_error_and_no_wait():
    async with (
        network(token="the secret of this test") as (_, nodes),
        Client(nodes[0].url, "other") as client,
    ):
        with pytest.raises(InputError, match="token"):
            await client.wait(30)
