"""Costs with kinks, sampled gradients, and what is derived for a plug-in that gives only one method."""

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear, minimize

import tickmesh
from support import data
from tickmesh import InputError, Objective, PerAgent
from tickmesh.central.reference import central_solution
from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.objectives.quantile import Median
from tickmesh.planning.planner import make_plan

RING = {"kind": "ring", "nodes": 5}
VALUES = np.array([[1.0, -3], [9, 0.5], [2, 4], [-6, 1], [2.5, 70]])
MEDIAN = np.median(VALUES, axis=0)
SPARSE = {"kind": "quadratic", "variables": [[0, 1]] * 5, "hessian": 1, "linear": VALUES}


class OnlyGradient(Objective):
    kind = "test-log-cosh"
    values: PerAgent

    def gradient(self, x):
        return np.tanh(x - self.values)


class OnlySubgradients(Objective):
    kind = "test-subgradients"
    values: PerAgent

    def subgradients(self, x, radius):
        return np.where(x - radius > self.values, 1.0, -1.0), np.where(x + radius < self.values, -1.0, 1.0)


class OnlyProx(Objective):
    kind = "test-prox"
    values: PerAgent

    def prox(self, z, weight):
        return np.clip(self.values, z - 1 / weight, z + 1 / weight)


class Capped(Objective):
    kind = "test-capped"
    values: PerAgent
    cap: PerAgent

    def gradient(self, x):
        return x - self.values

    def shrink(self, z, step):
        return np.minimum(z, self.cap)


class Ball(OnlyGradient):
    kind = "test-ball"

    def shrink(self, z, step):
        return z / np.maximum(1, np.linalg.norm(z, axis=1, keepdims=True))


class Empty(Objective):
    kind = "test-empty"
    values: PerAgent


def solve(objective, name, **run):
    return tickmesh.simulate({"graph": RING, "objective": objective, "algorithm": name, "run": run})


def costs(objective):
    return Objective.from_cost(make_plan(tickmesh.scenario(graph=RING, objective=objective)).cost)


def regression(rows=43, columns=6, **keys):
    random = np.random.default_rng(0)
    features = random.normal(size=(rows, columns))
    targets = features[:, :2] @ [1.5, -2] + 0.2 * random.normal(size=rows)
    return {"kind": "least-squares", "features": features, "targets": targets} | keys


def lasso(features, targets, l1, l2=0.0, **_):
    """Through its dual, which is least squares in a box."""
    hessian = features.T @ features / len(targets) + l2 * np.eye(features.shape[1])
    whiten, pull = np.linalg.inv(np.linalg.cholesky(hessian)), features.T @ targets / len(targets)
    return np.linalg.solve(hessian, pull - lsq_linear(whiten, whiten @ pull, (-l1, l1), "bvls", 1e-15).x)


@pytest.mark.parametrize("algorithm", [{"name": "nids"}, {"name": "admm"}, {"name": "tv-admm", "lambda": 5}])
def test_the_lasso_is_solved_with_its_zeros(algorithm):
    objective = regression(l1=0.1, l2=0.02)
    result, best = solve(objective, algorithm), lasso(**objective)
    assert result.status == "optimal"
    assert np.abs(result.x - best).max() < 1e-9
    assert (np.abs(best) < 1e-12).sum() >= 3


def test_the_subgradient_rule_nears_the_lasso():
    objective = regression(l1=0.1)
    step = {"kind": "harmonic", "scale": 10, "offset": 10}
    result = solve(objective, {"name": "tv-subgradient", "lambda": 0.1, "step": step}, ticks=3000)
    assert np.abs(result.x - lasso(**objective)).max() < 5e-3


def test_the_central_lasso_is_found_on_badly_scaled_data():
    table = np.loadtxt(data("learning/winequality-red.csv"), delimiter=";", skiprows=1)
    objective = {"kind": "least-squares", "features": table[:, :-1], "targets": table[:, -1], "l1": 0.01}
    assert central_solution(costs(objective)).low == pytest.approx(lasso(**objective), abs=1e-8)


def test_a_lasso_with_a_repeated_column_is_optimal_anywhere_on_its_ridge():
    objective = regression(l1=0.1)
    best = lasso(**objective)
    objective["features"] = objective["features"][:, [0, 1, 2, 3, 4, 5, 0]]
    result = solve(objective, {"name": "nids"}, start=[1, 0, 0, 0, 0, 0, 0])
    assert result.status == "optimal"
    assert result.x[0, 0] - result.x[0, 6] > 0.5
    assert result.x[:, 0] + result.x[:, 6] == pytest.approx(best[0], abs=1e-8)


def test_the_lasso_is_solved_under_a_subspace_constraint():
    cvxpy = pytest.importorskip("cvxpy")
    objective, basis = regression(rows=40, columns=3, l1=0.4), np.vander(np.arange(5.0), 2)
    x = basis @ cvxpy.Variable((2, 3))
    misfit = [objective["features"][i::5] @ x[i] - objective["targets"][i::5] for i in range(5)]
    cost = cvxpy.sum_squares(cvxpy.hstack(misfit)) / 80 + 0.4 / 5 * cvxpy.sum(cvxpy.abs(x))
    cvxpy.Problem(cvxpy.Minimize(cost)).solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    weights = {"kind": "matrix", "values": basis @ np.linalg.pinv(basis)}
    tables = {"graph": {"kind": "complete", "nodes": 5}, "weights": weights, "constraint": {"basis": basis}}
    result = tickmesh.simulate(tables | {"objective": objective, "algorithm": {"name": "nids"}})
    assert result.status == "optimal"
    assert np.abs(result.x - x.value).max() < 1e-6


def test_the_numerical_proximal_step_of_a_logistic_cost_is_its_minimiser():
    objective = regression(kind="logistic")
    objective = costs(objective | {"targets": np.sign(objective["targets"])})
    z, weight = np.random.default_rng(1).normal(0, 4, (5, 6)), np.logspace(-4, 1, 5)[:, None]

    def total(flat):
        y = flat.reshape(z.shape)
        return objective.value(y).sum() + (weight * (y - z) ** 2).sum() / 2

    found = objective.prox(z, weight)
    assert np.abs(objective.gradient(found) + weight * (found - z)).max() < 1e-14
    assert total(found.ravel()) == pytest.approx(minimize(total, z.ravel(), tol=1e-9).fun, abs=1e-8)


@pytest.mark.parametrize(
    "objective", [regression(batch=3, l2=0.1), {"kind": "streaming", "values": VALUES / 20, "batch": 2}]
)
def test_sampled_gradients_scatter_around_the_true_one(objective):
    objective, random = costs(objective), np.random.default_rng(0)
    x = objective.start() + 1
    samples = np.array([objective.sampled_gradient(x, lambda k: random.random((5, k))) for _ in range(3000)])
    assert samples.std(axis=0).min() > 0.05
    assert (
        np.abs(samples.mean(axis=0) - objective.gradient(x)) < 4.5 * samples.std(axis=0) / 3000**0.5
    ).all()


def test_gradient_noise_has_the_stated_size():
    objective = {"kind": "average", "values": np.zeros((5, 400)), "noise": 0.3}
    result = solve(objective, {"name": "dgd", "step": 1.0}, ticks=1)
    assert result.x.std() == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("objective", "algorithm"),
    [(regression(batch=2), {"name": "augdgm"}), (regression(l1=0.1), {"name": "admm"})],
)
def test_batches_and_numerical_steps_do_not_depend_on_placement(objective, algorithm):
    run = {"ticks": 20, "tolerance": 0, "deadline": 60}
    document = {"graph": RING, "objective": objective, "algorithm": algorithm, "run": run}
    assert np.abs(tickmesh.run(document, hosts=2).x - tickmesh.simulate(document).x).max() < 1e-12


def test_sharing_a_subspace_makes_streaming_estimates_less_noisy_than_learning_alone():
    from tickmesh.scenarios import built_in

    scenario = tickmesh.scenario(built_in("multitask"), run={"ticks": 12_000, "tolerance": 0})
    late = tickmesh.simulate(scenario).history.x[60:] - scenario.objective.params["values"]
    alone = 0.005 * 0.5**2 / 2  # the variance of least mean squares with this step and scatter
    assert np.square(late).mean() == pytest.approx(alone * 2 / 6, rel=0.35)


@pytest.mark.parametrize("name", ["diging", "admm"])
def test_a_plug_in_needs_only_a_gradient(name):
    values = VALUES / 30
    best = [brentq(lambda x, v=v: np.tanh(x - v).sum(), -9, 9, xtol=1e-14) for v in values.T]
    result = solve(OnlyGradient(values=values), {"name": name})
    assert result.status == "optimal"
    assert np.abs(result.x - best).max() < 1e-9


@pytest.mark.parametrize("cls", [OnlySubgradients, OnlyProx, Median])
def test_a_plug_in_needs_only_subgradients_or_only_a_proximal_step(cls):
    result = solve(cls(values=VALUES), {"name": "tv-admm", "lambda": 3, "rho": 1})
    assert (result.status, result.error < 1e-9) == ("optimal", True)
    assert np.abs(result.x - MEDIAN).max() < 1e-9


@pytest.mark.parametrize("name", ["nids", "admm"])
def test_limits_need_only_shrink(name):
    result = solve(Capped(values=VALUES, cap=[9, 5, 8, 7, 6]), {"name": name})
    assert (result.status, result.error < 1e-9) == ("optimal", True)
    assert np.abs(result.x - np.minimum(VALUES.mean(axis=0), 5)).max() < 1e-9


def test_any_point_between_the_middle_readings_is_a_median():
    for cls in (Median, OnlySubgradients):
        optimum = central_solution(cls(values=[1, 2, 5, 90]))
        assert optimum.distance(np.array([[0.5], [2], [3.3], [5], [7]])) == pytest.approx([1.5, 0, 0, 0, 2])


@pytest.mark.parametrize(
    ("objective", "complaint"),
    [
        (Ball(values=VALUES), "ties coordinates together"),
        (Empty(values=VALUES), "one of the methods gradient, subgradients and prox"),
        ({"kind": "quantile", "values": VALUES, "q": 1}, "objective.q: should be less than 1"),
        (regression(batch=0), "objective.batch"),
        (regression(l1=-1), "objective.l1"),
    ],
)
def test_an_unusable_cost_is_refused(objective, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(objective, {"name": "admm"})


@pytest.mark.parametrize(
    ("objective", "change", "complaint"),
    [
        (
            {"kind": "quadratic", "hessian": 1, "linear": [1, 2, 3, 4, 5]},
            {"hessian": -5},
            "negative eigenvalue",
        ),
        (SPARSE, {"hessian": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        (SPARSE, {"variables": [0, 7]}, "cannot change"),
        (regression(), {"l2": -1}, "at least 0"),
    ],
)
def test_a_live_change_that_spoils_the_cost_is_refused(objective, change, complaint):
    with pytest.raises(InputError, match=complaint):
        costs(objective).updated(1, change)


@pytest.mark.parametrize("kind", ["least-squares", "sparse-least-squares"])
@pytest.mark.parametrize("shares", [[0, 0, 0.5, 0.5], [0.5, 0, 0.5, 0], [0.25, 0.75, 0, 0]])
def test_a_mini_batch_draws_each_row_that_has_a_share_wherever_it_stands(kind, shares):
    targets = np.array([1.0, 2.0, 8.0, 12.0])
    fields = {"features": np.ones((1, 4, 1)), "targets": [targets], "shares": [shares], "l2": [0], "batch": 2}
    if kind.startswith("sparse"):
        fields |= {"features": np.ones((1, 4)), "rows": [[0, 1, 2, 3]], "columns": [[0] * 4], "dimension": 1}
    objective = OBJECTIVES[kind].parse(fields)
    one_from_each_half = objective.sampled_gradient(np.zeros((1, 1)), lambda k: np.array([[0.25, 0.75]]))
    assert one_from_each_half.item() == pytest.approx(-targets @ shares)
