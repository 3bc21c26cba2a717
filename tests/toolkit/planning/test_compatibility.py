import re

import numpy as np
import pytest

import tickmesh
from support import cli, quadratic, write
from tickmesh import InputError

BASIS = np.vander(np.arange(6.0), 2)
PROJECTOR = BASIS @ np.linalg.pinv(BASIS)
PLANE = {
    "graph": {"kind": "complete", "nodes": 6},
    "constraint": {"basis": BASIS},
    "weights": {"kind": "matrix", "values": PROJECTOR},
}
MEDIAN = {"objective": {"kind": "median", "values": [1, 2, 3, 4, 5, 6]}}
LASSO = {"objective": {"kind": "least-squares", "features": np.eye(6), "targets": np.arange(6), "l1": 0.1}}


def refusal(**tables):
    with pytest.raises(InputError) as caught:
        tickmesh.simulate(quadratic(**tables))
    return str(caught.value)


@pytest.mark.parametrize(
    ("tables", "algorithm", "why", "among"),
    [
        (
            MEDIAN,
            {"name": "diging"},
            "median cost has none",
            {"tv-admm", "tv-subgradient", "admm", "robust-admm"},
        ),
        (LASSO, {"name": "extra"}, "no proximal step", {"nids", "admm"}),
        (PLANE, {"name": "dgcg"}, "subspace", {"extra", "augdgm", "dgd"}),
        (PLANE, {"name": "pi"}, "subspace", {"svl"}),
        ({"weights": {"probability": 0.5}}, {"name": "extra"}, "same links", {"diging", "svl"}),
        ({}, {"name": "nids", "step": [0.01] * 5 + [0.02]}, "same step", {"augdgm"}),
        ({}, {"name": "diging", "reduced": True}, "no reduced form", {"pi", "wang-elia"}),
    ],
)
def test_an_incompatible_rule_is_refused_with_rules_that_do_run(tables, algorithm, why, among):
    message = refusal(algorithm=algorithm, **tables)
    offered = {name for name in re.split(r", | or ", message.split("Use ")[1][:-1]) if "test" not in name}
    assert why in message
    assert among <= offered
    for name in among:
        document = quadratic(algorithm=algorithm | {"name": name}, run={"ticks": 2}, **tables)
        assert tickmesh.simulate(document).ticks == 2


def test_a_problem_that_no_rule_solves_says_so():
    assert "No rule can solve it" in refusal(algorithm={"name": "admm"}, **PLANE, **MEDIAN)


@pytest.mark.parametrize(
    ("weights", "why"),
    [(np.full((6, 6), 1 / 6), "WU = U"), (np.eye(6), "σ is 1"), (np.triu(PROJECTOR), "symmetric")],
)
def test_weights_that_break_a_condition_are_refused_with_a_rule_that_needs_none(weights, why):
    message = refusal(**PLANE | {"weights": {"kind": "matrix", "values": weights}})
    assert why in message
    assert "gradient-projection" in message


@pytest.mark.parametrize(
    ("basis", "why"),
    [(BASIS[:5], "a row for each of 6 agents"), (BASIS[:, [0, 1, 1]], "3 columns but the rank 2")],
)
def test_a_bad_basis_is_refused(basis, why):
    assert why in refusal(**PLANE | {"constraint": {"basis": basis}})


def test_the_central_baseline_goes_on_without_a_lost_agent():
    faults = [{"kind": "crash", "nodes": [2], "start": 10}]
    document = quadratic(dimension=1, algorithm={"name": "gradient-projection"}, faults=faults)
    result = tickmesh.simulate(document | {"constraint": {"basis": BASIS}})
    basis, hessian, linear = (
        np.delete(one, 2, axis=0) for one in (BASIS, *list(document["objective"].values())[1:])
    )
    assert result.x == pytest.approx(basis @ np.linalg.solve(basis.T @ (hessian * basis), basis.T @ linear))
    assert result.status == "optimal"


def test_noise_that_a_rule_never_sees_is_pointed_out():
    document = quadratic(algorithm={"name": "admm"})
    document["objective"]["noise"] = 0.1
    assert "no effect" in " ".join(tickmesh.simulate(document).notes)


def test_a_refusal_is_bad_input_and_starts_nothing(tmp_path):
    done = cli("run", write(tmp_path / "median.toml", quadratic(**MEDIAN)), "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    able = "adaptive-admm, admm, matrix-admm, robust-admm, totals, tv-admm or tv-subgradient"
    assert f"Use {able}." in done.stderr
    assert not (tmp_path / "out").exists()
