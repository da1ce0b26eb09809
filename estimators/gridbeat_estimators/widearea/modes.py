"""The dominant oscillation in a window of many sites' frequencies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.events import Mode, SiteSwing
from gridbeat_estimators.widearea.gappy import Floats
from gridbeat_estimators.widearea.grid import Grid

# A little beyond 0.1 to 2 Hz, so that a mode on the edge is still a peak.
BAND_HZ = (0.09, 2.2)
FIT_RATE = 10
# Ambient load changes keep a grid's modes ringing at about 1 mHz.
SMALLEST_HZ = 0.003
SIGMAS = 5
COMPONENTS = 4


@dataclass(frozen=True)
class Swing:
    """A fitted mode. `phasors` holds each site's amplitude, as an rms over the window."""

    frequency_hz: float
    decay_per_s: float
    phasors: NDArray[np.complex128]
    # Of all that moves within an octave of the mode, beyond noise, the share that it explains.
    purity: float
    span_s: float

    @property
    def amplitude_hz(self) -> float:
        return float(gappy.peak(np.abs(self.phasors)))

    def describe(self, grid: Grid) -> Mode:
        """The mode, with the amplitudes that it had where it was largest in the window."""
        decay = max(2 * abs(self.decay_per_s) * self.span_s, 1e-9)
        size = np.abs(self.phasors) * np.sqrt(decay / -np.expm1(-decay))
        phase = np.angle(self.phasors / self.phasors[np.nanargmax(size)], deg=True)
        shape = tuple(
            SiteSwing(grid.names[site], float(size[site]), float(phase[site]))
            for site in np.flatnonzero(~np.isnan(size))
        )
        damping = self.decay_per_s / np.hypot(self.decay_per_s, 2 * np.pi * self.frequency_hz)
        return Mode(self.frequency_hz, float(damping), float(np.nanmax(size)), shape)


def fit_swing(grid: Grid, values: Floats, least_cycles: float) -> Swing | None:
    """Fit one damped sinusoid, on a slow trend, to all sites at once. None if nothing swings."""
    stride = max(int(grid.row_rate / FIT_RATE + 0.01), 1)
    rate, rows = grid.row_rate / stride, len(values) // stride
    if rows < 12:
        return None
    values = gappy.mean(values[-rows * stride :].reshape(rows, stride, -1), axis=1)
    sites = np.flatnonzero(np.isnan(values).mean(axis=0) < 0.2)
    if len(sites) == 0:
        return None
    time_s = (np.arange(rows) - (rows - 1) / 2) / rate
    trend = np.linalg.qr(np.vander(time_s / time_s[-1], 3))[0]
    values = gappy.bridge(values[:, sites], rows)
    values = values - trend @ (trend.T @ values)

    found = _strongest_peak(values, rate, least_cycles)
    if found is None:
        return None
    guess_hz, noise = found
    trust = 1 / np.maximum(noise, max(float(np.median(noise)), SMALLEST_HZ / 3))
    left, strength, _ = np.linalg.svd(values * trust, full_matrices=False)
    components = (left * strength / strength[0])[:, :COMPONENTS]

    def basis(mode: Floats) -> tuple[Floats, Floats]:
        wave = np.exp((2j * np.pi * mode[0] - mode[1]) * time_s)
        wave /= np.sqrt(np.mean(np.abs(wave) ** 2))
        columns = np.column_stack([wave.real, -wave.imag])
        columns -= trend @ (trend.T @ columns)
        return columns, np.linalg.pinv(columns)

    def misfit(mode: Floats) -> Floats:
        columns, inverse = basis(mode)
        return np.ravel(components - columns @ (inverse @ components))

    fastest = min(np.pi * guess_hz, 50 / time_s[-1])
    bounds = ([guess_hz / 1.5, -fastest], [guess_hz * 1.5, fastest])
    mode = least_squares(misfit, [guess_hz, 0.0], bounds=bounds, max_nfev=30).x
    columns, inverse = basis(mode)
    parts = inverse @ values
    fitted = columns @ parts

    hertz = np.fft.rfftfreq(rows, 1 / rate)
    octave = (hertz >= mode[0] / 2) & (hertz <= mode[0] * 2)
    rest = 2 / rows * np.abs(np.fft.rfft((values - fitted) * trust, axis=0)[octave]) ** 2
    unexplained = max(rest.sum() - 2 * octave.sum() * np.sum((noise * trust) ** 2), 0)
    explained = np.sum((fitted * trust) ** 2)
    phasors = np.full(len(grid.names), np.nan, complex)
    # Averaging rows in strides took a little off the amplitude.
    droop = np.sinc(mode[0] / rate) / np.sinc(mode[0] / grid.row_rate)
    phasors[sites] = (parts[0] + 1j * parts[1]) / droop
    purity = float(explained / (explained + unexplained))
    return Swing(float(mode[0]), float(mode[1]), phasors, purity, rows / rate)


def _strongest_peak(values: Floats, rate: float, cycles: float) -> tuple[float, Floats] | None:
    """The frequency of the largest peak that two sites show above noise, and each one's noise."""
    rows = len(values)
    # Tapered only lightly, since a ring-down has most of its energy at the start.
    taper = np.minimum(np.hanning(rows + 2)[1:-1] * 4, 1)[:, None]
    amplitude = np.abs(np.fft.rfft(values * taper, 2 * rows, axis=0)) * 2 / taper.sum()
    hertz = np.fft.rfftfreq(2 * rows, 1 / rate)
    # The median of a Rayleigh variable is 1.18 of its scale.
    floor = gappy.median(amplitude[len(hertz) // 2 :]) / 1.18
    clear = np.where(amplitude > np.maximum(SIGMAS * floor, SMALLEST_HZ), amplitude, 0)
    power = (clear**2).sum(axis=1)
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    peaks &= np.count_nonzero(clear, axis=1) >= min(2, values.shape[1])
    peaks &= (hertz >= max(BAND_HZ[0], cycles * rate / rows)) & (hertz <= BAND_HZ[1])
    peaks &= hertz < 0.45 * rate
    if not peaks.any():
        return None
    noise = floor * taper.sum() / np.sqrt(2 * np.sum(taper**2))
    return float(hertz[np.argmax(power * peaks)]), noise
