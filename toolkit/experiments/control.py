"""The step responses of proportional, integral and proportional-integral control."""

from typing import Any, NamedTuple

import numpy as np

from tickmesh.analysis.response import step_metrics
from tickmesh.api import simulate
from tickmesh.experiments.findings import Findings, Quantity, Subplot

_SOURCE = (
    'Droge, Kawashima and Egerstedt, "Continuous-time Proportional-Integral Distributed Optimization for '
    'Networked Systems"'
)
_DT = 0.01
_RULES = {"P": "proportional", "I": "dual-decomposition", "PI": "pi"}
_MEASURES = ("overshoot %", "t10", "t1", "error %")


class Column(NamedTuple):
    horizon: int
    """The time by which it is at rest, or is stopped."""
    window: int
    printed: tuple[float, float, float, float]


def line_problem() -> dict[str, Any]:
    """⅓(x₁ − x₂)² each, plus (x₁ − 1)², (x₂ − 3)² and (x₁ − 6)² in turn."""
    shared = np.array([[1, -1], [-1, 1]]) * 2 / 3
    hessian = [shared + np.diag(own) for own in ([2, 0], [0, 2], [2, 0])]
    objective = {"kind": "quadratic", "hessian": np.array(hessian), "linear": [[2, 0], [0, 6], [12, 0]]}
    return {"graph": {"kind": "path", "nodes": 3}, "objective": objective}


def ring_problem(size: int = 20) -> dict[str, Any]:
    """(xᵢ₋₁ − xᵢ)² + (xᵢ − i)² + (xᵢ − xᵢ₊₁)² for i = 1…size."""
    objective = {
        "kind": "quadratic",
        "variables": [[(i - 1) % size, i, (i + 1) % size] for i in range(size)],
        "hessian": [[[2, -2, 0], [-2, 6, -2], [0, -2, 2]]] * size,
        "linear": [[0, 2 * (i + 1), 0] for i in range(size)],
    }
    return {"graph": {"kind": "ring", "nodes": size}, "objective": objective}


def _table(number: int, title: str, problem: dict[str, Any], reduced: bool, **columns: Column) -> Findings:
    rows, subplots = [], []
    for label, (horizon, window, printed) in columns.items():
        algorithm = {"name": _RULES[label], "dt": _DT, "reduced": reduced}
        run = {"ticks": round(horizon / _DT), "tolerance": 0, "window": window}
        result = simulate(problem | {"algorithm": algorithm, "run": run})
        metrics = step_metrics(result)
        for measure, ours, theirs in zip(_MEASURES, metrics, printed, strict=True):
            assert ours is not None
            rows.append(Quantity(f"{label}: {measure}", ours, theirs))
        times = _DT * result.history.ticks
        end = int(np.searchsorted(times, 1.5 * metrics.t1))
        shown = slice(0, end, 1 + end // 1000)
        curves = {"x₁ at each agent": (times[shown], result.history.x[shown, :, 0].copy())}
        subplots.append(Subplot(_RULES[label], "x₁", dict(curves), logarithmic=False, time="time"))
    return Findings(
        title,
        f"{_SOURCE}, Table {number}",
        f"Time runs in steps of {_DT}, and I is stopped at t = {columns['I'].horizon:,}. The column for a "
        "fading gain is left out: it depends on a horizon that the paper does not give.",
        rows,
        subplots,
    )


def line() -> Findings:
    return _table(
        1,
        "Three agents on a line",
        line_problem(),
        reduced=False,
        P=Column(30, 5, (0.11, 3.54, 6.66, 43.58)),
        I=Column(80, 5, (24.24, 5.61, 15.04, 0)),
        PI=Column(60, 5, (14.95, 5.14, 13.19, 0)),
    )


def full_ring() -> Findings:
    return _table(
        2,
        "Twenty agents on a ring, each with all 20 variables",
        ring_problem(),
        reduced=False,
        P=Column(700, 100, (0.1, 120.8, 226.58, 55.4)),
        I=Column(3000, 20, (37.5, 115.28, 542.71, 0)),
        PI=Column(400, 25, (7.9, 29.78, 83.02, 0)),
    )


def reduced_ring() -> Findings:
    return _table(
        3,
        "Twenty agents on a ring, each with its own 3 variables",
        ring_problem(),
        reduced=True,
        P=Column(35, 5, (0.1, 5.2, 9.47, 57.48)),
        I=Column(60, 5, (7.12, 6.12, 12.78, 0)),
        PI=Column(50, 5, (4.51, 6.03, 12.33, 0)),
    )
