"""Command, header and configuration frames."""

import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbeat_protocol import c37118
from gridbeat_protocol.c37118 import (
    Analog,
    Capabilities,
    Command,
    CommandCode,
    Config,
    Configured,
    Format,
    FrameType,
    Header,
    Phasor,
    Station,
    encode_config,
)
from tests.protocol.c37118_cases import config, configs, outline, patched, receive, sealed, station


def test_start_command_matches_its_literal_bytes():
    literal = bytes.fromhex("aa4100121e36448560300f0bbfd00002ce00")
    time_ns = 0x44856030 * 10**9 + 0x0BBFD0 * 1000
    assert c37118.encode_command(7734, CommandCode.START, time_ns=time_ns, time_flags=15) == literal
    assert receive(literal) == [Command(7734, CommandCode.START)]


def test_cfg2_matches_its_literal_bytes():
    literal = sealed(
        bytes.fromhex("aa31 005e 0007 00000000 00000000 000f4240 0001")
        + b"North".ljust(16)
        + bytes.fromhex("0009 0001 0001 0001 0000")
        + b"IA".ljust(16)
        + b"P".ljust(16)
        + bytes.fromhex("0100b2d0 01fffffe 0000 0016 fffb")
    )
    phasors, analogs = (Phasor("IA", True, 0.45776),), (Analog("P", 1, -2),)
    stream = Config(7, -5, (Station("North", 9, phasors, analogs, (), 60, Format.POLAR, 22),))
    assert encode_config(stream) == [literal]
    assert receive(literal) == [Configured(stream, FrameType.CFG2, changed=True)]
    assert stream.frames_per_second == 0.2


@given(st.integers(0, 0xFFFF), st.integers(0, 0xFFFF), st.binary(max_size=40))
def test_commands_round_trip(idcode, code, extra):
    assert receive(c37118.encode_command(idcode, code, extra)) == [Command(idcode, code, extra)]


def test_a_command_needs_a_code_but_no_sensible_time():
    assert outline(receive(sealed(bytes.fromhex("aa410010 0007") + bytes(8)))) == ["command"]
    odd_time = patched(c37118.encode_command(7, 5), 10, b"\xff" * 4)
    assert receive(odd_time) == [Command(7, 5)]


@pytest.mark.parametrize(("sent", "read"), [("", ""), ("Bay 1\n", "Bay 1\n"), ("Süd", "S?d")])
def test_headers_round_trip_as_ascii(sent, read):
    assert receive(c37118.encode_header(7, sent)) == [Header(7, read)]


@given(configs(cfg3=False))
def test_cfg1_and_cfg2_round_trip(stream):
    frames = encode_config(stream, FrameType.CFG1) + encode_config(stream)
    assert receive(*frames) == [Capabilities(stream), Configured(stream, FrameType.CFG2, True)]


@given(configs(cfg3=True), st.integers(64, 600))
def test_cfg3_round_trips_in_fragments_of_any_size(stream, size):
    frames = encode_config(stream, FrameType.CFG3, max_frame_size=size)
    assert max(map(len, frames)) <= size
    assert receive(*frames) == [Configured(stream, FrameType.CFG3, True)]


def test_what_overfills_cfg2_goes_as_cfg3_fragments():
    stream = Config(7, 50, tuple(Station(f"bay {n}", n, (Phasor("V"),)) for n in range(2000)))
    with pytest.raises(ValueError, match="CFG2 frame of 100024 bytes"):
        encode_config(stream)
    frames = encode_config(stream, FrameType.CFG3)
    assert [frame[14:16].hex() for frame in frames] == ["0001", "0002", "ffff"]
    assert receive(*frames)[0].config == stream


def test_a_missing_fragment_is_a_fault_and_the_next_attempt_works():
    frames = encode_config(config(name="n" * 50), FrameType.CFG3, max_frame_size=64)
    assert len(frames) == 4
    assert outline(receive(frames[0], frames[2], *frames)) == ["fragment", "Configured"]
    assert outline(receive(frames[0], frames[1], frames[3])) == ["config"]


def test_endless_fragments_meet_a_limit():
    head = bytes.fromhex("aa52ffff0007") + bytes(8)
    frames = [sealed(head + index.to_bytes(2) + bytes(65517)) for index in range(1, 18)]
    assert outline(receive(*frames)) == ["limit"]


@pytest.mark.parametrize(
    ("offset", "replacement"),
    [(14, bytes(4)), (18, b"\xff\xff"), (18, bytes(2)), (40, b"\xff\xff"), (370, bytes(2))],
    ids=["no time base", "too many stations", "too few", "too many phasors", "no rate"],
)
def test_an_unusable_cfg2_is_a_fault(offset, replacement):
    (frame,) = encode_config(config())
    assert outline(receive(patched(frame, offset, replacement))) == ["config"]


def test_quirks_of_real_configurations_are_read():
    (frame,) = encode_config(config())
    frame = patched(frame, 14, b"\xff")  # flags above TIME_BASE
    frame = patched(frame, 20, b"S\xfcd\0garbage")
    frame = patched(frame, 38, b"\xff\xfe")  # unused FORMAT bits
    assert receive(frame)[0].config == config(name="Süd")


def test_a_scale_that_is_not_a_number_reads_as_unknown():
    (frame,) = encode_config(config(Format.INTEGER), FrameType.CFG3)
    frame = patched(frame, frame.index(struct.pack(">f", 0.5)), b"\x7f\xc0\0\0")
    first, repeat = receive(frame, frame)
    assert first.config.stations[0].phasors[0].scale == 0
    assert not repeat.changed


def test_long_names_are_cut_to_fit():
    stream = config(name="電" * 100)
    assert receive(*encode_config(stream))[0].config.stations[0].name == "?" * 16
    assert receive(*encode_config(stream, FrameType.CFG3))[0].config.stations[0].name == "電" * 85


@pytest.mark.parametrize(
    "channels",
    [
        {"phasors": (Phasor("V", scale=0.0123456),)},
        {"phasors": (Phasor("V", scale=200),)},
        {"phasors": (Phasor("V", angle_offset=0.5),)},
        {"analogs": (Analog("P", scale=0.5),)},
    ],
)
def test_cfg2_refuses_a_scaling_that_it_would_misstate(channels):
    with pytest.raises(ValueError, match="only CFG-3"):
        encode_config(config(Format.INTEGER, **channels))


def test_phasor_scale_is_the_finest_that_reaches_full_scale():
    assert c37118.phasor_scale(300_000) == 9.15556
    assert 9.15555 * 32767 < 300_000 <= 9.15556 * 32767


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: replace(config(), data_rate=0), "DATA_RATE"),
        (lambda: replace(config(), data_rate=40_000), "DATA_RATE"),
        (lambda: replace(config(), idcode=70_000), "IDCODE"),
        (lambda: replace(config(), stations=(station(),) * 3000), "3000 stations"),
        (lambda: station(nominal=400), "nominal"),
        (lambda: c37118.Digital(("one",)), "16 names"),
        (lambda: encode_config(config(), FrameType.DATA), "not a configuration"),
        (lambda: encode_config(config(window_us=2**40), FrameType.CFG3), "does not fit"),
        (lambda: encode_config(config(global_id=b"short"), FrameType.CFG3), "global_id"),
        (lambda: c37118.encode_header(7, "x" * 70_000), "over the limit"),
        (lambda: c37118.encode_command(7, 2, time_ns=-(10**9)), "1970"),
    ],
)
def test_what_the_wire_cannot_carry_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("quality", "unlocked_s", "stat"),
    [(0, 0, 0), (1, 0, 0x2040), (4, 10, 0x2090), (8, 500, 0x21A0), (15, 1000, 0x21F0)],
)
def test_clock_stat(quality, unlocked_s, stat):
    assert c37118.clock_stat(quality, unlocked_s) == stat
