"""Nodes go: they leave, fall silent, hold up the clock, or are found to be at fault."""

import math
from collections.abc import Sequence

from tickmesh.coordinator.clock.phases import Phase, Trigger
from tickmesh.coordinator.clock.state import Run
from tickmesh.coordinator.members import attendance
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.suspects.screening import Suspicion
from tickmesh.protocol.messages import Stop

MOST_NAMED = 100
"""Suspects of one sample that each get an event."""


class Eviction:
    """Takes nodes out of the run. Each `why` is a clause that follows "Node 3"."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.checked_at = run.now

    def check_attendance(self) -> None:
        """Evict the nodes that have been silent, or have held up the clock, for too long."""
        run, members, now, spec = self._run, self._run.members, self._run.now, self._run.plan.scenario.run
        if (held_up := now - self.checked_at) > 3 * spec.heartbeat:
            attendance.excuse(members, held_up, now)
        self.checked_at = now
        silent = attendance.silent(members, spec.evict_after, now)
        if (
            silent
            and run.plan.mode.outlasts_total_silence
            and len(attendance.silent(members, spec.evict_after / 2, now)) == len(members)
        ):
            self._lose_contact()
            return
        for member in silent:
            run.drop(member.connection)  # if it wakes up, it must learn that it has to join again
            self.depart(member, "lost", f"was silent for {spec.evict_after:g} s")
        for member in attendance.stalled(members, spec, run.period, now):
            members.stalled.add(member.hello.incarnation)
            self.act_on(Suspicion(member, f"held up the clock for {spec.stalling:g} s", evict=True))

    def act_on(self, suspicion: Suspicion, agents: Sequence[str] = ()) -> None:
        """Name these agents, or all of the node's, as suspects. Then evict or restart it, if need be."""
        run, member, why = self._run, suspicion.member, suspicion.why
        if named := list(run.tracker.suspect(agents or member.hello.agents, why)):
            run.note("suspect", f"Node {member.name} is suspected: it {why}.", named[:MOST_NAMED])
        if suspicion.evict:
            self.evict(member, why, fatal=suspicion.broken)
        elif suspicion.broken:
            run.note("restart", f"Node {member.name} {why}, so it starts afresh.", [member.name])
            run.abandon_epoch()

    def evict(self, member: Member, why: str, fatal: bool = False) -> None:
        """A fatal cause before the first tick, or in the last node, fails the run."""
        run = self._run
        if fatal and (run.tick == 0 or len(run.members) == 1):
            run.finish("failed", f"Node {member.name} {why.rstrip('.')}.")
        elif run.phase is not Phase.ENDED and member in run.members:
            run.send(member.connection, Stop(status="refused", reason=f"this node {why}"[:2000]))
            self.depart(member, "lost", why)

    def depart(self, member: Member, how: str, why: str) -> None:
        """Remove a node that has no successor yet, and wait for one if a platform will send it."""
        run = self._run
        self.remove(member, how, why)
        if not member.awaiting_reconnect and (
            run.waits_for_replacements or (run.managed and not run.members)
        ):
            run.roll.expect(member.numbers)
            timeout = run.plan.scenario.run.startup_timeout
            run.note("waiting", f"The run waits up to {timeout:g} s for node {member.name} to be replaced.")

    def remove(self, member: Member, how: str, why: str) -> None:
        """`how` is "lost" or "left"."""
        run = self._run
        run.members.remove(member)
        run.note(how, f"Node {member.name} {why.rstrip('.')}.", member.hello.agents)
        # Once the verdict is recorded, a departure no longer changes the result.
        if run.epoch is not None and run.state.verdict is None:
            run.gone.update(dict.fromkeys(member.hello.agents, how))
            run.without_estimate.update(member.numbers.tolist())
            if member in run.epoch.parts:
                run.abandon_epoch()

    def _lose_contact(self) -> None:
        """If nobody can be heard, the fault is most likely the network's, so all stay members."""
        run = self._run
        if len(run.members.awaiting_reconnect()) < len(run.members):
            run.note("waiting", "No node can be heard. The run waits for them.")
        for member in run.members:
            run.drop(member.connection)
            run.members.connect(member, None)
            member.awaiting_reconnect, member.heard_at, member.owes_since = True, math.inf, math.inf
        if run.phase is Phase.ASSIGNING:  # some may never have got their assignment
            run.request_restart()
        run.machine.fire(Trigger.CONTACT_LOST)
