"""Every controller on the same model, weather and days."""

import re
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tickmesh.hvac.building import ControlSettings
from tickmesh.hvac.controllers import (
    PLAIN,
    Agents,
    Commissioned,
    Controller,
    Fixed,
    TrimAndRespond,
    View,
    zones_scenario,
)
from tickmesh.hvac.energyplus.control import MISSED, ControlledRun, Handler, control, observe
from tickmesh.hvac.energyplus.model import BuildingModel, read_model
from tickmesh.hvac.energyplus.plant import USES, running
from tickmesh.hvac.energyplus.preparation import (
    RunPeriod,
    for_period,
    month_and_day,
    period_of,
    refuse_overrides,
    taken_over,
)
from tickmesh.hvac.energyplus.systems import find_systems
from tickmesh.hvac.energyplus.weather import Weather, read_weather
from tickmesh.hvac.network import Hosting, connected
from tickmesh.hvac.savings import Contest, Totals, fair_baseline
from tickmesh.hvac.tariff import FUELS
from tickmesh.protocol.errors import InputError, unknown

AGENTS, AS_MODELLED = "agents", "as-modelled"
CONTROLLERS = ("fixed", "trim-and-respond", AGENTS, "commissioned", AS_MODELLED)
_RESETS = {"trim-and-respond": TrimAndRespond, "commissioned": Commissioned}
CAVEAT = "These figures come from an EnergyPlus model of a building, not from measurements."
_CHECK_EVERY = 25
_RHO, _WINDOW = 0.03, 10
"""The fastest of those tried on the office."""


@dataclass(frozen=True)
class StudySetup:
    """What all runs share."""

    model: BuildingModel
    """Ready to run for the period, under its own controls."""
    weather: Weather
    period: RunPeriod
    handlers: list[Handler]
    notes: list[str]

    @classmethod
    async def read(
        cls, model: str, weather: str, start: str, days: int, controls: ControlSettings
    ) -> "StudySetup":
        if controls.agents.links is not None:
            raise InputError(
                "agents.links: each air handler of an EnergyPlus model links its own zones. Leave it out."
            )
        first, original = month_and_day(start), await read_model(model)
        systems, notes = find_systems(original)
        period = period_of(original, first, days)
        if not any(terminal.occupancy for system in systems for terminal in system.terminals):
            notes.append("No zone has People, so none is ever counted as uncomfortable or humid")
        ready = for_period(original, period)
        handlers = [Handler.of(system, controls) for system in systems]
        return cls(ready, read_weather(weather, period), period, handlers, notes)

    async def run(self, controller: str, hosting: Hosting) -> ControlledRun:
        """With one of `CONTROLLERS`. Each air handler's agents are a network of their own."""
        systems, run = [handler.system for handler in self.handlers], ControlledRun(controller)
        if controller == AS_MODELLED:
            async with running(self.model, systems, self.weather, self.period) as simulation:
                return await observe(simulation, self.handlers, run)
        refuse_overrides(self.model, systems)
        async with AsyncExitStack() as networks:

            async def start(handler: Handler, view: View) -> Controller:
                if controller != AGENTS:
                    return Fixed() if controller == "fixed" else _RESETS[controller](handler.controls)
                zones = [terminal.agent for terminal in handler.system.terminals]
                scenario = zones_scenario(handler.controls, zones, view.readings(), PLAIN, _RHO, _WINDOW)
                folder = (
                    f"{self.handlers.index(handler) + 1}-" + re.sub(r"\W+", "-", handler.system.name)[:60]
                )
                hosts = hosting.hosts and min(hosting.hosts, len(zones))
                own = replace(hosting, hosts=hosts, out=hosting.out and hosting.out / folder)
                network = await networks.enter_async_context(connected(scenario, own))
                return Agents(handler.controls, network, _CHECK_EVERY)

            model = taken_over(self.model, systems, self.handlers[0].controls.air_handler.safe)
            async with running(model, systems, self.weather, self.period) as simulation:
                return await control(simulation, self.handlers, start, run)


@dataclass(frozen=True)
class Comparison:
    trial: StudySetup
    runs: list[ControlledRun]

    def title(self) -> str:
        model, weather, period = self.trial.model, self.trial.weather, self.trial.period
        return f"{model.source} in {weather.source}, {period.first:%m-%d} to {period.last:%m-%d}"

    def notes(self) -> list[str]:
        notes = list(self.trial.notes)
        agents = next((run for run in self.runs if run.controller == AGENTS), None)
        for name in (handler.system.name for handler in self.trial.handlers):
            if agents is None:
                break
            if name not in agents.missed:
                notes.append(f"The fan of {name} never ran")
            elif (share := np.mean(agents.missed[name])) > 0.2:
                notes.append(
                    f"The air of {name} was more than {MISSED:g} K off the agents' set-point "
                    f"{share:.0%} of the time. Its coils may be too small, or follow set-points of their own"
                )
        return [f"{note}." for note in notes]

    @property
    def currency(self) -> str:
        return self.trial.handlers[0].controls.prices.currency

    def contest(self) -> Contest:
        runs: list[Totals] = [run.to_dict() for run in self.runs]
        agents = [run for run in runs if run["controller"] == AGENTS]
        return Contest(agents, [run for run in runs if run["controller"] != AGENTS], runs)

    def to_dict(self) -> dict[str, Any]:
        trial, (agents, usual, runs) = self.trial, self.contest()
        return {
            "note": CAVEAT,
            "model": trial.model.source,
            "weather": trial.weather.source,
            "start": f"{trial.period.first:%m-%d}",
            "days": trial.period.days,
            "air_handlers": {
                system.name: {
                    "zones": [terminal.agent for terminal in system.terminals],
                    "settings": controls.air_handler.model_dump(),
                }
                for system, controls in trial.handlers
            },
            "notes": self.notes(),
            "runs": runs,
            "baseline": fair_baseline(agents[0], usual)._asdict() if usual and agents else None,
        }

    def sheet(self) -> tuple[list[str], list[list[object]]]:
        header = ["controller", "time", "outdoors (°C)"]
        header += [f"{handler.system.name} supply air (°C)" for handler in self.trial.handlers]
        header += [f"{part} (kWh)" for part in (*USES, *FUELS)]
        header += ["cost", "discomfort (K·h)", "humid (zone-hours)"]
        return header, [
            [
                *(run.controller, f"{row.began:%m-%d %H:%M}", row.outdoors, *row.supply_air),
                *(*row.by_use, *row.by_fuel, row.cost, row.discomfort, row.humid),
            ]
            for run in self.runs
            for row in run.rows
        ]


async def compare(
    trial: StudySetup,
    hosting: Hosting,
    progress: Callable[[str], None] = lambda _: None,
    controllers: Sequence[str] = CONTROLLERS,
) -> Comparison:
    for controller in controllers:
        if controller not in CONTROLLERS:
            raise InputError(f"--controller: {unknown('controller', controller, CONTROLLERS)}")
    if set(controllers) != {AS_MODELLED}:
        refuse_overrides(trial.model, [handler.system for handler in trial.handlers])
    runs = []
    for controller in dict.fromkeys(controllers):
        progress(f"EnergyPlus runs with {controller}")
        runs.append(await trial.run(controller, hosting))
    return Comparison(trial, runs)
