"""The zones' agents: their scenario, their nodes, and their agreement."""

import asyncio
import itertools
import math
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

from tickmesh.connect.majority import MajorityReader
from tickmesh.connect.points import Site
from tickmesh.connect.survey import Keys
from tickmesh.deploy.bundle import PORT
from tickmesh.deploy.tls import client_context
from tickmesh.embedded.coordinator import Coordinator
from tickmesh.embedded.node import Node
from tickmesh.hvac.building import WINDOW
from tickmesh.hvac.network import neighbourly
from tickmesh.nodes.addresses import service_url
from tickmesh.nodes.agreement import majority, settling
from tickmesh.nodes.client import Client
from tickmesh.nodes.http_client import NodeHttpClient, NotReady
from tickmesh.nodes.objectives.hvac_physical import HvacPhysical
from tickmesh.output.toml_text import as_toml
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.credentials import new_secret
from tickmesh.protocol.errors import InputError, counted
from tickmesh.protocol.scenario import Scenario

_RHO, _LAMBDA = 0.05, 0.1
"""For a mean box of 1 kg/s, to which the costs are scaled."""
_TICKS, _LONGEST_PERIOD = 250, 0.1
"""An interval has at least so many ticks."""


def _period(site: Site) -> float:
    return min(site.interval / _TICKS, _LONGEST_PERIOD)


def scenario_of(site: Site) -> dict[str, Any]:
    """No agent has a cost until it is given readings, so one that restarts cannot pull the others astray."""
    zones, handler = list(site.zones), site.air_handler
    silence = min(max(0.4 * site.interval, 2.0), 10.0)  # the rest should agree again in the same interval
    blank = dict.fromkeys(("discharge", "mixed_air", "warmest_mix", "supply_air"), handler.low)
    blank |= {"temperature": site.comfort.cooling, "load": 0.0, "min_flow": 1.0, "max_flow": 1.0}
    rule: dict[str, object] = {"name": site.agents.rule, "rho": _RHO}
    if site.agents.rule != "admm":
        rule["lambda"] = site.agents.lambda_ or _LAMBDA
    return {
        "description": "Zones agree on the supply-air temperature, from what `tickmesh connect` reads.",
        "unit": "°C",
        "graph": {"nodes": zones, "edges": site.agents.links or neighbourly(zones)},
        "objective": {"kind": HvacPhysical.kind, "importance": 0.0, "low": handler.low, "high": handler.high}
        | blank,
        "algorithm": rule,
        "run": {"ticks": "unlimited", "period": _period(site), "window": 50, "start": handler.low}
        | {"evict_after": silence, "heal_after": silence},
    }


def checked_scenario(site: Site) -> str:
    """As TOML. Raises an InputError if it cannot run, as when the links leave a zone apart."""
    make_plan(Scenario.parse(document := scenario_of(site)))
    return as_toml(document)


def node_urls(site: Site, tls: bool = False) -> dict[str, str]:
    """By zone. `tls` is for an address without a scheme."""
    urls = {}
    for name, zone in site.zones.items():
        if zone.node:
            secure = zone.node.lower().startswith("https://") if "://" in zone.node else tls
            urls[name] = service_url(zone.node, f"zones.{name}.node", PORT, secure)
    if len({url.partition(":")[0] for url in urls.values()}) > 1:
        raise InputError(
            "zones: some nodes have https and some not. A run has TLS on every link, or on none."
        )
    return urls


class Zones:
    def __init__(self, site: Site, client: Client | MajorityReader, homes: Mapping[str, Client]) -> None:
        """`client` reads all nodes. `homes` has one for each zone's node, which need not search for it."""
        self._site, self._client, self._homes = site, client, homes
        stated = {key: value for key, value in scenario_of(site)["objective"].items() if key != "kind"}
        stated |= {"preheat": 0.0, "foresight": 0.0}
        self._blank = {key: rows.item() for key, rows in HvacPhysical.parse(stated).per_agent().items()}
        """Every key is always put, since a node that has restarted has a doubt until none is lacking."""

    async def tell(self, costs: Mapping[str, Keys]) -> dict[str, str]:
        """Returns the zones whose agents did not take their costs, and why."""
        failures = {}

        async def put(zone: str) -> None:
            try:
                async with asyncio.timeout(self._site.interval / 2):
                    await self._homes[zone].put(zone, self._blank | costs[zone])
            except TimeoutError:
                failures[zone] = "its agent does not answer"
            except (InputError, NotReady) as error:
                failures[zone] = f"its agent took no readings: {str(error).rstrip('.')}"

        await asyncio.gather(*map(put, costs))
        return failures

    async def agreement(self, costs: Mapping[str, Keys], heard: Collection[str]) -> float | str:
        """The set-point at which the agents come to rest within an interval, or why there is none.

        Of all zones, more than half must be among those that agree and among those `heard`.
        """
        site, before, why = self._site, math.nan, "the agents do not answer"
        quorum = majority(len(site.zones))
        with suppress(TimeoutError):
            async with asyncio.timeout(site.interval):
                for look in itertools.count():
                    # A node that has restarted holds everybody up until it is given its readings again.
                    again = costs if look > 1 and math.isnan(before) else {}
                    await asyncio.gather(asyncio.sleep(WINDOW * _period(site)), self.tell(again))
                    try:
                        agreed = await self._client.read()
                    except (InputError, NotReady) as error:
                        before, why = math.nan, str(error).rstrip(".")
                        continue
                    value, count = float(agreed.value[0]), len(set(heard).intersection(agreed.agents))
                    offsets = np.zeros(count)  # the client has checked that these zones are together
                    found = settling(offsets, value - before, site.agents.tolerance, quorum)
                    if not found.has_quorum:
                        value, why = math.nan, f"only {count} of {counted(len(site.zones), 'zone')} agree"
                    elif found.at_rest:
                        return value
                    else:
                        why = "the agents are still moving"
                    before = value
        return f"there is no agreement: {why}"


@asynccontextmanager
async def zones_of(site: Site, token: str | None, ca: Path | None) -> AsyncIterator[Zones]:
    """Where the points file names no nodes, the agents run here."""
    async with AsyncExitStack() as stack:
        if not (urls := node_urls(site, tls=ca is not None)):
            token = new_secret()  # or any user of this machine could steer the building
            urls = dict.fromkeys(site.zones, await stack.enter_async_context(_own_node(site, token)))
        nodes = list(dict.fromkeys(urls.values()))
        tls = client_context(ca) if nodes[0].startswith("https") else None
        max_age = min(max(site.interval / 5, 1.0), 5.0)  # it is also how long a lost node holds up a look

        async def client(*of: str) -> Client:
            made = Client(of, token, site.agents.tolerance, max_age, quorum=1, tls=tls)
            return await stack.enter_async_context(made)

        clients = {url: await client(url) for url in nodes}
        reader: Client | MajorityReader
        if site.agents.rule == "admm":
            reader = await client(*nodes)
        else:
            http = NodeHttpClient(token, aiohttp.ClientTimeout(max_age), tls)
            await stack.enter_async_context(aclosing(http))
            reader = MajorityReader(http, nodes, site.agents.tolerance, max_age)
        yield Zones(site, reader, {zone: clients[url] for zone, url in urls.items()})


@asynccontextmanager
async def _own_node(site: Site, secret: str) -> AsyncIterator[str]:
    """A coordinator, and one node for all zones, in this process."""
    async with (
        Coordinator(scenario_of(site), token=secret) as coordinator,
        Node(coordinator.url, site.zones, token=secret, host="127.0.0.1", patience=math.inf) as node,
    ):
        await node.started()
        yield node.url
