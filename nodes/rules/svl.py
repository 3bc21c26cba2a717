"""SVL: the one-exchange rule whose keys give the best worst-case rate for given curvatures and σ."""

from typing import Any, NamedTuple

import numpy as np

from tickmesh.nodes.rules.base import Block, Exchange
from tickmesh.nodes.rules.corrected import CorrectedGradientRule, CorrectedState
from tickmesh.nodes.rules.tuner import Keys, Planner
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.tables import Number, Positive

_LEAST_CONDITION = 1.001
"""The formula degenerates at κ = 1. Keys for a wider range of curvatures hold for a narrower one."""


class Svl(CorrectedGradientRule):
    """From κ = L/m and σ it finds the best rate ρ that holds on any such network. Its step α = (1 − ρ)/m
    is replaced by a searched one only if that is twice as fast.

        v = x − Wx
        x⁺ = x + βu − α∇f(x − δv) − γv
        u⁺ = u − v,  from u = 0

    Source: Sundararajan, Van Scoy and Lessard, "Analysis and Design of First-Order Distributed Optimization
    Algorithms over Time-Varying Graphs" (2019).
    """

    name = "svl"
    own_steps = False
    beta: Positive
    """β. Automatic: the one that gives that rate."""
    gamma: Number
    """γ. Automatic: 1 + β."""
    delta: Number = 1.0
    """δ."""

    def tick(self, state: CorrectedState, block: Block) -> Exchange[CorrectedState]:
        x, u = state
        heard = yield {"x": x}
        v = heard.apart("x")
        gradient = block.gradient(x - self.delta * v)
        return CorrectedState(x + self.beta * u - block.step * gradient - self.gamma * v, u - v)

    @classmethod
    def auto_beta(cls, tuner: Planner, keys: Keys) -> float:
        return svl_tuning(tuner.lower, tuner.upper, tuner.sigma).beta

    @classmethod
    def auto_gamma(cls, tuner: Planner, keys: Keys) -> Any:
        return 1 + keys["beta"]

    @classmethod
    def auto_step(cls, tuner: Planner, keys: Keys) -> float:
        """Its own step is for the worst network with this σ, so it yields to one that is twice as fast."""
        step = tuner.checked_step(keys, svl_tuning(tuner.lower, tuner.upper, tuner.sigma).step)
        if step is None:
            raise InputError("algorithm: beta, gamma or delta is too large for a step to be found.")
        return step


class SvlTuning(NamedTuple):
    """The keys that the SVL formulas give, and the worst-case rate that they guarantee."""

    rate: float
    step: float
    beta: float
    gamma: float
    delta: float


def svl_tuning(lower: float, upper: float, sigma: float) -> SvlTuning:
    """For curvatures between `lower` > 0 and `upper`, and σ < 1."""
    kappa = max(upper / lower, _LEAST_CONDITION)
    slow, fast = 1.0, (kappa - 1) / (kappa + 1)
    for _ in range(40):
        rate = (slow + fast) / 2
        if _best_beta(kappa, rate)[1] >= sigma**2:
            slow = rate
        else:
            fast = rate
        if slow - fast < 1e-7 * (1 - slow):
            break
    beta = _best_beta(kappa, slow)[0]
    return SvlTuning(slow, (1 - slow) * kappa / upper, beta, 1 + beta, 1.0)


def _best_beta(kappa: float, rate: float) -> tuple[float, float]:
    """The β that bears the largest σ at this rate, and that σ², from a grid that is refined twice."""
    first, last = (1 - rate) * (kappa + 1) / 2, 1 - rate**2
    for _ in range(3):
        betas = np.linspace(first, last, 101)
        bearable = _largest_sigma_squared(kappa, rate, betas[1:-1])
        best = int(bearable.argmax())
        first, last = betas[best], betas[best + 2]
    return float(betas[best + 1]), float(bearable[best])


def _largest_sigma_squared(kappa: float, rho: float, beta: Floats) -> Floats:
    eta, square = 1 + rho - kappa * (1 - rho), rho**2
    with np.errstate(all="ignore"):
        first = (beta - 1 + square) / (beta - 1 + rho)
        second = (2 - eta - 2 * beta) / (2 * square * beta - (1 - square) * eta)
        third = ((2 * square + eta) * beta - (1 - square) * eta) / (
            (1 + rho) * (eta - 2 * eta * rho + 2 * square) - (2 * square + eta) * beta
        )
        return np.nan_to_num(square * first * second * third, nan=0.0, posinf=0.0)
