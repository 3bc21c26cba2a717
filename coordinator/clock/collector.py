"""What a run does while a window is open: it collects the samples and the answers, and commits them."""

import math
from itertools import islice

import numpy as np

from tickmesh.coordinator.clock.eviction import MOST_NAMED, Eviction
from tickmesh.coordinator.clock.handover import Checkpointer
from tickmesh.coordinator.clock.phases import SAMPLING, Phase, Trigger
from tickmesh.coordinator.clock.relinking import Relinking
from tickmesh.coordinator.clock.scheduler import Scheduler
from tickmesh.coordinator.clock.state import Restart, Run
from tickmesh.coordinator.clock.window import StandIns, Window
from tickmesh.coordinator.epochs.samples import check_sample
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.suspects.screening import screen
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Answer, Sample

_SECOND_CHANCE = 50
"""Ticks into an epoch before it may end so that a link that was given up is tried again."""


class Collector:
    """Takes each window from its first sample to its commit."""

    def __init__(
        self,
        run: Run,
        eviction: Eviction,
        scheduler: Scheduler,
        relinking: Relinking,
        checkpointer: Checkpointer | None,
    ) -> None:
        self._run, self._eviction, self._scheduler = run, eviction, scheduler
        self._relinking, self._checkpointer = relinking, checkpointer
        self._stand_ins = StandIns()

    @property
    def closes_at(self) -> float:
        """When the open window stops waiting for the slower nodes, if it ever does."""
        return self._run.machine.window.closes_at if self._run.phase in SAMPLING else math.inf

    def close_if_overdue(self) -> None:
        if self._run.now >= self.closes_at:
            self._close(self._run.machine.window)

    def take_sample(self, member: Member, sample: Sample) -> None:
        run, epoch, uses_stand_ins = self._run, self._run.epoch, self._run.plan.mode.uses_stand_ins
        if epoch is None or member not in epoch.parts or sample.epoch != epoch.number:
            return
        due = run.phase in SAMPLING and sample.tick == run.machine.window.until
        if not (due or uses_stand_ins):
            return
        try:
            check_sample(epoch, member, sample)
        except ProtocolError as error:
            self._eviction.evict(member, f"broke the protocol: {error}")
            return
        member.owes_since, member.sampled_at, member.unheard = math.inf, run.now, sample.unheard
        if sample.revision and not member.hello.holds_over:  # it does not say which agents have new readings
            run.members.revise(member, member.hello.agents, {})
        if uses_stand_ins:
            self._stand_ins.keep(member, sample)
        if due:
            window = run.machine.window
            window.samples[member] = sample
            if len(window.samples) == len(epoch.parts):
                self._close(window)
            elif uses_stand_ins and run.tracker.latest is not None:
                window.hurry(run.now)
                run.wake_at = min(run.wake_at, window.closes_at)

    def take_answer(self, member: Member, answer: Answer) -> None:
        if self._run.phase is not Phase.INQUIRING:
            return
        window = self._run.machine.window
        assert window.inquiry is not None
        try:
            round_complete = window.inquiry.take(member, answer)
        except ProtocolError as error:
            self._eviction.evict(member, f"broke the protocol: {error}")
            return
        if round_complete or member not in window.questions:
            member.owes_since = math.inf
        if round_complete:
            self._ask_or_commit(window)

    def _close(self, window: Window) -> None:
        """The samples are in, or a free run waits for no more."""
        run, epoch, mode = self._run, window.epoch, self._run.plan.mode
        window.closes_at = math.inf
        if mode.uses_stand_ins:
            if len(samples := self._stand_ins.take(epoch)) < len(epoch.parts):
                if mode.skips_incomplete_windows:
                    run.tick = window.until
                    run.machine.fire(Trigger.WINDOW_CLOSED)
                return
            window.samples = samples
        if mode.contains_bad_nodes:
            faults = run.timetable.active(max(window.until - 1, 0))
            disturbed = any(fault.sort == "link" or not fault.honest for fault in faults)
            disturbed |= run.tracker.state.measurement.impossible is not None
            for suspicion in screen(epoch, window.until, window.samples, disturbed, mode.limits_retuning):
                self._eviction.act_on(suspicion)
        if run.phase in SAMPLING:  # else the screening has abandoned the window, or ended the run
            window.inquiry = run.tracker.inquiry(epoch, window.until, window.samples)
            self._ask_or_commit(window)

    def _ask_or_commit(self, window: Window) -> None:
        if window.questions:
            self._run.machine.fire(Trigger.QUESTIONS_ASKED, window)
            for member in window.questions:
                self._scheduler.ask(member)
        else:
            self._run.machine.fire(Trigger.WINDOW_CLOSED)
            self._commit(window)

    def _commit(self, window: Window) -> None:
        run, tracker, tracked = self._run, self._run.tracker, self._run.tracker.state
        before, noted = tracker.latest, len(tracked.notes)
        impossible = tracked.measurement.impossible
        verdict = tracker.assess(window.epoch, window.until, window.samples, run.seconds, window.inquiry)
        if tracker.latest is None or tracker.latest is before:  # the samples were not finite
            run.state.verdict = verdict
            return
        run.tick = window.until
        run.without_estimate.clear()
        for text in tracked.notes[noted:]:
            run.note("note", text)
        for agent, why in islice(tracker.accused.items(), MOST_NAMED):
            run.note("suspect", f"Agent {agent} is suspected: {why}.", [agent])
        self._follow_feasibility(impossible, tracked.measurement.impossible)
        retune = self._take_stiffer_costs(window) or self._avoid_unheard_links(window)
        # A new member or a new cost moves the optimum, so the run does not stop early without it.
        final = run.tick == run.plan.mode.last_tick
        if verdict and (final or verdict.status == "diverged" or not (run.state.restart or retune)):
            run.state.verdict, tracked.pooled = verdict, tracker.readouts.pooled if tracker.readouts else None
        elif why_restart := retune or tracker.why_restart:
            run.request_restart(Restart.COLD)
            run.note("restart", why_restart)
        if self._checkpointer is not None:
            run.actions.append(self._checkpointer.checkpoint(window.epoch))
        run.actions.append(tracker.latest)
        self._relinking.committed(window.epoch.number)

    def _follow_feasibility(self, before: str | None, now: str | None) -> None:
        """An endless run goes on while its problem has no solution. Its prices run off meanwhile, and would
        take as long to come back, so it then starts afresh."""
        run = self._run
        if not run.plan.mode.outlasts_infeasibility or bool(before) == bool(now):
            return
        if now:
            run.note("infeasible", f"The problem has no solution for now: {now}.")
        else:
            run.note("restart", "The problem has a solution again, so the agents start afresh.")
            run.request_restart(Restart.AFRESH)

    def _avoid_unheard_links(self, window: Window) -> str | None:
        """With a link that delivers nothing, a tree never ends a round, and a coupled problem falls apart.
        Returns why the links must change, if so.

        Links that were given up earlier get another chance if the graph cannot do without them all.
        """
        epoch, state = window.epoch, self._run.members.state
        if epoch.forest is None and epoch.catalogue is None:
            return None
        number, reports = epoch.topology.number, (sample.unheard for sample in window.samples.values())
        unheard = [
            (number[agent], number[other])
            for report in reports
            for agent, others in report.items()
            for other in others
            if agent in number and other in number
        ]
        choices = [state.unheard + unheard] + [unheard] * (window.until >= epoch.tick + _SECOND_CHANCE)
        for links in choices if unheard else ():
            if epoch.can_avoid(links, self._run.timetable.active(window.until)):
                state.unheard = links
                way = "the totals take another tree" if epoch.forest else "other agents relay their variables"
                return f"Some links have fallen silent, so {way}."
        return None

    def _take_stiffer_costs(self, window: Window) -> str | None:
        """Plan the next epoch for the costs whose nodes ask for it. Returns why it is needed, if it is."""
        epoch = window.epoch
        stiffer = [epoch.parts[member].agents for member, sample in window.samples.items() if sample.retune]
        if not stiffer:
            return None
        rows = np.concatenate(stiffer)
        self._run.members.stiffen(rows, epoch.curvature[rows])
        return "A cost has become stiffer, so the rule is tuned again."
