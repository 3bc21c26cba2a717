"""Proximal steps of composed costs, against cvxpy, and whose memory they use."""

import numpy as np
import pytest

import tickmesh
from tickmesh.nodes.objectives import cost_of
from tickmesh.nodes.solvers.metric_prox import MetricProx
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.planning.setting import Setting

cvxpy = pytest.importorskip("cvxpy")

HESSIAN, LINEAR = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, -5.0])
Z, WEIGHT = np.array([[3.0, -2.0], [-1.0, 0.25]]), np.array([[0.5], [4.0]])


def onto_disc(x):
    return x / max(1, np.linalg.norm(x))


def program(x):
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(x - LINEAR)))


COSTS = {
    "smooth": (
        {"kind": "quadratic", "hessian": [HESSIAN] * 2, "linear": [LINEAR] * 2},
        lambda y: cvxpy.quad_form(y, HESSIAN) / 2 - LINEAR @ y,
    ),
    "l1": (
        {"kind": "least-squares", "features": [HESSIAN] * 2, "targets": [LINEAR] * 2}
        | {"shares": [[0.5, 0.5]] * 2, "l2": [0, 0], "l1": 2.0},
        lambda y: cvxpy.sum_squares(HESSIAN @ y - LINEAR) / 4 + 2 * cvxpy.norm1(y),
    ),
    "kinks": ({"kind": "median", "values": [LINEAR] * 2}, lambda y: cvxpy.norm1(y - LINEAR)),
    "conic": ({"kind": "cvxpy", "problem": program, "dimension": 2}, lambda y: cvxpy.norm(y - LINEAR)),
}
SETS = {
    "free": (None, lambda y: []),
    "box": ({"lower": -0.5}, lambda y: [y >= -0.5]),
    "disc": ({"projection": onto_disc}, lambda y: [cvxpy.norm(y) <= 1]),
    "both": ({"lower": -0.5, "projection": onto_disc}, lambda y: [y >= -0.5, cvxpy.norm(y) <= 1]),
}


def composed(cost, kept_to):
    tables = {"objective": COSTS[cost][0], "constraint": SETS[kept_to][0]}
    return cost_of(Setting(tickmesh.scenario(graph={"kind": "path", "nodes": 2}, **tables)).objective)


@pytest.mark.parametrize(
    ("cost", "kept_to"), [(one, other) for one in COSTS for other in list(SETS)[: 2 if one == "conic" else 4]]
)
def test_the_step_of_a_composed_cost_is_its_minimiser(cost, kept_to):
    found = ProxSolver(composed(cost, kept_to)).prox(Z, WEIGHT)
    for ours, z, (weight,) in zip(found, Z, WEIGHT, strict=True):
        y = cvxpy.Variable(2)
        goal = cvxpy.Minimize(COSTS[cost][1](y) + weight * cvxpy.sum_squares(y - z) / 2)
        cvxpy.Problem(goal, SETS[kept_to][1](y)).solve("SCS", eps=1e-10)
        assert ours == pytest.approx(y.value, abs=1e-7)


@pytest.mark.parametrize(("cost", "kept_to"), [("smooth", "disc"), ("conic", "box")])
def test_solvers_that_share_a_cost_do_not_share_their_last_step(cost, kept_to):
    shared = composed(cost, kept_to)
    first, second = ProxSolver(shared), ProxSolver(shared)
    y = first.prox(Z, WEIGHT)
    before = first.report(y)
    second.prox(-7 * Z, WEIGHT)
    np.testing.assert_equal(first.report(y), before)
    np.testing.assert_array_equal(before["pulls"], WEIGHT * (Z - y))


def test_a_cost_that_takes_no_matrix_steps_by_its_mean_diagonal_if_it_is_handed_one():
    steps = MetricProx(ProxSolver(composed("kinks", "free")))
    steps.renew(HESSIAN)
    steps.carry_over(Z, Z)
    moved = steps.nearest(Z, Z, np.ones((2, 1)), rho=1.0) - Z
    assert moved == pytest.approx(np.sign(LINEAR - Z) / 2.5)
