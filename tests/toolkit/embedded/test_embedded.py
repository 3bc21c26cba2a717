"""`Node` and `Coordinator` in a user's program: what they offer, and what they raise."""

import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
import numpy as np
import pytest
import trustme
from studies import SITES, by_statsmodels, patients, study

import tickmesh
from tickmesh import Coordinator, InputError, Node, NotReady
from tickmesh.protocol.credentials import authorization, issue_token
from tickmesh.results.records import Recorded

SECRET = "a secret of this test"
FINITE = {"graph": {"kind": "path", "nodes": 3}, "objective": {"kind": "average", "values": [1, 2, 6]}}
LIVE = FINITE | {"run": {"ticks": "unlimited", "period": 0.005}}


@asynccontextmanager
async def network(scenario, own=lambda agent: {}, agents="012", **options):
    async with Coordinator(scenario, **options) as hub, AsyncExitStack() as stack:
        yield hub, [await stack.enter_async_context(Node(hub.url, one, **own(one))) for one in agents]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"algorithm": {"name": "gossip"}},
        {"algorithm": {"name": "extra"}, "faults": [{"kind": "loss", "probability": 0.2}]},
        {"run": LIVE["run"] | {"pace": "free"}},
        {"run": {"ticks": "unlimited"}},
    ],
    ids=["automatic", "gossip", "loss", "free", "no period"],
)
async def test_each_answer_in_a_control_loop_has_taken_in_its_put(tables):
    """The last step is so small that the estimate before it looks at rest."""
    async with network(LIVE | tables) as (_, nodes):
        for reading, neighbours in ((10, None), (-5, None), (4, [1, 2]), (4.00002, None)):
            await nodes[0].put({"values": reading})
            if neighbours:
                await nodes[0].link(neighbours)
            answer = await nodes[0].wait(timeout=60)
            assert isinstance(answer, tickmesh.Agreed)
            assert answer.value == pytest.approx([(reading + 8) / 3], abs=1e-6, rel=0)


async def test_a_stream_shows_the_way_to_a_finite_runs_answer_and_ends_with_it():
    async with network(FINITE | {"run": {"period": 0.005}}) as (_, nodes):
        estimates = [estimate async for estimate in nodes[0].stream()]
    assert estimates[0].doubt
    assert f"doubt={estimates[0].doubt!r}" in repr(estimates[0])
    assert (estimates[-1].doubt, estimates[-1].value[0]) == (None, pytest.approx(3))


async def test_nodes_keep_their_readings_and_links_from_one_coordinator_to_the_next(tmp_path):
    port = free_port()
    async with Node(f"localhost:{port}", 0) as node, Node(f"localhost:{port}", [1, 2]):
        async with Coordinator(LIVE, port=port, out=tmp_path, managed=True):
            await node.started()
            await node.link([2])
        await node.put({"values": 4})
        assert (await node.wait(timeout=60)).value == pytest.approx([4], abs=1e-6)
        async with Coordinator(LIVE, port=port, out=tmp_path, managed=True):
            assert Recorded(tmp_path).topology.edges.tolist() == [[0, 2], [1, 2]]
            await node.link([1, 2])
            await node.put({"values": 7})
            assert (await node.wait(timeout=60)).value == pytest.approx([5], abs=1e-6)


async def test_a_program_may_enter_again_at_once_and_with_other_neighbours(tmp_path):
    async with Coordinator(LIVE, out=tmp_path) as hub, Node(hub.url, [1, 2]):
        for neighbour in (1, 2, 1):
            async with Node(hub.url, 0, neighbours=[neighbour]) as node:
                await node.put({"values": 3 * neighbour + 1})
                assert (await node.wait(timeout=60)).value == pytest.approx([3 + neighbour], abs=1e-6)
                assert Recorded(tmp_path).topology.edges.tolist() == [[0, neighbour], [1, 2]]


async def test_in_the_reduced_form_an_estimate_names_its_variables_which_links_may_change():
    objective = {"kind": "quadratic", "hessian": 1, "variables": [[0, 1], [1, 2], [2, 3]]}
    tables = {"objective": objective | {"linear": [[1, 2], [4, 5], [7, 8]]}}
    async with network(LIVE | tables | {"algorithm": {"name": "pi", "reduced": True}}) as (_, nodes):
        before = await nodes[2].wait(timeout=60)
        await nodes[0].link([2])
        after = await nodes[2].wait(timeout=60)
    assert dict(zip(before.variables, before.value, strict=True)) == pytest.approx({2: 6, 3: 8})
    assert dict(zip(after.variables, after.value, strict=True)) == pytest.approx({1: 3, 2: 6, 3: 8})


async def test_a_request_for_links_in_a_directed_graph_is_refused_with_the_reason():
    graph = {"edges": [[0, 1], [1, 2], [2, 0]], "directed": True}
    async with network(LIVE | {"graph": graph}) as (_, nodes):
        with pytest.raises(InputError, match="the graph is directed"):
            await nodes[0].link([1])
        assert (await nodes[0].wait(timeout=60)).value == pytest.approx([3], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "why"),
    [
        (lambda: Node(None, 0), "coordinator_url: give an address"),
        (lambda: Node("localhost", [0, 0]), "named twice"),
        (lambda: Node("localhost", 0, port=70000), "port: should be"),
        (lambda: Node("localhost", 0, patience=None), "patience: should be"),
        (lambda: Node("localhost", 0, tolerance=0), "tolerance: should be"),
        (lambda: Coordinator(LIVE, port="7400"), "port: should be"),
    ],
)
def test_a_wrong_keyword_is_named(make, why):
    with pytest.raises(InputError, match=why):
        make()


async def test_a_node_may_come_and_put_before_its_coordinator_is_there():
    port, reading = free_port(), np.array([7.0])
    async with Node(f"localhost:{port}", [0, 1, 2]) as node:
        await node.put({"values": reading}, agent=0)
        reading[0] = 100
        with pytest.raises(NotReady, match=r"has not started: the coordinator at .* does not answer"):
            await node.wait(timeout=0.01)
        async with Coordinator(FINITE, port=port) as hub:
            answer = await node.wait()
            assert abs(answer.value[0] - 5) <= answer.error_bound < 1e-6
            assert np.allclose((await hub.result()).x, 5)
            assert (await node.result()).status == "optimal"
            with pytest.raises(NotReady, match=r"ended as optimal.* run.ticks"):
                await node.put({"values": 1}, agent=0)


async def test_a_wrong_put_is_raised_once_and_spoils_nothing():
    async with Coordinator(LIVE) as hub, Node(hub.url, 0) as first:
        await first.put({"values": 4})
        await first.put({"valeus": 5})
        async with Node(hub.url, ["1", "2"]) as rest:
            with pytest.raises(InputError, match=r"earlier put for agent 0 .* Did you mean 'values'"):
                await first.started()
            for wrong in ({"values": [1, 2]}, {"values": np.nan}, {"values": object()}, {}, 21.5):
                with pytest.raises(InputError):
                    await first.put(wrong)
            with pytest.raises(InputError, match="Say which"):
                await rest.put({"values": 1})
            assert (await first.wait(timeout=30)).value == pytest.approx([4], abs=1e-5)


async def test_costs_rules_and_behaviours_are_python_objects():
    class Bowl(tickmesh.Objective):
        kind = "embedded-bowl"
        centre: tickmesh.PerAgent

        def gradient(self, x):
            return x - self.centre

    class Descent(tickmesh.Rule):
        name = "embedded-descent"
        step: float

        def tick(self, state, block):
            heard = yield {"x": state.x}
            return tickmesh.Estimate(heard.mix("x") - self.step * block.gradient(state.x))

    class Watched(tickmesh.Behaviour):
        kind = "embedded-watched"

        def send(self, sending):
            sent.append(sending.tick)
            return sending.values

    sent, costs = [], {"0": Bowl(centre=[1]), "1": {"kind": "average", "values": [2]}}
    costs["2"] = {"kind": "function", "cost": lambda x: (x[0] - 6) ** 2 / 2, "dimension": 1}
    tables = {"objective": {"kind": "private"}, "algorithm": Descent(step=0.1)}
    tables |= {
        "faults": [{"kind": Watched(), "nodes": [0]}],
        "run": {"start": 0, "ticks": 4, "tolerance": 0},
    }
    async with network(FINITE | tables, lambda agent: {"objective": costs[agent]}) as (hub, _):
        result = await hub.result()
    x, weights = np.zeros(3), np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
    for _ in range(4):
        x = weights @ x - 0.1 * (x - [1, 2, 6])
    assert np.allclose(result.x.ravel(), x)
    assert sent == [0, 1, 2, 3]


async def test_sites_bring_their_rows_as_a_file_a_frame_or_columns(tmp_path):
    table = patients([200, 40, 30])
    first, second, third = (table[table.site == site] for site in SITES)
    first.to_csv(tmp_path / "first.csv", index=False)
    data = dict(zip(SITES, [tmp_path / "first.csv", second, third.to_dict("list")], strict=True))
    async with network(study(tmp_path), lambda site: {"data": data[site]}, SITES) as (hub, _):
        result = await hub.result()
    assert result.coefficients == pytest.approx(by_statsmodels(table).params.to_dict(), abs=1e-7)


async def test_tokens_tls_a_record_and_kept_readings_outlast_both_services(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        cert := tmp_path / "own.pem"
    )
    own = {"token": issue_token(SECRET, "012"), "cert": cert, "ca": tmp_path / "ca.pem", "state": tmp_path}
    for first in (True, False):
        async with (
            AsyncExitStack() as later,
            Coordinator(LIVE, out=tmp_path / "run", token=SECRET, cert=cert) as hub,
        ):
            node = await later.enter_async_context(Node(hub.url, list("012"), **own))
            if first:
                await node.put({"values": 7}, agent=0)
            assert (await node.wait(timeout=30)).value == pytest.approx([5], abs=1e-5)
        assert hub.url.startswith("https://")
        assert (await hub.result()).status == "interrupted"
    assert "resumed" in [event.kind for event in tickmesh.load(tmp_path / "run").events]


async def test_errors_are_raised_where_the_user_awaits():
    with pytest.raises(InputError, match=r"graph.kind"):
        await Coordinator(FINITE | {"graph": {"kind": "rung", "nodes": 3}}).__aenter__()
    async with Coordinator(FINITE, token=SECRET) as hub:
        with pytest.raises(InputError, match="cannot listen"):
            await Node(hub.url, 0, port=int(hub.url.rpartition(":")[2])).__aenter__()
        with pytest.raises(InputError, match="For a function"):
            await Node(hub.url, 0, objective=abs).__aenter__()
        for agent, token, why in (("0", "wrong", "refused the credential"), ("9", SECRET, "has no agent 9")):
            async with Node(hub.url, agent, token=token) as node:
                with pytest.raises(InputError, match=why):
                    await node.wait()
                with pytest.raises(InputError, match=why):
                    await node.put({"values": 1})
    with pytest.raises(tickmesh.TickmeshError, match="inside `async with`"):
        await Node(hub.url, 0).put({"values": 1})
    async with Node(hub.url, 0, patience=0) as node:
        with pytest.raises(tickmesh.TickmeshError, match="could not reach"):
            await anext(node.stream())


async def test_a_cost_that_raises_is_named_to_its_owner():
    class Fragile(tickmesh.Objective):
        kind = "embedded-fragile"
        values: tickmesh.PerAgent

        def gradient(self, x):
            return x - self.values + 0 // int(self.values[0, 0] != 13)

    own = {"0": {"objective": Fragile(values=[1])}}
    async with network(LIVE, lambda agent: own.get(agent, {})) as (_, nodes):
        await nodes[0].started()
        with pytest.raises(tickmesh.TickmeshError, match="ZeroDivisionError"):  # noqa: PT012
            await nodes[0].put({"values": 13})
            await nodes[0].wait()


async def test_link_changes_the_graph_of_the_dashboard_and_the_record(tmp_path):
    async with network(LIVE, out=tmp_path) as (hub, nodes), aiohttp.ClientSession() as http:

        async def view(key=""):
            return await (await http.post(f"{hub.url}/view", json={"graph": key})).json()

        await nodes[0].started()
        before = await view()
        with pytest.raises(InputError, match="split the graph, and leave agent 2"):
            await nodes[1].link([0])
        assert (await view(before["key"]))["graph"] is None
        await nodes[0].link(2)
        assert (await view(before["key"]))["graph"]["edges"] == [[0, 2], [1, 2]]
        assert Recorded(tmp_path).topology.edges.tolist() == [[0, 2], [1, 2]]
        await nodes[0].put({"values": 4})
        assert (await nodes[0].wait(timeout=30)).value == pytest.approx([4], abs=1e-5)
        for body, status in (([1, "2"], 200), ([], 400), ({"a": 1}, 400), ([0], 400)):
            assert (await http.put(f"{nodes[0].url}/neighbours", json=body)).status == status
        assert (await view())["graph"]["links"] == 3


async def test_a_token_allows_only_the_links_that_it_or_the_scenario_names():
    tokens = {"0": issue_token(SECRET, "0"), "1": SECRET, "2": issue_token(SECRET, "2")}
    async with network(LIVE, lambda one: {"token": tokens[one]}, token=SECRET) as (hub, nodes):
        own = {"objective": {"kind": "average", "values": [0]}, "token": issue_token(SECRET, "n", "02")}
        with pytest.raises(InputError, match="token allows no link to agent 2"):
            await nodes[0].link([1, 2])
        async with Node(hub.url, "n", neighbours=[0, 2], **own) as new, aiohttp.ClientSession() as http:
            await new.link([0])
            with pytest.raises(InputError, match="token allows no link to agent 1"):
                await new.link([1])
            await nodes[0].link(["n", 1])
            await new.link([2])
            weaker = authorization(issue_token(SECRET, "1"))
            assert (await http.put(f"{nodes[1].url}/neighbours", json=[0], headers=weaker)).status == 403


async def test_a_call_that_waits_ends_when_another_task_leaves_the_block():
    async with Node(f"localhost:{free_port()}", 0) as node:
        calls = [asyncio.create_task(call) for call in (node.wait(), node.link([1]))]
        await node.put({"values": 1})
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        assert isinstance(outcome, tickmesh.TickmeshError)
