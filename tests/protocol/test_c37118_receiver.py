"""Keeping the right configuration through what real devices send."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbeat_protocol import c37118
from gridbeat_protocol.c37118 import Analog, AnalogKind, DataCodec, Format, FrameType, Phasor
from tests.protocol.c37118_cases import FORMATS, config, outline, patched, receive, slots

pytestmark = pytest.mark.filterwarnings("error")

FLOATS, INTEGERS = config(), config(Format.INTEGER)


def cfg(stream, frame_type=FrameType.CFG2):
    return c37118.encode_config(stream, frame_type)[0]


def data(stream, count=1):
    return DataCodec(stream).encode(slots(count), phasors=100, frequency=50.25, analogs=8)


def anonymous(frame):
    return patched(frame, 4, bytes(2))


def test_data_before_the_configuration_are_a_fault():
    events = receive(data(FLOATS, 3), cfg(FLOATS), data(FLOATS, 2))
    assert outline(events) == ["no_config", "Configured", 2]


def test_a_repeated_or_new_configuration_applies_from_its_place_in_the_stream():
    streams = FLOATS, FLOATS, INTEGERS
    events = receive(b"".join(cfg(stream) + data(stream, 2) for stream in streams))
    assert [event.changed for event in events[::2]] == [True, False, True]
    assert tuple(event.config for event in events[1::2]) == streams
    assert all((event.frequency == 50.25).all() for event in events[1::2])


def test_data_of_the_wrong_size_are_a_fault():
    events = receive(cfg(FLOATS), data(INTEGERS, 2), data(FLOATS))
    assert outline(events) == ["Configured", "size", 1]


def test_streams_keep_their_own_configurations():
    other = replace(INTEGERS, idcode=8)
    events = receive(cfg(FLOATS) + cfg(other) + data(FLOATS) + data(other))
    assert [event.config for event in events[2:]] == [FLOATS, other]


def test_the_count_of_streams_is_bounded():
    events = receive(*(cfg(replace(FLOATS, idcode=n)) for n in [*range(1, 66), 1]))
    assert outline(events) == ["Configured"] * 64 + ["limit", "Configured"]


def test_cfg1_is_never_used_to_read_data():
    events = receive(cfg(FLOATS, FrameType.CFG1), data(FLOATS))
    assert outline(events) == ["Capabilities", "no_config"]
    assert receive(cfg(FLOATS), cfg(INTEGERS, FrameType.CFG1), data(FLOATS))[-1].config == FLOATS


def test_a_reply_with_idcode_0_belongs_to_the_stream_asked_for():
    events = receive(c37118.encode_header(0, "hi"), anonymous(cfg(FLOATS)), data(FLOATS), idcode=7)
    assert events[0] == c37118.Header(7, "hi")
    assert events[1].config == events[2].config == FLOATS


def test_an_unasked_configuration_with_idcode_0_goes_to_the_data_that_fit():
    events = receive(
        anonymous(cfg(FLOATS)),
        data(INTEGERS),
        data(FLOATS),
        anonymous(cfg(INTEGERS)),
        data(INTEGERS),
    )
    assert outline(events) == ["Configured", "no_config", "Configured", 1, "Configured", 1]
    assert [event.config for event in events[2:]] == [FLOATS, FLOATS, INTEGERS, INTEGERS]


BRIEF = config(Format.INTEGER, analogs=(Analog("P", AnalogKind.RMS),))
FULL = config(Format.INTEGER, analogs=(Analog("P", AnalogKind.RMS, scale=0.25),), latitude=54.5)


@pytest.mark.parametrize("order", [1, -1])
def test_cfg2_and_cfg3_that_agree_add_up(order):
    frames = [cfg(BRIEF), cfg(FULL, FrameType.CFG3)][::order]
    *_, repeat, run = receive(*frames, *frames, data(FULL))
    assert not repeat.changed
    assert run.config == FULL
    assert run.analogs == 8


def test_a_changed_cfg2_displaces_an_old_cfg3():
    counted = config(Format.INTEGER, change_count=1)
    assert receive(cfg(FULL, FrameType.CFG3), cfg(counted))[-1].config == counted
    uncounted = config(Format.INTEGER, phasors=(Phasor("VA", scale=2), Phasor("IA")))
    assert receive(cfg(BRIEF), cfg(FULL, FrameType.CFG3), cfg(uncounted))[-1].config == uncounted


def test_an_unreadable_cfg2_ends_trust_in_the_old_one_but_an_unreadable_cfg3_does_not():
    events = receive(cfg(FLOATS), patched(cfg(FLOATS), 18, b"\0\2"), data(FLOATS))
    assert outline(events) == ["Configured", "config", "no_config"]
    events = receive(cfg(FLOATS), patched(cfg(FLOATS, FrameType.CFG3), 20, b"\0\2"), data(FLOATS))
    assert outline(events) == ["Configured", "config", 1]


def test_an_impossible_fracsec_costs_only_its_frame():
    bad = patched(data(FLOATS), 11, (1_000_001).to_bytes(3))
    events = receive(cfg(FLOATS) + data(FLOATS, 2) + bad + data(FLOATS, 3))
    assert outline(events) == ["Configured", 2, "time", 3]


@settings(max_examples=300)
@given(
    st.sampled_from(FORMATS),
    st.sampled_from([FrameType.CFG2, FrameType.CFG3]),
    st.lists(
        st.tuples(
            st.integers(0, 2),
            st.integers(0, 400),
            st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff\x80\0\0", b"\x7f\x80\0\1"]),
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_nonsense_under_a_good_crc_gives_events_and_never_raises(data_format, frame_type, edits):
    stream = config(data_format, digitals=())
    frames = [cfg(stream, frame_type), data(stream), c37118.encode_command(7, 2)]
    for which, offset, replacement in edits:
        offset = 4 + offset % (len(frames[which]) - 9)
        frames[which] = patched(frames[which], offset, replacement)
    events = receive(*frames, cfg(FLOATS), data(FLOATS))
    assert all(isinstance(event, c37118.Event) for event in events)
    assert events[-1].frequency == 50.25
