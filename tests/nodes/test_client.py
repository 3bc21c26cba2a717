"""The controller's check, against nodes that answer as told; and a node's state folder."""

from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from virtual import Plant

from support import free_port
from tickmesh import Client, InputError, NotReady
from tickmesh.nodes.host.readings import Put
from tickmesh.nodes.service.api import healthz, node_app
from tickmesh.nodes.service.state import StateFolder

GOOD = {"taking_part": True, "doubt": None, "age": 0.1, "motion": 0.0, "x": 20.0}


@asynccontextmanager
async def client(*views):
    """None stands for a node that is down."""
    async with AsyncExitStack() as stack:
        urls = []
        for agent, view in enumerate(views):
            if view is None:
                urls.append(f"http://127.0.0.1:{free_port()}")
                continue
            body = GOOD | view | {"estimates": {str(agent): [(GOOD | view)["x"]]}}

            async def answer(_, body=body):
                return web.json_response(body)

            (app := web.Application()).router.add_get("/estimate", answer)
            urls.append(str((await stack.enter_async_context(TestServer(app))).make_url("")))
        async with Client(urls, max_age=30) as made:
            yield made


@pytest.mark.parametrize(
    "third", [None, {"age": 60, "x": 5}, {"taking_part": False, "doubt": "alone", "x": 5}, {"x": None}]
)
async def test_a_majority_answers_without_a_node_that_is_down_stale_or_apart(third):
    async with client({}, {}, third) as asked:
        agreed = await asked.read()
    assert (agreed.value.tolist(), agreed.agents) == ([20], ["0", "1"])


@pytest.mark.parametrize(
    ("views", "why"),
    [
        ([{}, None, {"age": 60}], "1 of the 2 nodes"),
        ([{}, {}, {"x": 20.1}], "1.0e-01 apart"),
        ([{}, {}, {"motion": 1e-6}], "still move"),
        ([{}, {}, {"motion": None}], "still move"),
        ([{"x": None}] * 3, "overflowed"),
        ([{}, {}, {"doubt": "a link is silent"}], "a link is silent"),
    ],
)
async def test_no_answer_is_given_while_there_is_doubt(views, why):
    async with client(*views) as asked:
        with pytest.raises(NotReady, match=why):
            await asked.read()


async def test_a_reading_for_an_unknown_agent_is_a_mistake_only_if_all_nodes_answer():
    for third, error in (({}, InputError), (None, NotReady)):
        async with client({}, {}, third) as asked:
            with pytest.raises(error, match="7"):
                await asked.put("7", {"values": 1})


def test_the_state_folder_keeps_any_agents_readings_inside_it(tmp_path):
    readings = {"../up": Put({"values": 1.5}), "Zone Ä": Put({"values": [2]}, {"values": 7}), "zone ä": Put()}
    for agent in readings:
        StateFolder(tmp_path / "state").write(agent, readings[agent])
    assert StateFolder(tmp_path / "state").read([*readings, "new"]) == readings
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    for path in (tmp_path / "state").iterdir():
        path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="state"):
        StateFolder(tmp_path / "state").read(list(readings))


async def test_infinity_lifts_a_limit_and_is_no_reading():
    document = {"objective": {"kind": "average", "values": [1, 9]}, "graph": {"edges": [[0, 1]]}}
    with Plant(document | {"constraint": {"upper": [[2], [8]]}}) as plant:
        plant.wait(1)
        async with (
            TestServer(node_app(plant.nodes["0"].host, None, healthz)) as node,
            Client([str(node.make_url(""))]) as asked,
        ):
            await asked.put("0", {"constraint.upper": np.inf})
            with pytest.raises(InputError, match="too large"):
                await asked.put("0", {"values": np.array([np.inf])})
        plant.wait(3)
        assert plant.error(5) < 1e-9
