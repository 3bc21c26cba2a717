"""Electric vehicles charge overnight, when power is cheap, and together stay under one feeder's limit.

Each knows only its own battery. They agree on a surcharge for each period, which is zero where the feeder
has room. Run it with `python examples/vehicles.py`.
"""

import cvxpy as cp
import numpy as np

import tickmesh

HOURS = 1 / 3
"""The length of a period."""


def vehicle(power, tariff, charger, efficiency, charge, wanted, capacity):
    """`power` is what it draws in each period, in kW. Energies are in kWh."""
    stored = cp.Variable(power.size, name="stored")
    battery = [stored == charge + efficiency * HOURS * cp.cumsum(power), stored <= capacity]
    bill = HOURS * tariff @ power
    return cp.Problem(cp.Minimize(bill), [*battery, stored[-1] >= wanted, power >= 0, power <= charger])


def fleet(size=6, periods=24, seed=0):
    dice = np.random.default_rng(seed)
    tariff = dice.uniform(0.019, 0.035, periods)
    data = [
        {
            "tariff": tariff,
            "charger": dice.uniform(3, 5),
            "efficiency": dice.uniform(0.925, 0.985),
            "charge": dice.uniform(0.2, 0.5) * capacity,
            "wanted": dice.uniform(0.55, 0.8) * capacity,
            "capacity": capacity,
        }
        for capacity in dice.uniform(8, 16, size)
    ]
    return {
        "graph": {"kind": "ring", "nodes": size},
        "objective": {"kind": "resource", "problem": vehicle, "data": data, "limit": [2.0 * size] * periods},
    }


if __name__ == "__main__":
    result = tickmesh.simulate(fleet())
    print(result.status, "at tick", result.ticks, f"with a bill of {result.cost:.4f}")
    print("load on the feeder:", sum(result.decisions.values()).round(2))
    print("surcharge:", result.x[0].round(5))
    print("stored by vehicle 0:", result.local["0"]["stored"].round(2))
