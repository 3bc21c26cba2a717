"""Random schedules pass on the real logic, and fail on a broken one."""

import cvxpy
import numpy as np
import pytest

from tickmesh.central.reference import central_solution
from tickmesh.coordinator.clock.admission import Admission
from tickmesh.coordinator.clock.eviction import Eviction
from tickmesh.coordinator.verdict.estimator import ErrorEstimator
from tickmesh.coordinator.verdict.progress import ProgressHistory, Verdict
from tickmesh.drills.own_problems import OWN_KINDS
from tickmesh.drills.problems import KINDS, Costs
from tickmesh.drills.schedules import EASY_EVERY, MISHAPS, draw
from tickmesh.drills.trials import trial, trials
from tickmesh.drills.twists import twisted
from tickmesh.nodes.engine.ledger import FlowLedger
from tickmesh.nodes.objectives import OBJECTIVES
from tickmesh.nodes.rules import RULES

SEEDS = range(240)


def first_failure(seeds=SEEDS[::EASY_EVERY]):
    return next(found for found in map(trial, seeds) if found.failure)


@pytest.mark.parametrize("first", SEEDS[::20])
def test_schedules_end_with_a_true_verdict(first):
    assert [(seed, failure) for seed in range(first, first + 20) if (failure := trial(seed).failure)] == []


RARE = {
    "a quartic curves less at the estimate than over the box around it": 506,
    "a hub of gossip rests at the mean while a loss is made good": 220,
    "an agent joins under a central rule": 913,
    "a private logistic cost curves too weakly to measure": 1041,
    "the same in two variables": 1051,
    "diffusion rests beyond its neighbours' estimates": 1113,
    "the same on a Huber cost": 1275,
    "a weak direction of a Huber regression looks flat from afar": 1503,
    "differences for a Hessian span the bends of a Huber regression": 1991,
    "a stubborn agent stands beyond its own limits": 549,
    "a private projection is judged at a loose tolerance": 669,
    "private costs with no gradient, and the ledger off": 2037,
    "one generator is smooth, and the others are not": 2049,
    "private costs with l1, and the ledger off": 2173,
    "nids holds an honest agent at its limits": 4709,
    "the same after a crash": 5369,
    "a Huber regression bends well within the tolerance": 5022,
    "an agent joins while every price is zero but for rounding": 5609,
    "a Huber regression has no central solution to set lambda from": 5761,
    "private zones stand far beyond their limits": 7303,
    "the central search strays far along a line of minimisers": 8133,
    "a leaf rests at the constant lie of its one neighbour": 9807,
    "a wide box holds no minimiser of a Huber regression, though it looks even": 11838,
    "a wide box looks even across both ends of a flat stretch": 14011,
    "a huge lie is too much for the solver of a private resource": 14839,
    "the same under the default rule": 15069,
    "a huge lie leaves prices that hold an honest zone at its limit": 17018,
    "only the smallest of several boxes sees how far a Huber regression has to go": 18531,
    "a run diverges soon after an agent joins": 19117,
}


@pytest.mark.parametrize("seed", RARE.values(), ids=RARE)
def test_rare_schedules_end_with_a_true_verdict(seed):
    assert trial(seed).failure is None


def test_the_schedules_hold_every_fault_and_mishap():
    schedules = [twisted(draw(seed), seed) for seed in SEEDS]
    assert {mishap.kind for one in schedules for mishap in one.mishaps} == set(MISHAPS)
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
    assert any(one.scenario.get("changes") for one in schedules)
    assert any(one.joiner for one in schedules)
    assert any("stop" not in fault for one in schedules for fault in one.scenario["faults"])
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


@pytest.mark.parametrize("kind", OWN_KINDS)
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


def test_a_coordinator_that_forgets_a_returning_node_is_caught(monkeypatch):
    monkeypatch.setattr(Admission, "_welcome_back", lambda *_: None)
    assert first_failure().failure.startswith("hang")


def test_an_exception_is_caught_and_placed(monkeypatch):
    monkeypatch.setattr(Eviction, "remove", lambda *_: 1 / 0)
    assert "crash: ZeroDivisionError" in first_failure().failure


def test_an_exception_in_a_check_fails_that_seed_alone(monkeypatch):
    monkeypatch.setattr(Costs, "minimisers", lambda *_: 1 / 0)
    assert ["crash: ZeroDivisionError" in one.failure for one in trials(range(2))] == [True, True]
