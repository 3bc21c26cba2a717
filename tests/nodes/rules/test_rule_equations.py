"""Each rule, tick by tick, against its published equation written with dense matrices."""

import networkx
import numpy as np
import pytest

import tickmesh
from tickmesh.nodes.rules import RULES

GRAPH = networkx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (2, 4)])
ADJACENT = networkx.to_numpy_array(GRAPH)
DEGREE = ADJACENT.sum(axis=1, keepdims=True)
LAPLACIAN = np.diagflat(DEGREE) - ADJACENT
W = ADJACENT / (1 + np.maximum(DEGREE, DEGREE.T))
W += np.diag(1 - W.sum(axis=1))
EYE = np.eye(5)
HALF = (EYE + W) / 2
H, C, START = np.random.default_rng(3).uniform([[[1]], [[-4]], [[-2]]], [[[3]], [[4]], [[2]]], (3, 5, 2))
A, M, L, TICKS = 0.05, 1.0, 3.0, 25


def g(x):
    return H * x - C


def memoryless(update):
    def ticks(x):
        for k in range(TICKS):
            yield (x := update(x, k))

    return ticks


def two_step(first, update):
    def ticks(before):
        x = first(before)
        while True:
            yield x
            before, x = x, update(x, before)

    return ticks


def with_memory(first, update):
    def ticks(x):
        memory = first(x)
        for k in range(TICKS):
            x, memory = update(x, memory, k)
            yield x

    return ticks


def dgcg(x, before):
    return x - A * (0.3 * g(x) + 0.7 * (x - W @ x)) + 0.9 * (x - before)


def diffuse(x, before):
    return HALF @ (2 * x - before - A * (g(x) - g(before)))


def diging(x, s, _):
    return (new := W @ x - A * s), W @ s + g(new) - g(x)


def augdgm(x, s, _):
    return (new := W @ (x - np.linspace(0.02, 0.1, 5)[:, None] * s)), W @ (s + g(new) - g(x))


def unified(b):
    return with_memory(
        np.zeros_like, lambda x, u, _: (W @ x - A * (g(x) + u), u - (EYE - W) @ (g(x) + u - b @ x))
    )


def svl(x, u, _):
    v = x - W @ x
    return x + 0.3 * u - A * g(x - 0.8 * v) - 1.2 * v, u - v


def accelerated(x, memory, _):
    (y, v, s), a = memory, np.sqrt(M * A)
    x, v = W @ y - A * s, (1 - a) * W @ v + a * W @ y - A / a * s
    new = (x + a * v) / (1 + a)
    return x, (new, v, W @ s + g(new) - g(y))


def control(kp, ki, fade=0.0, sends=False):
    def update(x, q, k):
        new = q + A * ki * LAPLACIAN @ x
        integral = LAPLACIAN @ q if sends else new
        return x - A * (2 / (1 + fade * A * k) * g(x) + kp * LAPLACIAN @ x + ki * integral), new

    return with_memory(np.zeros_like, update)


def towards(x):
    """x_w − x_v for each link, as agents × agents × variables."""
    return ADJACENT[:, :, None] * (x[None] - x[:, None])


def tv_admm(x, mu, _):
    new = np.clip(mu + towards(x), -2 * 0.2 / 0.7, 2 * 0.2 / 0.7)
    z = x + (new.sum(axis=1) - mu.sum(axis=1) / 2) / DEGREE
    return (C + 0.7 * DEGREE * z) / (H + 0.7 * DEGREE), new


def admm(x, z, _):
    z = ADJACENT[:, :, None] * (z + (2 * 0.7 * x[:, None] - z).transpose(1, 0, 2)) / 2
    return (C + z.sum(axis=1)) / (H + 0.7 * DEGREE), z


def robust_admm(x, z, _):
    q = 2 * 0.7 * x[:, None] - z
    z = ADJACENT[:, :, None] * (z + q + np.clip(q.transpose(1, 0, 2) - q, -2 * 0.2, 2 * 0.2)) / 2
    return (C + z.sum(axis=1)) / (H + 0.7 * DEGREE), z


def matrix_admm(x, u, _):
    u = ADJACENT[:, :, None] * (u + 0.8 * ((2 * x[:, None] - u).transpose(1, 0, 2) - u))
    metric = 0.7 * H.mean(axis=0)
    return (C + metric * u.sum(axis=1)) / (H + metric * DEGREE), u


def trimmed(x, _):
    def one(own, heard):
        below, above = sorted(heard[heard < own])[1:], sorted(heard[heard > own])[:-1]
        return np.mean([own, *below, *above, *heard[heard == own]])

    return np.array([[one(x[i, j], x[ADJACENT[i] > 0, j]) for j in range(2)] for i in range(5)])


STEP, GAINS = {"step": A}, {"dt": A, "kg": 2}
CASES = [
    ("gossip", {}, memoryless(lambda x, k: W @ x)),
    ("dgd", STEP, memoryless(lambda x, k: W @ x - A * g(x))),
    (
        "dispo",
        {"step": {"kind": "harmonic", "scale": 2, "offset": 10}},
        memoryless(lambda x, k: W @ x - 2 / (k + 10) * g(x)),
    ),
    ("diffusion", STEP, memoryless(lambda x, k: W @ (x - A * g(x)))),
    (
        "das",
        {"step": {"kind": "sqrt", "scale": 0.3, "offset": 4}},
        memoryless(lambda x, k: W @ (x - 0.3 / np.sqrt(k + 4) * g(x))),
    ),
    ("gradient-projection", STEP, memoryless(lambda x, k: np.full((5, 5), 0.2) @ (x - A * g(x)))),
    ("dgcg", STEP | {"theta": 0.3, "momentum": 0.9}, two_step(lambda x: dgcg(x, x), dgcg)),
    (
        "extra",
        STEP,
        two_step(lambda x: W @ x - A * g(x), lambda x, old: HALF @ (2 * x - old) - A * (g(x) - g(old))),
    ),
    ("nids", STEP, two_step(lambda x: x - A * g(x), diffuse)),
    ("exact-diffusion", STEP, two_step(lambda x: HALF @ (x - A * g(x)), diffuse)),
    ("diging", STEP, with_memory(g, diging)),
    ("augdgm", {"step": np.linspace(0.02, 0.1, 5).tolist()}, with_memory(g, augdgm)),
    ("udig", STEP | {"lower": M, "upper": L}, unified((L + M) / 2 * EYE)),
    ("uextra", STEP | {"upper": L}, unified(L * W)),
    ("svl", STEP | {"beta": 0.3, "gamma": 1.2, "delta": 0.8}, with_memory(np.zeros_like, svl)),
    ("acc-dngd", STEP | {"lower": M}, with_memory(lambda x: (x, x, g(x)), accelerated)),
    ("proportional", GAINS | {"kp": 1.5, "fade": 0.4}, control(1.5, 0, fade=0.4)),
    ("dual-decomposition", GAINS | {"ki": 0.6}, control(0, 0.6)),
    ("pi", GAINS | {"kp": 1.5, "ki": 0.6}, control(1.5, 0.6)),
    ("wang-elia", GAINS | {"kp": 1.5, "ki": 0.6}, control(1.5, 0.6, sends=True)),
    (
        "tv-subgradient",
        {"lambda": 0.2, "step": {"kind": "harmonic", "offset": 5}},
        memoryless(lambda x, k: x + (0.2 * np.sign(towards(x)).sum(axis=1) - g(x)) / (k + 5)),
    ),
    ("tv-admm", {"lambda": 0.2, "rho": 0.7}, with_memory(lambda x: np.zeros((5, 5, 2)), tv_admm)),
    ("admm", {"rho": 0.7}, with_memory(lambda x: 0.7 * ADJACENT[:, :, None] * x[:, None], admm)),
    (
        "robust-admm",
        {"rho": 0.7, "lambda": 0.2},
        with_memory(lambda x: 0.7 * ADJACENT[:, :, None] * x[:, None], robust_admm),
    ),
    (
        "matrix-admm",
        {"rho": 0.7, "relaxation": 0.8},
        with_memory(lambda x: ADJACENT[:, :, None] * x[:, None], matrix_admm),
    ),
    ("trimmed-mean", {"tolerate": 1}, memoryless(trimmed)),
]
OWN_NAMES = [case for case in CASES if RULES[case[0]].name == case[0]]


def scenario(name, keys, noise=0.0):
    return {
        "graph": GRAPH,
        "objective": {"kind": "quadratic", "hessian": H, "linear": C, "noise": noise},
        "algorithm": {"name": name} | keys,
        "run": {"ticks": TICKS, "tolerance": 0, "window": 1, "start": START, "deadline": 60},
    }


def test_every_built_in_rule_has_a_case():
    built_in = {name for name in RULES if RULES[name].__module__.startswith("tickmesh.")}
    tested_apart = {"push-sum", "push-pull", "totals", "adaptive-admm"}
    assert {case[0] for case in CASES} == built_in - tested_apart


@pytest.mark.parametrize(("name", "keys", "ticks"), CASES, ids=[case[0] for case in CASES])
def test_a_rule_follows_its_equation(name, keys, ticks):
    expected = [x for _, x in zip(range(TICKS), ticks(START), strict=False)]
    np.testing.assert_allclose(
        tickmesh.simulate(scenario(name, keys)).history.x[1:], expected, atol=1e-12, rtol=0
    )


@pytest.mark.parametrize(
    ("name", "keys"), [case[:2] for case in OWN_NAMES], ids=[one[0] for one in OWN_NAMES]
)
def test_processes_and_simulator_agree_with_gradient_noise(name, keys):
    document = scenario(name, keys, noise=0.1)
    simulated, ran = tickmesh.simulate(document), tickmesh.run(document)
    assert ran.traffic["bytes"] > 0
    np.testing.assert_allclose(ran.history.x, simulated.history.x, atol=1e-12, rtol=0)


def test_weights_follow_their_cycle():
    cycle = [[[0, 1], [2, 3]], [[1, 2], [3, 4]]]
    x = START.copy()
    for tick in range(TICKS):
        for pair in cycle[tick % 2]:
            x[pair] = x[pair].mean(axis=0)
    result = tickmesh.simulate(scenario("gossip", {}) | {"weights": {"cycle": cycle}})
    np.testing.assert_allclose(result.x, x, atol=1e-12, rtol=0)
