"""What a lie can do, and what is left of it afterwards."""

import numpy as np
import pytest

import tickmesh
from support import optimum, quadratic

MODES = ["random", "flip", "drift", "huge", "two-faced"]
READINGS = np.random.default_rng(3).normal(5, 0.2, 12)


def attacked(algorithm, mode, liars, ticks):
    return tickmesh.simulate(
        {
            "graph": {"kind": "complete", "nodes": 12},
            "objective": {"kind": "average", "values": READINGS},
            "algorithm": algorithm,
            "run": {"ticks": ticks},
            "faults": [{"kind": "liar", "mode": mode, "nodes": list(range(liars))}],
        }
    )


@pytest.mark.parametrize("liars", [1, 3])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "rule",
    [{"name": "tv-admm", "rho": 1}, {"name": "tv-subgradient", "step": {"kind": "harmonic"}}],
    ids=lambda rule: rule["name"],
)
def test_total_variation_gives_way_by_lambda_for_each_liar(rule, mode, liars):
    result = attacked(rule | {"lambda": 0.1}, mode, liars, ticks=400)
    assert abs(result.x[liars:].mean() - READINGS[liars:].mean()) <= 0.1 * liars + 1e-9
    assert result.suspects == [str(liar) for liar in range(liars)]


@pytest.mark.parametrize("mode", MODES)
def test_a_trimmed_mean_stays_within_the_honest_readings(mode):
    honest = attacked({"name": "trimmed-mean", "tolerate": 2}, mode, 2, ticks=100).history.x[:, 2:]
    assert READINGS[2:].min() <= honest.min() <= honest.max() <= READINGS[2:].max()


@pytest.mark.parametrize("mode", MODES)
def test_gossip_is_carried_off_and_says_by_whom(mode):
    result = attacked({"name": "gossip"}, mode, 1, ticks=300)
    assert abs(result.x[1:].mean() - READINGS[1:].mean()) > 0.5
    assert result.status in ("settled", "unfinished")
    assert "liar agent 0" in result.reason


@pytest.mark.parametrize("algorithm", [{"name": "diging", "step": 0.05}, {"name": "admm", "rho": 1}])
@pytest.mark.parametrize("mode", MODES)
def test_a_lie_that_stops_leaves_no_trace(mode, algorithm):
    liar = {"kind": "liar", "mode": mode, "nodes": [2], "start": 10, "stop": 40}
    document = quadratic(algorithm=algorithm, faults=[liar])
    result = tickmesh.simulate(document)
    assert result.status == "optimal"
    assert np.abs(result.x - optimum(document)).max() < 1e-8
