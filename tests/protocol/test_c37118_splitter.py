"""Finding frames in bytes that are cut, damaged or mixed with junk."""

import random
import tracemalloc
from binascii import crc_hqx

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbeat_protocol import c37118
from gridbeat_protocol.c37118 import DataCodec, Splitter, search, splitter
from gridbeat_protocol.errors import ProtocolError
from tests.protocol.c37118_cases import config, cuts, patched, pieces, slots

DATA = [DataCodec(config()).encode(time_ns, frequency=50) for time_ns in slots(6)]
(CFG2,) = c37118.encode_config(config())
FRAMES = [CFG2, *DATA[:3], c37118.encode_header(7, ""), *DATA[3:], c37118.encode_command(7, 1)]
STREAM = b"".join(FRAMES)
FALSE_SYNC = b"\xaa\x01\xea\x60"  # declares 60,000 bytes


def split(*chunks):
    """Single frames, and the reasons of faults."""
    machine, found = Splitter(), []
    for item in [each for chunk in chunks for each in machine.feed(chunk)] + machine.finish():
        if isinstance(item, ProtocolError):
            found.append(item.reason)
        else:
            found += [item.content[n * item.size : (n + 1) * item.size] for n in range(item.count)]
    return found


def bytewise(content):
    return [content[at : at + 1] for at in range(len(content))]


def flipped(frame, offset=20, mask=1):
    return frame[:offset] + bytes([frame[offset] ^ mask]) + frame[offset + 1 :]


def test_like_data_frames_come_as_one_run():
    assert [frames.count for frames in Splitter().feed(STREAM)] == [1, 3, 1, 3, 1]


@given(cuts)
def test_any_cuts_give_the_same_frames(where):
    assert split(*pieces(STREAM, where)) == FRAMES


@pytest.mark.parametrize("feed", [lambda content: [content], bytewise], ids=["whole", "bytewise"])
@pytest.mark.parametrize(
    ("damage", "faults"),
    [
        (b"", []),
        (flipped(DATA[1]), ["crc"]),
        (flipped(DATA[1]) + flipped(DATA[2]), ["crc", "crc"]),
        (flipped(DATA[1], 2, 0xEA), ["truncated"]),
        (flipped(DATA[1], 3, 0x20), ["crc"]),
        (flipped(DATA[1], 3, 0x38), ["junk"]),
        (DATA[1][:25], ["crc"]),
        (CFG2[:100], ["truncated"]),
        (b"HTTP/1.1 400 Bad Request\r\n" * 9, ["junk"]),
        (b"\xaa" * 50, ["junk"]),
        (patched(DATA[1], 1, b"\x83"), ["version"]),
        (patched(CFG2, 1, b"\x33"), ["version"]),
        (patched(DATA[1], 1, b"\x02"), [patched(DATA[1], 1, b"\x02")]),
    ],
    ids=range(13),
)
def test_damage_is_reported_once_and_costs_no_other_frame(feed, damage, faults):
    assert split(*feed(DATA[0] + damage + DATA[3] + DATA[4])) == [DATA[0], *faults, *DATA[3:5]]


@pytest.mark.parametrize("before", [b"", DATA[0], b"junk"])
@pytest.mark.parametrize("frame", [CFG2, DATA[1]], ids=["config", "data"])
def test_a_false_sync_does_not_delay_the_next_frame(before, frame):
    machine = Splitter()
    machine.feed(before + FALSE_SYNC)
    assert machine.feed(frame)[-1].content == frame


def test_version_3_is_named():
    (fault,) = Splitter().feed(patched(DATA[0], 1, b"\xf3"))
    assert "version 3 (C37.118.2-2024)" in str(fault)


def test_an_end_within_a_frame_is_a_fault():
    assert split(DATA[0] + DATA[1][:-1]) == [DATA[0], "truncated"]


@given(st.integers(0, len(STREAM) - 1), st.integers(1, 255), cuts)
def test_one_bad_byte_costs_one_frame_and_one_fault(offset, mask, where):
    found = split(*pieces(flipped(STREAM, offset, mask), where))
    (difference,) = [got for got, sent in zip(found, FRAMES, strict=True) if got != sent]
    assert difference in ("crc", "junk", "truncated")


@given(st.lists(st.sampled_from([*FRAMES, FALSE_SYNC, DATA[0][:9]]) | st.binary(max_size=9)), cuts)
def test_frames_are_found_among_any_junk_however_it_is_cut(parts, where):
    parts = [*parts, CFG2]
    found = split(*pieces(b"".join(parts), where))
    assert found == split(b"".join(parts))
    assert [each for each in found if each in FRAMES] == [each for each in parts if each in FRAMES]


@pytest.mark.parametrize("size", [259, 260, 261, 4000, 65535])
def test_large_frames_are_found_after_long_junk(size):
    frame = c37118.encode_header(7, "x" * (size - 16))
    content = b"?" + random.Random(size).randbytes(150_000) + frame
    assert split(*pieces(content, range(0, len(content), 1460))) == ["junk", frame]


@pytest.mark.parametrize("unit", [FALSE_SYNC, FALSE_SYNC + DATA[0]], ids=["dense", "among frames"])
def test_work_is_linear_in_false_syncs(unit, monkeypatch):
    checked = []

    def counting_crc(content, register):
        checked.append(len(content))
        return crc_hqx(content, register)

    monkeypatch.setattr(search, "crc_hqx", counting_crc)
    monkeypatch.setattr(splitter, "crc_hqx", counting_crc)
    content = unit * (100_000 // len(unit))
    assert split(content + CFG2)[-1] == CFG2
    assert sum(checked) < 100 * len(content)  # a CRC over each candidate would make it 6,000


def test_memory_is_bounded_on_endless_junk():
    machine, junk = Splitter(), random.Random(1).randbytes(50_000)
    tracemalloc.start()
    for _ in range(100):
        machine.feed(junk)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_000_000
