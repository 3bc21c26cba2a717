"""A coupled problem's verdict is true, whether the coordinator knows the problems or not."""

import cvxpy as cp
import pytest
from coupled_problems import BENCHMARK, central, in_line, in_private, miss, pull, robots

import tickmesh

both_ways = pytest.mark.parametrize("solve", [tickmesh.simulate, in_private])


@both_ways
@pytest.mark.parametrize("row", ["robots", "case30 in 4 areas"])
def test_the_bound_holds_and_is_close(solve, row):
    document = (robots(4) if row == "robots" else BENCHMARK["ROWS"][row]()) | {"run": {"tolerance": 1e-4}}
    result = solve(document)
    assert result.status == "optimal"
    assert (result.error is None) == (solve is in_private)
    assert result.error_bound / 10 < miss(result.shared, document) <= result.error_bound <= 1e-4
    assert result.cost == pytest.approx(central(document)[1], rel=1e-3)


@both_ways
def test_a_run_that_is_cut_short_is_unfinished_with_a_true_bound_or_none(solve):
    result = solve(document := robots(4) | {"run": {"ticks": 12}})
    assert result.status == "unfinished"
    assert 1e-4 < miss(result.shared, document) <= (result.error_bound or float("inf"))


@both_ways
def test_one_of_many_minimisers_is_optimal(solve):
    def total(shared):
        return cp.Problem(cp.Minimize(cp.square(shared("a") + 2 * shared("b") - 3)))

    result = solve(in_line(total, total))
    assert result.status == "optimal"
    assert result.shared["a"] + 2 * result.shared["b"] == pytest.approx(3)


@both_ways
def test_a_cost_that_falls_for_ever_is_never_optimal(solve):
    result = solve(in_line(*[lambda shared: cp.Problem(cp.Minimize(shared("a")))] * 2, run={"ticks": 100}))
    assert (result.status, result.error_bound) == ("unfinished", None)


@pytest.mark.parametrize("gap", [1, 1e-4])
def test_problems_with_no_common_point_are_named(gap):
    document = in_line(pull("a", 1, upper=0), pull("a", 5), pull("a", 7, lower=gap))
    named = "the constraints of agents 0 and 2 have no point in common"
    with pytest.raises(tickmesh.InputError, match=named):
        tickmesh.simulate(document)
    result = in_private(document)
    assert result.status == "failed"
    assert named in result.reason


@both_ways
def test_sets_that_only_touch_have_a_common_point(solve):
    result = solve(in_line(pull("a", 1, upper=2), pull("a", 5), pull("a", 7, lower=2)))
    assert result.status == "optimal"
    assert result.shared["a"] == pytest.approx(2)


def test_a_scenario_that_only_says_private_takes_coupled_problems():
    result = in_private(in_line(pull("a", 1), pull("a", 3)), {"kind": "private"})
    assert result.status == "optimal"
    assert result.shared["a"] == pytest.approx(2)
