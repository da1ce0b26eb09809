import shutil
import struct
import subprocess

import dpkt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbeat_protocol import sv
from gridbeat_protocol.errors import ProtocolError

SECOND = 1_700_000_000
VALUES = [1000, -2000, 3000, 0, 23_000, -11_500, -11_500, 7]


def element(tag, body):
    length = bytes([len(body)]) if len(body) < 128 else b"\x82" + len(body).to_bytes(2)
    return bytes([tag]) + length + body


def build_frame(samples, *, sv_id=b"MU01", tags=b"", quality=(0,) * 8):
    """A frame with an ASDU for each (count, eight values)."""
    asdus = b"".join(
        element(
            0x30,
            element(0x80, sv_id)
            + element(0x82, count.to_bytes(2))
            + element(0x83, (1).to_bytes(4))
            + element(0x85, b"\x02")
            + element(0x87, b"".join(map(struct.Struct(">iI").pack, values, quality))),
        )
        for count, values in samples
    )
    pdu = element(0x60, element(0x80, bytes([len(samples)])) + element(0xA2, asdus))
    header = struct.pack(">5H", 0x88BA, 0x4000, 8 + len(pdu), 0, 0)
    return bytes.fromhex("010ccd040000 020000000001") + tags + header + pdu


def write_capture(path, packets):
    with path.open("wb") as file:
        writer = (dpkt.pcapng if path.suffix == ".pcapng" else dpkt.pcap).Writer(file)
        for seconds, frame in packets:
            writer.writepkt(frame, seconds)
    return path


@pytest.mark.parametrize("asdus", [1, 8])
@pytest.mark.parametrize(("tags", "vlan"), [("", None), ("81008005", 5), ("88a8000181008005", 5)])
def test_frames(asdus, tags, vlan):
    content = build_frame([(100 + n, VALUES) for n in range(asdus)], tags=bytes.fromhex(tags))
    frame = sv.parse_frame(content + b"trailer")
    assert sv.is_sampled_values(content)
    assert (frame.vlan, frame.app_id, frame.simulated) == (vlan, 0x4000, False)
    assert [asdu.sample_count for asdu in frame.asdus] == list(range(100, 100 + asdus))
    assert (frame.asdus[0].sv_id, frame.asdus[0].synch) == ("MU01", sv.Synch.GLOBAL)
    samples = sv.parse_samples([asdu.data for asdu in frame.asdus])
    np.testing.assert_allclose(samples, [[1, -2, 3, 0, 230, -115, -115, 0.07]] * asdus)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_these_frames_alike(tmp_path):
    content = build_frame([(3999, VALUES), (0, VALUES)], tags=bytes.fromhex("81008005"))
    path = write_capture(tmp_path / "sv.pcap", [(0, content)])
    fields = ["-evlan.id", "-esv.smpCnt", "-esv.smpSynch", "-esv.seqData"]
    shown = subprocess.run(
        ["tshark", "-r", path, "-Tfields", *fields], capture_output=True, text=True
    )
    frame = sv.parse_frame(content)
    assert shown.stdout.split() == [
        str(frame.vlan),
        ",".join(str(asdu.sample_count) for asdu in frame.asdus),
        ",".join(str(asdu.synch.value) for asdu in frame.asdus),
        ",".join(asdu.data.hex() for asdu in frame.asdus),
    ]


def test_only_validity_makes_a_value_unknown():
    derived = 0x2000
    frame = sv.parse_frame(build_frame([(0, VALUES)], quality=(1, 3, 0, derived, 0, 0, 0, 0)))
    assert np.flatnonzero(np.isnan(sv.parse_samples([frame.asdus[0].data]))).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda frame: frame[:12] + b"\x08\x00" + frame[14:], "ethertype"),
        (lambda frame: frame[:18], "truncated"),
        (lambda frame: frame[:-1], "truncated"),
        (lambda frame: frame.replace(b"\x80\x01\x01", b"\x80\x01\x02"), "malformed"),
        (lambda frame: frame.replace(b"\x87\x40", b"\x87\x41"), "malformed"),
        (lambda frame: frame.replace(b"\x82\x02", b"\x89\x02"), "malformed"),
    ],
)
def test_faults(damage, reason):
    with pytest.raises(ProtocolError) as caught:
        sv.parse_frame(damage(build_frame([(0, VALUES)])))
    assert caught.value.reason == reason


@given(st.integers(12, 60), st.binary(min_size=1, max_size=3))
def test_damage_raises_only_protocol_errors(at, junk):
    content = build_frame([(0, VALUES), (1, VALUES)])
    try:
        frame = sv.parse_frame(content[:at] + junk + content[at + len(junk) :])
        samples = sv.parse_samples([asdu.data for asdu in frame.asdus])
    except ProtocolError:
        return
    assert len(samples) == 2


def detect(rate, indices, wrap=None, speed=1):
    detector = sv.RateDetector()
    for index in indices:
        arrival_ns = index // 8 * 8 * 10**9 // (rate * speed)  # in bunches
        if clock := detector.add(index % (wrap or rate), arrival_ns):
            return clock
    return detector.best_guess()


@pytest.mark.parametrize("rate", [4000, 4800, 12800, 15360])
def test_the_rate_is_found(rate):
    assert detect(rate, range(rate - 5, rate + 5), speed=10).sample_rate == rate
    assert detect(rate, range(100, 1500)).sample_rate == rate
    assert detect(rate, [i for i in range(3 * rate) if i % rate != rate - 1]).sample_rate == rate


def test_odd_rates_and_counters():
    assert detect(2400, range(8000)).sample_rate == 2400
    assert detect(4800, range(60_000, 80_000), wrap=2**16).wrap == 2**16
    assert detect(4000, range(3)) is None


@pytest.mark.parametrize("receiver_error_s", [-0.4, 0, 0.4])
def test_samples_are_numbered_through_wraps_losses_and_repeats(receiver_error_s):
    clock = sv.SampleClock(4000)
    for offset in [3998, 3999, 4001, 4000, 4001, 4002, 8003, 30_000]:
        index = SECOND * 4000 + offset
        arrival_ns = index * 250_000 + round(receiver_error_s * 1e9)
        assert clock.index(offset % 4000, arrival_ns) == index
        assert clock.time_ns(index) == index * 250_000


def test_a_stalled_receiver_loses_no_second():
    clock = sv.SampleClock(4000)
    first = clock.index(10, SECOND * 10**9)
    assert clock.index(11, SECOND * 10**9 + 700_000_000) == first + 1


def test_a_count_beyond_the_rate_is_refused():
    with pytest.raises(ProtocolError, match="smpCnt is 4000"):
        sv.SampleClock(4000).index(4000, 0)
