"""Runs a scenario with some faults added, and holds the result against its `[expect]` table."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import orjson

from tickmesh.coordinator.plan import Plan
from tickmesh.deploy.parallel import parallel_map
from tickmesh.drills.drawing import FaultTable
from tickmesh.drills.expectations import review_drill
from tickmesh.drills.runner import Drill, keeps_time, simulated
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.errors import InputError
from tickmesh.protocol.scenario import FaultSpec, Scenario
from tickmesh.results.review import Check

Faults = Sequence[FaultTable]
"""A schedule: the faults that are added to the scenario's own."""
_SLOW_NETWORK = 2e-3
"""Seconds for a frame, in a second run of a drill whose course depends on time."""


class Attempt(NamedTuple):
    status: str
    """The run's, or "refused" where the scenario cannot take these faults."""
    reason: str
    error: float | None = None
    unmet: Sequence[Check] = ()
    seconds: float = 0.0

    @property
    def refused(self) -> bool:
        return self.status == "refused"

    @property
    def failed(self) -> bool:
        return bool(self.unmet)

    @property
    def held(self) -> bool:
        return not (self.failed or self.refused)


def with_faults(scenario: Scenario, faults: Faults, foreseen: bool = False) -> Scenario:
    """An agent that a drawn fault kills for good is expected among the lost."""
    mark, expect = {} if foreseen else {"unforeseen": True}, scenario.expect
    added = [FaultSpec.parse(fault | mark, "explore.kinds") for fault in faults]
    if expect is not None and expect.lost is not None:
        dead = (
            agent for one in added if (one.kind, one.stop) == ("crash", None) for agent in one.nodes or ()
        )
        expect = expect.model_copy(update={"lost": list(dict.fromkeys([*expect.lost, *dead]))})
    return scenario.model_copy(update={"faults": [*scenario.faults, *added], "expect": expect})


def _run(drill: Drill | str, hosts: int | None, **timing: float) -> Attempt:
    if isinstance(drill, str):
        return Attempt("refused", drill)
    began = time.monotonic()
    result = simulated(drill, hosts, **timing)
    unmet = [check for check in review_drill(drill.name, drill.plan, result).checks if not check.passed]
    return Attempt(result.status, result.reason, result.error, unmet, time.monotonic() - began)


def _key(faults: Faults) -> bytes:
    return orjson.dumps(faults, option=orjson.OPT_SORT_KEYS)


class Attempts:
    """Those on one scenario. None is made twice.

    The faults are `unforeseen`, so the rule and keys are those of the `plan`, which has none of them.
    """

    def __init__(self, scenario: Scenario, plan: Plan, hosts: int | None) -> None:
        self._scenario, self._plan, self._hosts = scenario, plan, hosts
        self._made: dict[bytes, tuple[Faults, Attempt]] = {}

    def __iter__(self) -> Iterator[tuple[Faults, Attempt]]:
        return iter(list(self._made.values()))

    def __getitem__(self, faults: Faults) -> Attempt:
        if (key := _key(faults)) not in self._made:
            self._made[key] = faults, _run(self._drill(faults), self._hosts)
        return self._made[key][1]

    def each(
        self, schedules: Sequence[Faults], ray: str | None, plugins: Sequence[str] | None
    ) -> Iterable[tuple[Faults, Attempt]]:
        """In order. They are planned here, where the scenario's files are."""
        drills = map(self._drill, schedules)
        done = parallel_map(partial(_run, hosts=self._hosts), drills, ray=ray, plugins=plugins)
        return (self._made.setdefault(_key(one[0]), one) for one in zip(schedules, done, strict=True))

    def surely_fails(self, faults: Faults) -> bool:
        """Real processes keep other times than virtual ones, so one lucky timing is not enough."""
        if not self[faults].failed or isinstance(drill := self._drill(faults), str):
            return False
        return not keeps_time(drill.plan) or _run(drill, self._hosts, latency=_SLOW_NETWORK).failed

    def altered(self, faults: Faults, tables: Mapping[str, Any]) -> Attempt:
        """With other tables in the scenario, which is planned anew."""
        return _run(self._drill(faults, tables), self._hosts)

    def _drill(self, faults: Faults, tables: Mapping[str, Any] | None = None) -> Drill | str:
        """Or why it is refused."""
        try:
            scenario = with_faults(self._scenario.model_copy(update=tables), faults)
            settled = None if tables else self._plan.scenario.algorithm
            return Drill("", scenario, make_plan(scenario, advised=False, settled=settled), None)
        except InputError as error:
            return str(error)
