"""Random schedules pass on the real logic, and fail on a broken one."""

import random
import tomllib
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cvxpy
import numpy as np
import pytest

import tickmesh
from tickmesh.central.reference import central_solution, reference_for
from tickmesh.coordinator.catalogue import Catalogue
from tickmesh.coordinator.clock.admission import Admission
from tickmesh.coordinator.clock.eviction import Eviction
from tickmesh.coordinator.verdict.estimator import ErrorEstimator
from tickmesh.coordinator.verdict.progress import ProgressHistory, Verdict
from tickmesh.drills.enlivening import enlivened
from tickmesh.drills.own_problems import OWN_KINDS, by_names
from tickmesh.drills.problems import KINDS, Costs
from tickmesh.drills.schedules import EASY_EVERY, MISHAPS, draw
from tickmesh.drills.stored import document_of, schedule_of
from tickmesh.drills.trials import play, trial, trials
from tickmesh.drills.twists import twisted
from tickmesh.nodes.engine.ledger import FlowLedger
from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.rules import RULES
from tickmesh.output.toml_text import as_toml
from tickmesh.protocol.scenario import plain
from tickmesh.readers.document import read_document

SEEDS = range(240)
STORED = sorted((Path(__file__).parent / "stored").glob("*.toml"))
"""Rare schedules, each of which once failed."""


def first_failure(seeds=SEEDS[::EASY_EVERY]):
    return next(found for found in map(trial, seeds) if found.failure)


@pytest.mark.parametrize("first", SEEDS[::20])
def test_schedules_end_with_a_true_verdict(first):
    assert [(seed, failure) for seed in range(first, first + 20) if (failure := trial(seed).failure)] == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_schedules_end_with_a_true_verdict(path):
    assert play(schedule_of(read_document(path))).failure is None


def test_any_schedule_can_be_stored():
    def facts(schedule):
        rows = range(len(schedule.agents))
        costs = schedule.costs.table(rows), schedule.costs.constraint(rows)
        scenario = tickmesh.scenario(schedule.scenario, description=None).document()
        return vars(schedule) | {"scenario": scenario, "costs": plain(costs)}

    for seed in range(60):
        drawn = twisted(draw(seed), seed)
        assert facts(schedule_of(tomllib.loads(as_toml(document_of(drawn, ""))))) == facts(drawn)


def test_a_stored_schedule_is_held_against_its_stored_optimum():
    document = read_document(STORED[0].with_name("gossip-hub-at-rest.toml"))
    optimum = document["schedule"]["optimum"]
    optimum["low"] = optimum["high"] = [str(float(one) + 1e-6) for one in optimum["low"]]
    assert play(schedule_of(document)).failure.startswith("false optimal")


def test_the_schedules_hold_every_fault_and_mishap():
    schedules = [twisted(draw(seed), seed) for seed in SEEDS]
    assert {mishap.kind for one in schedules for mishap in one.mishaps} == {*MISHAPS, "relink", "forget"}
    declared = {fault["kind"] for one in schedules for fault in one.scenario["faults"]}
    assert declared == {
        "loss",
        "delayed",
        "partition",
        "cut",
        "crash",
        "stubborn",
        "liar",
        "slow",
        "noise",
        "quantize",
    }
    assert any(one.scenario["graph"].get("directed") for one in schedules)
    changes = [change for one in schedules for change in one.scenario.get("changes", ())]
    assert {"remove_links" in change for change in changes} == {True, False}
    assert any(one.joiner for one in schedules)
    assert any("stop" not in fault for one in schedules for fault in one.scenario["faults"])
    assert any(one.spikes for one in schedules)
    assert any(one.changes and one.scenario["run"]["ticks"] == "unlimited" for one in schedules)


def test_the_schedules_hold_every_rule_and_objective():
    def ours(registry):
        return [one for one in registry.classes() if one.__module__.startswith("tickmesh.nodes.")]

    schedules = [draw(seed) for seed in range(800)]
    named = {one.scenario["algorithm"].get("name") for one in schedules}
    assert named == {None, *(rule.name for rule in ours(RULES) if not rule.directed)}
    plug_ins = {kind for kind in KINDS if kind.startswith("drill-")}
    kinds = {"constrained" if one.scenario["constraint"] else one.costs.kind for one in schedules}
    assert kinds == {one.kind for one in ours(OBJECTIVES)} | plug_ins


@pytest.mark.parametrize("kind", ["least-squares", "logistic", "drill-huber-regression"])
def test_the_exact_solver_agrees_with_cvxpy(kind):
    compared = 0
    for seed in range(16):
        costs = KINDS[kind](np.random.default_rng(seed), 12)
        each, minimisers = costs.each, costs.minimisers(range(12))
        features, targets = each["features"].reshape(48, -1), each["targets"].ravel()
        if minimisers is None or np.linalg.cond(features) > 20 or np.abs(features).max() > 10:
            continue
        x = cvxpy.Variable(features.shape[1])
        losses = {
            "least-squares": cvxpy.square(features @ x - targets) / 2,
            "logistic": cvxpy.logistic(-cvxpy.multiply(targets, features @ x)),
            "drill-huber-regression": cvxpy.huber(features @ x - targets) / 2,
        }
        ridge = np.sum(each.get("l2", 0)) * cvxpy.sum_squares(x) / 2
        cost = each["shares"].ravel() @ losses[kind] + ridge + costs.shared.get("l1", 0) * cvxpy.norm1(x)
        cvxpy.Problem(cvxpy.Minimize(cost)).solve(solver="CLARABEL")
        assert np.abs(minimisers.offset(x.value[None])).max() < 1e-3
        compared += 1
    assert compared >= 2


def test_the_exact_solver_of_coupled_problems_agrees_with_the_central_one():
    for seed in range(3):
        costs = OWN_KINDS["coupled"](np.random.default_rng(seed), 5)
        objective = costs.objective(range(5))
        names = Catalogue().extended(objective.shapes()).labels()
        central = -reference_for(objective, np.arange(5)).offset(np.zeros((1, len(names))))
        assert np.abs(costs.minimisers(range(5)).offset(by_names(central, names))).max() < 1e-9


@pytest.mark.parametrize("kind", [kind for kind in OWN_KINDS if kind != "coupled"])
def test_the_exact_solvers_of_users_problems_agree_with_the_central_ones(kind):
    for seed in range(3):
        costs = OWN_KINDS[kind](np.random.default_rng(seed), 5)
        central = central_solution(costs.objective(range(5)))
        assert np.abs(costs.minimisers(range(5)).offset(np.array([central.low, central.high]))).max() < 1e-9


def test_a_seed_replays_to_the_microsecond():
    seed = next(seed for seed in SEEDS if {"coordinator", "kill"} <= {one.kind for one in draw(seed).mishaps})
    first, second = (trial(seed, keep_events=True).events for _ in range(2))
    assert first == second
    assert "resumed" in [event.kind for event in first]


def test_a_ledger_that_skims_a_thousandth_is_caught(monkeypatch):
    settle = FlowLedger.settle

    def skimming(self, transit):
        settle(self, transit)
        transit.used = transit.newest + 0.999 * (transit.used - transit.newest)

    monkeypatch.setattr(FlowLedger, "settle", skimming)
    found = first_failure()
    assert "from the optimum" in found.failure
    monkeypatch.undo()
    assert trial(found.seed).failure is None


def test_a_judge_that_takes_agreement_for_optimality_is_caught(monkeypatch):
    monkeypatch.setattr(
        ProgressHistory, "optimal", lambda self: None if self.apart else Verdict("optimal", "Agreed.")
    )
    assert first_failure().failure.startswith("false optimal")


def test_a_residual_that_is_taken_for_a_distance_is_caught(monkeypatch):
    monkeypatch.setattr(ErrorEstimator, "least_curvature", lambda self, _: self.stiffness * self.honest.sum())
    assert first_failure(SEEDS).failure.startswith(("false optimal", "false bound"))


def live(wanted):
    schedules = (enlivened(draw(seed), random.Random(seed), share=1) for seed in range(2000))
    return (one for one in schedules if "period" in one.scenario["run"] and wanted(one))


def first_live_failure(wanted):
    return next(failure for one in islice(live(wanted), 10) if (failure := play(one).failure))


def test_a_shortage_is_drawn_named_and_outlived():
    shortage = next(live(lambda one: one.costs.kind == "dispatch" and one.spikes))
    calm = shortage.scenario | {"faults": [], "algorithm": {}}
    spikes = [shortage.spikes[0]._replace(seconds=1.5)]
    played = play(replace(shortage, scenario=calm, mishaps=[], spikes=spikes, easy=True, ticks=3000), True)
    assert played.failure is None
    assert any("demand" in event.text for event in played.events)


def test_an_audit_that_takes_agreement_for_optimality_is_caught(monkeypatch):
    def spread(extent, _):
        return 2 * (float(np.linalg.norm(np.maximum(extent.upper - extent.lower, 0))),)

    monkeypatch.setattr("tickmesh.nodes.audit.inquiry.distances", spread)
    monkeypatch.setattr("tickmesh.nodes.audit.auditor.distances", spread)
    assert first_live_failure(lambda one: one.easy).startswith("false trust")


def test_a_node_that_hides_its_lost_readings_is_caught(monkeypatch):
    monkeypatch.setattr("tickmesh.nodes.host.health.lasting_doubt", lambda *_: None)
    monkeypatch.setattr("tickmesh.nodes.host.auditing.lasting_doubt", lambda *_: None)
    found = first_live_failure(lambda one: one.easy and any(m.kind == "forget" for m in one.mishaps))
    assert found.startswith("false trust")


def test_a_coordinator_that_forgets_a_returning_node_is_caught(monkeypatch):
    monkeypatch.setattr(Admission, "_welcome_back", lambda *_: None)
    assert first_failure().failure.startswith("hang")


def test_an_exception_is_caught_and_placed(monkeypatch):
    monkeypatch.setattr(Eviction, "remove", lambda *_: 1 / 0)
    assert "crash: ZeroDivisionError" in first_failure().failure


def test_an_exception_in_a_check_fails_that_seed_alone(monkeypatch):
    monkeypatch.setattr(Costs, "minimisers", lambda *_: 1 / 0)
    assert ["crash: ZeroDivisionError" in one.failure for one in trials(range(2))] == [True, True]
