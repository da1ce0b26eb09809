import struct
from dataclasses import asdict, astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gridbeat_protocol.datagram import Encoding, decode, encode
from gridbeat_protocol.errors import ProtocolError

LITERAL = bytes.fromhex(
    "47425057 01 00 03 05 07000000 feffffff 0100000001000000 0000000000c0b240 0000003f 0200 0000"
    "0100 0200 0300 ffff feff 0080"
)
SAMPLES = [[0.5, 1, 1.5], [-0.5, -1, -16384]]


def test_literal_bytes_both_ways():
    fields = {"stream_id": 7, "sequence": 2**32 - 2, "start_ns": 2**32 + 1, "sample_rate": 4800}
    assert encode(SAMPLES, encoding=Encoding.INT16, scale=0.5, time_quality=5, **fields) == LITERAL
    decoded = asdict(decode(LITERAL))
    assert decoded.pop("counts").tolist() == [[1, 2, 3], [-1, -2, -32768]]
    assert decoded == fields | {"scale": 0.5, "time_quality": 5}
    assert decode(LITERAL).samples.tolist() == SAMPLES


@given(
    counts=arrays(np.int16, st.tuples(st.integers(1, 50), st.integers(1, 8))),
    encoding=st.sampled_from(Encoding),
    scale=st.sampled_from([1.0, -0.25, 64.0]),
    start_ns=st.integers(0, 2**63 - 1),
    sequence=st.integers(0, 2**40),
)
def test_round_trip(counts, encoding, scale, start_ns, sequence):
    data = encode(
        counts * scale,
        start_ns=start_ns,
        sample_rate=4800.5,
        sequence=sequence,
        encoding=encoding,
        scale=scale,
    )
    decoded = decode(data)
    np.testing.assert_array_equal(decoded.samples, counts * scale)
    assert astuple(decoded)[:4] == (1, sequence % 2**32, start_ns, 4800.5)


@given(st.integers(0, len(LITERAL) - 1))
def test_any_cut_is_short(length):
    with pytest.raises(ProtocolError) as raised:
        decode(LITERAL[:length])
    assert raised.value.reason == "short"


@pytest.mark.parametrize(
    ("offset", "patch", "reason"),
    [
        (0, b"HTTP", "junk"),
        (4, b"\2", "version"),
        (5, b"\3", "field"),
        (6, b"\0", "field"),
        (24, struct.pack("<d", float("nan")), "field"),
        (24, struct.pack("<d", -4800), "field"),
        (32, struct.pack("<f", 0), "field"),
        (32, struct.pack("<f", float("inf")), "field"),
        (36, b"\0\0", "field"),
        (36, b"\1\0", "oversized"),
        (36, b"\xff\xff", "short"),
    ],
)
def test_faults_have_a_reason(offset, patch, reason):
    with pytest.raises(ProtocolError) as raised:
        decode(LITERAL[:offset] + patch + LITERAL[offset + len(patch) :])
    assert raised.value.reason == reason


@pytest.mark.parametrize(
    ("samples", "fields", "message"),
    [
        ([], {}, "shape"),
        ([32768], {"encoding": Encoding.INT16}, "does not fit in int16"),
        ([np.nan], {"encoding": Encoding.INT32}, "does not fit in int32"),
        (np.zeros(20_000), {}, "more than"),
        ([0], {"stream_id": -1}, "does not fit the header"),
    ],
)
def test_what_cannot_be_carried_is_refused(samples, fields, message):
    with pytest.raises(ValueError, match=message):
        encode(samples, start_ns=0, sample_rate=4800, **fields)
