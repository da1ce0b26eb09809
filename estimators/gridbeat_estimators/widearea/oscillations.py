"""Watches for oscillations that no sudden change announced, and follows them to their end."""

import dataclasses

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.events import Event
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.history import Record
from gridbeat_estimators.widearea.modes import SMALLEST_HZ, Swing, fit_swing

WINDOWS_S = (10, 30, 60)
PURITY = 0.9
# Ambient wander can pass for a few cycles, but only with all sites in phase.
CYCLES = 3
CYCLES_IN_PHASE = 6
# For this long after a trip, a swing is its ring-down unless it keeps this share of its size.
RING_DOWN_S = 120
SUSTAINED = 0.8


class OscillationWatch:
    """`event` is the oscillation now going on, if any."""

    def __init__(self, grid: Grid, record: Record) -> None:
        self._grid = grid
        self._record = record
        self._ticks = 0
        self._ended_row = 0
        self.event: Event | None = None

    def tick(self, rows_since_trip: float, *, last: bool = False) -> Event | None:
        """A new, better or final description of the oscillation, if there is one."""
        self._ticks += 1
        due = [s for s in WINDOWS_S if last or self._ticks % self._grid.ticks(s / 2) == 0]
        if self.event is not None:
            return self._follow(self.event) if due else None
        for window_s in due:
            rows = min(self._grid.rows(window_s), self._record.count - self._ended_row)
            ringing = rows_since_trip < self._grid.rows(RING_DOWN_S)
            if rows > rows_since_trip or (ringing and window_s == WINDOWS_S[0]):
                continue
            swing = self._fit(rows)
            if swing is None or not _convincing(swing):
                continue
            if not ringing or swing.decay_per_s * swing.span_s < -np.log(SUSTAINED):
                return self._open(swing)
        return None

    def _open(self, swing: Swing) -> Event:
        age = self._age_rows(swing)
        # The window may have missed its beginning, where one that dies away is largest.
        whole = self._fit(age) if age > self._grid.rows(swing.span_s) else None
        if whole and whole.purity >= PURITY and whole.amplitude_hz > swing.amplitude_hz:
            swing = whole
        start_ns = int(self._record.time_ns.last(age)[0])
        return Event("oscillation", start_ns, mode=swing.describe(self._grid))

    def _fit(self, rows: int, cycles: float = CYCLES) -> Swing | None:
        return fit_swing(self._grid, self._record.screened.last(rows), cycles)

    def _follow(self, event: Event) -> Event | None:
        assert event.mode is not None
        window_s = max(WINDOWS_S[0], (CYCLES + 1) / event.mode.frequency_hz)
        if self._record.time_ns.last(1)[0] - event.time_ns < window_s * 1e9:
            return None
        swing = self._fit(self._grid.rows(window_s), cycles=2)
        if swing is None or abs(np.log(swing.frequency_hz / event.mode.frequency_hz)) > 0.3:
            self._ended_row = self._record.count
            return dataclasses.replace(event, final=True)
        # An oscillation is described at its height, not as it dies away.
        if swing.purity >= PURITY and swing.amplitude_hz > 1.05 * event.mode.amplitude_hz:
            return dataclasses.replace(event, mode=swing.describe(self._grid))
        return None

    def _age_rows(self, swing: Swing) -> int:
        """The rows since the site that swings most rose through half its amplitude, if kept."""
        grid = self._grid
        rows = min(grid.rows(WINDOWS_S[-1]), self._record.count - self._ended_row)
        site = int(np.nanargmax(np.abs(swing.phasors)))
        values = gappy.bridge(self._record.screened.last(rows)[:, [site]], rows)[:, 0]
        cycles = grid.rows(2 / swing.frequency_hz)
        wave = np.exp(2j * np.pi * swing.frequency_hz * np.arange(cycles) / grid.row_rate)
        envelope = np.abs(np.correlate(values, wave - wave.mean())) * 2 / cycles
        quiet = np.flatnonzero(envelope[: envelope.argmax()] < swing.amplitude_hz / 2)
        return rows - (int(quiet[-1]) + cycles // 2 if len(quiet) else 0)


def _convincing(swing: Swing) -> bool:
    phasors = swing.phasors[~np.isnan(swing.phasors)]
    apart = np.median(np.abs(phasors - phasors.mean())) > max(
        SMALLEST_HZ / 2, 0.2 * abs(phasors.mean())
    )
    cycles = swing.frequency_hz * swing.span_s
    if abs(swing.decay_per_s) * swing.span_s > 2:
        cycles = 2 * swing.frequency_hz / abs(swing.decay_per_s)
    return swing.purity >= PURITY and cycles >= (CYCLES if apart else CYCLES_IN_PHASE)
