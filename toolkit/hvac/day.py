"""One day of the building in closed loop with one controller."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tickmesh.hvac.building import STEP, Building
from tickmesh.hvac.controllers import Controller, Decision, agreements, view_of
from tickmesh.hvac.costs import paced
from tickmesh.hvac.plant import Flows, Plant
from tickmesh.hvac.tariff import Fuel
from tickmesh.hvac.weather import HOURS, Conditions, conditions
from tickmesh.protocol.arrays import Floats

USES = ("cooling", "reheat", "preheat", "fan")
_DAYS_BEFORE = 3
"""Equal days at the safe set-point, which give the mass its temperature."""


@dataclass
class Trace:
    """What has happened so far, step by step."""

    building: Building
    day: str
    controller: str
    fault: str | None = None
    supply_air: list[float] = field(default_factory=list)
    """NaN while the fan is off."""
    air: list[Floats] = field(default_factory=list)
    flows: list[Flows] = field(default_factory=list)
    decisions: dict[int, Decision] = field(default_factory=dict)

    @cached_property
    def weather(self) -> Conditions:
        return conditions(self.building, self.building.days[self.day])

    def power(self) -> Floats:
        """The kW bought in each step, for each of `USES`."""
        handler = self.building.air_handler
        loads = np.array([(one.cooling, one.reheat.sum(), one.preheat, one.fan) for one in self.flows])
        power: Floats = loads / [handler.cop, handler.heating_efficiency, handler.preheat[1], 1]
        return power

    def kwh(self, steps: int | None = None) -> dict[str, float]:
        energy = self.power()[:steps].sum(axis=0) * STEP / 3600
        return dict(zip(USES, energy.tolist(), strict=True)) | {"total": float(energy.sum())}

    def costs(self, steps: int | None = None) -> Floats:
        """Of each step, in the currency of `prices`."""
        handler, power = self.building.air_handler, self.power()[:steps]
        fuels: tuple[Fuel, ...] = (
            handler.cooling_fuel,
            handler.heating_fuel,
            handler.preheat[0],
            "electricity",
        )
        prices = (self.building.prices.at(self.weather.time(step)) for step in range(len(power)))
        costs: Floats = (power * [[now[fuel] for fuel in fuels] for now in prices]).sum(axis=1) * STEP / 3600
        return costs

    def cost(self, steps: int | None = None) -> float:
        return float(self.costs(steps).sum())

    def discomfort(self, steps: int | None = None) -> float:
        """The K·h by which occupied zones are outside their set-points, summed over the zones."""
        comfort, air = self.building.comfort, np.array(self.air[:steps])
        outside = np.abs(air - np.clip(air, comfort.heating, comfort.cooling))
        return float(outside[self.weather.occupied[: len(air)]].sum() * STEP / 3600)

    def agreements(self) -> dict[str, Any] | None:
        """How the agents did; None for another controller."""
        return agreements(self.decisions.values())

    def totals(self, steps: int | None = None) -> dict[str, Any]:
        amounts = {"kwh": self.kwh(steps), "cost": self.cost(steps), "discomfort": self.discomfort(steps)}
        return {"controller": self.controller} | amounts

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "day": self.day,
            "fault": self.fault,
            **self.totals(),
            "agreements": self.agreements(),
        }
        if document["agreements"]:
            document["intervals"] = [
                {"time": clock_time(step), **decision._asdict()} for step, decision in self.decisions.items()
            ]
        return document


def clock_time(step: int) -> str:
    return "{:02}:{:02}".format(*divmod(step * STEP // 60, 60))


def at_midnight(building: Building, day: str) -> Plant:
    """The state from which every controller starts this day."""
    plant = Plant(building, conditions(building, building.days[day]))
    for step in list(range(len(HOURS))) * _DAYS_BEFORE:
        plant.advance(step, building.air_handler.safe)
    return plant


async def run_day(plant: Plant, controller: Controller, trace: Trace) -> Trace:
    """Fills `trace`, under the fault that it names."""
    building, faults, zones = plant.building, plant.building.faults, np.array(list(plant.building.zones))
    supply_air, running = building.air_handler.safe, 0
    every = max(controller.minutes * 60 // STEP, 1)
    for step, hour in enumerate(HOURS):
        if hour >= faults.start and trace.fault == "stuck":
            plant.stuck = np.where(zones == faults.stuck, faults.reading, np.nan)
        if hour >= faults.start and trace.fault == "offline":
            plant.online = ~np.isin(zones, faults.offline)
        fan = bool(plant.weather.fan[step])
        if fan and running % every == 0:
            trace.decisions[step] = await controller.decide(view_of(plant, step, supply_air))
        if fan:
            wanted = trace.decisions[step - running % every].supply_air
            supply_air = paced(building, supply_air, wanted, STEP / 60)
        running += fan
        trace.supply_air.append(supply_air if fan else np.nan)
        trace.air.append(plant.air)
        trace.flows.append(plant.advance(step, supply_air))
    return trace
