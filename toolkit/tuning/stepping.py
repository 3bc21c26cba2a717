"""The step with which a linear rule settles soonest on quadratic costs, found from the rule's own matrices.

A small network is modelled whole, with each agent's curvature. A large one is modelled by a few of its modes.
"""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from math import inf, log2
from typing import Any, NamedTuple

import numpy as np

from tickmesh.coordinator.weights import Weights
from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.tuner import rounded
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.tuning.networks import Networks
from tickmesh.tuning.probe import Manner, NotLinear, manner, probe
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.spectrum import Coupling

_MOST_STATES, _MOST_IF_UNEVEN = 175, 320
"""Of a model of the whole network. Modes do badly where a few agents are much stiffer than the rest."""
_NOTCHES = 4
"""Steps are tried on a ladder with so many notches to a doubling."""
_LEAST_GAP = 1e-4
"""Slower modes outlast any run, and their eigenvalues drown in rounding."""
_BLUR = 1e-7
"""On very flat costs two eigenvalues nearly meet at 1, and rounding moves them by up to this much."""
_DRAWS = 24

RuleAt = Callable[[float], Rule]


class RatedStep(NamedTuple):
    step: float
    rate: float
    """On the model; 1 or more if no step is stable."""


class RateModel:
    """Networks with quadratic costs. Those that are `timed` set the rate; the others must just be stable."""

    def __init__(self, networks: Networks, curvature: Floats, timed: int, period: int = 1) -> None:
        self._networks, self._curvature, self._timed, self._period = networks, curvature, timed, period
        self._conserved: Ints | None = None

    def radii(self, rule: Rule) -> Floats:
        """Each network's spectral radius, apart from the eigenvalues 1 that the first rule given had."""
        with np.errstate(all="ignore"):
            ticks = probe(rule, self._networks).closed(self._curvature)
            maps = reduce(lambda so_far, tick: tick @ so_far, np.split(ticks, self._period))
        if not np.isfinite(maps).all():
            return np.full(len(maps), inf)
        found = np.linalg.eigvals(maps)
        values = np.take_along_axis(found, np.abs(found - 1).argsort(axis=1), axis=1)
        if self._conserved is None:
            self._conserved = (np.abs(values - 1) < 1e-10).sum(axis=1, keepdims=True)
        moving = np.arange(values.shape[1]) >= self._conserved
        radii: Floats = (np.abs(values) * moving).max(axis=1) ** (1 / self._period)
        return radii

    def rate(self, rule: Rule) -> float:
        radii = self.radii(rule)
        return float(radii.max() if radii.max() >= 1 else radii[: self._timed].max())


def _softest(problem: Problem) -> Floats:
    """Some rules need curvature to damp their swings, so the least must be tried too."""
    softest: Floats = np.maximum(problem.bounds[0], 0.01 * problem.profiles[0])
    return softest


def _modes(problem: Problem, how: Manner) -> RateModel:
    coupling = problem.laplacian if "gap" in how.uses else problem.mixing
    least, greatest, _ = coupling.estimate
    if problem.varying:  # a single tick may mix as hard as all links together
        greatest = max(greatest, min(2 * float(1 - problem.weights.own.min()), 1.5))
    values = np.append(0, np.geomspace(max(least, _LEAST_GAP * greatest), greatest, 6))
    flat, stiff = problem.profiles
    curvatures = [flat.mean(), stiff.mean(), stiff.max(), _softest(problem).min()]
    networks = Networks.modes(np.tile(values, len(curvatures)))
    return RateModel(networks, np.repeat(curvatures, len(values))[:, None], timed=2 * len(values))


def _whole(problem: Problem, how: Manner) -> RateModel | None:
    size, (flat, stiff) = problem.mixing.size, problem.profiles
    profiles = problem.profiles[: 1 + (flat != stiff).any()]
    rows = size if "links" not in how.uses else max(size, 2 * len(problem.topology.edges))
    most = _MOST_IF_UNEVEN if stiff.max() > 8 * stiff.mean() else _MOST_STATES
    if how.fields * rows > most:
        return None
    phases, timed = _phases(problem), len(profiles)
    if (_softest(problem) < 0.9 * flat).any():
        profiles = np.vstack([profiles, _softest(problem)])
    networks = Networks.whole([phase for phase in phases for _ in profiles])
    return RateModel(networks, np.tile(profiles, (len(phases), 1)), timed, len(phases))


def _phases(problem: Problem) -> list[Coupling]:
    """I − W for each tick of a period. For random links, a seeded sample stands in."""
    if not problem.varying:
        return [problem.mixing]
    links, share = problem.weights.link, problem.scenario.weights.probability
    if share < 1:
        links = np.tile(links, (-(-_DRAWS // len(links)), 1))
        links = links * (np.random.default_rng(0).random(links.shape) < share)
    return [
        Coupling.of_weights(problem.topology, Weights.summing_to_one(problem.topology, one)) for one in links
    ]


class StepSearch:
    """For a rule as a function of its step. Raises NotLinear if it is not linear."""

    def __init__(self, rule_at: RuleAt, problem: Problem) -> None:
        self._rule_at, unit = rule_at, 1 / float(problem.profiles.max())
        self._unit = round(_NOTCHES * log2(unit))
        how = manner(rule_at(unit), problem.mixing)
        self._margin = 1 + 2 * problem.varying
        """Notches above a chosen step that must be stable too. Changing weights are modelled only roughly."""
        modes = _modes(problem, how) if how.modal else None
        if (fine := _whole(problem, how) or modes) is None:
            raise NotLinear("it does not hear through one matrix, and the network is large")
        self._coarse, self._fine = modes or fine, fine
        for model in {self._coarse, self._fine}:
            model.radii(rule_at(unit))

    def rate(self, rule: Rule) -> float:
        return self._fine.rate(rule)

    def best(self) -> RatedStep:
        rate = self._rates(self._fine)
        coarse = self._rates(self._coarse)
        notch = self._climb(rate, self._descend(coarse))
        if 1 <= rate(notch) < 1 + _BLUR and coarse(notch) < 1:
            return RatedStep(_step(notch), coarse(notch))
        return RatedStep(_step(notch), rate(notch))

    def limit(self) -> float | None:
        """A step just below the one from which the model is unstable."""
        rate = self._rates(self._fine)
        notch = round(_NOTCHES * log2(self.best().step))
        if rate(notch) >= 1:
            return None
        return _step(next((n for n in range(notch, notch + 40 * _NOTCHES) if rate(n + 2) >= 1), notch))

    def _rates(self, model: RateModel) -> Callable[[int], float]:
        return cache(lambda notch: model.rate(self._rule_at(_step(notch))))

    def _descend(self, rate: Callable[[int], float]) -> int:
        """Halve a step that is far too large, until the rate has clearly passed its best."""
        best = self._unit + 12 * _NOTCHES
        for notch in range(best, best - 60 * _NOTCHES, -_NOTCHES):
            if rate(notch) < rate(best) * (1 - (1e-12 if rate(notch) < 1 else 1e-3)):
                best = notch
            elif rate(best) < 1 and best - notch >= 2 * _NOTCHES:
                break
        return best

    def _climb(self, rate: Callable[[int], float], start: int) -> int:
        stable = (notch for notch in range(start, start - 9 * _NOTCHES, -_NOTCHES) if rate(notch) < 1)
        if (notch := next(stable, None)) is None:
            return start
        for stride in (_NOTCHES, 2, 1):
            for move in (stride, -stride):
                before = notch
                while rate(notch + move) < rate(notch) - 1e-3 * (1 - rate(notch)):
                    notch += move
                if notch != before:
                    break
        while rate(notch + self._margin) >= 1 > rate(notch - 1):
            notch -= 1
        return notch


def step_key(cls: type[Rule]) -> str | None:
    return next((key for key in ("step", "dt") if key in cls.model_fields), None)


def step_search(cls: type[Rule], params: Mapping[str, Any], key: str, problem: Problem) -> StepSearch:
    rule = cls.parse({**params, key: 1.0}, "algorithm")
    return StepSearch(lambda step: rule.model_copy(update={key: step}), problem)


def _step(notch: int) -> float:
    return rounded(2 ** (notch / _NOTCHES))
