"""Networks of agents that optimise together: one rule, simulated or deployed.

The names in `__all__` are the public API. They load on first use, so that a node imports only what it runs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickmesh.analysis.response import step_metrics
    from tickmesh.api import (
        Interrupted,
        certify,
        compare,
        inspect,
        run,
        run_async,
        simulate,
        simulate_async,
        tune,
    )
    from tickmesh.embedded.coordinator import Coordinator
    from tickmesh.embedded.node import Node
    from tickmesh.nodes.client import Client
    from tickmesh.nodes.faults import Behaviour, Sending
    from tickmesh.nodes.http_client import NotReady
    from tickmesh.nodes.objectives.base import Objective, PerAgent
    from tickmesh.nodes.objectives.calls import function
    from tickmesh.nodes.rules.base import Block, Estimate, Exchange, Heard, PerLink, Rule, Some, Step
    from tickmesh.nodes.rules.tuner import Tuner
    from tickmesh.nodes.trust import Agreed
    from tickmesh.planning.sources import scenario
    from tickmesh.protocol.errors import InputError, TickmeshError
    from tickmesh.protocol.scenario import Scenario
    from tickmesh.results.history import History
    from tickmesh.results.records import load
    from tickmesh.results.result import Result

__all__ = [
    "Agreed",
    "Behaviour",
    "Block",
    "Client",
    "Coordinator",
    "Estimate",
    "Exchange",
    "Heard",
    "History",
    "InputError",
    "Interrupted",
    "Node",
    "NotReady",
    "Objective",
    "PerAgent",
    "PerLink",
    "Result",
    "Rule",
    "Scenario",
    "Sending",
    "Some",
    "Step",
    "TickmeshError",
    "Tuner",
    "certify",
    "compare",
    "function",
    "inspect",
    "load",
    "run",
    "run_async",
    "scenario",
    "simulate",
    "simulate_async",
    "step_metrics",
    "tune",
]

_HOMES = {
    "api": "Interrupted certify compare inspect run run_async simulate simulate_async tune",
    "embedded.coordinator": "Coordinator",
    "embedded.node": "Node",
    "nodes.client": "Client",
    "nodes.http_client": "NotReady",
    "nodes.faults": "Behaviour Sending",
    "nodes.objectives.base": "Objective PerAgent",
    "nodes.objectives.calls": "function",
    "nodes.rules.base": "Block Estimate Exchange Heard PerLink Rule Some Step",
    "nodes.rules.tuner": "Tuner",
    "nodes.trust": "Agreed",
    "protocol.errors": "InputError TickmeshError",
    "protocol.scenario": "Scenario",
    "results.records": "load",
    "analysis.response": "step_metrics",
    "results.history": "History",
    "results.result": "Result",
    "planning.sources": "scenario",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tickmesh")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"tickmesh.{module}"), name)
    raise AttributeError(f"module 'tickmesh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
