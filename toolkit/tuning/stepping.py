"""The step with which a linear rule settles soonest on quadratic costs, found from the rule's own matrices.

A small network is modelled whole, with each agent's curvature. A large one is modelled by a few of its modes.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from math import inf, log2
from typing import Any, NamedTuple

import numpy as np

from tickmesh.coordinator.weights import Weights
from tickmesh.nodes.rules import Rule
from tickmesh.nodes.rules.tuner import rounded
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.tuning.networks import Networks
from tickmesh.tuning.probe import Communication, NotLinear, communication, probe
from tickmesh.tuning.problem import Problem
from tickmesh.tuning.search import StepSearch
from tickmesh.tuning.spectrum import Coupling

_MOST_STATES, _MOST_IF_UNEVEN = 175, 320
"""The most states in a model of the whole network. More are allowed where a few agents are much stiffer
than the rest, since a model of modes does badly there."""
_OCTAVE = 4
"""The ladder of steps has so many rungs to a doubling."""
_LEAST_GAP = 1e-4
"""Slower modes outlast any run, and their eigenvalues drown in rounding."""
_RADIUS_ROUNDING = 1e-7
"""On very flat costs two eigenvalues nearly meet at 1, and rounding moves them by up to this much."""
_DRAWS = 24
"""Ticks of random links that are sampled."""

RuleAt = Callable[[float], Rule]


class RatedStep(NamedTuple):
    """A step, and the factor by which the error shrinks with it in each tick."""

    step: float
    rate: float
    """On the model; 1 or more if no step is stable."""


class RateModel:
    """A rule's linear rate on stand-in networks with quadratic costs.

    The first `timed` networks set the rate, and the others must just be stable. Where weights vary, `period`
    ticks make one map.
    """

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
    """Each agent's least curvature. It is modelled too, since some rules need curvature to damp them."""
    softest: Floats = np.maximum(problem.bounds[0], 0.01 * problem.profiles[0])
    return softest


def _modes(problem: Problem, how: Communication) -> RateModel:
    coupling = problem.laplacian if "gap" in how.uses else problem.mixing
    least, greatest, _ = coupling.estimate
    if problem.varying:  # a single tick may mix as hard as all links together
        greatest = max(greatest, min(2 * float(1 - problem.weights.own.min()), 1.5))
    values = np.append(0, np.geomspace(max(least, _LEAST_GAP * greatest), greatest, 6))
    flat, stiff = problem.profiles
    curvatures = [flat.mean(), stiff.mean(), stiff.max(), _softest(problem).min()]
    networks = Networks.modes(np.tile(values, len(curvatures)))
    return RateModel(networks, np.repeat(curvatures, len(values))[:, None], timed=2 * len(values))


def _whole(problem: Problem, how: Communication) -> RateModel | None:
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


class StepModel:
    """A rule's rate of convergence as a function of its step. Raises NotLinear if the rule is not linear.

    The cheap model of a few modes finds the region of the best step, and the best model at hand refines it.
    """

    def __init__(self, rule_at: RuleAt, problem: Problem) -> None:
        self._rule_at, unit = rule_at, 1 / float(problem.profiles.max())
        self._unit_rung = _rung(unit)
        how = communication(rule_at(unit), problem.mixing)
        self._margin = 1 + 2 * problem.varying
        """Rungs above a chosen step that must be stable too. Changing weights are modelled only roughly."""
        modes = _modes(problem, how) if how.modal else None
        if (fine := _whole(problem, how) or modes) is None:
            raise NotLinear("it does not hear through one matrix, and the network is large")
        self._coarse, self._fine = modes or fine, fine
        for model in {self._coarse, self._fine}:
            model.radii(rule_at(unit))  # the first call counts the conserved quantities, so use a sane step

    def rate(self, rule: Rule) -> float:
        return self._fine.rate(rule)

    def best(self) -> RatedStep:
        coarse, fine = self._search(self._coarse), self._search(self._fine)
        rung = coarse.descend(_halvings(self._unit_rung + 12 * _OCTAVE, 60), gain=1e-12, patience=2)
        if (stable := next(filter(fine.is_stable, _halvings(rung, 9)), None)) is not None:
            rung = fine.with_margin(fine.refine(stable, strides=(_OCTAVE, 2, 1)), self._margin)
        if 1 <= fine.score(rung) < 1 + _RADIUS_ROUNDING and coarse.is_stable(rung):
            return RatedStep(_step(rung), coarse.score(rung))
        return RatedStep(_step(rung), fine.score(rung))

    def limit(self) -> float | None:
        """A step just below the one from which the model is unstable."""
        fine, best = self._search(self._fine), _rung(self.best().step)
        if not fine.is_stable(best):
            return None
        rungs = range(best, best + 40 * _OCTAVE)
        return _step(next((rung for rung in rungs if not fine.is_stable(rung + 2)), best))

    def _search(self, model: RateModel) -> StepSearch:
        return StepSearch(lambda rung: model.rate(self._rule_at(_step(rung))), unstable_from=1)


def step_key(cls: type[Rule]) -> str | None:
    return next((key for key in ("step", "dt") if key in cls.model_fields), None)


def step_model(cls: type[Rule], params: Mapping[str, Any], key: str, problem: Problem) -> StepModel:
    rule = cls.parse({**params, key: 1.0}, "algorithm")
    return StepModel(lambda step: rule.model_copy(update={key: step}), problem)


def _step(rung: int) -> float:
    return rounded(2 ** (rung / _OCTAVE))


def _rung(step: float) -> int:
    return round(_OCTAVE * log2(step))


def _halvings(start: int, count: int) -> range:
    return range(start, start - count * _OCTAVE, -_OCTAVE)
