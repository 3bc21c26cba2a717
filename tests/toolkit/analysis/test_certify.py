import sys
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest

import tickmesh
from support import quadratic
from tickmesh import certify
from tickmesh.analysis.programs import Inequality, proves
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.svl import svl_tuning
from tickmesh.tuning.networks import Networks
from tickmesh.tuning.probe import probe

U = np.array([[1, 1], [2, 1], [3, 2], [4, 2]], dtype=float)
P = U @ np.linalg.pinv(U)
A = np.array([3, 7, 2, 4.0])
LINEAR = [
    "dgd",
    "diffusion",
    "dgcg",
    "extra",
    "nids",
    "exact-diffusion",
    "diging",
    "augdgm",
    "udig",
    "uextra",
    "svl",
    "acc-dngd",
    "proportional",
    "pi",
    "dual-decomposition",
    "wang-elia",
]


class Printed(NamedTuple):
    x: np.ndarray
    tracker: np.ndarray
    gradient: np.ndarray


class AugDgmAsPrinted(tickmesh.Rule):
    """The paper's Table I takes the gradient at W(x − αs), but moves to Wx − αs."""

    name = "augdgm-as-printed"
    step: tickmesh.Step

    def start(self, x, block):
        return Printed(x, block.gradient(x), block.gradient(x))

    def tick(self, state, block):
        heard = yield {"x": state.x, "tracker": state.tracker}
        x = heard.mix("x") - block.step * state.tracker
        gradient = block.gradient(heard.mix("x") - block.step * heard.mix("tracker"))
        heard = yield {"tracker": state.tracker + gradient - state.gradient}
        return Printed(x, heard.mix("tracker"), gradient)


class Forgetful(NamedTuple):
    x: np.ndarray
    tracker: np.ndarray


class DigingThatAsksTwice(tickmesh.Rule):
    name = "diging-that-asks-twice"
    step: tickmesh.Step

    def start(self, x, block):
        return Forgetful(x, block.gradient(x))

    def tick(self, state, block):
        heard = yield {"x": state.x, "tracker": state.tracker}
        x = heard.mix("x") - block.step * state.tracker
        return Forgetful(x, heard.mix("tracker") + block.gradient(x) - block.gradient(state.x))


def subspace_example(name, sigma, step):
    return {
        "graph": {"kind": "complete", "nodes": 4},
        "weights": {"kind": "matrix", "values": P + sigma * (np.eye(4) - P)},
        "constraint": {"basis": U},
        "objective": {"kind": "private", "noise": 0.5},
        "analysis": {"lower": 2 * A - 1, "upper": 2 * A + 1},
        "algorithm": {"name": name, "step": step},
    }


def bounded(graph, lower=1, upper=10, **algorithm):
    analysis = {"lower": lower, "upper": upper}
    return {"graph": graph, "objective": {"kind": "private"}, "analysis": analysis, "algorithm": algorithm}


def observed_rate(document, certificate):
    """The decay of a real run's movement, over the ticks in which the certificate promises ten digits."""
    ticks = max(40, 4 * round(np.log(1e-10) / np.log(certificate["rate"]) / 4))
    run = {"ticks": ticks, "window": 1, "tolerance": 0}
    x = tickmesh.simulate(document | {"algorithm": certificate["algorithm"], "run": run}).history.x
    moves = np.linalg.norm(np.diff(x[-ticks - 1 :], axis=0), axis=(1, 2))
    early, late = (np.linalg.norm(part) for part in np.array_split(moves, 4)[1::2])
    return (late / early) ** (2 / ticks)


@pytest.mark.parametrize(
    ("name", "sigma", "step", "rate", "sensitivity"),
    [
        ("diffusion", 0.19, 0.012, 0.952, 0.0244),
        ("diffusion", 0.19, 0.05, 0.802, 0.0531),
        ("diffusion", 0.63, 0.012, 0.953, 0.0254),
        ("diffusion", 0.63, 0.05, 0.807, 0.0589),
        ("augdgm", 0.19, 0.012, 0.952, 0.0243),
        ("augdgm", 0.19, 0.05, 0.801, 0.0526),
        ("augdgm", 0.63, 0.012, 0.952, 0.0248),
    ],
)
def test_the_subspace_example_has_the_known_certificates(name, sigma, step, rate, sensitivity):
    found = certify(subspace_example(name, sigma, step))
    assert found["rate"] == pytest.approx(rate, abs=0.002)
    assert found["sensitivity"] == pytest.approx(sensitivity, rel=0.02)
    assert found["lower_bound"] <= found["rate"]


def test_augdgm_as_it_runs_is_faster_than_as_printed_and_its_certificate_is_tight():
    w, step = P + 0.63 * (np.eye(4) - P), 0.05
    h = np.diag(2 * A + 1)
    tick = np.block([[w, -step * w], [w @ h @ (w - np.eye(4)), w - step * w @ h @ w]])
    radius = np.sort(np.abs(np.linalg.eigvals(tick)))[-3]  # two eigenvalues 1 belong to the invariant
    found = certify(subspace_example("augdgm", 0.63, step))
    assert radius <= found["rate"] <= radius + 0.002
    assert certify(subspace_example("augdgm-as-printed", 0.63, step))["rate"] == pytest.approx(
        0.859, abs=0.002
    )
    assert found["sensitivity"] == pytest.approx(0.0556, rel=0.02)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(LINEAR)))
def test_no_run_on_quadratics_is_slower_than_its_certificate(seed, name):
    random = np.random.default_rng(seed)
    lower = random.uniform(1, 1.5, 4)
    upper = lower + random.uniform(0.5, 1.5, 4)
    hessian = np.column_stack([lower, upper, np.where(random.random(4) < 0.5, lower, upper)])
    document = {
        "graph": nx.connected_watts_strogatz_graph(4, 2, 0.5, seed=seed),
        "objective": {"kind": "quadratic", "hessian": hessian, "linear": random.normal(size=(4, 3))},
        "algorithm": {"name": name} | ({"theta": 0.3, "momentum": 0.2} if name == "dgcg" else {}),
    }
    found = certify(document)
    assert found["lower_bound"] <= found["rate"] < 1
    # A finite run sees a rate only through the phases of its swings: hence 5% of its distance from 1.
    assert observed_rate(document, found) <= found["rate"] + 0.05 * (1 - found["rate"])


@pytest.mark.parametrize("name", ["extra", "diging", "wang-elia"])
def test_the_program_of_fixed_size_covers_any_curvatures_on_a_large_graph(name):
    graph = nx.connected_watts_strogatz_graph(60, 6, 0.5, seed=1)
    found = certify(bounded(graph, 1, 3, name=name))
    assert found["method"] == "modes"
    links = nx.to_numpy_array(graph)
    degree = links.sum(axis=1)
    w = links / (1 + np.maximum.outer(degree, degree))
    w += np.diag(1 - w.sum(axis=1))
    one, lap, keys = np.eye(60), np.diag(degree) - links, found["algorithm"]
    for seed in range(4):
        h = np.diag(np.where(np.random.default_rng(seed).random(60) < seed / 3, 3.0, 1.0))
        a, kg, kp, ki = keys.get("step") or keys["dt"], *(keys.get(gain, 1) for gain in ("kg", "kp", "ki"))
        tick = {
            "extra": [[one + w - a * h, a * h - (one + w) / 2], [one, 0 * one]],
            "diging": [[w, -a * one], [h @ (w - one), w - a * h]],
            "wang-elia": [[one - a * (kg * h + kp * lap), -a * ki * lap], [a * ki * lap, one]],
        }[name]
        assert np.sort(np.abs(np.linalg.eigvals(np.block(tick))))[-2] <= found["rate"] < 1


def test_a_rate_within_a_millionth_of_1_is_still_proved_tightly():
    found = certify(bounded({"kind": "ring", "nodes": 1000}, name="augdgm", step=1e-5))
    assert 1 - found["rate"] == pytest.approx(1 - found["lower_bound"], rel=0.02)
    assert found["sensitivity"] > 0


def test_a_graph_too_large_for_a_dense_matrix_is_certified_from_the_ends_of_its_spectrum():
    found = certify(bounded({"kind": "ring", "nodes": 3000}, name="diffusion", step=0.1))
    assert 1 - found["sigma"] == pytest.approx(2 / 3 * (1 - np.cos(2 * np.pi / 3000)), rel=1e-6)
    assert found["rate"] == pytest.approx(0.9, abs=0.001)


@pytest.mark.parametrize(
    ("name", "size", "step", "widen", "method"),
    [("nids", 4, 0.15, 1.3, "agents"), ("extra", 30, 0.1, 1.1, "modes"), ("dgd", 6, 0.1, 1, "exact")],
)
def test_measured_noise_stays_below_the_sensitivity(name, size, step, widen, method):
    hessian = np.random.default_rng(size).uniform(1, 1.5, (size, 1))
    document = {
        "graph": {"kind": "star", "nodes": size},
        "objective": {"kind": "quadratic", "hessian": hessian, "linear": np.zeros((size, 40)), "noise": 0.3},
        "analysis": {"lower": hessian[:, 0] / widen, "upper": hessian[:, 0] * widen},
        "algorithm": {"name": name, "step": step},
    }
    found = certify(document)
    run = tickmesh.simulate(document | {"run": {"ticks": 2000, "window": 10, "tolerance": 0}})
    measured = np.sqrt(np.square(run.history.x[50:]).sum(axis=(1, 2)).mean())
    assert found["method"] == method
    if method == "exact":
        assert measured == pytest.approx(found["sensitivity"], rel=0.02)
    else:
        assert found["sensitivity"] / 3 < measured < found["sensitivity"]


@pytest.mark.parametrize(("sigma", "rate"), [(0.3, 0.8182), (0.8, 0.9428)])
def test_the_certificate_confirms_the_rate_of_svls_own_tuning(sigma, rate):
    turn = np.linalg.qr(np.vander(np.arange(3.0), increasing=True))[0]
    weights = {"kind": "matrix", "values": turn @ np.diag([1, sigma, -sigma]) @ turn.T}
    found = certify(bounded({"kind": "complete", "nodes": 3}, name="svl") | {"weights": weights})
    own = svl_tuning(1, 10, sigma)
    assert (found["algorithm"]["step"], found["algorithm"]["beta"]) == pytest.approx((own.step, own.beta))
    assert found["rate"] == pytest.approx(rate, abs=0.001)


def test_gradient_descent_is_proved_at_its_known_rate_and_not_below():
    system = probe(RULES["dgd"](step=0.15), Networks.modes(np.zeros(1)))
    parts = [Inequality(system, np.array([1.0]), np.array([10.0]), noisy=False)]
    assert proves(parts, 0.8501)
    assert not proves(parts, 0.8499)


def test_a_rule_that_is_stable_only_on_quadratics_gets_no_certificate():
    """Polyak's heavy ball with κ = 25 has a limit cycle on a cost whose curvature switches."""
    alone = {"nodes": 1, "edges": []}
    found = certify(bounded(alone, 1, 25, name="dgcg", theta=0.5, step=2 / 9, momentum=4 / 9))
    assert found["lower_bound"] == pytest.approx(2 / 3, abs=1e-6)
    assert found["rate"] is None
    assert "no proof" in found["reason"]


def test_a_users_rule_that_asks_for_a_gradient_twice_gets_the_certificate_of_its_twin():
    rates = [
        certify(quadratic(4, algorithm={"name": name, "step": 0.05}))["rate"]
        for name in ("diging", "diging-that-asks-twice")
    ]
    assert rates[1] == pytest.approx(rates[0], abs=0.001)


def test_steps_may_differ_by_agent_and_an_agent_may_be_merely_convex():
    steps = [0.05, 0.1, 0.2, 0.1]
    document = bounded({"kind": "ring", "nodes": 4}, [0, 1, 1, 1], [3, 2, 1.5, 2], name="augdgm", step=steps)
    found = certify(document)
    hessian = np.array([[0, 1, 1, 1], [3, 2, 1.5, 2]]).T
    document["objective"] = {"kind": "quadratic", "hessian": hessian, "linear": np.ones((4, 2))}
    assert observed_rate(document, found) == pytest.approx(found["rate"], abs=0.005)


@pytest.mark.parametrize("name", ["dgd", "diffusion", "dgcg"])
def test_the_bias_is_that_of_the_rules_fixed_point(name):
    algorithm = {"name": name, "step": 0.1} | ({"theta": 0.2} if name == "dgcg" else {})
    document = quadratic(4, 1, algorithm=algorithm)
    h, c = (np.ravel(document["objective"][key]) for key in ("hessian", "linear"))
    w = (np.ones((4, 4)) - np.roll(np.eye(4), 2, axis=0)) / 3
    pull = {"dgd": 0.1 * np.eye(4), "diffusion": 0.1 * w, "dgcg": 0.25 * np.eye(4)}[name]
    limit = np.linalg.solve(np.eye(4) - w + pull * h, pull @ c)
    found = certify(document)
    assert found["bias"] == pytest.approx(np.abs(limit - c.sum() / h.sum()).max(), rel=1e-5)
    assert found["bias"] < found["bias_bound"]


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"algorithm": {"name": "diging", "step": 1.0}}, "does not converge"),
        ({"algorithm": {"name": "diging", "step": 1e300}}, "Nothing can be certified"),
        ({"algorithm": {"name": "diging", "step": 1e-14}}, "too slow"),
        ({"algorithm": {"name": "tv-admm", "lambda": 1e4}}, "not linear"),
        ({"algorithm": {"name": "dgd", "step": {"kind": "harmonic"}}}, "changes from tick to tick"),
        ({"algorithm": {"name": "pi", "fade": 0.1}}, "changes from tick to tick"),
        ({"weights": {"probability": 0.5}}, "weights change"),
        ({"objective": {"kind": "median", "values": [1, 2, 3, 4, 5, 6]}}, "follows a gradient"),
        ({"objective": {"kind": "private"}}, "analysis.lower"),
        ({"analysis": {"lower": 0}}, "least curvature is 0"),
    ],
)
def test_where_nothing_can_be_certified_the_rate_is_none_and_the_reason_is_given(tables, reason):
    found = certify(quadratic(**tables))
    assert found["rate"] is found["sensitivity"] is None
    assert reason in found["reason"]


@pytest.mark.parametrize(
    ("analysis", "complaint"), [({"lower": [1, 2]}, "each of the 6"), ({"lower": 5, "upper": 2}, "lower ≤")]
)
def test_wrong_bounds_are_refused(analysis, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        certify(quadratic(analysis=analysis))


def test_without_cvxpy_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(tickmesh.InputError, match=r"tickmesh\[analysis\]"):
        certify(quadratic())


def test_a_rule_that_is_linear_only_among_few_agents_gets_no_rate():
    scenario = {
        "graph": nx.circulant_graph(40, [1, 2, 3]),
        "objective": {"kind": "average", "values": np.arange(40.0)},
        "algorithm": {"name": "trimmed-mean"},
    }
    certificate = certify(tickmesh.scenario(**scenario))
    assert certificate["rate"] is None
    assert "linear" in certificate["reason"]


class Tiring(tickmesh.Rule):
    name = "tiring-descent"
    step: tickmesh.Step

    def tick(self, state, block):
        heard = yield {"x": state.x - block.step * block.gradient(state.x)}
        share = 0.01 if 10 <= block.tick < 900 else 1
        return tickmesh.Estimate(state.x + share * (heard.mix("x") - state.x))


def test_a_rule_that_runs_slower_than_its_matrices_gets_no_rate():
    certificate = certify(quadratic(algorithm={"name": "tiring-descent", "step": 0.2}))
    assert certificate["rate"] is None
    assert "a run of it shows" in certificate["reason"]
