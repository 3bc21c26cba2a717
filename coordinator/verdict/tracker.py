"""Turns each complete round of samples into a committed point and, in the end, a verdict."""

from collections import Counter, defaultdict
from math import ceil, log
from typing import Any, Literal

from tickmesh.coordinator.entries import Commit, HistoryPoint
from tickmesh.coordinator.epochs.epoch import Epoch, Snapshot, keeps_ledger
from tickmesh.coordinator.epochs.timetable import Timetable, regular_end
from tickmesh.coordinator.members.membership import Member, Membership
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.readouts import Readouts
from tickmesh.coordinator.suspects.detector import SuspectDetector
from tickmesh.coordinator.verdict.causes import cause, hindrance
from tickmesh.coordinator.verdict.estimator import ROUNDING, ErrorEstimator, Measurement
from tickmesh.coordinator.verdict.evidence import Evidence
from tickmesh.coordinator.verdict.inquiry import Inquiry
from tickmesh.coordinator.verdict.progress import UNKNOWN, ProgressHistory, Verdict, settled
from tickmesh.protocol.messages import Counters, Sample
from tickmesh.protocol.scenario import DEFAULT_TOLERANCE

_SHRUNK = 1e-3
_FELT = 1e-5
"""The least share of an unstable run's disagreement by which a second node moves in a tick."""
_SETTLING_IN = 10
"""Ticks into an epoch by which a node has given up on the peers that it cannot hear."""


class VerdictTracker:
    def __init__(self, plan: Plan, members: Membership, timetable: Timetable) -> None:
        self._plan, self._members, self._timetable = plan, members, timetable
        self.latest: Commit | None = None
        self.readouts: Readouts | None = None
        """The readouts that came with it."""
        self.traffic: Counter[str] = Counter()
        self.waited: defaultdict[tuple[str, str], float] = defaultdict(float)
        """Seconds that each node has spent waiting for each of its peers."""
        self.restart: str | None = None
        """Why the latest sample calls for a new epoch, if it does."""
        self.revisions = 0
        self._written_off = -1
        self._punctual_at = 0
        """The last sample at which no node had given up on a peer."""
        self.suspects: dict[str, str] = {}
        """Every agent that was ever suspected, and why."""
        self.notes: list[str] = []
        """What the user should know about the evidence."""
        self._ask_at = 0
        """The tick from which another inquiry is worth its cost."""
        self.arrival = 0
        """The tick at which the run will be optimal, at its latest pace; 0 where that is not foreseen."""
        self._detector: tuple[Epoch, SuspectDetector] | None = None
        self.measurement = Measurement(0.0, 0.0, None, 0.0)
        self._scale = self._peak = 0.0
        self._blown = 0.0
        """In an endless run: the size of the estimates at a sign of divergence, until they shrink."""
        self._stretch: tuple[object, ...] = ()
        self._new_readings = False
        """The costs have changed within the epoch."""
        self._active: list[PlannedFault] = []
        self._estimator: ErrorEstimator | None = None
        self._history: ProgressHistory | None = None

    def inquiry(self, epoch: Epoch, tick: int, samples: dict[Member, Sample]) -> Inquiry | None:
        """The questions to ask before these samples are assessed, if they leave the verdict open."""
        last = tick == self._plan.scenario.run.last_tick
        if not last and not (self._may_stop(tick) and tick >= self._ask_at):
            return None
        self.revisions = sum(sample.revision for sample in samples.values())
        estimator = self._estimator_for(epoch, tick)
        if not _can_ask(estimator, samples) or (snapshot := epoch.gather(tick, samples)) is None:
            return None
        measurement = estimator.read(snapshot, self._scale)
        if (measurement.stationary and not measurement.near) or (last and measurement.bound is None):
            return Inquiry(
                epoch,
                estimator,
                snapshot,
                thorough=last or (self._history is not None and self._history.at_rest),
            )
        return None

    def assess(
        self, epoch: Epoch, tick: int, samples: dict[Member, Sample], seconds: float, inquiry: Inquiry | None
    ) -> Verdict | None:
        """Sets `latest`, unless the samples are not finite. Returns the verdict if the run ends here."""
        names = {member.name for member in samples}
        for member, sample in samples.items():
            self.traffic.update(sample.counters.__dict__)
            for peer in names.intersection(sample.waited):
                self.waited[member.name, peer] += sample.waited[peer]
        self.restart = None
        if tick >= epoch.tick + _SETTLING_IN and not any(sample.silent for sample in samples.values()):
            self._punctual_at = tick
        snapshot = epoch.gather(tick, samples)
        if snapshot is None:
            return Verdict(
                "diverged", f"The estimates overflowed by tick {tick}.{self._advice(epoch, 'diverged', tick)}"
            )
        self.revisions = sum(sample.revision for sample in samples.values())
        epoch.update_metric(snapshot, samples, self.revisions + self._timetable.stage(tick - 1))
        self._look_for_suspects(epoch, snapshot, samples)
        before = self.latest
        history = self._follow(epoch, snapshot, seconds, inquiry.evidence if inquiry else None)
        self.arrival = self._foresee(before.point, tick) if before else 0
        if inquiry is not None:
            self._ask_at = tick + max(inquiry.asked // 2, tick // 20)
        if self.measurement.size < _SHRUNK * self._blown:
            self._blown = 0.0
        if (sign := history.divergence()) and not self._overlooks(sign, samples):
            return Verdict("diverged", f"{sign}.{self._advice(epoch, 'diverged', tick)}")
        if self._worn():
            self.restart = "The estimates have shrunk so far that earlier rounding would now show."
        last = tick == self._plan.scenario.run.last_tick
        if not last and not self._may_stop(tick):
            return None
        verdict = (
            history.impossible() or history.optimal() or self._short_of_optimal(history, epoch, tick, last)
        )
        if verdict and verdict.status == "settled" and not last and self._plan.scenario.run.free:
            return None  # the others may rest only until a slow node's next tick
        if verdict and verdict.status == "settled" and not last and self.measurement.stationary:
            assert self._estimator is not None
            if inquiry is None and _can_ask(self._estimator, samples):  # they may be at the optimum after all
                self._ask_at = 0
                return None
        return verdict

    def _overlooks(self, sign: str, samples: dict[Member, Sample]) -> bool:
        """An endless run ends neither on one node's word, nor for a blow from which it may recover."""
        if not self._plan.scenario.run.endless:
            return False
        shifts = sorted(one.motion if one.shift is None else one.shift for one in samples.values())
        if len(shifts) > 1 and shifts[-2] < _FELT * max(
            self.measurement.disagreement, self.measurement.residual
        ):
            return True
        if self._blown:
            return False
        self._blown, self.restart = (
            self.measurement.size,
            f"{sign}. If a new epoch does not stop that, the run ends.",
        )
        return True

    def _foresee(self, before: HistoryPoint, tick: int) -> int:
        """A whole last window would be much of a quick run, or of a large one."""
        quick, goal = self._plan.rule.takes_metric, self._plan.scenario.run.accuracy
        then, now = (max(one.error or 0, one.disagreement) for one in (before, self.measurement))
        if not ((quick or self._timetable.large) and self._may_stop(tick) and goal < now < 0.999 * then):
            return 0
        ticks = (tick - before.tick) * log(now / goal) / log(then / now)
        # Any other rule is looked at early, so that it ends at the sample at which it would in a small run.
        return tick + 3 + ceil(1.1 * ticks) if quick else regular_end(tick + ceil(ticks / 2))

    def _may_stop(self, tick: int) -> bool:
        run = self._plan.scenario.run
        return run.last_tick is not None and run.tolerance > 0 and tick > self._timetable.quiet_from()

    def _short_of_optimal(
        self, history: ProgressHistory, epoch: Epoch, tick: int, last: bool
    ) -> Verdict | None:
        state = (self._plan, epoch, self._timetable, tick - 1, self.traffic["late"] > 0)
        if history.at_rest and not self.restart:
            # A new epoch writes off the debt of a dead link. Only if that has been tried are they settled.
            silent = self._punctual_at < tick and keeps_ledger(self._plan)
            if silent and self._written_off != self._punctual_at and not last and not epoch.setup.bias:
                self._written_off = self._punctual_at
                self.restart = "Some links have fallen silent, so their debts are written off."
            elif self.measurement.stationary and self.measurement.bound is None:
                if history.still or last:
                    return UNKNOWN
            elif silent and not hindrance(*state) and not epoch.setup.bias:
                return settled("some links between nodes deliver nothing in time")
            elif why := cause(*state, history.apart):
                return settled(why)
        if not last:
            return None
        status, reason = history.at_the_end(hindered := hindrance(*state))
        if status == "unfinished" and not hindered and self._plan.scenario.run.tolerance:
            pace = history.pace() if self._plan.exact else ""
            reason = f"{reason} {pace}".rstrip() + self._advice(epoch, "slow", tick)
        return Verdict(status, reason)

    def _advice(self, epoch: Epoch, ending: Literal["diverged", "slow"], tick: int) -> str:
        known = self._estimator is None or self._estimator.costs_known
        advice = epoch.setup.advise and epoch.setup.advise(ending, tick, known)
        return f" {advice}" if advice else ""

    def _explain(self, estimator: ErrorEstimator, measurement: Measurement) -> None:
        notes = [f"There is no central solution, so `error` is unknown: {estimator.unsolved}."] * bool(
            estimator.unsolved
        )
        spread = max(measurement.disagreement, measurement.error or 0, measurement.residual)
        if self.latest is None and measurement.near and 0 < spread <= estimator.tolerance:
            notes.append(
                f"run.tolerance: {estimator.tolerance:g} exceeds the whole spread of the data, {spread:.1e}, "
                "so the start already counts as optimal. Lower it, or rescale the data."
            )
        self.notes += [note for note in notes if note not in self.notes]

    def _worn(self) -> bool:
        """Whether rounding at the epoch's largest estimates has spoilt the sums that the rule conserves."""
        run, rule = self._plan.scenario.run, self._plan.rule
        return (
            (rule.uses_cost or self._new_readings)  # else a restart would only lead back to the peak
            and self.measurement.size < _SHRUNK * self._peak
            and ROUNDING * self._peak > max(run.accuracy, DEFAULT_TOLERANCE)
            and (run.tolerance > 0 or not all(fault.honest for fault in self._timetable.faults))
        )

    def memory(self) -> dict[str, Any]:
        """All but the latest commit, ready for JSON."""
        return {
            "traffic": dict(self.traffic),
            "revisions": self.revisions,
            "suspects": dict(self.suspects),
            "reading": self.measurement._asdict(),
            "notes": list(self.notes),
            "ask_at": self._ask_at,
            "arrival": self.arrival,
            "punctual_at": self._punctual_at,
            "scale": self._scale,
            "peak": self._peak,
            "new_readings": self._new_readings,
            "watch": self._detector and self._detector[1].memory(),
            "judge": self._history and self._history.memory(),
        }

    def recall(self, memory: dict[str, Any], epoch: Epoch, latest: Commit) -> None:
        self.latest, self.traffic, self.revisions = latest, Counter(memory["traffic"]), memory["revisions"]
        self.suspects, self._punctual_at = memory["suspects"], memory["punctual_at"]
        self.measurement, self._scale, self._peak = (
            Measurement(**memory["reading"]),
            memory["scale"],
            memory["peak"],
        )
        self.notes, self._ask_at = memory.get("notes", []), memory.get("ask_at", 0)
        self.arrival = memory.get("arrival", 0)
        self._estimator_for(epoch, latest.point.tick)
        self._new_readings = memory.get("new_readings", False)
        self._history = self._new_history(latest.point.tick)
        self._history.recall(memory["judge"])
        if memory.get("watch") and len(latest.x) == len(epoch.topology.ids):
            self._detector = epoch, SuspectDetector(self._plan, epoch)
            self._detector[1].recall(memory["watch"])

    def _look_for_suspects(self, epoch: Epoch, snapshot: Snapshot, samples: dict[Member, Sample]) -> None:
        if self._detector is not None and self._detector[0] is not epoch:
            self._detector = None
        if self.latest is None or all(sample.witness is None for sample in samples.values()):
            return
        if self.latest.x.shape != snapshot.x.shape:
            return
        if self._detector is None:
            self._detector = epoch, SuspectDetector(self._plan, epoch)
        for number, why in sorted(self._detector[1].observe(snapshot, self.latest.x, samples).items()):
            self.suspects.setdefault(epoch.topology.ids[number], why)

    def _estimator_for(self, epoch: Epoch, tick: int) -> ErrorEstimator:
        """Begins a new stretch, with no history yet, if the epoch, the faults or the costs have changed."""
        present = epoch.topology.present
        moment = max(tick - 1, epoch.tick)  # the last tick that was run, whose faults shaped these estimates
        self._active = self._timetable.active(moment)
        stretch = (
            epoch.number,
            [id(fault) for fault in self._active],
            self.revisions,
            self._timetable.stage(moment),
        )
        forgotten = self._members.forgotten
        if self._estimator is None or stretch != self._stretch:
            honest = present & ~self._timetable.dishonest(epoch.topology, moment)
            known = not self.revisions and not self._members.private[: len(present)][present].any()
            known = known and not (forgotten and forgotten.intersection(epoch.topology.named(present)))
            self._estimator = ErrorEstimator(
                self._plan, epoch, honest if honest.any() else present, known, moment
            )
            same_epoch = stretch[:1] == self._stretch[:1]
            self._new_readings = same_epoch and (self._new_readings or stretch[2:] != self._stretch[2:])
            self._stretch, self._history = stretch, None
        return self._estimator

    def _new_history(self, tick: int) -> ProgressHistory:
        steady, honest = self._plan.steady and not self._active, all(fault.honest for fault in self._active)
        return ProgressHistory(self._plan.scenario.run, tick, self.measurement, steady, honest, self._scale)

    def _follow(
        self, epoch: Epoch, snapshot: Snapshot, seconds: float, inquired: Evidence | None
    ) -> ProgressHistory:
        tick, estimator = snapshot.tick, self._estimator_for(epoch, snapshot.tick)
        measurement = self.measurement = estimator.read(snapshot, self._scale, inquired)
        self._explain(estimator, measurement)
        self._peak = measurement.size if tick == epoch.tick else max(self._peak, measurement.size)
        self._scale = self._scale or max(measurement.size, measurement.disagreement, estimator.pull(snapshot))
        if self._history is None or self.latest is None:
            self._history = self._new_history(tick)
        else:
            moved = estimator.movement(snapshot.x - self.latest.x, snapshot, measurement.size)
            self._history.observe(snapshot, measurement, self.latest.x, moved)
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
        return self._history


def _can_ask(estimator: ErrorEstimator, samples: dict[Member, Sample]) -> bool:
    """Whether an inquiry could add to the evidence. Under a subspace, sums of ranges prove nothing."""
    if estimator.reference is not None and estimator.reference.sound and estimator.reference.complete:
        return False
    return all(
        one.answers and (estimator.span is None or one.gradient_high is None) for one in samples.values()
    )
