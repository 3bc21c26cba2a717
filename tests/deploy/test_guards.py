"""Credentials and limits, against a coordinator and nodes that each test starts on loopback.

The agents stand in a row, a - b - c. Real nodes host a and c, and the test itself plays b.
"""

import asyncio
import json
import tracemalloc
from contextlib import AsyncExitStack, suppress

import aiohttp
import numpy as np
import pytest
import trustme
from aiohttp import WSMsgType, web

import tickmesh
from support import eventually
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.deploy.tls import client_context, server_context
from tickmesh.nodes.service import channel
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.planning.planner import make_plan
from tickmesh.protocol import codec, limits
from tickmesh.protocol.credentials import authorization, issue_token
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Assign, Grant, Heartbeat, Hello, Sample, Welcome
from tickmesh.running.session import Session

SECRET = "the run's own secret"
ROW = {
    "graph": {"nodes": ["a", "b", "c"], "edges": [["a", "b"], ["b", "c"]]},
    "objective": {"kind": "average", "values": [1.25, 7.0, 4.5]},
    "algorithm": {"name": "gossip"},
    "run": {"window": 1, "deadline": 200, "evict_after": 200, "ledger": False},
}


def token(*agents):
    return issue_token(SECRET, agents)


class Run:
    def __init__(self, stack):
        self._stack = stack
        self.nodes, self.serving = {}, {}

    async def open(self, secret=SECRET, tls=None):
        session = Session(make_plan(tickmesh.scenario(ROW)))
        self.clock = session.clock
        service = CoordinatorService(session.driver, CoordinatorSettings(secret=secret, tls=tls))
        self.coordinator = await self._stack.enter_async_context(service)
        self.url = service.url
        self.client = await self._stack.enter_async_context(aiohttp.ClientSession())
        return self

    def node(self, agent, credential, **settings):
        node = self.nodes[agent] = NodeService(
            NodeSettings(self.url, [agent], credential=credential, **settings)
        )
        serving = self.serving[agent] = asyncio.create_task(node.serve())
        self._stack.push_async_callback(asyncio.wait, [serving])
        self._stack.callback(serving.cancel)
        return serving

    async def answer(self, method, url, credential=None, headers=None, **options):
        headers = authorization(credential) | (headers or {})
        async with self.client.request(method, url, headers=headers, **options) as response:
            return response.status, await response.text()

    async def dial(self, url, credential):
        return await self.client.ws_connect(url, headers=authorization(credential))

    async def hello(self, credential, agents, **more):
        socket = await self.dial(f"{self.url}/node", credential)
        hello = Hello(agents=agents, url="http://127.0.0.1:0", incarnation="played", **more)
        await socket.send_str(codec.encode(hello).decode())
        return socket, codec.decode_to_node(await socket.receive_str())

    async def play_b(self):
        """Brings the run to its first tick, where a and c wait for b's frame."""
        links = asyncio.Queue()

        async def link(request):
            socket = web.WebSocketResponse()
            await socket.prepare(request)
            done = asyncio.Event()
            self._stack.callback(done.set)
            links.put_nowait((request.headers["Authorization"], socket))
            await done.wait()
            return socket

        app = web.Application()
        app.router.add_get("/link", link)
        runner = web.AppRunner(app, shutdown_timeout=0.01)
        await runner.setup()
        self._stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.node("a", token("a"))
        await eventually(lambda: self.clock.members)
        self.socket = await self.dial(f"{self.url}/node", token("b"))
        await self.tell(
            Hello(agents=["b"], url=f"http://127.0.0.1:{runner.addresses[0][1]}", incarnation="b")
        )
        await self.hear(Welcome)
        self.node("c", token("c"))
        self.assign = await self.hear(Assign)
        self.peers, self.links = {peer.name: peer for peer in self.assign.peers}, {}
        for name, peer in self.peers.items():
            await eventually(lambda name=name: self.nodes[name].host.engine)
            if peer.dial:
                self.links[name] = await self.dial(f"{peer.url}/link", peer.key)
        while len(self.links) < 2:
            presented, socket = await links.get()
            self.links[next(name for name in "ac" if presented.endswith(self.peers[name].key))] = socket
        one = np.ones((1, 1))
        await self.tell(Sample(epoch=0, tick=0, x=7 * one, gradient=0 * one, curvature=np.ones((1, 2))))
        await self.hear(Grant)
        for socket in self.links.values():
            await socket.receive()

    async def tell(self, message):
        await self.socket.send_str(codec.encode(message).decode())

    async def hear(self, kind):
        while not isinstance(message := codec.decode_to_node(await self.socket.receive_str()), kind):
            assert message.type != "stop", message
        return message


@pytest.fixture
async def closed():
    async with AsyncExitStack() as stack:
        yield Run(stack)


@pytest.fixture
async def run(closed):
    return await closed.open()


def frame(**changes):
    return json.dumps({"type": "values", "epoch": 0, "tick": 0, "exchange": 0, "values": [[7.0]]} | changes)


async def ends(socket):
    async with asyncio.timeout(90):
        while (await socket.receive()).type is WSMsgType.TEXT:
            pass


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "plant-7"])
def test_off_loopback_neither_service_is_made_without_a_secret(host):
    session = Session(make_plan(tickmesh.scenario(ROW)))
    with pytest.raises(InputError, match="needs a secret"):
        CoordinatorService(session.driver, CoordinatorSettings(host))
    with pytest.raises(InputError, match="needs a secret"):
        NodeService(NodeSettings("http://127.0.0.1:0", ["a"], host))


async def test_every_route_of_the_coordinator_but_the_bare_page_needs_the_secret(run):
    await run.play_b()
    routes = {(route.method, route.resource.canonical) for route in run.coordinator.app.router.routes()}
    assert {("POST", "/faults"), ("GET", "/status")} <= routes
    public, for_nodes = {"/", "/assets/{name}", "/openapi.json", "/healthz"}, {"/node", "/alive"}
    body = {"kind": "stubborn", "nodes": ["a"]}
    for method, path in routes:
        for credential in (None, "wrong", SECRET[:-1], issue_token("another", ["a"]), token("a")):
            url = run.url + path.format_map({"id": 0, "name": "none"})
            status, text = await run.answer(method, url, credential, json=body if method == "POST" else None)
            opens = path in public or (path in for_nodes and credential == token("a"))
            assert (status != 401) == opens, (method, path, credential)
            assert "1.25" not in text
    assert await run.answer("GET", f"{run.url}/faults", SECRET) == (200, "[]")
    assert (await run.answer("POST", f"{run.url}/faults", SECRET, json=body))[0] == 201


async def test_a_node_answers_only_to_the_secret_and_to_its_own_token(run):
    await run.play_b()
    url = run.nodes["a"].url
    for credential in (None, "wrong", token("b"), token("a", "b"), run.peers["a"].key):
        for method, path in [
            ("GET", "estimate"),
            ("GET", "stream"),
            ("GET", "metrics"),
            ("PUT", "objective"),
        ]:
            assert (await run.answer(method, f"{url}/{path}", credential))[0] == 401
    for credential in (SECRET, token("a")):
        assert json.loads((await run.answer("GET", f"{url}/estimate", credential))[1])["estimates"] == {
            "a": [1.25]
        }


@pytest.mark.parametrize(("credential", "advice"), [(None, "needs a credential"), ("wrong", "refused the")])
async def test_nobody_joins_without_a_credential(run, credential, advice):
    with pytest.raises(InputError, match=advice):
        await run.node("a", credential)
    assert not run.clock.members


@pytest.mark.parametrize(("agents", "more"), [(["a"], {}), (["a", "b"], {}), (["b"], {"neighbours": ["c"]})])
async def test_a_token_speaks_only_for_what_it_was_issued_for(run, agents, more):
    _, answer = await run.hello(token("b"), agents, **more)
    assert (answer.type, answer.status) == ("stop", "refused")
    assert not run.clock.members
    assert (await run.hello(token("b"), ["b"]))[1].type == "welcome"


async def test_a_node_is_told_its_own_cost_and_keys_that_open_only_its_own_links(run):
    await run.play_b()
    assert run.assign.cost.each["values"].tolist() == [[7.0]]
    assert not any(text in codec.encode(run.assign).decode() for text in ("1.25", "4.5", SECRET, token("a")))
    for credential in (None, token("b"), token("c"), SECRET, run.peers["a"].key):
        with pytest.raises(aiohttp.WSServerHandshakeError, match="401"):
            await run.dial(f"{run.peers['c'].url}/link", credential)


async def test_a_page_from_another_origin_cannot_drive_a_service_that_has_no_secret(closed):
    run = await closed.open(secret=None)
    run.node("a", None)
    await eventually(lambda: run.nodes["a"].url)
    node = run.nodes["a"].url
    for method, url in [
        ("POST", f"{run.url}/control/pause"),
        ("GET", f"{run.url}/node"),
        ("GET", f"{node}/estimate"),
    ]:
        for headers in (
            {"Origin": "http://page.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "http://page.example", "Host": "page.example"},
            {"Host": "127.0.0.1.page.example"},
        ):
            assert (await run.answer(method, url, headers=headers))[0] == 403
    assert run.clock.pause_at is None
    assert (await run.answer("POST", f"{run.url}/control/pause", headers={"Origin": run.url}))[0] == 200


async def test_bad_frames_are_counted_and_dropped_and_change_no_estimate(run):
    await run.play_b()
    bad = [
        "not JSON",
        "[" * 100_000,
        frame(values=[[float("nan")]]),
        frame().replace("7.0", "1e999"),
        frame(values=[["7"]]),
        frame(values=[[9.0, 9.0]]),
        frame(values=[[9.0], [9.0]]),
        frame(values={"shape": [2**30, 2**30], "base64": ""}),
        frame(values=[[9.0]], sums=[[9.0, 9.0]]),
        frame(values=[[9.0]], epoch=1),
        frame(values=[[9.0]], tick=limits.TICKS_AHEAD + 1),
        frame(values=[[9.0]], exchange=limits.EXCHANGES),
    ]
    for text in [*bad, frame(), frame(values=[[9.0]])]:  # the last is a replay
        await run.links["a"].send_str(text)
    await run.links["c"].send_str(frame())
    a, c = run.nodes["a"].host, run.nodes["c"].host
    await eventually(lambda: a.counts["refused"] == len(bad) + 1 and c.engine.tick == 1)
    assert a.estimates()["a"] == pytest.approx([(2 * 1.25 + 7) / 3], abs=1e-15)
    assert (c.estimates()["c"], c.counts["refused"]) == (pytest.approx([(2 * 4.5 + 7) / 3], abs=1e-15), 0)


async def test_a_flood_closes_its_own_connection_and_no_other(run):
    await run.play_b()
    for socket, text in ((run.links["a"], "{}"), (run.socket, codec.encode(Heartbeat()).decode())):
        with suppress(ConnectionError):
            for _ in range(40 * limits.UNASKED_PER_SECOND):
                await socket.send_str(text)
        await ends(socket)
    await run.links["c"].send_str(frame())
    await eventually(lambda: run.nodes["c"].host.engine.tick == 1)
    assert {member.name for member in run.clock.members.connected.values()} == {"a", "c"}


async def test_a_frame_or_a_body_past_its_limit_is_refused(closed, monkeypatch):
    monkeypatch.setattr(limits, "FRAME_BYTES", 50_000)
    monkeypatch.setattr(limits, "BODY_BYTES", 50_000)
    run = await closed.open()
    await run.play_b()
    with_samples = 50_000 + 44 * 3  # the coordinator allows that much for each number of the run
    for socket, size in ((run.links["a"], 50_000), (run.links["c"], 50_000), (run.socket, with_samples)):
        await socket.send_str("x" * (size + 1))
        answer = await socket.receive()
        assert (answer.type, answer.data) == (WSMsgType.CLOSE, aiohttp.WSCloseCode.MESSAGE_TOO_BIG)
    for method, url in (("POST", f"{run.url}/faults"), ("PUT", f"{run.nodes['a'].url}/objective")):
        assert (await run.answer(method, url, SECRET, data=b" " * 50_001))[0] == 413
    await eventually(lambda: [node.host.counts["refused"] for node in run.nodes.values()] == [1, 1])
    assert [node.host.engine.tick for node in run.nodes.values()] == [0, 0]


async def test_frames_from_the_future_are_held_only_up_to_the_queues_limit(run, monkeypatch):
    await run.play_b()
    monkeypatch.setattr(limits, "QUEUE_BYTES", 20_000)
    for tick in range(2, 302):
        await run.links["a"].send_str(frame(tick=tick))
    await eventually(lambda: run.nodes["a"].host.counts["refused"] >= 250)


@pytest.mark.parametrize("by_hand", [channel.STEPS_BY_HAND, False], ids=["as installed", "with tasks"])
async def test_a_peer_that_has_stopped_reading_cannot_grow_the_senders_memory(run, monkeypatch, by_hand):
    monkeypatch.setattr(channel, "STEPS_BY_HAND", by_hand)
    await run.play_b()
    monkeypatch.setattr(limits, "QUEUE_BYTES", 2**20)
    transport = run.links["c"]._response.connection.transport
    peers = run.nodes["c"]._peers
    transport.pause_reading()
    tracemalloc.start()
    try:
        for _ in range(400):  # 100 MiB in all
            peers.post({"b": bytes(2**18)})
            await asyncio.sleep(0)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("table", "what"),
    [
        ({"graph": {"kind": "ring", "nodes": limits.AGENTS + 1}}, "graph.nodes"),
        ({"objective": {"kind": "private", "dimension": limits.DIMENSION + 1}}, "objective.dimension"),
        ({"run": {"window": limits.WINDOW + 1}}, "run.window"),
        ({"faults": [{"kind": "delayed", "nodes": ["a"], "ticks": limits.DELAY + 1}]}, "ticks"),
    ],
)
def test_a_scenario_past_a_limit_is_refused_with_the_key(table, what):
    with pytest.raises(InputError, match=f"{what}: should be less than or equal to"):
        make_plan(tickmesh.scenario(ROW | table))


def contexts(folder, authority, name):
    leaf = authority.issue_cert(name)
    leaf.private_key_and_cert_chain_pem.write_to_path(folder / "both.pem")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    return {
        "server_tls": server_context(folder / "both.pem", None),
        "client_tls": client_context(folder / "ca.pem"),
    }


@pytest.mark.parametrize(("own_authority", "name"), [(False, "127.0.0.1"), (True, "elsewhere.example")])
async def test_a_node_does_not_talk_to_a_coordinator_with_the_wrong_certificate(
    closed, tmp_path, own_authority, name
):
    authority = trustme.CA()
    run = await closed.open(
        tls=contexts(tmp_path, authority if own_authority else trustme.CA(), name)["server_tls"]
    )
    with pytest.raises(InputError, match="certificate is not trusted"):
        await run.node("a", token("a"), **contexts(tmp_path, authority, "127.0.0.1"))
    assert not run.clock.members


async def test_a_node_with_tls_does_not_dial_a_neighbour_in_the_clear(closed, tmp_path):
    tls, first_bytes = contexts(tmp_path, trustme.CA(), "127.0.0.1"), asyncio.Queue()

    async def note(reader, writer):
        first_bytes.put_nowait(await reader.read(1))
        writer.close()

    run = await closed.open(tls=tls["server_tls"])
    async with await asyncio.start_server(note, "127.0.0.1", 0) as plain:
        run.node("a", token("a"), **tls)
        await eventually(lambda: run.clock.members)
        url = f"http://127.0.0.1:{plain.sockets[0].getsockname()[1]}"
        run.socket = await run.client.ws_connect(
            f"{run.url}/node", headers=authorization(SECRET), ssl=tls["client_tls"]
        )
        await run.tell(Hello(agents=["b", "c"], url=url, incarnation="b"))
        assert await first_bytes.get() == b"\x16"  # a TLS handshake, where HTTP would start with G
