"""What a run does next when no window is open: end, wait for nodes, start an epoch, or grant a window."""

import math

import numpy as np

from tickmesh.coordinator.clock.actions import Kill, Revive
from tickmesh.coordinator.clock.phases import IN_WINDOW, Phase, Trigger
from tickmesh.coordinator.clock.relinking import Relinking
from tickmesh.coordinator.clock.state import Restart, Run
from tickmesh.coordinator.clock.window import Window
from tickmesh.coordinator.epochs.assignments import assignments
from tickmesh.coordinator.epochs.epoch import Epoch, keeps_ledger
from tickmesh.coordinator.members import attendance
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.progress import Verdict
from tickmesh.protocol.arrays import Mask
from tickmesh.protocol.errors import InputError, agents_named, counted
from tickmesh.protocol.messages import Grant

_MOST_EPOCHS_SKIPPED = 1000
"""For one `Hello`, so that a node cannot use up the epochs' numbers."""


class Scheduler:
    """Gives the nodes their orders: the assignments of an epoch, and the grant of each window."""

    def __init__(self, run: Run, relinking: Relinking, key: str) -> None:
        """The keys of the links are derived from `key`."""
        self._run, self._relinking, self._key = run, relinking, key
        self.supervised = False
        """Somebody carries out `Kill` and `Revive`."""
        self.drilled = False
        """The run is a drill's, which carries out the crashes of the coordinator itself."""
        self._inherited_grant = 0
        """How far the nodes that came back had already been granted."""
        self._reach = 0
        """The last tick that nodes have been allowed to run to."""
        self._granted_at = run.now

    def proceed(self) -> None:
        """Called after each event. Takes the run on, to the next phase in which it has to wait."""
        run = self._run
        resuming = run.phase is Phase.RESUMING
        if run.phase in (Phase.RESUMING, Phase.RECONNECTING) and not run.members.awaiting_reconnect():
            run.machine.fire(Trigger.NODES_BACK)
        if run.phase is Phase.STANDING and (verdict := run.state.verdict or self._end_of_drill()):
            run.finish(*verdict)
        if run.phase in (Phase.STANDING, Phase.GATHERING):
            self._catch_up(resuming)
            self._apply_faults()
        if run.phase is Phase.STANDING and run.state.restart:
            run.machine.fire(Trigger.EPOCH_NEEDED)
        if run.phase is Phase.STANDING:
            self._grant()
        elif run.phase is Phase.GATHERING and self._gathered():
            self._start_epoch()

    # For nodes that reconnect

    def number_epochs_after(self, epoch: int) -> None:
        """A node has seen this epoch, perhaps under another coordinator, and takes only later ones."""
        state = self._run.state
        state.next_epoch = max(state.next_epoch, min(epoch, state.next_epoch + _MOST_EPOCHS_SKIPPED) + 1)

    def honour_grant(self, until: int) -> None:
        """A node may already have run to this tick, so the next window must end there."""
        self._inherited_grant = max(self._inherited_grant, until)

    def repeat_orders(self, member: Member) -> None:
        """Send again what may have been lost with the node's last connection."""
        run = self._run
        if run.phase not in IN_WINDOW or member not in (window := run.machine.window).epoch.parts:
            return
        if run.phase is Phase.INQUIRING:
            self.ask(member)
        elif run.phase is Phase.RUNNING or member not in window.samples:
            member.in_holdover = False
            run.send(member.connection, window.order_for(member))

    def ask(self, member: Member) -> None:
        """Send the inquiry's question to this node, unless it has answered."""
        run = self._run
        if (question := run.machine.window.questions.get(member)) is not None:
            member.owe(0, run.now)
            run.send(member.connection, question)

    # Between windows

    def _end_of_drill(self) -> Verdict | None:
        """A drill ends an endless run when it has seen all that it wants to."""
        expect, latest = self._run.plan.scenario.expect, self._run.tracker.latest
        if self.drilled and expect and expect.ticks and latest and latest.point.tick >= expect.ticks:
            return Verdict("interrupted", "The drill has reached its last tick.")
        return None

    def _catch_up(self, resuming: bool) -> None:
        """Nodes that hold over never go back, so the run is taken up where the foremost is."""
        run, mode = self._run, self._run.plan.mode
        if not mode.nodes_hold_over:
            return
        reached = attendance.front(run.members, run.tick, self._reach, mode.holdover_period, run.now)
        if reached > max(run.tick, self._reach):
            if resuming:  # these ticks took time that the record has not counted
                run.began -= (reached - run.tick) * mode.holdover_period
            run.tick = reached
            run.note("holdover", f"The nodes have gone on by themselves, to tick {reached:,}.")
            if not all(member.hello.holds_over for member in run.members):
                run.request_restart()
        elif run.state.restart:  # skip the ticks that they may have run of an abandoned window
            paced = mode.keeps_pace and run.period
            ticks = math.ceil((run.now - self._granted_at) / run.period) + 1 if paced else math.inf
            run.tick = self._reach = max(run.tick, int(min(self._reach, run.tick + ticks)))

    def _apply_faults(self) -> None:
        """Announce the faults that have started or stopped by now, and restart where one needs it."""
        run, timetable = self._run, self._run.timetable
        applied_to = run.state.faults_applied_to
        if applied_to >= run.tick:
            return
        run.state.faults_applied_to = run.tick
        plan = run.plan if run.epoch is None else run.epoch.plan
        writes_off = keeps_ledger(plan) and plan.mode.writes_off_cut_links
        for tick in sorted({tick for tick in timetable.changes() if applied_to < tick <= run.tick}):
            for event in timetable.announcements(tick, self.drilled):
                run.note(*event)
            self._relinking.apply_scheduled(tick)
            relinked = (
                timetable.rewires_at(tick)
                if plan.rule.on_tree or plan.shared is not None
                else writes_off and timetable.cuts_for_good(tick)
            )
            if relinked or timetable.restarts_at(tick):
                run.request_restart(Restart.COLD)

    # A window

    def _grant(self) -> None:
        run, epoch, mode = self._run, self._run.epoch, self._run.plan.mode
        assert epoch is not None
        run.roll.close()
        holds = [tick for tick in (run.hold_at, run.pause_at) if tick is not None]
        if any(tick <= run.tick for tick in holds):
            self._end_holdover(epoch)
            return
        until = min([run.timetable.window_end(run.tick, run.period, run.tracker.state.arrival), *holds])
        if self._inherited_grant > run.tick:
            until = int(min(self._inherited_grant, mode.last_tick))
        if run.state.startup is None:
            run.state.startup = run.seconds
        grant = epoch.grant(until, run.period)
        grant.impossible = self._impossible
        if mode.grants_ahead:
            grant.since = max(run.tick - 1, 0)  # a node one tick behind is only out of phase
            if until != mode.last_tick:
                grant.limit = min([run.timetable.window_end(until, run.period), *holds])
        elif mode.nodes_hold_over:
            grant.since = run.tick
        self._reach, self._granted_at = max(until, grant.limit), run.now
        self._open(Trigger.WINDOW_GRANTED, Window(epoch, grant, until, run.now))

    @property
    def _impossible(self) -> str:
        return (self._run.tracker.state.measurement.impossible or "")[:2000]

    def _end_holdover(self, epoch: Epoch) -> None:
        """While the run is held, an empty grant stops the nodes that tick by themselves."""
        run = self._run
        for member in run.members:
            if member.in_holdover:
                member.in_holdover = False
                run.send(
                    member.connection,
                    Grant(epoch=epoch.number, until=run.tick, since=run.tick, impossible=self._impossible),
                )

    def _open(self, trigger: Trigger, window: Window) -> None:
        run = self._run
        run.machine.fire(trigger, window)
        for member in window.epoch.parts:
            member.owe(window.until, run.now)
            member.in_holdover = False
            run.send(member.connection, window.order_for(member))

    # An epoch

    def _gathered(self) -> bool:
        """Bring back the nodes whose crash is over. Returns whether the wait for the expected is over."""
        run, roll = self._run, self._run.roll
        if roll.killed:
            crashed = run.timetable.crashed(run.members.topology, run.tick)
            run.actions.extend(Revive(agents) for agents in roll.due_back(crashed))
        if roll.waits(run.now):
            return False
        if missing := roll.missing():
            timeout = run.plan.scenario.run.startup_timeout
            text = f"No node came for {agents_named(missing)} within {timeout:g} s."
            if run.plan.pooled or (run.epoch is None and not roll.adopted):
                run.finish("failed", f"{text} Start the missing nodes, or raise run.startup_timeout.")
                return False
            run.note("lost", text, missing)
            run.gone.update(dict.fromkeys(missing if run.epoch is None else (), "lost"))
        roll.close()
        return True

    def _carry_out_crashes(self) -> Mask:
        """Returns the agents that are left."""
        run, members, topology = self._run, self._run.members, self._run.members.topology
        crashed = run.timetable.crashed(topology, run.tick)
        for member in members.within(crashed) if self.supervised and crashed.any() else ():
            members.remove(member)
            run.roll.killed.append(member.hello.agents)
            run.actions.append(Kill(member.hello.agents))
        present = members.hosted & ~crashed
        run.without_estimate.update(np.flatnonzero(crashed).tolist())
        run.gone.update(dict.fromkeys(topology.named(crashed), "lost"))
        run.gone = {agent: how for agent, how in run.gone.items() if not present[topology.number[agent]]}
        return present

    def _start_epoch(self) -> None:
        run, state, warm_starts = self._run, self._run.state, self._run.plan.mode.warm_starts
        run.members.topology = run.members.links.graph(run.tick)
        present, afresh = self._carry_out_crashes(), state.restart is Restart.AFRESH
        if not present.any():
            run.finish("failed", "No agent is left in the run.")
            return
        try:
            last = run.epoch if warm_starts and not afresh else None
            epoch = Epoch(
                state.next_epoch,
                run.tick,
                run.plan,
                run.members,
                present,
                run.timetable.active(run.tick),
                last,
            )
        except InputError as error:
            run.finish("failed", f"The run cannot go on with the agents that it now has: {error}")
            return
        warm, x = warm_starts and state.restart < Restart.COLD, run.estimates()
        orders = assignments(
            epoch, run.timetable.faults, np.full_like(x, np.nan) if afresh else x, self._key, warm
        )
        for order in orders.values():
            order.afresh = afresh
        rule, last_rule = epoch.plan.rule.name, (run.epoch.plan if run.epoch else run.plan).rule.name
        under = f", under {rule} in place of {last_rule}" * (rule != last_rule)
        run.epoch, state.restart, state.next_epoch = epoch, Restart.NONE, epoch.number + 1
        self._inherited_grant, self._reach = 0, run.tick
        for member in run.members:
            member.owes_since = math.inf
        run.note("epoch", f"Epoch {epoch.number} starts with {counted(int(present.sum()), 'agent')}{under}.")
        self._open(Trigger.EPOCH_ASSIGNED, Window(epoch, orders, run.tick, run.now))
