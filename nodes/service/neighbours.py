"""`PUT /neighbours`: a controller in another process gives one of a node's agents other links."""

import asyncio

from aiohttp import web
from pydantic import TypeAdapter, ValidationError

from tickmesh.nodes.http_client import NotReady
from tickmesh.nodes.service.api import HOST
from tickmesh.nodes.service.inputs import Inputs
from tickmesh.protocol import credentials, limits
from tickmesh.protocol.errors import InputError, agents_named, unknown
from tickmesh.protocol.ids import checked_ids

_PATIENCE = 30.0


def _refusal(status: int, error: str) -> web.Response:
    return web.json_response({"error": error}, status=status)


async def put_neighbours(inputs: Inputs, credential: str | None, request: web.Request) -> web.Response:
    """The coordinator holds the node's credential to its limits, so the caller's must be no weaker."""
    agents = request.app[HOST].agents
    if credential and not credentials.is_genuine(credentials.bearer(request.headers), credential):
        return _refusal(403, "this node holds the run's secret, and only that changes its links.")
    agent = request.query.get("agent", agents[0] if len(agents) == 1 else None)
    if agent is None:
        return _refusal(400, f"this node hosts {agents_named(agents)}. Say which, with ?agent=ID.")
    if agent not in agents:
        return _refusal(404, unknown("agent", agent[: limits.ID_LENGTH], agents[:1000]))
    try:
        listed = TypeAdapter(list[str | int]).validate_json(await request.read(), strict=True)
        async with asyncio.timeout(_PATIENCE):
            await inputs.link(agent, neighbours := checked_ids("neighbours", listed))
    except ValidationError:
        return _refusal(400, 'the body should be a list of ids, as in ["north", "east"].')
    except InputError as error:
        return _refusal(400, str(error))
    except NotReady as error:
        return _refusal(409, str(error))
    except TimeoutError:
        return _refusal(504, f"the coordinator has not confirmed it within {_PATIENCE:g} s. Try again.")
    return web.json_response({"agent": agent, "neighbours": neighbours})
