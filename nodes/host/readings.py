"""A node's costs over time: those that it was given, and the changes to them since."""

from collections import deque
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.rules.base import misfit
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import UNBOUNDED, Floats, numbers
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.messages import Assign, Change
from tickmesh.protocol.scenario import plain

_LATEST = 2**63
"""A reading that was stored without a tick comes after all the changes that are past."""


class Put(NamedTuple):
    """The keys of one agent's cost that a controller has replaced."""

    keys: Mapping[str, object] = {}
    after: Mapping[str, int] = {}
    """For each, the tick of the last scheduled change before it, or −1. A later one replaces it."""

    def outlasting(self, keys: Container[str], tick: float) -> "Put":
        """Without what a scheduled change of these keys, at this tick, replaces."""
        kept = [key for key in self.keys if key not in keys or self.after.get(key, _LATEST) >= tick]
        return Put(
            {key: self.keys[key] for key in kept}, {key: self.after[key] for key in kept if key in self.after}
        )


Keep = Callable[[str, Put], None]
"""Stores an agent's readings, or raises an OSError."""
_STIFFER = 1.001
_LARGEST = limits.MAGNITUDE**0.3
"""A product of three such numbers is still below the limit of an estimate."""
_LIMITS = ("lower", "upper", "constraint.lower", "constraint.upper")
"""The keys in which `UNBOUNDED` lifts a limit."""


class Readings:
    """The changes to a node's costs: those that a controller has put, and those that the scenario schedules.

    A change takes effect at the next tick. One that makes a cost too stiff for the rule's step waits for a
    new epoch, in which the coordinator chooses the step again.
    """

    def __init__(self, kept: Mapping[str, Put], keep: Keep | None) -> None:
        """`kept` has the changes that an earlier process of this node was given."""
        self.changes, self._keep = dict(kept), keep
        self.revision = int(bool(kept))
        self.edition = 0
        """It counts the changes when they are made, and not a reading that only repeats the last."""
        self.forgotten: dict[str, set[str]] = {}
        """The agents whose readings were lost, with the keys that still lack a new one, if those are
        known."""
        self.next: Objective | None = None
        """The costs that are yet to be taken up."""
        self.stiffer: Floats | None = None
        """Their curvatures, if they have to wait for an epoch whose step suits them."""
        self.scheduled: deque[Change] = deque()
        self._rows: dict[str, int] = {}
        self._last_made = -1
        self._stiffest: Floats = np.zeros(1)
        """Each agent's greatest curvature when the epoch began."""

    def begin(self, assign: Assign, objective: Objective) -> Objective:
        """The costs with which an epoch starts."""
        self.scheduled = deque(assign.changes)
        self._rows = {agent: row for row, agent in enumerate(assign.agents)} if assign.changes else {}
        self._last_made = -1
        past = self._due(assign.tick)
        objective = changed(objective, self._rows, past)
        for agent, change in _named_by(past, self.changes):
            self._store(agent, self.changes[agent].outlasting(change.keys, change.tick))
        for agent, put in self.changes.items():
            if agent not in assign.agents:  # a crash fault holds it out, and it keeps them for its return
                continue
            try:
                objective = objective.updated(assign.agents.index(agent), put.keys)
            except InputError as error:
                raise InputError(
                    f"the readings kept for agent {agent} do not fit this run. Empty its --state: {error}"
                ) from None
        self.forgotten = {agent: set(assign.put_keys.get(agent, ())) for agent in assign.forgotten}
        for agent, put in self.changes.items():
            self._recover(agent, put.keys)
        self.revision += self.next is not None
        self.next = self.stiffer = None
        return objective

    def check_tuning(self, engine: Engine, curvature: Floats) -> None:
        """At the start of an epoch, ask for a new step if the costs are stiffer than it was tuned for. That
        happens when a node restarts or rejoins with readings that the coordinator does not know."""
        self._stiffest, planned = curvature[:, 1], engine.assign.stiffest
        if self.changes and planned is not None and _needs_tuning(engine, curvature, planned):
            self.stiffer = curvature

    def updated(self, engine: Engine, agent: str, keys: Mapping[str, object]) -> Objective:
        """The costs with this change, or an InputError. Nothing is changed yet."""
        agents = engine.assign.agents
        if agent not in agents:
            raise InputError(unknown("agent", agent, agents))
        updated = (self.next or engine.block.objective).updated(agents.index(agent), keys)
        if why := misfit(type(engine.rule), updated, engine.assign.params):
            raise InputError(f"with this change, {why}.")
        if engine.assign.reduced and engine.block.lacks(updated.uses()):
            raise InputError(
                f"the new cost uses a variable that agent {agent} does not keep. List it in "
                "objective.variables."
            )
        return updated

    def accept(self, agent: str, keys: Mapping[str, object], updated: Objective) -> None:
        """If the readings cannot be stored, nothing is changed."""
        before = self.changes.get(agent, Put())
        put = Put({**before.keys, **keys}, {**before.after, **dict.fromkeys(keys, self._last_made)})
        if self._keep is not None:
            self._keep(agent, put)
        self.changes[agent], self.next, self.stiffer = put, updated, None
        self.edition += plain(dict(put.keys)) != plain(dict(before.keys))
        self._recover(agent, keys)

    def revised(self, agents: Iterable[str]) -> tuple[list[str], dict[str, list[str]]]:
        """What the coordinator is told of these agents: which have readings and lack none, and their keys."""
        keys = {agent: list(self.changes[agent].keys) for agent in agents if agent in self.changes}
        return [agent for agent in keys if agent not in self.forgotten], keys

    def _recover(self, agent: str, keys: Iterable[str]) -> None:
        if lost := self.forgotten.pop(agent, set()).difference(keys):
            self.forgotten[agent] = lost

    def _store(self, agent: str, put: Put) -> None:
        """If that fails, the ticks that were stored with the readings still tell which are outdated."""
        if len(put.keys) < len(self.changes[agent].keys):
            self.changes[agent] = put
            with suppress(OSError):
                if self._keep is not None:
                    self._keep(agent, put)

    def apply_due(self, engine: Engine) -> None:
        """Before a tick, give the engine its new costs. Scheduled changes never wait, since the rule was
        tuned for them."""
        if due := self._due(engine.tick):
            self.edition += 1
            for agent, change in _named_by(due, self.changes):  # it replaces whatever was put until now
                self._store(agent, self.changes[agent].outlasting(change.keys, np.inf))
            if self.next is not None:
                self.next = changed(self.next, self._rows, due)
            engine.replace_objective(changed(engine.block.objective, self._rows, due))
        if self.next is None or self.stiffer is not None:
            return
        if _has_gradient_step(engine):
            curvature = np.column_stack(self.next.curvature())
            if _needs_tuning(engine, curvature, self._stiffest):
                self.stiffer = curvature
                return
        engine.replace_objective(self.next)
        self.next = None
        self.revision += 1

    def next_change(self, tick: int) -> int:
        """The first tick after this one at which the scenario changes a cost."""
        return next((change.tick for change in self.scheduled if change.tick > tick), _LATEST)

    def _due(self, tick: int) -> list[Change]:
        due = []
        while self.scheduled and self.scheduled[0].tick <= tick:
            due.append(self.scheduled.popleft())
            self._last_made = due[-1].tick
        return due


def _named_by(changes: Sequence[Change], agents: Collection[str]) -> list[tuple[str, Change]]:
    return (
        [(agent, change) for change in changes for agent in change.agents if agent in agents]
        if agents
        else []
    )


def changed(objective: Objective, rows: Mapping[str, int], changes: Sequence[Change]) -> Objective:
    """The costs after these changes. `rows` has each agent's."""
    for change in changes:
        if type(objective).updated is not Objective.updated:  # it takes one agent at a time
            for place, agent in enumerate(change.agents):
                objective = objective.updated(
                    rows[agent], {key: own[place] for key, own in change.keys.items()}
                )
        else:
            objective = objective.with_rows([rows[agent] for agent in change.agents], change.keys)
    return objective


def check_magnitudes(keys: Mapping[str, object]) -> None:
    """One absurd reading would otherwise end the whole run as diverged."""
    for key, value in keys.items():
        try:
            sizes = np.abs(numbers(value))
        except ValueError:
            continue  # the objective says what is wrong with it
        if sizes[sizes != UNBOUNDED if key in _LIMITS else ...].max(initial=0) > _LARGEST:
            raise InputError(f"{key}: numbers beyond {_LARGEST:g} are too large.")


def _has_gradient_step(engine: Engine) -> bool:
    return engine.rule.uses_cost and engine.rule.costs != "nonsmooth"


def _needs_tuning(engine: Engine, curvature: Floats, tuned_for: Floats) -> bool:
    return _has_gradient_step(engine) and bool((curvature[:, 1] > _STIFFER * tuned_for).any())
