"""A station's block in CFG-3."""

import math
import struct

from . import fields
from .config import Analog, Component, Format, Phasor, Station
from .frames import decode_text

_IDENTITY = ">H16s"  # IDCODE, G_PMU_ID
_PHSCALE = ">HBBff"  # modifications, type, user's flags, scale, angle offset
_ANSCALE = ">ff"  # scale, offset
_SITE = ">fffcii"  # latitude, longitude, elevation, class, window, group delay
_CURRENT = 0x08
_COMPONENTS = {component.value: component for component in Component}
# The field has no code for "not known", so a reserved one stands in.
_NO_COMPONENT = 7


def pack_station(station: Station) -> bytes:
    if len(station.global_id) != 16:
        raise ValueError(f"global_id has 16 bytes, not {len(station.global_id)}")
    place = station.latitude, station.longitude, station.elevation_m
    site = struct.pack(
        _SITE,
        *(math.inf if value is None else value for value in place),
        station.service_class.encode("latin-1"),
        station.window_us,
        station.group_delay_us,
    )
    return b"".join(
        [
            _pack_name(station.name),
            struct.pack(_IDENTITY, station.idcode, station.global_id),
            fields.pack_channels(station, _pack_name),
            *(_pack_phscale(phasor, station.format) for phasor in station.phasors),
            *(_pack_anscale(analog, station.format) for analog in station.analogs),
            fields.pack_digitals(station),
            site,
            fields.pack_ending(station),
        ]
    )


def read_station(reader: fields.Reader) -> Station:
    name = _read_name(reader)
    idcode, global_id = reader.unpack(_IDENTITY)
    data_format, phasor_names, analog_names, bit_names = fields.read_channels(reader, _read_name)
    phasors = tuple(_read_phscale(reader, name) for name in phasor_names)
    analogs = tuple(_read_anscale(reader, name) for name in analog_names)
    digitals = fields.read_digitals(reader, bit_names)
    *place, service_class, window_us, group_delay_us = reader.unpack(_SITE)
    latitude, longitude, elevation_m = (value if math.isfinite(value) else None for value in place)
    nominal, change_count = fields.read_ending(reader)
    return Station(
        name,
        idcode,
        phasors,
        analogs,
        digitals,
        nominal,
        data_format,
        change_count,
        global_id,
        latitude,
        longitude,
        elevation_m,
        service_class.decode("latin-1"),
        window_us,
        group_delay_us,
    )


def _pack_name(name: str) -> bytes:
    whole_characters = name.encode(errors="replace")[:255].decode(errors="ignore").encode()
    return bytes([len(whole_characters)]) + whole_characters


def _read_name(reader: fields.Reader) -> str:
    return decode_text(reader.take(reader.take(1)[0])).strip(" ")


def _pack_phscale(phasor: Phasor, data_format: Format) -> bytes:
    component = _NO_COMPONENT if phasor.component is None else phasor.component
    kind = _CURRENT * phasor.current | component
    scaling = (1, 0) if Format.FLOAT_PHASORS in data_format else (phasor.scale, phasor.angle_offset)
    return struct.pack(_PHSCALE, phasor.modifications, kind, phasor.user_flags, *scaling)


def _read_phscale(reader: fields.Reader, name: str) -> Phasor:
    modifications, kind, user_flags, *scaling = reader.unpack(_PHSCALE)
    scale, angle_offset = _finite_scaling(*scaling)
    current, component = bool(kind & _CURRENT), _COMPONENTS.get(kind & 7)
    return Phasor(name, current, scale, angle_offset, component, modifications, user_flags)


def _pack_anscale(analog: Analog, data_format: Format) -> bytes:
    scaling = (1, 0) if Format.FLOAT_ANALOGS in data_format else (analog.scale, analog.offset)
    return struct.pack(_ANSCALE, *scaling)


def _read_anscale(reader: fields.Reader, name: str) -> Analog:
    scale, offset = _finite_scaling(*reader.unpack(_ANSCALE))
    return Analog(name, scale=scale, offset=offset)


def _finite_scaling(scale: float, offset: float) -> tuple[float, float]:
    """A scale of 0 stands for unknown: NaN would make a configuration differ from its repeat."""
    return (scale, offset) if math.isfinite(scale + offset) else (0.0, 0.0)
