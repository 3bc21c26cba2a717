"""What the ADMM rules promise under lasting faults."""

import cvxpy
import networkx as nx
import numpy as np
import pytest
from virtual import play

import tickmesh
from support import optimum, quadratic

VALUES = np.random.default_rng(0).normal(20, 2, 8)
LATE = {"kind": "delayed", "nodes": [0, 5], "ticks": 5}


@pytest.mark.parametrize(
    "faults", [[], [LATE], *([{"kind": "loss", "probability": share}, LATE] for share in (0.3, 0.8))]
)
def test_robust_admm_finds_the_total_variation_minimiser(faults):
    x = cvxpy.Variable(8)
    cost = cvxpy.sum_squares(x - VALUES) / 2 + 0.3 * sum(
        cvxpy.abs(x[i] - x[j]) for i, j in nx.cycle_graph(8).edges
    )
    cvxpy.Problem(cvxpy.Minimize(cost)).solve(
        "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
    )
    result = tickmesh.simulate(
        {
            "graph": {"kind": "ring", "nodes": 8},
            "objective": {"kind": "average", "values": VALUES},
            "algorithm": {"name": "robust-admm", "lambda": 0.3},
            "faults": faults,
        }
    )
    assert result.status == "settled"
    assert np.abs(result.x[:, 0] - x.value).max() < 1e-8


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_liar_moves_the_honest_mean_by_lambda(loss):
    result = tickmesh.simulate(
        {
            "graph": {"kind": "complete", "nodes": 8},
            "objective": {"kind": "average", "values": VALUES},
            "algorithm": {"name": "robust-admm", "lambda": 0.7},
            "faults": [{"kind": "liar", "nodes": [7], "mode": "huge"}, {"kind": "loss", "probability": loss}],
        }
    )
    assert result.x[:7].mean() - VALUES[:7].mean() == pytest.approx(0.7, abs=1e-8)
    assert result.suspects == ["7"]


@pytest.mark.parametrize("start", [0, 10])
def test_admm_is_exact_after_a_link_is_cut_for_good(start):
    document = quadratic(
        10, algorithm={"name": "admm"}, faults=[{"kind": "cut", "links": [[0, 1]], "start": start}]
    )
    result = tickmesh.simulate(document)
    assert (result.status, result.epochs) == ("optimal", 1)
    assert np.abs(result.x - optimum(document)).max() < 1e-9
    assert np.array_equal(play(document, hosts=4).x, result.x)
