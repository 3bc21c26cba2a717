"""What a rule is given stays its own, and what it does not send takes no room on the wire."""

import json

import numpy as np
import pytest
from virtual import play

import tickmesh
from tickmesh import Estimate, PerLink, Rule, Some
from tickmesh.nodes.host.host import Host

WIDTH = 200
VALUES = np.random.default_rng(0).normal(size=(4, WIDTH))
LOSS, DELAY = {"kind": "loss", "probability": 0.3}, {"kind": "delayed", "nodes": [1], "ticks": 2}


def ring(name, **tables):
    return {
        "graph": {"kind": "ring", "nodes": 4},
        "objective": {"kind": "average", "values": VALUES},
        "algorithm": {"name": name},
        "run": {"ticks": 12, "tolerance": 0},
    } | tables


class Hoarding(Rule):
    """Keeps every array that it sends or is given, beside a copy."""

    name = "test-hoarding"
    linear = True
    uses_cost = False

    def tick(self, state, block):
        own = state.x.take(block.owner, 0)
        heard = yield {"x": state.x, "twice": 2 * state.x, "own": PerLink(own)}
        given = [heard.mix("x"), heard.mix("twice"), heard.each("x"), heard.each("own"), heard.gap("x")]
        HOARD.extend((array, array.copy()) for array in (*given, heard.apart("x"), heard.fresh, own, state.x))
        return Estimate(given[0])


HOARD = []


@pytest.mark.parametrize("hosts", [1, 2, 4])
@pytest.mark.parametrize("faults", [[], [LOSS], [DELAY], [{"kind": "liar", "nodes": [2]}]])
def test_no_array_that_a_rule_has_kept_changes_later(hosts, faults):
    HOARD.clear()
    play(ring("test-hoarding", faults=faults), hosts=hosts)
    assert len(HOARD) == 9 * 12 * hosts
    for kept, copy in HOARD:
        np.testing.assert_array_equal(kept, copy)


class Relaying(Rule):
    """In tick k, agent k alone speaks, and only on its first link. Whoever hears it takes its estimate."""

    name = "test-relaying"
    uses_cost = False

    def tick(self, state, block):
        first = np.diff(block.owner, prepend=-1) > 0
        speaks = first & (np.array(block.ids)[block.owner] == str(block.tick))
        heard = yield {"x": Some(PerLink(state.x.take(block.owner, 0)), speaks[:, None])}
        told = block.total(1.0 * heard.sent("x")) > 0
        return Estimate(np.where(told, block.total(heard.each("x")), state.x))


RELAYED = VALUES[[3, 2, 2, 3]]
"""0 tells 1, 1 tells 0, 2 tells 1 and 3 tells 0."""


@pytest.fixture
def frames(monkeypatch):
    """All that nodes receive from each other: the receiver, and the frame."""
    seen, from_peer = [], Host.from_peer

    def listening(self, peer, text, now):
        seen.append((self.agents[0], json.loads(text)))
        return from_peer(self, peer, text, now)

    monkeypatch.setattr(Host, "from_peer", listening)
    return seen


def test_a_link_for_which_a_rule_has_nothing_carries_no_numbers(frames):
    result = play(ring("test-relaying"))
    np.testing.assert_array_equal(result.x, RELAYED)
    assert len(frames) == 12 * 8
    assert [frame["tick"] for _, frame in frames if frame["values"] != []] == [0, 1, 2, 3]
    assert (result.traffic["messages"], result.traffic["numbers"]) == (4, 4 * WIDTH)
    assert result.traffic["bytes"] < 4 * 12 * WIDTH + 120 * len(frames)


def test_a_node_that_cannot_read_such_frames_is_sent_the_zeros(frames, monkeypatch):
    hello = Host.hello
    monkeypatch.setattr(
        Host, "hello", lambda self, url: hello(self, url).model_copy(update={"sparse": self.agents != ["1"]})
    )
    np.testing.assert_array_equal(play(ring("test-relaying")).x, RELAYED)
    assert {(node == "1", "sparse" in frame) for node, frame in frames} == {(True, False), (False, True)}


@pytest.mark.parametrize(
    "faults", [[LOSS], [DELAY], [{"kind": "noise", "scale": 0.1}], [{"kind": "liar", "nodes": [2]}]]
)
def test_frames_without_their_zeros_change_no_bit_under_faults(faults):
    document = ring("test-relaying", faults=faults)
    simulated = tickmesh.simulate(document).x
    assert not np.array_equal(simulated, VALUES)
    for hosts in (2, 4):
        assert play(document, hosts=hosts).x.tobytes() == simulated.tobytes()


def test_in_the_simulator_a_field_may_be_whole_at_first_and_sparing_later():
    class Tiring(Rule):
        name = "test-tiring"
        uses_cost = False

        def tick(self, state, block):
            heard = yield {"x": Some(state.x, np.arange(WIDTH) == 0) if block.tick else state.x}
            return Estimate(np.where(heard.sent("x")[:1], heard.mix("x"), state.x))

    result = tickmesh.simulate(ring("test-tiring"))
    assert result.x[:, 1] == pytest.approx(
        (VALUES + np.roll(VALUES, 1, 0) + np.roll(VALUES, -1, 0))[:, 1] / 3
    )
    assert result.traffic["numbers"] == 8 * (WIDTH + 11)
