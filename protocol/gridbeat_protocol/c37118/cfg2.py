"""A station's block in CFG-1 and CFG-2, which share one layout."""

import math
import struct

from . import fields
from .config import PHUNIT_PER_UNIT, Analog, Format, Phasor, Station
from .frames import decode_text, require_range

_NAME_BYTES = 16
_MAX_PHUNIT = 0xFFFFFF


def pack_station(station: Station) -> bytes:
    return b"".join(
        [
            _pack_name(station.name),
            struct.pack(">H", station.idcode),
            fields.pack_channels(station, _pack_name),
            *(_pack_phunit(phasor, station.format) for phasor in station.phasors),
            *(_pack_anunit(analog, station.format) for analog in station.analogs),
            fields.pack_digitals(station),
            fields.pack_ending(station),
        ]
    )


def read_station(reader: fields.Reader) -> Station:
    name = _read_name(reader)
    (idcode,) = reader.unpack(">H")
    data_format, phasor_names, analog_names, bit_names = fields.read_channels(reader, _read_name)
    phasors = tuple(_read_phunit(reader, name) for name in phasor_names)
    analogs = tuple(_read_anunit(reader, name) for name in analog_names)
    digitals = fields.read_digitals(reader, bit_names)
    nominal, change_count = fields.read_ending(reader)
    return Station(name, idcode, phasors, analogs, digitals, nominal, data_format, change_count)


def _pack_name(name: str) -> bytes:
    return name.encode("ascii", "replace")[:_NAME_BYTES].ljust(_NAME_BYTES)


def _read_name(reader: fields.Reader) -> str:
    return decode_text(reader.take(_NAME_BYTES)).strip(" ")


def _pack_phunit(phasor: Phasor, data_format: Format) -> bytes:
    factor = min(max(round(phasor.scale * PHUNIT_PER_UNIT), 0), _MAX_PHUNIT)
    # The tolerance admits a scale that has been through CFG-3's float32.
    stated = math.isclose(factor / PHUNIT_PER_UNIT, phasor.scale, rel_tol=1e-6)
    if Format.FLOAT_PHASORS not in data_format and (phasor.angle_offset or not stated):
        raise ValueError(
            f"only CFG-3 can state the scaling of integer phasor {phasor.name!r}: CFG-1 and CFG-2 "
            "need a multiple of 0.00001 up to 167.77215 (see phasor_scale), and no angle offset"
        )
    return struct.pack(">I", phasor.current << 24 | factor)


def _read_phunit(reader: fields.Reader, name: str) -> Phasor:
    kind, factor = reader.unpack(">B3s")
    return Phasor(name, current=bool(kind & 1), scale=int.from_bytes(factor) / PHUNIT_PER_UNIT)


def _pack_anunit(analog: Analog, data_format: Format) -> bytes:
    if Format.FLOAT_ANALOGS not in data_format and (analog.scale, analog.offset) != (1, 0):
        raise ValueError(
            f"only CFG-3 can state the scaling of integer analog {analog.name!r}: "
            "add Format.FLOAT_ANALOGS to use CFG-1 or CFG-2"
        )
    require_range("user_factor", analog.user_factor, -0x800000, 0x7FFFFF)
    return struct.pack(">B3s", analog.kind, analog.user_factor.to_bytes(3, signed=True))


def _read_anunit(reader: fields.Reader, name: str) -> Analog:
    kind, factor = reader.unpack(">B3s")
    return Analog(name, kind, int.from_bytes(factor, signed=True))
