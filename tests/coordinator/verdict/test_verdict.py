"""Verdicts on hard problems: `optimal` rests on evidence, and `diverged` on growth or a lasting swing."""

import re
import tomllib

import cvxpy
import numpy as np
import pytest
from virtual import in_private, kinds, private_network

import tickmesh
from support import cli, data, quadratic, write
from tickmesh import Objective, PerAgent
from tickmesh.drills.virtual import VirtualNetwork
from tickmesh.drills.wires import Timeline
from tickmesh.planning.planner import make_plan
from tickmesh.protocol.messages import Question


class Cubic(Objective):
    kind = "test-cubic"
    values: PerAgent

    def gradient(self, x):
        return (x - self.values) ** 3


class Clipped(Objective):
    kind = "test-clipped"
    values: PerAgent

    def gradient(self, x):
        return np.clip(x - self.values, -1, 1)


class Robust(Objective):
    kind = "test-robust"
    features: PerAgent
    targets: PerAgent

    def gradient(self, x):
        misses = np.einsum("arv,av->ar", self.features, x) - self.targets
        return np.einsum("arv,ar->av", self.features, np.clip(misses, -1, 1)) / self.targets.size * len(x)


class Fading(Objective):
    kind = "test-fading"
    values: PerAgent

    def gradient(self, x):
        return -np.exp(self.values - x)


def ring(objective, size=4, algorithm=None, **run):
    return {"graph": {"kind": "ring", "nodes": size}, "objective": objective, "run": run} | (
        {"algorithm": algorithm} if algorithm else {}
    )


both_ways = pytest.mark.parametrize("run", [tickmesh.simulate, in_private], ids=["known", "private"])


def farthest(result, optimum):
    return np.linalg.norm(result.x - optimum, axis=1).max()


def weak_third(h):
    objective = {
        "kind": "quadratic",
        "hessian": [[1, 0, h], [0, 1, h]],
        "linear": [[1, 0, h / 2], [0, 2, h / 2]],
    }
    return ring(objective, size=2, algorithm={"name": "nids"}, ticks=600)


@both_ways
def test_a_weak_direction_that_has_not_moved_is_not_optimal(run):
    result = run(weak_third(1e-9))
    assert result.status == "unfinished"
    assert result.error_bound == pytest.approx(farthest(result, [1, 2, 0.5]), rel=1e-3)


@both_ways
def test_costs_that_are_well_posed_only_in_their_sum_end_optimal(run):
    result = run(weak_third(0.3))
    assert result.status == "optimal"
    assert farthest(result, [1, 2, 0.5]) <= result.error_bound <= 1e-9


@both_ways
@pytest.mark.parametrize("condition", [1e4, 1e8, 1e12])
def test_a_weak_direction_between_the_axes_is_seen(run, condition):
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    hessian, optimum = axes * [1, 0.5, 1 / condition] @ axes.T, np.array([1.0, -2, 3])
    hessian = (hessian + hessian.T) / 2
    objective = {"kind": "quadratic", "hessian": [hessian] * 4, "linear": [hessian @ optimum] * 4}
    result = run(ring(objective, algorithm={"name": "nids"}, ticks=300))
    assert result.status == "unfinished"
    assert farthest(result, optimum) <= result.error_bound <= 2 * farthest(result, optimum)


@both_ways
def test_a_flat_minimum_is_not_optimal_from_afar(run):
    result = run(
        ring(Cubic(values=[1] * 4), algorithm={"name": "nids", "step": 0.2}, tolerance=1e-5, ticks=4000)
    )
    assert result.status == "unfinished"
    assert 0.01 < farthest(result, 1) <= result.error_bound


@both_ways
def test_a_flat_minimum_is_optimal_from_near(run):
    result = run(ring(Cubic(values=[1] * 4), algorithm={"name": "admm", "rho": 1e-9}, tolerance=1e-3))
    assert result.status == "optimal"
    assert farthest(result, 1) <= result.error_bound <= 1e-3


@both_ways
def test_huber_regression_on_raw_wine_is_as_far_as_cvxpy_says(run):
    table = np.loadtxt(data("learning/winequality-red.csv"), delimiter=";", skiprows=1)[:1592]
    features, targets = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]
    x = cvxpy.Variable(12)
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.huber(features @ x - targets)))).solve(solver="CLARABEL")
    objective = Robust(features=features.reshape(8, -1, 12), targets=targets.reshape(8, -1))
    result = run(ring(objective, 8, {"name": "nids", "step": 2e-4}, tolerance=1e-4, ticks=1000))
    assert result.status == "unfinished"
    if run is in_private:
        assert result.error_bound is None or result.error_bound >= farthest(result, x.value) > 10
    else:
        assert result.error == pytest.approx(farthest(result, x.value), rel=1e-3)


@both_ways
@pytest.mark.parametrize("scale", [1, 1e4])
@pytest.mark.parametrize("ties", [0, 4], ids=["divided", "partly divided"])
@pytest.mark.parametrize("rule", ["nids", "matrix-admm"])
def test_classes_that_a_plane_divides_have_no_optimum(run, scale, ties, rule):
    features = np.random.default_rng(0).normal(size=(24, 2))
    targets = np.sign(features @ [1, 2])
    features[:ties], targets[:ties] = np.outer([1, 1, -1, -1], [2, -1])[:ties], [1, -1, 1, -1][:ties]
    objective = {"kind": "logistic", "features": scale * features, "targets": targets}
    result = run(ring(objective, algorithm={"name": rule}, tolerance=1e-3, ticks=1500))
    assert result.status in ("unfinished", "settled")
    assert (result.error, result.error_bound) == (None, None)
    assert "unknown" in result.reason
    assert any("no central solution" in note for note in result.notes) == (run is not in_private)


@pytest.mark.parametrize(("seed", "tolerance"), [(6, 1e-3), (8, 1e-3), (10, 1e-9), (11, 1e-9)])
def test_a_feature_that_only_one_class_has_leaves_no_optimum(seed, tolerance):
    random = np.random.default_rng(seed)
    features = random.normal(size=(60, random.integers(2, 7)))
    scores = features @ random.normal(size=features.shape[1])
    targets = np.sign(scores + 2 * random.normal(size=60) * (seed % 3 > 0))
    if seed % 3:
        telling = random.random(60) < 0.2
        targets[telling] = 1
        features = np.column_stack([features, telling] + [~telling, np.ones(60)] * (seed % 2))
    if seed % 3 == 2:
        features = features @ random.normal(size=(features.shape[1],) * 2)
    features = features * 10 ** random.uniform(-2, 3, features.shape[1])
    objective = {"kind": "logistic", "features": features, "targets": targets}
    result = tickmesh.simulate(ring(objective, 5, tolerance=tolerance, ticks=4000))
    assert result.status in ("unfinished", "settled", "diverged")
    assert result.error_bound is None


def test_slopes_that_have_underflowed_are_no_evidence():
    objective = {"kind": "logistic", "features": [[1], [2], [-1], [-3]], "targets": [1, 1, -1, -1]}
    result = in_private(ring(objective, start=1e6, ticks=300))
    assert (result.status, result.error_bound) == ("settled", None)


def test_a_private_stream_that_scatters_is_no_divergence():
    objective = {"kind": "streaming", "values": [0, 1, 2, 3], "batch": 4}
    result = in_private(ring(objective, algorithm={"name": "diffusion", "step": 0.5}, ticks=1500, window=3))
    assert result.status == "unfinished"


def test_a_private_cost_that_the_rule_cannot_take_is_named():
    objective = {"kind": "least-squares", "features": np.eye(4), "targets": [1, 2, 3, 4], "l1": 0.1}
    known = make_plan(tickmesh.scenario(ring(objective)))
    hidden = ring({"kind": "private", "dimension": 4}, algorithm={"name": "extra"})
    network = VirtualNetwork(make_plan(tickmesh.scenario(hidden)), Timeline(0))
    network.add(known.topology.ids, Objective.from_cost(known.cost))
    result = network.run(patience=600)
    assert result.status == "failed"
    assert "extra has no proximal step" in result.reason


def test_a_cost_that_falls_for_ever_is_said_to_have_no_minimiser(tmp_path):
    result = tickmesh.simulate(ring(Fading(values=[0, 1, 2, 3]), tolerance=1e-3, ticks=500))
    assert (result.status, result.error_bound) == ("unfinished", None)
    assert "no minimiser" in result.notes[-1]
    slope = {"kind": "quadratic", "hessian": [[1, 0]] * 4, "linear": [[1, 1]] * 4}
    assert "no minimiser" in cli("simulate", write(tmp_path / "slope.toml", ring(slope, ticks=50))).stderr


@both_ways
@pytest.mark.parametrize("rule", ["nids", "gossip", "admm"])
def test_a_huge_variable_does_not_hide_a_small_one(run, rule):
    values = np.column_stack([1e12 + np.arange(6) / 100, np.arange(6) / 250])
    result = run(ring({"kind": "average", "values": values}, 6, {"name": rule}))
    assert result.status == "optimal"
    assert np.abs(result.x[:, 1] - 0.01).max() <= 1e-9
    assert farthest(result, values.mean(axis=0)) <= result.error_bound + 2e-4  # the mean's own rounding


def test_a_tolerance_above_the_whole_spread_is_noted():
    tiny = tickmesh.simulate(ring({"kind": "average", "values": [1e-12, 2e-12, 4e-12, 9e-12]}))
    assert "exceeds the whole spread" in tiny.notes[-1]
    assert "spread" not in str(tickmesh.simulate(ring({"kind": "average", "values": [1, 2, 4, 9]})).notes)


@both_ways
@pytest.mark.parametrize(
    ("objective", "low", "high"),
    [
        ({"kind": "median", "values": [1, 5, 2, 9, 4]}, 4, 4),
        ({"kind": "median", "values": [[1, 7], [5, 3], [2, 0], [9, 1]]}, [2, 1], [5, 3]),
        (Clipped(values=[0, 0.5, 10, 10.5]), 1.5, 9),
        (Clipped(values=[29.5, 30, 30.25, 31, 90]), 30.4375, 30.4375),
        (
            {"kind": "quadratic", "hessian": [[1, 0]] * 4, "linear": [[1, 0], [2, 0], [3, 0], [6, 0]]},
            [3, -np.inf],
            [3, np.inf],
        ),
    ],
    ids=["median", "even median", "flat huber", "huber near 30", "unused variable"],
)
def test_kinks_and_stretches_of_minimisers_end_optimal(run, objective, low, high):
    size = len(objective.values if isinstance(objective, Clipped) else objective.get("values", [0] * 4))
    result = run(ring(objective, size, {"name": "admm", "rho": 0.5}))
    assert result.status == "optimal"
    assert farthest(result, np.clip(result.x, low, high)) <= result.error_bound + 1e-13
    assert result.error_bound <= 1e-9
    assert (result.error is None) == (run is in_private)


@both_ways
@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
@pytest.mark.parametrize("l1", [0, 0.05])
def test_a_repeated_column_ends_optimal(run, kind, l1):
    random = np.random.default_rng(2)
    features, x = random.normal(size=(40, 3)), cvxpy.Variable(3)
    targets = np.sign(features[:, 0] + random.normal(size=40))
    scores = features @ x
    loss = (
        cvxpy.square(scores - targets) / 2
        if kind != "logistic"
        else cvxpy.logistic(-cvxpy.multiply(targets, scores))
    )
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(loss) / 40 + l1 * cvxpy.norm1(x))).solve(solver="CLARABEL")
    result = run(ring({"kind": kind, "features": features[:, [0, 1, 2, 0]], "targets": targets, "l1": l1}))
    assert result.status == "optimal"
    assert result.error_bound <= 1e-9
    assert np.allclose(result.x[:, :3] + result.x[:, 3:] * [1, 0, 0], x.value, atol=1e-4)


def test_a_run_at_rest_with_no_evidence_is_settled_at_an_unknown_distance():
    """Too wide to be asked for slopes, and each cost is flat in half of the variables."""
    hessian = np.tile(np.eye(2), 300)
    result = in_private(ring({"kind": "quadratic", "hessian": hessian, "linear": 0.7 * hessian}, 2))
    assert (result.status, result.error_bound) == ("settled", None)
    assert "unknown" in result.reason


def test_a_reduced_run_too_wide_for_a_dense_solver_ends_optimal():
    own = [list(range(8 * agent, 8 * agent + 9)) for agent in range(400)]
    objective = {
        "kind": "quadratic",
        "variables": own,
        "hessian": 1,
        "linear": [[agent % 3] * 9 for agent in range(400)],
    }
    scenario = ring(objective, algorithm={"name": "pi", "dt": 0.2, "reduced": True})
    result = tickmesh.simulate(scenario | {"graph": {"kind": "path", "nodes": 400}})
    assert result.status == "optimal"
    assert result.x[1, [8, 9, 16]] == pytest.approx([0.5, 1, 1.5], abs=1e-9)


@pytest.mark.parametrize("trouble", ["connection", "coordinator"])
def test_an_inquiry_that_is_cut_short_changes_nothing(trouble, tmp_path, monkeypatch):
    calm, made = in_private(weak_third(0.3)), private_network(weak_third(0.3), tmp_path)
    send, questions = made.send, []

    def watched(connection, message):
        send(connection, message)
        if isinstance(message, Question):
            questions.append(message)
            if len(questions) == 3:
                cut = (
                    made.nodes["0"].uplink.sever
                    if trouble == "connection"
                    else lambda: made.crash_coordinator(1)
                )
                made.timeline.after(0, cut)

    monkeypatch.setattr(made, "send", watched)
    result = made.run(patience=600)
    assert len(questions) > 4
    assert ("resumed" in kinds(result)) == (trouble == "coordinator")
    assert (result.status, result.ticks, result.error_bound) == ("optimal", calm.ticks, calm.error_bound)


def unscaled(**keys):
    features = np.random.default_rng(0).normal(size=(30, 3)) * [1, 1, 1e-6]
    return {"kind": "least-squares", "features": features, "targets": features @ [1, 2, 3e6]} | keys


@pytest.mark.parametrize("window", [None, 1])
@pytest.mark.parametrize("rule", ["nids", "extra", "diging", "pi"])
def test_slow_progress_is_no_divergence(rule, window):
    result = tickmesh.simulate(ring(unscaled(), algorithm={"name": rule}, ticks=1300, window=window))
    assert result.status == "unfinished"
    assert "Raise" not in result.reason


def test_prices_beside_small_numbers_are_unfinished_with_advice_that_helps():
    features = np.column_stack([[1040, 1010, 1310, 1200, 1120, 1550], [1.5, 2, 3.5, 4, 5.5, 6]])
    objective = {"kind": "least-squares", "features": features, "targets": 2 * features[:, 1] - 0.5}
    scenario = ring(objective, 3, {"name": "nids"}, ticks=2000)
    result = tickmesh.simulate(scenario)
    assert result.status == "unfinished"
    assert "objective.standardize = true" in result.reason
    scenario["objective"]["standardize"] = True
    assert tickmesh.simulate(scenario).status == "optimal"


def test_pulls_that_cancel_at_the_start_are_no_blow_up():
    objective = {"kind": "quadratic", "hessian": 1, "linear": [0.1, 0.2, -0.3, 0]}
    assert tickmesh.simulate(ring(objective)).status == "optimal"


@pytest.mark.parametrize("window", [None, 1])
def test_a_lasting_swing_is_divergence(window):
    scenario = ring(
        Clipped(values=[0.1, 0.4, 0.5, 0.9]), algorithm={"name": "dgd", "step": 3.0}, window=window
    )
    result = tickmesh.simulate(scenario)
    assert result.status == "diverged"
    assert "swing" in result.reason


def advised(reason):
    return tomllib.loads(re.search(r"Try (.*?)(: in a|, which)", reason)[1])["algorithm"]


@pytest.mark.parametrize("step", [1e-5, 1e-3])
def test_a_timid_step_gets_advice_that_finishes(step):
    scenario = quadratic(algorithm={"name": "diging", "step": step}, run={"ticks": 1000})
    result = tickmesh.simulate(scenario)
    assert result.status == "unfinished"
    scenario["algorithm"] |= advised(result.reason)
    assert tickmesh.simulate(scenario).status == "optimal"


def test_a_step_that_cannot_be_raised_gets_another_rule_or_enough_ticks():
    objective = {"kind": "quadratic", "hessian": [[1, 1e-3]] * 4, "linear": [[1, 1e-3]] * 4}
    result = tickmesh.simulate(ring(objective, algorithm={"name": "nids"}, ticks=1000))
    assert result.status == "unfinished"
    assert (
        tickmesh.simulate(ring(objective, algorithm=advised(result.reason), ticks=1000)).error
        < result.error / 100
    )
    ticks = int(re.search(r"about ([\d,]+) ticks", result.reason)[1].replace(",", ""))
    patient = tickmesh.simulate(ring(objective, algorithm={"name": "nids"}, ticks=10**6))
    assert patient.ticks == pytest.approx(ticks, rel=0.1)


@pytest.mark.parametrize("scale", [1e150, 1e-150, 1e300])
@pytest.mark.parametrize("use", [tickmesh.simulate, tickmesh.inspect, tickmesh.certify])
def test_a_cost_beyond_double_precision_is_refused(use, scale):
    objective = {"kind": "quadratic", "hessian": [scale] * 4, "linear": scale * np.arange(4)}
    with pytest.raises(tickmesh.InputError, match="Rescale"):
        use(ring(objective))


@pytest.mark.parametrize("scale", [1e80, 1e-80])
@pytest.mark.parametrize("rule", ["nids", "admm", "diging", "svl"])
def test_a_cost_on_any_other_scale_is_solved(rule, scale):
    objective = {"kind": "quadratic", "hessian": [scale] * 4, "linear": scale * np.arange(4)}
    result = tickmesh.simulate(ring(objective, algorithm={"name": rule}))
    assert result.status == "optimal"
    assert farthest(result, 1.5) <= 1e-9
