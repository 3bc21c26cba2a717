"""Decides how a run ends. `optimal` needs evidence, and slow progress is neither rest nor divergence."""

from collections import deque
from math import isnan, log
from typing import Any, NamedTuple

from tickmesh.coordinator.epochs.epoch import Snapshot
from tickmesh.coordinator.verdict.estimator import ROUNDING, Measurement
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.scenario import RunSpec, Status

_SPAN = 50
"""Ticks over which movement is added up, to see whether it dies out."""
_BLOWN_UP = 1e6
_SWINGING_SPANS = 10
_MOST_TICKS = 10**7
"""That are worth advising."""


class Verdict(NamedTuple):
    status: Status
    reason: str


def settled(why: str) -> Verdict:
    return Verdict("settled", f"The agents are at rest away from the optimum: {why}.")


UNKNOWN = Verdict(
    "settled",
    "The agents are at rest, but their distance from the optimum is unknown: there is no central solution, "
    "and neither the costs' curvature nor their slopes bound it.",
)


class Span(NamedTuple):
    """What happened over some ticks."""

    ticks: int
    path: float
    """The way that the estimates went, from sample to sample."""
    best: float
    """The least distance from optimality."""
    swinging: bool
    """Each single tick moved the estimates by a good part of that distance, and they got nowhere."""
    worst: float = 0.0
    """The greatest distance. Swings that beat against each other show their decay only here."""
    error: float = 0.0
    """The greatest distance from the optimum, as far as it is known."""
    shifts: float = 0.0
    """The way that they went from tick to tick, as far as the samples show it."""
    cell: int = 0
    origin: float = 0.0
    """Which entry of the estimates moved most at the start, and from where."""


class ProgressHistory:
    """Follows a stretch of a run in which nothing changes from outside: no new epoch, fault or cost."""

    def __init__(
        self, run: RunSpec, tick: int, first: Measurement, steady: bool, honest: bool, scale: float = 0.0
    ) -> None:
        """`scale` is a distance that is known to be normal for this run."""
        self._run, self._steady, self._honest = run, steady, honest
        self._tick, self._measurement = tick, first
        self._baseline = max(_badness(first), first.size, scale)
        self._growing = False
        self._motion = 0.0
        self._spans: deque[Span] = deque(maxlen=2 * _SWINGING_SPANS)
        self._open: Span | None = None

    def observe(self, snapshot: Snapshot, measurement: Measurement, before: Floats, moved: Floats) -> None:
        """`before` has the last sample's estimates, and `moved` how far the honest ones have gone since."""
        badness, ticks = _badness(measurement), snapshot.tick - self._tick
        self._growing = badness > _badness(self._measurement)
        self._baseline = self._baseline or badness
        cell = int(moved.argmax()) if moved.shape == before.shape else 0
        span = self._open or Span(0, 0.0, badness, True, cell=cell, origin=_entry(before, cell))
        span = self._open = span._replace(
            ticks=span.ticks + ticks,
            path=span.path + float(moved.max()),
            best=min(span.best, badness),
            swinging=span.swinging and snapshot.shift > 0.1 * badness and not snapshot.sampled,
            worst=max(span.worst, badness),
            error=max(span.error, _progress(measurement)),
            shifts=span.shifts + ticks * snapshot.shift,
        )
        if span.ticks >= _SPAN:
            drifts = abs(_entry(snapshot.x, span.cell) - span.origin) > span.shifts / 4
            self._spans.append(span._replace(swinging=span.swinging and not drifts))
            self._open = None
        self._tick, self._measurement, self._motion = snapshot.tick, measurement, snapshot.motion

    def memory(self) -> list[Any]:
        """All that it has observed, ready for JSON."""
        spans = [list(span) for span in self._spans]
        return [self._baseline, self._growing, self._motion, spans, self._open and list(self._open)]

    def recall(self, memory: list[Any]) -> None:
        self._baseline, self._growing, self._motion, spans, unclosed = memory
        self._spans.extend(Span(*span) for span in spans)
        self._open = Span(*unclosed) if unclosed else None

    def divergence(self) -> str | None:
        """What shows that the run is unstable, if anything does."""
        if self._honest and self._growing and _badness(self._measurement) > _BLOWN_UP * self._baseline:
            return "The estimates are growing without bound"
        spans = list(self._spans)
        if not self._steady or len(spans) < 2 * _SWINGING_SPANS or not all(span.swinging for span in spans):
            return None
        earlier, later = (
            (
                min(span.best for span in half),
                max(span.worst for span in half),
                max(span.error for span in half),
            )
            for half in (spans[:_SWINGING_SPANS], spans[_SWINGING_SPANS:])
        )
        if any(now < 0.999 * then for now, then in zip(later, earlier, strict=True)):
            return None
        if later[0] <= max(1e-6 * self._baseline, self._run.accuracy, ROUNDING * self._measurement.size):
            return None
        return "The estimates swing from tick to tick without coming closer"

    def optimal(self) -> Verdict | None:
        measurement, tolerance = self._measurement, self._run.accuracy
        if not (measurement.stationary and measurement.near) or measurement.bound is None:
            return None
        within = (
            f"{tolerance:.0e}"
            if measurement.bound <= tolerance
            else f"{measurement.bound:.1e}, as rounding allows"
        )
        return Verdict("optimal", f"The agents agree on the optimum, to within {within}.")

    def impossible(self) -> Verdict | None:
        why = self._measurement.impossible
        return Verdict("failed", f"The problem has no solution: {why}.") if why else None

    @property
    def apart(self) -> bool:
        return not self._measurement.agreed

    @property
    def at_rest(self) -> bool:
        """Well inside the tolerance, so that a run that is about to be optimal is not cut short."""
        return self._at_rest(self._run.accuracy / 100)

    @property
    def still(self) -> bool:
        """Nothing but rounding moves the estimates, so no more evidence will come."""
        return self._at_rest(0.0)

    def at_the_end(self, hindrance: str | None) -> Verdict:
        """For the last tick, where no other verdict holds. `hindrance` is what more ticks would not mend."""
        measurement = self._measurement
        if self.at_rest and self._motion == 0 and self._spans[-1].path == 0:
            return settled(
                "the rule no longer changes a single bit, so it is not exact, or its step is too small"
            )
        if measurement.error is not None:
            where = (
                f"the agents were still {max(_badness(measurement), measurement.error):.1e} from the optimum"
            )
        elif measurement.bound is not None:
            where = f"the agents may still have been {measurement.bound:.1e} from the optimum"
        else:
            where = "the agents' distance from the optimum was unknown"
        moving = f", and moving: {hindrance}" if measurement.bound else f", and they were moving: {hindrance}"
        return Verdict("unfinished", f"At the last tick {where}{moving if hindrance else ''}.")

    def pace(self) -> str:
        """What more ticks would bring if the error went on shrinking as it has lately, as sentences."""
        spans = list(self._spans)[len(self._spans) // 2 - 1 :]
        if self._measurement.error is None or len(spans) < 2 or not 0 < spans[-1].error < spans[0].error:
            return ""
        rate = log(spans[0].error / spans[-1].error) / sum(span.ticks for span in spans[:-1])
        ticks = self._tick + log(max(self._measurement.error / self._run.accuracy, 2)) / max(rate, 1e-300)
        if ticks > _MOST_TICKS:
            return f"At this pace it would need about {ticks:.0e} ticks."
        return f"At this pace it needs about {float(f'{ticks:.2g}'):,.0f} ticks. Raise run.ticks."

    def _at_rest(self, margin: float) -> bool:
        if len(self._spans) < 2 or self._motion > max(margin, ROUNDING * self._measurement.size):
            return False
        before, last = self._spans[-2].path, self._spans[-1].path
        if self._open is not None and self._open.path > margin:
            return False
        # Movement that shrinks geometrically has last²/(before − last) still to go.
        return last <= margin and last * last <= margin * (before - last) if last else True


def _badness(measurement: Measurement) -> float:
    return max(measurement.disagreement, measurement.residual)


def _progress(measurement: Measurement) -> float:
    return _badness(measurement) if measurement.error is None else measurement.error


def _entry(x: Floats, cell: int) -> float:
    """Zero for one that is not held, since a record cannot keep NaN."""
    value = float(x.flat[cell])
    return 0.0 if isnan(value) else value
