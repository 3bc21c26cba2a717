"""What a run does next when it stands: wait for nodes, start an epoch, or grant a window."""

import math

import numpy as np

from tickmesh.coordinator.clock.actions import Kill, Revive
from tickmesh.coordinator.clock.gate import Gate
from tickmesh.coordinator.clock.window import Window
from tickmesh.coordinator.epochs.epoch import Epoch, keeps_ledger
from tickmesh.coordinator.members import attendance
from tickmesh.coordinator.verdict.progress import Verdict
from tickmesh.protocol.errors import InputError, agents_named, counted
from tickmesh.protocol.messages import Grant


class Orders(Gate):
    def _proceed(self) -> None:
        """If the run stands, go on: wait for nodes, start an epoch, or grant a window."""
        if self.ending is not None or self._window is not None or self.members.awaiting_reconnect():
            return
        if self._verdict is None and self._is_drilled():
            self._verdict = Verdict("interrupted", "The drill has reached its last tick.")
        if self._verdict is not None:
            self.finish(*self._verdict, self._now)
            return
        if self.plan.scenario.run.live:
            self._catch_up()
        if self._passed < self.tick:
            self._apply_faults()
        if self._outdated:
            if self._all_here():
                self._start_epoch()
            return
        self._roll.close()
        if self.epoch is not None:
            self._grant(self.epoch)

    def _is_drilled(self) -> bool:
        """Whether a drill of an endless run has seen all that it wants to."""
        expect, latest = self.plan.scenario.expect, self.tracker.latest
        return bool(
            self._killable and expect and expect.ticks and latest and latest.point.tick >= expect.ticks
        )

    def _catch_up(self) -> None:
        """A live run never goes back. It is taken up where its foremost node is."""
        seats, period = self.members, self.plan.scenario.run.period
        reached = attendance.front(seats, self.tick, self._reach, period, self._now)
        if reached > max(self.tick, self._reach):
            if self._resumed:
                self._began -= (reached - self.tick) * period
            self.tick = reached
            self.note("holdover", f"The nodes have gone on by themselves, to tick {reached:,}.")
            self._outdated |= not all(member.hello.holds_over for member in seats)
        elif self._outdated:
            unpaced = self.plan.scenario.run.free or not self.period
            ticks = math.inf if unpaced else math.ceil((self._now - self._granted_at) / self.period) + 1
            self.tick = max(self.tick, int(min(self._reach, self.tick + ticks)))
            self._reach = self.tick
        self._resumed = False

    def _grant(self, epoch: Epoch) -> None:
        run, timetable = self.plan.scenario.run, self.timetable
        holds = [tick for tick in (self.hold_at, self.pause_at) if tick is not None]
        if any(tick <= self.tick for tick in holds):
            for member in [member for member in self.members if member.in_holdover]:
                member.in_holdover = False
                self._send(member.connection, Grant(epoch=epoch.number, until=self.tick, since=self.tick))
            return
        until = min([timetable.window_end(self.tick, self.period, self.tracker.arrival), *holds])
        if self._granted > self.tick:  # by the coordinator before this one
            until = min(self._granted, run.last_tick or self._granted)
        if self._first_tick_at is None:
            self._first_tick_at = self._now
        grant = epoch.grant(until, self.period)
        if run.free:  # nobody waits for the next grant, and a node one tick behind is only out of phase
            grant.since = max(self.tick - 1, 0)
            grant.limit = (
                min([timetable.window_end(until, self.period), *holds]) if until != run.last_tick else 0
            )
        elif run.live:
            grant.since = self.tick
        self._reach, self._granted_at = max(until, grant.limit), self._now
        self._order(Window(epoch, grant, until, self._now))

    def _order(self, window: Window) -> None:
        self._window = window
        for member in window.epoch.parts:
            member.owe(window.until, self._now)
            member.in_holdover = False
            self._send(member.connection, window.order_for(member))

    def _apply_faults(self) -> None:
        passed, self._passed, timetable = self._passed, self.tick, self.timetable
        writes_off = keeps_ledger(self.plan) and not self.plan.scenario.run.live  # live nodes heal links
        for tick in sorted({tick for tick in timetable.changes() if passed < tick <= self.tick}):
            for event in timetable.announcements(tick, self._killable):
                self.note(*event)
            if timetable.restarts_at(tick) or (writes_off and timetable.cuts_for_good(tick)):
                self._outdated = self._cold = True

    def _all_here(self) -> bool:
        """Bring back the nodes whose crash is over, and wait for those that are expected."""
        if self._roll.killed:
            crashed = self.timetable.crashed(self.members.topology, self.tick)
            self._actions.extend(Revive(agents) for agents in self._roll.recall(crashed))
        if self._roll.waits(self._now):
            return False
        if missing := self._roll.missing():
            timeout = self.plan.scenario.run.startup_timeout
            text = f"No node came for {agents_named(missing)} within {timeout:g} s."
            if self.epoch is None and not self._adopted:
                advice = "Start the missing nodes, or raise run.startup_timeout."
                self.finish("failed", f"{text} {advice}", self._now)
                return False
            self.note("lost", text, missing)
            self.gone.update(dict.fromkeys(missing if self.epoch is None else (), "lost"))
        self._roll.close()
        return True

    def _start_epoch(self) -> None:
        members, topology = self.members, self.members.topology
        crashed = self.timetable.crashed(topology, self.tick)
        for member in members.within(crashed) if self._supervised and crashed.any() else ():
            members.remove(member)
            self._roll.killed.append(member.hello.agents)
            self._actions.append(Kill(member.hello.agents))
        present = members.hosted & ~crashed
        self._forgotten.update(np.flatnonzero(crashed).tolist())
        self.gone.update(dict.fromkeys(topology.named(crashed), "lost"))
        self._lose_readings(topology.named(crashed))
        self.gone = {agent: how for agent, how in self.gone.items() if not present[topology.number[agent]]}
        if not present.any():
            self.finish("failed", "No agent is left in the run.", self._now)
            return
        live = self.plan.scenario.run.live
        try:
            epoch = Epoch(
                self._next_epoch, self.tick, self.plan, members, present, self.epoch if live else None
            )
        except InputError as error:
            self.finish("failed", f"The run cannot go on with the agents that it now has: {error}", self._now)
            return
        orders = epoch.assignments(
            self.timetable.faults, self.estimates(), self._key, live and not self._cold
        )
        self.epoch, self._outdated, self._cold = epoch, False, False
        self._granted, self._reach, self._next_epoch = 0, self.tick, self._next_epoch + 1
        for member in members:
            member.owes_since = math.inf
        self.note("epoch", f"Epoch {epoch.number} starts with {counted(int(present.sum()), 'agent')}.")
        self._order(Window(epoch, orders, self.tick, self._now))
