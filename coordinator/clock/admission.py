"""Nodes come: for the first time, in place of a dead one, or back after a broken connection."""

import math
from collections.abc import Sequence

from tickmesh.coordinator.clock.eviction import Eviction
from tickmesh.coordinator.clock.handover import RECONNECT_WITHIN
from tickmesh.coordinator.clock.phases import Phase
from tickmesh.coordinator.clock.relinking import Relinking
from tickmesh.coordinator.clock.scheduler import Scheduler
from tickmesh.coordinator.clock.state import Run
from tickmesh.coordinator.members.membership import Member
from tickmesh.protocol.errors import InputError, agents_named
from tickmesh.protocol.messages import Heartbeat, Hello, Stop


class Admission:
    """Answers each `Hello`, and keeps telling the nodes that could hold over that they need not."""

    def __init__(self, run: Run, eviction: Eviction, scheduler: Scheduler, relinking: Relinking) -> None:
        self._run, self._eviction, self._scheduler = run, eviction, scheduler
        self._relinking = relinking
        self._heartbeat_at = run.now
        self._deferred_since = math.inf
        self.contenders: dict[int, tuple[Hello, float]] = {}
        """By connection, each hello that waits on a rival for its agents, and when it came."""

    def greet(self, connection: int, hello: Hello) -> None:
        run = self._run
        _, since = self.contenders.pop(connection, (hello, run.now))
        known = run.members.find(hello.incarnation)
        if (
            known is None
            and hello.run
            and (unknown := set(hello.neighbours) - run.members.topology.number.keys())
        ):
            # It and those neighbours had joined an earlier coordinator's run. They may be on their way.
            self._deferred_since = min(self._deferred_since, run.now)
            if run.now < self._deferred_since + RECONNECT_WITHIN + run.plan.scenario.run.evict_after:
                run.drop(connection)
                return
            present = [agent for agent in hello.neighbours if agent not in unknown]
            hello = hello.model_copy(update={"neighbours": present or hello.neighbours})
        try:
            if known is not None and known.hello.agents != hello.agents:
                raise InputError("another node has this incarnation.")
            replaced = [] if known else run.members.check(hello, run.welcome)
            if self._in_doubt(replaced, hello, since):
                self.contenders[connection] = hello, since
                return
            stated = [] if known else self._relinking.stated_in(hello)
        except InputError as error:
            run.send(connection, Stop(status="refused", reason=str(error)[:2000]))
            run.note("refused", f"A node was refused: {error}", hello.agents[:1])
            return
        for predecessor in replaced:
            self._replace(predecessor)
        run.send(connection, run.welcome)
        if hello.epoch is not None:
            self._scheduler.number_epochs_after(hello.epoch)
        self._relinking.recall(connection, hello)
        member = known or self._admit(hello, connection)
        if known is None:
            self._relinking.admitted(member, stated)
        run.members.connect(member, connection)
        run.members.revise(member, hello.revised, hello.put_keys)
        if hello.url != member.hello.url:  # only a new epoch tells its neighbours
            run.members.move(member, hello.url)
            run.note("moved", f"Node {member.name} is now at {hello.url}.", [member.name])
            run.abandon_epoch()
        member.heard_at = run.now
        in_holdover = run.plan.mode.nodes_hold_over and hello.holds_over and hello.epoch is not None
        member.follow(Heartbeat(tick=hello.tick, adrift=in_holdover), run.now)
        if run.epoch is not None:
            run.epoch.resend_metric()
        if member.awaiting_reconnect:
            self._welcome_back(member, hello)
        elif known:
            self._scheduler.repeat_orders(member)

    def greet_contenders(self) -> None:
        for connection, (hello, _) in list(self.contenders.items()):
            if self._run.phase is Phase.ENDED:
                self._run.dismiss(connection)
            else:
                self.greet(connection, hello)

    def send_heartbeats(self) -> None:
        run = self._run
        if run.plan.mode.nodes_hold_over and run.now >= self._heartbeat_at:
            self._heartbeat_at = run.now + run.welcome.heartbeat / 2
            for connection, member in run.members.connected.items():
                if member.hello.holds_over:
                    run.send(connection, Heartbeat())

    def _in_doubt(self, rivals: Sequence[Member], hello: Hello, since: float) -> bool:
        """A restarted node may call before its old connection has closed, or its last messages have come. So
        only a rival that is heard a heartbeat after the call keeps its place, which raises an InputError."""
        now, heartbeat = self._run.now, self._run.welcome.heartbeat
        lately = [
            one for one in rivals if one.connection is not None and now - one.heard_at < 2.5 * heartbeat
        ]
        if living := [one for one in lately if one.heard_at > since + heartbeat]:
            taken = set(living[0].hello.agents).intersection(hello.agents)
            raise InputError(f"another node already hosts {agents_named(sorted(taken))}.")
        return bool(lately)

    def _replace(self, predecessor: Member) -> None:
        run = self._run
        run.send(predecessor.connection, Stop(status="refused", reason="another node has taken its place."))
        self._eviction.remove(predecessor, "lost", "was replaced by a new process")
        if predecessor.awaiting_reconnect:  # the new process goes on from the record
            run.without_estimate.difference_update(predecessor.numbers.tolist())

    def _admit(self, hello: Hello, connection: int) -> Member:
        run, spec = self._run, self._run.plan.scenario.run
        member = run.members.add(hello, connection, run.now, run.next_stand)
        if run.waits_for_replacements:  # the run has stood still, so it goes on from its last sample
            run.without_estimate.difference_update(member.numbers.tolist())
        # A node that a crash fault still holds out changes nothing for the others.
        if not run.timetable.crashed(run.members.topology, run.tick)[member.numbers].all():
            run.request_restart()
        if run.epoch is not None:
            run.note("joined", f"Node {hello.agents[0]} joined.", hello.agents)
        elif hello.run not in ("", run.welcome.run):
            run.roll.adopt(run.now + RECONNECT_WITHIN + spec.evict_after)
        for other in run.members.awaiting_reconnect():
            other.heard_at = min(other.heard_at, run.now + spec.startup_timeout)
        run.lose_readings(set(hello.agents).difference(hello.revised) if run.members.state.revised else ())
        return member

    def _welcome_back(self, member: Member, hello: Hello) -> None:
        """This node has waited for its coordinator. So have the others, if they live: they are due soon."""
        run = self._run
        member.awaiting_reconnect = False
        if not run.waits_for_replacements:
            run.roll.close()  # the network has lived on, so whoever is not in it had left for good
        for other in run.members.awaiting_reconnect():
            other.heard_at = min(other.heard_at, run.now + RECONNECT_WITHIN)
            other.owe(0, run.now)
        member.owes_since = math.inf
        if run.epoch is not None and member in run.epoch.parts:
            if hello.epoch != run.epoch.number or hello.run != run.welcome.run:
                run.request_restart()
            self._scheduler.honour_grant(hello.granted)
