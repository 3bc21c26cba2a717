"""A problem in disguise ends as its original does, and code that depends on units is caught."""

import tomllib

import numpy as np
import pytest

from tickmesh.coordinator.epochs import metric
from tickmesh.drills.stored import document_of, schedule_of
from tickmesh.drills.trials import play, schedule_for
from tickmesh.drills.twins import is_twin, pair, twin
from tickmesh.nodes.solvers.prox import ProxSolver
from tickmesh.output.toml_text import as_toml

SEEDS = range(40)


def first_failure():
    return next(found for seed in SEEDS if (found := play(twin(seed)).failure))


@pytest.mark.parametrize("first", SEEDS[::10])
def test_twins_end_as_their_originals_do(first):
    assert [(seed, why) for seed in range(first, first + 10) if (why := play(twin(seed)).failure)] == []


def test_twins_come_in_every_form_and_in_far_units():
    twins = [pair(seed)[1] for seed in SEEDS]
    kinds = {"least-squares", "logistic", "median", "function", "cvxpy"}
    assert {one.costs.kind for one in twins} == kinds
    assert {bool(one.private) for one in twins if one.costs.kind == "cvxpy"} == {True, False}
    tolerances = np.array([one.scenario["run"]["tolerance"] for one in twins])
    assert tolerances.max() / tolerances.min() > 1e15


def test_the_random_schedules_hold_twins_that_can_be_stored():
    seed = next(seed for seed in range(999) if is_twin(seed) and pair(seed)[1].costs.kind == "cvxpy")
    drawn = schedule_for(seed)
    assert drawn.scenario["run"]["tolerance"] == pair(seed)[1].scenario["run"]["tolerance"]
    stored = play(schedule_of(tomllib.loads(as_toml(document_of(drawn, "")))))
    assert (stored.failure, stored.status) == (None, "optimal")


def test_a_cvxpy_metric_that_ignores_units_is_caught(monkeypatch):
    monkeypatch.setattr(ProxSolver, "metric", lambda _: None)
    assert first_failure().startswith("unfinished")


def test_a_hessian_that_is_made_definite_by_a_fixed_amount_is_caught(monkeypatch):
    monkeypatch.setattr(metric, "_definite", lambda hessian, measured: hessian + 1e-9 * np.eye(len(hessian)))
    assert first_failure().startswith(("unfinished", "settled"))
