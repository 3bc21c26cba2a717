"""The bias of `dgd` and `diffusion` on a star of ten agents."""

import numpy as np

from tickmesh.api import simulate
from tickmesh.experiments.findings import Findings, Quantity, Subplot

_PRINTED = {  # the largest distance, and the largest excess cost
    0.2: {"dgd": (0.1785, 0.0521), "diffusion": (0.0701, 0.0085)},
    0.1: {"dgd": (0.0980, 0.0159), "diffusion": (0.0454, 0.0034)},
    0.05: {"dgd": (0.0517, 0.00448), "diffusion": (0.0266, 0.00127)},
}


def tables() -> Findings:
    i = np.arange(1.0, 11)
    hessian, linear = np.column_stack([2 / i**2, 2 / i]), np.column_stack([1 / i, 1 / i**2])
    best = linear.sum(axis=0) / hessian.sum(axis=0)
    distances, excesses, subplots = [], [], []
    for step, printed in _PRINTED.items():
        subplots.append(Subplot(f"α = {step}", "max ‖xᵢ − x*‖", {}))
        for rule, (distance, excess) in printed.items():
            result = simulate(
                {
                    "graph": {"kind": "star", "nodes": 10},
                    "weights": {"kind": "laplacian", "epsilon": 0.101},
                    "objective": {"kind": "quadratic", "hessian": hessian, "linear": linear},
                    "algorithm": {"name": rule, "step": step},
                    "run": {"window": 5},
                }
            )
            above = np.square(result.x - best) @ hessian.sum(axis=0) / 2
            distances.append(
                Quantity(f"{rule}, α = {step}: max ‖xᵢ − x*‖", result.history.error[-1], distance)
            )
            excesses.append(Quantity(f"{rule}, α = {step}: max f(xᵢ) − f*", above.max(), excess))
            subplots[-1].curves[rule] = result.history.ticks[:100], result.history.error[:100]
    return Findings(
        "The bias of a constant step, on a star",
        "the paper on two consensus-based subgradient algorithms (IFAC NecSys 2012), Tables 1 and 2",
        "The weights are I − 0.101·Lap, where the paper prints a plus. Its second graph is given only as a "
        "picture, so Tables 3 and 4 are left out.",
        distances + excesses,
        subplots,
    )
