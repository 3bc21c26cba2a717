"""Costs that change: from `[[changes]]` to what the nodes are told, and to the costs at any tick."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from tickmesh.coordinator.topology import Topology
from tickmesh.nodes.costs.cost import Form
from tickmesh.nodes.host.readings import changed, check_magnitudes
from tickmesh.nodes.objectives import Objective
from tickmesh.planning.data.series import SeriesFile, read_series
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.messages import Change
from tickmesh.protocol.scenario import ChangeSpec, Scenario

_FORMS = get_args(Form)


class Course:
    """The costs over time. Every change is tried as it is made, so a wrong one is refused before the run."""

    def __init__(
        self,
        scenario: Scenario,
        topology: Topology,
        first: Objective | None,
        curvature: Floats,
        notes: list[str],
    ) -> None:
        self._first, self._topology = first, topology
        found = [
            (f"changes[{index}]", spec, change)
            for index, spec in enumerate(scenario.changes or ())
            if spec.of_costs or not spec.of_links
            for change in self._read(spec, f"changes[{index}]", scenario, notes)
        ]
        found.sort(key=lambda entry: entry[2].tick)
        self.changes: list[Change] = []
        self.curvature = curvature
        """Each agent's least and greatest, over all time."""
        self._costs = self.roughest = first
        """The costs that ask most of a rule: a change may switch on a term such as `l1`."""
        for where, spec, change in found:
            try:
                self.changes.append(self._tried(change, listed=spec.file is None))
            except InputError as error:
                raise InputError(
                    f"{where}{f', at tick {change.tick:,}' * bool(spec.file)}: {error}"
                ) from None
        self._done = len(self.changes)
        last = scenario.run.last_tick
        if last is not None and self.changes and self.changes[-1].tick >= last:
            notes.append(
                f"changes: they go on to tick {self.changes[-1].tick:,}, and the run ends at {last:,}. "
                "Raise run.ticks to make them all."
            )

    def made_by(self, tick: int) -> int:
        return bisect_right(self.changes, tick, key=lambda change: change.tick)

    def at(self, tick: int) -> Objective:
        """It is quickest when the ticks are asked for in order."""
        due = self.made_by(tick)
        if due < self._done:
            self._costs, self._done = self._first, 0
        assert self._costs is not None
        self._costs, self._done = (
            changed(self._costs, self._topology.number, self.changes[self._done : due]),
            due,
        )
        return self._costs

    def _read(self, spec: ChangeSpec, where: str, scenario: Scenario, notes: list[str]) -> Iterator[Change]:
        try:
            self._topology.numbers(spec.nodes or [])
        except InputError as error:
            raise InputError(f"{where}.nodes: {error}") from None
        if spec.file is not None:
            source = SeriesFile.parse(spec.params | {"file": spec.file, "tick": spec.tick or 0}, where)
            keys = [] if self._first is None else list(self._first.per_agent())
            usual = scenario.objective.params.get("column")
            for change in read_series(source, self._topology, keys, usual, where, notes):
                if (kept := change if spec.nodes is None else change.among(spec.nodes)).agents:
                    yield kept
            return
        if spec.tick is None:
            raise InputError(f"{where}.tick: is missing. Give the tick of the change, or a file.")
        if not spec.params:
            raise InputError(
                f"{where}: changes nothing. Add keys of the objective, as in values = 21.5, or add_links."
            )
        agents = list(self._topology.ids if spec.nodes is None else spec.nodes)
        if not 0 < len(agents) == len(set(agents)):
            raise InputError(f"{where}.nodes: should name at least one agent, and none twice.")
        keys_for_all = {key: [value] * len(agents) for key, value in _flat(spec.params).items()}
        yield Change(tick=spec.tick, agents=agents, keys=keys_for_all)

    def _tried(self, change: Change, listed: bool) -> Change:
        check_magnitudes({key: values[:1] if listed else values for key, values in change.keys.items()})
        if self._costs is None:
            return change
        if listed:
            change.keys = {key: self._dealt(change, key) for key in change.keys}
        self._costs = changed(self._costs, self._topology.number, [change])
        self.roughest = max(
            self.roughest or self._costs, self._costs, key=lambda one: _FORMS.index(one.form())
        )
        lower, upper = self._costs.curvature()
        self.curvature = np.c_[
            np.minimum(lower, self.curvature[:, 0]), np.maximum(upper, self.curvature[:, 1])
        ]
        return change

    def _dealt(self, change: Change, key: str) -> list[Any]:
        """A value is each named agent's. If it does not fit one agent, it may be a list with one for each."""
        assert self._costs is not None
        value, size = change.keys[key][0], len(change.agents)
        if size == 1 or not isinstance(value, Sequence) or len(value) != size:
            return change.keys[key]
        try:
            self._costs.updated(self._topology.number[change.agents[0]], {key: value})
        except InputError:
            return list(value)
        return change.keys[key]


def _flat(keys: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `constraint.upper = 3` as a table."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        inner = value if isinstance(value, dict) else {}
        flat |= {f"{key}.{name}": entry for name, entry in inner.items()} or {key: value}
    return flat
