"""The examples end where cvxpy, given all the agents' problems at once, does."""

import runpy

import cvxpy as cp
import numpy as np
import pytest

import tickmesh
from support import ROOT

PEERS = runpy.run_path(str(ROOT / "examples/peers.py"))


def solved(name):
    if name == "vehicles":
        document = runpy.run_path(str(ROOT / "examples/vehicles.py"))["fleet"]()
    else:
        document = PEERS[name](np.random.default_rng(0))
    result = tickmesh.simulate(document | {"run": {"tolerance": 1e-5}})
    assert result.status == "optimal"
    return document, result


def least(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("name", ["average", "average_out_of_step", "maximum", "logical_and"])
def test_kinds_of_consensus(name):
    document, result = solved(name)
    rows = document.get("constraint", {}).get("upper", document["objective"]["values"])
    expected = {"maximum": np.max, "logical_and": np.all}.get(name, np.mean)(rows, axis=0)
    assert np.abs(result.x - expected).max() < 1e-5


@pytest.mark.parametrize("name", ["quadratic", "quadratic_in_a_box", "logistic_regression"])
def test_smooth_costs(name):
    document, result = solved(name)
    costs, x = document["objective"], cp.Variable(result.x.shape[1])
    if "data" in costs:
        margins = [cp.multiply(own["labels"], own["points"] @ x[:2] + x[2]) for own in costs["data"]]
        least(sum(cp.sum(cp.logistic(-one)) + cp.sum_squares(x[:2]) / 2 for one in margins))
    else:
        cost = cp.quad_form(x, costs["hessian"].sum(axis=0)) / 2 - costs["linear"].sum(axis=0) @ x
        least(cost, [cp.abs(x) <= 1] * ("constraint" in document))
    assert np.abs(result.x - x.value).max() < 1e-4


def test_the_lowest_point_of_discs():
    (document, result), x = solved("lowest_point_of_discs"), cp.Variable(2)
    least(cp.sum(x), [cp.norm(x - own["centre"]) <= 1 for own in document["constraint"]["data"]])
    assert np.abs(result.x - x.value).max() < 1e-4


@pytest.mark.parametrize("name", ["set_membership", "set_membership_out_of_step"])
def test_the_answer_lies_in_every_sensors_set(name):
    document, result = solved(name)
    costs = document["objective"]
    sets = [costs["problem"](cp.Constant(result.x[0]), **own) for own in costs["data"]]
    assert max(np.max(rule.violation()) for one in sets for rule in one.constraints) < 1e-4


@pytest.mark.parametrize(
    "name", ["support_vector_machine", "coupled_quadratics", "linear_program", "vehicles"]
)
def test_cvxpy_problems(name):
    document, result = solved(name)
    costs, x = document["objective"], cp.Variable(result.x.shape)
    parts = [costs["problem"](x[row], **own) for row, own in enumerate(costs["data"])]
    if costs["kind"] == "cvxpy":
        together = x[1:] == x[:-1]
    else:
        used = cp.sum(x, axis=0)
        together = used <= costs["limit"] if "limit" in costs else used == costs["total"]
    best = least(
        sum(one.objective.expr for one in parts), [together, *(c for one in parts for c in one.constraints)]
    )
    assert result.cost == pytest.approx(best, rel=1e-3)
    x.value = np.array(list((result.decisions or result.estimates).values()))
    assert np.max(together.violation()) < 1e-2


def test_a_gradient_may_come_from_jax():
    pytest.importorskip("jax")
    result = runpy.run_path(str(ROOT / "examples/autodiff.py"))["result"]
    assert result.status == "optimal"
    assert np.abs(result.x - [1, -2, 3]).max() < 0.1
