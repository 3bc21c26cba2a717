"""Average, median and stubborn consensus by total variation, on a complete graph."""

from typing import Any

import numpy as np

from tickmesh.api import simulate
from tickmesh.experiments.findings import Findings, Quantity, Subplot
from tickmesh.protocol.arrays import Floats
from tickmesh.results.result import Result

_SOURCE = (
    'Ben-Ameur, Bianchi and Jakubowicz, "Robust Consensus in Distributed Networks using Total Variation"'
)
_STAND_IN = (
    "The paper only plots its 99 readings. Readings made to have its mean (0.1271), median (0.2817) and "
    "critical λ (0.0130) stand in for them."
)
_MEAN, _MEDIAN, _CRITICAL, _HONEST_MEAN = 0.1271, 0.2817, 0.0130, 0.1284
_ADMM = {"name": "tv-admm", "rho": 0.1}
_SUBGRADIENT = {"name": "tv-subgradient", "step": {"kind": "harmonic", "scale": 0.2, "offset": 10}}


def readings() -> Floats:
    """Evenly spaced on each side of the median. The lowest alone sets the critical λ."""
    below = np.linspace(_MEAN - 98 * _CRITICAL, _MEDIAN, 50)
    steps = np.arange(1, 50)
    above = _MEDIAN + steps * (99 * _MEAN - below.sum() - 49 * _MEDIAN) / steps.sum()
    return np.concatenate([below, above])


def _run(kind: str, values: Floats, rule: dict[str, Any], penalty: float, **tables: Any) -> Result:
    return simulate(
        {
            "graph": {"kind": "complete", "nodes": len(values)},
            "objective": {"kind": kind, "values": values},
            "algorithm": rule | {"lambda": penalty},
            "run": {"ticks": 2000, "window": 5},
        }
        | tables
    )


def _disagreement(runs: dict[str, Result]) -> Subplot:
    curves = {label: (run.history.ticks, run.history.disagreement) for label, run in runs.items()}
    return Subplot("Disagreement", "max |xᵢ − mean|", dict(curves))


def _furthest(result: Result, target: float) -> float:
    return float(max(result.x[:, 0], key=lambda x: abs(x - target)))


def average() -> Findings:
    runs = {
        f"{rule['name']}, λ = 0.05": _run("average", readings(), rule, 0.05) for rule in (_ADMM, _SUBGRADIENT)
    }
    rows = [Quantity(f"{label}: worst estimate", _furthest(run, _MEAN), _MEAN) for label, run in runs.items()]
    weak = runs["tv-admm, λ = 0.005"] = _run("average", readings(), _ADMM, 0.005)
    rows.append(
        Quantity("tv-admm, λ = 0.005: lowest estimate", weak.x.min(), theory=_lowest(readings(), 0.005))
    )
    return Findings(
        "Average consensus, above and below the critical λ",
        _SOURCE,
        f"{_STAND_IN} As in the paper, tv-subgradient comes closer only as fast as its step shrinks.",
        rows,
        [_disagreement(runs)],
    )


def _lowest(values: Floats, penalty: float) -> float:
    """If the k lowest agents agree, they rest at their mean, pulled up by λ from each of the others."""
    k = np.arange(1, len(values) + 1)
    return float((np.sort(values).cumsum() / k + penalty * (len(values) - k)).min())


def median() -> Findings:
    runs = {
        "tv-admm": _run("median", readings(), _ADMM | {"rho": 0.5}, 0.5, run={"window": 10}),
        "tv-subgradient": _run("median", readings(), _SUBGRADIENT, 0.5),
    }
    means = {label: (run.history.ticks, run.history.x.mean(axis=(1, 2))) for label, run in runs.items()}
    return Findings(
        "Median consensus with λ = 0.5",
        _SOURCE,
        f"{_STAND_IN} As in the paper, tv-subgradient has not arrived after 2,000 ticks.",
        [
            Quantity(f"{label}: worst estimate", _furthest(run, _MEDIAN), _MEDIAN)
            for label, run in runs.items()
        ],
        [_disagreement(runs), Subplot("The mean estimate", "x", dict(means), logarithmic=False)],
    )


def stubborn() -> Findings:
    honest = readings() + _HONEST_MEAN - _MEAN
    rows, subplot = [], Subplot("The others' mean estimate", "x", {}, logarithmic=False)
    for value, printed in ((10, _HONEST_MEAN + 0.05), (0.16, 0.16), (-10, _HONEST_MEAN - 0.05)):
        faults = [{"kind": "stubborn", "nodes": [99]}]
        run = _run("average", np.append(honest, value), _ADMM, 0.05, faults=faults)
        worst = max(run.x[:99, 0], key=lambda x: abs(x - printed))
        rows.append(Quantity(f"tv-admm, stubborn at {value}: worst other estimate", worst, printed))
        subplot.curves[f"stubborn at {value}"] = run.history.ticks, run.history.x[:, :99].mean(axis=(1, 2))
    return Findings(
        "One stubborn agent moves the average by at most λ = 0.05",
        _SOURCE,
        "The paper only plots its readings. 99 made to have its mean of 0.1284 stand in for them.",
        rows,
        [subplot],
    )
