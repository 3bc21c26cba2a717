"""Each agent keeps to its own set, and the answer lies in all of them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from virtual import Plant, in_private

import tickmesh
from tickmesh import InputError
from tickmesh.drills.virtual import VirtualNetwork
from tickmesh.drills.wires import Timeline
from tickmesh.planning.costs.private import read_objective
from tickmesh.planning.planner import make_plan

RING = {"kind": "ring", "nodes": 4}
LOSS = [{"kind": "loss", "probability": 0.3}]
VALUES = np.array([[1.0, 9], [2, 8], [4, -1], [9, 0]])


@pytest.mark.parametrize("rule", [None, "nids", "admm"])
@pytest.mark.parametrize("faults", [[], LOSS], ids=["healthy", "lossy"])
def test_bounded_least_squares_match_scipy(rule, faults):
    dice = np.random.default_rng(1)
    features, targets = dice.normal(size=(40, 4)) + 0.5, dice.normal(size=40) * 5
    lower, upper = -dice.random((4, 4)), [np.inf, 0.1, 0.2, np.inf]
    central = lsq_linear(features, targets, (lower.max(axis=0), upper), "bvls")
    result = tickmesh.simulate(
        {
            "graph": RING,
            "objective": {"kind": "least-squares", "features": features, "targets": targets},
            "constraint": {"lower": lower, "upper": upper},
            "algorithm": {"name": rule} if rule else {},
            "faults": faults,
        }
    )
    assert 0 < np.count_nonzero(central.active_mask) < 4
    assert result.status == "optimal"
    assert np.abs(result.x - central.x).max() < 2e-9


class Quartic(tickmesh.Objective):
    kind = "limited-quartic"
    values: tickmesh.PerAgent

    def gradient(self, x):
        return (x - self.values) ** 3


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ({"kind": "average", "values": VALUES}, [1.5, 4]),
        ({"kind": "quantile", "q": 0.3, "values": VALUES}, [1.5, 0]),
        ({"kind": "limited-quartic", "values": VALUES}, [1.5, 4]),
        ({"kind": "quadratic", "hessian": 0, "linear": [[1, -1]] * 4}, [1.5, -3]),
    ],
    ids=lambda one: one["kind"] if isinstance(one, dict) else "",
)
def test_limits_work_for_any_objective_known_or_private(objective, expected):
    document = {"graph": RING, "objective": objective, "constraint": {"lower": -3, "upper": [1.5, 50]}}
    for result in (tickmesh.simulate(document), in_private(document)):
        assert result.status == "optimal"
        assert np.abs(result.x - expected).max() < 2e-9


def test_a_lasso_keeps_to_its_limits():
    dice = np.random.default_rng(2)
    features = dice.normal(size=(60, 5)) * [1, 10, 100, 1, 1]
    targets = features @ [3, -0.2, 0.01, 0, 1] + dice.normal(size=60)
    objective = {"kind": "least-squares", "features": features, "targets": targets, "l1": 0.3}
    result = tickmesh.simulate(
        {"graph": RING, "objective": objective, "constraint": {"lower": 0, "upper": 2}}
    )
    x = cp.Variable(5, bounds=[0, 2])
    cp.Problem(cp.Minimize(cp.sum_squares(features @ x - targets) / 120 + 0.3 * cp.norm1(x))).solve(
        cp.CLARABEL
    )
    assert result.status == "optimal"
    assert np.abs(result.x - x.value).max() < 1e-6


def test_the_limits_of_an_agent_that_is_lost_go_with_it():
    document = {"graph": RING, "objective": {"kind": "average", "values": [1, 2, 3, 4]}}
    crash = [{"kind": "crash", "nodes": [0], "start": 50}]
    result = tickmesh.simulate(document | {"constraint": {"upper": [0, 9, 9, 9]}, "faults": crash})
    assert np.allclose(result.history.x[result.history.ticks <= 50][-1, 1:], 0, atol=1e-3)
    assert result.status == "optimal"
    assert np.allclose(result.x, 3)


def test_a_limit_changes_at_a_tick_or_at_a_running_node():
    document = {"graph": RING, "objective": {"kind": "average", "values": VALUES}, "constraint": {"upper": 3}}
    change = {"tick": 40, "nodes": [2], "constraint.upper": [1, 2]}
    result = tickmesh.simulate(document | {"changes": [change]})
    assert result.status == "optimal"
    assert np.allclose(result.x, [1, 2])
    with Plant(document) as plant:
        plant.wait(1)
        plant.put("2", **{"constraint.upper": [1, 2]})
        plant.wait(4)
        assert plant.error([1, 2]) < 1e-9


def onto_disc(x, centre):
    return centre + (x - centre) / max(1, np.linalg.norm(x - centre))


def in_disc(x, centre, goal):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), [cp.norm(x - centre) <= 1])


def discs(way, centres):
    data = [{"centre": centre} for centre in centres]
    if way == "projection":
        constraint = {"projection": onto_disc, "data": data}
        return {"graph": RING, "objective": {"kind": "average", "values": VALUES}, "constraint": constraint}
    data = [own | {"goal": goal} for own, goal in zip(data, VALUES, strict=True)]
    return {"graph": RING, "objective": {"kind": "cvxpy", "problem": in_disc, "dimension": 2, "data": data}}


@pytest.mark.parametrize("way", ["projection", "cvxpy"])
def test_the_nearest_point_of_several_discs_is_found_under_loss(way):
    centres = np.array([[0, 0.6], [0.6, 0], [0.3, 0.4], [0.5, 0.5]])
    result = tickmesh.simulate(discs(way, centres) | {"faults": LOSS})
    corner = 0.3 + 0.41**0.5  # where the first two circles cross
    assert result.status == "optimal"
    assert np.abs(result.x - corner).max() < 2e-9


@pytest.mark.parametrize("way", ["projection", "cvxpy"])
def test_discs_with_no_common_point_are_named(way):
    with pytest.raises(InputError, match="agents 0 and 2 have no point in common"):
        tickmesh.simulate(discs(way, [[0, 0], [1, 0], [2.001, 0], [1, 0.1]]))


def test_limits_with_no_common_point_are_named_whoever_holds_them(tmp_path):
    limits = {"lower": [0, 0, 5, 0], "upper": [9, 4, 9, 9]}
    document = {"graph": RING, "objective": {"kind": "average", "values": [1, 2, 3, 4]}}
    message = "agent 2 needs x ≥ 5 and agent 1 needs x ≤ 4"
    with pytest.raises(InputError, match=message):
        tickmesh.simulate(document | {"constraint": limits})
    network = VirtualNetwork(
        make_plan(tickmesh.scenario(document, objective={"kind": "private"})), Timeline(0), None
    )
    for agent, (lower, upper) in enumerate(zip(*limits.values(), strict=True)):
        path = tmp_path / "own.toml"
        path.write_text(f"objective = {{kind = 'average', values = [1]}}\n[constraint]\n{lower=}\n{upper=}")
        network.add([str(agent)], read_objective(path, [str(agent)], []))
    result = network.run(patience=600)
    assert result.status == "failed"
    assert message in result.reason


@pytest.mark.parametrize("way", ["projection", "cvxpy"])
def test_sets_that_part_during_a_run_are_never_optimal(way):
    document = discs(way, [[0, 0]] * 4) | {"run": {"ticks": 400}}
    key = "constraint.centre" if way == "projection" else "centre"
    result = tickmesh.simulate(document | {"changes": [{"tick": 20, "nodes": [1], key: [3, 0]}]})
    assert result.status == "failed"
    assert "no point in common" in result.reason


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"constraint": {"lower": [1, 2, 3]}}, "needs a number, a vector of 2, or a row for each"),
        ({"constraint": {"lower": 2, "upper": [3, 1]}}, r"agent 0, at x\[1\]"),
        ({"constraint": {"lower": 0}, "algorithm": {"name": "diging"}}, "Use .*nids"),
        ({"constraint": {"lower": 0}, "algorithm": {"name": "gossip"}}, "no proximal step"),
        ({"constraint": {"projection": lambda x: x / (1 + x @ x)}}, "does not return the nearest point"),
        ({"constraint": {"projection": lambda x: x[0]}}, "returned 1 numbers for 2"),
    ],
)
def test_a_bad_constraint_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        tickmesh.simulate({"graph": RING, "objective": {"kind": "average", "values": VALUES}} | tables)


@pytest.mark.parametrize("kind", ["logistic", "softmax"])
def test_a_classifier_that_starts_at_its_limits_leaves_them(kind):
    dice = np.random.default_rng(0)
    features = dice.normal(size=(40, 3))
    labels = (features @ [1, 2, -1] + dice.normal(size=40) > 0).astype(int)

    def cost(x):
        scores = features @ (x if kind == "logistic" else x[3:] - x[:3])
        return np.logaddexp(0, (1 - 2 * labels) * scores).mean() + 0.05 * x @ x

    objective = {"kind": kind, "features": features, "targets": labels, "l2": 0.1}
    result = tickmesh.simulate({"graph": RING, "objective": objective, "constraint": {"lower": 0}})
    width = result.x.shape[1]
    central = minimize(cost, np.ones(width), bounds=[(0, None)] * width, tol=1e-14)
    assert result.status == "optimal"
    assert np.abs(result.x - central.x).max() < 1e-5


def test_limits_go_with_a_subspace():
    basis, x = np.array([[1.0, 0], [1, 1], [1, 2], [1, 3]]), cp.Variable((2, 2))
    cp.Problem(cp.Minimize(cp.sum_squares(basis @ x - VALUES)), [basis @ x >= 0.5]).solve(cp.CLARABEL)
    objective, graph = {"kind": "average", "values": VALUES}, {"kind": "complete", "nodes": 4}
    constraint = {"basis": basis, "lower": 0.5}
    result = tickmesh.simulate({"graph": graph, "objective": objective, "constraint": constraint})
    assert result.status == "optimal"
    assert np.abs(result.x - basis @ x.value).max() < 1e-6
