"""A run on this machine: the coordinator in this process, and the nodes in processes or containers."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.plan import Plan
from tickmesh.coordinator.service.server import CoordinatorService
from tickmesh.deploy.local import NodeLauncher, blocks
from tickmesh.deploy.loop import allow_many_files
from tickmesh.nodes.faults import FAULTS
from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.objectives.calls import functions_in
from tickmesh.nodes.rules import RULES
from tickmesh.protocol.errors import InputError
from tickmesh.running.functions import plugins_for
from tickmesh.running.service import coordinating, on_loopback
from tickmesh.running.session import Session
from tickmesh.running.simulator import require_costs

MOST_PROCESSES = 500
_FILES_EACH, _SPARE_FILES = 2, 24
"""The fork server holds two pipes to each node, and a few files of its own."""


def check_launch(plan: Plan, hosts: int | None, here: bool = True) -> None:
    """Raise an InputError if the plan cannot run as processes, `here` on this machine or elsewhere."""
    if hosts is not None and hosts < 1:
        raise InputError(f"hosts: should be at least 1, not {hosts}.")
    if hosts is None and len(plan.topology.ids) > MOST_PROCESSES:
        raise InputError(
            f"{len(plan.topology.ids):,} agents would each get a process. Say how many to use, with --hosts."
        )
    if here:
        _check_open_files(min(hosts or len(plan.topology.ids), len(plan.topology.ids)))
    require_costs(plan)
    plugins_of(plan)


def _check_open_files(processes: int) -> None:
    limit = allow_many_files()
    if limit is not None and processes > (most := max(1, (limit - _SPARE_FILES) // _FILES_EACH)):
        raise InputError(
            f"{processes:,} processes need more than the {limit:,} open files that this system allows. "
            f"Use fewer with --hosts {most}, or raise `ulimit -n`."
        )


def plugins_of(plan: Plan) -> list[str]:
    """The files and modules from which a node must load the plan's classes."""
    classes: list[type] = [RULES[plan.rule.name], *(FAULTS[fault.spec.kind] for fault in plan.faults)]
    if plan.cost is not None:
        classes.append(OBJECTIVES[plan.scenario.objective.kind])
    plugins = plugins_for(functions_in(plan.cost))
    for cls in classes:
        if cls.__module__ == "__main__":
            raise InputError(
                f"{cls.__name__} is defined in the main script or notebook, where other processes "
                "cannot find it. Move it to a file of its own, and import that."
            )
        if cls.__module__.startswith("tickmesh_plugin_"):
            plugins.append(str(sys.modules[cls.__module__].__file__))
        elif not cls.__module__.startswith("tickmesh."):
            plugins.append(cls.__module__)
    return list(dict.fromkeys(plugins))


@asynccontextmanager
async def launched(
    session: Session,
    nodes: NodeLauncher,
    hosts: int | None = None,
    port: int = 0,
    public: str | None = None,
    killable: bool = False,
) -> AsyncIterator[CoordinatorService]:
    """Starts the coordinator and the nodes, and ends them all on the way out."""
    try:
        async with coordinating(session, on_loopback(port, public), nodes, killable) as service:
            nodes.open(
                service.url,
                service.settings.secret,
                plugins_of(session.plan),
                lambda node, status: service.act(_exited, node, status),
            )
            for agents in blocks(session.plan.topology.ids, hosts):
                nodes.start(agents)
            yield service
    finally:
        await asyncio.to_thread(nodes.close)


def _exited(clock: Clock, node: str | None, status: int) -> None:
    """The launcher knows of a death at once, so nobody waits for `evict_after`."""
    if node is None or (status and clock.view.epoch is None):
        who = "The process that starts the nodes" if node is None else f"The process of node {node}"
        clock.finish("failed", f"{who} ended with status {status}.")
    elif status:
        clock.lose_node(node, f"ended with status {status}")
