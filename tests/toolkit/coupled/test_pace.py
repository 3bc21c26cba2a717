"""Each link finds its penalty. `ticks` checks every answer against cvxpy."""

import re
import subprocess
import sys
from ast import literal_eval

import numpy as np
import pytest
from coupled_problems import BENCHMARK, miss, robots

import tickmesh
from support import ROOT, optimum, quadratic

ticks, ROWS = BENCHMARK["ticks"], BENCHMARK["ROWS"]


@pytest.mark.parametrize(
    ("row", "most"),
    [("8 robots", 96), ("8 robots, no spring", 96), ("case30 in 4 areas", 706), ("case118 in 4 areas", 766)],
)
def test_the_benchmark_s_problems_take_few_ticks(row, most):
    assert ticks(ROWS[row]()) <= most


@pytest.mark.parametrize("row", ["8 robots", "case30 in 4 areas"])
def test_other_units_take_as_many_ticks(row):
    scenario = ROWS[row]()
    assert ticks(scenario, 1e-4, 1e7) == pytest.approx(ticks(scenario), rel=0.15)


def test_areas_that_have_no_cost_borrow_their_penalties_in_any_units():
    scenario = BENCHMARK["grid"]("case57", 4)
    assert min(len(own["costs"]) for own in scenario["objective"]["data"]) == 0
    assert ticks(scenario, 1e-4, 1e7) == pytest.approx(ticks(scenario), rel=0.15)


@pytest.mark.parametrize("faults", [["LOSS"], ["DELAY"], ["LOSS", "DELAY"]])
def test_it_is_exact_under_loss_and_delay(faults):
    document = robots(4, spring=0.0)
    result = tickmesh.simulate(
        document | {"faults": [BENCHMARK[one] for one in faults], "run": {"ticks": 500}}
    )
    assert result.status == "optimal"
    assert result.error <= 1e-9
    assert miss(result.shared, document) < 1e-7


@pytest.mark.parametrize("seed", range(2))
def test_a_warm_solve_takes_at_most_half_the_ticks(seed):
    cold, warm = BENCHMARK["warm_ticks"](robots(8, seed), at=100)
    assert 0 < warm <= cold / 2


@pytest.mark.parametrize("dust", [0, 1e-17, 1e-40])
def test_robots_on_an_axis_are_not_held_up_by_numbers_that_are_nearly_zero(dust):
    document = robots(3, spring=0.0)
    for own in document["objective"]["data"]:
        own["start"][1] = own["goal"][1] = dust
    assert ticks(document, most=200) <= 100


def test_the_rule_follows_its_equation_until_a_penalty_changes():
    document = quadratic(
        size=4, algorithm={"name": "adaptive-admm"}, run={"ticks": 6, "tolerance": 0, "window": 1}
    )
    h, c = (np.array(document["objective"][key]) for key in ("hessian", "linear"))
    simulated = tickmesh.simulate(document).history.x
    linked, usual = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0), h.mean(axis=1)
    rho, x = (linked * np.sqrt(np.outer(usual, usual)))[:, :, None], simulated[0]
    u = x[:, None] + 0 * rho
    for expected in simulated[1:]:
        u += 0.8 * ((2 * x[:, None] - u).transpose(1, 0, 2) - u)
        x = (c + (rho * u).sum(axis=1)) / (h + rho.sum(axis=1))
        np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("faults", [[], [{"kind": "cut", "links": [[0, 1]], "start": 10}]])
def test_it_solves_problems_with_one_x_too(faults):
    result = tickmesh.simulate(document := quadratic(algorithm={"name": "adaptive-admm"}, faults=faults))
    assert result.status == "optimal"
    assert np.allclose(result.x, optimum(document), rtol=0, atol=1e-9)


def example(name, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / name, *arguments], capture_output=True, encoding="utf-8"
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("arguments", [[], ["case118", "4"]])
def test_the_power_flow_example_is_within_a_hundredth_of_a_megawatt_of_rundcopf(arguments):
    assert float(re.match(r"optimal .* within (\S+) MW", example("power_flow.py", *arguments))[1]) < 0.01


def test_the_formation_example_keeps_its_shape_and_speed_after_a_kill():
    *_, before, last = (literal_eval(line.partition(" ")[2]) for line in example("formation.py").splitlines())
    assert list(last) == [0, 1, 3]
    before, last = (np.array(list(one.values())) for one in (before, last))
    np.testing.assert_allclose(last - last[0], [[0, 0], [-3, 2], [-3, -2]], atol=0.03)
    np.testing.assert_allclose(last - before, [[1, 0]] * 3, atol=0.03)
