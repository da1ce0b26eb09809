"""An ordinary PMU or concentrator: each of its blocks becomes a channel of reports."""

import re
import time

import numpy as np
from numpy.typing import NDArray

from gridbeat.config.addresses import Address
from gridbeat.ingest.stream import Stream
from gridbeat.sources.base import Source
from gridbeat.sources.c37118.samples import stream_id
from gridbeat_estimators import REPORT, Flag
from gridbeat_estimators.reports import ADVISORY, Reports
from gridbeat_protocol.c37118 import Component, Config, Data, Format, Stat, Station, TimeFlag
from gridbeat_protocol.errors import ProtocolError

_EARLIEST_NS = 946_684_800 * 10**9  # The year 2000. A clock before it has never been set.
_LONGEST_REPEAT_NS = 2 * 10**9  # Covers a leap second, which repeats the one before it.
_PLAUSIBLE = (0.25, 2.0)  # Times nominal.
_POSITIVE = re.compile(r"(?i)\+|pos|(?<![a-z])[uv]_?1(?!\d)")
# As in VA, VALPM and U_L1, or a word by itself, as in "Phase A".
_PHASE = re.compile(r"(?i)(?<![a-z])(?:[uv](l[123]|[abc])|(l[123]|[abc])n?(?![a-z]))(?!\d)")
_TURN = np.exp(2j * np.pi / 3)


class PmuConsumer:
    def __init__(self, source: Source, peer: Address, config: Config) -> None:
        self._source, self._peer, self._config = source, peer, config
        stations = config.stations
        self._streams: list[Stream | None] = [None] * len(stations)
        self._nominal = np.array([each.nominal for each in stations], float)
        floats = np.array([Format.FLOAT_FREQUENCY in each.format for each in stations])
        self._offset = self._nominal * floats * source.settings.frequency_is_deviation
        # Each block's voltage is a weighted sum of three phasors, or one taken three times.
        mixes = [_voltage_mix(each) for each in stations]
        starts = [[columns.start] for columns in config.phasor_columns]
        self._has_voltage = np.array([bool(mix) for mix in mixes])
        self._columns = (np.array([mix or [0, 0, 0] for mix in mixes]) + starts)[self._has_voltage]
        turns = [_TURN ** np.arange(3) if len(set(mix)) == 3 else np.ones(3) for mix in mixes]
        self._weights = (np.array(turns) / 3)[self._has_voltage]
        self._last_ns: int | None = None

    def take(self, data: Data, doubted: bool) -> None:
        fresh = self._count_frames(data.time_ns)
        reports = np.ascontiguousarray(self._reports(data, doubted)[fresh].T)
        time_quality = int(data.time_flags[-1] & TimeFlag.QUALITY)
        now = time.monotonic()
        for station, own in enumerate(reports):
            stream = self._streams[station]
            if stream is None or stream.retired:
                stream = self._streams[station] = self._admit(station, len(data))
            if stream is not None:
                stream.heard_at = now
                for _, channel in stream.channels:
                    channel.time_quality = time_quality
                    self._source.intake.hub.publish(channel, own)

    def _admit(self, station: int, frames: int) -> Stream | None:
        config, intake = self._config, self._source.intake
        try:
            stream = intake.admit(stream_id(config, station), self._source.health)
        except ProtocolError as fault:
            self._source.health.reject(fault.reason, self._peer, fault, frames)
            return None
        for _, channel in stream.channels:
            channel.method = "c37118"
            channel.phases = channel.sample_rate = channel.clock_error_ppm = None
            intake.show(stream, channel, config.stations[station].nominal, config.frames_per_second)
        return stream

    def _count_frames(self, times_ns: NDArray[np.int64]) -> list[bool]:
        """Which frames bring a time that is new."""
        health, fresh, now_ns = self._source.health, [], time.time_ns()
        for time_ns in times_ns.tolist():
            step_ns = None if self._last_ns is None else time_ns - self._last_ns
            fresh.append(step_ns is None or not -_LONGEST_REPEAT_NS <= step_ns <= 0)
            if not fresh[-1]:
                health.duplicates += 1
                continue
            self._last_ns = time_ns
            health.lost += max(round((step_ns or 0) * self._config.frames_per_second / 1e9) - 1, 0)
            health.observe_latency((now_ns - time_ns) / 1e9)
        return fresh

    def _reports(self, data: Data, doubted: bool) -> Reports:
        """Shaped (frames, blocks). A PMU does not say how periodic its wave is: quality is NaN."""
        frequency = data.frequency + self._offset
        voltage = np.full(frequency.shape, np.nan, complex)
        voltage[:, self._has_voltage] = (data.phasors[:, self._columns] * self._weights).sum(-1)

        absent = (data.stat & Stat.ERROR != 0) | np.isnan(frequency) | doubted
        # An idle input reads 0 Hz, or that wrapped. A negative value is a deviation, misread.
        reads_zero = ~data.usable & (frequency >= 0) & (self._offset == 0)
        idle = ~absent & (reads_zero | (voltage == 0))
        share = frequency / self._nominal
        implausible = ~(absent | idle) & ((share < _PLAUSIBLE[0]) | (share > _PLAUSIBLE[1]))
        unset = (data.time_ns < _EARLIEST_NS)[:, None]
        unlocked = (data.time_flags & TimeFlag.QUALITY != 0)[:, None]
        unsynced = unset | unlocked | (data.stat & (Stat.UNSYNCED | Stat.SORTED_BY_ARRIVAL) != 0)
        flags = (
            absent * int(Flag.GAP)
            | idle * int(Flag.LOW_SIGNAL)
            | implausible * int(Flag.OUT_OF_RANGE)
            | unsynced * int(Flag.CLOCK_UNSYNCED)
        )
        self._warn(data, unset, implausible, frequency)

        reports = np.zeros(frequency.shape, REPORT)
        unknown = absent | idle | implausible
        reports["time_ns"], reports["quality"] = data.time_ns[:, None], np.nan
        reports["frequency"] = np.where(unknown, np.nan, frequency)
        reports["rocof"] = np.where(unknown, np.nan, data.rocof)
        reports["magnitude"] = np.where(absent, np.nan, np.abs(voltage))
        reports["angle"] = np.where(absent | idle, np.nan, np.angle(voltage))
        reports["flags"], reports["valid"] = flags, (flags & ~int(ADVISORY) == 0) & ~unset
        return reports

    def _warn(
        self,
        data: Data,
        unset: NDArray[np.bool_],
        implausible: NDArray[np.bool_],
        frequency: NDArray[np.float64],
    ) -> None:
        health, stations = self._source.health, self._config.stations
        if unset.any():
            date = np.datetime64(int(data.time_ns.min()), "ns").astype("datetime64[D]")
            device = f"{stations[0].name!r} (IDCODE {self._config.idcode})"
            cause = f"device {device} stamps its frames {date}: its clock is not set"
            health.reject("time", self._peer, cause, int(unset.sum()))
        if implausible.any():
            frame, station = np.argwhere(implausible)[0]
            cause = f"{stations[station].name!r} reports {frequency[frame, station]:g} Hz"
            if abs(frequency[frame, station]) < 10:
                cause += "; if that is from nominal, set frequency_is_deviation for the source"
            health.warn("frequency", self._peer, cause)


def _voltage_mix(station: Station) -> list[int]:
    """The phasors that give the positive sequence: itself, or A, B and C, or else the first."""
    voltages = {at: each for at, each in enumerate(station.phasors) if not each.current}
    found: dict[Component, int] = {}
    for at, phasor in voltages.items():
        component = phasor.component
        if component is None and _POSITIVE.search(phasor.name):
            component = Component.POSITIVE
        elif component is None and (match := _PHASE.search(phasor.name)):
            letter = (match[1] or match[2])[-1].lower()
            component = Component(Component.A + "123abc".index(letter) % 3)
        if component is not None:
            found.setdefault(component, at)
    phases = [found[each] for each in (Component.A, Component.B, Component.C) if each in found]
    if Component.POSITIVE in found:
        return [found[Component.POSITIVE]] * 3
    return phases if len(phases) == 3 else list(voltages)[:1] * 3
