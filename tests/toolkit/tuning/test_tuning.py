import re
import subprocess
import sys

import numpy as np
import pytest

import tickmesh
from support import data, optimum, quadratic
from tickmesh.nodes.rules import RULES
from tickmesh.planning.planner import make_plan

EXACT = [rule.name for rule in RULES.classes() if rule.exact and not (rule.central or rule.on_tree)]
GRAPHS = {
    "ring": (10, lambda: {"kind": "ring", "nodes": 10}),
    "star": (10, lambda: {"kind": "star", "nodes": 10}),
    "grid": (12, lambda: {"kind": "grid", "rows": 3, "columns": 4}),
    "Abilene": (11, lambda: {"file": str(data("graphs/Abilene.gml"))}),
    "karate": (34, lambda: {"file": str(data("graphs/karate.mtx"))}),
}


class Halting(tickmesh.Rule):
    name = "halting-descent"
    step: tickmesh.Step

    def tick(self, state, block):
        heard = yield {"x": state.x}
        return tickmesh.Estimate(heard.mix("x") - block.step * np.tanh(block.gradient(state.x)))


class Hasty(tickmesh.Rule):
    name = "hasty-descent"
    step: tickmesh.Step

    def tick(self, state, block):
        heard = yield {"x": state.x - 50 * block.step * block.gradient(state.x)}
        return tickmesh.Estimate(heard.mix("x"))


def planned(document, **tables):
    return make_plan(tickmesh.scenario(document, **tables))


def keys(document, **tables):
    return planned(document, **tables).scenario.algorithm.params


def conditioned(graph, condition, name):
    size, spec = GRAPHS[graph]
    random = np.random.default_rng(size)
    hessian = condition ** random.permutation(np.linspace(-1, 0, 2 * size)).reshape(size, 2)
    objective = {"kind": "quadratic", "hessian": hessian, "linear": hessian * random.normal(size=(size, 2))}
    return {"graph": spec(), "objective": objective, "algorithm": {"name": name}}


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", EXACT)
def test_with_auto_every_exact_rule_converges_at_a_condition_number_of_100(name, graph):
    document = conditioned(graph, 100, name)
    result = tickmesh.simulate(document | {"run": {"tolerance": 1e-7}})
    assert result.status == "optimal"
    assert np.abs(result.x - optimum(document)).max() < 1e-5


@pytest.mark.parametrize("name", [name for name in EXACT if RULES[name].model_fields])
def test_no_step_on_a_grid_is_three_times_as_fast_as_auto(name):
    graph, condition = list(GRAPHS)[EXACT.index(name) % 5], (3, 100)[EXACT.index(name) % 2]
    document, run = conditioned(graph, condition, name), {"tolerance": 1e-6, "window": 5}
    auto = tickmesh.simulate(document | {"run": run})
    table = auto.scenario.algorithm.params
    key = next(key for key in ("step", "dt", "rho") if key in table)
    assert auto.status == "optimal"
    for factor in 2 ** np.arange(-4, 4.1, 0.5):
        rival = {"name": name} | table | {key: table[key] * factor}
        assert (
            tickmesh.simulate(document | {"algorithm": rival, "run": run | {"ticks": auto.ticks // 3}}).error
            > 1e-6
        )


@pytest.mark.parametrize("name", ["nids", "diging", "pi", "admm"])
def test_auto_needs_no_dense_matrix_on_a_large_graph(name):
    graph = {"kind": "regular", "nodes": 2000, "degree": 6}
    assert tickmesh.simulate(quadratic(2000, 1, graph=graph, algorithm={"name": name})).status == "optimal"


def test_auto_is_stable_where_each_agent_is_flat_in_a_direction_of_its_own():
    turns = np.linalg.qr(np.random.default_rng(26).normal(size=(12, 2, 2)))[0]
    hessian = turns * [1, 10] @ turns.swapaxes(1, 2)
    objective = {"kind": "quadratic", "hessian": hessian, "linear": np.ones((12, 2))}
    star = {"graph": {"kind": "star", "nodes": 12}, "objective": objective}
    assert tickmesh.simulate(star | {"algorithm": {"name": "wang-elia"}}).status == "optimal"


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_step_follows_the_scale_of_the_costs(scale):
    document = quadratic(algorithm={"name": "diging"})
    scaled = document["objective"] | {"hessian": np.multiply(document["objective"]["hessian"], scale)}
    assert keys(document, objective=scaled)["step"] * scale == pytest.approx(keys(document)["step"], rel=0.2)


@pytest.mark.parametrize("name", ["diging", "extra", "nids", "pi"])
def test_auto_allows_for_declared_delays(name):
    document = quadratic(algorithm={"name": name}, run={"ticks": 30_000, "tolerance": 1e-6})
    faults = [{"kind": "delayed", "nodes": [0, 3], "ticks": 12}, {"kind": "loss", "probability": 0.2}]
    late, key = tickmesh.simulate(document | {"faults": faults}), "dt" if name == "pi" else "step"
    assert late.status == "optimal"
    assert late.scenario.algorithm.params[key] < keys(document)[key]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"objective": {"kind": "average", "values": [1, 5, 2, 8, 3, 4]}},
        {"objective": {"kind": "median", "values": [1e-3, 5e-3, 2e-3, 8e-3, 3e-3, 4e3]}},
        {"objective": {"kind": "quantile", "q": 0.3, "values": [100, 500, 200, 800, 300, 400]}},
        {"weights": {"probability": 0.4}},
        {"weights": {"cycle": [[[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4], [5, 0]]]}},
        {"constraint": {"basis": [1, 2, 3, 4, 5, 6]}},
        {"faults": [{"kind": "delayed", "nodes": [2], "ticks": 5}]},
        {"faults": [{"kind": "crash", "nodes": [2], "start": 20}]},
    ],
)
def test_a_graph_and_an_objective_are_enough(tables):
    assert tickmesh.simulate(quadratic(algorithm={}, **tables)).status == "optimal"


@pytest.mark.parametrize("more", [{"l2": 0.01}, {"l1": 0.01}, {}])
def test_nids_fits_real_data_with_its_automatic_step(more):
    objective = {"kind": "logistic", "file": str(data("learning/heart_scale"))} | more
    ring = {"kind": "ring", "nodes": 10}
    result = tickmesh.simulate({"graph": ring, "objective": objective, "algorithm": {"name": "nids"}})
    assert result.status == "optimal"
    assert all(note.startswith("heart_scale: read") for note in result.notes)


def test_badly_scaled_data_gets_a_hint_that_helps():
    graph = {"kind": "ring", "nodes": 5}
    objective = {"kind": "least-squares", "file": str(data("learning/winequality-red.csv"))}
    document = {"graph": graph, "objective": objective, "algorithm": {"name": "nids"}}
    assert "standardize = true" in " ".join(planned(document).notes)
    result = tickmesh.simulate(document | {"objective": objective | {"standardize": True}})
    assert result.status == "optimal"
    assert "standardize" not in " ".join(result.notes)


def test_lambda_comes_from_the_stated_spread_and_no_outlier_inflates_it():
    def ring(values, **algorithm):
        objective = {"kind": "average", "values": values}
        return quadratic(objective=objective, algorithm={"name": "tv-admm", "lambda": "auto"} | algorithm)

    worst = [0, 0, 0, 10, 10, 10]
    assert (
        keys(ring(worst, spread=10))["lambda"]
        == keys(ring([0, 0, 0, 0, 0, 1e9], spread=10))["lambda"]
        == 10.5
    )
    assert tickmesh.simulate(ring(worst, spread=10)).status == "optimal"
    with pytest.raises(tickmesh.InputError, match=r"algorithm\.spread: is missing"):
        planned(ring(worst))
    unstated = tickmesh.simulate(ring(worst) | {"algorithm": {"name": "tv-admm"}})
    assert unstated.status == "optimal"
    assert "outlier" in unstated.notes[0]


@pytest.mark.parametrize(("name", "error"), [("tv-admm", 1e-7), ("tv-subgradient", 0.05)])
def test_a_median_needs_no_spread(name, error):
    objective = {
        "kind": "median",
        "file": str(data("sensors/intel_lab_snapshot.csv")),
        "column": "temperature",
    }
    graph = {"kind": "regular", "nodes": 44, "degree": 6}
    result = tickmesh.simulate({"graph": graph, "objective": objective, "algorithm": {"name": name}})
    assert result.error < error


@pytest.mark.parametrize("name", ["dgd", "diffusion", "dgcg", "proportional"])
def test_a_biased_rule_comes_to_rest(name):
    assert tickmesh.simulate(quadratic(algorithm={"name": name})).status == "settled"


def test_a_users_linear_rule_is_tuned_by_probing_and_another_gets_a_guess():
    hasty = tickmesh.simulate(quadratic(algorithm={"name": "hasty-descent"}))
    assert (hasty.status, hasty.notes) == ("settled", [])
    assert 0.2 < 50 * hasty.scenario.algorithm.params["step"] < 1
    assert "is a guess" in planned(quadratic(algorithm={"name": "halting-descent"})).notes[0]


def test_private_costs_are_tuned_from_their_bounds_in_each_epoch():
    plan = planned(quadratic(objective={"kind": "private"}, algorithm={"name": "nids"}))
    soft, stiff = (plan.configure(plan.topology, np.tile([m, 4 * m], (6, 1))).params["step"] for m in (1, 64))
    assert soft / stiff == pytest.approx(64, rel=0.01)
    assert soft < 2 / 4


@pytest.mark.parametrize(("name", "key"), [("diging", "step"), ("nids", "step"), ("pi", "dt")])
def test_the_advice_after_divergence_names_a_step_that_works(name, key):
    failed = tickmesh.simulate(quadratic(algorithm={"name": name, key: 500}))
    advised = float(re.search(rf"algorithm\.{key} = ([\d.e-]+\d)", failed.reason)[1])
    assert failed.status == "diverged"
    assert tickmesh.simulate(quadratic(algorithm={"name": name, key: advised})).status == "optimal"


@pytest.mark.parametrize(
    ("algorithm", "complaint"),
    [
        ({"name": "nids", "step": "fast"}, 'a number or "auto"'),
        ({"name": "svl", "gamma": 1e300}, "too large"),
        ({"name": "nids", "setp": 1}, "Did you mean 'step'"),
        ({"name": "tv-admm", "spread": -1}, "algorithm.spread"),
        ({"name": "nids", "spread": 1}, "unknown key 'spread'"),
    ],
)
def test_mistaken_keys_are_refused(algorithm, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        planned(quadratic(algorithm=algorithm))


def test_auto_gives_the_same_bits_in_another_process_without_cvxpy_or_scipy():
    document = quadratic(algorithm={"name": "svl"})
    program = (
        "import sys, tickmesh; from tickmesh.planning.planner import make_plan;"
        f"print(make_plan(tickmesh.scenario({document!r})).scenario.algorithm.params,"
        "{'cvxpy', 'scipy'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.strip() == f"{keys(document)} set()"


def test_very_flat_costs_get_a_tuned_step_and_no_guess():
    objective = {
        "kind": "least-squares",
        "file": str(data("learning/winequality-red.csv")),
        "intercept": True,
    }
    graph = {"file": str(data("graphs/karate.mtx"))}
    plan = planned({"graph": graph, "objective": objective, "algorithm": {"name": "nids"}})
    assert "guess" not in " ".join(plan.notes)
    assert 1 < plan.scenario.algorithm.params["step"] * plan.curvature.max() < 2  # nids is stable below 2/L


class Clamped(tickmesh.Rule):
    name = "clamped-gossip"
    uses_cost = False
    lower: float
    upper: float = 99.0

    def tick(self, state, block):
        heard = yield {"x": state.x}
        return tickmesh.Estimate(np.clip(heard.mix("x"), self.lower, self.upper))


def test_a_users_lower_and_upper_are_curvatures_only_if_asked():
    objective = {"kind": "quadratic", "hessian": [2, 3, 4, 5], "linear": 1}
    scenario = {"graph": {"kind": "ring", "nodes": 4}, "objective": objective}
    with pytest.raises(tickmesh.InputError, match="lower: is missing"):
        make_plan(tickmesh.scenario(scenario, algorithm={"name": Clamped.name}))
    plan = make_plan(tickmesh.scenario(scenario, algorithm={"name": Clamped.name, "lower": "auto"}))
    assert plan.scenario.algorithm.params == {"lower": 2, "upper": 99}


@pytest.mark.parametrize("name", [{}, {"name": "diging"}])
def test_a_step_for_each_agent_may_be_a_numpy_array(name):
    steps = np.linspace(0.02, 0.04, len(tickmesh.simulate(quadratic()).agents))
    array, listed = (
        tickmesh.simulate(quadratic(algorithm=name | {"step": one})) for one in (steps, list(steps))
    )
    assert array.status == "optimal"
    assert np.array_equal(array.x, listed.x)


def test_a_crash_of_the_coordinator_does_not_change_the_default_rule():
    calm = {key: table for key, table in quadratic().items() if key != "algorithm"}
    crashing = calm | {"faults": [{"kind": "coordinator-crash", "start": 5}]}
    first, second = (make_plan(tickmesh.scenario(one)).scenario.algorithm for one in (calm, crashing))
    assert first == second


def test_lambda_is_automatic_for_a_cost_with_limits():
    zones = {"load": [1, 3, 5, 2], "discharge": 14, "temperature": 23, "min_flow": 0.1, "max_flow": 0.6}
    zones |= {"kind": "hvac-physical", "mixed_air": 24, "warmest_mix": 26, "supply_air": 14}
    scenario = {"graph": {"kind": "ring", "nodes": 4}, "objective": zones, "algorithm": {"name": "tv-admm"}}
    assert tickmesh.simulate(scenario).status == "optimal"
