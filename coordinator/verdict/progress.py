"""Decides how a run ends. `optimal` needs evidence, and slow progress is neither rest nor divergence."""

from dataclasses import dataclass, field
from math import isnan, log
from typing import Annotated, NamedTuple, Self

from pydantic import PlainSerializer

from tickmesh.coordinator.epochs.samples import Snapshot
from tickmesh.coordinator.verdict.estimator import Measurement
from tickmesh.protocol.arrays import ROUNDING, Floats
from tickmesh.protocol.scenario import RunSpec, Status

_SPAN = 50
"""Ticks over which movement is added up, to see whether it dies out."""
_BLOWN_UP = 1e6
_SWINGING_SPANS = 10
_MOST_TICKS = 10**7
"""The most that are worth advising."""

StoredMeasurement = Annotated[Measurement, PlainSerializer(Measurement._asdict)]
"""It is stored by its fields' names, so their order may change."""


class Verdict(NamedTuple):
    """How a run ends, and why, in sentences."""

    status: Status
    reason: str


def settled(why: str) -> Verdict:
    return Verdict("settled", f"The agents are at rest away from the optimum: {why}.")


UNKNOWN = Verdict(
    "settled",
    "The agents are at rest, but their distance from the optimum is unknown: there is no central solution, "
    "and neither the costs' curvature nor their slopes bound it.",
)


FLATTENED = Verdict(
    "settled",
    "No optimum was found: the cost has gone flat while some coefficients kept growing. That happens when "
    "the features separate the classes, or single out rows whose counts are all zero. Set objective.l2.",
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


@dataclass
class HistoryState:
    """All that a `ProgressHistory` has observed."""

    tick: int
    measurement: StoredMeasurement
    """The latest, taken at that tick."""
    baseline: float
    """A distance that is normal for this stretch."""
    growing: bool = False
    motion: float = 0.0
    spans: list[Span] = field(default_factory=list)
    """The latest that are complete."""
    open_span: Span | None = None

    @classmethod
    def starting(cls, tick: int, first: Measurement, scale: float) -> Self:
        """`scale` is a distance that is known to be normal for this run."""
        return cls(tick, first, baseline=max(first.distance, first.error or 0.0, first.size, scale))


class ProgressHistory:
    """Follows a stretch of a run in which nothing changes from outside: no new epoch, fault or cost."""

    def __init__(self, run: RunSpec, state: HistoryState, steady: bool, honest: bool) -> None:
        """`steady` is as in `Plan`, with no fault active. `honest` says that no active fault lies."""
        self._run, self._state, self._steady, self._honest = run, state, steady, honest

    def observe(self, snapshot: Snapshot, measurement: Measurement, before: Floats, moved: Floats) -> None:
        """`before` has the last sample's estimates, and `moved` how far the honest ones have gone since."""
        state = self._state
        distance, ticks = measurement.distance, snapshot.tick - state.tick
        state.growing = distance > state.measurement.distance
        state.baseline = state.baseline or distance
        cell = int(moved.argmax()) if moved.shape == before.shape else 0
        span = state.open_span or Span(0, 0.0, distance, True, cell=cell, origin=_entry(before, cell))
        span = state.open_span = span._replace(
            ticks=span.ticks + ticks,
            path=span.path + float(moved.max()),
            best=min(span.best, distance),
            swinging=span.swinging and snapshot.shift > 0.1 * distance and not snapshot.sampled,
            worst=max(span.worst, distance),
            error=max(span.error, _progress(measurement)),
            shifts=span.shifts + ticks * snapshot.shift,
        )
        if span.ticks >= _SPAN:
            drifts = abs(_entry(snapshot.x, span.cell) - span.origin) > span.shifts / 4
            state.spans.append(span._replace(swinging=span.swinging and not drifts))
            del state.spans[: -2 * _SWINGING_SPANS]
            state.open_span = None
        state.tick, state.measurement, state.motion = snapshot.tick, measurement, snapshot.motion

    def divergence(self) -> str | None:
        """What shows that the run is unstable, if anything does."""
        state = self._state
        if self._honest and state.growing and state.measurement.distance > _BLOWN_UP * state.baseline:
            return "The estimates are growing without bound"
        spans = state.spans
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
        if later[0] <= max(1e-6 * state.baseline, self._run.accuracy, ROUNDING * state.measurement.size):
            return None
        return "The estimates swing from tick to tick without coming closer"

    def optimal(self) -> Verdict | None:
        measurement, tolerance = self._state.measurement, self._run.accuracy
        if not (measurement.stationary and measurement.near) or measurement.bound is None:
            return None
        within = (
            f"{tolerance:.0e}"
            if measurement.bound <= tolerance
            else f"{measurement.bound:.1e}, as rounding allows"
        )
        return Verdict("optimal", f"The agents agree on the optimum, to within {within}.")

    def impossible(self) -> Verdict | None:
        why = self._state.measurement.impossible
        return Verdict("failed", f"The problem has no solution: {why}.") if why else None

    @property
    def apart(self) -> bool:
        return not self._state.measurement.agreed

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
        measurement = self._state.measurement
        if self.at_rest and self._state.motion == 0 and self._state.spans[-1].path == 0:
            return settled(
                "the rule no longer changes a single bit, so it is not exact, or its step is too small"
            )
        if measurement.error is not None:
            where = (
                f"the agents were still {max(measurement.distance, measurement.error):.1e} from the optimum"
            )
        elif measurement.bound is not None:
            where = f"the agents may still have been {measurement.bound:.1e} from the optimum"
        else:
            where = "the agents' distance from the optimum was unknown"
        moving = f", and moving: {hindrance}" if measurement.bound else f", and they were moving: {hindrance}"
        return Verdict("unfinished", f"At the last tick {where}{moving if hindrance else ''}.")

    def pace(self) -> str:
        """What more ticks would bring if the error went on shrinking as it has lately, as sentences."""
        state = self._state
        spans = state.spans[len(state.spans) // 2 - 1 :]
        if state.measurement.error is None or len(spans) < 2 or not 0 < spans[-1].error < spans[0].error:
            return ""
        rate = log(spans[0].error / spans[-1].error) / sum(span.ticks for span in spans[:-1])
        ticks = state.tick + log(max(state.measurement.error / self._run.accuracy, 2)) / max(rate, 1e-300)
        if ticks > _MOST_TICKS:
            return f"At this pace it would need about {ticks:.0e} ticks."
        return f"At this pace it needs about {float(f'{ticks:.2g}'):,.0f} ticks. Raise run.ticks."

    def _at_rest(self, margin: float) -> bool:
        state = self._state
        if len(state.spans) < 2 or state.motion > max(margin, ROUNDING * state.measurement.size):
            return False
        before, last = state.spans[-2].path, state.spans[-1].path
        if state.open_span is not None and state.open_span.path > margin:
            return False
        # Movement that shrinks geometrically has last²/(before − last) still to go.
        return last <= margin and last * last <= margin * (before - last) if last else True


def _progress(measurement: Measurement) -> float:
    return measurement.distance if measurement.error is None else measurement.error


def _entry(x: Floats, cell: int) -> float:
    """Zero for one that is not held."""
    value = float(x.flat[cell])
    return 0.0 if isnan(value) else value
