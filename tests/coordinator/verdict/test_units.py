"""No verdict depends on units, and a missing optimum has its cause named."""

import cvxpy
import numpy as np
import pytest
import virtual

import tickmesh
from support import data

RING = {"kind": "ring", "nodes": 3}
RANDOM = np.random.default_rng(5)
SHARED_AND_PRIVATE = pytest.mark.parametrize(
    "run", [tickmesh.simulate, virtual.in_private], ids=["shared", "private"]
)


@SHARED_AND_PRIVATE
@pytest.mark.parametrize("seed", range(3))
def test_a_year_beside_a_column_in_the_millions_is_no_divergence(run, seed):
    random = np.random.default_rng(seed)
    rows = np.column_stack([random.integers(2005, 2024, 30), random.uniform(1e6, 2e7, 30)])
    targets = rows @ [0.2, 3e-9] - 340 + random.normal(size=30)
    objective = {"kind": "least-squares", "features": rows, "targets": targets, "intercept": True}
    result = run({"graph": RING, "objective": objective, "run": {"tolerance": 1e-6}})
    centred = np.linalg.lstsq((rows - rows.mean(axis=0)) / rows.std(axis=0), targets - targets.mean())[0]
    assert result.status == "optimal"
    assert result.x[0, :2] == pytest.approx(centred / rows.std(axis=0), rel=1e-6)


def fit(x, rows, outcomes):
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(rows @ x - outcomes)))


def as_cvxpy(rows, outcomes):
    each = [{"rows": own, "outcomes": wanted} for own, wanted in zip(rows, outcomes, strict=True)]
    return {"kind": "cvxpy", "problem": fit, "dimension": rows.shape[2], "data": each}


@SHARED_AND_PRIVATE
@pytest.mark.parametrize("unit", [1e-9, 1e-7, 1e9])
def test_a_cvxpy_cost_takes_the_same_ticks_with_its_data_in_any_unit(run, unit):
    rows = np.array([[[1, 2], [3, 1]], [[2, 5], [1, 1]], [[4, 1], [0, 3]]])
    plain, scaled = (run({"graph": RING, "objective": as_cvxpy(a, a @ [2, -1])}) for a in (rows, unit * rows))
    assert (scaled.status, scaled.ticks) == ("optimal", pytest.approx(plain.ticks, abs=3))
    assert np.abs(scaled.x - [2, -1]).max() <= scaled.error_bound < 1e-8


@SHARED_AND_PRIVATE
def test_a_cvxpy_cost_in_watts_is_no_divergence(run):
    objective = as_cvxpy(np.full((3, 1, 1), 1e-5), np.array([[1.0], [2.0], [6.0]]))
    result = run({"graph": RING, "objective": objective, "run": {"ticks": 100}})
    assert result.status == "optimal"
    assert result.x == pytest.approx(3e5, rel=1e-12)


@SHARED_AND_PRIVATE
def test_a_cvxpy_fit_on_a_pressure_and_a_valve_is_as_quick_as_the_built_in_kind(run):
    random = np.random.default_rng(0)
    rows = np.column_stack([random.normal(1013, 8, 30), random.random(30), np.ones(30)])
    targets = rows @ [0.02, 3, -5] + random.normal(0, 0.1, 30)
    built_in = {"kind": "least-squares", "features": rows, "targets": targets}
    quick = run({"graph": RING, "objective": built_in, "algorithm": {"name": "matrix-admm"}})
    objective = as_cvxpy(rows.reshape(3, 10, 3), targets.reshape(3, 10))
    result = run({"graph": RING, "objective": objective, "run": {"ticks": 2 * quick.ticks}})
    assert result.status == "optimal"
    assert np.abs(result.x - np.linalg.lstsq(rows, targets)[0]).max() < 1e-8


def test_a_result_s_scenario_names_rho_and_still_has_the_same_metric():
    rows = 1e-7 * np.array([[[1, 200], [3, 100]], [[2, 500], [1, 100]], [[4, 100], [0, 300]]])
    first = tickmesh.simulate({"graph": RING, "objective": as_cvxpy(rows, rows @ [2, -1])})
    again = tickmesh.simulate(first.scenario)
    assert (first.status, again.ticks, again.x.tolist()) == ("optimal", first.ticks, first.x.tolist())


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("logistic", "are separable"), ("softmax", "are separable"), ("poisson", "counts are all zero")],
)
def test_rows_that_one_column_singles_out_are_named_as_the_cause(kind, cause):
    targets = RANDOM.integers(0, 2 if kind == "logistic" else 3, 60)
    rows = np.column_stack([RANDOM.normal(size=60), 1e4 * (targets == 0) * (np.arange(60) < 20)])
    scenario = {"graph": RING, "run": {"ticks": 600}}
    objective = {"kind": kind, "features": rows, "targets": targets, "intercept": True}
    result = tickmesh.simulate(scenario | {"objective": objective})
    assert result.status != "optimal"
    assert cause in result.reason
    assert tickmesh.simulate(scenario | {"objective": objective | {"l2": 0.1}}).status == "optimal"
    hurried = tickmesh.simulate(
        {"graph": RING, "run": {"ticks": 3}, "objective": objective | {"features": rows[:, :1]}}
    )
    assert (hurried.status, cause in hurried.reason) == ("unfinished", False)


def test_dependent_columns_are_named_in_the_events_too():
    rows = RANDOM.normal(size=(9, 2)) @ [[1, 0, 1], [0, 1, 1]]
    objective = {
        "kind": "least-squares",
        "features": rows,
        "targets": RANDOM.normal(size=9),
        "names": list("abc"),
    }
    events = tickmesh.simulate({"graph": RING, "objective": objective}).events
    assert [event.kind for event in events if "'a', 'b' and 'c' depend on each other" in event.text] == [
        "note"
    ]


@pytest.mark.parametrize("algorithm", [{}, {"name": "matrix-admm", "rho": 0.7, "relaxation": 0.5}], ids=str)
@pytest.mark.parametrize(("graph", "sites"), [("ring", 5), ("ring", 6), ("star", 6)])
def test_private_sites_stop_where_rounding_keeps_them_apart(graph, sites, algorithm):
    table = np.loadtxt(data("learning/winequality-red.csv"), delimiter=";", skiprows=1)
    rows, targets = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]
    objective = {"kind": "least-squares", "features": rows, "targets": targets}
    scenario = {"graph": {"kind": graph, "nodes": sites}, "objective": objective, "algorithm": algorithm}
    shared, private = tickmesh.simulate(scenario), virtual.in_private(scenario)
    assert (private.status, private.ticks <= 2 * shared.ticks) == ("optimal", True)
    assert np.abs(private.x - np.linalg.lstsq(rows, targets)[0]).max() <= private.error_bound < 1e-6


@pytest.mark.parametrize(
    "algorithm", [{"name": "totals", "method": "sections"}, {"name": "matrix-admm"}], ids=str
)
def test_a_private_median_takes_the_same_ticks_in_any_unit(algorithm):
    values, ticks = np.random.default_rng(1).normal(3, 2, (7, 2)), []
    for unit in (1, 1e-9, 1e9):
        scenario = {"graph": {"kind": "ring", "nodes": 7}, "algorithm": algorithm}
        scenario |= {"objective": {"kind": "median", "values": unit * values}}
        result = virtual.in_private(scenario | {"run": {"tolerance": 1e-8 * unit, "ticks": 600}})
        assert result.status == "optimal"
        assert np.abs(result.x / unit - np.median(values, axis=0)).max() <= 1e-8
        ticks.append(result.ticks)
    assert max(ticks) <= 1.1 * min(ticks)


def test_limits_that_hold_the_optimum_leave_no_allowance_for_conditioning():
    random = np.random.default_rng(0)
    rows = np.stack([1 + random.normal(size=(3, 6)) / 1000, np.ones((3, 6))], axis=2)
    objective = as_cvxpy(rows, rows @ [1e4 + 50, 1e4 + 50])
    scenario = {"graph": RING, "objective": objective, "constraint": {"upper": 1e4}}
    result = tickmesh.simulate(scenario)
    assert result.status == "optimal"
    assert np.abs(result.x - 1e4).max() <= result.error_bound < 1e-7


@pytest.mark.parametrize(("shift", "start"), [(0, 2000), (-2000, 0)])
def test_a_short_flat_stretch_far_from_the_start_is_reached_and_not_taken_for_rounding(shift, start):
    def away(x, reading):
        return cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(x - reading)))

    readings = [{"reading": shift + one} for one in (-4, 1, 1.125, 5)]
    objective = {"kind": "cvxpy", "problem": away, "dimension": 1, "data": readings, "start": [start]}
    run = {"ticks": 800, "tolerance": 1e-7}
    result = tickmesh.simulate({"graph": {"kind": "ring", "nodes": 4}, "objective": objective, "run": run})
    assert (result.status, result.error_bound <= 1e-7) == ("optimal", True)
    assert result.x - shift == pytest.approx(1.0625, abs=0.0625 + 1e-7)
