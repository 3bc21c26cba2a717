"""The root's side of an audit: it finds where a minimiser is, and how far the agents are from it."""

from collections.abc import Callable, Generator
from math import inf, isfinite

import numpy as np

from tickmesh.nodes.agreement import REST_TICKS
from tickmesh.nodes.audit.census import METHODS, Census, Extent, search_from
from tickmesh.nodes.audit.waves import Inquiry
from tickmesh.nodes.rules.totals import Method
from tickmesh.protocol.arrays import GRAIN, ROUNDING, Floats
from tickmesh.protocol.audit import Finding, Location, Query, Totals
from tickmesh.protocol.errors import InputError

_MOST_ROUNDS = 40
_SHARP = 1e-4
"""A search ends when what it leaves open is this share of the agents' distance."""
_PATIENCE = 30
"""Ticks for which they must stand still before the first restart."""


def distances(extent: Extent, location: Location) -> tuple[float, float]:
    """How far estimates within this extent may be from the minimiser; and the same beyond rounding."""
    offset, size = extent.offset(location.centre) + location.radius, np.abs(location.centre)
    bound = offset + location.rounding + GRAIN * size
    beyond = np.maximum(offset - location.rounding - ROUNDING * size, 0)
    return float(np.linalg.norm(bound)), float(np.linalg.norm(beyond))


class Inquirer:
    """Leads a node's audits in one epoch, and remembers what they have shown."""

    def __init__(self, tolerance: float, report: Callable[[str], None]) -> None:
        """The rule is restarted if the agents stand still further off than `tolerance`."""
        self._tolerance, self._report = tolerance, report
        self._last: tuple[float, Location, float] | None = None
        """The costs' fingerprint, their minimiser, and the agents' distance from it."""
        self._still_since: int | None = None
        self._restarted_at, self._patience = 0.0, _PATIENCE

    def inquire(self, tick: int) -> Inquiry:
        unable = (yield Query(subject="survey", numbers=np.zeros(0))).greatest
        methods = [one for one, barred in zip(METHODS, unable, strict=True) if not barred]
        census = Census.of((yield Query(subject="census", numbers=np.array([float(bool(methods))]))))
        finding = Finding(agents=census.agents, doubt=census.doubt, restarts=int(census.pace.restarts))
        if not methods:
            finding.distance = _unrest(census, 0.0)
            return finding
        if (census.limits.lower > census.limits.upper).any():
            finding.doubt = finding.doubt or "the agents' limits have no point in common"
            return finding
        location, lower = self._remembered(census), None
        for method in methods:
            if location is None:
                location, lower = yield from _locate(method, census)
        self._last = None
        if location is not None:
            finding.location, (finding.bound, astray) = location, distances(census.extent, location)
            finding.distance, self._last = astray, (census.fingerprint, location, astray)
            astray *= astray > 100 * np.linalg.norm(_uncertain(location))
            where = f"{astray:.2g} from the optimum"
        elif lower is not None:
            astray = float(np.linalg.norm(census.extent.offset(lower)))
            finding.distance, where = _unrest(census, astray), f"{astray:.2g} from a point of lower cost"
        else:
            finding.doubt = finding.doubt or "the nodes find no minimiser of their summed cost"
            astray, where = float(census.extent.offset(0 * census.mean).max()), "at no minimiser"
        if self._stuck(tick, census, astray):
            finding.restarts += 1
            self._report(f"the agents stand still {where}, so they restart their rule")
        return finding

    def _remembered(self, census: Census) -> Location | None:
        """The last minimiser serves while the costs stay and the agents near it. They may be nearing another
        one, or may now be too near for what the search left open."""
        if self._last is None:
            return None
        fingerprint, location, before = self._last
        nearing = fingerprint == census.fingerprint and distances(census.extent, location)[1] <= 0.9 * before
        return location if nearing else None

    def _stuck(self, tick: int, census: Census, distance: float) -> bool:
        """Whether to restart the rule. If they stand where they did before the last restart, as beside a
        stubborn agent, it waits twice as long."""
        if census.doubt or distance <= self._tolerance or not census.pace.stands_still(distance):
            self._still_since = None
            return False
        self._still_since = tick if self._still_since is None else self._still_since
        patience = 2 * self._patience if 0.1 < self._restarted_at / distance < 10 else _PATIENCE
        if tick < self._still_since + patience:
            return False
        self._still_since, self._restarted_at, self._patience = None, distance, patience
        return True


def _unrest(census: Census, way: float) -> float | None:
    """What stands in for a distance that is unknown. `way` is how far the agents are known to have to go."""
    unrest = float(np.max([census.pace.apart, REST_TICKS * census.pace.motion, way]))
    return unrest if isfinite(unrest) else None


def _uncertain(location: Location) -> Floats:
    uncertain: Floats = location.radius + location.rounding + ROUNDING * np.abs(location.centre)
    return uncertain


def _locate(
    method: Method, census: Census
) -> Generator[Query, Totals, tuple[Location | None, Floats | None]]:
    """A search from the agents' mean, so that of many minimisers it finds a near one. Where the agents stand
    still it goes to the last digit, since they may be restarted there.

    If it is still going downhill at its last round, as towards a minimum without curvature, it also gives the
    point that it has reached.
    """
    search, location = search_from(method, census.limits.clip(census.mean)), None
    for _ in range(_MOST_ROUNDS):
        totals = yield Query(subject=method, numbers=np.concatenate([search.estimate, search.question]))
        if totals.doubt:
            return None, None
        sums, sizes = np.split(totals.sums, 2)
        try:
            search.take(np.where((np.abs(sums) <= GRAIN * sizes) & (sizes < inf), 0, sums), census.limits)
        except (InputError, np.linalg.LinAlgError):
            return None, None
        if (reach := search.reach()) is not None and np.isfinite([search.estimate, *reach]).all():
            location = Location(centre=search.estimate, radius=reach[0], rounding=reach[1])
            distance = float(np.linalg.norm(census.extent.offset(location.centre)))
            enough = 0.0 if census.pace.stands_still(distance) else _SHARP * distance
            if np.linalg.norm(np.maximum(2 * location.radius - _uncertain(location), 0)) <= enough:
                return location, None
        if search.resting:
            return location, None
    return location, search.estimate
