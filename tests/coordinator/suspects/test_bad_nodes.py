"""No one node stops or spoils an endless run: not by its cost, its samples, its frames or its pace."""

import numpy as np
import pytest
from virtual import Plant, play

from support import optimum, quadratic
from tickmesh.protocol import codec

RULES = pytest.mark.parametrize("algorithm", [{}, {"name": "nids"}], ids=["default", "nids"])
LAYOUTS = pytest.mark.parametrize("nodes", [None, [["0"], ["1", "2", "3"]]], ids=["four nodes", "two nodes"])


def ring(algorithm, *faults):
    return quadratic(4, 1, algorithm=algorithm, faults=list(faults))


@RULES
@LAYOUTS
def test_a_node_whose_numbers_are_nan_once_is_named_and_starts_afresh(algorithm, nodes):
    document = ring(algorithm, {"kind": "glitch", "nodes": [0], "start": 20})
    with Plant(document, nodes) as plant:
        plant.wait(10)
        assert (plant.clock.suspects, plant.clock.gone, plant.clock.epoch.number) == (["0"], {}, 1)
        assert plant.error(optimum(document)) < 1e-9


@RULES
def test_a_node_whose_numbers_stay_nan_is_put_out(algorithm):
    document = ring(algorithm, *({"kind": "glitch", "nodes": [0], "start": tick} for tick in range(20, 30)))
    with Plant(document) as plant:
        plant.wait(15)
        assert (plant.clock.suspects, plant.clock.gone) == (["0"], {"0": "lost"})
        assert plant.error(optimum(document, without=[0])) < 1e-9


def test_nan_with_no_coordinator_is_healed_around_and_told_later(tmp_path):
    document = ring({"name": "nids"}, {"kind": "glitch", "nodes": [0], "start": 100})
    with Plant(document, out=tmp_path, heal_after=1) as plant:
        plant.wait(1)
        plant.network.crash_coordinator(20)
        plant.wait(19)
        assert plant.error(optimum(document, without=[0]), without=["0"]) < 1e-9
        assert "not finite" in plant.health("0")["doubt"]
        plant.wait(10)
        assert plant.clock.suspects == ["0"]
        assert plant.error(optimum(document)) < 1e-9


@pytest.mark.parametrize("pace", ["together", "free"])
@LAYOUTS
def test_a_hung_node_is_put_out_and_can_be_replaced(nodes, pace):
    document = ring({}, {"kind": "hang", "nodes": [0], "start": 20})
    with Plant(document, nodes, stall_after=2, pace=pace) as plant:
        plant.wait(2)
        assert not plant.clock.gone
        plant.wait(10)
        assert (plant.clock.gone, plant.clock.suspects) == ({"0": "lost"}, ["0"])
        assert plant.error(optimum(document, without=[0])) < 1e-9
        plant.network.start(["0"])
        plant.wait(8)
        assert plant.error(optimum(document)) < 1e-9


def test_a_finite_run_puts_out_a_hung_node_but_not_a_slow_one():
    faults = [
        {"kind": "slow", "nodes": [2], "seconds": 1.5, "stop": 20},
        {"kind": "hang", "nodes": [0], "start": 30},
    ]
    document = ring({}, *faults) | {"run": {"stall_after": 4}}
    result = play(document)
    assert (result.status, result.lost) == ("optimal", ["0"])
    assert np.abs(result.x - optimum(document, without=[0])).max() < 1e-9


@RULES
@LAYOUTS
@pytest.mark.parametrize("pace", ["together", "free"])
@pytest.mark.parametrize("mode", ["estimate", "nothing", "retune", "curvature"])
def test_a_node_that_sends_false_samples_is_named_and_contained(mode, pace, nodes, algorithm):
    document = ring(algorithm, {"kind": "false-samples", "nodes": [0], "mode": mode, "start": 20})
    with Plant(document, nodes, stall_after=2, pace=pace) as plant:
        plant.wait(15)
        assert (plant.clock.ending, plant.clock.suspects) == (None, ["0"])
        assert plant.clock.epoch.number <= 1
        assert plant.clock.tick > 550
        assert plant.error(optimum(document, without=[0] if plant.clock.gone else [])) < 1e-9


def forging(plant, change):
    host = plant.nodes["0"].host
    report = host._report

    def falsely(*arguments, **options):
        report(*arguments, **options)
        change(host.actions[-1].message)

    host._report = falsely


def test_a_false_hessian_does_not_slow_the_others():
    def stiffen(sample):
        sample.hessian = None if sample.hessian is None else 1e9 * sample.hessian

    with Plant(document := ring({})) as plant:
        forging(plant, stiffen)
        plant.wait(3)
        assert plant.clock.suspects == ["0"]
        assert plant.error(optimum(document)) < 1e-9


def test_a_node_that_keeps_claiming_more_curvature_gets_few_epochs():
    claims = iter(3 + np.arange(10_000) / 100)

    def stiffen(sample):
        sample.curvature, sample.retune = np.full((1, 2), next(claims)), True

    with Plant(ring({"name": "nids"})) as plant:
        forging(plant, stiffen)
        plant.wait(20)
        assert plant.clock.tick > 900
        assert plant.clock.epoch.number <= 3 + 1000 / 200


def test_samples_that_grow_without_bound_do_not_end_the_run():
    sizes = iter(10.0 ** np.minimum(np.arange(0, 10_000, 7), 200))

    def inflate(sample):
        sample.x = sample.x * 0 + next(sizes)

    with Plant(document := ring({})) as plant:
        forging(plant, inflate)
        plant.wait(8)
        assert (plant.clock.ending, plant.clock.gone) == (None, {"0": "lost"})
        assert plant.error(optimum(document, without=[0])) < 1e-9


@RULES
@pytest.mark.parametrize("frames", [1, 3])
def test_the_network_recovers_from_huge_frames(frames, algorithm, monkeypatch):
    encode, spoilt = codec.encode_values, set(range(200, 200 + frames))

    def huge(epoch, tick, exchange, values, sums):
        values = values + 1e12 * (tick in spoilt)
        spoilt.discard(tick)
        return encode(epoch, tick, exchange, values, sums)

    monkeypatch.setattr(codec, "encode_values", huge)
    with Plant(document := ring(algorithm)) as plant:
        plant.wait(3.9)
        worst = 0
        for _ in range(150):
            plant.wait(0.1)
            worst = max(worst, plant.error(optimum(document)))
        assert (spoilt, plant.clock.ending, plant.clock.gone) == (set(), None, {})
        assert plant.error(optimum(document)) < 1e-9
        assert (worst < 1e-6) == (frames == 1)


@RULES
def test_a_huge_reading_is_no_lie(algorithm):
    with Plant(document := ring(algorithm), window=1) as plant:
        plant.wait(2)
        plant.put("0", linear=1e12)
        document["objective"]["linear"][0] = [1e12]
        plant.wait(6)
        assert (plant.clock.ending, plant.clock.suspects) == (None, [])
        assert plant.error(optimum(document)) < 1e-9 * 1e12


def test_an_unstable_endless_run_still_ends_as_diverged():
    with Plant(ring({"name": "diging", "step": 1})) as plant:
        plant.wait(10)
        assert plant.clock.ending.outcome.status == "diverged"
        assert plant.clock.suspects == []


@RULES
@pytest.mark.parametrize("mishap", ["slow", "frozen", "restarting"])
def test_at_a_free_pace_the_others_keep_theirs(mishap, algorithm):
    slow = {"kind": "slow", "nodes": [0], "seconds": 0.5, "start": 50, "stop": 1500}
    document = ring(algorithm, *[slow] * (mishap == "slow"))
    with Plant(document, pace="free") as plant:
        plant.wait(1)
        before = plant.nodes["2"].host.ticks
        for round_ in range(10):
            if mishap == "restarting":
                plant.nodes["0"].kill()
            elif mishap == "frozen" and not round_:
                plant.nodes["0"].freeze()
            plant.wait(1.5)
            plant.network.start(["0"])
            plant.wait(1.5)
        assert plant.nodes["2"].host.ticks - before > 0.98 * 30 / 0.02
        plant.nodes["0"].thaw()
        plant.wait(15)
        assert plant.error(optimum(document)) < 1e-9
        assert (plant.clock.gone, plant.clock.suspects) == ({}, [])


def test_a_finite_free_run_is_exact_at_the_pace_of_its_fast_nodes():
    document = quadratic(8, 1, algorithm={}, faults=[{"kind": "slow", "nodes": [0], "seconds": 0.1}])
    free, together = (
        play(document | {"run": {"period": 0.01, "pace": pace}}) for pace in ("free", "together")
    )
    assert free.status == together.status == "optimal"
    assert np.abs(free.x - optimum(document)).max() < 1e-9
    assert free.history.seconds[-1] / free.ticks < together.history.seconds[-1] / together.ticks / 5
