"""Three ways to bound a linear rule's rate and noise gain, and the choice among them."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise, product
from math import ceil, floor, log, log10, sqrt
from typing import Literal

import numpy as np

from tickmesh.analysis.programs import STORAGE_DEGREE, Inequality, nodes, noise_gain, proves
from tickmesh.analysis.realisation import minimal, remembering
from tickmesh.nodes.rules import Rule
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import TickmeshError
from tickmesh.tuning.networks import Networks
from tickmesh.tuning.probe import (
    MOST_STATES,
    Communication,
    NotLinear,
    StateSpace,
    communication,
    probe,
    with_one_step,
)
from tickmesh.tuning.problem import Problem

Method = Literal["exact", "agents", "modes"]
Progress = Callable[[str], None]

ORDERS, QUICK_ORDERS = (32, 60), (20, 32)
"""The order of P up to which the program over agents is preferred, and up to which it is possible."""
ACCURACY = 0.004
_INTERVALS, _POINTS = 14, 40
"""A spectrum with few distinct values is taken point by point, and any other in intervals."""
_HIGHEST_DEGREE = 6
SLOWEST = 1e-10
"""A rate that is nearer to 1 than this cannot be told from 1."""


class Uncertifiable(TickmeshError):
    """Its text is a clause that says why."""


class Proof:
    method: Method

    def __init__(self, rule: Rule, problem: Problem) -> None:
        self.rule, self.problem = rule, problem
        self.lower, self.upper = problem.bounds
        self.noisy = True
        """Noise enters the state, and only the state, wherever a gradient does."""

    def _system(self, networks: Networks) -> StateSpace:
        probed = probe(self.rule, networks)
        if not probed.b.shape[2]:  # a rule that ignores costs: give the programs an idle input
            count, states, agents = *probed.b.shape[:2], networks.size
            idle = np.zeros((count, states + agents, agents))
            probed = probed._replace(
                b=idle[:, :states], c=idle[:, :states].swapaxes(1, 2), d=idle[:, states:]
            )
        system = remembering(probed)
        self.noisy = system is probed and not system.d.any()
        return minimal(system)

    @property
    def floor(self) -> float:
        """The worst rate found on quadratics within the bounds. No valid rate is lower."""
        raise NotImplementedError

    def parts(self, noisy: bool) -> list[Inequality]:
        raise NotImplementedError

    def rate(self, progress: Progress, accuracy: float = ACCURACY) -> float | None:
        """The least rate that can be proved, to a share `accuracy` of its distance from 1."""
        if self.floor >= 1 - SLOWEST:
            return None
        parts = self.parts(noisy=False)
        proved, refuted = 0.0, 1 - self.floor  # as distances from 1

        def attempt(distance: float) -> None:
            nonlocal proved, refuted
            progress(f"trying the rate {1 - distance:.9g}")
            proved, refuted = (distance, refuted) if proves(parts, 1 - distance) else (proved, distance)

        for share in (1 - accuracy, 0.9, 0.01):
            if not proved:
                attempt(share * (1 - self.floor))
        while proved and refuted - proved > max(1.01 * accuracy * refuted, SLOWEST):
            attempt(sqrt(proved * refuted))
        return _shortened(1 - proved) if proved else None

    def gain(self) -> float | None:
        parts = self.parts(noisy=True)
        return noise_gain(parts, len(self.lower) if self.method == "modes" else 1) if self.noisy else None


def _shortened(rate: float) -> float:
    """Rounded up, to five digits of its distance from 1."""
    digits = min(15, 4 - floor(log10(1 - rate)))
    return float(ceil(rate * 10**digits) / 10**digits)


def _radius(maps: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(maps)).max(initial=0))


class OverAgents(Proof):
    """The programs for the network as it is, with each agent's own bounds and step."""

    method: Method = "agents"

    @cached_property
    def system(self) -> StateSpace:
        return self._system(Networks.whole([self.problem.mixing]))

    @cached_property
    def floor(self) -> float:
        loose = np.flatnonzero(self.lower < self.upper)
        if len(loose) <= 6:
            stiff = np.array(list(product([False, True], repeat=len(loose))), dtype=bool)
        else:
            stiff = np.random.default_rng(0).random((64, len(loose))) < np.linspace(0, 1, 64)[:, None]
        corners = np.tile(self.lower, (len(stiff), 1))
        corners[:, loose] = np.where(stiff, self.upper[loose], self.lower[loose])
        return _radius(self.system.closed(corners))

    def parts(self, noisy: bool) -> list[Inequality]:
        return [Inequality(self.system, self.lower, self.upper, noisy)]


class Exact(OverAgents):
    """Where each agent's bounds coincide, the costs are known, and both programs have closed forms."""

    method: Method = "exact"

    def rate(self, progress: Progress, accuracy: float = ACCURACY) -> float | None:
        return _shortened(self.floor + 1e-13) if self.floor < 1 - SLOWEST else None

    def gain(self) -> float | None:
        from scipy.linalg import solve_discrete_lyapunov

        closed, noise, output = (
            self.system.closed(self.lower[None])[0],
            self.system.b[0],
            self.system.output[0],
        )
        if not self.noisy or not noise.any():
            return 0.0 if self.noisy else None
        covariance = solve_discrete_lyapunov(closed, noise @ noise.T, method="bilinear")
        return sqrt(np.trace(output @ covariance @ output.T))


class OverModes(Proof):
    """Programs of fixed size, from the ends of the spectrum and the widest of the agents' bounds."""

    method: Method = "modes"

    def __init__(self, rule: Rule, problem: Problem, how: Communication) -> None:
        super().__init__(rule, problem)
        self._coupling = problem.laplacian if "gap" in how.uses else problem.mixing
        self._widest = np.array([self.lower.min()]), np.array([self.upper.max()])

    @cached_property
    def floor(self) -> float:
        least, greatest, values = self._coupling.spectrum
        groups = [np.zeros(1), np.array([least, greatest]) if values is None else values]
        systems = [self._system(Networks.modes(group)) for group in groups if len(group)]
        return max(_radius(system.closed(bound[None])) for system in systems for bound in self._widest)

    def _intervals(self) -> list[tuple[float, float, int]]:
        """The ends of each, and its number of modes if that is known."""
        least, greatest, values = self._coupling.spectrum
        count = min(_INTERVALS, 1 + int(log(greatest / least, 1.5)))
        edges = np.geomspace(least, greatest, count + 1)
        if values is None:
            return [(low, high, 0) for low, high in pairwise(edges)]
        cuts = 1 + np.flatnonzero(np.diff(values) > 1e-12)
        if len(cuts) >= _POINTS:
            cuts = np.searchsorted(values, edges[1:-1])
        return [(group[0], group[-1], len(group)) for group in np.split(values, cuts) if len(group)]

    def _degree(self) -> int:
        """Of the rule's matrices with the least curvature, as polynomials in the eigenvalue."""
        a, b, c, d, _ = remembering(probe(self.rule, Networks.modes(np.linspace(0, 2, _HIGHEST_DEGREE + 3))))
        if d.any():
            raise Uncertifiable("one of its gradients depends on another, and the network is large")
        blocks = [a + self._widest[0] * b @ c, b, c]
        for degree in range(_HIGHEST_DEGREE + 1):
            rests = (np.abs(np.diff(one, degree + 1, axis=0)).max(initial=0) for one in blocks)
            if all(rest <= 1e-12 * abs(one).max(initial=0) for rest, one in zip(rests, blocks, strict=True)):
                return degree
        raise Uncertifiable("it mixes too often in one tick for the program of fixed size")

    def parts(self, noisy: bool) -> list[Inequality]:
        at = nodes(2 * self._degree() + STORAGE_DEGREE + 1)
        parts = []
        for low, high, modes in [(0.0, 0.0, self._coupling.rank), *self._intervals()]:
            values = np.array([low]) if high - low < 1e-11 else low + (high - low) * at
            parts.append(Inequality(self._system(Networks.modes(values)), *self._widest, noisy, modes))
        return parts


def proof_for(
    rule: Rule, problem: Problem, method: Method | None = None, orders: tuple[int, int] = ORDERS
) -> Proof:
    """The sharpest proof that is quick. Raises Uncertifiable, before any program, if none applies."""
    how = _checked(rule, problem)
    lower, upper = problem.bounds
    rows = len(lower) if "links" not in how.uses else max(len(lower), 2 * len(problem.topology.edges))
    if method is None and (lower == upper).all() and how.fields * rows <= MOST_STATES:
        return Exact(rule, problem)
    step = getattr(rule, "step", None)
    obstacles = {
        "it does not hear its neighbours through one matrix": not how.modal,
        "its agents have different steps": isinstance(step, list) and len(set(step)) > 1,
        "some agent's least curvature is 0 (set objective.l2, or analysis.lower)": rule.uses_cost
        and not lower.all(),
    }
    obstacle = next((text for text, holds in obstacles.items() if holds), None)
    alike = not (obstacle or method or np.ptp(lower) or np.ptp(upper))  # then modes lose nothing
    if method != "modes" and not alike and how.fields * rows <= 2 * orders[1]:
        whole = OverAgents(rule, problem)
        if sum(whole.system.b.shape[1:]) <= orders[bool(obstacle or method)]:
            return whole
    if method == "agents":
        raise Uncertifiable("the network is too large for the program over agents")
    if obstacle:
        raise Uncertifiable(f"{obstacle}, which only the program for small networks allows")
    return OverModes(with_one_step(rule), problem, how)


def _checked(rule: Rule, problem: Problem) -> Communication:
    try:
        how = communication(rule, problem.mixing, steady=True)
    except NotLinear as reason:
        raise Uncertifiable(str(reason)) from None
    if problem.varying:
        raise Uncertifiable("the weights change from tick to tick")
    if getattr(rule, "reduced", False):
        raise Uncertifiable("in the reduced form each variable has its own graph")
    if rule.uses_cost and problem.objective is not None and problem.objective.form() != "smooth":
        raise Uncertifiable("the costs have kinks, so their curvature has no upper bound")
    if rule.uses_cost and not problem.bounds[0].any():
        raise Uncertifiable("every agent's least curvature is 0 (set objective.l2, or analysis.lower)")
    if rule.uses_cost and how.modal and not _descends(rule):
        raise Uncertifiable("its agents' common estimate stands still, or is too slow to tell")
    return how


def _descends(rule: Rule) -> bool:
    """Whether the gradient moves agents that agree. If not, their estimate would pass for an invariant."""
    return bool(minimal(probe(with_one_step(rule), Networks.modes(np.zeros(1)))).output.round(6).any())
