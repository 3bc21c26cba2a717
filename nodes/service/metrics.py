"""A node's Prometheus metrics. The client library is loaded by the first scrape, so a node stays small."""

import asyncio
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aiohttp import web

from tickmesh.nodes.host.health import health, is_ready
from tickmesh.nodes.host.host import Host

if TYPE_CHECKING:
    from prometheus_client import Metric

_COUNTERS = {
    "messages": ("messages", "Messages that this node's agents sent to neighbours."),
    "bytes": ("sent_bytes", "Bytes sent to other nodes."),
    "late": ("late_messages", "Messages that missed the deadline."),
    "refused": ("refused_messages", "Malformed, replayed or wrongly sized messages that were dropped."),
}


class NodeMetrics:
    """A Prometheus collector for one host, and the handler of `GET /metrics`."""

    def __init__(self, host: Host) -> None:
        self._host = host

    async def serve(self, request: web.Request) -> web.Response:
        from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

        return web.Response(body=generate_latest(self), headers={"Content-Type": CONTENT_TYPE_LATEST})

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        host = self._host
        about = GaugeMetricFamily("tickmesh_node_agents", "Agents that this node hosts.", labels=["node"])
        about.add_metric(host.agents[:1], len(host.agents))
        yield about
        yield CounterMetricFamily("tickmesh_node_ticks", "Ticks that it has run.", host.ticks)
        if host.engine is not None:
            yield GaugeMetricFamily("tickmesh_node_tick", "The tick that it is at.", host.engine.tick)
            yield GaugeMetricFamily("tickmesh_node_epoch", "Its epoch.", host.engine.assign.epoch)
        view = health(host, asyncio.get_running_loop().time())
        gauges = {
            "age_seconds": ("Time since its last tick.", view["age"]),
            "coordinator": ("1 if it hears the coordinator.", view["coordinator"]),
            "silent_neighbours": ("Neighbours that it does not hear.", len(view["silent"])),
            "ready": ("1 if GET /ready says yes.", is_ready(view)),
        }
        for name, (meaning, value) in gauges.items():
            if value is not None:
                yield GaugeMetricFamily(f"tickmesh_node_{name}", meaning, float(value))
        if host.sample is not None:
            yield GaugeMetricFamily(
                "tickmesh_node_ledger_debt", "The most that a link owed at the last sample.", host.sample.debt
            )
        for key, (name, meaning) in _COUNTERS.items():
            yield CounterMetricFamily(f"tickmesh_node_{name}", meaning, host.counts[key])
        waited = CounterMetricFamily(
            "tickmesh_node_wait_seconds",
            "Time spent waiting for each neighbouring node.",
            labels=["neighbour"],
        )
        peers = [peer.name for peer in host.engine.assign.peers] if host.engine else []
        for peer, seconds in (dict.fromkeys(peers, 0.0) | host.waited).items():
            waited.add_metric([peer], seconds)
        yield waited
