"""A user's program, with costs, constraints and a rule of its own. It prints what it finds as JSON.

A case "on the way" names its rule and keys, and stops early, so its numbers depend on every tick. Where
something is automatic, only the answer is printed.
"""

import asyncio
import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tickmesh
from tickmesh import Client, InputError, NotReady, Objective, PerAgent, Rule

RING = {"kind": "ring", "nodes": 4}
VALUES = [[1.0, -2.0], [3.0, 0.5], [-0.5, 4.0], [6.0, -1.5]]
PULLS = [1.0, 2.0, 1.5, 1.25]
LIMITS = {"lower": [-np.inf, 0.75], "upper": [[5, 9], [1.75, 9], [4, 9], [3, np.inf]]}
DIGING = {"name": "diging", "step": 0.05}
NIDS = {"name": "nids", "step": 0.2}
ADMM = {"name": "admm", "rho": 0.8}
MATRIX_ADMM = {"name": "matrix-admm", "rho": 0.7, "relaxation": 0.8}
FINE = {"tolerance": 1e-10}  # a decision can be several times as far off as its price


class Remembered(NamedTuple):
    x: np.ndarray
    before: np.ndarray


class Relaxed(Rule):
    name = "relaxed"
    linear = True
    uses_cost = False
    weight: float

    @classmethod
    def auto_weight(cls, tuner, keys):
        return 2 / (1 + (1 - tuner.sigma**2) ** 0.5)

    def start(self, x, block):
        return Remembered(x, x)

    def tick(self, state, block):
        heard = yield {"x": state.x}
        return Remembered(self.weight * heard.mix("x") + (1 - self.weight) * state.before, state.x)


def soft(z, by):
    return np.sign(z) * np.maximum(np.abs(z) - by, 0)


class OnlyGradient(Objective):
    kind = "only-gradient"
    values: PerAgent
    pulls: PerAgent

    def gradient(self, x):
        return self.pulls * (x - self.values) + np.tanh(x - self.values) / 2


class WithShrink(Objective):
    kind = "with-shrink"
    values: PerAgent
    pulls: PerAgent
    penalty: float = 0.6

    def gradient(self, x):
        return self.pulls * (x - self.values)

    def shrink(self, z, step):
        return soft(z, self.penalty * step)


class OnlyProx(Objective):
    """pulls·‖x − values‖₁."""

    kind = "only-prox"
    values: PerAgent
    pulls: PerAgent

    def prox(self, z, weight):
        return self.values + soft(z - self.values, self.pulls / weight)


class OnlySubgradients(Objective):
    """The same, but half as steep below the reading."""

    kind = "only-subgradients"
    values: PerAgent
    pulls: PerAgent

    def subgradients(self, x, radius):
        above = x - self.values
        return self.pulls * np.where(above > radius, 1, -0.5), self.pulls * np.where(above < -radius, -0.5, 1)


@tickmesh.function
def valley(x, readings):
    return np.sqrt(1 + (x - readings) ** 2).sum() + x @ x / 4


def slope(x, readings):
    return ((x - readings) / np.sqrt(1 + (x - readings) ** 2)).sum(axis=0) + x / 2


def onto_disc(x, radius):
    return x / max(1, np.linalg.norm(x) / radius)


def near(x, goal):
    import cvxpy as cp

    miss = cp.Variable(2, name="miss")
    cost = cp.sum_squares(miss) + cp.norm1(x) / 2
    return cp.Problem(cp.Minimize(cost), [miss == x - goal, cp.sum(x) <= 2])


def charge(use, wish):
    import cvxpy as cp

    return cp.Problem(cp.Minimize(cp.sum_squares(use - wish)), [use >= 0, use[1] - use[0] <= 1])


def summary(name, result):
    yield name, {"status": result.status, "agents": result.agents, "x": result.x.tolist()}
    document = result.to_dict()
    if decisions := document.get("decisions"):
        yield f"{name}: decisions", {"agents": list(decisions), "x": list(decisions.values())}
    if local := document.get("local"):
        yield f"{name}: local", {"agents": list(local), "x": [own["miss"] for own in local.values()]}


def cases(name, rules, **tables):
    """The answer by the automatic rule, and where each of the named rules is after twelve ticks."""
    base = tickmesh.scenario({"graph": RING} | tables)
    yield from summary(name, tickmesh.simulate(base))
    for rule in rules:
        short = tickmesh.scenario(base, algorithm=rule, run={"ticks": 12, "tolerance": 0, "window": 4})
        yield from summary(f"{name}, on the way by {rule['name']}", tickmesh.simulate(short))


def plugged_in():
    subgradient = {"name": "tv-subgradient", "lambda": 2.0, "step": 0.1}
    for cls, free, limited in (
        (OnlyGradient, [DIGING, ADMM, MATRIX_ADMM], [NIDS, ADMM]),
        (WithShrink, [NIDS, ADMM], [NIDS]),
        (OnlyProx, [ADMM], [ADMM]),
        (OnlySubgradients, [ADMM, MATRIX_ADMM, subgradient], [ADMM]),
    ):
        objective = cls(values=VALUES, pulls=PULLS)
        yield from cases(cls.kind, free, objective=objective)
        yield from cases(f"{cls.kind} under limits", limited, objective=objective, constraint=LIMITS)
    average = {"graph": {"kind": "path", "nodes": 4}, "objective": {"kind": "average", "values": VALUES}}
    result = tickmesh.simulate(average | {"algorithm": {"name": "relaxed"}})
    yield from summary("automatic key", result)
    yield "automatic key: its value", {"x": result.scenario.algorithm.weight}


def own_problems():
    average = {"kind": "average", "values": VALUES}
    data = [{"readings": [row, [0.0, 1.0]][: 1 + agent % 2]} for agent, row in enumerate(VALUES)]
    function = {"kind": "function", "cost": "valley", "names": ["east", "north"], "data": data}
    yield from cases("function", [DIGING], objective=function)
    exact = function | {"cost": valley, "gradient": slope}
    yield from cases("function with gradient", [ADMM, MATRIX_ADMM], objective=exact)
    convex = {"kind": "cvxpy", "problem": near, "dimension": 2, "data": [{"goal": row} for row in VALUES]}
    yield from cases("cvxpy", [ADMM, MATRIX_ADMM], objective=convex, run=FINE)
    wishes = [{"wish": wish} for wish in ([3, 1], [2, 4], [0.25, 1], [4, 0.5])]
    resource = {"kind": "resource", "problem": charge, "dimension": 2, "data": wishes, "limit": [6, 20]}
    yield from cases("resource", [ADMM, MATRIX_ADMM], objective=resource, run=FINE)
    dispatch = {
        "kind": "dispatch",
        "quadratic": [0.1, 0.25, 0, 0],
        "linear": [10, 8, 25, 0],
        "lower": [0, 5, 0, 0],
        "upper": [100, 20, 80, 0],
        "demand": [[0, 0], [5, 15], [10, 30], [40, 90]],
    }
    yield from cases("dispatch", [ADMM, MATRIX_ADMM], objective=dispatch, run=FINE)
    yield from cases("limits", [NIDS, ADMM, MATRIX_ADMM], objective=average, constraint=LIMITS)
    discs = {"projection": onto_disc, "data": [{"radius": radius} for radius in (3, 1.5, 2, 4)]}
    yield from cases("projection", [ADMM, MATRIX_ADMM], objective=average, constraint=discs)
    changes = [
        {"tick": 4, "nodes": [1], "values": [-4.0, 8.0]},
        {"tick": 8, "nodes": [2], "constraint.upper": [0.25, 9]},
    ]
    yield from cases("changes", [DIGING], objective=average, changes=changes[:1])
    yield from cases("changed limits", [NIDS, ADMM], objective=average, constraint=LIMITS, changes=changes)
    one_way = {"edges": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]], "directed": True}
    pushing = [{"name": "push-sum"}, {"name": "push-pull", "step": 0.1}]
    yield from cases("one-way", pushing, graph=one_way, objective=average)


async def patiently(call, *arguments, wanted=lambda answer: True):
    """A network says by NotReady that it is to be asked again."""
    async with asyncio.timeout(90):
        while True:
            with suppress(NotReady):
                if wanted(answer := await call(*arguments)):
                    return answer
            await asyncio.sleep(0.02)


async def control(urls):
    async with Client(urls, tolerance=1e-11, quorum=2, max_age=60) as client:
        first = await patiently(client.read)
        await patiently(client.put, "3", {"values": np.array([10.0, 2.5])})
        second = await patiently(client.read, wanted=lambda new: abs(new.value - first.value).min() > 1e-3)
        refused = []
        for agent, keys in (("0", {"valves": 1}), ("0", {"values": [1, 2, 3]}), ("9", {"values": [1, 2]})):
            try:
                await patiently(client.put, agent, keys)
            except InputError:
                refused.append([agent, *keys])
    return {
        "client": {"agents": sorted(first.agents), "x": first.value.tolist(), "fresh": first.age <= 60},
        "client, after a reading": {"x": second.value.tolist(), "refused": refused},
    }


def live(folder):
    def start(*arguments):
        command = [sys.executable, "-P", "-m", "tickmesh", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    scenario = tickmesh.scenario(
        graph=RING,
        objective={"kind": "average", "values": VALUES},
        algorithm={"name": "nids", "step": 0.9},
        run={"ticks": "unlimited", "period": 0.002, "deadline": 60, "evict_after": 120},
    )
    (path := folder / "live.json").write_text(json.dumps(scenario.document()), encoding="utf-8")
    with ExitStack() as stack:
        said = start("coordinator", path, "--port", 0).stderr
        url = next(found[1] for line in said if (found := re.search(rb"http://(\S+:\d+)", line))).decode()
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            ports = [server.getsockname()[1] for server in (one, other)]
        for port, agents in zip(ports, ("01", "23"), strict=True):
            start("node", "--coordinator", url, "--port", port, *(f"--id={agent}" for agent in agents))
        return asyncio.run(control([f"http://127.0.0.1:{port}" for port in ports]))


if __name__ == "__main__":
    print(json.dumps(dict(plugged_in()) | dict(own_problems()) | live(Path(sys.argv[1]))))
