"""Turns each complete round of samples into a committed point and, in the end, a verdict."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import ceil, log
from typing import Literal

import numpy as np

from tickmesh.coordinator.entries import Commit, HistoryPoint
from tickmesh.coordinator.epochs.epoch import Epoch, keeps_ledger
from tickmesh.coordinator.epochs.samples import Snapshot, gather, update_metric
from tickmesh.coordinator.epochs.timetable import Timetable, regular_end
from tickmesh.coordinator.members.membership import Member, Membership
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.readouts import Readouts
from tickmesh.coordinator.suspects.detector import DetectorState, SuspectDetector
from tickmesh.coordinator.verdict.causes import cause, hindrance
from tickmesh.coordinator.verdict.coupled import CoupledInquiry, may_conflict
from tickmesh.coordinator.verdict.estimator import ErrorEstimator, Measurement
from tickmesh.coordinator.verdict.evidence import Evidence
from tickmesh.coordinator.verdict.inquiry import Inquiry
from tickmesh.coordinator.verdict.interview import Agenda, Interview
from tickmesh.coordinator.verdict.progress import (
    FLATTENED,
    UNKNOWN,
    HistoryState,
    ProgressHistory,
    StoredMeasurement,
    Verdict,
    settled,
)
from tickmesh.protocol.arrays import ROUNDING, Mask
from tickmesh.protocol.messages import Counters, Sample
from tickmesh.protocol.readout import PooledTotals, Readout
from tickmesh.protocol.scenario import DEFAULT_TOLERANCE

_SHRUNK = 1e-3
"""Estimates that are this share of their earlier size have shrunk."""
_FELT = 1e-5
"""The least share of an unstable run's disagreement by which a second node moves in a tick."""
_SETTLING_IN = 10
"""Ticks into an epoch by which a node has given up on the peers that it cannot hear."""


@dataclass
class TrackerState:
    """What a checkpoint keeps of a `VerdictTracker`."""

    traffic: Counter[str] = field(default_factory=Counter)
    revisions: int = 0
    """How often costs have been changed at their nodes."""
    new_readings: bool = False
    """The costs have changed within the epoch."""
    suspects: dict[str, str] = field(default_factory=dict)
    """Every agent that was ever suspected, and why."""
    cleared: set[str] = field(default_factory=set)
    """Those of them that have since been healed or replaced. A new suspicion is news again."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about the evidence."""
    measurement: StoredMeasurement = field(default_factory=lambda: Measurement(0.0, 0.0, None, 0.0))
    scale: float = 0.0
    """A distance that is normal for this run."""
    peak: float = 0.0
    """The greatest size of the estimates in this epoch."""
    size_at_divergence: float = 0.0
    """Their size when a sign of divergence led to a new epoch. It is 0 again once they have shrunk."""
    punctual_at: int = 0
    """The last tick at which no node had given up on a peer."""
    written_off_at: int = -1
    """What `punctual_at` was when the debts of silent links were last written off."""
    ask_at: int = 0
    """The tick from which another inquiry is worth its cost."""
    arrival: int = 0
    """The tick at which the run will be optimal, at its latest pace; 0 where that is not foreseen."""
    history: HistoryState | None = None
    detector: DetectorState | None = None
    pooled: PooledTotals | None = None
    """A pooled fit's last totals, once it has its verdict. Its result is made from them."""


class VerdictTracker:
    """Measures each round of samples, follows the run's progress, and says when it must restart or end."""

    def __init__(self, plan: Plan, members: Membership, timetable: Timetable) -> None:
        self._plan, self._members, self._timetable = plan, members, timetable
        self.state = TrackerState()
        self.latest: Commit | None = None
        self.readouts: Readouts | None = None
        """Those that came with it."""
        self.accused: dict[str, str] = {}
        """The agents that it has brought under suspicion, and why."""
        self.why_restart: str | None = None
        """Why it calls for a new epoch, if it does."""
        self.waited: defaultdict[tuple[str, str], float] = defaultdict(float)
        """Seconds that each node has spent waiting for each of its peers, under this coordinator."""
        # These follow from the epoch and the state.
        self._stretch: tuple[object, ...] = ()
        self._active: list[PlannedFault] = []
        self._estimator: ErrorEstimator | None = None
        self._detector: SuspectDetector | None = None

    @property
    def traffic(self) -> Counter[str]:
        return self.state.traffic

    @property
    def measurement(self) -> Measurement:
        return self.state.measurement

    @property
    def with_first_costs(self) -> Mask | None:
        """The agents on whose costs the latest sample was judged; None if these are not the plan's first."""
        estimator = self._estimator
        if estimator is None or self.latest is None or self._timetable.stage(self.latest.point.tick):
            return None
        return estimator.honest if estimator.costs_known else None

    def suspect(self, agents: Iterable[str], why: str) -> dict[str, str]:
        """Returns those for which it is news, each with the reason."""
        state = self.state
        news = {agent: why for agent in agents if agent not in state.suspects or agent in state.cleared}
        state.suspects |= news
        state.cleared -= news.keys()
        return news

    def resume(self, state: TrackerState, epoch: Epoch, latest: Commit) -> None:
        """Go on from a recorded commit."""
        self.state = replace(state)  # a copy, since a new stretch clears the history
        self._estimator_for(epoch, latest.point.tick)
        self.state, self.latest = state, latest
        if state.pooled is not None:
            self.readouts = Readouts(len(latest.x), [(np.arange(0), Readout(pooled=state.pooled))])
        if len(latest.x) != len(epoch.topology.ids):  # an agent has joined, so the rows have changed
            state.detector = None
        if state.detector is not None:
            self._detector = SuspectDetector(epoch.plan, epoch, state.detector)

    def inquiry(self, epoch: Epoch, tick: int, samples: dict[Member, Sample]) -> Interview | None:
        """The questions to ask before these samples are assessed, if they leave the verdict open."""
        agenda = self._agenda(epoch, tick, samples)
        return None if agenda is None else Interview(epoch, tick, agenda)

    def _agenda(self, epoch: Epoch, tick: int, samples: dict[Member, Sample]) -> Agenda | None:
        last, coupled = tick == self._plan.mode.last_tick, epoch.catalogue is not None
        may_end = last or (self._may_stop(tick) and tick >= self.state.ask_at)
        if not (may_end or coupled):
            return None
        self.state.revisions = sum(sample.revision for sample in samples.values())
        estimator = self._estimator_for(epoch, tick)
        if not _can_ask(estimator, samples) or (snapshot := gather(epoch, tick, samples)) is None:
            return None
        measurement = estimator.read(snapshot, self.state.scale)
        suspect = (
            last or self.state.measurement.impossible or may_conflict(snapshot, measurement.disagreement)
        )
        if coupled and suspect and tick >= estimator.seek_gap_at and not measurement.agreed:
            return CoupledInquiry(epoch, estimator, snapshot, sets=True)
        if not may_end or measurement.impossible:
            return None
        if measurement.stationary and measurement.near:
            return None
        if coupled:
            worth_it = measurement.stationary or (last and measurement.bound is None)
            return CoupledInquiry(epoch, estimator, snapshot, sets=False) if worth_it else None
        rough = snapshot.readouts.nonseparable
        stalled = measurement.stalled_since(self.state.measurement, gain=1 if rough else 2)
        if not (measurement.stationary or stalled or (last and not rough)):
            return None
        at_rest = self.state.history is not None and self._history(self.state.history).at_rest
        return Inquiry(epoch, estimator, snapshot, thorough=last or at_rest, stalled=stalled)

    def assess(
        self,
        epoch: Epoch,
        tick: int,
        samples: dict[Member, Sample],
        seconds: float,
        inquiry: Interview | None,
    ) -> Verdict | None:
        """Sets `latest`, unless the samples are not finite. Returns the verdict if the run ends here."""
        state = self.state
        names = {member.name for member in samples}
        for member, sample in samples.items():
            self.traffic.update(sample.counters.__dict__)
            for peer in names.intersection(sample.waited):
                self.waited[member.name, peer] += sample.waited[peer]
        self.why_restart, self.accused = None, {}
        if tick >= epoch.tick + _SETTLING_IN and not any(sample.silent for sample in samples.values()):
            state.punctual_at = tick
        snapshot = gather(epoch, tick, samples)
        if snapshot is None:
            return Verdict(
                "diverged", f"The estimates overflowed by tick {tick}.{self._advice(epoch, 'diverged', tick)}"
            )
        state.revisions = sum(sample.revision for sample in samples.values())
        if not state.measurement.impossible:  # the metric would fall, and the prices run off ever faster
            update_metric(epoch, snapshot, samples, state.revisions + self._timetable.stage(tick - 1))
        self._look_for_suspects(epoch, snapshot, samples)
        before = self.latest
        history = self._follow(epoch, snapshot, seconds, inquiry.evidence if inquiry else None)
        state.arrival = self._forecast_arrival(epoch, before and before.point, tick)
        if inquiry is not None:
            state.ask_at = tick + max(min(inquiry.asked, tick) // 2, tick // 20)
        if state.measurement.size < _SHRUNK * state.size_at_divergence:
            state.size_at_divergence = 0.0
        unstable = not (epoch.plan.stable or state.measurement.impossible)
        if unstable and (sign := history.divergence()) and not self._outlasts(sign, samples):
            return Verdict("diverged", f"{sign}.{self._advice(epoch, 'diverged', tick)}")
        if epoch.forest is None and self._spoilt_by_rounding(epoch):
            self.why_restart = "The estimates have shrunk so far that earlier rounding would now show."
        last = tick == self._plan.mode.last_tick
        if not last and not self._may_stop(tick):
            return None
        verdict = (
            history.impossible() or history.optimal() or self._short_of_optimal(history, epoch, tick, last)
        )
        if verdict and verdict.status == "settled" and not last:
            if not self._plan.mode.settles_early:
                return None
            assert self._estimator is not None
            if state.measurement.stationary and inquiry is None and _can_ask(self._estimator, samples):
                state.ask_at = 0  # an inquiry may show that they are at the optimum after all
                return None
        return verdict

    def _outlasts(self, sign: str, samples: dict[Member, Sample]) -> bool:
        """Whether the run goes on despite a sign of divergence: only one node shows it, or it is new."""
        state = self.state
        if not self._plan.mode.retries_after_divergence:
            return False
        shifts = sorted(one.motion if one.shift is None else one.shift for one in samples.values())
        if len(shifts) > 1 and shifts[-2] < _FELT * state.measurement.distance:
            return True
        if state.size_at_divergence:
            return False
        state.size_at_divergence = state.measurement.size
        self.why_restart = f"{sign}. If a new epoch does not stop that, the run ends."
        return True

    def _forecast_arrival(self, epoch: Epoch, before: HistoryPoint | None, tick: int) -> int:
        """When to look for the optimum, or 0. It spares a quick or large run a whole last window."""
        if epoch.forest is not None:  # each half of a round may bring it
            return tick + max(int(epoch.forest.depth.max()), (tick - epoch.tick) // 8, 1)
        if epoch.catalogue is not None:  # a sample costs less than a tick, and the pace is uneven
            since = max(epoch.tick, self._timetable.quiet_from())
            return tick + 2 + (tick - since) // 16 if self._plan.mode.stops_early and tick >= since else 0
        if before is None:
            return 0
        quick, goal = epoch.plan.rule.takes_metric, self._plan.scenario.run.accuracy
        then, now = (max(one.error or 0, one.disagreement) for one in (before, self.state.measurement))
        if not ((quick or self._timetable.large) and self._may_stop(tick) and goal < now < 0.999 * then):
            return 0
        ticks = (tick - before.tick) * log(now / goal) / log(then / now)
        # Any other rule is looked at early, so that it ends at the sample at which it would in a small run.
        return tick + 3 + ceil(1.1 * ticks) if quick else regular_end(tick + ceil(ticks / 2))

    def _may_stop(self, tick: int) -> bool:
        return self._plan.mode.stops_early and tick > self._timetable.quiet_from()

    def _short_of_optimal(
        self, history: ProgressHistory, epoch: Epoch, tick: int, last: bool
    ) -> Verdict | None:
        state = self.state
        if self.readouts and (totals := self.readouts.pooled) and totals.step is None and not history.apart:
            return FLATTENED
        situation = (epoch.plan, epoch, self._timetable, tick - 1, self.traffic["late"] > 0)
        if history.at_rest and not self.why_restart:
            # A new epoch writes off the debt of a dead link. Only if that has been tried are they settled.
            silent = state.punctual_at < tick and keeps_ledger(epoch.plan)
            if silent and state.written_off_at != state.punctual_at and not last and not epoch.setup.bias:
                state.written_off_at = state.punctual_at
                self.why_restart = "Some links have fallen silent, so their debts are written off."
            elif state.measurement.stationary and state.measurement.bound is None:
                if history.still or last:
                    return UNKNOWN
            elif silent and not hindrance(*situation) and not epoch.setup.bias:
                return settled("some links between nodes deliver nothing in time")
            elif why := cause(*situation, history.apart):
                return settled(why)
        if not last:
            return None
        status, reason = history.at_the_end(hindered := hindrance(*situation))
        if status == "unfinished" and not hindered and self._plan.scenario.run.tolerance:
            pace = history.pace() if epoch.plan.exact and epoch.forest is None else ""
            reason = f"{reason} {pace}".rstrip() + self._advice(epoch, "slow", tick)
        return Verdict(status, reason)

    def _advice(self, epoch: Epoch, ending: Literal["diverged", "slow"], tick: int) -> str:
        known = self._estimator is None or self._estimator.costs_known
        advice = epoch.setup.advise and epoch.setup.advise(ending, tick, known)
        return f" {advice}" if advice else ""

    def _add_notes(self, estimator: ErrorEstimator, measurement: Measurement) -> None:
        notes = [f"There is no central solution, so `error` is unknown: {estimator.unsolved}."] * bool(
            estimator.unsolved
        )
        spread = max(measurement.disagreement, measurement.error or 0, measurement.residual)
        if self.latest is None and measurement.near and 0 < spread <= estimator.tolerance:
            notes.append(
                f"run.tolerance: {estimator.tolerance:g} exceeds the whole spread of the data, {spread:.1e}, "
                "so the start already counts as optimal. Lower it, or rescale the data."
            )
        self.state.notes += [note for note in notes if note not in self.state.notes]

    def _spoilt_by_rounding(self, epoch: Epoch) -> bool:
        """Whether rounding at the epoch's largest estimates has spoilt the sums that the rule conserves."""
        state = self.state
        run, rule = self._plan.scenario.run, epoch.plan.rule
        return (
            (rule.uses_cost or state.new_readings)  # else a restart would only lead back to the peak
            and state.measurement.size < _SHRUNK * state.peak
            and ROUNDING * state.peak > max(run.accuracy, DEFAULT_TOLERANCE)
            and (run.tolerance > 0 or not all(fault.honest for fault in self._timetable.faults))
        )

    def _look_for_suspects(self, epoch: Epoch, snapshot: Snapshot, samples: dict[Member, Sample]) -> None:
        if self._detector is not None and self._detector.epoch is not epoch:
            self._detector = self.state.detector = None
        if self.latest is None or all(sample.witness is None for sample in samples.values()):
            return
        if self.latest.x.shape != snapshot.x.shape:
            return
        if self._detector is None:
            self.state.detector = DetectorState()
            self._detector = SuspectDetector(epoch.plan, epoch, self.state.detector)
        for number, why in sorted(self._detector.observe(snapshot, self.latest.x, samples).items()):
            self.accused |= self.suspect([epoch.topology.ids[number]], why)

    def _estimator_for(self, epoch: Epoch, tick: int) -> ErrorEstimator:
        """Begins a new stretch, with no history yet, if the epoch, the faults or the costs have changed."""
        state = self.state
        present = epoch.topology.present
        moment = max(tick - 1, epoch.tick)  # the last tick that was run, whose faults shaped these estimates
        self._active = self._timetable.active(moment)
        stretch = (
            epoch.number,
            [id(fault) for fault in self._active],
            state.revisions,
            self._timetable.stage(moment),
        )
        forgotten = self._members.forgotten
        if self._estimator is None or stretch != self._stretch:
            honest = present & ~self._timetable.dishonest(epoch.topology, moment)
            known = not state.revisions and not self._members.private[: len(present)][present].any()
            known = known and not (forgotten and forgotten.intersection(epoch.topology.named(present)))
            self._estimator = ErrorEstimator(
                self._plan, epoch, honest if honest.any() else present, known, moment
            )
            same_epoch = stretch[:1] == self._stretch[:1]
            state.new_readings = same_epoch and (state.new_readings or stretch[2:] != self._stretch[2:])
            self._stretch, state.history = stretch, None
        return self._estimator

    def _history(self, state: HistoryState) -> ProgressHistory:
        steady, honest = self._plan.steady and not self._active, all(fault.honest for fault in self._active)
        return ProgressHistory(self._plan.scenario.run, state, steady, honest)

    def _follow(
        self, epoch: Epoch, snapshot: Snapshot, seconds: float, inquired: Evidence | None
    ) -> ProgressHistory:
        state = self.state
        tick, estimator = snapshot.tick, self._estimator_for(epoch, snapshot.tick)
        measurement = state.measurement = estimator.read(snapshot, state.scale, inquired)
        self._add_notes(estimator, measurement)
        state.peak = measurement.size if tick == epoch.tick else max(state.peak, measurement.size)
        state.scale = state.scale or max(measurement.size, measurement.disagreement, estimator.pull(snapshot))
        if state.history is None or self.latest is None:
            state.history = HistoryState.starting(tick, measurement, state.scale)
        else:
            moved = estimator.movement(snapshot.x - self.latest.x, snapshot, measurement.size)
            self._history(state.history).observe(snapshot, measurement, self.latest.x, moved)
        counts = {name: self.traffic[name] for name in Counters.model_fields}
        point = HistoryPoint(
            tick,
            epoch.number,
            seconds,
            measurement.error,
            measurement.disagreement,
            measurement.residual,
            snapshot.debt,
            **counts,
            cost=measurement.cost,
        )
        self.latest, self.readouts = Commit(point, snapshot.x), snapshot.readouts
        return self._history(state.history)


def _can_ask(estimator: ErrorEstimator, samples: dict[Member, Sample]) -> bool:
    """Whether an inquiry could add to the evidence. Under a subspace, sums of ranges prove nothing."""
    if estimator.reference is not None and estimator.reference.sound and estimator.reference.complete:
        return False
    return all(
        one.answers and (estimator.span is None or one.gradient_high is None) for one in samples.values()
    )
