"""Where the rules end, against central solvers that share nothing with the project."""

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear, root
from scipy.special import expit

import tickmesh
from support import data, optimum, quadratic
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.svl import svl_tuning

BUILT_IN = [RULES[name] for name in RULES if RULES[name].__module__.startswith("tickmesh.")]
EXACT = sorted({rule.name for rule in BUILT_IN if rule.exact})
SEEDS = st.integers(0, 2**31)


def irregular(random, size):
    """A random tree with a few more links."""
    graph = networkx.empty_graph(size)
    graph.add_edges_from((agent, int(random.integers(agent))) for agent in range(1, size))
    graph.add_edges_from(random.choice(size, 2, replace=False).tolist() for _ in range(size // 2))
    return graph


def quadratics(random, size, dimension):
    factor = random.normal(0, 0.6, (size, dimension, dimension))
    hessian, linear = (
        factor @ factor.transpose(0, 2, 1) + np.eye(dimension),
        random.normal(0, 3, (size, dimension)),
    )
    return {"kind": "quadratic", "hessian": hessian, "linear": linear}


def logistic(random, dimension):
    features, targets = random.normal(size=(40, dimension)), random.choice([-1.0, 1.0], 40)
    best = root(
        lambda x: 0.3 * x - features.T @ (targets * expit(-targets * (features @ x))) / 40,
        np.zeros(dimension),
        tol=1e-13,
    ).x
    return {"kind": "logistic", "features": features, "targets": targets, "l2": 0.3}, best


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=4)
@given(seed=SEEDS)
def test_an_exact_rule_reaches_the_central_optimum(name, seed):
    random = np.random.default_rng(seed)
    size, dimension = int(random.integers(2, 8)), int(random.integers(1, 4))
    graph, costs = irregular(random, size), quadratics(random, size, dimension)
    problems = [(costs, np.linalg.solve(costs["hessian"].sum(axis=0), costs["linear"].sum(axis=0)))]
    for objective, best in [*problems, logistic(random, dimension)]:
        run = {"ticks": 200_000, "tolerance": 1e-8}
        result = tickmesh.simulate(
            {"graph": graph, "objective": objective, "algorithm": {"name": name}, "run": run}
        )
        assert result.status == "optimal", result.reason
        assert np.abs(result.x - best).max() < 2e-8


@pytest.mark.parametrize("name", [name for name in EXACT if RULES[name].subspace])
def test_an_exact_rule_solves_a_subspace_constraint_with_negative_weights(name):
    random = np.random.default_rng(1)
    basis, objective = random.normal(size=(5, 2)), quadratics(random, 5, 3)
    projector = basis @ np.linalg.pinv(basis)
    weights = projector + 0.4 * (np.eye(5) - projector)
    assert weights.min() < 0
    hessian = sum(np.kron(np.outer(u, u), h) for u, h in zip(basis, objective["hessian"], strict=True))
    best = basis @ np.linalg.solve(hessian, (basis.T @ objective["linear"]).ravel()).reshape(2, 3)
    result = tickmesh.simulate(
        {
            "graph": {"kind": "complete", "nodes": 5},
            "weights": {"kind": "matrix", "values": weights},
            "constraint": {"basis": basis},
            "objective": objective,
            "algorithm": {"name": name},
        }
    )
    assert result.status == "optimal"
    assert np.abs(result.x - best).max() < 1e-9


@pytest.mark.parametrize(
    "weights", [{"probability": 0.4}, {"cycle": [[[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4]]]}]
)
@pytest.mark.parametrize("name", [name for name in EXACT if RULES[name].varying])
def test_changing_weights_leave_a_rule_that_allows_them_exact(name, weights):
    document = quadratic(weights=weights, algorithm={"name": name})
    assert np.abs(tickmesh.simulate(document).x - optimum(document)).max() < 1e-9


@pytest.mark.parametrize(
    "name", [name for name in EXACT if "step" in RULES[name].model_fields and RULES[name].own_steps]
)
def test_agents_with_different_steps_still_reach_the_optimum(name):
    document = quadratic(algorithm={"name": name, "step": [0.01, 0.05, 0.02, 0.04, 0.03, 0.01]})
    assert np.abs(tickmesh.simulate(document).x - optimum(document)).max() < 1e-9


@pytest.mark.parametrize("name", ["extra", "nids", "exact-diffusion", "svl"])
def test_rounding_does_not_add_up_over_a_long_run(name):
    run = {"ticks": 6000, "tolerance": 0, "window": 3000}
    document = quadratic(
        9, graph={"kind": "erdos-renyi", "nodes": 9}, algorithm={"name": name, "step": 0.01}, run=run
    )
    document["objective"]["linear"] = np.add(document["objective"]["linear"], 140)
    assert np.abs(tickmesh.simulate(document).x - optimum(document)).max() < 5e-12


@settings(max_examples=12)
@given(seed=SEEDS, penalty=st.sampled_from([0.03, 0.3, 1.0, 30.0]))
def test_tv_admm_solves_the_penalised_problem_below_the_critical_lambda_too(seed, penalty):
    random = np.random.default_rng(seed)
    graph, values = irregular(random, 9), random.normal(0, 3, 9)
    incidence = networkx.incidence_matrix(graph, oriented=True).toarray()
    flow = lsq_linear(incidence, values, (-penalty, penalty), method="bvls", tol=1e-14).x  # the dual problem
    algorithm = {"name": "tv-admm", "lambda": penalty, "rho": 1.0}
    result = tickmesh.simulate(
        {"graph": graph, "objective": {"kind": "average", "values": values}, "algorithm": algorithm}
    )
    best = values - incidence @ flow
    assert np.abs(result.x[:, 0] - best).max() < 1e-8
    assert result.status == ("optimal" if np.ptp(best) < 1e-9 else "settled")


@pytest.mark.parametrize(
    ("algorithm", "ticks", "slack"),
    [
        ({"name": "tv-admm", "rho": 0.3}, 5000, 1e-7),
        ({"name": "tv-subgradient", "step": {"kind": "harmonic", "scale": 8}}, 5000, 0.01),
    ],
)
def test_total_variation_of_medians_costs_what_a_linear_program_finds(algorithm, ticks, slack):
    random = np.random.default_rng(5)
    graph, values = irregular(random, 10), random.normal(0, 3, 10)
    rows = np.vstack([np.eye(10), 0.4 * networkx.incidence_matrix(graph, oriented=True).toarray().T])
    right, slacks = np.append(values, np.zeros(len(rows) - 10)), -np.eye(len(rows))
    least = linprog(
        np.append(np.zeros(10), np.ones(len(rows))),
        np.block([[rows, slacks], [-rows, slacks]]),
        np.append(right, -right),
        bounds=(None, None),
    ).fun
    objective = {"kind": "median", "values": values}
    document = {"graph": graph, "objective": objective, "algorithm": algorithm | {"lambda": 0.4}}
    x = tickmesh.simulate(document | {"run": {"ticks": ticks}}).x[:, 0]
    assert np.ptp(x) > 1
    assert np.abs(rows @ x - right).sum() == pytest.approx(least, abs=slack)


@pytest.mark.parametrize("algorithm", [{"name": "tv-admm", "lambda": 3}, {"name": "admm"}])
@pytest.mark.parametrize("q", [0.1, 0.5, 0.77])
def test_agents_agree_on_a_quantile_of_each_coordinate(algorithm, q):
    values = np.random.default_rng(2).normal(0, 5, (11, 2))
    objective = {"kind": "quantile", "q": q, "values": values}
    result = tickmesh.simulate(
        {"graph": {"kind": "star", "nodes": 11}, "objective": objective, "algorithm": algorithm}
    )
    assert result.status == "optimal"
    assert np.abs(result.x - np.quantile(values, q, axis=0, method="inverted_cdf")).max() < 1e-9


def test_the_median_of_real_sensors_ignores_the_failing_ones():
    source = {"file": data("sensors/intel_lab_snapshot.csv"), "column": "temperature"}
    graph = {"kind": "small-world", "nodes": 44}
    median = tickmesh.simulate(
        {"graph": graph, "objective": source | {"kind": "median"}, "algorithm": {"name": "tv-admm"}}
    )
    mean = tickmesh.simulate(
        {"graph": graph, "objective": source | {"kind": "average"}, "algorithm": {"name": "gossip"}}
    )
    assert median.status == "optimal"
    assert 21.0799 <= median.x.min().round(4) <= median.x.max().round(4) <= 21.1911
    assert mean.x == pytest.approx(34.85, abs=0.005)


def test_under_gossip_the_others_end_between_the_stubborn_agents():
    faults = [{"kind": "stubborn", "nodes": [0], "value": 2}, {"kind": "stubborn", "nodes": [4], "value": 10}]
    objective = {"kind": "average", "values": [0, 50, -7, 3, 0]}
    document = {"graph": {"kind": "path", "nodes": 5}, "objective": objective, "faults": faults}
    assert tickmesh.simulate(document | {"algorithm": {"name": "gossip"}}).x[:, 0] == pytest.approx(
        [2, 4, 6, 8, 10]
    )


@pytest.mark.parametrize("mode", ["huge", "two-faced", "drift"])
def test_trimmed_mean_keeps_honest_agents_in_their_starting_range(mode):
    result = tickmesh.simulate(
        {
            "graph": {"kind": "complete", "nodes": 7},
            "objective": {"kind": "average", "values": [0, 0, 1, 2, 3, 4, 5]},
            "algorithm": {"name": "trimmed-mean", "tolerate": 2},
            "faults": [{"kind": "liar", "nodes": [0, 1], "mode": mode}],
            "run": {"ticks": 100, "window": 1},
        }
    )
    honest = result.history.x[:, 2:]
    assert 1 <= honest.min() <= honest.max() <= 5
    assert np.ptp(honest[-1]) < 1e-6


def test_admm_needs_no_ledger_under_delay_and_loss():
    faults = [{"kind": "delayed", "nodes": [0, 3], "ticks": 5}, {"kind": "loss", "probability": 0.3}]
    run = {"ticks": 2000, "tolerance": 0, "ledger": False}
    document = quadratic(10, algorithm={"name": "admm", "rho": 1}, faults=faults, run=run)
    assert np.abs(tickmesh.simulate(document).x - optimum(document)).max() < 1e-14


def test_svl_has_its_published_tuning():
    assert svl_tuning(1, 10, 0.3).rate == pytest.approx(0.8182, abs=5e-5)
    tuning = svl_tuning(2, 20, 0.8)
    assert (tuning.rate, tuning.beta) == pytest.approx((0.9428, 0.2017), abs=5e-5)
    assert tuning[1:] == pytest.approx(((1 - tuning.rate) / 2, tuning.beta, 1 + tuning.beta, 1))
