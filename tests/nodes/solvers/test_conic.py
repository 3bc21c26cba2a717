"""The conic solver gives the same step in any units."""

import warnings

import numpy as np
import pytest

cvxpy = pytest.importorskip("cvxpy")

from tickmesh.nodes.solvers.conic import NoSolution  # noqa: E402
from tickmesh.nodes.solvers.programs import Stepper, compiled  # noqa: E402

RANDOM = np.random.default_rng(0)
ROWS, TARGETS = RANDOM.normal(size=(6, 3)), RANDOM.normal(size=6)
FREE = np.full(3, -np.inf), np.full(3, np.inf)
PROBLEMS = {
    "squares": lambda x: (cvxpy.sum_squares(ROWS @ x - TARGETS), []),
    "exact fit": lambda x: (cvxpy.sum_squares(ROWS @ (x - 1)), []),
    "lasso": lambda x: (cvxpy.sum_squares(ROWS @ x - TARGETS) + 2 * cvxpy.norm1(x), []),
    "linear": lambda x: (TARGETS[:3] @ x, [ROWS @ x <= 1, cvxpy.abs(x) <= 2]),
    "loose bounds": lambda x: (cvxpy.norm1(ROWS @ x - TARGETS), [x <= 1e9, x >= -1e9]),
    "negligible entry": lambda x: (cvxpy.sum_squares(x - 2), [x[0] + 1e-17 * x[1] <= 1]),
    "norm": lambda x: (cvxpy.norm(ROWS @ x - TARGETS), [cvxpy.norm(x - 1) <= 1]),
    "logistic": lambda x: (cvxpy.sum(cvxpy.logistic(ROWS @ x)) + cvxpy.sum_squares(x), []),
    "huber": lambda x: (cvxpy.sum(cvxpy.huber(ROWS @ x - 3 * TARGETS)), [cvxpy.sum(x) == 1]),
}


def stepper(problem, units, worth):
    def build(x):
        cost, constraints = problem(cvxpy.multiply(1 / units, x))
        return cvxpy.Problem(cvxpy.Minimize(worth * cost), constraints)

    return Stepper(compiled(build, 3), *FREE)


@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_step_is_exact_and_the_same_in_any_units(name, weight):
    random, x = np.random.default_rng(1), cvxpy.Variable(3)
    z, (cost, constraints) = random.normal(size=3), PROBLEMS[name](x)
    goal = cvxpy.Minimize(cost + weight * cvxpy.sum_squares(x - z) / 2)
    cvxpy.Problem(goal, [] if name == "loose bounds" else constraints).solve("SCS", eps=1e-10)
    usual = stepper(PROBLEMS[name], np.ones(3), 1.0).step(z, weight)
    assert usual == pytest.approx(x.value, abs=1e-6)
    for *units, worth in 10.0 ** random.uniform(-9, 9, (6, 4)):
        units = np.array(units)
        steps = stepper(PROBLEMS[name], units, worth)
        assert steps.step(z * units, weight * worth / units**2) / units == pytest.approx(usual, abs=1e-11)
        assert steps.point.exact


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_constraints_that_conflict_do_so_in_any_units(unit):
    steps = stepper(lambda x: (cvxpy.sum(x), [x >= 1, cvxpy.sum(x) <= 2.9]), np.full(3, unit), 1.0)
    with pytest.raises(NoSolution, match="infeasible"):
        steps.step(np.zeros(3), 0.0)


def test_compiling_neither_warns_nor_touches_the_warning_filters(monkeypatch):
    """They belong to the whole process, in which a node may be one thread."""

    def build(x):
        gain = cvxpy.Parameter(value=2.0)
        return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(gain * gain * x - 1)))  # not DPP

    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        filters, problem_data = warnings.filters[:], cvxpy.Problem.get_problem_data

        def watched(*arguments, **keys):
            assert warnings.filters == filters
            return problem_data(*arguments, **keys)

        patch.setattr(cvxpy.Problem, "get_problem_data", watched)
        own = compiled(build, 2)
    endless = np.full(2, np.inf)
    assert Stepper(own, -endless, endless).step(np.zeros(2), 0.0) == pytest.approx(0.25)


@pytest.mark.parametrize("dust", [1e-17, 1e-40, 1e-200])
def test_centres_that_are_zero_but_for_rounding_give_the_step_of_zeros(dust):
    def build(x):
        speed = cvxpy.diff(cvxpy.reshape(x, (6, 2), order="C"), axis=0)
        return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(speed)), [cvxpy.abs(speed) <= 0.6])

    def step(share):
        one = Stepper(compiled(build, 12), np.full(12, -np.inf), np.full(12, np.inf))
        return one.step(np.arange(12.0) ** 2 * np.tile([1, share], 6), 1.0), one.point.exact

    found, exact = step(dust)
    assert exact
    assert np.allclose(found, step(0)[0], rtol=0, atol=1e-9)
