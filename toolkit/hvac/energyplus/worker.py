"""The process that holds EnergyPlus, which keeps global state, blocks its caller and may crash.

It is run as a script, in the folder for EnergyPlus's output, and imports nothing of tickmesh. The first line
of its input is a job, in JSON. After each step of the run period it writes a line of readings, and waits
for a line of set-points. It ends when its input closes.
"""

import json
import os
import sys
import traceback
from types import ModuleType
from typing import Any, TextIO

_RUN_PERIOD = 3
"""EnergyPlus's number for that kind of simulation; sizing days have others."""


class Link:
    """What EnergyPlus calls after each step."""

    def __init__(self, exchange: Any, job: dict[str, Any], replies: TextIO) -> None:
        self._exchange, self._job, self._replies = exchange, job, replies
        self._handles: list[list[int]] = []

    def __call__(self, state: Any) -> None:
        try:
            if self._exchange.kind_of_sim(state) == _RUN_PERIOD and not self._exchange.warmup_flag(state):
                self._step(state)
        except BaseException:  # ctypes would swallow it, and the run would go on without control
            traceback.print_exc()
            os._exit(1)

    def _step(self, state: Any) -> None:
        exchange, job = self._exchange, self._job
        self._handles = self._handles or [
            [exchange.get_variable_handle(state, name, key) for name, key in job["variables"]],
            [exchange.get_meter_handle(state, name) for name in job["meters"]],
            [
                exchange.get_actuator_handle(state, "Schedule:Constant", "Schedule Value", name)
                for name in job["schedules"]
            ],
        ]
        variables, meters, schedules = self._handles
        values = [exchange.get_variable_value(state, one) if one >= 0 else None for one in variables]
        values += [exchange.get_meter_value(state, one) if one >= 0 else 0.0 for one in meters]
        print(json.dumps(values), file=self._replies, flush=True)
        if not (line := sys.stdin.readline()):
            os._exit(1)
        for schedule, value in zip(schedules, json.loads(line), strict=True):
            exchange.set_actuator_value(state, schedule, value)


def main() -> int:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # EnergyPlus prints there
    job = json.loads(sys.stdin.readline())
    package = sys.modules["pyenergyplus"] = ModuleType("pyenergyplus")  # that one, whatever else is installed
    package.__path__ = [os.path.join(job["home"], "pyenergyplus")]
    from pyenergyplus.api import EnergyPlusAPI

    api = EnergyPlusAPI()
    state = api.state_manager.new_state()
    if "variables" in job:
        for name, key in job["variables"]:
            api.exchange.request_variable(state, name, key)
        link = Link(api.exchange, job, replies)
        api.runtime.callback_end_zone_timestep_after_zone_reporting(state, link)
    return int(api.runtime.run_energyplus(state, job["arguments"]))


if __name__ == "__main__":
    sys.exit(main())
