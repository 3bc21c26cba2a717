"""A node's costs over time: those that it was given, and the changes to them since."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from tickmesh.nodes.engine import Engine
from tickmesh.nodes.objectives import Objective
from tickmesh.nodes.rules.base import misfit
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, unknown
from tickmesh.protocol.messages import Assign, Change

Changes = Mapping[str, Mapping[str, object]]
"""For some agents, the keys that have been replaced."""
_STIFFER = 1.001


class Readings:
    def __init__(self, kept: Changes) -> None:
        """`kept` has the changes that an earlier process of this node was given."""
        self.changes = {agent: dict(keys) for agent, keys in kept.items()}
        self.revision = int(bool(kept))
        self.forgotten: set[str] = set()
        """The agents whose readings were lost, until they get new ones."""
        self.next: Objective | None = None
        """The costs that are yet to be taken up."""
        self.stiffer: Floats | None = None
        """Their curvatures, if they have to wait for an epoch whose step suits them."""
        self.scheduled: deque[Change] = deque()
        self._stiffest: Floats = np.zeros(1)
        """Each agent's greatest curvature when the epoch began."""

    def begin(self, assign: Assign, objective: Objective) -> Objective:
        """The costs with which an epoch starts."""
        self.scheduled = deque(assign.changes)
        self.changes = {agent: keys for agent, keys in self.changes.items() if agent in assign.agents}
        objective = self._as_scheduled(objective, assign, assign.tick)
        for agent, keys in self.changes.items():
            try:
                objective = objective.updated(assign.agents.index(agent), keys)
            except InputError as error:
                raise InputError(
                    f"the readings kept for agent {agent} do not fit this run. Empty its --state: {error}"
                ) from None
        self.forgotten = set(assign.forgotten).difference(self.changes)
        self.revision += self.next is not None
        self.next = self.stiffer = None
        return objective

    def began(self, engine: Engine, curvature: Floats) -> None:
        """Readings that outlived their process or their seat may be stiffer than the coordinator knows."""
        self._stiffest, planned = curvature[:, 1], engine.assign.stiffest
        if self.changes and planned is not None and _needs_tuning(engine, curvature, planned):
            self.stiffer = curvature

    def updated(self, engine: Engine, agent: str, keys: Mapping[str, object]) -> Objective:
        """The costs with this change, or an InputError. Nothing is changed yet."""
        agents = engine.assign.agents
        if agent not in agents:
            raise InputError(unknown("agent", agent, agents))
        updated = (self.next or engine.block.objective).updated(agents.index(agent), keys)
        if why := misfit(type(engine.rule), updated):
            raise InputError(f"with this change, {why}.")
        if engine.assign.reduced and engine.block.lacks(updated.uses()):
            raise InputError(
                f"the new cost uses a variable that agent {agent} does not keep. List it in "
                "objective.variables."
            )
        return updated

    def with_change(self, agent: str, keys: Mapping[str, object]) -> dict[str, dict[str, object]]:
        return self.changes | {agent: {**self.changes.get(agent, {}), **keys}}

    def accept(self, agent: str, keys: Mapping[str, object], updated: Objective) -> None:
        self.next, self.changes = updated, self.with_change(agent, keys)
        self.stiffer = None
        self.forgotten.discard(agent)

    def take_up(self, engine: Engine) -> None:
        """Before a tick. The rule was tuned for the scheduled changes, so only others may have to wait."""
        if self.scheduled and self.scheduled[0].tick <= engine.tick:
            due = [change for change in self.scheduled if change.tick <= engine.tick] if self.changes else []
            for change in due:  # they are newer than what was put
                self.changes.get(change.agent, {}).update(
                    {
                        key: change.keys[key]
                        for key in change.keys
                        if key in self.changes.get(change.agent, {})
                    }
                )
            if self.next is not None:
                self.next = _applied(self.next, engine.assign.agents, due)
            engine.replace_objective(self._as_scheduled(engine.block.objective, engine.assign, engine.tick))
        if self.next is None or self.stiffer is not None:
            return
        if _is_stepped(engine):
            curvature = np.column_stack(self.next.curvature())
            if _needs_tuning(engine, curvature, self._stiffest):
                self.stiffer = curvature
                return
        engine.replace_objective(self.next)
        self.next = None
        self.revision += 1

    def _as_scheduled(self, objective: Objective, assign: Assign, tick: int) -> Objective:
        due = []
        while self.scheduled and self.scheduled[0].tick <= tick:
            due.append(self.scheduled.popleft())
        return _applied(objective, assign.agents, due)


def _applied(objective: Objective, agents: Sequence[str], changes: Sequence[Change]) -> Objective:
    latest: dict[str, dict[str, object]] = {}
    for change in changes:
        latest.setdefault(change.agent, {}).update(change.keys)
    for agent, keys in latest.items():
        objective = objective.updated(agents.index(agent), keys)
    return objective


def _is_stepped(engine: Engine) -> bool:
    return engine.rule.uses_cost and engine.rule.costs != "nonsmooth"


def _needs_tuning(engine: Engine, curvature: Floats, tuned_for: Floats) -> bool:
    return _is_stepped(engine) and bool((curvature[:, 1] > _STIFFER * tuned_for).any())
