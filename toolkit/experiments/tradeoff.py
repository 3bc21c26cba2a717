"""DGCG on ten zones of a building, as θ, the schedule and the momentum vary."""

from typing import Any

import numpy as np

from tickmesh.api import simulate
from tickmesh.experiments.findings import Findings, Quantity, Subplot
from tickmesh.planning.planner import make_plan
from tickmesh.planning.sources import scenario
from tickmesh.protocol.arrays import Floats
from tickmesh.results.result import Result

_SOURCE = 'Jiang, Mukherjee and Sarkar, "On Consensus-Disagreement Tradeoff in Distributed Optimization"'
_STAND_IN = (
    "The paper gives plots only, and no temperatures or weights. Ten made-up zones in three comfort groups, "
    "with c = h = 1 and Metropolis weights, stand in; theory is the closed form for them."
)
_MIXED_AIR, _CURVATURE = 55.0, 4.0
_DISCHARGE = np.array([62.0, 62.5, 63.0, 62.2, 70.0, 70.4, 69.5, 78.0, 78.6, 77.5])
_OWN_BEST = (_MIXED_AIR + _DISCHARGE) / 2
_HARMONIC = {"kind": "harmonic", "scale": 1, "offset": 10}
_THETAS = (0.01, 0.1, 0.5)


class _Building:
    def __init__(self, graph: dict[str, Any]) -> None:
        objective = {"kind": "hvac", "mixed_air": _MIXED_AIR, "discharge": _DISCHARGE}
        self._tables = {"graph": graph | {"nodes": 10}, "objective": objective}
        plan = make_plan(scenario(self._tables, algorithm={"name": "gossip"}))
        weights = plan.configure(plan.topology, plan.curvature).weights
        self._coupling = np.eye(10) - weights.matrix(plan.topology).toarray()

    def run(self, theta: float, step: object, momentum: float = 0.0, ticks: int = 2000) -> Result:
        algorithm = {"name": "dgcg", "theta": theta, "step": step, "momentum": momentum}
        run = {"ticks": ticks, "tolerance": 0, "window": 10}
        return simulate(self._tables | {"algorithm": algorithm, "run": run})

    def _hessian(self, theta: float) -> Floats:
        hessian: Floats = theta * _CURVATURE * np.eye(10) + (1 - theta) * self._coupling
        return hessian

    def limit(self, theta: float) -> Floats:
        """Where θg + (1 − θ)(I − W)x = 0."""
        return np.linalg.solve(self._hessian(theta), theta * _CURVATURE * _OWN_BEST).astype(float)

    def gap(self, theta: float, result: Result) -> tuple[Floats, Floats]:
        """The ticks, and J − J* as a share of what it was at the start."""
        offset = result.history.x[:, :, 0] - self.limit(theta)
        gap = ((offset @ self._hessian(theta)) * offset).sum(axis=1)
        return result.history.ticks.astype(float), gap / gap[0]

    def schedules(self, step: float) -> list[Subplot]:
        return [
            Subplot(title, "J − J*, relative", {f"θ = {t}": self.gap(t, self.run(t, one)) for t in _THETAS})
            for title, one in ((f"α = {step}", step), ("α = 1/(k + 10)", _HARMONIC))
        ]

    def spreads(self, thetas: tuple[float, ...]) -> tuple[list[Quantity], Subplot]:
        rows, subplot = [], Subplot("The zones' estimates, α = 0.3", "°F", {}, logarithmic=False)
        for theta in thetas:
            result = self.run(theta, 0.3)
            theory = float(np.ptp(self.limit(theta)))
            rows.append(Quantity(f"θ = {theta}: spread of the estimates", np.ptp(result.x), theory=theory))
            subplot.curves[f"θ = {theta}"] = result.history.ticks[1:60], result.history.x[1:60, :, 0]
        return rows, subplot


def complete() -> Findings:
    building = _Building({"kind": "complete"})
    rows, estimates = building.spreads(_THETAS)
    gap = building.gap(0.01, building.run(0.01, 0.3, ticks=100))[1][-1]
    promised = (1 - 0.3 * (0.01 * _CURVATURE + 0.99 / 2)) ** 100
    slowest = (1 - 0.3 * 0.01 * _CURVATURE) ** 200
    rows.append(Quantity("θ = 0.01, α = 0.3: J − J* left after 100 ticks", gap, promised, slowest))
    return Findings(
        "DGCG on a complete graph",
        _SOURCE,
        f"{_STAND_IN} The last row's printed value is the paper's bound (1 − αĤ)ᵏ, which does not hold: the "
        "estimates close in by 1 − αθm a tick.",
        rows,
        [*building.schedules(0.01), estimates],
    )


def clusters() -> Findings:
    building = _Building({"kind": "clusters", "clusters": [4, 3, 3]})
    rows, estimates = building.spreads(_THETAS[:2])
    variants = Subplot("Momentum, θ = 0.1", "J − J*, relative", {})
    for schedule, step in (("α = 0.007", 0.007), ("α = 1/(k + 10)", _HARMONIC)):
        for momentum in (0.0, 0.95):
            label = f"{schedule}, momentum {momentum:g}"
            curve = variants.curves[label] = building.gap(0.1, building.run(0.1, step, momentum, 1000))
            rows.append(Quantity(f"θ = 0.1, {label}: J − J* left after 1,000 ticks", curve[1][-1]))
    return Findings(
        "DGCG on three clusters",
        _SOURCE,
        f"{_STAND_IN} In the paper, a constant step with momentum does best, and a diminishing one without "
        "does worst.",
        rows,
        [*building.schedules(0.007), estimates, variants],
    )
