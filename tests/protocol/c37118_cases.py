"""Configurations, measurements and byte-level tools that the C37.118 tests share."""

import itertools
from binascii import crc_hqx

import numpy as np
from hypothesis import strategies as st

from gridbeat_protocol.c37118 import (
    Analog,
    Component,
    Config,
    Data,
    Digital,
    Format,
    Phasor,
    Receiver,
    Station,
)
from gridbeat_protocol.errors import ProtocolError

T0_NS = 1_700_000_000 * 10**9
FORMATS = [Format(bits) for bits in range(16)]


def station(data_format=Format.FLOAT, **fields):
    channels = {
        "phasors": (Phasor("VA", scale=0.5), Phasor("IA", current=True, scale=0.125)),
        "analogs": (Analog("P"),),
        "digitals": (Digital(),),
    }
    return Station(**{"name": "North", "format": data_format} | channels | fields)


def config(data_format=Format.FLOAT, **fields):
    """Stream 7, at 50 frames a second, with one station."""
    return Config(7, 50, (station(data_format, **fields),))


def slots(count, rate=50):
    return T0_NS + np.array([round(k * 1e9 / rate) for k in range(count)], np.int64)


def sealed(content):
    """Bytes and their CRC."""
    return bytes(content) + crc_hqx(content, 0xFFFF).to_bytes(2)


def patched(frame, offset, replacement):
    """A frame with some bytes replaced, and a good CRC."""
    return sealed(frame[:offset] + replacement + frame[offset + len(replacement) : -2])


def pieces(content, cuts):
    edges = [0, *sorted(cut % (len(content) + 1) for cut in cuts), len(content)]
    return [content[start:end] for start, end in itertools.pairwise(edges)]


def receive(*chunks, idcode=0):
    receiver = Receiver(idcode)
    return [event for chunk in chunks for event in receiver.receive(chunk)]


def outline(events):
    """A fault as its reason, data as their count of frames, and the rest as their class's name."""
    return [
        event.reason
        if isinstance(event, ProtocolError)
        else len(event)
        if isinstance(event, Data)
        else type(event).__name__
        for event in events
    ]


cuts = st.lists(st.integers(0, 10**6), max_size=12)
_words = st.integers(0, 0xFFFF)
_floats = st.floats(-1e6, 1e6, width=32)


def _tuples(elements, max_size):
    return st.lists(elements, max_size=max_size).map(tuple)


def _stations(data_format, cfg3):
    """Stations whose every field the chosen kind of frame carries."""
    names = st.text("Aa 1_é電" if cfg3 else "Aa 1_", max_size=40 if cfg3 else 16).map(str.strip)
    phasor = {"scale": st.integers(0, 0xFFFFFF).map(lambda factor: factor / 1e5)}
    analog = {"kind": st.integers(0, 255), "user_factor": st.integers(-(2**23), 2**23 - 1)}
    site = {}
    if cfg3:
        phasor = {"component": st.none() | st.sampled_from(Component), "modifications": _words}
        if Format.FLOAT_PHASORS not in data_format:
            phasor |= {"scale": _floats, "angle_offset": _floats}
        analog = {}
        if Format.FLOAT_ANALOGS not in data_format:
            analog = {"scale": _floats, "offset": _floats}
        site = dict.fromkeys(["latitude", "longitude", "elevation_m"], st.none() | _floats)
        site |= dict.fromkeys(["window_us", "group_delay_us"], st.integers(-(2**31), 2**31 - 1))
        site |= {"global_id": st.binary(min_size=16, max_size=16)}
        site |= {"service_class": st.sampled_from("MP")}
    bit_names = st.tuples(names, names).map(lambda pair: pair * 8)
    return st.builds(
        Station,
        names,
        _words,
        _tuples(st.builds(Phasor, names, st.booleans(), **phasor), 3),
        _tuples(st.builds(Analog, names, **analog), 3),
        _tuples(st.builds(Digital, bit_names, _words, _words), 2),
        st.sampled_from([50, 60]),
        st.just(data_format),
        _words,
        **site,
    )


def configs(cfg3):
    stations = st.one_of([_stations(data_format, cfg3) for data_format in FORMATS])
    rates = st.integers(-0x8000, 0x7FFF).filter(bool)
    return st.builds(Config, _words, rates, _tuples(stations, 3), st.integers(1, 0xFFFFFF))
