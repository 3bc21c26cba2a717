"""Every controller on the same days and under the same faults."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from tickmesh.hvac.building import STEP, Building
from tickmesh.hvac.controllers import (
    PLAIN,
    ROBUST,
    Agents,
    Central,
    Controller,
    Fixed,
    TrimAndRespond,
    agents_scenario,
)
from tickmesh.hvac.day import USES, Trace, at_midnight, clock_time, run_day
from tickmesh.hvac.floor.demo import demo_page
from tickmesh.hvac.network import Hosting, connected
from tickmesh.hvac.savings import Contest, Totals
from tickmesh.protocol.errors import InputError, unknown

FAULTS = ("stuck", "offline")
FIXED_NAME = "fixed 55 °F"
_USUAL = FIXED_NAME, "trim and respond"
CAVEAT = "These figures come from a model of a building, not from measurements."


@dataclass(frozen=True)
class Study:
    building: Building
    traces: list[Trace]

    def cases(self) -> dict[tuple[str, str | None], list[Trace]]:
        """By day and fault."""
        cases: dict[tuple[str, str | None], list[Trace]] = {}
        for trace in self.traces:
            cases.setdefault((trace.day, trace.fault), []).append(trace)
        return cases

    def baseline(self, trace: Trace) -> Trace:
        """Under a fault, the same controller without it; else the fixed set-point."""
        wanted = trace.controller if trace.fault else FIXED_NAME
        return next(one for one in self.cases()[trace.day, None] if one.controller == wanted)

    def contest(self, days: Sequence[str], fault: str | None) -> Contest:
        """Each controller's totals over these days."""
        runs: list[Totals] = []
        for traces in zip(*(self.cases()[day, fault] for day in days), strict=True):
            each = [trace.totals() for trace in traces]
            sums = {key: sum(one[key] for one in each) for key in ("cost", "discomfort")}
            sums["kwh"] = {use: sum(one["kwh"][use] for one in each) for use in each[0]["kwh"]}
            sums["occupied"] = sum(float(trace.weather.occupied.sum()) for trace in traces) * STEP / 3600
            runs.append(each[0] | sums)
        by_agents = {trace.controller for trace in self.traces if trace.agreements()}
        agents = [run for run in runs if run["controller"] in by_agents]
        return Contest(agents, [run for run in runs if run["controller"] in _USUAL], runs)

    def title(self, day: str, fault: str | None) -> str:
        faults, (low, high) = self.building.faults, self.building.days[day].outdoors
        return {
            None: f"{day}: {low:g} to {high:g} °C outdoors",
            "stuck": f"{day}: the sensor of {faults.stuck} sticks at {faults.reading:g} °C",
            "offline": f"{day}: {', '.join(faults.offline)} offline",
        }[fault]

    def to_dict(self) -> dict[str, Any]:
        return {
            "note": CAVEAT,
            "unit": "C",
            "zones": list(self.building.zones),
            "safe": self.building.air_handler.safe,
            "runs": [trace.to_dict() for trace in self.traces],
        }

    def sheet(self) -> tuple[list[str], list[list[object]]]:
        header = ["day", "fault", "controller", "time", "outdoors (°C)", "supply air (°C)"]
        header += [f"{use} (kW)" for use in USES] + [f"{zone} (°C)" for zone in self.building.zones]
        return header, [
            [
                *(trace.day, trace.fault, trace.controller, clock_time(step)),
                *(float(trace.weather.outdoors[step]), trace.supply_air[step]),
                *power,
                *trace.air[step].tolist(),
            ]
            for trace in self.traces
            for step, power in enumerate(trace.power().tolist())
        ]


async def study(
    building: Building,
    hosting: Hosting,
    days: Sequence[str] = (),
    faults: Sequence[str] = (),
    progress: Callable[[str], None] = lambda _: None,
    deliver: Callable[[Study], None] = lambda _: None,
) -> Study:
    """With faults, the robust rule runs too. Each rule's agents stay up through all the days.

    `deliver` gets the result before the dashboard lingers, where Ctrl-C would lose it.
    """
    _check(building, days, faults)
    rules = [PLAIN, ROBUST] if faults else [PLAIN]
    scenarios = {rule: agents_scenario(building, rule) for rule in rules}
    plants = {day: at_midnight(building, day) for day in days or building.days}
    cases: dict[tuple[str, str | None], list[Trace]] = {}
    for day, fault in dict.fromkeys((day, fault) for day in plants for fault in (None, *faults)):
        cases[day, fault] = [
            await run_day(copy(plants[day]), controller, Trace(building, day, name, fault))
            for name, controller in (
                (FIXED_NAME, Fixed()),
                (_USUAL[1], TrimAndRespond(building)),
                ("central optimum", Central(building)),
            )
        ]
        await asyncio.sleep(0)  # lets Ctrl-C in
    async with demo_page(hosting.port) if hosting.dashboard else nullcontext() as demo:
        for rule in rules:
            out = hosting.out / rule if hosting.out and rule == ROBUST else hosting.out
            own = replace(hosting, out=out, port=0 if demo else hosting.port)
            async with connected(scenarios[rule], own) as network:
                for (day, fault), traces in cases.items():
                    progress(f"{day}{f', {fault}' if fault else ''}: the zones agree by {rule}")
                    traces.append(Trace(building, day, f"agents, {rule}", fault))
                    result = Study(building, [trace for traces in cases.values() for trace in traces])
                    agents: Controller = Agents(building, network)
                    if demo:
                        demo.coordinator = network.url
                        agents = await demo.watching(agents, result.title(day, fault), traces, CAVEAT)
                    await run_day(copy(plants[day]), agents, traces[-1])
                if rule == rules[-1]:
                    deliver(result)
                    if demo:
                        await network.finish()
                        await demo.finish()
    return result


def _check(building: Building, days: Sequence[str], faults: Sequence[str]) -> None:
    for day in days:
        if day not in building.days:
            raise InputError(f"--day: {unknown('day', day, building.days)}")
    for fault in faults:
        if fault not in FAULTS:
            raise InputError(f"--fault: {unknown('fault', fault, FAULTS)}")
        if not getattr(building.faults, fault):
            raise InputError(f"--fault {fault}: name the zone in the building file, as faults.{fault}.")
