"""The trade between one shared set-point and one for each zone, as `dgcg` sets it with θ.

The case is that of Jiang, Mukherjee and Sarkar, "On Consensus-Disagreement Tradeoff in Distributed
Optimization". They give no zones' data, so the built-in zones are those of the `hvac` example.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from tickmesh.api import simulate
from tickmesh.hvac.log import Log
from tickmesh.nodes.objectives.hvac import Hvac
from tickmesh.planning.planner import make_plan
from tickmesh.planning.sources import read_scenario, scenario
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.scenarios import built_in

THETAS = (1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
GATEWAY = 0.01
"""The weight of a link between clusters, as a share of one inside."""


class SweptZones(NamedTuple):
    names: list[str]
    discharge: Floats
    """A row for each zone, and a column for each time at which all were read."""
    mixed_air: float
    cooling: float
    heating: float
    unit: str


def example_zones(settings: Sequence[str] = ()) -> SweptZones:
    cost = Hvac.parse(read_scenario(built_in("hvac"), settings).objective.params, "objective")
    if cost.mixed_air.size * cost.cooling.size * cost.heating.size > 1 or not cost.cooling + cost.heating:
        raise InputError("objective: --sweep needs one mixed_air, cooling and heating for all zones.")
    names = [str(number) for number in range(len(cost.discharge))]
    return SweptZones(
        names, cost.discharge, cost.mixed_air.item(), cost.cooling.item(), cost.heating.item(), "F"
    )


def logged_zones(log: Log) -> SweptZones:
    whole = log.fan & ~np.isnan(log.mixed_air) & ~np.isnan(log.discharge).any(axis=0)
    if not whole.any():
        raise InputError("--sweep: the log has no row with the fan on and a reading for every zone.")
    points, mixed_air = log.points, float(log.mixed_air[whole].mean())
    return SweptZones(
        list(points.zones), log.discharge[:, whole], mixed_air, points.cooling, points.heating, log.unit
    )


def find_clusters(profiles: Floats, count: int | None = None) -> list[list[int]]:
    """Rows that are alike, coldest first, by Ward's method. By default it cuts where merging leaps most."""
    if count is not None and count > len(profiles):
        raise InputError(f"--clusters: {counted(len(profiles), 'zone')} cannot form {count} clusters.")
    labels = np.arange(len(profiles)) % (count or 1)
    if len(profiles) > 2 and np.ptp(profiles, axis=0).any():
        tree = linkage(profiles, "ward")
        heights = tree[:, 2] + 0.05 * tree[-1, 2]  # so that two equal zones are not the largest leap
        count = count or len(heights) - int(np.argmax(heights[1:] / heights[:-1]))
        labels = cut_tree(tree, n_clusters=count)[:, 0]
    clusters = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return sorted(clusters, key=lambda rows: profiles[rows].mean())


class Compromise(NamedTuple):
    theta: float
    supply_air: Floats
    error: float
    """The largest distance from the solution of θg + (1 − θ)(I − W)x = 0."""
    ticks: int


@dataclass(frozen=True)
class Sweep:
    unit: str
    clusters: list[list[str]]
    graphs: dict[str, list[Compromise]]
    """Each point has the zones in the order of the clusters."""

    @property
    def zones(self) -> list[str]:
        return [zone for cluster in self.clusters for zone in cluster]

    def to_dict(self) -> dict[str, Any]:
        def entry(point: Compromise) -> dict[str, Any]:
            return point._asdict() | {
                "supply_air": dict(zip(self.zones, point.supply_air.tolist(), strict=True))
            }

        graphs = {graph: list(map(entry, points)) for graph, points in self.graphs.items()}
        return {"unit": self.unit, "clusters": self.clusters, "graphs": graphs}

    def sheet(self) -> tuple[list[str], list[list[object]]]:
        return ["graph", "theta", "error", *self.zones], [
            [graph, point.theta, point.error, *point.supply_air.tolist()]
            for graph, points in self.graphs.items()
            for point in points
        ]


def sweep(zones: SweptZones, clusters: int | None = None) -> Sweep:
    found = find_clusters(zones.discharge, clusters)
    order = [row for cluster in found for row in cluster]
    names = [zones.names[row] for row in order]
    objective: dict[str, Any] = {"kind": Hvac.kind, "discharge": zones.discharge[order].mean(axis=1)}
    objective |= {"mixed_air": zones.mixed_air, "cooling": zones.cooling, "heating": zones.heating}
    graphs: dict[str, dict[str, Any]] = {
        "complete": {"kind": "complete", "nodes": names},
        "clusters": {
            "kind": "clusters",
            "nodes": names,
            "clusters": list(map(len, found)),
            "gateway": GATEWAY,
        },
    }
    return Sweep(
        zones.unit,
        [[zones.names[row] for row in cluster] for cluster in found],
        {name: [_settle(graph, objective, theta) for theta in THETAS] for name, graph in graphs.items()},
    )


def _settle(graph: dict[str, Any], objective: dict[str, Any], theta: float) -> Compromise:
    """The heavy ball's best step and momentum take √κ ticks, where a plain step would take κ."""
    bend = 2 * (objective["cooling"] + objective["heating"])
    flattest, steepest = np.sqrt(theta * bend), np.sqrt(theta * bend + 2 * (1 - theta))
    rate = (steepest - flattest) / (steepest + flattest)
    rule = {"name": "dgcg", "theta": theta, "step": 4 / (steepest + flattest) ** 2, "momentum": rate**2}
    ticks = int(np.ceil(15 * steepest / flattest))
    tables = scenario(graph=graph, objective=objective, algorithm=rule, run={"ticks": ticks, "tolerance": 0})
    result, plan = simulate(tables), make_plan(tables)
    weights = plan.configure(plan.topology, plan.curvature).weights.matrix(plan.topology).toarray()
    pull = 2 * (objective["cooling"] * objective["mixed_air"] + objective["heating"] * objective["discharge"])
    identity = np.eye(len(pull))
    solution = np.linalg.solve(theta * bend * identity + (1 - theta) * (identity - weights), theta * pull)
    x = result.x[:, 0]
    return Compromise(theta, x, float(np.abs(x - solution).max()), result.ticks)
