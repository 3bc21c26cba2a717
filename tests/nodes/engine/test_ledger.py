"""Late and lost messages leave the answer exact, or else are owned up to."""

import numpy as np
import pytest
from virtual import kinds, play

import tickmesh
from support import optimum, quadratic

LATE = {"kind": "delayed", "nodes": [2, 7], "ticks": 5}
FAULTS = {
    "loss": [{"kind": "loss", "probability": 0.2}],
    "late and lossy": [LATE, {"kind": "loss", "probability": 0.3}],
    "split": [{"kind": "partition", "groups": [[0, 1, 2, 3, 4]], "start": 10, "stop": 200}],
}
RULES = {name: {"name": name, "step": 0.03} for name in ("diging", "extra", "nids", "exact-diffusion")}
RULES |= {"pi": {"name": "pi", "dt": 0.1}, "gossip": {"name": "gossip"}}
RING, RANDOM = {"kind": "ring", "nodes": 10}, {"kind": "regular", "nodes": 10, "degree": 3}


def problem(rule, faults, graph=RING, seed=0, **run):
    """A scenario of ten agents, and its optimum in closed form."""
    document = quadratic(10, 1, seed, algorithm=RULES[rule], graph=graph, faults=faults, run=run) | {
        "seed": seed
    }
    if rule != "gossip":
        return document, optimum(document)
    values = document["objective"]["linear"]
    return document | {"objective": {"kind": "average", "values": values}}, np.mean(values)


@pytest.mark.parametrize("graph", [RING, RANDOM], ids=["ring", "random"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rule", RULES)
def test_linear_rules_stay_exact(rule, fault, graph):
    document, answer = problem(rule, FAULTS[fault], graph, seed=len(rule))
    result = tickmesh.simulate(document)
    assert (result.status, result.suspects, result.epochs) == ("optimal", [], 1)
    assert np.abs(result.x - answer).max() < 1e-8


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rule", ["gossip", "diging", "extra"])
def test_without_the_ledger_the_wrong_point_is_not_called_optimal(rule, fault):
    document, answer = problem(rule, FAULTS[fault], ledger=False, ticks=2000)
    result = tickmesh.simulate(document)
    assert np.abs(result.x - answer).max() > 1e-4
    assert result.status == "diverged" or (
        result.status != "optimal" and "run.ledger is off" in result.reason
    )


def test_on_a_healthy_link_the_ledger_changes_no_bit():
    harmless = [{"kind": "loss", "probability": 0}]
    with_ledger, plain = (
        tickmesh.simulate(problem("diging", faults, ticks=120)[0]) for faults in (harmless, [])
    )
    assert np.array_equal(with_ledger.x, plain.x)
    assert not with_ledger.history.debt.any()


def test_a_delayed_message_is_used_that_many_ticks_later():
    delayed = [{"kind": "delayed", "nodes": [2, 7], "ticks": 3}]
    document, _ = problem("gossip", delayed, ledger=False, ticks=12, tolerance=0)
    past = [np.array(document["objective"]["values"])[:, 0]]
    for tick in range(12):
        x = past[-1]

        def heard(agent, sender, tick=tick, x=x):
            if sender not in (2, 7):
                return x[sender]
            return past[tick - 3][sender] if tick >= 3 else past[0][agent]

        past.append(
            np.array([(x[i] + heard(i, (i - 1) % 10) + heard(i, (i + 1) % 10)) / 3 for i in range(10)])
        )
    assert tickmesh.simulate(document).x[:, 0] == pytest.approx(past[-1], abs=1e-13)


def test_loss_is_made_good_while_links_come_and_go():
    document, answer = problem("diging", FAULTS["loss"])
    result = tickmesh.simulate(document | {"weights": {"probability": 0.7}})
    assert result.status == "optimal"
    assert np.abs(result.x - answer).max() < 1e-8


def test_loss_is_made_good_under_a_subspace_constraint():
    basis = np.array([[1, 1], [2, 1], [3, 2], [4, 2]])
    projector = basis @ np.linalg.pinv(basis)
    document = quadratic(4, 1, graph={"kind": "complete", "nodes": 4}, faults=FAULTS["loss"])
    document["constraint"] = {"basis": basis}
    document["weights"] = {"kind": "matrix", "values": projector + 0.19 * (np.eye(4) - projector)}
    hessian, linear = (np.array(document["objective"][key]) for key in ("hessian", "linear"))
    result = tickmesh.simulate(document)
    assert result.status == "optimal"
    assert (
        np.abs(result.x - basis @ np.linalg.solve(basis.T @ (hessian * basis), basis.T @ linear)).max() < 1e-8
    )


def test_a_link_that_is_cut_for_good_leaves_no_debt():
    document, answer = problem("extra", [{"kind": "cut", "links": [[0, 1]], "start": 10}])
    result = tickmesh.simulate(document)
    assert result.status == "optimal"
    assert np.abs(result.x - answer).max() < 1e-8


def test_a_lasting_split_is_named_and_each_piece_finds_its_own_optimum():
    document, _ = problem("extra", [{"kind": "partition", "groups": [[0, 1, 2]], "start": 10}])
    result = tickmesh.simulate(document)
    assert result.status == "settled"
    assert "split into 2 pieces" in result.reason
    assert np.abs(result.x[:3] - optimum(document, without=range(3, 10))).max() < 1e-8


def silence(*pairs):
    """What passes between these nodes vanishes, though their connections open."""

    def strike(network):
        for near, far in [*pairs, *(pair[::-1] for pair in pairs)]:
            host = network.nodes[near].host
            host.from_peer = lambda peer, *rest, far=far, hear=host.from_peer: (
                peer == far or hear(peer, *rest)
            )

    return strike


def test_a_link_that_dies_undeclared_is_written_off():
    document = quadratic(4, 1, algorithm={"name": "extra", "step": 0.2})
    result = play(document, {5: silence(("0", "1"))})
    assert (result.status, result.lost) == ("optimal", [])
    assert "restart" in kinds(result)
    assert np.abs(result.x - optimum(document)).max() < 1e-8


def test_nodes_that_cannot_hear_each_other_are_not_called_optimal():
    document = quadratic(4, 1, algorithm={"name": "extra", "step": 0.2})
    result = play(document, {5: silence(("0", "1"), ("2", "3"))})
    assert result.status == "settled"
    assert "deliver nothing" in result.reason


def test_neighbours_go_on_without_a_straggler_and_lose_nothing():
    slow = [{"kind": "slow", "nodes": [2], "seconds": 0.5, "start": 5, "stop": 40}]
    document = quadratic(4, 1, algorithm={"name": "extra", "step": 0.2}, faults=slow, run={"deadline": 0.1})
    result = play(document)
    assert (result.status, result.epochs, result.lost, result.suspects) == ("optimal", 1, [], [])
    assert result.traffic["late"] > 30
    assert np.abs(result.x - optimum(document)).max() < 1e-8
