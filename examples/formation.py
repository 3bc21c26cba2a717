"""Vehicles drive in formation by model-predictive control, and go on when one of them is killed.

Each is a process with a `tickmesh.Node`. It knows only its own position, and shares its planned path with the
vehicle behind it. This script plays the road. Run it with `python examples/formation.py`.
"""

import asyncio
import multiprocessing

import cvxpy as cp
import numpy as np

import tickmesh

SIZE, STEPS, FASTEST, CRUISE = 4, 5, 2.0, np.array([1.0, 0.0])
PLACES = np.array([[0, 0], [-3, 2], [-6, 0], [-3, -2]])
"""A diamond. Each vehicle follows the one before it, and the first the last."""


def vehicle(shared, me, position):
    ahead, speed = (me - 1) % SIZE, cp.Variable((STEPS, 2), name="speed")
    path, other = shared(f"path {me}", (STEPS, 2)), shared(f"path {ahead}", (STEPS, 2))
    offset = path - other - np.tile(PLACES[me] - PLACES[ahead], (STEPS, 1))
    cost = cp.sum_squares(speed - np.tile(CRUISE, (STEPS, 1))) + cp.sum_squares(offset)
    moves = path == np.tile(position, (STEPS, 1)) + cp.cumsum(speed, axis=0)
    return cp.Problem(cp.Minimize(cost), [moves, cp.abs(speed) <= FASTEST])


async def drive(url, me, road):
    problem = {"kind": "coupled", "problem": vehicle, "data": [{"me": me, "position": [0.0, 0.0]}]}
    async with tickmesh.Node(url, me, objective=problem, tolerance=1e-3) as node:
        while (position := await asyncio.to_thread(road.recv)) is not None:
            await node.put({"position": position})
            road.send((await node.wait()).local[str(me)]["speed"][0])


def on_board(*arguments):
    asyncio.run(drive(*arguments))


async def main(periods=8):
    ring, run = {"kind": "ring", "nodes": SIZE}, {"ticks": "unlimited", "period": 0.01, "evict_after": 3}
    async with tickmesh.Coordinator({"graph": ring, "objective": {"kind": "coupled"}, "run": run}) as clock:
        spawn, cars = multiprocessing.get_context("spawn"), {}
        for me in range(SIZE):
            road, end = spawn.Pipe()
            cars[me] = road, spawn.Process(target=on_board, args=(clock.url, me, end), daemon=True)
            cars[me][1].start()
        positions = {me: np.array([-2.0 * me, 0]) for me in cars}
        for period in range(periods):
            if period == 2:
                cars.pop(2)[1].kill()
            for me, (road, _) in cars.items():
                road.send(positions[me])
            positions = {me: positions[me] + road.recv() for me, (road, _) in cars.items()}
            print(period, {me: where.round(2).tolist() for me, where in positions.items()})
        for road, car in cars.values():
            road.send(None)
            car.join()


if __name__ == "__main__":
    asyncio.run(main())
