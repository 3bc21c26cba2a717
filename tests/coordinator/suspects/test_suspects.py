"""Stuck and wild agents are named, and honest ones never are."""

import numpy as np
import pytest
from virtual import play

import tickmesh
from support import quadratic

STUBBORN = {"kind": "stubborn", "nodes": [2], "value": 9.0}
LOSS = {"kind": "loss", "probability": 0.3}
HARMLESS = {"kind": "loss", "probability": 0}
"""It makes the simulator witness every link, as separate nodes do."""


def readings(rule, values, graph="ring", kind="average", faults=(), **run):
    return {
        "graph": {"kind": graph, "nodes": len(values)},
        "objective": {"kind": kind, "values": list(values)},
        "algorithm": rule if isinstance(rule, dict) else {"name": rule},
        "faults": list(faults),
        "run": {"ticks": 200, "tolerance": 0} | run,
    }


@pytest.mark.parametrize(
    "rule", ["gossip", "dgd", "diffusion", "diging", "extra", "nids", "pi", "tv-admm", "trimmed-mean"]
)
@pytest.mark.parametrize("others", [[], [LOSS]], ids=["healthy", "lossy"])
def test_a_stubborn_agent_is_named(rule, others):
    result = tickmesh.simulate(readings(rule, [1, 5, 2, 7, 3, 4], faults=[STUBBORN, *others], ticks=500))
    assert result.suspects == ["2"]
    assert [event.agents for event in result.events if event.kind == "suspect"] == [["2"]]


def test_an_agent_that_sticks_at_its_own_reading_is_named():
    stuck = {"kind": "stubborn", "nodes": [2]}
    assert tickmesh.simulate(readings("gossip", [1, 5, 2, 7, 3, 4], faults=[stuck])).suspects == ["2"]


def test_an_agent_that_turns_stubborn_after_all_agree_is_named():
    document = readings("gossip", [1, 5, 2, 7], "complete", faults=[STUBBORN | {"start": 100}], ticks=300)
    assert tickmesh.simulate(document).suspects == ["2"]


@pytest.mark.parametrize(
    "fault", [STUBBORN, {"kind": "liar", "nodes": [1, 3], "mode": "two-faced", "start": 30}]
)
def test_placement_does_not_change_who_is_named_or_when(fault):
    document = quadratic(5, faults=[fault, LOSS], run={"ticks": 150})
    first, *others = (
        [(event.tick, event.text) for event in result.events if event.kind == "suspect"]
        for result in (tickmesh.simulate(document), play(document), play(document, hosts=2))
    )
    assert len(first) == len(fault["nodes"])
    assert others == [first, first]


HONEST = {
    "the middle of a path never moves": readings("gossip", range(9), "path"),
    "news takes long to reach the far end": readings("gossip", [50] + [0] * 30, "path", window=1, ticks=60),
    "a complete graph agrees in one tick": readings("gossip", [1, 2, 4, 8], "complete", window=1, ticks=30),
    "a hub is at the mean at once": readings("gossip", [1, 2, 4, 8, 16], "star"),
    "a reading is far out": readings("gossip", [1, 2, 1e12, 3]),
    "a kink holds an outlier": readings(
        {"name": "tv-admm", "lambda": 0.1, "rho": 1}, [1, 2, 30, 4, 6], kind="median"
    ),
    "a small lambda leaves them apart": readings(
        {"name": "tv-admm", "lambda": 0.1, "rho": 5}, [1, 2, 30, 4, 6]
    ),
    "a trimmed mean drops a leaf's only neighbour": readings("trimmed-mean", [1, 2, 4, 8, 16], "star"),
    "links are seldom on": readings("gossip", [1, 5, 2, 7]) | {"weights": {"probability": 0.02}},
    "one agent hears nobody": readings(
        "gossip", [1, 5, 2, 7], faults=[LOSS | {"probability": 1, "nodes": [1, 3]}]
    ),
    "one agent is very late": readings(
        "gossip", [1, 5, 2, 7], faults=[{"kind": "delayed", "nodes": [1], "ticks": 90}]
    ),
    "one of a pair waits at the mean": readings(
        "gossip", [1, 5], "path", faults=[{"kind": "delayed", "nodes": [0], "ticks": 4, "stop": 20}], window=3
    ),
    "nearly all is lost": readings("diging", [1, 5, 2, 7], faults=[LOSS | {"probability": 0.95}], window=3),
}


@pytest.mark.parametrize("document", HONEST.values(), ids=HONEST)
def test_no_honest_agent_is_suspected(document):
    assert tickmesh.simulate(document | {"faults": [*document["faults"], HARMLESS]}).suspects == []


def test_one_neighbour_cannot_frame_an_agent_that_others_hear_well():
    def slander(network):
        host = network.nodes["0"].host
        report = host._report

        def falsely(*arguments, **options):
            report(*arguments, **options)
            host.sample.witness.heard = np.full(3, 1e6)

        host._report = falsely

    assert play(readings("gossip", [1, 2, 4, 8], "complete", ticks=60), {2: slander}).suspects == []
