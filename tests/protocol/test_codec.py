"""What is encoded comes back bit for bit, and nothing else gets in."""

import base64
import json
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tickmesh.protocol import codec
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Grant, Hello, Sample

doubles = st.floats(allow_nan=False, allow_infinity=False)
tables = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=doubles)
naturals = st.integers(0, 2**63 - 1)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["shape", "base64"]), inner),
    max_leaves=6,
)
FRAME = {"type": "values", "epoch": 0, "tick": 0, "exchange": 0, "values": [[1.0]]}


def packed(*numbers, shape):
    return {"shape": shape, "base64": base64.b64encode(struct.pack(f"<{len(numbers)}d", *numbers)).decode()}


@given(tables, naturals, naturals)
def test_doubles_survive_bit_for_bit_as_text_and_as_base64(x, epoch, tick):
    frame = codec.decode_values(codec.encode_values(epoch, tick, 3, x, x.T))
    sample = codec.decode_to_coordinator(codec.encode(Sample(epoch=epoch, tick=tick, x=x)))
    assert (frame.epoch, frame.tick, frame.exchange, sample.tick) == (epoch, tick, 3, tick)
    for back in (frame.values, frame.sums.T, sample.x):
        assert (back.shape, back.tobytes()) == (x.shape, x.tobytes())


@given(tables, st.randoms())
def test_a_frame_without_its_zeros_gives_the_same_bits_back(x, random):
    x = np.reshape([random.choice([entry, 0.0, -0.0]) for entry in x.flat], x.shape)
    frame = codec.decode_values(codec.encode_sparse(0, 0, 0, x, None))
    assert len(frame.values) == np.count_nonzero(x.view(np.int64))
    back = codec.expanded(frame.values, frame.sparse)
    assert (back.shape, back.tobytes()) == (x.shape, x.tobytes())


@given(tables)
def test_the_standard_library_reads_and_writes_the_same_arrays(x):
    by_hand = packed(*x.flat, shape=list(x.shape))
    assert json.loads(codec.encode_values(0, 0, 0, x, None))["values"] == (
        x.tolist() if x.size < 64 else by_hand
    )
    for form in (x.tolist(), by_hand):
        assert codec.decode_values(json.dumps(FRAME | {"values": form})).values.tobytes() == x.tobytes()


@given(st.lists(st.text(min_size=1, max_size=20), min_size=1, max_size=4))
def test_any_ids_survive(agents):
    hello = Hello(agents=agents, url="http://127.0.0.1:1", incarnation="a")
    assert codec.decode_to_coordinator(codec.encode(hello)) == hello


@given(st.sampled_from([*FRAME, "sums"]), anything)
def test_any_json_gives_finite_numbers_or_a_protocol_error(key, value):
    with suppress(ProtocolError):
        frame = codec.decode_values(json.dumps(FRAME | {key: value}))
        assert np.isfinite(frame.values).all()
        assert type(frame.tick) is int


@pytest.mark.parametrize(
    "values",
    [
        *("[[NaN]]", "[[1e999]]", "[[true]]", '[["1.5"]]', "[[null]]", "[[1], [1, 2]]", "[[1"),
        json.dumps(packed(float("nan"), shape=[1, 1])),
        json.dumps(packed(1.0, shape=[2, 1])),
        '{"shape": [1, 1], "base64": "not base64"}',
    ],
)
def test_what_is_not_a_table_of_finite_numbers_is_refused(values):
    with pytest.raises(ProtocolError, match="malformed"):
        codec.decode_values(json.dumps(FRAME).replace("[[1.0]]", values))


def test_unknown_keys_are_ignored_and_unknown_types_refused():
    assert codec.decode_to_node('{"type": "grant", "epoch": 1, "until": 5, "new": 1}') == Grant(
        epoch=1, until=5
    )
    with pytest.raises(ProtocolError):
        codec.decode_to_coordinator('{"type": "grant", "epoch": 1, "until": 5}')
