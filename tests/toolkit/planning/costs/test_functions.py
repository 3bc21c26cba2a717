"""A cost is a Python function or a cvxpy problem for each agent."""

import copy
import gc
import json
import math
import weakref

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy.optimize import minimize
from virtual import Plant, in_private

import tickmesh
from support import cli
from tickmesh import InputError
from tickmesh.planning.setting import Setting

RING = {"kind": "ring", "nodes": 4}
DICE = np.random.default_rng(0)
DATA = [{"rows": DICE.normal(size=(n, 2)) * [1, 30], "targets": DICE.normal(size=n)} for n in (1, 7, 3, 12)]
ROWS, TARGETS = (np.concatenate([own[key] for own in DATA]) for key in ("rows", "targets"))


def robust(x, rows, targets):
    return np.sqrt(1 + (rows @ x - targets) ** 2).sum()


def slope(x, rows, targets):
    misses = rows @ x - targets
    return misses / np.sqrt(1 + misses**2) @ rows


def both(x, **data):
    return robust(x, **data), slope(x, **data)


def fitted(**keys):
    return {"graph": RING, "objective": {"kind": "function", "dimension": 2, "data": DATA} | keys}


def lasso(x, rows, targets):
    misses = cp.Variable(len(targets), name="misses")
    cost = cp.sum_squares(misses) + cp.norm1(x)
    return cp.Problem(cp.Minimize(cost), [misses == rows @ x - targets, cp.sum(x) >= 0.5])


LASSO = {"graph": RING, "objective": {"kind": "cvxpy", "problem": lasso, "dimension": 2, "data": DATA}}


@pytest.mark.parametrize(
    "keys",
    [{"cost": robust}, {"cost": robust, "gradient": slope}, {"cost": both, "gradient": True}],
    ids=list,
)
def test_data_of_any_size_are_fitted_with_or_without_a_gradient(keys):
    result = tickmesh.simulate(fitted(**keys))
    central = minimize(robust, [0, 0], (ROWS, TARGETS), jac=slope, tol=1e-13)
    assert result.status == "optimal"
    assert np.abs(result.x - central.x).max() < 1e-7
    assert result.cost == pytest.approx(central.fun, rel=1e-8)


def test_each_agent_may_have_a_closure_of_its_own_also_as_a_process():
    costs = [lambda x, centre=centre: np.cosh(x[0] - centre) for centre in (0.0, 1.0, 2.0, 5.0)]
    document = {"graph": RING, "objective": {"kind": "function", "cost": costs, "dimension": 1}}
    simulated, real = tickmesh.simulate(document), tickmesh.run(document, hosts=2)
    centres = np.array([0, 1, 2, 5])
    assert real.status == "optimal"
    assert np.array_equal(real.x, simulated.x)
    assert np.abs(real.x - np.log(np.exp(centres).sum() / np.exp(-centres).sum()) / 2).max() < 1e-9


def test_a_cvxpy_problem_has_its_own_variables_and_the_same_bits_as_processes(tmp_path):
    x = cp.Variable(2)
    central = cp.Problem(
        cp.Minimize(cp.sum_squares(ROWS @ x - TARGETS) + 4 * cp.norm1(x)), [cp.sum(x) >= 0.5]
    )
    central.solve(cp.CLARABEL)
    result = tickmesh.run(LASSO, hosts=2, out=tmp_path / "run")
    assert result.status == "optimal"
    assert np.array_equal(result.x, tickmesh.simulate(LASSO).x)
    assert np.abs(result.x - x.value).max() < 1e-6
    assert result.cost == pytest.approx(central.value, rel=1e-6)
    misses = tickmesh.load(tmp_path / "run").local["2"]["misses"]
    assert np.allclose(misses, DATA[2]["rows"] @ x.value - DATA[2]["targets"], atol=1e-4)


def test_private_cvxpy_problems_end_optimal_within_their_bound():
    known, private = tickmesh.simulate(LASSO | {"run": {"tolerance": 1e-12}}), in_private(LASSO)
    assert private.status == "optimal"
    assert private.error is None
    assert np.linalg.norm(private.x - known.x, axis=1).max() <= private.error_bound + 1e-12 <= 2e-9


def test_a_private_cost_that_only_fades_is_never_optimal():
    def fading(x):
        return cp.Problem(cp.Minimize(cp.exp(-x[0])))

    objective = {"kind": "cvxpy", "problem": fading, "dimension": 1}
    run = {"ticks": 80, "tolerance": 1e-3}
    assert in_private({"graph": RING, "objective": objective, "run": run}).status != "optimal"


PLUGIN = """
import sys

import tickmesh

@tickmesh.function
def bowl(x, centre):
    assert "cvxpy" not in sys.modules
    return ((x - centre) ** 2).sum()
"""
SCENARIO = """
graph = {kind = "path", nodes = 2}

[objective]
kind = "function"
cost = "bowl"
names = ["a", "b"]
data = [{centre = [1, 2]}, {centre = [3, 8]}]
"""


def test_a_scenario_file_names_a_plug_ins_function_and_no_process_loads_cvxpy(tmp_path):
    (tmp_path / "costs.py").write_text(PLUGIN)
    (tmp_path / "bowls.toml").write_text(SCENARIO)
    done = cli("run", "bowls.toml", "--plugin", "costs.py", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["variables"] == ["a", "b"]
    assert np.allclose(result["estimates"]["0"], [2, 5])
    refused = cli("simulate", "bowls.toml", cwd=tmp_path)
    assert refused.returncode == 2
    assert "--plugin" in refused.stderr


def test_new_data_of_another_size_move_a_live_network_and_bad_data_are_refused():
    with Plant(fitted(cost=robust, gradient=slope)) as plant:
        plant.wait(1)
        with pytest.raises(InputError, match="cannot take this"):
            plant.put("0", targets=[1, 2, 3], rows=[[1, 2], [3, 4]])
        plant.put("0", **DATA[1])
        plant.wait(6)
        rows, targets = (np.concatenate([own[key] for own in (DATA[1], *DATA[1:])]) for key in DATA[0])
        assert plant.error(minimize(robust, [0, 0], (rows, targets), jac=slope, tol=1e-13).x) < 1e-7


def finite_set(x):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - 0.4)), [cp.FiniteSet(x, [0, 1, 2])])


def indicated_set(x):
    return cp.Problem(cp.Minimize(cp.transforms.indicator([cp.FiniteSet(x, [0, 1, 2])])))


def inner_integers(x):
    whole = cp.Variable(2, integer=True)
    inner = cp.Problem(cp.Minimize(cp.sum_squares(x - whole)))
    return cp.Problem(cp.Minimize(partial_optimize(inner, opt_vars=[whole])))


def integers(x):
    return cp.Problem(cp.Minimize(0), [x == cp.Variable(2, integer=True)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": lambda x: x}, "agent 0: .*must return one number"),
        ({"cost": lambda x: (x @ x, 2 * x)}, "set gradient = true"),
        ({"cost": lambda x: x @ x, "gradient": lambda x: 3 * x + 1}, "is not that of the cost of agent 0"),
        ({"cost": lambda x: -x @ x}, "not convex"),
        ({"cost": lambda x: -np.log(x).sum()}, "objective.start"),
        ({"cost": [np.sum] * 3}, "has 3 entries, and the graph 4 agents"),
        ({"cost": robust, "data": [*DATA[:2], {"rows": [1]}, DATA[3]]}, "agent 2: .*targets"),
        ({"cost": robust, "data": [{"rows": "many"}] * 4}, r"data\[0\].rows"),
        ({"kind": "cvxpy", "problem": lambda x: cp.norm(x)}, "must return a cvxpy.Problem"),
        ({"kind": "cvxpy", "problem": lambda x: cp.Problem(cp.Maximize(cp.norm(x)))}, "must be convex"),
        ({"kind": "cvxpy", "problem": integers}, "integer variables"),
        ({"kind": "cvxpy", "problem": finite_set}, "FiniteSet"),
        ({"kind": "resource", "problem": finite_set, "limit": [3, 3]}, "FiniteSet"),
        ({"kind": "cvxpy", "problem": indicated_set}, "FiniteSet"),
        ({"kind": "cvxpy", "problem": inner_integers}, "integer variables"),
        ({"kind": "cvxpy", "problem": cp.Problem(cp.Minimize(0))}, "give a function"),
    ],
)
def test_a_mistake_is_named_before_the_run(keys, message):
    with pytest.raises(InputError, match=message):
        tickmesh.simulate({"graph": RING, "objective": {"kind": "function", "dimension": 2} | keys})


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: np.abs(x - 7).sum(),
        lambda x: 100 * np.square(x - 1).sum() + 0.01 * np.abs(x).sum(),
        lambda x: np.maximum(0, 1 - ROWS @ x).sum() + x @ x,
    ],
    ids=["median", "lasso", "hinge"],
)
def test_a_function_with_a_kink_is_sent_to_cvxpy(cost):
    with pytest.raises(InputError, match="has a kink"):
        tickmesh.simulate(fitted(cost=cost, data=None))


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: np.sqrt(1e-8 + (x - 1) ** 2).sum(),
        lambda x: np.square(np.maximum(0, 1 - ROWS @ x)).sum(),
        lambda x: (np.abs(x - 1) ** 1.5).sum(),
        lambda x: np.logaddexp(0, 100 * ROWS @ x).sum() + 1e6,
        lambda x: np.square(np.float32(x) - 1).sum(),
    ],
    ids=["rounded", "squared hinge", "power", "steep", "single precision"],
)
def test_a_sharp_bend_is_no_kink(cost):
    assert Setting(tickmesh.scenario(fitted(cost=cost, data=None))).rule.name == "matrix-admm"


def test_no_step_is_advised_for_a_cost_without_a_gradient():
    assert tickmesh.inspect(LASSO)["safe_step"] is None
    assert tickmesh.tune(LASSO)["algorithm"]["name"] == "matrix-admm"


@pytest.mark.parametrize("log", [np.log, math.log], ids=["numpy", "math"])
@pytest.mark.parametrize(("start", "constraint"), [(1, None), (0, {"lower": 1e-3})], ids=["start", "limit"])
def test_a_cost_need_not_be_defined_everywhere(log, start, constraint):
    data = [{"price": price} for price in (1, 2, 3, 4)]
    document = fitted(cost=lambda x, price: price * x[0] - log(x[0]), dimension=1, start=start, data=data)
    result = tickmesh.simulate(document | {"constraint": constraint})
    assert result.status == "optimal"
    assert np.abs(result.x - 0.4).max() < 1e-9


def test_the_optimum_may_lie_at_the_edge_of_the_domain():
    document = fitted(cost=lambda x: x[0] ** 2.5 + x[0] + (x[1] - 1) ** 2, start=2, data=None)
    result = tickmesh.simulate(document | {"graph": {"kind": "path", "nodes": 2}, "constraint": {"lower": 0}})
    assert result.status == "optimal"
    assert np.abs(result.x - [0, 1]).max() < 1e-9


def closures(centre):
    def cost(x):
        return float(np.square(x - centre).sum())

    def within(x):
        return np.minimum(x, centre - 1)

    return cost, within


def stated_by(cost, within):
    objective = {"kind": "function", "cost": [cost] * 3, "dimension": 1}
    return tickmesh.scenario(
        graph={"kind": "ring", "nodes": 3}, objective=objective, constraint={"projection": within}
    )


def test_closures_are_freed_with_the_last_scenario_and_result_that_name_them():
    functions = closures(3.0)
    alive = [weakref.ref(one) for one in functions]
    result = tickmesh.simulate(stated_by(*functions))
    del functions
    gc.collect()
    assert tickmesh.simulate(result.scenario).x == pytest.approx(2)
    del result
    gc.collect()
    assert [one() for one in alive] == [None, None]


@pytest.mark.parametrize(
    "keep",
    [
        copy.deepcopy,
        lambda one: one.model_dump(exclude_none=True),
        lambda one: tickmesh.scenario(one, seed=1),
    ],
    ids=["copied", "dumped", "changed"],
)
def test_closures_live_as_long_as_any_form_of_their_scenario(keep):
    kept = keep(stated_by(*closures(5.0)))
    gc.collect()
    assert tickmesh.simulate(kept).x == pytest.approx(4)


def test_a_projection_may_be_a_callable_that_takes_no_weak_reference():
    class Below:
        __slots__ = ()

        def __call__(self, x):
            return np.minimum(x, 1)

    scenario = stated_by(closures(5.0)[0], Below())
    gc.collect()
    assert tickmesh.simulate(scenario).x == pytest.approx(1)
