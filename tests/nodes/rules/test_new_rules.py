"""What a researcher's rule is given: ids, random numbers, a true bill, and links that distort."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from virtual import play

import tickmesh
from support import ROOT, cli_json, optimum, quadratic, write
from tickmesh import Estimate, PerLink, Rule, Some

VALUES = np.random.default_rng(0).normal(size=(6, 60))
RING = {
    "graph": {"kind": "ring", "nodes": list("abcdef")},
    "objective": {"kind": "average", "values": VALUES},
}
EXAMPLE = ROOT / "examples" / "compressed.py"


def briefly(name, ticks=20, **tables):
    return RING | {"algorithm": {"name": name}, "run": {"ticks": ticks, "tolerance": 0}} | tables


class Drawing(Rule):
    name = "test-drawing"
    uses_cost = False

    def tick(self, state, block):
        coins = block.uniform(1, "link")
        heard = yield {"coin": PerLink(coins)}
        x = np.zeros_like(state.x)
        x[:, 0] = [ord(agent) for agent in block.ids]
        x[:, 1:2] = block.total(np.abs(heard.each("coin") - coins))
        x[:, 2:3] = block.total(coins)
        x[:, 3:4] = block.uniform(1, "network")
        x[:, 4:32], x[:, 32:] = block.uniform(28), block.normal(28)
        return Estimate(x)


class Seldom(Rule):
    name = "test-seldom"
    uses_cost = False

    def tick(self, state, block):
        if block.tick % 5 != 3:
            return state
        heard = yield {"x": state.x}
        return Estimate(heard.mix("x"))


class Tally(NamedTuple):
    x: np.ndarray
    first: np.ndarray


class Sparing(Rule):
    """Agents a and b send their coordinates 1 and 55. Each adds up what it gets, and counts it in place 0."""

    name = "test-sparing"
    uses_cost = False

    def start(self, x, block):
        return Tally(np.zeros_like(x), x)

    def tick(self, state, block):
        sent = np.isin(block.ids, ["a", "b"])[:, None] & np.isin(np.arange(60), [1, 55])
        heard = yield {"some": Some(state.first, sent)}
        x = state.x + block.total(heard.each("some"))
        x[:, 0] += block.total(1.0 * heard.sent("some")).sum(axis=1)
        return Tally(x, state.first)


def test_ids_and_random_numbers_depend_on_the_seed_and_not_on_placement():
    x = tickmesh.simulate(briefly("test-drawing")).x
    assert all(np.array_equal(play(briefly("test-drawing"), hosts=hosts).x, x) for hosts in (2, 6))
    assert (x[:, 0].tolist(), x[:, 1].tolist()) == (list(map(ord, "abcdef")), [0] * 6)
    assert (len(set(x[:, 2])), len(set(x[:, 3])), len(np.unique(x[:, 4:]))) == (6, 1, 6 * 56)
    assert (x[:, 4:32].mean(), x[:, 32:].std()) == pytest.approx((0.5, 1), abs=0.15)
    for other in (briefly("test-drawing", seed=1), briefly("test-drawing", ticks=21)):
        assert not np.isin(tickmesh.simulate(other).x[:, 2:], x).any()


@pytest.mark.parametrize("faults", [[], [{"kind": "delayed", "ticks": 2}]])
def test_a_rule_that_talks_every_fifth_tick_is_billed_for_those(faults):
    document = briefly("test-seldom", faults=faults)
    simulated, spread = tickmesh.simulate(document), play(document, hosts=6)
    assert np.array_equal(simulated.x, spread.x)
    assert np.array_equal(simulated.x, tickmesh.simulate(briefly("gossip", ticks=4)).x) == (not faults)
    assert not np.allclose(simulated.x, VALUES)
    for traffic in (simulated.traffic, spread.traffic):
        assert (traffic["messages"], traffic["numbers"], traffic["refused"]) == (4 * 12, 4 * 12 * 60, 0)


@pytest.mark.parametrize("hosts", [1, 6])
def test_only_the_entries_that_are_sent_arrive_and_are_billed(hosts):
    result = play(briefly("test-sparing"), hosts=hosts)
    expected = np.zeros((6, 60))
    for listener, sender in [(5, 0), (1, 0), (0, 1), (2, 1)]:
        expected[listener, [0, 1, 55]] = 40, *(20 * VALUES[sender, [1, 55]])
    assert result.x == pytest.approx(expected)
    assert (result.traffic["messages"], result.traffic["numbers"]) == (20 * 4, 20 * 4 * 2)


def test_noise_is_of_the_stated_size_and_touches_only_what_is_sent():
    clean = tickmesh.simulate(briefly("test-sparing", ticks=1)).x
    noisy = tickmesh.simulate(briefly("test-sparing", 1, faults=[{"kind": "noise", "scale": 0.1}])).x
    assert np.count_nonzero(noisy - clean) == 8
    run = {"ticks": 1, "ledger": False}
    plain, noisy = (
        tickmesh.simulate(briefly("gossip", run=run, faults=faults)).x
        for faults in ([], [{"kind": "noise", "scale": 0.1}])
    )
    assert (noisy - plain).std() == pytest.approx(0.1 * 2**0.5 / 3, rel=0.1)


def test_quantization_rounds_what_is_heard():
    faults = [{"kind": "quantize", "step": 0.5}]
    x = tickmesh.simulate(briefly("gossip", run={"ticks": 1, "ledger": False}, faults=faults)).x
    heard = np.round(2 * VALUES) / 2
    assert x == pytest.approx((VALUES + np.roll(heard, 1, 0) + np.roll(heard, -1, 0)) / 3)


@pytest.mark.parametrize("rule", ["matrix-admm", "diging", "push-pull"])
@pytest.mark.parametrize(
    "fault", [{"kind": "noise", "scale": 1e-3}, {"kind": "quantize", "step": 1e-3, "dither": True}]
)
def test_distorting_links_make_no_suspect_and_no_false_verdict(rule, fault):
    lasting = quadratic(algorithm={"name": rule}, faults=[fault], run={"ticks": 300})
    result = tickmesh.simulate(lasting)
    assert (result.status, result.suspects) == ("unfinished", [])
    assert "distort" in result.reason
    assert 1e-6 < np.abs(result.x - optimum(lasting)).max() < 0.05
    assert np.array_equal(play(lasting, hosts=3).x, result.x)
    passing = tickmesh.simulate(lasting | {"faults": [fault | {"stop": 100}], "run": {}})
    assert passing.status == "optimal"
    assert np.abs(passing.x - optimum(lasting)).max() < 1e-9


def test_compare_in_python_gives_what_the_command_prints(tmp_path):
    document = quadratic()
    printed = cli_json("compare", write(tmp_path / "a.toml", document), "--algorithms", "extra,dgd:step=0.1")
    found = tickmesh.compare(document, algorithms=["extra", {"name": "dgd", "step": 0.1}])
    curve, _ = (row.pop("curve") for row in found["algorithms"])
    assert found == printed
    reached = curve["ticks"].index(found["algorithms"][0]["ticks"])
    assert curve["error"][reached] <= 1e-6 < curve["error"][reached - 1]
    with pytest.raises(tickmesh.InputError, match="Did you mean 'extra'"):
        tickmesh.compare(document, algorithms=["extar"])


def test_the_compressed_example_plots_and_runs_on_processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = RING | {"algorithm": {"name": "compressed", "pick": "random", "count": 6, "gain": 0.1}}
    result = tickmesh.run(document, hosts=2, plugins=[EXAMPLE])
    assert np.array_equal(result.x, tickmesh.simulate(document).x)
    assert np.abs(result.x - VALUES.mean(axis=0)).max() < 1e-9
    assert result.traffic["numbers"] == result.ticks * 12 * 6
    said = subprocess.run([sys.executable, EXAMPLE], capture_output=True, text=True, check=True).stdout
    plain, largest, _ = (int(line.split()[-2]) for line in said.splitlines())
    assert largest < plain
    assert (tmp_path / "compressed.png").stat().st_size
