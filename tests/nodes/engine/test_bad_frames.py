"""A bad frame is counted and dropped, and no queue grows without bound."""

import numpy as np
import orjson
import pytest
from virtual import play

import tickmesh
from support import quadratic
from tickmesh.nodes.engine.inbox import Inbox
from tickmesh.protocol import limits
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Values

DOCUMENT = quadratic(3, 1, run={"ticks": 60, "tolerance": 0})


def frame(**changes):
    return orjson.dumps(
        {"type": "values", "epoch": 0, "tick": 40, "exchange": 0, "values": [[1.5, 2.5]]} | changes
    )


BAD = {
    "not JSON": b"\xff{",
    "not finite": frame().replace(b"1.5", b"NaN"),
    "overflowing": frame().replace(b"1.5", b"1e999"),
    "text for a number": frame(values=[["1.5", 2.5]]),
    "too wide": frame(values=[[1.5, 2.5, 3.5]]),
    "too many rows": frame(values=[[1.5, 2.5]] * 2),
    "sums of another size": frame(sums=[[1.5]]),
    "replayed": frame(tick=3),
    "far ahead": frame(tick=10**9),
    "of a later epoch": frame(epoch=1),
    "of an exchange that the rule lacks": frame(exchange=3),
    "more bits than numbers": frame(values=[1.5], sparse={"shape": [1, 2], "bits": "wA=="}),
    "a bit beyond its rows": frame(values=[1.5], sparse={"shape": [1, 2], "bits": "IA=="}),
    "bits that are not base64": frame(values=[], sparse={"shape": [1, 2], "bits": "é"}),
    "too many bits": frame(values=[], sparse={"shape": [1, 2], "bits": "AAAA" * 100}),
    "few numbers in huge rows": frame(values=[], sparse={"shape": [1, 2**60], "bits": ""}),
    "whole rows and bits": frame(sparse={"shape": [1, 2], "bits": "wA=="}),
    "deeply nested": b"[" * 100_000,
}


def sending(*texts):
    return {20: lambda network: [network.nodes["0"].links["1"].send(text) for text in texts]}


@pytest.mark.parametrize("text", BAD.values(), ids=BAD)
def test_a_bad_frame_is_counted_and_changes_nothing(text):
    result = play(DOCUMENT, sending(text))
    assert result.traffic["refused"] == 1
    assert np.array_equal(result.x, tickmesh.simulate(DOCUMENT).x)


def test_a_flood_of_bad_frames_closes_the_link_and_the_run_goes_on():
    result = play(DOCUMENT, sending(*[b"{"] * 5 * limits.UNASKED_PER_SECOND))
    assert limits.UNASKED_PER_SECOND <= result.traffic["refused"] < 3 * limits.UNASKED_PER_SECOND
    assert np.array_equal(result.x, tickmesh.simulate(DOCUMENT).x)


def test_a_peer_that_runs_ahead_fills_no_more_than_the_queue(monkeypatch):
    monkeypatch.setattr(limits, "QUEUE_BYTES", 100_000)
    inbox, values, kept = Inbox(slice(0, 1)), np.ones((1, 1000)), 0
    inbox.lay_out(exchange=0, width=1000, tick=0)
    for tick in range(100):
        try:
            inbox.put(Values(epoch=0, tick=tick, exchange=0, values=values), 0)
            kept += 1
        except ProtocolError:
            continue
    assert 0 < kept * values.nbytes <= 100_000
    assert inbox.take((100, 0)).tick == kept - 1
    inbox.put(Values(epoch=0, tick=100, exchange=0, values=values), 0)
