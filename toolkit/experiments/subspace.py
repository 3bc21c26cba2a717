"""Four agents whose estimates must lie in a plane."""

from typing import Any

import numpy as np

from tickmesh.api import simulate
from tickmesh.experiments.findings import Findings, Quantity, Subplot
from tickmesh.nodes.objectives import Objective, PerAgent
from tickmesh.protocol.arrays import Floats

_BASIS = np.array([[1.0, 1], [2, 1], [3, 2], [4, 2]])
_EXACT = "gradient-projection extra nids exact-diffusion diging augdgm udig uextra svl acc-dngd"


class Rippled(Objective):
    """a(x − b)² − cos x."""

    kind = "rippled-quadratic"
    a: PerAgent
    b: PerAgent

    def gradient(self, x: Floats) -> Floats:
        return 2 * self.a * (x - self.b) + np.sin(x)

    def curvature(self) -> tuple[Floats, Floats]:
        return 2 * self.a[:, 0] - 1, 2 * self.a[:, 0] + 1


def _scenario(rule: str, step: float = 0.012, sigma: float = 0.19) -> dict[str, Any]:
    projector = _BASIS @ np.linalg.pinv(_BASIS)
    return {
        "graph": {"kind": "complete", "nodes": 4},
        "weights": {"kind": "matrix", "values": projector + sigma * (np.eye(4) - projector)},
        "objective": Rippled.parse({"a": [3, 7, 2, 4], "b": [-2, -1, 5, 12]}),
        "constraint": {"basis": _BASIS},
        "algorithm": {"name": rule, "step": step},
        "run": {"ticks": 3000, "tolerance": 0, "window": 20},
    }


def example() -> Findings:
    runs = {rule: simulate(_scenario(rule)) for rule in [*_EXACT.split(), "dgd", "diffusion"]}
    best = runs["gradient-projection"].x
    rows = [Quantity(f"x* of agent {agent}", x) for agent, x in enumerate(best[:, 0])]
    subplot = Subplot("α = 0.012, σ = 0.19", "max |xᵢ − xᵢ*|", {})
    for rule, run in runs.items():
        subplot.curves[rule] = run.history.ticks[:50], run.history.error[:50]
        if rule != "gradient-projection":
            theory = 0.0 if rule in _EXACT.split() else None
            rows.append(Quantity(f"{rule}: ‖x − x*‖", float(np.linalg.norm(run.x - best)), theory=theory))
    for sigma, step, printed in ((0.19, 0.05, 0.7), (0.19, 0.12, 1.5), (0.63, 0.05, 1.8), (0.63, 0.12, 3.1)):
        bias = np.linalg.norm(simulate(_scenario("diffusion", step, sigma)).x - best)
        rows.append(Quantity(f"diffusion, σ = {sigma}, α = {step}: ‖x − x*‖", float(bias), printed))
    return Findings(
        "Optimisation over a subspace",
        '"Robustness and Convergence Analysis of First-Order Distributed Optimization Algorithms over '
        'Subspace Constraints", Sections III-A and V',
        "The paper does not give its two weight matrices. W = P + σ(I − P) with its values of σ stands in, "
        "so the biases can differ from the printed ones.",
        rows,
        [subplot],
    )
